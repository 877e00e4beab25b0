"""The remarks that the reader makes about a file.

A note tells how the file was understood. A warning tells what the user should check.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum


class RemarkKind(StrEnum):
    """What a remark is about. Every kind but `WARNING` is a note."""

    STRUCTURE = "structure"
    """The format, the separator, and where the titles and the readings are."""
    DECIMAL_MARK = "decimal mark"
    """Which mark the numbers use."""
    TIME_COLUMNS = "time columns"
    """Which columns hold the time, and in what unit."""
    DATE_ORDER = "date order"
    """The order of day, month and year."""
    TIME_AXIS = "time axis"
    """The times that result: their start, their step, their direction and their calendar."""
    COLUMN = "column"
    """A column's unit or gaps, or why it was left out."""
    WARNING = "warning"
    """Something was left out or guessed, which the user should check."""


@dataclass(frozen=True)
class Remark:
    """A note or a warning about a file.

    Attributes:
        kind: What the remark is about.
        text: The remark in words, for the user. Code must not read it.
    """

    kind: RemarkKind
    text: str


class Remarks:
    """Collects remarks in the order in which they are made.

    An attempt that may be discarded collects its own, which are merged if the attempt is kept.
    """

    def __init__(self) -> None:
        self._remarks: list[Remark] = []

    def __iter__(self) -> Iterator[Remark]:
        return iter(self._remarks)

    def note(self, kind: RemarkKind, text: str) -> None:
        """Add a note."""
        self._remarks.append(Remark(kind, text))

    def warn(self, text: str) -> None:
        """Add a warning."""
        self._remarks.append(Remark(RemarkKind.WARNING, text))

    def warn_if_given(self, settings: Mapping[str, object], *, because: str) -> None:
        """Warn that these settings have no effect. Those that are empty or None are passed over."""
        for name, value in settings.items():
            if value:
                self.warn(f"{name} has no effect, because {because}")

    def merge(self, others: Iterable[Remark]) -> None:
        """Add those of the other remarks that are not here yet."""
        known = set(self._remarks)
        self._remarks += [remark for remark in others if remark not in known]


def describe_lines(lines: Sequence[int]) -> str:
    """Name some lines of a file for a message, as in "line 7" or "3 lines from line 7".

    Args:
        lines: At least one line number, with the one to be named first.
    """
    if len(lines) == 1:
        return f"line {lines[0]}"
    return f"{len(lines):,} lines from line {lines[0]}"


def setting_hint(key: str, value: str) -> str:
    """Show how to give a setting, both in a study and to `fem-oed read`."""
    flag = "--" + key.replace("_", "-")
    return f'{key} = "{value}" in [[data]] ({flag} "{value}")'
