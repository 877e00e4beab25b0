"""Read XDMF files as a `Section`. The tags of the cells and facets become its groups.

DOLFINx writes a grid for the mesh, and one for each set of tags. meshio writes one grid to a file,
so the facets are often in a second file, whose points may be numbered differently.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from fem_oed.errors import InputError, at
from fem_oed.problem.geometry.elements import Elements, section_from_elements
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.geometry.xdmf_grids import Block, Grid, read_grids

# meshio copies both from a Gmsh file. Only the first holds the groups that the user made.
_PHYSICAL_TAGS = "gmsh:physical"
_GEOMETRICAL_TAGS = "gmsh:geometrical"
_SAME_POINT = 1e-6  # of the mesh's size: text may hold only six or seven digits


def read_xdmf(files: Mapping[str, Path], scale: float, materials: Sequence[str]) -> Section:
    """Read a mesh and its tags, with the arrays in HDF5 files or as text.

    Args:
        files: The files, by what messages call them. Each has the mesh, tags on it, or both.
        scale: The length in metres of the files' unit.
        materials: The study's materials. If there is only one, the cells need no tags.

    Raises:
        InputError: If a file cannot be read, or the mesh is not one that can be solved on.
    """
    grids = []
    for label, path in files.items():
        with at(label):
            grids += [(label, grid) for grid in read_grids(path) if grid.blocks]
    label, mesh = max(grids, key=lambda pair: _rank_as_mesh(pair[1]))
    if mesh.points is None:
        raise InputError(f"{label}: holds tags but no points; list the mesh's file beside it")
    dim, _ = _size(mesh)

    blocks = []
    for other_label, grid in grids:
        with at(other_label):
            blocks += _numbered_as(mesh.points, grid)
            if _size(grid)[0] < dim - 1 and len(files) > 1 and other_label != label:
                raise InputError(f"holds neither cells nor facets of the {dim}-D mesh")

    cells = [block.elements for block in blocks if block.dim == dim]
    regions = _groups(blocks, dim)
    with at(label):
        if not regions and len(materials) != 1:
            raise InputError(
                "has no tags on its cells, so it can have only one material; write them with "
                "write_meshtags in DOLFINx, or as cell_data in meshio"
            )
        regions = regions or {materials[0]: cells}
        return section_from_elements(scale * mesh.points, cells, regions, _groups(blocks, dim - 1))


def _size(grid: Grid) -> tuple[int, int]:
    """Return a grid's highest dimension, and how many elements it has of that."""
    dim = max(block.dim for block in grid.blocks)
    return dim, sum(len(block.elements.vertices) for block in grid.blocks if block.dim == dim)


def _rank_as_mesh(grid: Grid) -> tuple[bool, int, int]:
    """Order grids so that the whole mesh is the greatest."""
    return grid.points is not None, *_size(grid)


def _numbered_as(points: np.ndarray, grid: Grid) -> list[Block]:
    """Return a grid's blocks, with their vertices as indices into the mesh's points."""
    own_points = points if grid.points is None else grid.points
    used = np.unique(np.concatenate([block.elements.vertices.ravel() for block in grid.blocks]))
    if used[0] < 0 or used[-1] >= len(own_points):
        raise InputError(f'the grid "{grid.name}" uses a point that the mesh does not have')
    if np.array_equal(own_points, points):
        return grid.blocks

    distances, nearest = KDTree(points).query(own_points[used])
    if distances.max() > _SAME_POINT * np.ptp(points, axis=0).max():
        stray = own_points[used[distances.argmax()]].round(6).tolist()
        raise InputError(
            f'the grid "{grid.name}" belongs to another mesh, since this one has no node at {stray}'
        )
    blocks = []
    for block in grid.blocks:
        vertices = nearest[np.searchsorted(used, block.elements.vertices)]
        blocks.append(block._replace(elements=Elements(block.elements.kind, vertices)))
    return blocks


def _groups(blocks: Sequence[Block], dim: int) -> dict[str, list[Elements]]:
    """Return the elements of one dimension by their tags.

    A group's name is its number. Where there are several sets of tags, it is "SET:NUMBER".
    """
    blocks = [block for block in blocks if block.dim == dim]
    tag_sets = {name for block in blocks for name in block.tags}
    if _PHYSICAL_TAGS in tag_sets:
        tag_sets.discard(_GEOMETRICAL_TAGS)
    groups: dict[str, list[Elements]] = {}
    for _, (kind, vertices), tags in blocks:
        for tag_set in sorted(tag_sets & tags.keys()):
            for tag in np.unique(tags[tag_set]).tolist():
                name = f"{tag_set}:{tag}" if len(tag_sets) > 1 else str(tag)
                groups.setdefault(name, []).append(Elements(kind, vertices[tags[tag_set] == tag]))
    return groups
