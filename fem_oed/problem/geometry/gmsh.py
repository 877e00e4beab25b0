"""Read a Gmsh file as a `Section`. Its physical groups become the regions and the boundaries."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry.elements import Elements, section_from_elements
from fem_oed.problem.geometry.gmsh_groups import PARAMETRIC_NODES, Groups, require_supported
from fem_oed.problem.geometry.mesh import Section

# meshio has no types for its errors, so their texts are all that tells them apart.
_CAUSES_BY_SYMPTOM = {
    "Incompatible cell data": (
        "some of its elements are in no physical group; save it without Mesh.SaveAll"
    ),
    "parametric": PARAMETRIC_NODES,
}
_NOT_A_MESH = "it is not a whole Gmsh mesh of format 2.2 or 4.1"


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
    regions = _elements_by_group(mesh, groups, dim)
    if not regions:
        raise InputError(f"has no physical group of dimension {dim}; make one for each material")
    cells = [Elements(block.type, block.data) for block in mesh.cells if block.dim == dim]
    facets = _elements_by_group(mesh, groups, dim - 1)
    return section_from_elements(scale * mesh.points, cells, regions, facets)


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


def _elements_by_group(mesh: Any, groups: Groups, dim: int) -> dict[str, list[Elements]]:
    """Return the elements of each group of one dimension."""
    # Format 2.2 marks an element with its group, and 4.1 with its geometrical entity.
    mark_kind = "gmsh:physical" if groups.tags_of_entity is None else "gmsh:geometrical"
    parts: dict[str, list[Elements]] = {}
    for i, block in enumerate(mesh.cells):
        if block.dim != dim:
            continue
        marks = np.zeros(len(block), dtype=int)
        if mark_kind in mesh.cell_data:
            marks = np.abs(mesh.cell_data[mark_kind][i])
        for mark in np.unique(marks).tolist():
            for name in groups.names_of(dim, mark):
                parts.setdefault(name, []).append(Elements(block.type, block.data[marks == mark]))
    return parts
