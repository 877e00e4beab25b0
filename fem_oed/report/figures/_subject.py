"""The design that a figure is about."""

from fem_oed.errors import InputError, unknown
from fem_oed.planning.outcome import Answer, Designed
from fem_oed.report.display import Display
from fem_oed.study.schema import Design


def subject(result: Designed, design: str | None, run: int = 1) -> tuple[Answer, Design, Display]:
    """A design's answer, its question, and the study's units."""
    if not isinstance(result, Designed):
        raise InputError(f"this figure needs the result of design or verify, not a {type(result).__name__}")
    name = next(iter(result.designs)) if design is None else design
    if name not in result.designs:
        raise (
            InputError(result.unanswered[name])
            if name in result.unanswered
            else unknown("design", name, result.designs)
        )
    asked = next(asked for asked in result.problem.study.designs if asked.name == name)
    return result.designs[name].run(run), asked, Display(result.problem)
