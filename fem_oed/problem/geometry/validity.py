"""Refuse a mesh on which a solve would give a wrong answer without failing.

The order of a cell's vertices may be left-handed, as DOLFINx allows. So a negative Jacobian is no
fault in itself. A cell is *tangled* if its Jacobian changes sign within it, and *inverted* if it
lies on the same side of a facet as its neighbour.
"""

from typing import TYPE_CHECKING

import basix
import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry import reference_cell

if TYPE_CHECKING:
    from fem_oed.problem.geometry.mesh import Section

DEGENERATE = 1e-12
"""A Jacobian's determinant counts as zero below this share of that of a cube of the cell's size."""

_NODE_DIGITS = 10  # nodes that agree to so many digits of the mesh's size are at one place
_UNBALANCED = 0.5  # a facet's unit normals add up to 0 between two cells, and else to 1 or more


def require_valid_cells(section: "Section") -> None:
    """Refuse cells that have no size, are tangled, or overlap their neighbours."""
    determinants = _scaled_determinants(section)
    is_positive = determinants > DEGENERATE
    is_negative = determinants < -DEGENERATE
    is_flat = ~(is_positive | is_negative).any(axis=0)
    if is_flat.any():
        raise InputError(f"has a cell of no size near {_place_of_cell(section, is_flat)}")
    is_tangled = ~(is_positive.all(axis=0) | is_negative.all(axis=0))
    if is_tangled.any():
        raise InputError(
            f"has {is_tangled.sum()} tangled cell(s), the first near "
            f"{_place_of_cell(section, is_tangled)}: a corner is flat or turned inside out, or "
            "the vertices are in the wrong order; mesh that part again"
        )
    _require_no_overlap(section)


def require_joined(section: "Section") -> None:
    """Refuse a mesh with two nodes at one place."""
    rounded = np.round(section.points / np.ptp(section.points), _NODE_DIGITS)
    _, first_node, count = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    doubled = first_node[count > 1]
    if len(doubled):
        raise InputError(
            f"has two nodes at {place(section.points[doubled[0]])}, so its parts are not joined "
            "and nothing would flow between them; use Coherence or BooleanFragments in Gmsh"
        )


def place(point: np.ndarray) -> str:
    """Return a position as a message gives it."""
    return f"{point.round(6).tolist()} m"


def _place_of_cell(section: "Section", is_wrong: np.ndarray) -> str:
    return place(section.points[section.cells[is_wrong.argmax()]].mean(axis=0))


def _scaled_determinants(section: "Section") -> np.ndarray:
    """Return the Jacobians' determinants over the cube of the cell's size: (sample, cell).

    A simplex has one Jacobian. A hexahedron's determinant is quadratic along each axis, so it is
    sampled at the vertices and at the middles of the edges, the faces and the cell.
    """
    samples = reference_cell.vertices(section.cell_type)[:1]
    if not reference_cell.is_simplex(section.cell_type):
        cell_type = basix.CellType[section.cell_type]
        samples = basix.create_lattice(cell_type, 2, basix.LatticeType.equispaced, exterior=True)
    vertices = section.points[section.cells]
    sizes = np.ptp(vertices, axis=1).max(axis=1)
    gradients = reference_cell.linear_element(section.cell_type).tabulate(1, samples)[1:]
    determinants = [np.linalg.det(at_sample @ vertices) for at_sample in gradients.swapaxes(0, 1)]
    return np.array(determinants) / np.where(sizes > 0, sizes, 1.0) ** section.dim


def _require_no_overlap(section: "Section") -> None:
    """Check that the outward normals of the cells that share a facet cancel."""
    facets_per_cell = len(reference_cell.facets(section.cell_type))
    sides = np.argwhere(np.ones((len(section.cells), facets_per_cell)))
    vertex_sets = np.sort(section.facet_vertices(sides))
    facets, facet_of_side, side_count = np.unique(
        vertex_sets, axis=0, return_inverse=True, return_counts=True
    )
    normal_sums = np.zeros((len(facets), section.dim))
    np.add.at(normal_sums, facet_of_side.ravel(), section.outward_normals(sides))
    is_unbalanced = np.linalg.norm(normal_sums, axis=1) > _UNBALANCED
    folds = facets[(side_count > 2) | ((side_count == 2) & is_unbalanced)]
    if len(folds):
        raise InputError(
            f"has cells that overlap near {place(section.points[folds[0]].mean(axis=0))}: one is "
            "inverted or tangled, or two parts fill the same space; mesh that part again"
        )
