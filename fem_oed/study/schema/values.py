"""The types of a study's keys. Each reads what the user wrote, and converts it to SI."""

import datetime
import math
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from fem_oed.errors import InputError
from fem_oed.expressions import (
    Expression,
    Quantity,
    Unit,
    is_quantity,
    parse_expression,
    parse_quantity,
    parse_unit,
    require_dimension,
)

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_ELAPSED_TIME = re.compile(r"\s*[-+.\de]+\s+(s|min|h|d|hours?|days?|weeks?)\s*")


def require_alike(*values: Quantity) -> None:
    """Refuse values of different dimensions. A bare number goes with any.

    Raises:
        InputError: If a value's unit cannot be converted to the first unit that is given.
    """
    units = [value.unit for value in values if value.unit.text]
    for unit in units[1:]:
        require_dimension(unit, units[0].text)


def require_positive(value: Quantity) -> Quantity:
    """Return the value, unless it is zero or negative."""
    if value <= 0:
        raise InputError(f"must be positive, got {value}")
    return value


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def parse_quantities(value: Any) -> tuple[Quantity, ...]:
    """Read a list or an array of quantities, or a single one."""
    entries = value if isinstance(value, np.ndarray) else as_list(value)
    return tuple(parse_quantity(entry) for entry in entries)


def parse_degrees(value: Any) -> float:
    """Read an angle, and return it in degrees. A bare number is in degrees already."""
    if isinstance(value, str):
        value = value.replace("°", " deg")
    angle = parse_quantity(value)
    require_dimension(angle.unit, "deg")
    if not angle.unit.text:
        return float(angle)
    return round(math.degrees(angle), 9)  # without the round-off from passing through radians


def _parse_bearing(value: Any) -> float:
    is_word = isinstance(value, str) and not is_quantity(value) and "°" not in value
    if not is_word:
        return parse_degrees(value) % 360
    initials = re.sub(r"orth|outh|ast|est|\W", "", value.lower())
    if initials not in _COMPASS:
        raise InputError(
            f'expected degrees from north, or a direction such as "south-west"; got "{value}"'
        )
    return 360 * _COMPASS.index(initials) / len(_COMPASS)


def _parse_moment(value: Any) -> Quantity | str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str) and not _ELAPSED_TIME.fullmatch(value):
        return value
    elapsed = parse_quantity(value)
    require_dimension(elapsed.unit, "s")
    return elapsed


def _parse_point(value: Any) -> tuple[Quantity, ...]:
    point = parse_quantities(value)
    for coordinate in point:
        require_dimension(coordinate.unit, "m")
    return point


def _require_not_negative(value: Quantity) -> Quantity:
    if value < 0:
        raise InputError(f"must not be negative, got {value}")
    return value


def _require_interval(ends: tuple[Quantity, Quantity]) -> tuple[Quantity, Quantity]:
    low, high = ends
    require_alike(low, high)
    if low >= high:
        raise InputError(f"expected [low, high], but {low} is not below {high}")
    return ends


def _with_dimension_of(unit: str) -> AfterValidator:
    def check(value: Quantity) -> Quantity:
        require_dimension(value.unit, unit)
        return value

    return AfterValidator(check)


def _as_names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


type Frozen[T] = Annotated[Mapping[str, T], AfterValidator(MappingProxyType)]
"""A read-only table whose keys the user chooses."""

Count = Annotated[int, Field(strict=True, ge=1)]
Switch = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(min_length=1)]

Names = Annotated[tuple[Name, ...], BeforeValidator(_as_names)]
"""A list of names, or a single one."""

FileName = Annotated[str, BeforeValidator(str)]
"""A path as text. In Python it may be given as a `Path`."""

UnitName = Annotated[Unit, PlainValidator(lambda text: parse_unit(str(text)))]
"""A unit by itself, such as "cm"."""

Formula = Annotated[Expression, PlainValidator(parse_expression)]
"""A number, a quantity or an expression."""

Value = Annotated[Quantity, PlainValidator(parse_quantity)]
"""A number or a quantity, of any dimension."""

Positive = Annotated[Value, AfterValidator(require_positive)]
Duration = Annotated[Positive, _with_dimension_of("s")]
Length = Annotated[Positive, _with_dimension_of("m")]

Time = Annotated[Value, _with_dimension_of("s")]
"""A time that may be zero or negative."""

Radius = Annotated[Value, _with_dimension_of("m"), AfterValidator(_require_not_negative)]
"""A length that may be zero."""

Spread = Annotated[Value, AfterValidator(Quantity.as_difference), AfterValidator(require_positive)]
"""A positive difference, such as a standard deviation. So "0.1 degC" is 0.1 K."""

Interval = Annotated[tuple[Value, Value], AfterValidator(_require_interval)]
"""A pair [low, high]."""

Point = Annotated[tuple[Quantity, ...], PlainValidator(_parse_point)]
"""A list of coordinates, or a single depth."""

Bearing = Annotated[float, PlainValidator(_parse_bearing)]
"""Degrees clockwise from north. It may be written as a point of the compass."""

Moment = Annotated[Any, PlainValidator(_parse_moment)]
"""An elapsed time as a `Quantity`, or a date as text."""
