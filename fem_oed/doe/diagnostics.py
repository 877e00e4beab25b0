"""What the figures show of a best plan: sensitivities, and the worth of time and of each sensor."""

import numpy as np

from fem_oed.doe.best_plans import BestPlan
from fem_oed.doe.results import Diagnostics
from fem_oed.doe.sensor_choice import SensorSet, choose_sensors
from fem_oed.model import Window
from fem_oed.stats import SandwichInformation

# How many points the figures get.
_TIMES = 601
_DURATIONS = 40
_SENSOR_COUNTS = 12
_SPARE_SENSORS = 2  # more than were chosen, to show what they would add


def diagnostics_of(best: BestPlan) -> Diagnostics:
    """Return the diagnostics of a best plan, all at the guessed values of the parameters."""
    design, response = best.design, best.response
    duration, probes = design.problem.duration, response.request.probes
    times = np.linspace(0, duration, _TIMES)
    durations = np.linspace(0, design.entry.window or duration, _DURATIONS + 1)[1:]
    values = response.at(times, best.sensors)[0]
    fields = dict.fromkeys(probes[i].sensor.field for i in best.sensors)
    profiles = {
        field: _relative_sensitivities(best, response.at(times, best.profiles[field])[0])
        for field in fields
        if field in best.profiles
    }
    by_count = _best_sensors_by_count(best)
    return Diagnostics(
        times=times,
        readings=values[..., 0],
        sensitivities=_relative_sensitivities(best, values),
        extremes={field: _extremes_at(best, field, times) for field in design.entry.limits},
        depths=best.depths,
        profiles=profiles,
        durations=durations,
        precision=np.array([_relative_std(best, length) for length in durations]),
        gain={count: _criterion(best, chosen) for count, chosen in by_count.items()},
        gain_sensors={
            count: tuple(probes[i].name for i in chosen.sensors)
            for count, chosen in by_count.items()
        },
        windows=_criteria_by_window(best),
    )


def best_sensors_at_guess(best: BestPlan) -> list[int] | None:
    """Choose the sensors of a design with `choose` again, from a best plan's response."""
    information = _information_of_pool(best, best.window)
    chosen = _choose_for_guess(best, information, best.design.pool.count)
    return chosen.sensors if chosen else None


def _relative_sensitivities(best: BestPlan, values: np.ndarray) -> np.ndarray:
    """From what `Response.at` gives, return the change for 100 % of each name of interest."""
    design = best.design
    sensitivities = values[..., [1 + column for column in best.columns]]
    return np.asarray(sensitivities @ design.coordinates.jacobian[0, :, : design.n_interest])


def _extremes_at(best: BestPlan, field: str, times: np.ndarray) -> np.ndarray:
    (envelope,) = best.response.envelopes(field)
    sides = envelope.bounds[:, 0].T
    return np.column_stack([np.interp(times, envelope.times, side) for side in sides])


def _relative_std(best: BestPlan, length: float) -> np.ndarray:
    """Return the precision of what the design estimates, after reading for so long."""
    deviations = np.full(best.design.n_interest, np.inf)
    deviations[best.scores.free] = best.scores.relative_std(best.posterior_information(length))
    return deviations


def _best_sensors_by_count(best: BestPlan) -> dict[int, SensorSet]:
    """Return the best sensors if there were fewer or more of them."""
    pool = best.design.pool
    if not best.design.entry.choose:
        return {}
    information = _information_of_pool(best, best.window)
    most = min(pool.count + _SPARE_SENSORS, len(pool.candidates))
    spread = np.linspace(1, most, _SENSOR_COUNTS).round().astype(int)
    by_count = {}
    for count in np.union1d(spread, pool.count).tolist():
        if chosen := _choose_for_guess(best, information, count):
            by_count[count] = chosen
    return by_count


def _criteria_by_window(best: BestPlan) -> dict[float, float]:
    """Return each window's criterion with its own best sensors, by the time at which it opens."""
    design, criteria = best.design, {}
    if not design.entry.window:
        return {}
    for window in design.windows:
        information = _information_of_pool(best, window)
        if chosen := _choose_for_guess(best, information, design.pool.count):
            criteria[float(window[0])] = _criterion(best, chosen)
    return criteria


def _information_of_pool(best: BestPlan, window: Window) -> SandwichInformation:
    """Return (sensor, sample, parameter, parameter), with the guess standing for every sample."""
    design = best.design
    information = best.information(window, design.pool.sensors if design.entry.choose else None)
    samples = len(design.samples)
    return information.map(lambda matrices: np.repeat(matrices[:, None], samples, axis=1))


def _choose_for_guess(
    best: BestPlan, information: SandwichInformation, count: int
) -> SensorSet | None:
    fixed = [i for i in range(best.design.n_interest) if i not in best.scores.free]
    return choose_sensors(best.design, information, samples=slice(0, 1), count=count, fixed=fixed)


def _criterion(best: BestPlan, chosen: SensorSet) -> float:
    return float(np.exp(best.scores.log_criteria(chosen.fisher[0])))
