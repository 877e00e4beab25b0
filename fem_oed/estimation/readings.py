"""Match a study's sensors with its data columns, and check the readings that a fit will use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.expressions import require_dimension
from fem_oed.problem import Probe, Problem, expand_sensors, require_noise
from fem_oed.study import Fit, Sensor

_ROUND_OFF = 1e-12  # A reading that is late by less than this relative time is not late.

# Beyond these, a column's median is most likely in another unit than the one stated.
_LOWEST_TEMPERATURE = 150.0  # K
_HIGHEST_HUMIDITY = 1.5


def measured_series(problem: Problem, settings: Fit) -> tuple[list[Probe], np.ndarray]:
    """Return the sensors that have a data column, and their readings from `skip` to the end.

    Whatever goes unused adds a warning to the problem.

    Returns:
        The sensors, each with the times of its column. And the readings of each sensor in turn, in
        SI, with shape (reading,).

    Raises:
        InputError: If there is nothing to fit, or a column cannot be what its sensor reads.
    """
    candidates = expand_sensors(problem)
    problem.records.require_all()
    probes = []
    measured = []
    for probe in candidates:
        if probe.name in problem.study.columns:
            times, values = _column_within_fit(problem, settings, probe)
            probes.append(replace(probe, times=times))
            measured.append(values)
    if not probes:
        names = listed(probe.name for probe in candidates)
        raise InputError(f"fit: no data column has the name of a sensor; the sensors are {names}")
    _require_readings_around_until(problem, settings, probes)
    _warn_of_unused(problem, probes)
    return probes, np.concatenate(measured)


def unmeasured_flows(problem: Problem) -> list[Sensor]:
    """Return the sensors of a flow through a boundary that have no data column."""
    study = problem.study
    flows = [sensor for sensor in study.sensors if sensor.on and problem.is_flow(sensor)]
    return [sensor for sensor in flows if sensor.name not in study.columns]


def is_after(times: np.ndarray, limit: float) -> np.ndarray:
    """Tell which times are later than a limit by more than round-off."""
    return times > limit * (1 + _ROUND_OFF)


def _column_within_fit(
    problem: Problem, settings: Fit, probe: Probe
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values of a sensor's column, from `skip` to the end."""
    times, values = problem.records.series[probe.name]
    require_noise(probe.sensor)
    _require_right_dimension(problem, probe)
    _require_plausible_values(problem, probe, values)

    end = problem.duration
    is_late = is_after(times, end)
    is_used = (times >= settings.skip) & ~is_late
    if not is_used.any():
        raise InputError(
            f'fit: no reading of "{probe.name}" lies between fit.skip and the end, {end}'
        )
    if is_late.any():
        problem.warnings.append(
            f'{is_late.sum():,} reading(s) of "{probe.name}" come after the end, {end}.'
        )
    return times[is_used], values[is_used]


def _require_right_dimension(problem: Problem, probe: Probe) -> None:
    given = problem.study.columns[probe.name].unit
    needed = problem.sensor_unit(probe.sensor)
    if given and needed and not problem.study.dimensionless:
        with at(f"data: columns.{probe.name}.unit"):
            require_dimension(given, needed)


def _require_plausible_values(problem: Problem, probe: Probe, values: np.ndarray) -> None:
    """Catch a temperature in degrees Celsius, or a humidity in per cent, that lacks its unit."""
    study = problem.study
    if study.model.simulator is not None:
        return  # Its sensors have no field but their own names, which may mean anything.
    field = probe.sensor.field
    median = np.median(values)
    key = f"data: columns.{probe.name}"
    if field == "T" and not study.dimensionless and median < _LOWEST_TEMPERATURE:
        raise InputError(f'{key}: reads about {median:.3g} K; is its unit "degC"?')
    if field == "RH" and median > _HIGHEST_HUMIDITY:
        raise InputError(f'{key}: reads about {median:.3g}; is its unit "%"?')


def _require_readings_around_until(
    problem: Problem, settings: Fit, probes: Sequence[Probe]
) -> None:
    if not settings.until:
        return
    times = np.concatenate([np.asarray(probe.times) for probe in probes])
    is_held_out = is_after(times, settings.until)
    if is_held_out.all() or not is_held_out.any():
        side = "before" if is_held_out.all() else "after"
        raise InputError(
            f"fit.until: no reading comes {side} {settings.until}; the run lasts {problem.duration}"
        )


def _warn_of_unused(problem: Problem, probes: Sequence[Probe]) -> None:
    study = problem.study
    used_columns = {probe.name for probe in probes} | set(problem.signals)
    unused_columns = sorted(study.columns.keys() - used_columns)
    if unused_columns:
        problem.warnings.append(
            f"The data columns {listed(unused_columns)} are neither sensors nor in any expression."
        )
    used = {probe.sensor.name for probe in probes}
    used |= {sensor.name for sensor in unmeasured_flows(problem)}
    unread = [sensor.name for sensor in study.sensors if sensor.name not in used]
    if unread:
        problem.warnings.append(
            f"The sensors {listed(unread)} have no data column, and are not fitted."
        )
