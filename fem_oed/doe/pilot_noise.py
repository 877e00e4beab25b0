"""The noise that a pilot fit found, and the precision that a later fit will have under it.

`fit` weighs readings by their stated noise, whatever it finds. Its covariance is then the sandwich H⁻¹ (H + E) H⁻¹,
where H is the stated noise's Fisher matrix and E is what the real noise adds to JᵀCJ. A design promises no more.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_oed.estimation.results import EstimatedNoise
from fem_oed.problem import Probe, whitening_matrix
from fem_oed.solver import Trace
from fem_oed.solver.observations import Instruments
from fem_oed.stats.reml import positive_part

_RIDGE = 1e-13  # of a diagonal


def assign(
    found: Sequence[EstimatedNoise], probes: Sequence[Probe], chosen: Sequence[int]
) -> dict[int, EstimatedNoise]:
    """The noise of those chosen probes whose pilot was not as stated, or that have no `every` but the pilot's.

    A probe takes that of its namesake; or else the worst among its line's candidates; or else the worst of its field.
    """
    assigned = {}
    for i in chosen:
        probe = probes[i]
        alike = [noise for noise in found if noise.field == probe.sensor.field]
        namesakes = [noise for noise in alike if noise.sensor == probe.name]
        siblings = [
            noise for noise in alike if noise.sensor.rpartition("[")[0] == probe.sensor.name
        ]
        relatives = namesakes or siblings or alike
        if unstated := [noise for noise in relatives if not noise.as_stated]:
            assigned[i] = max(unstated, key=lambda noise: noise.long_run_variance)
        elif relatives and probe.times is None:
            slowest = max(relatives, key=lambda noise: noise.every)
            size = probe.sensor.noise or 1.0
            assigned[i] = replace(
                slowest, size=size, correlated_share=0.0, correlation_time=0.0, skip=0.0
            )
    return assigned


@dataclass(frozen=True, eq=False)
class Information:
    """Matrices (..., n, n) that add up over sensors."""

    stated: np.ndarray
    excess: np.ndarray | None = None
    """None where the noise is as stated."""

    def map(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Information":
        """Pick from, sum or scale both alike."""
        return Information(
            linear(self.stated), None if self.excess is None else linear(self.excess)
        )

    def __getitem__(self, index: Any) -> "Information":
        return self.map(lambda matrices: matrices[index])

    def total(self, axis: int = 0) -> np.ndarray:
        """The `fisher` of the sensors along an axis, fitted together."""
        return self.map(lambda matrices: matrices.sum(axis=axis)).fisher

    @property
    def fisher(self) -> np.ndarray:
        """The inverse of the fit's covariance, H (H + E)⁻¹ H. H may be singular."""
        if self.excess is None:
            return self.stated
        size = np.sqrt(np.einsum("...ii->...i", self.stated + self.excess))
        size = np.where(size > 0, size, 1.0)
        scale = size[..., :, None] * size[..., None, :]
        meat = (self.stated + self.excess) / scale + _RIDGE * np.eye(size.shape[-1])
        fisher = (self.stated / scale) @ np.linalg.solve(meat, self.stated / scale)
        return np.asarray((fisher + fisher.swapaxes(-1, -2)) / 2 * scale)


def information_under(
    pilot: Sequence[EstimatedNoise],
    instruments: Instruments,
    trace: Trace,
    sensors: Sequence[int],
    window: tuple[float, float],
) -> Information:
    """Of each sensor's readings in a window: (case, sensor, tangent, tangent)."""
    if not pilot:
        return Information(instruments.information(trace, sensors, *window))
    found, tangents = assign(pilot, instruments.sensors, sensors), trace.values.shape[-1] - 1
    parts = np.zeros((2, trace.cases, len(sensors), tangents, tangents))
    plain = [k for k, i in enumerate(sensors) if i not in found]
    parts[0][:, plain] = instruments.information(trace, [sensors[k] for k in plain], *window)
    for k, i in enumerate(sensors):
        if i in found and len(
            times := _times(instruments.sensors[i], found[i], window, trace.times[-1])
        ):
            parts[:, :, k] = _of_sensor(instruments, trace, i, times, found[i])
    return Information(*parts)


def _times(
    probe: Probe, noise: EstimatedNoise, window: tuple[float, float], end: float
) -> np.ndarray:
    """The readings after the pilot's warm-up. A sensor without `every` is read as often as the pilot's was."""
    start, end = max(window[0], noise.skip), min(window[1], end)
    if probe.times is None:
        return noise.every * np.arange(start // noise.every + 1, end // noise.every + 1)
    return probe.times_within(start, end)


def _of_sensor(
    instruments: Instruments, trace: Trace, index: int, times: np.ndarray, noise: EstimatedNoise
) -> np.ndarray:
    sensor, tangents = instruments.sensors[index].sensor, trace.values.shape[-1] - 1
    root = (
        whitening_matrix(times, sensor.correlation_time)
        if sensor.correlation_time
        else sparse.identity(len(times))
    )
    root = root / (sensor.noise or 1.0)
    own_prior = np.diag(np.array(instruments.own_sigmas(index)) ** -2.0)
    parts = np.zeros((2, trace.cases, tangents, tangents))
    for case, series in enumerate(instruments.series(trace, index, times)):
        slopes, own = root @ series[:, 1 : 1 + tangents], root @ series[:, 1 + tangents :]
        # The sensor's offset and position take up part of each sensitivity.
        rest = (
            slopes - own @ np.linalg.lstsq(own.T @ own + own_prior, own.T @ slopes, rcond=None)[0]
        )
        weights, size = root.T @ rest, np.linalg.norm(slopes, axis=0)
        scale = np.outer(*[np.where(size > 0, size, 1.0)] * 2)
        excess = weights.T @ noise.model.covariance_times(times, weights) - rest.T @ rest
        parts[:, case] = (
            (slopes.T @ rest + rest.T @ slopes) / 2,
            positive_part(excess / scale) * scale,
        )
    return parts
