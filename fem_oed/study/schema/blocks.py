"""The entries of `[model] blocks`."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity, is_quantity, require_dimension
from fem_oed.study.schema.base import Table, require_at_most_one
from fem_oed.study.schema.limits import MAX_BLOCKS
from fem_oed.study.schema.values import Name, as_list, parse_quantities


def _parse_span(value: Any) -> tuple[Quantity, Quantity]:
    entries = as_list(value.tolist() if hasattr(value, "tolist") else value)
    if len(entries) != 2:
        raise InputError(f'expected [low, high], such as ["0 cm", "20 cm"], got {value!r:.60}')
    for entry in entries:
        if isinstance(entry, str) and not is_quantity(entry):
            raise InputError(
                f'expected a length such as "20 cm", got "{entry:.60}"; '
                "a block's size cannot be an expression"
            )
    low, high = parse_quantities(entries)
    for end in (low, high):
        require_dimension(end.unit, "m")
    if low == high:
        raise InputError(f"is empty: both ends are at {low}")
    if low > high:
        raise InputError(f"expected [low, high], but {low} is above {high}")
    return low, high


Span = Annotated[tuple[Quantity, Quantity], PlainValidator(_parse_span)]
"""The two ends of a block along one axis."""


class Block(Table):
    """A box of material or of air, with its faces normal to the axes.

    Attributes:
        material: The name of one of the study's materials, for a solid block.
        boundary: For air, the name of the boundary to which the faces that it touches belong.
        x: Its ends along x, in m.
        y: Likewise.
        z: Likewise, in a 3-D detail.
    """

    material: Name | None = None
    boundary: Name | None = None
    x: Span
    y: Span
    z: Span | None = None

    @property
    def spans(self) -> tuple[tuple[Quantity, Quantity], ...]:
        """The ends along each of its two or three axes."""
        return (self.x, self.y) if self.z is None else (self.x, self.y, self.z)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_at_most_one(self, "material", "boundary")
        if self.material is None and self.boundary is None:
            raise InputError('needs "material", or "boundary" for air')
        return self


def _check_together(blocks: Sequence[Block]) -> Sequence[Block]:
    has_z = [block.z is not None for block in blocks]
    if any(has_z) and not all(has_z):
        raise InputError(
            f'blocks[{has_z.index(True)}] has "z" and blocks[{has_z.index(False)}] has not; '
            "give it to all for a 3-D detail, or to none for a 2-D one"
        )
    if not any(block.material for block in blocks):
        raise InputError('all are air; at least one needs a "material"')
    return blocks


Blocks = Annotated[
    tuple[Block, ...], Field(min_length=1, max_length=MAX_BLOCKS), AfterValidator(_check_together)
]
