"""The entries of `[[designs]]`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fem_oed.study.schema.base import Table
from fem_oed.study.schema.limits import MAX_EXPERIMENTS, MAX_SAMPLES
from fem_oed.study.schema.values import (
    Count,
    Duration,
    FileName,
    Frozen,
    Interval,
    Length,
    Name,
    Names,
    Spread,
    Switch,
)


class Robust(Table):
    """The settings of a robust design, which must be good over the parameters' whole ranges.

    `true` is short for the defaults, a number for `samples`, and a text for `aim`.

    Attributes:
        aim: Whether a plan is judged by its average over the samples, or by its worst sample.
        samples: The number of samples of the parameters.
        method: Whether they come from a Halton sequence or a Latin hypercube.
        seed: The seed of the samples.
    """

    aim: Literal["average", "worst"] = "average"
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] = 16
    method: Literal["halton", "latin"] = "halton"
    seed: Annotated[int, Field(strict=True, ge=0)] = 0

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if value is True:
            return {}
        if isinstance(value, int):
            return {"samples": value}
        if isinstance(value, str):
            return {"aim": value}
        return value


def _false_as_none(value: Any) -> Any:
    return None if value is False else value


class Design(Table):
    """A design problem: to find the plan and the sensors that determine some parameters best.

    Attributes:
        name: What results call it.
        estimate: The parameters or derived quantities of interest.
        nuisance: The parameters that are unknown too, but of no interest.
        sensors: The sensors and candidates to choose from, or None for all.
        choose: How many of them to take, or None for all.
        installed: The sensors that are used in any case, on top of `choose`.
        spacing: The least distance between a chosen sensor and any other, in m.
        limits: The bounds on fields, which hold everywhere and at all times.
        criterion: D-, A- or E-optimality.
        robust: The settings of a robust design, or None for a locally optimal one.
        refine: Whether variables and positions are optimised continuously, beyond their grids.
        target: The standard deviations to reach, by the name of what is estimated.
        prior: The result of an earlier fit, whose information is added.
        prior_noise: Whether the noise that this fit found replaces the stated noise.
        window: The length of the stretch of time to monitor, in s.
        experiments: The number of experiments that are chosen together.
    """

    name: Name
    estimate: Annotated[Names, Field(min_length=1)]
    nuisance: Names = ()
    sensors: Annotated[Names, Field(min_length=1)] | None = None
    choose: Count | None = None
    installed: Names = ()
    spacing: Length | None = None
    limits: Frozen[Interval] = {}
    criterion: Literal["D", "A", "E"] = "D"
    robust: Annotated[Robust | None, BeforeValidator(_false_as_none)] = None
    refine: Switch = False
    target: Frozen[Spread] = {}
    prior: FileName | None = None
    prior_noise: Switch = True
    window: Duration | None = None
    experiments: Annotated[Count, Field(le=MAX_EXPERIMENTS)] = 1
