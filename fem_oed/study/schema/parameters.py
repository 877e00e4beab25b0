"""The entries of `[parameters]` and `[quantities]`."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import BARE
from fem_oed.study.schema.base import Table
from fem_oed.study.schema.values import Formula, Interval, Spread, UnitName, Value, require_alike


class Parameter(Table):
    """A constant of the model that is known only roughly. A plain value is short for `value`.

    Attributes:
        value: The best guess, in SI.
        range: The bounds of a fit, and the range that a robust design samples.
        sigma: The standard deviation of a Gaussian prior.
    """

    value: Value
    range: Interval | None = None
    sigma: Spread | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Parameter) else {"value": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [self.value, *(self.range or ())]
        if self.sigma:
            given.append(self.sigma)
        require_alike(*given)
        if self.range:
            low, high = self.range
            if not low <= self.value <= high:
                raise InputError(f"the value {self.value} is outside its range, {low} to {high}")
        return self

    @property
    def scale(self) -> float:
        """The typical size, by which an error is divided to make it relative.

        It is the size of the value. If that is zero, `sigma` or the range's width stands in.
        """
        if self.value:
            return abs(self.value)
        if self.sigma:
            return self.sigma
        if self.range:
            low, high = self.range
            return high - low
        return 1.0


class DerivedQuantity(Table):
    """A function of the parameters, such as a U-value. A plain formula is short for `value`.

    Attributes:
        value: The formula, in SI.
        unit: The unit in which the result is shown.
    """

    value: Formula
    unit: UnitName = BARE

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | DerivedQuantity) else {"value": value}
