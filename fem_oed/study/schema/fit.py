"""The table `[fit]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity
from fem_oed.study.schema.base import Table
from fem_oed.study.schema.values import Duration, Names, Time


class Fit(Table):
    """What `fit` estimates, and how it treats the residuals.

    Attributes:
        estimate: The parameters to fit.
        skip: The end of a warm-up that is left out of the residuals, in s.
        until: The time after which readings are held out and predicted, in s.
        residuals: Whether the intervals allow for autocorrelated residuals.
        loss: Whether all readings count, or outliers are left out.
        search: Whether the search starts from several points, or from the guess alone.
        own: In a fit of several studies, the parameters that this one does not share.
    """

    estimate: Annotated[Names, Field(min_length=1)]
    skip: Annotated[Time, Field(ge=0)] = Quantity(0.0)
    until: Duration | None = None
    residuals: Literal["correlated", "white"] = "correlated"
    loss: Literal["squares", "robust"] = "squares"
    search: Literal["wide", "local"] = "wide"
    own: Names = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.until and self.until <= self.skip:
            raise InputError(
                f"until: {self.until} is not after skip, {self.skip}, so nothing would be fitted"
            )
        return self
