"""Turn the elements that a mesh file lists, and their groups, into a `Section`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry import reference_cell, triangulation
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.geometry.validity import require_joined, require_valid_cells

# By meshio's name: Basix's name, and the vertices in its order. The files go round a quadrilateral,
# and Basix goes row by row.
_BASIX_CELLS = {
    "vertex": ("point", [0]),
    "line": ("interval", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quad": ("quadrilateral", [0, 1, 3, 2]),
    "tetra": ("tetrahedron", [0, 1, 2, 3]),
    "pyramid": ("pyramid", [0, 1, 3, 2, 4]),
    "wedge": ("prism", [0, 1, 2, 3, 4, 5]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
_SIMPLICES = {2: "triangle", 3: "tetrahedron"}  # by dimension
_OUT_OF_PLANE = 1e-9  # of the mesh's size: less than this is round-off


class Elements(NamedTuple):
    """Some cells or facets of one type.

    Attributes:
        kind: meshio's name for the type.
        vertices: The indices of their points in the file's order, with shape (element, vertex).
    """

    kind: str
    vertices: np.ndarray


type Groups = Mapping[str, Sequence[Elements]]
"""The elements of each group, by its name."""


def section_from_elements(
    points: np.ndarray, cells: Sequence[Elements], regions: Groups, facets: Groups
) -> Section:
    """Build a section, and check its cells.

    If the cells are of mixed types, or of a shape that the solver does not take, all of them are
    split into triangles or tetrahedra.

    Args:
        points: The coordinates in metres, with shape (point, axis). Unused axes are dropped.
        cells: All the elements of the highest dimension.
        regions: The groups of cells.
        facets: The groups of facets.

    Raises:
        InputError: If the mesh is not one that can be solved on.
    """
    cells_by_type = _by_type(cells)
    dim = reference_cell.dimension(next(iter(cells_by_type)))
    points = _flattened(points, dim)
    is_split = _needs_splitting(cells_by_type, points)
    if is_split and dim == 3:
        triangulation.require_matching_faces(cells_by_type, points)
    cell_type = _SIMPLICES[dim] if is_split else next(iter(cells_by_type))
    facet_type, _ = reference_cell.facets(cell_type)[0]

    def rows_of(name: str, group: Sequence[Elements], wanted_type: str) -> np.ndarray:
        by_type = _by_type(group)
        if is_split:
            return np.vstack(
                [triangulation.as_simplices(*each, points) for each in by_type.items()]
            )
        if set(by_type) != {wanted_type}:
            raise InputError(f'the group "{name}" has elements that fit no {cell_type} of the mesh')
        return by_type[wanted_type]

    cell_rows = {name: rows_of(name, group, cell_type) for name, group in regions.items()}
    facet_rows = {name: rows_of(name, group, facet_type) for name, group in facets.items()}
    distinct_cells, members = _merge_repeated_cells(cell_rows, rows_of("", cells, cell_type))
    section = Section.from_groups(cell_type, points, distinct_cells, members, facet_rows)
    try:
        require_valid_cells(section)
    except InputError as error:
        if not (is_split and dim == 3):
            raise
        # A cell with strongly warped faces may be valid, and its tetrahedra not.
        raise InputError(
            f"once split into tetrahedra, it {error}, or use only hexahedra or only tetrahedra"
        ) from None
    require_joined(section)
    return section


def _by_type(group: Sequence[Elements]) -> dict[str, np.ndarray]:
    """Return the elements' vertices in Basix's order, by Basix's name for their type."""
    parts: dict[str, list[np.ndarray]] = {}
    for kind, vertices in group:
        if kind not in _BASIX_CELLS:
            raise InputError(
                f"has {kind} cells, and only those of first order are supported "
                "(Mesh.ElementOrder = 1)"
            )
        cell_type, order = _BASIX_CELLS[kind]
        parts.setdefault(cell_type, []).append(vertices[:, order])
    return {cell_type: np.vstack(rows) for cell_type, rows in parts.items()}


def _flattened(points: np.ndarray, dim: int) -> np.ndarray:
    """Return the first `dim` coordinates. Refuse a curve or a surface that uses more."""
    if dim == 0:
        raise InputError("has only points, and no cells")
    if not np.isfinite(points).all():
        raise InputError("has a node whose coordinates are not finite numbers")
    extent_beyond = np.ptp(points[:, dim:], axis=0).max(initial=0)
    if extent_beyond > _OUT_OF_PLANE * np.ptp(points):
        wanted = "x-y plane" if dim == 2 else "x axis"
        raise InputError(f"is a {dim}-D mesh that does not lie in the {wanted}")
    return points[:, :dim]


def _needs_splitting(cells: Mapping[str, np.ndarray], points: np.ndarray) -> bool:
    """Tell whether cells, given by type, cannot be solved on as they are."""
    cell_type, *other_types = cells
    if other_types or cell_type not in reference_cell.CELL_TYPES:
        return True
    # The bilinear map of a quadrilateral folds over at an angle above 180 degrees.
    return cell_type == "quadrilateral" and not triangulation.are_convex(cells[cell_type], points)


def _merge_repeated_cells(
    groups: Mapping[str, np.ndarray], all_cells: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the distinct cells, and the indices among them of each group's cells.

    Gmsh's format 2.2 repeats a cell for each group that it is in, and reverses its vertices where
    the group lists it backwards.
    """
    rows = np.vstack([*groups.values(), all_cells])
    # A *spelling* is a cell with its vertices in one order. Each cell keeps its first spelling.
    spellings, spelling_of_row = np.unique(rows, axis=0, return_inverse=True)
    _, first_spelling, vertex_set_of_spelling = np.unique(
        np.sort(spellings), axis=0, return_index=True, return_inverse=True
    )
    cells = spellings[np.sort(first_spelling)]
    cell_of_vertex_set = np.argsort(np.argsort(first_spelling))
    cell_of_row = cell_of_vertex_set[vertex_set_of_spelling.ravel()][spelling_of_row.ravel()]

    group_ends = np.cumsum([len(members) for members in groups.values()])
    *by_group, _ = np.split(cell_of_row, group_ends)
    return cells, dict(zip(groups, map(np.unique, by_group), strict=True))
