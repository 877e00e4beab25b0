"""What Basix knows of each type of cell. Types go by Basix's names, and vertices by its order."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

CELL_TYPES = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
"""The types that a section may have."""


def vertices(cell_type: str) -> np.ndarray:
    """Return the coordinates of the reference cell's vertices, with shape (vertex, axis)."""
    return np.asarray(basix.geometry(basix.CellType[cell_type]))


def dimension(cell_type: str) -> int:
    """Return the number of the reference cell's axes."""
    return len(basix.topology(basix.CellType[cell_type])) - 1


def is_simplex(cell_type: str) -> bool:
    """Tell whether the map from the reference cell is always affine."""
    return cell_type in ("point", "interval", "triangle", "tetrahedron")


def facets(cell_type: str) -> list[tuple[str, list[int]]]:
    """Return the type and the local vertices of each facet."""
    kind = basix.CellType[cell_type]
    names = [facet_type.name for facet_type in basix.cell.subentity_types(kind)[-2]]
    return list(zip(names, basix.topology(kind)[-2], strict=True))


def facet_vertices(cell_type: str) -> np.ndarray:
    """Return the local vertices of facets that are all alike, with shape (local facet, vertex)."""
    return np.array([local_vertices for _, local_vertices in facets(cell_type)])


@cache
def linear_element(cell_type: str) -> Any:
    """Return the element whose basis functions map the reference cell into the mesh."""
    return basix.ufl.element("Lagrange", cell_type, 1)


def facet_rule(cell_type: str, degree: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a quadrature rule on the reference cell of a cell's facets.

    Args:
        cell_type: The type of the cell.
        degree: The degree that Gauss's rule integrates exactly, or None for the vertex rule.

    Returns:
        The facet's linear basis functions and then their derivatives, with shape
        (1 + axis of the facet, point, vertex); and the weights, with shape (point,).
    """
    facet_type, _ = facets(cell_type)[0]
    if facet_type == "point":
        return np.ones((1, 1, 1)), np.ones(1)
    points, weights = basix.make_quadrature(basix.CellType[facet_type], degree or 1)
    if degree is None:
        points = vertices(facet_type)
        weights = np.full(len(points), weights.sum() / len(points))
    return linear_element(facet_type).tabulate(1, points), np.asarray(weights)
