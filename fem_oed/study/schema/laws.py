"""A material's law: one expression, or a list with one along each axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fem_oed.errors import InputError, at
from fem_oed.expressions import Expression, parse_expression

type Law = Expression | tuple[Expression, ...]
"""One expression for all directions, or one along each of x, y and, in 3-D, z."""

_AXES = "xyz"


@dataclass(frozen=True)
class Component:
    """One expression of a law.

    Attributes:
        key: The law's key, such as "conductivity".
        axis: The axis along which it holds, or "" if it holds in all directions.
        law: The expression.
    """

    key: str
    axis: str
    law: Expression

    @property
    def label(self) -> str:
        """What messages call it: "conductivity", or "conductivity[y]" for an entry of a list."""
        return f"{self.key}[{self.axis}]" if self.axis else self.key


def components_of(key: str, law: Law) -> Iterator[Component]:
    """Yield the only expression of the law that has this key, or that along each axis."""
    if isinstance(law, Expression):
        yield Component(key, "", law)
        return
    for axis, entry in zip(_AXES, law, strict=False):
        yield Component(key, axis, entry)


def _parse_law(value: Any) -> Law:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return parse_expression(value)
    if any(isinstance(entry, list | tuple) for entry in value):
        raise InputError(
            "expected one value along each axis, not a matrix; "
            "draw the mesh so that its axes are the material's"
        )
    if len(value) not in (2, 3):
        raise InputError(
            "expected one value, or a list with one along each axis of a 2-D or 3-D mesh; "
            f"got a list of {len(value)}"
        )
    entries = []
    for axis, entry in zip(_AXES, value, strict=False):
        with at(f"along {axis}"):
            entries.append(parse_expression(entry))
    return tuple(entries)


WrittenLaw = Annotated[Any, PlainValidator(_parse_law)]
"""The type of a key that holds a `Law`."""
