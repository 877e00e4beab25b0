"""Read a Gmsh file as a `Section`. Its physical groups become the regions and the boundaries."""

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry.gmsh_groups import PARAMETRIC_NODES, Groups, require_supported
from fem_oed.problem.geometry.mesh import Section

_CELL_TYPES = {  # by meshio's name
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
}
_BASIX_QUADRILATERAL = [0, 1, 3, 2]  # Gmsh goes round the cell, and Basix goes row by row
# meshio has no types for its errors, so their texts are all that tells them apart.
_CAUSES_BY_SYMPTOM = {
    "Incompatible cell data": (
        "some of its elements are in no physical group; save it without Mesh.SaveAll"
    ),
    "parametric": PARAMETRIC_NODES,
}
_NOT_A_MESH = "it is not a whole Gmsh mesh of format 2.2 or 4.1"
_OUT_OF_PLANE = 1e-9  # of the mesh's size: less than this is round-off
_DEGENERATE = 1e-12  # a cell's volume, as a share of that of a cube of its size
_NODE_DIGITS = 10  # nodes that agree to so many digits of the mesh's size are at one place


def read_gmsh(path: Path, scale: float) -> Section:
    """Read a mesh in format 2.2 or 4.1, as text or binary.

    Args:
        path: The file.
        scale: The length in metres of the file's unit.

    Raises:
        InputError: If the file cannot be read, or its mesh is not one that can be solved on.
    """
    mesh, groups = _parse(path)
    dim = max(block.dim for block in mesh.cells)
    cell_type = _cell_type(mesh, dim)
    _require_flat(mesh.points, dim)

    cell_groups = _elements_by_group(mesh, groups, dim)
    if not cell_groups:
        raise InputError(f"has no physical group of dimension {dim}; make one for each material")
    all_cells = np.vstack([block.data for block in mesh.cells if block.dim == dim])
    cells, regions = _merge_repeated_cells(cell_groups, all_cells)
    if cell_type == "quadrilateral":
        cells = cells[:, _BASIX_QUADRILATERAL]
    facets = _elements_by_group(mesh, groups, dim - 1)

    section = Section.from_groups(cell_type, scale * mesh.points[:, :dim], cells, regions, facets)
    _require_no_degenerate_cell(section)
    _require_joined(section)
    return section


def _parse(path: Path) -> tuple[Any, Groups]:
    """Return meshio's mesh, and the file's physical groups."""
    import meshio  # slow to load, and a layered wall does without it

    try:
        content = path.read_bytes()
        require_supported(content)
        with contextlib.redirect_stderr(io.StringIO()) as complaints:
            mesh = meshio.gmsh.read(path)
        groups = Groups.parse(content)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except Exception as error:  # meshio raises whatever its parser trips over
        raise InputError(f"cannot be read: {_cause_of(error)}") from None
    if "not closed" in complaints.getvalue() or not mesh.cells:
        raise InputError("cannot be read: it is cut short, or holds no elements")
    return mesh, groups


def _cause_of(error: Exception) -> str:
    for symptom, cause in _CAUSES_BY_SYMPTOM.items():
        if symptom in str(error):
            return cause
    return _NOT_A_MESH


def _cell_type(mesh: Any, dim: int) -> str:
    """Return Basix's name for the mesh's cells, which must be of one supported kind."""
    kinds = sorted({block.type for block in mesh.cells if block.dim == dim})
    if len(kinds) > 1:
        raise InputError(
            f"mixes {' and '.join(kinds)} cells, which is not supported; mesh it with one kind"
        )
    if kinds[0] not in _CELL_TYPES:
        raise InputError(
            f"has {kinds[0]} cells; supported are first-order lines, triangles, quadrilaterals "
            "and tetrahedra (Mesh.ElementOrder = 1)"
        )
    return _CELL_TYPES[kinds[0]]


def _require_flat(points: np.ndarray, dim: int) -> None:
    """Refuse a curve or a surface that uses more than its first `dim` coordinates."""
    extent_beyond = np.ptp(points[:, dim:], axis=0).max(initial=0)
    if extent_beyond > _OUT_OF_PLANE * np.ptp(points):
        wanted = "x-y plane" if dim == 2 else "x axis"
        raise InputError(f"is a {dim}-D mesh that does not lie in the {wanted}")


def _elements_by_group(mesh: Any, groups: Groups, dim: int) -> dict[str, np.ndarray]:
    """Return the vertices, with shape (element, vertex), of each group of one dimension."""
    # Format 2.2 marks an element with its group, and 4.1 with its geometrical entity.
    mark_kind = "gmsh:physical" if groups.tags_of_entity is None else "gmsh:geometrical"
    parts: dict[str, list[np.ndarray]] = {}
    for i, block in enumerate(mesh.cells):
        if block.dim != dim:
            continue
        marks = np.zeros(len(block), dtype=int)
        if mark_kind in mesh.cell_data:
            marks = np.abs(mesh.cell_data[mark_kind][i])
        for mark in np.unique(marks).tolist():
            for name in groups.names_of(dim, mark):
                parts.setdefault(name, []).append(block.data[marks == mark])
    return {name: np.vstack(elements) for name, elements in parts.items()}


def _merge_repeated_cells(
    groups: Mapping[str, np.ndarray], all_cells: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the distinct cells, and the indices among them of each group's cells.

    Format 2.2 repeats a cell for each group that it is in, and reverses its vertices where the
    group lists it backwards.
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


def _require_no_degenerate_cell(section: Section) -> None:
    inner_point = np.full((len(section.cells), section.dim), 0.25)  # inside any reference cell
    positions, jacobians = section.map(np.arange(len(section.cells)), inner_point)
    volumes = np.abs(np.linalg.det(jacobians))
    sizes = np.abs(jacobians).max(axis=(1, 2))
    is_degenerate = volumes <= _DEGENERATE * sizes**section.dim
    if is_degenerate.any():
        position = positions[is_degenerate][0].round(6).tolist()
        raise InputError(f"has a cell of no size near {position} m")


def _require_joined(section: Section) -> None:
    rounded = np.round(section.points / np.ptp(section.points), _NODE_DIGITS)
    _, first_node, count = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    doubled = first_node[count > 1]
    if len(doubled):
        position = section.points[doubled[0]].round(6).tolist()
        raise InputError(
            f"has two nodes at {position} m, so its parts are not joined and nothing would flow "
            "between them; use Coherence or BooleanFragments in Gmsh"
        )
