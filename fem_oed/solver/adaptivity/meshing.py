"""Meshes of a layered wall: a first guess, and finer ones from a solve's error indicator.

A mesh is described by how many cells it should have between the left face and each depth. `_distribute` rounds that
up between each pair of *breaks*: the layers' faces, and the corners of any table in x.
"""

from itertools import pairwise

import numpy as np

from fem_oed.problem import PdeProblem, Section, knot_positions, variation_in_depth

DEGREE = 4

_SAME_DEPTH = 1e-9  # of the wall's thickness
_THINNEST_FIRST_CELL = 1e-5  # of its layer
_ROUNDED_DOWN = 0.25  # of a cell
_LEAST_CELLS = 2  # in a layer
_SAMPLES = np.linspace(0, 1, 33)
_LEAST_SPLIT, _MOST_SPLIT = 1.5, 4.0  # how many cells one may become
_LEAST_GAIN = 8  # in the largest indicator
_IRRELEVANT = 1e-4  # of the target: a cell with a smaller indicator stays as it is
_LEAST_TARGET = 1e-14


def breaks_of(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """The depths at which every mesh of these cases has a vertex."""
    assert problem.wall is not None
    faces = problem.wall.faces
    knots = knot_positions(problem, cases, "x", faces[-1]).ravel()
    knots = np.unique(knots[(knots > 0) & (knots < faces[-1])])
    is_apart = np.diff(knots, prepend=0.0) > _SAME_DEPTH * faces[-1]
    is_apart &= np.abs(knots[:, None] - faces).min(axis=1) > _SAME_DEPTH * faces[-1]
    return np.union1d(faces, knots[is_apart])


def _distribute(
    problem: PdeProblem, breaks: np.ndarray, depths: np.ndarray, counts: np.ndarray
) -> Section:
    assert problem.wall is not None
    edges = [breaks[:1]]
    for end, (first, last) in zip(
        breaks[1:], pairwise(np.interp(breaks, depths, counts)), strict=True
    ):
        cells = max(int(np.ceil(last - first - _ROUNDED_DOWN)), 1)
        edges += [
            np.interp(np.linspace(first, last, cells + 1)[1:-1], counts, depths),
            np.array([end]),
        ]
    return problem.wall.section(np.concatenate(edges))


def graded_mesh(
    problem: PdeProblem, cases: np.ndarray, first_cells: np.ndarray, density: float
) -> Section:
    """Cells that grow away from each layer's faces, from the sizes (layer, side); infinite where nothing happens.

    `density` multiplies their number. They also follow any law or initial value that varies in x.
    """
    assert problem.wall is not None
    depths, counts = [np.zeros(1)], [np.zeros(1)]
    for (left, right), sizes in zip(pairwise(problem.wall.faces), first_cells, strict=True):
        thickness = right - left
        left_size, right_size = np.clip(sizes, _THINNEST_FIRST_CELL * thickness, thickness)
        # The size wanted at a distance d from a face is first + d, so log(1 + d / first) cells reach that far.
        meeting = (thickness + right_size - left_size) / 2
        if np.isinf(sizes[0]) != np.isinf(sizes[1]):
            meeting = 0.0 if np.isinf(sizes[0]) else thickness
        from_left, from_right = (
            np.log1p(meeting / left_size),
            np.log1p((thickness - meeting) / right_size),
        )
        total = from_left + from_right
        along = _SAMPLES[1:] * total
        depths.append(
            np.where(
                along < from_left,
                left + left_size * np.expm1(along),
                right - right_size * np.expm1(total - along),
            )
        )
        counts.append(
            counts[-1][-1]
            + _SAMPLES[1:] * max(np.ceil(density * max(total, _LEAST_CELLS)), _LEAST_CELLS)
        )
    graded_depths, variation = np.concatenate(depths), variation_in_depth(problem, cases)
    merged = np.union1d(graded_depths, variation.points)
    wanted = np.interp(merged, graded_depths, np.concatenate(counts)) + np.interp(
        merged, variation.points, variation.steps
    )
    return _distribute(problem, breaks_of(problem, cases), merged, wanted)


def refined_mesh(
    problem: PdeProblem,
    cases: np.ndarray,
    section: Section,
    indicator: np.ndarray,
    target: float,
    split: float | None,
) -> Section:
    """Share out cells so that each one's indicator falls to about `target`; or else `split` each alike.

    Every cell that matters shrinks, even if it already meets the target: comparing two solves measures
    the error only where the second is clearly the better one.
    """
    target = max(min(target, indicator.max() / _LEAST_GAIN), _LEAST_TARGET)
    least = np.where(indicator > _IRRELEVANT * target, split or _LEAST_SPLIT, 1.0)
    pieces = np.clip((indicator / target) ** (1 / DEGREE), least, split or _MOST_SPLIT)
    return _distribute(
        problem, breaks_of(problem, cases), section.points[:, 0], np.append(0.0, np.cumsum(pieces))
    )
