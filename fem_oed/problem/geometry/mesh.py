"""A mesh as plain arrays, which can be copied into a batch or split over ranks."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np

from fem_oed.errors import at
from fem_oed.problem.geometry import reference_cell
from fem_oed.problem.geometry.from_dolfinx import gather_mesh
from fem_oed.problem.geometry.point_location import PointLocator
from fem_oed.problem.geometry.validity import require_valid_cells

AXES = ("x", "y", "z")
"""The names of the coordinates in expressions."""

_VOLUME_DEGREE = 2  # of a hexahedron's Jacobian determinant, along each axis
_AREA_DEGREE = 5  # a warped quadrilateral's measure is no polynomial, so no rule is exact


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """A mesh of first order, with named regions and boundaries.

    Make one with `Section.from_dolfinx`, and give it to a study as its `model.mesh`.

    Attributes:
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        points: The vertices' coordinates in metres, with shape (point, axis).
        cells: The indices of each cell's vertices in Basix's order, with shape (cell, vertex).
        regions: The indices of each region's cells, by name.
        boundaries: The facets of each boundary, by name, with shape (facet, 2). A facet is given by
            its cell and its local number in that cell.
        interfaces: The names of the groups of facets that lie inside, and so are no boundaries.
    """

    cell_type: str
    points: np.ndarray
    cells: np.ndarray
    regions: Mapping[str, np.ndarray]
    boundaries: Mapping[str, np.ndarray]
    interfaces: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        """The number of axes."""
        return int(self.points.shape[1])

    def __repr__(self) -> str:
        # A study's fingerprint relies on this to tell one mesh from another.
        digest = hashlib.sha256(self.points.tobytes() + self.cells.tobytes())
        for name, members in (*self.regions.items(), *self.boundaries.items()):
            digest.update(name.encode() + members.tobytes())
        return f"Section({len(self.cells)} {self.cell_type} cells, {digest.hexdigest()[:16]})"

    @classmethod
    def from_dolfinx(
        cls,
        mesh: Any,
        *,
        materials: Mapping[str, int] | str,
        cell_tags: Any = None,
        boundaries: Mapping[str, int] | None = None,
        facet_tags: Any = None,
    ) -> "Section":
        """Copy a DOLFINx mesh, and name its tags. All ranks of its communicator must call this.

        Args:
            mesh: A mesh of first order in metres, with as many coordinates as dimensions.
            materials: The value in `cell_tags` of each material, by name, or else the name of one
                material for the whole mesh.
            cell_tags: The mesh tags of the cells, if `materials` is a mapping.
            boundaries: The value in `facet_tags` of each boundary, by name.
            facet_tags: The mesh tags of the facets, if there are `boundaries`.

        Returns:
            The whole section, on every rank.

        Raises:
            InputError: If the mesh is not supported, a cell is tangled or inverted, or the tags
                do not go with the names.
        """
        section = cls.from_groups(*gather_mesh(mesh, materials, cell_tags, boundaries, facet_tags))
        with at("the mesh"):
            require_valid_cells(section)
        return section

    @classmethod
    def from_groups(
        cls,
        cell_type: str,
        points: np.ndarray,
        cells: np.ndarray,
        regions: Mapping[str, np.ndarray],
        facets: Mapping[str, np.ndarray],
    ) -> "Section":
        """Build a section whose groups of facets are given by their vertices.

        Args:
            cell_type: As in the section.
            points: As in the section, but points that no cell uses are allowed, and are dropped.
            cells: As in the section.
            regions: As in the section.
            facets: Each group's vertices, by name, with shape (facet, vertex). A group is a
                boundary if all of it is on the surface, and otherwise an interface.
        """
        boundaries = _boundaries_among(cell_type, cells, facets)
        interfaces = tuple(name for name in facets if name not in boundaries)
        used_points, renumbered = np.unique(cells, return_inverse=True)
        cells = renumbered.reshape(cells.shape)
        return cls(cell_type, points[used_points], cells, regions, boundaries, interfaces)

    def mesh(self, comm: MPI.Comm, copies: int = 1) -> Any:
        """Return a DOLFINx mesh of unconnected, coincident copies. All ranks must call this."""
        from fem_oed.runtime import create_mesh

        local_copies = copies if comm.rank == 0 else 0  # DOLFINx distributes them from there
        first_points = len(self.points) * np.arange(local_copies)
        cells = (self.cells + first_points[:, None, None]).reshape(-1, self.cells.shape[1])
        points = np.tile(self.points, (local_copies, 1))
        element = basix.ufl.element("Lagrange", self.cell_type, 1, shape=(self.dim,))
        return create_mesh(comm, cells, element, points)

    def map(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points from the reference cell into the mesh.

        Args:
            cells: Each point's cell, with shape (point,).
            reference: The reference coordinates, with shape (point, axis).

        Returns:
            The positions, with shape (point, axis), and the Jacobians of the map, with shape
            (point, axis, reference axis).
        """
        # The axes are d: the value, then each derivative; p: point; v: vertex; a: axis.
        basis = reference_cell.linear_element(self.cell_type).tabulate(1, reference)
        mapped = np.einsum("dpv,pva->pad", basis, self.points[self.cells[cells]])
        return mapped[..., 0], mapped[..., 1:]

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the cells that hold some points. This is the inverse of `map`.

        Args:
            points: The positions, with shape (point, axis).

        Returns:
            Each point's cell, which is -1 outside the mesh and the first of several that touch
            the point; and its reference coordinates in that cell, with shape (point, axis).
        """
        return self._locator.locate(points)

    @cached_property
    def _locator(self) -> PointLocator:
        return PointLocator(self)

    @cached_property
    def surface(self) -> np.ndarray:
        """All the facets on the surface, with shape (facet, 2), as in `boundaries`."""
        sides = np.sort(_sides(self.cell_type, self.cells))
        _, first_side, count = np.unique(sides, axis=0, return_index=True, return_counts=True)
        return _cell_and_local_facet(self.cell_type, first_side[count == 1])

    def volume(self, cells: np.ndarray) -> float:
        """Return the total length, area or volume of the cells with these indices."""
        points, weights = basix.make_quadrature(basix.CellType[self.cell_type], _VOLUME_DEGREE)
        _, jacobians = self.map(np.repeat(cells, len(points)), np.tile(points, (len(cells), 1)))
        return float(np.abs(np.linalg.det(jacobians)) @ np.tile(weights, len(cells)))

    def area(self, facets: np.ndarray) -> float:
        """Return the total length or area of facets with shape (facet, 2). In 1-D, count them."""
        if not len(facets):
            return 0.0
        _, _, weights = self.facet_quadrature(np.unique(facets, axis=0), _AREA_DEGREE)
        return float(weights.sum())

    def facet_vertices(self, facets: np.ndarray) -> np.ndarray:
        """Return the vertices of facets (facet, 2) in Basix's order, with shape (facet, vertex)."""
        cells, local_facets = facets.T
        local_vertices = reference_cell.facet_vertices(self.cell_type)[local_facets]
        return np.asarray(self.cells[cells[:, None], local_vertices])

    def outward_normals(self, facets: np.ndarray) -> np.ndarray:
        """Return the unit normal at the middle of facets (facet, 2), with shape (facet, axis)."""
        cells, local_facets = facets.T
        corners = reference_cell.vertices(self.cell_type)
        middles = corners[reference_cell.facet_vertices(self.cell_type)].mean(axis=1)
        _, jacobians = self.map(cells, middles[local_facets])
        # A normal maps as a gradient does, by the inverse of the Jacobian's transpose.
        in_reference = basix.cell.facet_outward_normals(basix.CellType[self.cell_type])
        normals = np.linalg.solve(jacobians.swapaxes(1, 2), in_reference[local_facets, :, None])
        return np.asarray(normals[..., 0] / np.linalg.norm(normals, axis=1))

    def facet_quadrature(
        self, facets: np.ndarray, degree: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a quadrature rule on some facets.

        Args:
            facets: The facets, with shape (facet, 2), as in `boundaries`.
            degree: The degree of the polynomials that the rule integrates exactly on the reference
                facet. None gives the rule whose points are the vertices, as for a lumped mass.

        Returns:
            The facets' cells, with shape (facet,); the points in the reference cell, with shape
            (facet, point, axis); and the weights in the mesh's measure, with shape (facet, point).
        """
        cells, local_facets = facets.T
        local_vertices = reference_cell.facet_vertices(self.cell_type)[local_facets]
        reference_vertices = reference_cell.vertices(self.cell_type)[local_vertices]
        basis, weights = reference_cell.facet_rule(self.cell_type, degree)

        # The axes are d: direction in the facet; p: point; v: vertex; f: facet; a: axis.
        vertices = self.points[self.facet_vertices(facets)]
        tangents = np.einsum("dpv,fva->fpda", basis[1:], vertices)
        gram_determinants = np.linalg.det(tangents @ tangents.swapaxes(2, 3))
        return cells, basis[0] @ reference_vertices, np.sqrt(gram_determinants) * weights


def _sides(cell_type: str, cells: np.ndarray) -> np.ndarray:
    """Return the vertices of each side of each cell, with shape (side, vertex).

    A *side* is a facet as seen from one cell, so a facet inside the mesh is two sides.
    """
    local_vertices = reference_cell.facet_vertices(cell_type)
    return cells[:, local_vertices].reshape(-1, local_vertices.shape[1])


def _cell_and_local_facet(cell_type: str, sides: np.ndarray) -> np.ndarray:
    """Convert indices into `_sides` to facets, with shape (facet, 2)."""
    sides_per_cell = len(reference_cell.facets(cell_type))
    return np.column_stack(np.divmod(sides, sides_per_cell))


def _boundaries_among(
    cell_type: str, cells: np.ndarray, groups: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the groups of facets that lie wholly on the surface, as in `Section.boundaries`."""
    # Number the facets by their sets of vertices, among the cells' sides and the groups alike.
    parts = [_sides(cell_type, cells), *groups.values()]
    distinct, numbers = np.unique(np.sort(np.vstack(parts)), axis=0, return_inverse=True)
    part_ends = np.cumsum([len(part) for part in parts])
    facet_of_side, *facets_of_groups = np.split(numbers.ravel(), part_ends[:-1])

    side_count = np.bincount(facet_of_side, minlength=len(distinct))
    side_of_facet = np.zeros(len(distinct), dtype=int)
    side_of_facet[facet_of_side] = np.arange(len(facet_of_side))
    boundaries = {}
    for name, facets in zip(groups, facets_of_groups, strict=True):
        if (side_count[facets] == 1).all():
            boundaries[name] = _cell_and_local_facet(cell_type, side_of_facet[np.unique(facets)])
    return boundaries
