"""The mesh that was made from a study's blocks, in words."""

from collections.abc import Iterable

from fem_oed.problem import PdeProblem, Problem

_CELLS = {2: "quadrilaterals", 3: "hexahedra"}


def mesh_statements(problems: Iterable[Problem]) -> list[str]:
    """Say for each problem with blocks which mesh was used, and why it is no finer."""
    problems = list(problems)
    statements = []
    for problem in problems:
        if isinstance(problem, PdeProblem) and problem.refinement:
            prefix = f"{problem.study.label}: " if len(problems) > 1 else ""
            statements += [prefix + _size(problem), _history(problem)]
    return statements


def _size(problem: PdeProblem) -> str:
    intervals = " x ".join(str(len(ticks) - 1) for ticks in problem.grid)
    return (
        f"The blocks were meshed with {len(problem.section.cells):,} {_CELLS[problem.dimension]} "
        f"of degree {problem.degree_on_mesh}, on a grid of {intervals}: "
        f"{problem.unknowns:,} unknowns."
    )


def _history(problem: PdeProblem) -> str:
    refinement = problem.refinement
    assert refinement is not None
    refined = f"refined {refinement.steps} time(s)" if refinement.steps else "not refined"
    limit = f"model.max_unknowns = {refinement.budget}"
    if refinement.end == "tolerance":
        return f"The graded mesh was {refined}, and met the tolerance on a typical case."
    if refinement.end == "no estimate":
        return f"The graded mesh was {refined}, and has no estimate of its error to refine it by."
    if refinement.unknowns > refinement.budget:
        return f"That is the coarsest mesh of these blocks, though it is above {limit}."
    return f"The graded mesh was {refined}; {limit} allows no finer one."
