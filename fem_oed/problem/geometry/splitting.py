"""Uniform refinement of a section: every edge is halved, so a cell has 2, 4 or 8 children."""

import itertools
from dataclasses import replace

import basix
import basix.ufl
import numpy as np

from fem_oed.problem.geometry.mesh import Section

# Each vertex of a child is halfway between two vertices of its parent, which may be the same one.
# With this order (Bey's), repeated splitting gives tetrahedra of at most three shapes.
_CHILDREN_OF_SIMPLICES = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        "00 01 02 03",
        "01 11 12 13",
        "02 12 22 23",
        "03 13 23 33",
        "01 02 03 13",
        "01 02 12 13",
        "02 03 13 23",
        "02 12 13 23",
    ],
}
_ROUND_OFF = 1e-12


def reference_children(cell_type: str) -> np.ndarray:
    """Return the vertices of the reference cell's children, with shape (child, vertex, axis)."""
    vertices = np.asarray(basix.geometry(basix.CellType[cell_type]))
    if cell_type not in _CHILDREN_OF_SIMPLICES:  # A box has a copy at half size in each corner.
        return (vertices[:, None] + vertices) / 2
    ends = [
        [[int(end) for end in pair] for pair in child.split()]
        for child in _CHILDREN_OF_SIMPLICES[cell_type]
    ]
    return np.asarray(vertices[np.array(ends)].mean(axis=2))


def split_cells(section: Section) -> Section:
    """Return a section with the same regions and boundaries, and every cell split.

    With n children to a cell, those of cell c are the cells n c to n c + n - 1, in the order of
    `reference_children`.
    """
    children = reference_children(section.cell_type)
    count, vertices, dim = children.shape
    linear = basix.ufl.element("Lagrange", section.cell_type, 1)
    weights = linear.tabulate(0, children.reshape(-1, dim))[0]  # (child's vertex, parent's vertex)
    is_between = weights > _ROUND_OFF

    # A new point is the centre of some old ones, and these name it in every cell that shares it.
    parents = np.sort(np.where(is_between, section.cells[:, None], -1)).reshape(-1, vertices)
    _, first, numbers = np.unique(parents, axis=0, return_index=True, return_inverse=True)
    points = (weights @ section.points[section.cells]).reshape(-1, dim)[first]

    regions = {
        name: (count * cells[:, None] + np.arange(count)).ravel()
        for name, cells in section.regions.items()
    }
    parts = _parts_of_facets(section.cell_type, is_between.reshape(count, vertices, vertices))
    boundaries = {}
    for name, facets in section.boundaries.items():
        split = parts[facets[:, 1]]
        split[..., 0] += count * facets[:, :1]
        boundaries[name] = split.reshape(-1, 2)
    cells = numbers.reshape(-1, vertices)
    return replace(section, points=points, cells=cells, regions=regions, boundaries=boundaries)


def _parts_of_facets(cell_type: str, is_between: np.ndarray) -> np.ndarray:
    """Return the children's facets that make up each facet of their parent.

    Args:
        cell_type: That of the parent and its children.
        is_between: Whether each vertex of each child is a mean that involves each vertex of the
            parent, with shape (child, vertex, parent's vertex).

    Returns:
        The child and its local facet, with shape (parent's facet, part, 2).
    """
    facets = basix.topology(basix.CellType[cell_type])[-2]
    parts: list[list[tuple[int, int]]] = [[] for _ in facets]
    for child, local in itertools.product(range(len(is_between)), range(len(facets))):
        involved = np.flatnonzero(is_between[child, facets[local]].any(axis=0)).tolist()
        for whole, vertices in enumerate(facets):
            if involved == sorted(vertices):
                parts[whole].append((child, local))
    return np.array(parts)
