"""A sensor's unknowns: its constant offsets, and an error in its position.

They are nuisance parameters. They take up part of the information in the sensor's readings, and
nobody wants their values.

Those that are a sensor's own are marginalised sensor by sensor. A *shared* offset, such as that of
a camera's pixels, cannot be: what one pixel tells of it helps all the others. So it keeps a row and
a column in each pixel's Fisher matrix, and is marginalised only once those have been added up.
"""

from collections.abc import Sequence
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
        axis: The axis along which it displaces the sensor. None stands for an offset.
        is_shared: Whether it is the offset that all of a sensor's candidates have in common.
    """

    sigma: float
    axis: int | None = None
    is_shared: bool = False

    @property
    def label(self) -> str:
        """What a fit calls it, after the sensor's name."""
        return "offset" if self.axis is None else f"shift in {'xyz'[self.axis]}"


def nuisances_of(probe: Probe) -> list[SensorNuisance]:
    """Return a sensor's nuisance parameters: its shared offset, its own, and its position."""
    sensor = probe.sensor
    nuisances = []
    if sensor.shared_offset:
        nuisances.append(SensorNuisance(sensor.shared_offset, is_shared=True))
    if sensor.offset:
        nuisances.append(SensorNuisance(sensor.offset))
    if sensor.position_error and probe.point:
        nuisances += [
            SensorNuisance(sensor.position_error, axis) for axis in range(len(probe.point))
        ]
    return nuisances


def eliminate_nuisances(
    fisher: np.ndarray, probe: Probe, shared_offsets: Sequence[str] = ()
) -> np.ndarray:
    """Add the priors of a sensor's own nuisance parameters, and marginalise them.

    No other sensor shares them, so the matrices that result still add up over sensors.

    Args:
        fisher: Matrices (..., n, n) about the model's parameters and then `nuisances_of(probe)`.
        probe: The sensor.
        shared_offsets: As in `Request`.

    Returns:
        Matrices about the model's parameters, and then the `shared_offsets`.
    """
    sigmas = [nuisance.sigma for nuisance in nuisances_of(probe) if not nuisance.is_shared]
    return place_shared_offset(marginalise_with_priors(fisher, sigmas), probe, shared_offsets)


def place_shared_offset(
    matrices: np.ndarray, probe: Probe, shared_offsets: Sequence[str]
) -> np.ndarray:
    """Give one sensor's matrices the rows and columns that all sensors have in common.

    Args:
        matrices: Shape (..., n, n), about the model's parameters and then the sensor's shared
            offset, if it has one.
        probe: The sensor.
        shared_offsets: As in `Request`.

    Returns:
        Matrices about the model's parameters, and then the `shared_offsets`. They are zero for an
        offset that this sensor does not have.
    """
    sensor = probe.sensor
    if not (sensor.shared_offset or shared_offsets):
        return matrices
    count = matrices.shape[-1] - (1 if sensor.shared_offset else 0)
    rows = list(range(count))
    if sensor.shared_offset and sensor.instrument in shared_offsets:
        rows.append(count + shared_offsets.index(sensor.instrument))
    size = count + len(shared_offsets)
    placed = np.zeros((*matrices.shape[:-2], size, size))
    placed[..., *np.ix_(rows, rows)] = matrices[..., : len(rows), : len(rows)]
    return placed


def marginalise_with_priors(fisher: np.ndarray, sigmas: Sequence[float]) -> np.ndarray:
    """Add independent priors on the last few parameters, and marginalise those.

    Args:
        fisher: Matrices of shape (..., n, n).
        sigmas: The standard deviations of the priors, which may be infinite.

    Returns:
        Matrices about the other parameters. One that the last few can imitate exactly has a row
        and a column of zeros, so that round-off does not count towards the rank.
    """
    precisions = [sigma**-2.0 for sigma in sigmas]
    count = fisher.shape[-1] - len(precisions)
    prior = np.diag(np.append(np.zeros(count), precisions))
    marginal = marginalise(fisher + prior, count)
    before = np.abs(np.einsum("...ii->...i", fisher))[..., :count]
    after = np.einsum("...ii->...i", marginal)
    is_informed = after > _ABSORBED * before
    return np.asarray(marginal * is_informed[..., :, None] * is_informed[..., None, :])
