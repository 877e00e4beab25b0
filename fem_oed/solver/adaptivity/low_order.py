"""The levels of a problem with liquid water: linear cells with lumped mass, and BDF of order two.

High orders ripple at a wetting front. A front may also pass anywhere, so each level halves every cell.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fem_oed.problem import PdeProblem
from fem_oed.solver.adaptivity.meshing import breaks_of
from fem_oed.solver.scheme import LOW_ORDER
from fem_oed.solver.solution import Discretisation
from fem_oed.solver.stepping import StepSettings

DEGREE = 1

_ORDER = 2
_FIRST_ACCURACY = 0.01
_TIGHTENING = 4.0
_FIRST_STEPS_PER_ROW = 8

# Cells grow geometrically from each face of a layer. These are in metres.
_AT_WETTED_FACE, _AT_OTHER_FACE = 3e-4, 1e-3
_GROWTH = 1.35
_LEAST_CELLS_IF_WETTED = 24  # in a layer that liquid enters from outside
_LEAST_CELLS = 8  # in a layer; one that is thinner than so many first cells gets fewer


def first_wet_level(problem: PdeProblem, cases: np.ndarray) -> Discretisation:
    """It is the same for any tolerance, which only decides how many levels follow."""
    steps = StepSettings(_FIRST_ACCURACY, steps_per_row=_FIRST_STEPS_PER_ROW, highest_order=_ORDER)
    if not problem.wall:
        return Discretisation(problem.section, steps, scheme=LOW_ORDER)
    breaks = breaks_of(problem, cases)
    first_cells = np.full(len(breaks), _AT_OTHER_FACE)
    for end, name in ((0, "left"), (-1, "right")):
        if name in problem.wetted_faces:
            first_cells[end] = _AT_WETTED_FACE
    parts = (
        _graded(*ends, *sizes)
        for ends, sizes in zip(pairwise(breaks), pairwise(first_cells), strict=True)
    )
    return Discretisation(
        problem.wall.section(np.concatenate([breaks[:1], *parts])), steps, scheme=LOW_ORDER
    )


def _graded(left: float, right: float, left_cell: float, right_cell: float) -> np.ndarray:
    """The right ends of a layer's cells."""
    thickness = right - left
    least_cells = (
        _LEAST_CELLS_IF_WETTED if _AT_WETTED_FACE in (left_cell, right_cell) else _LEAST_CELLS
    )
    largest = max(thickness / least_cells, min(left_cell, right_cell, thickness / 2))
    sizes = [[min(left_cell, largest)], [min(right_cell, largest)]]
    while sum(sizes[0]) + sum(sizes[1]) < thickness:
        smaller = min(sizes, key=lambda side: (side[-1], len(side)))
        smaller.append(min(_GROWTH * smaller[-1], largest))
    ends = np.cumsum(sizes[0] + sizes[1][::-1])
    return np.append(left + thickness * ends[:-1] / ends[-1], right)


def finer_wet_level(problem: PdeProblem, level: Discretisation) -> Discretisation:
    """On a user's mesh only the steps change."""
    steps = replace(
        level.steps,
        accuracy=level.steps.accuracy / _TIGHTENING,
        steps_per_row=2 * level.steps.steps_per_row,
    )
    if not problem.wall:
        return replace(level, steps=steps)
    edges = level.section.points[:, 0]
    halved = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    return replace(level, section=problem.wall.section(halved), steps=steps)
