"""The entries of `[variables]`: a list of values, a grid of them, or a programme.

Each becomes a tuple of the values that the variable may take. Two subclasses of tuple mark a
programme, and one interval of a programme.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity
from fem_oed.study.schema.base import Table
from fem_oed.study.schema.limits import MAX_PLANS
from fem_oed.study.schema.values import (
    Count,
    Duration,
    Spread,
    Value,
    parse_quantities,
    require_alike,
)

_PROGRAMME_KEYS = {"every", "levels", "max_change", "values"}  # those that a grid does not have
_ROUND_OFF = 1e-9  # relative: what converting a level from its unit may have changed it by


class Grid(Table):
    """Evenly spaced values of a variable."""

    start: Value = Field(alias="from")
    to: Value
    count: Annotated[Count, Field(le=MAX_PLANS)]
    spacing: Literal["linear", "log"] = "linear"

    def points(self) -> tuple[Quantity, ...]:
        """Return the values, with both ends, or raise an `InputError` if there can be none."""
        require_alike(self.start, self.to)
        if self.spacing == "log" and min(self.start, self.to) <= 0:
            raise InputError('"log" spacing needs positive values')
        if (self.count == 1) != (self.start == self.to):
            raise InputError(f"cannot take {self.count} values from {self.start} to {self.to}")
        if self.count == 1:
            return (self.start,)
        space = np.geomspace if self.spacing == "log" else np.linspace
        all_but_last = space(self.start, self.to, self.count)[:-1]
        # The last value stays as written, so that later checks see its unit, or its lack of one.
        return (*(Quantity(value, self.start.unit) for value in all_but_last), self.to)


class Programme(Table):
    """A piecewise constant input, whose level in each interval the design chooses.

    Attributes:
        start: One end of the levels' range. Its key is `from`.
        to: The other end.
        every: The length of an interval, in s.
        max_change: The largest change of level from one interval to the next.
        levels: The only levels that are allowed, if the input is not continuous.
        values: The levels of a programme that is fixed: one for each interval, or one for all.
    """

    start: Value | None = Field(None, alias="from")
    to: Value | None = None
    every: Duration
    max_change: Spread | None = None
    levels: Annotated[tuple[Value, ...], Field(min_length=2)] | None = None
    values: Annotated[tuple[Value, ...], Field(min_length=1)] | None = None

    @property
    def ends(self) -> tuple[Quantity, Quantity]:
        """The lowest level that is allowed, and the highest."""
        allowed = self.levels or self._stated_ends()
        return min(allowed), max(allowed)

    def _stated_ends(self) -> list[Quantity]:
        return [end for end in (self.start, self.to) if end is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._stated_ends()) < 2 and not self.levels:
            raise InputError('a programme needs "from" and "to", or "levels"')
        given = [*self._stated_ends(), *(self.levels or ()), *(self.values or ())]
        if self.max_change:
            given.append(self.max_change)
        require_alike(*given)
        lowest, highest = self.ends
        if lowest == highest:
            raise InputError(f"leaves no choice: every level would be {lowest}")
        self._require_in_range("levels", self.levels or ())
        self._require_in_range("values", self.values or ())
        if self.levels and self.max_change:
            smallest_step = np.diff(sorted(self.levels)).min()
            if smallest_step > self.max_change * (1 + _ROUND_OFF):
                raise InputError(
                    f"max_change: {self.max_change} is less than any step between the levels"
                )
        return self

    def _require_in_range(self, key: str, levels: Sequence[Quantity]) -> None:
        stated = self._stated_ends()
        low, high = sorted(stated) if len(stated) == 2 else self.ends
        slack = _ROUND_OFF * (high - low)
        for level in levels:
            if not low - slack <= level <= high + slack:
                raise InputError(
                    f"{key}: {level} is outside the programme's range, {low} to {high}"
                )


class ProgrammeVariable(tuple[Quantity, ...]):
    """A variable that is a programme. As a tuple it holds the lowest and the highest level.

    Before a study is solved, it is replaced by an `InputLevel` for each of its intervals.

    Attributes:
        programme: The programme's table.
    """

    programme: Programme

    def __new__(cls, programme: Programme) -> Self:
        self = super().__new__(cls, programme.ends)
        self.programme = programme
        return self


class InputLevel(tuple[Quantity, ...]):
    """The variable for one interval of a programme.

    As a tuple it holds the ends of its range, or its one value if the programme is fixed.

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


def _parse_variable(given: Any) -> tuple[Quantity, ...]:
    if not isinstance(given, Mapping):
        return _parse_listed_values(given)
    if "count" not in given and given.keys() & _PROGRAMME_KEYS:
        return ProgrammeVariable(Programme.parse(given))
    return Grid.parse(given).points()


def _parse_listed_values(given: Any) -> tuple[Quantity, ...]:
    values = parse_quantities(given)
    if not values:
        raise InputError("needs at least one value")
    if len(set(values)) < len(values):
        raise InputError("lists a value twice")
    require_alike(*values)
    return values


Variable = Annotated[tuple[Quantity, ...], PlainValidator(_parse_variable)]
"""The values that a design variable may take."""
