"""What a model is asked to compute, and how accurately."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Requirement:
    """Some outputs that must meet the tolerance.

    Attributes:
        probes: Indices of the request's sensors.
        blocks: Which of their outputs: 0 is the reading, and 1 + i is its sensitivity to the
            request's parameter i.
        summed: Whether the sensors count together, as when all will be used. Otherwise each must
            be accurate by itself, as when some will be chosen.
        slack: The error that is allowed, as a multiple of the tolerance.
        noise: An error in the readings below this share of the sensor's noise is always allowed.
    """

    probes: Sequence[int]
    blocks: Sequence[int]
    summed: bool = False
    slack: float = 1.0
    noise: float = 0.0
