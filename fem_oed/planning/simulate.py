"""One plan's readings: exact, or as a logger would record them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.parallel import Job
from fem_oed.planning.information import draw_moves, draw_noise, require_noise
from fem_oed.solver.fields import Frames, record_fields
from fem_oed.solver.probes import Demand, Request, by_times, expand_sensors
from fem_oed.solver.problem import Problem
from fem_oed.solver.solver import Solver
from fem_oed.solver.validation import switch_parameters
from fem_oed.storage import Record
from fem_oed.study.plans import only_plan

_ROWS = 200  # for a sensor that says nothing of when it is read


@dataclass(frozen=True, eq=False)
class Simulated:
    """What the sensors read. All values are SI."""

    problem: Problem
    variables: Mapping[str, float]
    times: np.ndarray
    readings: Mapping[str, np.ndarray]
    """(time,) by sensor. With noise, NaN at the times when that sensor is not read."""
    sensitivities: Mapping[str, Mapping[str, np.ndarray]]
    """(time,) by sensor, then by parameter."""
    fields: Frames | None
    warnings: tuple[str, ...]


def simulation_request(problem: Problem, tangents: tuple[str, ...]) -> Request:
    """Every sensor, at its own times, or else its data column's, or else at even ones."""
    even, probes = np.linspace(0, problem.duration, _ROWS + 1)[1:], []
    for probe in expand_sensors(problem):
        times = probe.times
        if times is None and probe.name in problem.study.columns and problem.signals:
            times = problem.records.series[probe.name][0]
            times = times[(times > 0) & (times <= problem.duration)]
        probes.append(replace(probe, times=even if times is None else times))
    kinds: dict[str, list[int]] = {}
    for i, probe in enumerate(probes):
        kinds.setdefault(f"{probe.sensor.field}/{bool(probe.sensor.on)}/{probe.sensor.noise}", []).append(i)
    return Request(tangents, tuple(probes), tuple(Demand(kind, range(1 + len(tangents))) for kind in kinds.values()))


def simulate(problem: Problem, job: Job, *, sensitivities: bool, seed: int | None, fields: bool) -> Simulated:
    """Solve the study's one plan; with a `seed`, add the sensors' errors. Collective."""
    study, plan = problem.study, only_plan(problem.study)
    if not study.sensors and not fields:
        raise InputError(
            "sensors: the study has no [[sensors]], so there is nothing to write; add some, or use --fields"
        )
    switches = switch_parameters(study) & study.parameters.keys() if sensitivities else set()
    warnings = [f'"{name}" sets a switch time, and has no sensitivities.' for name in sorted(switches)]
    tangents = tuple(name for name in study.parameters if sensitivities and name not in switches)
    request = simulation_request(problem, tangents)
    probes, moves, random = request.probes, None, np.random.default_rng(seed)
    if seed is not None:
        for sensor in study.sensors:
            require_noise(sensor)
        moves = draw_moves(probes, problem.section.dim, random)[None]
    solver = job.in_turn(lambda: Solver(problem, request, job.group))
    grids = [probes[group[0]].times for group in by_times(probes, range(len(probes)))]
    times = np.unique(np.concatenate([[0.0], *(grid for grid in grids if grid is not None)]))
    times = times[np.diff(times, prepend=-np.inf) > 1e-12 * problem.duration]

    def work(_: int) -> Record:
        attempt = solver.solve(problem.cases(plan), moves).only()
        frames = record_fields(solver, problem.cases(plan), attempt.level) if fields else {}
        return {"values": attempt.trace.at(times)[0] if probes else np.empty(0), **frames}

    (record,) = job.share("solving", [1], work)
    values, readings = record["values"], {}
    for probe, series in zip(probes, values, strict=True):
        readings[probe.name] = series[:, 0].copy()
        if seed is not None:
            read = np.append(0, np.searchsorted(times, np.asarray(probe.times) - 1e-12 * problem.duration))
            readings[probe.name][:] = np.nan
            readings[probe.name][read] = series[read, 0] + draw_noise(times[read], probe.sensor, random)
    return Simulated(
        problem=problem,
        variables=dict(zip(study.variables, plan.tolist(), strict=True)),
        times=times,
        readings=readings,
        sensitivities={
            probe.name: dict(zip(tangents, series.T[1:], strict=True))
            for probe, series in zip(probes, values, strict=True)
            if tangents
        },
        fields=Frames.from_record(record) if fields else None,
        warnings=(*problem.warnings, *warnings),
    )
