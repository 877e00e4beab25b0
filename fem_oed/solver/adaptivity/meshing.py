"""Meshes of a layered wall: a graded first one, and finer ones from a solve's error indicator.

Both are made by equidistribution. A *cell count* says how many cells, as a real number, should lie
between the left face and each depth. The vertices are put at equal steps of that count, between
each pair of *breakpoints*, where a mesh must have a vertex.
"""

from itertools import pairwise

import numpy as np

from fem_oed.problem import PdeProblem, Section, knot_positions, variation_in_depth
from fem_oed.solver.scheme import HIGH_ORDER

_SAME_DEPTH = 1e-9  # of the wall's thickness
_ROUNDED_DOWN = 0.25  # a count is rounded up, unless it is within this of the whole number below

# The first mesh.
_MIN_FIRST_CELL = 1e-5  # of its layer's thickness
_MIN_CELLS = 2  # in a layer
_COUNT_SAMPLES = np.linspace(0, 1, 33)[1:]  # shares of a layer's count, at which it is tabulated

# A refined mesh.
_MIN_SPLIT = 1.5  # how many cells one may become
_MAX_SPLIT = 4.0
_MIN_REDUCTION = 8  # of the largest indicator
_IRRELEVANT = 1e-4  # of the target: a cell with a smaller indicator stays as it is
_MIN_TARGET = 1e-14  # below this, an indicator is round-off


def breakpoints(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """Return the depths of the layers' faces, and of the knots of any table in x in these cases."""
    assert problem.wall is not None
    faces = problem.wall.faces
    thickness = faces[-1]
    knots = knot_positions(problem, cases, "x", thickness).ravel()
    knots = np.unique(knots[(knots > 0) & (knots < thickness)])
    is_distinct = np.diff(knots, prepend=0.0) > _SAME_DEPTH * thickness
    is_off_faces = np.abs(knots[:, None] - faces).min(axis=1) > _SAME_DEPTH * thickness
    return np.union1d(faces, knots[is_distinct & is_off_faces])


def graded_mesh(
    problem: PdeProblem, cases: np.ndarray, first_cells: np.ndarray, density: float
) -> Section:
    """Return a mesh whose cells grow away from each layer's faces.

    It also has cells to follow any law or initial value that varies in x.

    Args:
        problem: It has the wall.
        cases: The batch, with shape (case, name).
        first_cells: The width wanted at each face in metres, with shape (layer, side). It is
            infinite where nothing happens.
        density: A factor on the number of graded cells.
    """
    assert problem.wall is not None
    depths = [np.zeros(1)]
    counts = [np.zeros(1)]
    for (left, right), widths in zip(pairwise(problem.wall.faces), first_cells, strict=True):
        layer_depths, natural_count = _grade_layer(left, right, widths)
        cells = max(np.ceil(density * max(natural_count, _MIN_CELLS)), _MIN_CELLS)
        depths.append(layer_depths)
        counts.append(counts[-1][-1] + _COUNT_SAMPLES * cells)
    graded_depths = np.concatenate(depths)

    variation = variation_in_depth(problem, cases)
    all_depths = np.union1d(graded_depths, variation.points)
    for_grading = np.interp(all_depths, graded_depths, np.concatenate(counts))
    for_variation = np.interp(all_depths, variation.points, variation.steps)
    return _equidistribute(problem, cases, all_depths, for_grading + for_variation)


def _grade_layer(left: float, right: float, widths: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the depths at the `_COUNT_SAMPLES` of a layer's cell count, and that count.

    The width wanted at a distance d from a face is first + d, so log(1 + d / first) cells reach
    that far. The gradings from the two faces meet where they want the same width.
    """
    thickness = right - left
    left_width, right_width = np.clip(widths, _MIN_FIRST_CELL * thickness, thickness)
    is_left_quiet, is_right_quiet = np.isinf(widths)
    if is_left_quiet == is_right_quiet:
        meeting = (thickness + right_width - left_width) / 2
    elif is_left_quiet:
        meeting = 0.0
    else:
        meeting = thickness

    left_count = np.log1p(meeting / left_width)
    total_count = left_count + np.log1p((thickness - meeting) / right_width)
    counts = _COUNT_SAMPLES * total_count
    from_left = left + left_width * np.expm1(counts)
    from_right = right - right_width * np.expm1(total_count - counts)
    return np.where(counts < left_count, from_left, from_right), total_count


def refined_mesh(
    problem: PdeProblem,
    cases: np.ndarray,
    section: Section,
    *,
    indicator: np.ndarray,
    target: float,
    split: float | None,
) -> Section:
    """Return a mesh on which each cell's error indicator should fall to about a target.

    Every cell that matters shrinks, even if it meets the target already. Comparing two solves
    measures the error only where the second is clearly the better one.

    Args:
        problem: It has the wall.
        cases: The batch, with shape (case, name).
        section: The present mesh.
        indicator: Its error indicator, with shape (cell,).
        target: The indicator to aim for.
        split: If it is given, every cell that matters becomes this many, whatever its indicator.
    """
    target = max(min(target, indicator.max() / _MIN_REDUCTION), _MIN_TARGET)
    wanted = (indicator / target) ** (1 / HIGH_ORDER.degree)  # the indicator goes as width^degree
    matters = indicator > _IRRELEVANT * target
    at_least = np.where(matters, split or _MIN_SPLIT, 1.0)
    pieces = np.clip(wanted, at_least, split or _MAX_SPLIT)
    counts = np.append(0.0, np.cumsum(pieces))
    return _equidistribute(problem, cases, section.points[:, 0], counts)


def _equidistribute(
    problem: PdeProblem, cases: np.ndarray, depths: np.ndarray, counts: np.ndarray
) -> Section:
    """Return the mesh for a cell count that is given at some depths."""
    assert problem.wall is not None
    breaks = breakpoints(problem, cases)
    counts_at_breaks = np.interp(breaks, depths, counts)
    vertices = [breaks[:1]]
    for end, (first, last) in zip(breaks[1:], pairwise(counts_at_breaks), strict=True):
        cells = max(int(np.ceil(last - first - _ROUNDED_DOWN)), 1)
        inner_counts = np.linspace(first, last, cells + 1)[1:-1]
        vertices.append(np.interp(inner_counts, counts, depths))
        vertices.append(np.array([end]))
    return problem.wall.section(np.concatenate(vertices))
