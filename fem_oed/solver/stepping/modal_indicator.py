"""How well a cell's polynomial resolves a field, and a field's extremes without the mesh's ripples.

A front that is steeper than the mesh makes the polynomials overshoot on both sides of it (Gibbs's phenomenon), and
after a jump in a boundary value every mesh is too coarse for a while. A cell's *ripple* is the size of the part of its
polynomial that one degree less could not represent. It is about the error in space, and vanishes where that does.
"""

from functools import cache, cached_property
from typing import Any

import basix
import numpy as np

from fem_oed.solver.stages import Stage

_OVERSHOOT = 2.0  # in ripples: the most that a node is off by
_ROUND_OFF = 1e-10


@cache
def _highest_modes(element: Any) -> np.ndarray:
    """(mode, node): from a cell's nodal values, the amplitudes of what is lost in projecting to one degree less."""
    element = element.basix_element
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    lower_at_points, lower_at_nodes = (
        basix.tabulate_polynomials(
            basix.PolynomialType.legendre, element.cell_type, element.degree - 1, where
        )
        for where in (points, element.points)
    )
    projection = (
        lower_at_nodes.T @ (lower_at_points * weights) @ element.tabulate(0, points)[0, :, :, 0]
    )
    shapes, sizes, functionals = np.linalg.svd(np.eye(element.dim) - projection)
    return np.asarray(
        (functionals * (sizes * np.abs(shapes).max(axis=0))[:, None])[sizes > _ROUND_OFF]
    )


class Ripples:
    """For the mesh of one stage."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._section = stage, stage.batch.section
        self._modes = _highest_modes(stage.form.element())

    def of(self, values: np.ndarray) -> np.ndarray:
        """(cell, node, ...) to (cell, ...)."""
        amplitudes = self._modes @ values.reshape(
            *values.shape[:2], np.prod(values.shape[2:], dtype=int)
        )
        return np.abs(amplitudes).sum(axis=1).reshape(len(values), *values.shape[2:])

    def discount(self, values: np.ndarray) -> np.ndarray:
        """By how much each value of the whole mesh may be a ripple: (cell, node, ...).

        Ripples spill into the next cell, so the largest nearby counts. A value on a boundary that has a condition is
        taken as it is: that is where a wall is hottest or wettest first, however brief the cause.
        """
        if self._stage.problem.is_wet:  # linear cells with lumped mass have none
            return np.zeros_like(values)
        order, starts = self._cells_by_vertex
        at_vertices = np.maximum.reduceat(self.of(values)[order], starts)
        nearby = at_vertices[self._section.cells].max(axis=1, keepdims=True)
        weights = _OVERSHOOT * ~self._on_boundary
        return np.asarray(weights.reshape(weights.shape + (1,) * (values.ndim - 2)) * nearby)

    @cached_property
    def _cells_by_vertex(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells around each vertex in turn, and where each vertex's cells start."""
        vertices = self._section.cells.ravel()
        order = np.argsort(vertices, kind="stable")
        starts = np.searchsorted(vertices[order], np.arange(len(self._section.points)))
        return order // self._section.cells.shape[1], starts

    @cached_property
    def _on_boundary(self) -> np.ndarray:
        """(cell, node)."""
        section, element = self._section, self._stage.form.element().basix_element
        nodes_of_facet = np.array(element.entity_closure_dofs[section.dim - 1])
        on_boundary = np.zeros((len(section.cells), element.dim), dtype=bool)
        for name in self._stage.form.boundaries:
            cells, facets = section.boundaries[name].T
            on_boundary[cells[:, None], nodes_of_facet[facets]] = True
        return on_boundary
