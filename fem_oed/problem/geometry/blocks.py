"""A 2-D or 3-D detail that is made of blocks, and its tensor-product meshes.

The blocks' faces lie in a few *planes* normal to each axis. These cut space into *boxes*, each of
which holds one material, one air, or nothing. A *grid* adds further planes between them, and its
solid boxes are the cells of a mesh.
"""

import itertools
from collections.abc import Collection, Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry.mesh import AXES, Section
from fem_oed.study import Block

type Grid = tuple[np.ndarray, ...]
"""For each axis, the rising coordinates in metres of the planes that are normal to it."""

EMPTY = -1
"""The owner and the label of a box that is in no block."""

# Of the solid's largest coordinate. It covers a drawing that was kept in single precision.
_ROUND_OFF = 2e-7
_MAX_BOXES = 1_000_000  # A mesh has at least a cell in each, and could never be solved.
_CELL_TYPES = {2: "quadrilateral", 3: "hexahedron"}


class Detail:
    """Blocks of material and air, of which a later one replaces what it overlaps.

    The arrays over boxes have an axis for each axis of space. They include one more layer of boxes
    all round, which tells what touches the solid from outside. So box i along an axis lies between
    the planes i - 1 and i.

    Args:
        blocks: The blocks, in the study's order.
        is_revolved: Whether x is a radius, so that a face at x = 0 has no area.

    Attributes:
        blocks: As given.
        materials: The names of the materials, in order of appearance.
        airs: The names of the boundaries, in order of appearance.
        block_planes: The planes of all the blocks' faces.
        owners: The index of the block that fills each box between those planes, or `EMPTY`.
        hidden: The indices of the blocks of which later ones leave nothing.
        planes: Those of the `block_planes` that separate different things, in or on the solid.
        labels: What fills each box between the `planes`: an index into the materials followed by
            the airs, or `EMPTY`.

    Raises:
        InputError: If a block is lost in round-off, or no material is left.
    """

    def __init__(self, blocks: Sequence[Block], *, is_revolved: bool = False) -> None:
        self.blocks = tuple(blocks)
        self.materials = tuple(dict.fromkeys(b.material for b in blocks if b.material))
        self.airs = tuple(dict.fromkeys(b.boundary for b in blocks if b.boundary))

        spans = np.array([block.spans for block in blocks], dtype=float)  # (block, axis, end)
        is_solid = np.array([block.material is not None for block in blocks])
        self.block_planes, box_ranges = _cut_into_boxes(spans, is_solid)
        self.owners = np.full([len(planes) + 1 for planes in self.block_planes], EMPTY)
        for i, ranges in enumerate(box_ranges):
            self.owners[tuple(itertools.starmap(slice, ranges))] = i
        self.hidden = np.setdiff1d(np.arange(len(blocks)), self.owners).tolist()
        if is_revolved:
            ends_at = np.append(self.block_planes[0], np.inf)
            is_beyond_axis = ends_at <= _ROUND_OFF * self.block_planes[0][-1]
            owners = self.owners[is_beyond_axis]
            self.owners[is_beyond_axis] = np.where(is_solid[owners], owners, EMPTY)

        labels = self._labels_of_owners()
        if not self.is_solid(labels).any():
            raise InputError(
                "model.blocks: the air replaces all the material, since a later block replaces "
                "what it overlaps; list the air that surrounds the detail first"
            )
        self.planes, self.labels = self._without_idle_planes(labels)

    def _labels_of_owners(self) -> np.ndarray:
        by_block = [
            self.materials.index(block.material)
            if block.material
            else len(self.materials) + self.airs.index(block.boundary)
            for block in self.blocks
        ]
        return np.where(self.owners == EMPTY, EMPTY, np.take(by_block, self.owners))

    def _without_idle_planes(self, labels: np.ndarray) -> tuple[Grid, np.ndarray]:
        """Drop the planes beyond the solid, and those across which nothing changes."""
        planes = []
        for axis, candidates in enumerate(self.block_planes):
            layers = np.moveaxis(labels, axis, 0).reshape(len(candidates) + 1, -1)
            with_solid = np.flatnonzero(self.is_solid(layers).any(axis=1))
            changes = np.flatnonzero((layers[1:] != layers[:-1]).any(axis=1))
            kept = changes[(changes >= with_solid[0] - 1) & (changes <= with_solid[-1])]
            planes.append(candidates[kept])
            labels = np.take(labels, np.append(kept, kept[-1] + 1), axis=axis)
        return tuple(planes), labels

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.block_planes)

    @property
    def size(self) -> float:
        """The solid's largest extent along an axis, in metres."""
        return float(max(np.ptp(planes) for planes in self.planes))

    def is_solid(self, labels: np.ndarray) -> np.ndarray:
        """Tell which labels are those of a material."""
        return (labels != EMPTY) & (labels < len(self.materials))

    def labels_with_only(self, airs: Collection[str]) -> np.ndarray:
        """Return `labels`, with `EMPTY` in place of any air but these."""
        others = [len(self.materials) + i for i, name in enumerate(self.airs) if name not in airs]
        return np.where(np.isin(self.labels, others), EMPTY, self.labels)

    def labels_on(self, grid: Grid) -> np.ndarray:
        """Return `labels` for the boxes of a grid that includes the `planes`."""
        boxes = [
            np.append(0, np.searchsorted(planes, ticks, side="right"))
            for planes, ticks in zip(self.planes, grid, strict=True)
        ]
        return self.labels[np.ix_(*boxes)]

    def cell_indices(self, grid: Grid) -> np.ndarray:
        """Return each cell's interval along each axis of its grid, with shape (cell, axis)."""
        return np.argwhere(self.is_solid(self.labels_on(grid))) - 1

    def count_nodes(self, grid: Grid, degree: int) -> int:
        """Return the number of nodes of Lagrange elements on a grid, without making its mesh."""
        has_node = self.is_solid(self.labels)
        counts = []
        for axis, (planes, ticks) in enumerate(zip(self.planes, grid, strict=True)):
            # Along each axis, a plane's nodes alternate with those inside a box.
            doubled = np.repeat(np.moveaxis(has_node, axis, 0), 2, axis=0)
            has_node = np.moveaxis(doubled[1:-2] | doubled[2:-1], 0, axis)
            count = np.ones(2 * len(planes) - 1, dtype=int)
            count[1::2] = degree * np.diff(np.searchsorted(ticks, planes)) - 1
            counts.append(count)
        total = has_node.astype(int)
        for count in reversed(counts):
            total = total @ count
        return int(total)

    def section(self, grid: Grid) -> Section:
        """Return the mesh of a grid that includes the `planes`."""
        labels = self.labels_on(grid)
        indices = self.cell_indices(grid)
        label_of_cell = labels[tuple(indices.T + 1)]
        regions = {
            name: np.flatnonzero(label_of_cell == label)
            for label, name in enumerate(self.materials)
            if label in label_of_cell
        }

        # Basix numbers a cell's vertices with x varying fastest.
        corners = np.array(list(itertools.product((0, 1), repeat=self.dim)))[:, ::-1]
        vertices = np.moveaxis(indices[:, None] + corners, -1, 0)
        cells = np.ravel_multi_index(tuple(vertices), [len(ticks) for ticks in grid])
        points = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, self.dim)

        faces, beyond = [], []
        for axis, side in itertools.product(range(self.dim), (0, 1)):
            neighbours = indices + 1
            neighbours[:, axis] += 2 * side - 1
            faces.append(cells[:, corners[:, axis] == side])
            beyond.append(labels[tuple(neighbours.T)])
        all_faces, label_beyond = np.concatenate(faces), np.concatenate(beyond)
        facets = {
            name: all_faces[label_beyond == label]
            for label, name in enumerate(self.airs, start=len(self.materials))
            if label in label_beyond
        }
        return Section.from_groups(_CELL_TYPES[self.dim], points, cells, regions, facets)


def touching(is_marked: np.ndarray) -> np.ndarray:
    """Tell which boxes share a face with a marked one."""
    touches = np.zeros_like(is_marked)
    for axis in range(is_marked.ndim):
        target, source = np.moveaxis(touches, axis, 0), np.moveaxis(is_marked, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return touches


def _cut_into_boxes(spans: np.ndarray, is_solid: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Find the planes of the blocks' faces. Coordinates that differ by round-off share one.

    Args:
        spans: The blocks' ends, with shape (block, axis, end).
        is_solid: Whether each block is of a material, with shape (block,).

    Returns:
        The planes. And each block's first box and the one after its last, in the shape of `spans`.
    """
    tolerance = _ROUND_OFF * np.abs(spans[is_solid]).max()
    grid = []
    box_ranges = np.empty(spans.shape, dtype=int)
    for axis in range(spans.shape[1]):
        ends = spans[:, axis]
        distinct = np.unique(ends)
        planes = distinct[np.diff(distinct, prepend=-np.inf) > tolerance]
        plane_of_end = np.searchsorted(planes, ends, side="right") - 1
        for block in np.flatnonzero(plane_of_end[:, 0] == plane_of_end[:, 1]):
            raise InputError(
                f"model.blocks[{block}].{AXES[axis]}: is {np.ptp(ends[block]):.3g} m thick, "
                "which is lost in the round-off of the detail's coordinates"
            )
        grid.append(planes)
        box_ranges[:, axis] = plane_of_end + 1
    if np.prod([len(planes) - 1.0 for planes in grid]) > _MAX_BOXES:
        counts = " x ".join(str(len(planes) - 1) for planes in grid)
        raise InputError(
            f"model.blocks: their faces cut space into {counts} boxes; the limit is "
            f"{_MAX_BOXES:,}. Align the faces that nearly coincide, or leave out small parts"
        )
    return tuple(grid), box_ranges
