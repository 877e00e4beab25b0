"""The precision that a fit will have, if its noise is like that which a pilot fit found.

`fit` weights readings by their stated noise, whatever it finds. Its covariance is then a sandwich
(see `stats.SandwichInformation`), and a design predicts that sandwich for an experiment's readings.

The design adds its prior, and any other experiments, outside the sandwich. So it assumes that they
and the readings are pooled optimally. A fit has a `sigma` prior inside its sandwich, where readings
that are noisier than stated get too much weight against it, and so it may be less precise. The
prior of a shared offset is added outside the sandwich too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fem_oed.estimation import EstimatedNoise
from fem_oed.model import Response, Window, nuisances_of, place_shared_offset
from fem_oed.problem import Probe
from fem_oed.stats import SandwichInformation, sandwich_information
from fem_oed.study import is_candidate_of


def assign_pilot_noise(
    pilot: Sequence[EstimatedNoise], probes: Sequence[Probe], sensors: Sequence[int]
) -> dict[int, EstimatedNoise]:
    """Return the noise to expect of those sensors for which the pilot changes anything.

    It does so if it found other noise than was stated, and then the worst case is taken. It also
    lends its interval between readings to a sensor that has no `every`.
    """
    assigned = {}
    for i in sensors:
        probe = probes[i]
        relatives = _nearest_relatives(pilot, probe)
        if not_as_stated := [noise for noise in relatives if not noise.as_stated]:
            assigned[i] = max(not_as_stated, key=lambda noise: noise.long_run_variance)
        elif relatives and probe.times is None:
            slowest = max(relatives, key=lambda noise: noise.every)
            assigned[i] = replace(
                slowest, size=probe.noise.std, correlated_share=0.0, correlation_time=0.0, skip=0.0
            )
    return assigned


def _nearest_relatives(pilot: Sequence[EstimatedNoise], probe: Probe) -> list[EstimatedNoise]:
    """Return the pilot's sensor of that name, or else those of that line, or else of that field."""
    same_field = [noise for noise in pilot if noise.field == probe.sensor.field]
    same_name = [noise for noise in same_field if noise.sensor == probe.name]
    same_line = [noise for noise in same_field if is_candidate_of(noise.sensor, probe.sensor.name)]
    return same_name or same_line or same_field


def sensor_information(
    response: Response, sensors: Sequence[int], window: Window, pilot: Sequence[EstimatedNoise]
) -> SandwichInformation:
    """Return the information in each sensor's readings within a window.

    The matrices have shape (case, sensor, parameter, parameter). Without a `pilot` they are the
    Fisher matrices of the stated noise.
    """
    if not pilot:
        return SandwichInformation(response.fisher(sensors, window))
    probes, count = response.request.probes, response.request.fisher_size
    shared_offsets = response.request.shared_offsets
    assigned = assign_pilot_noise(pilot, probes, sensors)
    nominal, excess = np.zeros((2, len(response), len(sensors), count, count))
    as_stated = [k for k, sensor in enumerate(sensors) if sensor not in assigned]
    nominal[:, as_stated] = response.fisher([sensors[k] for k in as_stated], window)
    for k, sensor in enumerate(sensors):
        if sensor not in assigned:
            continue
        probe, noise = probes[sensor], assigned[sensor]
        times = _times_after_warm_up(probe, noise, window, response.duration)
        if not len(times):
            continue
        nuisance_std = [each.sigma for each in nuisances_of(probe) if not each.is_shared]
        place = partial(place_shared_offset, probe=probe, shared_offsets=shared_offsets)
        for case, series in enumerate(response.linearise(times, sensor)):
            if case in response.failures:
                continue
            information = sandwich_information(
                series[:, 1:],
                times,
                assumed=probe.noise,
                actual=noise.model,
                nuisance_std=nuisance_std,
            ).map(place)
            nominal[case, k] = information.nominal_fisher
            excess[case, k] = information.excess_meat
    return SandwichInformation(nominal, excess)


def _times_after_warm_up(
    probe: Probe, noise: EstimatedNoise, window: Window, duration: float
) -> np.ndarray:
    """Return the readings that count. A sensor without `every` is read as the pilot's was."""
    start, end = max(window[0], noise.skip), min(window[1], duration)
    if probe.times is None:
        return noise.every * np.arange(start // noise.every + 1, end // noise.every + 1)
    return probe.times_within(start, end)
