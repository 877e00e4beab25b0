"""A cell's highest Legendre mode, which shows how well the mesh resolves a field.

That mode is the part of the cell's polynomial that one degree less could not represent. Its
amplitude is about the error in space, and vanishes where that does.

It also bounds the overshoot. A front that is steeper than the mesh makes the polynomials overshoot
on both sides of it (Gibbs's phenomenon), and after a jump in a boundary value every mesh is too
coarse for a while. Such an overshoot must not be taken for an extreme of the field.
"""

import math
from functools import cache, cached_property
from typing import Any

import basix
import numpy as np

from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.stages import Stage

_MAX_OVERSHOOT = 2.0  # the most that a node is off by, in amplitudes of the highest mode
_ROUND_OFF = 1e-10  # in a singular value


class HighestMode:
    """Measures the highest mode of nodal values on the mesh of one stage."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._section = stage.batch.section
        self._can_overshoot = not scheme_of(stage.problem).lumped_mass
        self._to_amplitudes = _amplitude_matrix(stage.form.element())

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's amplitude, with shape (cell, ...), from values (cell, node, ...).

        In two or three dimensions a cell has several highest modes, and this is their sum.
        """
        cells, nodes, *rest = values.shape
        by_mode = self._to_amplitudes @ values.reshape(cells, nodes, math.prod(rest))
        return np.abs(by_mode).sum(axis=1).reshape(cells, *rest)

    def overshoot(self, values: np.ndarray) -> np.ndarray:
        """Return how much of each value on the whole mesh, (cell, node, ...), may be overshoot.

        An overshoot spills into the next cell, so the largest amplitude nearby counts. A value on a
        boundary that has a condition is taken as it is: that is where a wall is hottest or wettest
        first, however brief the cause.
        """
        if not self._can_overshoot:
            return np.zeros_like(values)
        cells, starts = self._cells_by_vertex
        at_vertices = np.maximum.reduceat(self.amplitudes(values)[cells], starts)
        nearby = at_vertices[self._section.cells].max(axis=1, keepdims=True)
        weights = np.where(self._is_on_boundary, 0.0, _MAX_OVERSHOOT)
        trailing_axes = tuple(range(2, values.ndim))
        return np.asarray(np.expand_dims(weights, trailing_axes) * nearby)

    @cached_property
    def _cells_by_vertex(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells around each vertex in turn, and where each vertex's cells start."""
        vertices = self._section.cells.ravel()
        order = np.argsort(vertices, kind="stable")
        starts = np.searchsorted(vertices[order], np.arange(len(self._section.points)))
        vertices_per_cell = self._section.cells.shape[1]
        return order // vertices_per_cell, starts

    @cached_property
    def _is_on_boundary(self) -> np.ndarray:
        """Whether each (cell, node) lies on a boundary that has a condition."""
        section = self._section
        element = self._stage.form.element().basix_element
        nodes_of_facet = np.array(element.entity_closure_dofs[section.dim - 1])
        is_on_boundary = np.zeros((len(section.cells), element.dim), dtype=bool)
        for name in self._stage.form.boundaries:
            cells, facets = section.boundaries[name].T
            is_on_boundary[cells[:, None], nodes_of_facet[facets]] = True
        return is_on_boundary


@cache
def _amplitude_matrix(ufl_element: Any) -> np.ndarray:
    """Return the matrix (mode, node) from a cell's nodal values to its highest modes' amplitudes.

    The modes are the singular vectors of I - P, where P is the L² projection onto the polynomials
    of one degree less. An amplitude is the mode's largest value at a node.
    """
    element = ufl_element.basix_element
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)

    def lower_basis_at(where: np.ndarray) -> np.ndarray:
        legendre = basix.PolynomialType.legendre
        return basix.tabulate_polynomials(legendre, element.cell_type, element.degree - 1, where)

    nodal_basis = element.tabulate(0, points)[0, :, :, 0]
    projection = lower_basis_at(element.points).T @ (lower_basis_at(points) * weights) @ nodal_basis
    modes, singular_values, coefficients = np.linalg.svd(np.eye(element.dim) - projection)
    heights = singular_values * np.abs(modes).max(axis=0)
    return np.asarray((coefficients * heights[:, None])[singular_values > _ROUND_OFF])
