"""The grids of a detail: a graded first one, and finer ones from an error indicator.

Each axis is meshed by itself, by equidistribution. A *cell count* says how many cells, as a real
number, should lie before each coordinate. The ticks are put at equal steps of that count, between
each pair of the detail's planes.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fem_oed.problem.geometry.blocks import EMPTY, Detail, Grid

_EDGE_CELL = 0.25  # the width at a singular edge, as a share of the thinnest box that meets there
_THINNEST_CELL = 1e-4  # of the detail's size, however little a signal penetrates
_LARGEST_CELL = 0.5  # of the detail's extent along an axis
_ROUNDED_DOWN = 0.25  # a count is rounded up, unless it is within this of the whole number below
_MAX_SPLIT = 4.0  # how many intervals one may become in a refinement
_BISECTIONS = 20  # in the search for the finest grid within a budget

# Shares of a box's width at which its cell count is tabulated. They crowd towards both its ends.
_HALF_SAMPLES = np.append(0.0, np.geomspace(1e-6, 0.5, 100))
_SAMPLES = np.concatenate([_HALF_SAMPLES, 1 - _HALF_SAMPLES[-2::-1]])

type CellCounts = list[tuple[np.ndarray, np.ndarray]]
"""For each axis, some rising coordinates and the cell count at each."""


@dataclass(frozen=True)
class Refinement:
    """How the mesh of a detail was chosen.

    Attributes:
        unknowns: The size of the mesh, as its nodes times the fields.
        budget: The most unknowns that it was allowed.
        steps: How many times the first mesh was refined.
        end: Why it was not refined again: it met the tolerance on a typical case, it reached the
            budget, or there was no estimate of its error.
    """

    unknowns: int
    budget: int
    steps: int
    end: Literal["tolerance", "budget", "no estimate"]

    def to_dict(self) -> dict[str, int | str]:
        """Return the keys that result.json stores."""
        return {
            "unknowns": self.unknowns,
            "max_unknowns": self.budget,
            "refinements": self.steps,
            "end": self.end,
        }


def graded_counts(
    detail: Detail, open_airs: Collection[str], depths: Mapping[str, float], *, is_revolved: bool
) -> CellCounts:
    """Return cell counts that are dense where the solution is expected to bend most.

    That is at singular edges, and in a transient at boundaries and between materials. The width
    wanted at a distance d from such a plane is its first width plus d, so cells grow geometrically.

    Args:
        detail: The geometry.
        open_airs: The boundaries that have a condition.
        depths: How far the quickest signal penetrates each material, in metres. It is infinite in
            a steady state.
        is_revolved: Whether x is a radius.
    """
    labels = detail.labels_with_only(open_airs)
    at_edges = _widths_at_edges(detail, labels)
    counts = []
    for axis, planes in enumerate(detail.planes):
        first_widths = np.minimum(at_edges[axis], _widths_at_faces(detail, labels, axis, depths))
        if is_revolved and axis == 0:  # round a bore, the profile bends within its radius
            first_widths = np.minimum(first_widths, np.where(planes > 0, planes, np.inf))
        first_widths = np.maximum(first_widths, _THINNEST_CELL * detail.size)

        x = np.unique(np.outer(planes[:-1], 1 - _SAMPLES) + np.outer(planes[1:], _SAMPLES))
        middles = (x[1:] + x[:-1]) / 2
        wanted = (first_widths + np.abs(middles[:, None] - planes)).min(axis=1)
        wanted = np.minimum(wanted, _LARGEST_CELL * np.ptp(planes))
        counts.append((x, np.append(0.0, np.cumsum(np.diff(x) / wanted))))
    return counts


def _widths_at_faces(
    detail: Detail, labels: np.ndarray, axis: int, depths: Mapping[str, float]
) -> np.ndarray:
    """Return for each plane the least penetration depth at a boundary or an interface in it."""
    layers = np.moveaxis(labels, axis, 0).reshape(labels.shape[axis], -1)
    depth = np.full(layers.shape, np.inf)
    for label, name in enumerate(detail.materials):
        depth[layers == label] = depths.get(name, np.inf)
    is_face = (layers[1:] != layers[:-1]) & (layers[1:] != EMPTY) & (layers[:-1] != EMPTY)
    return np.asarray(np.where(is_face, np.minimum(depth[1:], depth[:-1]), np.inf).min(axis=1))


def _widths_at_edges(detail: Detail, labels: np.ndarray) -> list[np.ndarray]:
    """Return for each axis and plane the width wanted at its singular edges, or else infinity."""
    widths = [np.full(len(planes), np.inf) for planes in detail.planes]
    thinner_box = []
    for planes in detail.planes:
        box_widths = np.concatenate([[np.inf], np.diff(planes), [np.inf]])
        thinner_box.append(np.minimum(box_widths[1:], box_widths[:-1]))
    for first, second in itertools.combinations(range(detail.dim), 2):
        boxes = np.moveaxis(labels, (first, second), (0, 1))
        is_singular = _is_singular(detail, boxes.reshape(*boxes.shape[:2], -1)).any(axis=2)
        local_size = np.minimum.outer(thinner_box[first], thinner_box[second])
        wanted = np.where(is_singular, _EDGE_CELL * local_size, np.inf)
        widths[first] = np.minimum(widths[first], wanted.min(axis=1))
        widths[second] = np.minimum(widths[second], wanted.min(axis=0))
    return widths


def _is_singular(detail: Detail, labels: np.ndarray) -> np.ndarray:
    """Tell at which edges the gradient may be unbounded, from the four boxes round each.

    Those are re-entrant edges, corners of a material within another, and the edges at which a
    boundary's condition or its material changes.

    Args:
        detail: The geometry.
        labels: The boxes' labels. The edges are normal to the first two axes.
    """
    ring = np.array([labels[:-1, :-1], labels[1:, :-1], labels[1:, 1:], labels[:-1, 1:]])
    before, after = np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0)
    is_solid = detail.is_solid(ring)
    solids = is_solid.sum(axis=0)

    equals_next = ring == after
    is_layered = (equals_next[0] & equals_next[2]) | (equals_next[1] & equals_next[3])
    # A sealed plane is a mirror, and what meets it squarely goes straight on in the image.
    is_mirrored = ((ring == EMPTY) & (after == EMPTY)).any(axis=0)
    between_two_airs = is_solid & (before != after) & (before != EMPTY) & (after != EMPTY)
    is_junction = (solids > 1) & ~is_layered & ~is_mirrored
    return np.asarray(np.where(solids == 1, between_two_airs.any(axis=0), is_junction))


def equidistribute(detail: Detail, counts: CellCounts, density: float = 1.0) -> Grid:
    """Return the grid for some cell counts times a factor. Each box has at least one interval."""
    grid = []
    for planes, (x, count) in zip(detail.planes, counts, strict=True):
        at_planes = itertools.pairwise(np.interp(planes, x, count))
        ticks = [planes]
        for first, last in at_planes:
            intervals = max(int(np.ceil(density * (last - first) - _ROUNDED_DOWN)), 1)
            ticks.append(np.interp(np.linspace(first, last, intervals + 1)[1:-1], count, x))
        grid.append(np.sort(np.concatenate(ticks)))
    return tuple(grid)


def finest_within(
    detail: Detail, grid_of: Callable[[float], Grid], *, degree: int, max_nodes: float
) -> Grid:
    """Return the finest of a family of grids that has at most so many nodes, or else the coarsest.

    Args:
        detail: The geometry.
        grid_of: Gives a grid for any number from 0 to 1, and a finer one for a larger number.
        degree: That of the elements.
        max_nodes: The budget.
    """
    low, high = 0.0, 1.0
    if detail.count_nodes(grid_of(high), degree) <= max_nodes:
        return grid_of(high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if detail.count_nodes(grid_of(middle), degree) <= max_nodes:
            low = middle
        else:
            high = middle
    return grid_of(low)


def refined_grid(
    detail: Detail, grid: Grid, shares: np.ndarray, *, degree: int, max_nodes: float
) -> Grid:
    """Return a finer grid, whose new planes are where the error is.

    An interval of an axis stands for a whole slab of cells. Cutting it into n divides the slab's
    squared error by n^(2 degree), and multiplies its cost by n. So the least error for a given
    cost has n in proportion to (error / cells)^(1 / (2 degree + 1)).

    Args:
        detail: The geometry.
        grid: The present grid.
        shares: Each cell's share of the squared error in the energy norm, with shape (cell,).
        degree: That of the elements.
        max_nodes: How many nodes the new grid may have.
    """
    needs = []
    for ticks, interval_of_cell in zip(grid, detail.cell_indices(grid).T, strict=True):
        error = np.bincount(interval_of_cell, shares, minlength=len(ticks) - 1)
        cells = np.bincount(interval_of_cell, minlength=len(ticks) - 1)
        needs.append((error / np.maximum(cells, 1)) ** (1 / (2 * degree + 1)))
    greatest_need = max(need.max() for need in needs)

    def grid_of(effort: float) -> Grid:
        counts = []
        for ticks, need in zip(grid, needs, strict=True):
            pieces = np.clip(effort * _MAX_SPLIT**2 * need / greatest_need, 1.0, _MAX_SPLIT)
            counts.append((ticks, np.append(0.0, np.cumsum(pieces))))
        return equidistribute(detail, counts)

    return finest_within(detail, grid_of, degree=degree, max_nodes=max_nodes)
