"""Gather a distributed DOLFINx mesh and its tags into plain arrays on every rank."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry.reference_cell import CELL_TYPES


class MeshArrays(NamedTuple):
    """The arguments of `Section.from_groups`."""

    cell_type: str
    points: np.ndarray
    cells: np.ndarray
    regions: dict[str, np.ndarray]
    facets: dict[str, np.ndarray]


def gather_mesh(
    mesh: Any,
    materials: Mapping[str, int] | str,
    cell_tags: Any,
    boundaries: Mapping[str, int] | None,
    facet_tags: Any,
) -> MeshArrays:
    """Return the whole mesh as arrays. `Section.from_dolfinx` describes the arguments."""
    from dolfinx.mesh import entities_to_geometry

    from fem_oed.runtime import geometry_of

    degree, nodes_of_cells = geometry_of(mesh)
    dim = mesh.topology.dim
    cell_type = mesh.topology.cell_name()
    if cell_type not in CELL_TYPES or degree != 1 or mesh.geometry.dim != dim:
        raise InputError(
            f"the mesh must be flat and of first order, with cells of: {', '.join(CELL_TYPES)}"
        )
    cell_tags_fit = (cell_tags is None) == isinstance(materials, str)
    facet_tags_fit = (facet_tags is None) == (boundaries is None)
    if not (cell_tags_fit and facet_tags_fit):
        raise InputError(
            "give cell_tags with a mapping of materials, and facet_tags with boundaries"
        )

    def gather(part: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(part))

    # Each rank gives what it owns, in the global numbering of the nodes.
    node_map = mesh.geometry.index_map()
    global_node = node_map.local_to_global(np.arange(len(mesh.geometry.x), dtype=np.int32))
    owned_cells = np.arange(mesh.topology.index_map(dim).size_local)
    points = gather(mesh.geometry.x[: node_map.size_local, :dim]).astype(float)
    cells = gather(global_node[nodes_of_cells[owned_cells]])

    regions = {}
    if isinstance(materials, str):
        regions[materials] = np.arange(len(cells))
    else:
        for name, tag in materials.items():
            is_tagged = np.isin(owned_cells, cell_tags.find(tag))
            regions[name] = np.flatnonzero(gather(is_tagged))

    mesh.topology.create_connectivity(dim - 1, dim)
    facets = {}
    for name, tag in (boundaries or {}).items():
        nodes = entities_to_geometry(mesh, dim - 1, facet_tags.find(tag))
        facets[name] = gather(global_node[nodes])

    for name, members in (*regions.items(), *facets.items()):
        if not len(members):
            raise InputError(f'nothing in the mesh has the tag given for "{name}"')
    return MeshArrays(cell_type, points, cells, regions, facets)
