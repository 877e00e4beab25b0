"""A sensor's own unknowns: a constant offset, and an error in its position.

They are nuisance parameters. They take up part of the information in the sensor's readings, and
nobody wants their values.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.problem import Probe
from fem_oed.stats import marginalise

_ABSORBED = 1e-9  # If the nuisances leave less of a parameter's information, the rest is round-off.


@dataclass(frozen=True)
class SensorNuisance:
    """One unknown of a sensor.

    Attributes:
        sigma: The standard deviation of its prior, whose mean is zero. It may be infinite.
        axis: The axis along which it displaces the sensor. None stands for the offset.
    """

    sigma: float
    axis: int | None = None

    @property
    def label(self) -> str:
        """What a fit calls it, after the sensor's name."""
        return "offset" if self.axis is None else f"shift in {'xyz'[self.axis]}"


def nuisances_of(probe: Probe) -> list[SensorNuisance]:
    """Return a sensor's nuisance parameters: its offset, and then its position on each axis."""
    sensor = probe.sensor
    nuisances = []
    if sensor.offset:
        nuisances.append(SensorNuisance(sensor.offset))
    if sensor.position_error and probe.point:
        nuisances += [
            SensorNuisance(sensor.position_error, axis) for axis in range(len(probe.point))
        ]
    return nuisances


def eliminate_nuisances(fisher: np.ndarray, probe: Probe) -> np.ndarray:
    """Add the priors of a sensor's nuisance parameters, and marginalise them.

    No other sensor shares them, so the matrices that result still add up over sensors.

    Args:
        fisher: Matrices (..., n, n) about the model's parameters and then `nuisances_of(probe)`.
        probe: The sensor.

    Returns:
        Matrices about the model's parameters. A parameter that the nuisances can imitate exactly
        has a row and a column of zeros, so that round-off does not count towards the rank.
    """
    precisions = [nuisance.sigma**-2.0 for nuisance in nuisances_of(probe)]
    count = fisher.shape[-1] - len(precisions)
    prior = np.diag(np.append(np.zeros(count), precisions))
    marginal = marginalise(fisher + prior, count)
    before = np.abs(np.einsum("...ii->...i", fisher))[..., :count]
    after = np.einsum("...ii->...i", marginal)
    is_informed = after > _ABSORBED * before
    return np.asarray(marginal * is_informed[..., :, None] * is_informed[..., None, :])
