"""What is wrong with one case, as a value that code can compare and a user can read."""

from dataclasses import dataclass

from fem_oed.errors import InputError


@dataclass(frozen=True)
class Fault:
    """A law, a boundary value or an initial value that makes no sense. `str` gives the message.

    Attributes:
        key: Where the study gives the value, such as "materials.brick.conductivity".
        cause: What is wrong with it, in words for the user.
    """

    key: str
    cause: str

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


class FaultError(InputError):
    """An InputError that keeps its `fault`, so that a caller can fail one case and go on."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault
