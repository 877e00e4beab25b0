"""The entries of `[[sensors]]`."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity, parse_quantity
from fem_oed.study.names import without_index
from fem_oed.study.schema.base import Table, require_at_most_one
from fem_oed.study.schema.limits import MAX_CANDIDATES
from fem_oed.study.schema.values import (
    Count,
    Duration,
    Length,
    Name,
    Point,
    Spread,
    Switch,
    as_list,
)


class Candidates(Table):
    """Evenly spaced positions, among which a design chooses.

    Attributes:
        start: One end of a line, or one corner of a box. Its key is `from`.
        to: The other end, or the opposite corner.
        count: The number of positions on a line, or along each axis of a box.
    """

    start: Point = Field(alias="from")
    to: Point
    count: Annotated[tuple[Count, ...], BeforeValidator(as_list)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.start) != len(self.to):
            raise InputError('"from" and "to" have different numbers of coordinates')
        total = math.prod(self.count)
        if total > MAX_CANDIDATES:
            raise InputError(f"count: {total:,} candidates; the limit is {MAX_CANDIDATES:,}")
        return self


def _parse_offset(value: Any) -> Quantity:
    if value == "unknown":
        return Quantity(math.inf)
    std = parse_quantity(value).as_difference()
    if std <= 0:
        raise InputError('expected a positive standard deviation, or "unknown"')
    return std


class Sensor(Table):
    """One sensor, or a set of candidates for one. All values are SI.

    Attributes:
        name: What results and data columns call it.
        field: What it reads. For a simulator's sensor this is its name.
        noise: The standard deviation of one reading.
        every: The time between readings. Without it, a design integrates over time.
        at: Its position.
        along: Its candidate positions, on a line.
        region: Its candidate positions, in a box.
        on: The boundary over which it reads a flow or a mean. With `region`, the boundary on which
            its candidates lie.
        material: The material over which it reads a total.
        cumulative: Whether it reads the integral of a flow over time.
        correlation_time: The time over which the noise's autocorrelation falls to 1/e.
        offset: The standard deviation of a constant error. It is infinite for "unknown".
        shared_offset: Likewise, of one constant error that all its candidates have in common.
        position_error: The standard deviation of its position along each axis.
    """

    name: Name
    field: Name
    noise: Spread | None = None
    every: Duration | None = None
    at: Point | None = None
    along: Candidates | None = None
    region: Candidates | None = None
    on: Name | None = None
    material: Name | None = None
    cumulative: Switch = False
    correlation_time: Duration | None = None
    offset: Annotated[Quantity | None, PlainValidator(_parse_offset)] = None
    shared_offset: Annotated[Quantity | None, PlainValidator(_parse_offset)] = None
    position_error: Length | None = None

    @property
    def instrument(self) -> str:
        """The name under which it shares an offset.

        That is its own, except that single sensors such as "probe[3]" and "probe[7]" share one as
        "probe". They are what `--plan` makes of the candidates that a refined design has moved.
        """
        return self.name if self.along or self.region else without_index(self.name)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_at_most_one(self, "at", "along", "region")
        require_at_most_one(self, "at", "along", "on")
        if self.along and len(self.along.count) != 1:
            raise InputError(
                'along.count: expected one number; for a box of candidates use "region"'
            )
        if self.region and len(self.region.count) != len(self.region.start):
            raise InputError("region.count: expected a count for each axis, such as [20, 10]")
        if self.position_error and not (self.at or self.along or self.region):
            raise InputError("position_error: this sensor has no position")
        if self.position_error and self.on:
            raise InputError(
                "position_error: would move a pixel off its boundary; "
                'for a sensor that may lie deeper, leave out "on"'
            )
        if self.shared_offset and self.offset:
            self._check_both_offsets()
        return self

    def _check_both_offsets(self) -> None:
        if self.offset == math.inf:
            raise InputError(
                'shared_offset: adds nothing to offset = "unknown", which takes up any constant '
                "error; leave one out, or give offset a standard deviation"
            )
        if not (self.along or self.region) and self.instrument == self.name:
            raise InputError(
                "shared_offset: is the same as offset for a sensor without candidates; give one"
            )
