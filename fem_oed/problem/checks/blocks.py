"""Check that the blocks make the detail which their author is likely to have meant."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import scipy  # which loads its slow `ndimage` on first use

from fem_oed.errors import InputError, unknown
from fem_oed.problem.geometry.blocks import EMPTY, Detail, touching
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.pde import PdeProblem

_NARROW_GAP = 0.02  # of the detail's size: nobody leaves out so little on purpose
_SLIVER = 0.002  # of the detail's size: air in a crack so thin would not be that of the room


def check_blocks(problem: PdeProblem) -> None:
    """Refuse blocks that cannot be solved, and warn of those that look like a slip."""
    detail = problem.detail
    if detail is None:
        return
    for i, block in enumerate(detail.blocks):
        if block.material and block.material not in problem.study.materials:
            cause = unknown("material", block.material, problem.as_written.materials)
            raise InputError(f"model.blocks[{i}].material: {cause}")
    _require_air_at_solid(problem, detail)
    _refuse_contact_without_area(detail)
    problem.warnings += [
        *_idle_block_warnings(detail),
        *_missing_condition_warnings(problem, detail),
        *_unconnected_warnings(problem, detail),
        *_void_warnings(detail),
    ]


def _require_air_at_solid(problem: PdeProblem, detail: Detail) -> None:
    for i, block in enumerate(detail.blocks):
        if block.boundary is None or block.boundary in problem.section.boundaries:
            continue
        if i in detail.hidden:
            cause = "later blocks replace all of it"
        elif problem.revolved_dimensions and block.x[1] <= 0:
            cause = "it lies beyond the axis, which has no area"
        else:
            cause = "it must share a face with a material, or cut into one that is listed before it"
        raise InputError(f'model.blocks[{i}]: the air "{block.boundary}" touches no solid: {cause}')


def _refuse_contact_without_area(detail: Detail) -> None:
    """Refuse solids that meet only along an edge or at a corner.

    Nothing can flow through such a contact. But the cells would share its nodes, and pass a flow
    that depends on their size.
    """
    is_solid = detail.is_solid(detail.labels)
    around = np.lib.stride_tricks.sliding_window_view(is_solid, (2,) * detail.dim)
    patterns = around.reshape(*around.shape[: detail.dim], -1) @ 2 ** np.arange(2**detail.dim)
    for vertex in np.argwhere(_is_pinched(detail.dim)[patterns]):
        point = [planes[i] for planes, i in zip(detail.planes, vertex, strict=True)]
        contact = "at a corner" if detail.dim == 2 else "along an edge or at a corner"
        raise InputError(
            f"model.blocks: two solids meet only {contact}, at {_position(point)}, where nothing "
            "can flow; let them share a face, or move them apart"
        )


@cache
def _is_pinched(dim: int) -> np.ndarray:
    """Tell for each pattern of solid boxes round a vertex whether their faces fail to join them.

    A pattern is a number, with one bit for each box.
    """
    boxes = 2**dim
    patterns = (np.arange(2**boxes)[:, None] >> np.arange(boxes)) & 1
    return np.array([scipy.ndimage.label(bits.reshape((2,) * dim))[1] > 1 for bits in patterns])


def _idle_block_warnings(detail: Detail) -> Iterator[str]:
    solid_blocks = [i for i, block in enumerate(detail.blocks) if block.material]
    at_solid = np.unique(detail.owners[touching(np.isin(detail.owners, solid_blocks))])
    for i, block in enumerate(detail.blocks):
        name = f'model.blocks[{i}] ("{block.material or block.boundary}")'
        if i in detail.hidden:
            yield f"{name} has no effect: later blocks replace all of it."
        elif block.boundary and i not in at_solid:
            yield f"{name} is air that touches no solid."


def _missing_condition_warnings(problem: PdeProblem, detail: Detail) -> Iterator[str]:
    read = {sensor.on for sensor in problem.study.sensors}
    for name in detail.airs:
        if name not in problem.study.boundaries and name not in read:
            yield (
                f'The air "{name}" has no [boundaries.{name}], so the faces that it touches are '
                "sealed. If that is meant, add the table and leave it empty."
            )


def _unconnected_warnings(problem: PdeProblem, detail: Detail) -> Iterator[str]:
    """Warn of separate parts, and refuse one whose steady state nothing decides."""
    parts, count = scipy.ndimage.label(detail.is_solid(detail.labels))
    if count == 1:
        return
    conditions = [name for name, keys in problem.study.boundaries.items() if keys]
    is_open_air = detail.labels_with_only(conditions) >= len(detail.materials)
    sealed_parts = np.setdiff1d(np.arange(1, count + 1), parts[touching(is_open_air)])
    if len(sealed_parts) and problem.study.model.initial is None:
        raise InputError(
            f"model.blocks: the part at {_middle_of_first(detail, parts == sealed_parts[0])} "
            "touches neither the rest nor any air with a condition, so it has no steady state"
        )
    first, second = (_middle_of_first(detail, parts == part) for part in (1, 2))
    yield (
        f"The blocks make {count} parts that do not touch, so nothing flows between them. "
        f"One is at {first}, and another at {second}."
    )


def _void_warnings(detail: Detail) -> Iterator[str]:
    """Warn of space in no block that is enclosed, or is a narrow gap. It insulates perfectly."""
    is_empty = detail.labels == EMPTY
    is_solid = detail.is_solid(detail.labels)
    is_suspect = scipy.ndimage.binary_fill_holes(~is_empty) & is_empty & touching(is_solid)
    for axis, planes in enumerate(detail.planes):
        empty, solid, suspect = (np.moveaxis(a, axis, 0) for a in (is_empty, is_solid, is_suspect))
        for low, high in itertools.combinations(range(len(planes)), 2):
            if planes[high] - planes[low] < _NARROW_GAP * detail.size:
                between = slice(low + 1, high + 1)
                is_closed = ~empty[low] & ~empty[high + 1] & (solid[low] | solid[high + 1])
                suspect[between] |= is_closed & empty[between].all(axis=0)
    if is_suspect.any():
        yield (
            f"No block fills the gap at {_middle_of_first(detail, is_suspect)}, so nothing flows "
            "across it. Close it, or fill it with a material or with air."
        )
    yield from _air_gap_warnings(detail)


def _air_gap_warnings(detail: Detail) -> Iterator[str]:
    """Warn of a sliver of air between solids, which appears where surrounding air fills a slip."""
    is_solid = detail.is_solid(detail.labels)
    is_air = detail.labels >= len(detail.materials)
    is_sliver = np.zeros_like(is_air)
    for axis, planes in enumerate(detail.planes):
        air, solid, sliver = (np.moveaxis(a, axis, 0) for a in (is_air, is_solid, is_sliver))
        for box in 1 + np.flatnonzero(np.diff(planes) < _SLIVER * detail.size):
            sliver[box] |= air[box] & solid[box - 1] & solid[box + 1]
    if is_sliver.any():
        yield (
            f"Air fills a thin crack between two solids, at {_middle_of_first(detail, is_sliver)}. "
            "If they should touch, give their faces the same coordinate."
        )


def _middle_of_first(detail: Detail, is_marked: np.ndarray) -> str:
    """Write the position of the middle of the first marked box."""
    box = np.argwhere(is_marked)[0]
    ends = [planes[max(i - 1, 0) : i + 1] for planes, i in zip(detail.planes, box, strict=True)]
    return _position([pair.mean() for pair in ends])


def _position(point: Sequence[float]) -> str:
    return ", ".join(f"{axis} = {x:.6g}" for axis, x in zip(AXES, point, strict=False)) + " m"
