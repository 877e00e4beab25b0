"""What a model is asked to compute, and how accurately."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fem_oed.problem import Probe


@dataclass(frozen=True)
class Requirement:
    """Some outputs that must meet the tolerance.

    If they are sensitivities alone, it is their Fisher matrices that must meet it.

    Attributes:
        probes: Indices of the request's probes.
        blocks: Which of their outputs: 0 is the reading, and 1 + i is its sensitivity to the
            request's parameter i.
        summed: Whether the sensors count together, as when all will be used. Otherwise each must
            be accurate by itself, as when some will be chosen.
        slack: The error that is allowed, as a multiple of the tolerance.
        negligible_share_of_noise: An error in the readings below this share of the sensor's noise
            is always allowed.
    """

    probes: Sequence[int]
    blocks: Sequence[int]
    summed: bool = False
    slack: float = 1.0
    negligible_share_of_noise: float = 0.0


@dataclass(frozen=True)
class Request:
    """The outputs that are wanted of a model.

    Attributes:
        parameters: Those to differentiate by, in the study's order.
        probes: What to read, where and when.
        requirements: Which outputs must meet the tolerance.
        limits: The fields whose extremes are wanted. Each has the pairs of limits (low, high) near
            which its extremes must be accurate.
        with_nuisances: Whether derivatives by the sensors' nuisance parameters are wanted too.
            `Response.linearise` and `Response.fisher` need them.
        shared_offsets: The offsets that get a row and a column of `Response.fisher`, after the
            parameters. Each is named by `Sensor.instrument`. Any other is taken as known there.
    """

    parameters: tuple[str, ...]
    probes: tuple[Probe, ...]
    requirements: tuple[Requirement, ...] = ()
    limits: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    with_nuisances: bool = True
    shared_offsets: tuple[str, ...] = ()

    @property
    def fisher_size(self) -> int:
        """The number of rows of a matrix of `Response.fisher`."""
        return len(self.parameters) + len(self.shared_offsets)
