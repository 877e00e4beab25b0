"""A mesh as plain arrays, which can be copied into a batch or split over ranks."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np

from fem_oed.errors import InputError

CELL_TYPES = ("interval", "triangle", "quadrilateral", "tetrahedron")


@cache
def _linear_element(cell_type: str) -> Any:
    return basix.ufl.element("Lagrange", cell_type, 1)


AXES = ("x", "y", "z")
"""The names of the coordinates in expressions."""


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """A piece of wall, with named regions and boundaries. Make one with `Section.from_dolfinx`."""

    cell_type: str
    points: np.ndarray  # (point, axis), in m
    cells: np.ndarray  # (cell, vertex), in Basix's order
    regions: Mapping[str, np.ndarray]  # cell indices
    boundaries: Mapping[str, np.ndarray]  # (facet, 2): a cell and its local facet
    interfaces: tuple[str, ...] = ()  # facet groups that lie inside

    @property
    def dim(self) -> int:
        """The number of axes."""
        return int(self.points.shape[1])

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.points.tobytes() + self.cells.tobytes())
        for name, members in (*self.regions.items(), *self.boundaries.items()):
            digest.update(name.encode() + members.tobytes())
        return f"Section({len(self.cells)} {self.cell_type} cells, {digest.hexdigest()[:16]})"

    @classmethod
    def from_groups(
        cls,
        cell_type: str,
        points: np.ndarray,
        cells: np.ndarray,
        regions: Mapping[str, np.ndarray],
        facets: Mapping[str, np.ndarray],
    ) -> "Section":
        """Build a section from facet groups given by their vertices: (facet, vertex)."""
        local = np.array(basix.topology(basix.CellType[cell_type])[-2])
        faces = cells[:, local].reshape(-1, local.shape[1])
        _, face = np.unique(
            np.sort(np.vstack([faces, *facets.values()]), axis=1), axis=0, return_inverse=True
        )
        own, *named = np.split(
            face.ravel(), np.cumsum([len(faces), *map(len, facets.values())])[:-1]
        )
        sides, owner = (
            np.bincount(own, minlength=face.max() + 1),
            np.zeros(face.max() + 1, dtype=int),
        )
        owner[own] = np.arange(len(own))
        boundaries = {
            name: np.column_stack(np.divmod(owner[np.unique(members)], len(local)))
            for name, members in zip(facets, named, strict=True)
            if (sides[members] == 1).all()
        }
        used, renumbered = np.unique(cells, return_inverse=True)
        interfaces = tuple(name for name in facets if name not in boundaries)
        return cls(
            cell_type,
            points[used],
            renumbered.reshape(cells.shape),
            regions,
            boundaries,
            interfaces,
        )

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
        """Take a DOLFINx mesh, in metres, and name its tags. Collective on the mesh's communicator.

        `materials` maps names to values of `cell_tags`, or is one name for the whole mesh.
        `boundaries` maps names to values of `facet_tags`.
        """
        from dolfinx.mesh import entities_to_geometry

        from fem_oed.runtime import geometry_of

        degree, nodes_of_cells = geometry_of(mesh)
        dim, geometry, cell_type = mesh.topology.dim, mesh.geometry, mesh.topology.cell_name()
        if cell_type not in CELL_TYPES or degree != 1 or geometry.dim != dim:
            raise InputError(
                f"the mesh must be flat and of first order, with cells of: {', '.join(CELL_TYPES)}"
            )
        if (cell_tags is None) != isinstance(materials, str) or (facet_tags is None) != (
            boundaries is None
        ):
            raise InputError(
                "give cell_tags with a mapping of materials, and facet_tags with boundaries"
            )

        def gather(part: np.ndarray) -> np.ndarray:
            return np.concatenate(mesh.comm.allgather(part))

        nodes, owned = geometry.index_map(), mesh.topology.index_map(dim).size_local
        number = nodes.local_to_global(np.arange(len(geometry.x), dtype=np.int32))
        cells = gather(number[nodes_of_cells[:owned]])
        if isinstance(materials, str):
            regions = {materials: np.arange(len(cells))}
        else:
            regions = {
                name: np.flatnonzero(gather(np.isin(np.arange(owned), cell_tags.find(tag))))
                for name, tag in materials.items()
            }
        mesh.topology.create_connectivity(dim - 1, dim)
        facets = {
            name: gather(number[entities_to_geometry(mesh, dim - 1, facet_tags.find(tag))])
            for name, tag in (boundaries or {}).items()
        }
        for name, members in (*regions.items(), *facets.items()):
            if not len(members):
                raise InputError(f'nothing in the mesh has the tag given for "{name}"')
        points = gather(geometry.x[: nodes.size_local, :dim]).astype(float)
        return cls.from_groups(cell_type, points, cells, regions, facets)

    def mesh(self, comm: MPI.Comm, copies: int = 1) -> Any:
        """A DOLFINx mesh of unconnected, coincident copies. Collective."""
        from fem_oed.runtime import create_mesh

        copies *= comm.rank == 0
        cells = self.cells + len(self.points) * np.arange(copies)[:, None, None]
        element = basix.ufl.element("Lagrange", self.cell_type, 1, shape=(self.dim,))
        return create_mesh(
            comm, cells.reshape(-1, self.cells.shape[1]), element, np.tile(self.points, (copies, 1))
        )

    @cached_property
    def _slack(self) -> float:
        """How far outside a cell a point may lie and still be in it."""
        return 1e-9 * float(np.ptp(self.points, axis=0).max())

    @cached_property
    def _search_tree(self) -> tuple[Any, Any]:
        from dolfinx.geometry import bb_tree

        mesh = self.mesh(MPI.COMM_SELF)
        return mesh, bb_tree(mesh, self.dim, padding=self._slack)

    def _nearby(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a point and a cell that may hold it."""
        if (
            self.dim == 1
        ):  # a wall is meshed anew for each solve, and a search tree would cost more than that solve
            starts = self.points[self.cells, 0].min(axis=1)
            order = np.argsort(starts)
            sides = points + np.array([-1, 1]) * self._slack
            ranks = np.maximum(np.searchsorted(starts[order], sides.ravel()) - 1, 0)
            return np.repeat(np.arange(len(points)), 2), order[ranks]
        from dolfinx.geometry import compute_collisions_points

        mesh, tree = self._search_tree
        nearby = compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - self.dim))))
        point = np.repeat(np.arange(len(points)), np.diff(nearby.offsets))
        return point, mesh.topology.original_cell_index[nearby.array]

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's cell (-1 outside; the first of several that touch it) and reference coordinates."""
        point, cell = self._nearby(points)
        cells, references = np.full(len(points), -1), np.zeros(points.shape)
        if not len(cell):
            return cells, references
        reference = np.full((len(cell), self.dim), 0.25)
        for _ in range(8 if self.cell_type == "quadrilateral" else 1):
            position, jacobian = self.map(cell, reference)
            reference += np.linalg.solve(jacobian, (points[point] - position)[..., None])[..., 0]
            reference = np.clip(reference, -0.01, 1.01)
        reference = np.clip(reference, 0, 1)
        if self.cell_type != "quadrilateral":
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        misses = np.linalg.norm(self.map(cell, reference)[0] - points[point], axis=1)
        hits = np.flatnonzero(misses <= self._slack)
        hits = hits[np.argsort(-cell[hits], kind="stable")]
        cells[point[hits]], references[point[hits]] = cell[hits], reference[hits]
        return cells, references

    def map(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions (point, axis) and Jacobians (point, axis, reference axis) of reference points."""
        table = _linear_element(self.cell_type).tabulate(1, reference)
        mapped = np.einsum("dpv,pva->pad", table, self.points[self.cells[cells]])
        return mapped[..., 0], mapped[..., 1:]

    @cached_property
    def surface(self) -> np.ndarray:
        """All the outer facets: (facet, 2), as in `boundaries`."""
        local = np.array(basix.topology(basix.CellType[self.cell_type])[-2])
        faces = np.sort(self.cells[:, local].reshape(-1, local.shape[1]))
        _, first, count = np.unique(faces, axis=0, return_index=True, return_counts=True)
        return np.column_stack(np.divmod(first[count == 1], len(local)))

    def volume(self, cells: np.ndarray) -> float:
        """The length, area or volume of some cells."""
        (centre,), (weight,) = basix.make_quadrature(basix.CellType[self.cell_type], 1)
        return float(
            weight
            * np.abs(np.linalg.det(self.map(cells, np.tile(centre, (len(cells), 1)))[1])).sum()
        )

    def area(self, facets: np.ndarray) -> float:
        """The like for some facets; in 1-D, their number."""
        return (
            float(self.facet_quadrature(np.unique(facets, axis=0), 1)[2].sum())
            if len(facets)
            else 0.0
        )

    def facet_quadrature(
        self, facets: np.ndarray, degree: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The facets' cells, points in the reference cell (facet, point, axis), and weights (facet, point)."""
        cell_type, (cells, sides) = basix.CellType[self.cell_type], facets.T
        vertices = np.array(basix.topology(cell_type)[-2])[sides]
        shares, weights = np.ones((1, 1)), np.ones(1)
        if self.dim > 1:
            points, weights = basix.make_quadrature(
                basix.CellType[CELL_TYPES[self.dim - 2]], degree
            )
            shares = np.column_stack([1 - points.sum(axis=1), points])
        corners = self.points[self.cells[cells[:, None], vertices]]
        edges = corners[:, 1:] - corners[:, :1]
        stretch = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
        return cells, shares @ basix.geometry(cell_type)[vertices], np.outer(stretch, weights)
