"""Check the arguments of the figures' functions."""

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.errors import InputError, unknown


class NothingToDraw(InputError):
    """The result lacks what the figure shows. The page leaves such a figure out."""


def require_result(result: object, kind: type, command: str) -> None:
    """Raise an InputError unless the result is of the kind that `command` returns."""
    if not isinstance(result, kind):
        given = type(result).__name__
        raise InputError(f"this figure needs the result of {command}, not a {given}")


def select_design(result: DesignOutcome, name: str | None, run: int = 1) -> OptimalDesign:
    """Return the design that a figure is about, with experiment `run` in the place of the first.

    Raises:
        InputError: If the result is of another command, or has no such design or experiment.
    """
    require_result(result, DesignOutcome, "design or verify")
    if name is None:
        name = next(iter(result.designs))
    if name in result.designs:
        return result.designs[name].run(run)
    if name in result.unanswered:
        raise InputError(result.unanswered[name])
    raise unknown("design", name, result.designs)
