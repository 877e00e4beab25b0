"""The design that a figure is about."""

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.errors import InputError, unknown
from fem_oed.report.text.units import Display
from fem_oed.study import Design


def subject(
    result: DesignOutcome, design: str | None, run: int = 1
) -> tuple[OptimalDesign, Design, Display]:
    """A design's answer, its question, and the study's units."""
    if not isinstance(result, DesignOutcome):
        raise InputError(
            f"this figure needs the result of design or verify, not a {type(result).__name__}"
        )
    name = next(iter(result.designs)) if design is None else design
    if name not in result.designs:
        raise (
            InputError(result.unanswered[name])
            if name in result.unanswered
            else unknown("design", name, result.designs)
        )
    asked = next(asked for asked in result.problem.study.designs if asked.name == name)
    return result.designs[name].run(run), asked, Display(result.problem)
