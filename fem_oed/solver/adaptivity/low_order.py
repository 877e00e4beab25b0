"""The discretisations of the low-order scheme, which is for liquid water.

The first mesh is graded towards the faces of each layer, whatever the materials and the tolerance.
A wetting front may pass anywhere, so each finer mesh halves every cell.
"""

from dataclasses import replace

import numpy as np

from fem_oed.problem import PdeProblem
from fem_oed.solver.adaptivity.meshing import breakpoints
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import LOW_ORDER
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.stepping import Schedule, StepSettings

_FIRST_STEPS = StepSettings(accuracy=0.01, steps_per_row=8, max_order=LOW_ORDER.max_bdf_order)
_TIGHTENING = 4.0  # of the error allowed in a step, as that in space falls when the cells halve

# Cells grow geometrically from each face of a layer.
_CELL_AT_WETTED_FACE = 3e-4  # m
_CELL_AT_OTHER_FACE = 1e-3  # m
_GROWTH = 1.35

# No cell is thicker than its layer over these counts, unless the cell at a face is.
_MIN_CELLS_IF_WETTED = 24  # in a layer that liquid enters from outside
_MIN_CELLS = 8


class LowOrderSequence:
    """The first discretisation and the finer ones. `Refiner` describes the arguments."""

    def __init__(self, problem: PdeProblem) -> None:
        self._problem = problem

    def first(
        self, cases: np.ndarray, schedule: Schedule, request: SolverRequest, tolerance: float
    ) -> Discretisation:
        """Return the same discretisation for any tolerance, which only decides how many follow."""
        problem = self._problem
        if not problem.wall:
            return Discretisation(problem.section, _FIRST_STEPS, scheme=LOW_ORDER)
        breaks = breakpoints(problem, cases)
        is_wetted = np.zeros(len(breaks), dtype=bool)
        is_wetted[0] = "left" in problem.wetted_faces
        is_wetted[-1] = "right" in problem.wetted_faces
        vertices = [breaks[:1]]
        for i in range(len(breaks) - 1):
            vertices.append(_graded_vertices(breaks[i], breaks[i + 1], is_wetted[i : i + 2]))
        section = problem.wall.section(np.concatenate(vertices))
        return Discretisation(section, _FIRST_STEPS, scheme=LOW_ORDER)

    def finer(self, cases: np.ndarray, attempt: Attempt, *, any_solved: bool) -> Discretisation:
        """Return the attempt's discretisation with every cell halved, and shorter steps."""
        coarse = attempt.discretisation
        steps = replace(
            coarse.steps,
            accuracy=coarse.steps.accuracy / _TIGHTENING,
            steps_per_row=2 * coarse.steps.steps_per_row,
        )
        wall = self._problem.wall
        if not wall:
            return replace(coarse, steps=steps)
        vertices = coarse.section.points[:, 0]
        half_indices = np.arange(2 * len(vertices) - 1) / 2
        with_midpoints = np.interp(half_indices, np.arange(len(vertices)), vertices)
        return replace(coarse, section=wall.section(with_midpoints), steps=steps)


def _graded_vertices(left: float, right: float, is_wetted: np.ndarray) -> np.ndarray:
    """Return the right end of each cell of a layer, given whether each of its faces is wetted."""
    thickness = right - left
    left_cell, right_cell = np.where(is_wetted, _CELL_AT_WETTED_FACE, _CELL_AT_OTHER_FACE)
    min_cells = _MIN_CELLS_IF_WETTED if is_wetted.any() else _MIN_CELLS
    max_width = max(thickness / min_cells, min(left_cell, right_cell, thickness / 2))

    # Add cells on the side whose last one is thinner, until the two sides meet.
    from_left = [min(left_cell, max_width)]
    from_right = [min(right_cell, max_width)]
    while sum(from_left) + sum(from_right) < thickness:
        side = min(from_left, from_right, key=lambda widths: (widths[-1], len(widths)))
        side.append(min(_GROWTH * side[-1], max_width))

    # They overlap a little, so shrink them all to fit.
    ends = np.cumsum(from_left + from_right[::-1])
    return np.append(left + thickness * ends[:-1] / ends[-1], right)
