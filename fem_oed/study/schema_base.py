"""What every table of a study shares: immutability, strict keys, and the types of its values."""

import datetime
import math
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import (
    Expression,
    Quantity,
    is_quantity,
    parse_expression,
    parse_quantity,
    require_dimension,
)

_TAGS = ("(layer)", "(sheet)")  # by which Pydantic tells the kinds of table apart
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")


class Table(BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """The table that a plain value stands for."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, value: Any) -> Any:
        value = cls.shorthand(value)
        if isinstance(value, Mapping) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in value:
                if key not in known:
                    raise unknown("key", str(key), known)
        return value


def explain(error: ValidationError) -> InputError:
    """Pydantic's first complaint, as a key and a cause."""
    first = error.errors()[0]
    key = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}"
        for part in first["loc"]
        if part not in _TAGS
    ).lstrip(".")
    given = f", got {first['input']!r:.60}"
    cause = {
        "missing": "is missing",
        "value_error": str(first.get("ctx", {}).get("error")),
        "tuple_type": "expected a list (for a list of tables, write the heading as [[name]])"
        + given,
        "model_type": "expected a table" + given,
        "dict_type": "expected a table" + given,
        "too_short": "has too few entries",
    }.get(
        first["type"],
        first["msg"].replace("Input should be", "expected").replace("Tuple", "the list") + given,
    )
    return InputError(f"{key}: {cause}" if key else cause)


def _positive(value: Quantity) -> Quantity:
    if value <= 0:
        raise InputError(f"must be positive, got {value}")
    return value


def _in(unit: str) -> AfterValidator:
    def check(value: Quantity) -> Quantity:
        require_dimension(value.unit, unit)
        return value

    return AfterValidator(check)


def _interval(pair: tuple[Quantity, Quantity]) -> tuple[Quantity, Quantity]:
    require_alike(*pair)
    if pair[0] >= pair[1]:
        raise InputError(f"expected [low, high], but {pair[0]} is not below {pair[1]}")
    return pair


def _point(value: Any) -> tuple[Quantity, ...]:
    point = tuple(
        map(parse_quantity, value if isinstance(value, list | tuple | np.ndarray) else [value])
    )
    for coordinate in point:
        require_dimension(coordinate.unit, "m")
    return point


def radius(value: Quantity) -> Quantity:
    """A length that may be zero."""
    require_dimension(value.unit, "m")
    if value < 0:
        raise InputError(f"must not be negative, got {value}")
    return value


def degrees(value: Any) -> float:
    """An angle. A bare number is in degrees."""
    angle = parse_quantity(value.replace("°", " deg") if isinstance(value, str) else value)
    require_dimension(angle.unit, "deg")
    return round(math.degrees(angle), 9) if angle.unit.text else float(angle)


def bearing(value: Any) -> float:
    """Degrees clockwise from north, or a point of the compass."""
    if isinstance(value, str) and not is_quantity(value) and "°" not in value:
        letters = re.sub(r"orth|outh|ast|est|\W", "", value.lower())
        if letters not in _COMPASS:
            raise InputError(
                f'expected degrees from north, or a direction such as "south-west"; got "{value}"'
            )
        return 360 * _COMPASS.index(letters) / len(_COMPASS)
    return degrees(value) % 360


def moment(value: Any) -> Quantity | str:
    """An elapsed time, or else a date's text."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str) and not re.fullmatch(
        r"\s*[-+.\de]+\s+(s|min|h|d|hours?|days?|weeks?)\s*", value
    ):
        return value
    elapsed = parse_quantity(value)
    require_dimension(elapsed.unit, "s")
    return elapsed


def require_alike(*values: Quantity) -> None:
    """Refuse values of different dimensions."""
    units = [value.unit for value in values if value.unit.text]
    for unit in units[1:]:
        require_dimension(unit, units[0].text)


type Frozen[T] = Annotated[Mapping[str, T], AfterValidator(MappingProxyType)]
Value = Annotated[Quantity, PlainValidator(parse_quantity)]
Positive = Annotated[Value, AfterValidator(_positive)]
Spread = Annotated[Value, AfterValidator(Quantity.as_difference), AfterValidator(_positive)]
Duration = Annotated[Positive, _in("s")]
Time = Annotated[Value, _in("s")]
Length = Annotated[Positive, _in("m")]
Interval = Annotated[tuple[Value, Value], AfterValidator(_interval)]
Point = Annotated[tuple[Quantity, ...], PlainValidator(_point)]
Formula = Annotated[Expression, PlainValidator(parse_expression)]
Count = Annotated[int, Field(strict=True, ge=1)]
Switch = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(min_length=1)]
