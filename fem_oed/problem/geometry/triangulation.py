"""Split cells into triangles or tetrahedra, so that a mesh of mixed cells has one type.

Each cell gets a *pulling triangulation*: one vertex, the apex, is joined to the facets that do not
hold it, and those are split in the same way. No node is added. In 3-D the apex is the vertex with
the lowest index. Two cells then cut the face between them along the same diagonal, so the mesh
stays conforming. In 2-D any diagonal conforms, and the apex is chosen for the triangles' shape.

The split depends only on a cell's vertices and not on their order. So a group of cells or facets
can be split apart from the mesh, and still matches it.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry import reference_cell
from fem_oed.problem.geometry.validity import DEGENERATE, place

# For each vertex of a quadrilateral in Basix's order: the next around it, the last, the opposite.
_NEXT = [1, 3, 0, 2]
_PREVIOUS = [2, 0, 3, 1]
_OPPOSITE = [3, 2, 1, 0]


def as_simplices(cell_type: str, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the simplices that fill some cells or facets, with shape (simplex, vertex).

    Args:
        cell_type: The type of the cells or facets.
        cells: Their vertices in Basix's order, with shape (cell, vertex).
        points: The coordinates of the mesh's vertices, with shape (point, axis).
    """
    if reference_cell.is_simplex(cell_type):
        return cells
    apexes = _delaunay_apexes(cells, points) if points.shape[1] == 2 else cells.min(axis=1)
    simplices = []
    for facet_type, local_vertices in reference_cell.facets(cell_type):
        facets = cells[:, local_vertices]
        is_base = (facets != apexes[:, None]).all(axis=1)
        for base in _halves(facet_type, facets[is_base]):
            simplices.append(np.column_stack([apexes[is_base], base]))
    return np.vstack(simplices)


def are_convex(quadrilaterals: np.ndarray, points: np.ndarray) -> bool:
    """Tell whether all the angles of some quadrilaterals in the plane are below 180 degrees."""
    sines, _ = _corners(quadrilaterals, points)
    sizes = np.ptp(points[quadrilaterals], axis=1).max(axis=1, keepdims=True)
    return bool((sines > DEGENERATE * sizes**2).all())


def require_matching_faces(cells: Mapping[str, np.ndarray], points: np.ndarray) -> None:
    """Refuse 3-D cells, given by type, among which triangles meet a quadrilateral face."""
    triangles = [np.empty((0, 3), dtype=int)]
    half_quadrilaterals = [np.empty((0, 3), dtype=int)]
    for cell_type, members in cells.items():
        for facet_type, local_vertices in reference_cell.facets(cell_type):
            faces = triangles if facet_type == "triangle" else half_quadrilaterals
            faces += [members[:, three] for three in itertools.combinations(local_vertices, 3)]
    distinct = [
        np.unique(np.sort(np.vstack(faces)), axis=0) for faces in (triangles, half_quadrilaterals)
    ]
    faces_of_either, count = np.unique(np.vstack(distinct), axis=0, return_counts=True)
    if (count > 1).any():
        middle = points[faces_of_either[count.argmax()]].mean(axis=0)
        raise InputError(
            f"has triangles against a quadrilateral face near {place(middle)}, so its cells do "
            "not conform; join them with pyramids, or mesh it with tetrahedra alone"
        )


def _halves(facet_type: str, facets: np.ndarray) -> list[np.ndarray]:
    """Return a simplex whole, and a quadrilateral face as two triangles at its lowest vertex."""
    if reference_cell.is_simplex(facet_type):
        return [facets]
    lowest = facets.argmin(axis=1)
    rows = np.arange(len(facets))
    apex = facets[rows, lowest]
    opposite = facets[:, _OPPOSITE][rows, lowest]
    neighbours = [facets[:, side][rows, lowest] for side in (_NEXT, _PREVIOUS)]
    return [np.column_stack([apex, neighbour, opposite]) for neighbour in neighbours]


def _delaunay_apexes(quadrilaterals: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return an end of each diagonal that cuts the larger pair of opposite angles.

    That is Delaunay's choice. It cuts any angle above 180 degrees, so it stays inside the cell.
    """
    angles = np.arctan2(*_corners(quadrilaterals, points)) % (2 * np.pi)
    pairs = angles + angles[:, _OPPOSITE]
    is_largest = pairs == pairs.max(axis=1, keepdims=True)
    return np.asarray(np.where(is_largest, quadrilaterals, len(points)).min(axis=1))


def _corners(quadrilaterals: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sines and the cosines of the inner angles, with shape (cell, vertex).

    Both are multiplied by the lengths of the two edges at the corner.
    """
    vertices = points[quadrilaterals]
    ahead = vertices[:, _NEXT] - vertices
    behind = vertices[:, _PREVIOUS] - vertices
    turns = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    handedness = np.sign(turns.sum(axis=1, keepdims=True))
    return handedness * turns, (ahead * behind).sum(axis=-1)
