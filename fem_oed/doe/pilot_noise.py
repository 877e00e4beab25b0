"""The noise that a pilot fit found, and the precision that a later fit will have under it.

`fit` weighs readings by their stated noise, whatever it finds. Its covariance is then the sandwich H⁻¹ (H + E) H⁻¹,
where H is the stated noise's Fisher matrix and E is what the real noise adds to JᵀCJ. A design promises no more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.estimation.results import EstimatedNoise
from fem_oed.problem import Probe
from fem_oed.solver import Trace
from fem_oed.solver.instruments import Instruments
from fem_oed.stats import SandwichInformation, sandwich_information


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


def information_under(
    pilot: Sequence[EstimatedNoise],
    instruments: Instruments,
    trace: Trace,
    sensors: Sequence[int],
    window: tuple[float, float],
) -> SandwichInformation:
    """Of each sensor's readings in a window: (case, sensor, tangent, tangent)."""
    if not pilot:
        return SandwichInformation(instruments.information(trace, sensors, *window))
    found, tangents = assign(pilot, instruments.sensors, sensors), trace.values.shape[-1] - 1
    parts = np.zeros((2, trace.cases, len(sensors), tangents, tangents))
    plain = [k for k, i in enumerate(sensors) if i not in found]
    parts[0][:, plain] = instruments.information(trace, [sensors[k] for k in plain], *window)
    for k, i in enumerate(sensors):
        if i in found and len(
            times := _times(instruments.sensors[i], found[i], window, trace.times[-1])
        ):
            parts[:, :, k] = _of_sensor(instruments, trace, i, times, found[i])
    return SandwichInformation(*parts)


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
    assumed, tangents = instruments.sensors[index].noise, trace.values.shape[-1] - 1
    parts = np.zeros((2, trace.cases, tangents, tangents))
    for case, series in enumerate(instruments.series(trace, index, times)):
        found = sandwich_information(
            series[:, 1:],
            times,
            assumed=assumed,
            actual=noise.model,
            nuisance_std=instruments.own_sigmas(index),
        )
        parts[:, case] = found.nominal_fisher, found.excess_meat
    return parts
