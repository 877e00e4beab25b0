"""Find the cell that holds a point, and the point's coordinates in the reference cell.

A bounding-box search gives the cells that may hold it. Newton's method then inverts each cell's
map. A cell holds the point if the result, moved into the reference cell, maps back to the point.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from fem_oed.problem.geometry import reference_cell

if TYPE_CHECKING:
    from fem_oed.problem.geometry.mesh import Section

_ROUND_OFF = 1e-9  # of the mesh's size: a point this far outside a cell is still in it
_MAX_ITERATIONS = 30  # most cells need five. A simplex has an affine map, and needs only one
_CONVERGED = 1e-10  # a step in the reference cell, after which the error is round-off
_OVERSHOOT = 0.01  # how far an iterate may leave the reference cell, where the map may fold


class PointLocator:
    """Locates points in one section, and keeps its search tree from one call to the next."""

    def __init__(self, section: "Section") -> None:
        # A copy, so that the section's cache of this locator makes no cycle of references.
        self._section = replace(section)
        self._tolerance = _ROUND_OFF * float(np.ptp(section.points, axis=0).max())

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell and reference coordinates, as `Section.locate` describes."""
        cell_of_point = np.full(len(points), -1)
        reference_of_point = np.zeros(points.shape)
        # A *pair* is a point and a cell that may hold it.
        if self._section.dim == 1:
            point_of_pair, cell_of_pair = self._pairs_on_a_line(points)
        else:
            point_of_pair, cell_of_pair = self._pairs_from_tree(points)
        if not len(cell_of_pair):
            return cell_of_point, reference_of_point

        targets = points[point_of_pair]
        reference = self._invert_map(cell_of_pair, targets)
        reached, _ = self._section.map(cell_of_pair, reference)
        hits = np.flatnonzero(np.linalg.norm(reached - targets, axis=1) <= self._tolerance)
        # The last assignment to a point stays, so the cell with the lowest index goes last.
        hits = hits[np.argsort(-cell_of_pair[hits], kind="stable")]
        cell_of_point[point_of_pair[hits]] = cell_of_pair[hits]
        reference_of_point[point_of_pair[hits]] = reference[hits]
        return cell_of_point, reference_of_point

    def _pairs_on_a_line(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair each point with the cells just to its left and right, by bisection.

        A wall is meshed anew for each solve, and a search tree would cost more than that solve.
        """
        section = self._section
        left_ends = section.points[section.cells, 0].min(axis=1)
        order = np.argsort(left_ends)
        either_side = points + np.array([-1, 1]) * self._tolerance
        ranks = np.maximum(np.searchsorted(left_ends[order], either_side.ravel()) - 1, 0)
        return np.repeat(np.arange(len(points)), 2), order[ranks]

    def _pairs_from_tree(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair each point with the cells whose bounding boxes hold it."""
        from dolfinx.geometry import compute_collisions_points

        mesh, tree = self._search_tree
        in_three_dimensions = np.pad(points, ((0, 0), (0, 3 - self._section.dim)))
        collisions = compute_collisions_points(tree, in_three_dimensions)
        point_of_pair = np.repeat(np.arange(len(points)), np.diff(collisions.offsets))
        return point_of_pair, mesh.topology.original_cell_index[collisions.array]

    @cached_property
    def _search_tree(self) -> tuple[Any, Any]:
        """The section as a DOLFINx mesh on this rank alone, and its tree of bounding boxes."""
        from dolfinx.geometry import bb_tree

        mesh = self._section.mesh(MPI.COMM_SELF)
        return mesh, bb_tree(mesh, self._section.dim, padding=self._tolerance)

    def _invert_map(self, cells: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the reference coordinates of the targets, moved into the reference cell."""
        section = self._section
        is_simplex = reference_cell.is_simplex(section.cell_type)
        middle = reference_cell.vertices(section.cell_type).mean(axis=0)
        reference = np.tile(middle, (len(cells), 1))
        moving = np.arange(len(cells))
        for _ in range(1 if is_simplex else _MAX_ITERATIONS):
            before = reference[moving]
            positions, jacobians = section.map(cells[moving], before)
            steps = np.linalg.solve(jacobians, (targets[moving] - positions)[..., None])[..., 0]
            reference[moving] = np.clip(before + steps, -_OVERSHOOT, 1 + _OVERSHOOT)
            moving = moving[np.abs(reference[moving] - before).max(axis=1) > _CONVERGED]
            if not len(moving):
                break
        reference = np.clip(reference, 0, 1)
        if is_simplex:
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        return reference
