"""Read a Gmsh file, with its physical groups."""

import contextlib
import io
from pathlib import Path

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry import gmsh_groups
from fem_oed.problem.geometry.mesh import Section

_CELLS = {
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
}
_NOT_A_MESH = "it is not a whole Gmsh mesh of format 2.2 or 4.1"
_CAUSES = {
    "Incompatible cell data": "some of its elements are in no physical group; save it without Mesh.SaveAll",
    "parametric": gmsh_groups.PARAMETRIC,
}


def read_gmsh(path: Path, scale: float) -> Section:
    """The mesh in a file of format 2.2 or 4.1, with its coordinates multiplied by `scale`."""
    import meshio

    try:
        gmsh_groups.require_supported(content := path.read_bytes())
        with contextlib.redirect_stderr(io.StringIO()) as complaints:
            mesh = meshio.gmsh.read(path)
        names, of_entities = (
            gmsh_groups.group_names(content),
            gmsh_groups.groups_of_entities(content),
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except Exception as error:  # meshio raises whatever its parser trips over
        why = next((why for symptom, why in _CAUSES.items() if symptom in str(error)), _NOT_A_MESH)
        raise InputError(f"cannot be read: {why}") from None
    if "not closed" in complaints.getvalue() or not mesh.cells:
        raise InputError("cannot be read: it is cut short, or holds no elements")
    dim = max(block.dim for block in mesh.cells)
    kinds = sorted({block.type for block in mesh.cells if block.dim == dim})
    if len(kinds) > 1:
        raise InputError(
            f"mixes {' and '.join(kinds)} cells, which is not supported; mesh it with one kind"
        )
    if kinds[0] not in _CELLS:
        raise InputError(
            f"has {kinds[0]} cells; supported are first-order lines, triangles, quadrilaterals and tetrahedra "
            "(Mesh.ElementOrder = 1)"
        )
    if np.ptp(mesh.points[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(mesh.points):
        raise InputError(
            f"is a {dim}-D mesh that does not lie in the {'x-y plane' if dim == 2 else 'x axis'}"
        )

    groups: dict[int, dict[str, list[np.ndarray]]] = {dim: {}, dim - 1: {}}
    for i, block in enumerate(mesh.cells):
        kind = "gmsh:physical" if of_entities is None else "gmsh:geometrical"
        marks = (
            np.abs(mesh.cell_data[kind][i])
            if kind in mesh.cell_data
            else np.zeros(len(block), dtype=int)
        )
        for mark in np.unique(marks).tolist():
            for tag in sorted(
                {mark} - {0} if of_entities is None else of_entities.get((block.dim, mark), ())
            ):
                name = names.get((block.dim, tag), str(tag))
                groups.get(block.dim, {}).setdefault(name, []).append(block.data[marks == mark])
    if not groups[dim]:
        raise InputError(f"has no physical group of dimension {dim}; make one for each material")

    # Format 2.2 repeats a cell for each group that it is in, and turns it round where the group lists it backwards.
    listed = [np.vstack(parts) for parts in groups[dim].values()]
    listed += [block.data for block in mesh.cells if block.dim == dim]
    written, index = np.unique(np.vstack(listed), axis=0, return_inverse=True)
    _, first, twin = np.unique(np.sort(written), axis=0, return_index=True, return_inverse=True)
    cells, index = (
        written[np.sort(first)],
        np.argsort(np.argsort(first))[twin.ravel()][index.ravel()],
    )
    pieces = np.split(index, np.cumsum([len(part) for part in listed]))
    regions = {name: np.unique(piece) for name, piece in zip(groups[dim], pieces, strict=False)}
    if kinds[0] == "quad":
        cells = cells[:, [0, 1, 3, 2]]
    facets = {name: np.vstack(parts) for name, parts in groups[dim - 1].items()}
    section = Section.from_groups(
        _CELLS[kinds[0]], scale * mesh.points[:, :dim], cells, regions, facets
    )
    _require_sound(section)
    return section


def _require_sound(section: Section) -> None:
    centre = np.full((len(section.cells), section.dim), 0.25)
    positions, jacobians = section.map(np.arange(len(section.cells)), centre)
    flat = (
        np.abs(np.linalg.det(jacobians))
        <= 1e-12 * np.abs(jacobians).max(axis=(1, 2)) ** section.dim
    )
    if flat.any():
        raise InputError(f"has a cell of no size near {positions[flat][0].round(6).tolist()} m")
    rounded = np.round(section.points / np.ptp(section.points), 10)
    _, first, repeats = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise InputError(
            f"has two nodes at {section.points[first[repeats > 1][0]].round(6).tolist()} m, so its parts are not "
            "joined and nothing would flow between them; use Coherence or BooleanFragments in Gmsh"
        )
