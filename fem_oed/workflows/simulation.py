"""Simulate one plan's readings: exactly, or as a logger would record them."""

from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.model import (
    NOTABLE_IN_READINGS,
    Events,
    Frames,
    Model,
    ModelFactory,
    Request,
    Requirement,
    SpatialError,
    event_warnings,
    spatial_warnings,
    tolerance_warnings,
)
from fem_oed.problem import (
    Probe,
    Problem,
    draw_moves,
    draw_noise,
    draw_shared_offsets,
    expand_sensors,
    group_by_times,
    require_noise,
    switch_parameters,
)
from fem_oed.runtime import Job
from fem_oed.study import only_plan
from fem_oed.workflows.results import SimulationOutcome

_DEFAULT_READINGS = 200  # for a sensor that says nothing of when it is read
_SAME_TIME = 1e-12  # of the duration


@dataclass(frozen=True, eq=False)
class _Record:
    """What the one task returns to all ranks.

    Attributes:
        values: Readings and sensitivities, with shape (sensor, time, 1 + parameter). After a
            failure they end at the last time that was reached.
    """

    values: np.ndarray
    error: float = np.nan
    frames: Frames | None = None
    failure: str = ""
    events: Events = field(default_factory=Events)
    spatial_estimate: SpatialError | None = None


def simulate(
    problem: Problem,
    job: Job,
    make_model: ModelFactory,
    *,
    sensitivities: bool,
    seed: int | None,
    fields: bool,
) -> SimulationOutcome:
    """Simulate the study's one plan. Collective.

    Args:
        problem: A study whose variables each have one value.
        job: The ranks.
        make_model: Makes the model.
        sensitivities: Whether to differentiate by the parameters.
        seed: That of the sensors' errors. With None, the readings are exact.
        fields: Whether to keep the whole fields too.
    """
    study, plan = problem.study, only_plan(problem.study)
    if not study.sensors and not fields:
        raise InputError(
            "sensors: the study has no [[sensors]], so there is nothing to write; "
            "add some, or use --fields"
        )
    parameters, warnings = differentiable_parameters(problem) if sensitivities else ((), [])
    request = simulation_request(problem, parameters)
    rng = np.random.default_rng(seed)
    displacements = None
    if seed is not None:
        for sensor in study.sensors:
            require_noise(sensor)
        displacements = draw_moves(request.probes, problem.dimension, rng)[None]

    model = job.in_turn(lambda: make_model(problem, request))
    times = _all_times(request.probes, problem.duration)
    case = problem.cases(plan)
    (record,) = job.share(
        "solving", [1], lambda _: _solve(model, case, times, displacements, fields=fields)
    )

    times = times[: record.values.shape[1]]
    readings, derivatives = {}, {}
    offsets = draw_shared_offsets(request.probes, rng)
    for probe, series, offset in zip(request.probes, record.values, offsets, strict=True):
        readings[probe.name] = series[:, 0].copy()
        if seed is not None:
            shifted = series[:, 0] + offset
            readings[probe.name] = _as_logged(probe, times, shifted, problem.duration, rng)
        if parameters:
            derivatives[probe.name] = dict(zip(parameters, series.T[1:], strict=True))
    warnings += tolerance_warnings(problem, np.array([record.error]), "readings")
    outputs = "the readings and their sensitivities" if parameters else "the readings"
    warnings += spatial_warnings(problem, record.spatial_estimate, outputs, NOTABLE_IN_READINGS)
    warnings += event_warnings(record.events)
    return SimulationOutcome(
        problem=problem,
        variables=problem.variables_of(plan),
        times=times,
        readings=readings,
        sensitivities=derivatives,
        fields=record.frames,
        warnings=(*problem.warnings, *warnings),
        estimated_error=record.error,
        failure=record.failure,
        spatial_estimate=record.spatial_estimate,
    )


def simulation_request(problem: Problem, parameters: tuple[str, ...]) -> Request:
    """Return the request for every sensor's readings, and their derivatives by some parameters."""
    even = np.linspace(0, problem.duration, _DEFAULT_READINGS + 1)[1:]
    sensors = tuple(
        replace(probe, times=_reading_times(problem, probe, even))
        for probe in expand_sensors(problem)
    )
    # Sensors of one kind are judged together, so that one which sees little need not be accurate.
    kinds: dict[tuple[object, ...], list[int]] = {}
    for i, probe in enumerate(sensors):
        sensor = probe.sensor
        kind = (sensor.field, bool(sensor.on), sensor.cumulative, sensor.noise)
        kinds.setdefault(kind, []).append(i)
    blocks = range(1 + len(parameters))
    requirements = tuple(Requirement(kind, blocks) for kind in kinds.values())
    return Request(parameters, sensors, requirements, with_nuisances=False)


def _reading_times(problem: Problem, probe: Probe, default: np.ndarray) -> np.ndarray:
    """Return the sensor's own times, or else its data column's, or else the default."""
    if probe.times is not None:
        return probe.times
    if problem.signals and probe.name in problem.records.series:
        times = problem.records.series[probe.name][0]
        return times[(times > 0) & (times <= problem.duration)]
    return default


def differentiable_parameters(problem: Problem) -> tuple[tuple[str, ...], list[str]]:
    """Return the parameters that have sensitivities, and a warning for each of the others."""
    study = problem.study
    switches = switch_parameters(study) & study.parameters.keys()
    warnings = [
        f'"{name}" sets a switch time, and has no sensitivities.' for name in sorted(switches)
    ]
    return tuple(name for name in study.parameters if name not in switches), warnings


def _all_times(sensors: tuple[Probe, ...], duration: float) -> np.ndarray:
    """Return t = 0 and every time at which any sensor is read."""
    groups = group_by_times(sensors, range(len(sensors)))
    grids = [np.asarray(sensors[group[0]].times) for group in groups]
    times = np.unique(np.concatenate([[0.0], *grids]))
    return times[np.diff(times, prepend=-np.inf) > _SAME_TIME * duration]


def _solve(
    model: Model,
    case: np.ndarray,
    times: np.ndarray,
    displacements: np.ndarray | None,
    *,
    fields: bool,
) -> _Record:
    response = model.evaluate(case, displacements=displacements)
    sensors = range(len(model.request.probes))
    if response.failures and sensors and (partial := response.before_failure()):
        reached = times[times <= partial.duration]
        if len(reached) > 1:
            return _Record(partial.at(reached, sensors)[0], failure=response.failures[0].message)
    response.require_success()
    return _Record(
        values=response.at(times, sensors)[0],
        error=float(response.errors[0]),
        frames=model.fields(case, response.discretisation) if fields else None,
        events=response.events[0],
        spatial_estimate=model.spatial_error(case, response, displacements=displacements),
    )


def _as_logged(
    probe: Probe, times: np.ndarray, exact: np.ndarray, duration: float, rng: np.random.Generator
) -> np.ndarray:
    """Add errors to the readings at t = 0 and at the sensor's times. The others become NaN."""
    own_times = np.searchsorted(times, np.asarray(probe.times) - _SAME_TIME * duration)
    read = np.append(0, own_times)
    read = read[read < len(times)]
    logged = np.full(len(times), np.nan)
    logged[read] = exact[read] + draw_noise(times[read], probe, rng)
    return logged
