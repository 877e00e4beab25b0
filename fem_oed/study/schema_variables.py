"""The entries of [variables]: a list of values, a grid of them, or a free programme."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationError, model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity, parse_quantity
from fem_oed.study import schema_base as tables
from fem_oed.study.schema_base import Count, Duration, Spread, Table, Value

MAX_PLANS = 1_000_000
_PROGRAMME_KEYS = {"every", "levels", "max_change", "values"}
_ROUND_OFF = 1e-9


class Grid(Table):
    """Evenly spaced values of a variable."""

    start: Value = Field(alias="from")
    to: Value
    count: Annotated[Count, Field(le=MAX_PLANS)]
    spacing: Literal["linear", "log"] = "linear"


class Programme(Table):
    """One level for each interval, which the design finds."""

    start: Value | None = Field(None, alias="from")
    to: Value | None = None
    every: Duration
    max_change: Spread | None = None
    levels: Annotated[tuple[Value, ...], Field(min_length=2)] | None = None
    """The only ones allowed."""
    values: Annotated[tuple[Value, ...], Field(min_length=1)] | None = None
    """Those of a programme that is fixed: one for each interval, or one for all."""

    @property
    def ends(self) -> tuple[Quantity, Quantity]:
        """The lowest level and the highest."""
        given = self.levels or [end for end in (self.start, self.to) if end is not None]
        return min(given), max(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [end for end in (self.start, self.to) if end is not None]
        if len(given) < 2 and not self.levels:
            raise InputError('a programme needs "from" and "to", or "levels"')
        tables.require_alike(
            *given, *(self.levels or ()), *(self.values or ()), *filter(None, [self.max_change])
        )
        if self.ends[0] == self.ends[1]:
            raise InputError(f"leaves no choice: every level would be {self.ends[0]}")
        for key, values in (("levels", self.levels), ("values", self.values)):
            low, high = (min(given), max(given)) if len(given) == 2 else self.ends
            slack = _ROUND_OFF * (high - low)
            if outside := [
                value for value in values or () if not low - slack <= value <= high + slack
            ]:
                raise InputError(
                    f"{key}: {outside[0]} is outside the programme's range, {low} to {high}"
                )
        if (
            self.levels
            and self.max_change
            and np.diff(sorted(self.levels)).min() > self.max_change * (1 + _ROUND_OFF)
        ):
            raise InputError(
                f"max_change: {self.max_change} is less than any step between the levels"
            )
        return self


class Free(tuple[Quantity, ...]):
    """A variable that is a programme. As a tuple it holds the ends of its range."""

    programme: Programme

    def __new__(cls, programme: Programme) -> Self:
        self = super().__new__(cls, programme.ends)
        self.programme = programme
        return self


class InputLevel(tuple[Quantity, ...]):
    """The variable for one interval of a programme. As a tuple it holds the values that it may take.

    Attributes:
        programme_name: The name of the programme in the study.
        interval: The number of the interval, from zero.
    """

    programme_name: str
    interval: int

    def __new__(cls, values: tuple[Quantity, ...], programme_name: str, interval: int) -> Self:
        self = super().__new__(cls, values)
        self.programme_name = programme_name
        self.interval = interval
        return self


def _validated[T: Table](kind: type[T], given: Mapping[str, Any]) -> T:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise tables.explain(error) from None


def _variable(given: Any) -> tuple[Quantity, ...]:
    if isinstance(given, Mapping) and "count" not in given and given.keys() & _PROGRAMME_KEYS:
        return Free(_validated(Programme, given))
    if isinstance(given, Mapping):
        grid = _validated(Grid, given)
        tables.require_alike(grid.start, grid.to)
        if grid.spacing == "log" and min(grid.start, grid.to) <= 0:
            raise InputError('"log" spacing needs positive values')
        if (grid.count == 1) != (grid.start == grid.to):
            raise InputError(f"cannot take {grid.count} values from {grid.start} to {grid.to}")
        space = np.geomspace if grid.spacing == "log" else np.linspace
        # The last value stays as it was written, so that its unit, or its lack of one, is checked too.
        *others, _ = space(grid.start, grid.to, grid.count)
        return (
            *(Quantity(value, grid.start.unit) for value in others),
            grid.to if others else grid.start,
        )
    values = tuple(
        map(parse_quantity, given if isinstance(given, list | tuple | np.ndarray) else [given])
    )
    if not values or len(set(values)) < len(values):
        raise InputError("lists a value twice" if values else "needs at least one value")
    tables.require_alike(*values)
    return values


Variable = Annotated[tuple[Quantity, ...], PlainValidator(_variable)]
