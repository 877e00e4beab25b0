"""One plan's readings: exact, or as a logger would record them."""

from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.model import Events, Requirement
from fem_oed.problem import (
    PdeProblem,
    Probe,
    by_times,
    draw_moves,
    draw_noise,
    expand_sensors,
    require_noise,
    switch_parameters,
)
from fem_oed.runtime import Job
from fem_oed.solver import (
    Frames,
    Solver,
    SolverRequest,
    caution_warnings,
    solve_fields,
    tolerance_warnings,
)
from fem_oed.study import only_plan
from fem_oed.workflows.results import SimulationOutcome

_ROWS = 200  # for a sensor that says nothing of when it is read
_SAME_TIME = 1e-12  # of the duration


@dataclass(frozen=True, eq=False)
class _Outcome:
    values: np.ndarray  # (probe, time, block), for as many of the times as were reached
    error: float = np.nan
    frames: Frames | None = None
    failure: str = ""
    cautions: Events = field(default_factory=Events)


def simulation_request(problem: PdeProblem, tangents: tuple[str, ...]) -> SolverRequest:
    """Every sensor, at its own times, or else its data column's, or else at even ones."""
    even, probes = np.linspace(0, problem.duration, _ROWS + 1)[1:], []
    for probe in expand_sensors(problem):
        times = probe.times
        if times is None and problem.signals and probe.name in problem.records.series:
            times = problem.records.series[probe.name][0]
            times = times[(times > 0) & (times <= problem.duration)]
        probes.append(replace(probe, times=even if times is None else times))
    kinds: dict[str, list[int]] = {}
    for i, probe in enumerate(probes):
        kinds.setdefault(
            f"{probe.sensor.field}/{bool(probe.sensor.on)}/{probe.sensor.cumulative}/{probe.sensor.noise}",
            [],
        ).append(i)
    return SolverRequest(
        tangents,
        tuple(probes),
        tuple(Requirement(kind, range(1 + len(tangents))) for kind in kinds.values()),
    )


def simulate(
    problem: PdeProblem, job: Job, *, sensitivities: bool, seed: int | None, fields: bool
) -> SimulationOutcome:
    """Solve the study's one plan; with a `seed`, add the sensors' errors. Collective."""
    study, plan = problem.study, only_plan(problem.study)
    if not study.sensors and not fields:
        raise InputError(
            "sensors: the study has no [[sensors]], so there is nothing to write; add some, or use --fields"
        )
    switches = switch_parameters(study) & study.parameters.keys() if sensitivities else set()
    warnings = [
        f'"{name}" sets a switch time, and has no sensitivities.' for name in sorted(switches)
    ]
    tangents = tuple(name for name in study.parameters if sensitivities and name not in switches)
    request = simulation_request(problem, tangents)
    probes, moves, random = request.probes, None, np.random.default_rng(seed)
    if seed is not None:
        for sensor in study.sensors:
            require_noise(sensor)
        moves = draw_moves(probes, problem.section.dim, random)[None]
    solver = job.in_turn(lambda: Solver(problem, request, job.group, progress=job.report_solve))
    grids = [probes[group[0]].times for group in by_times(probes, range(len(probes)))]
    times = np.unique(np.concatenate([[0.0], *(grid for grid in grids if grid is not None)]))
    times = times[np.diff(times, prepend=-np.inf) > _SAME_TIME * problem.duration]

    def work(_: int) -> _Outcome:
        solved = solver.solve(problem.cases(plan), moves)
        if (failed := solved.failures.get(0)) and failed.trace and probes:
            reached = times[times <= failed.trace.times[-1]]
            if len(reached) > 1:
                return _Outcome(failed.trace.at(reached)[0], failure=failed.reason)
        solution = solved.only()
        frames = solve_fields(solver, problem.cases(plan), solution.level) if fields else None
        return _Outcome(
            solution.trace.at(times)[0],
            float(solution.errors[0]),
            frames,
            cautions=solved.cautions(1)[0],
        )

    (outcome,) = job.share("solving", [1], work)
    times, readings, slopes = times[: outcome.values.shape[1]], {}, {}
    for probe, series in zip(probes, outcome.values, strict=True):
        exact = series[:, 0].copy()
        readings[probe.name] = (
            exact if seed is None else _as_logged(probe, times, exact, problem.duration, random)
        )
        if tangents:
            slopes[probe.name] = dict(zip(tangents, series.T[1:], strict=True))
    warnings += tolerance_warnings(
        problem, np.array([outcome.error]), "readings"
    ) + caution_warnings(outcome.cautions)
    return SimulationOutcome(
        problem=problem,
        variables=problem.variables_of(plan),
        times=times,
        readings=readings,
        sensitivities=slopes,
        fields=outcome.frames,
        warnings=(*problem.warnings, *warnings),
        estimated_error=outcome.error,
        failure=outcome.failure,
    )


def _as_logged(
    probe: Probe, times: np.ndarray, exact: np.ndarray, duration: float, random: np.random.Generator
) -> np.ndarray:
    """Readings with their errors, at t = 0 and when the sensor is read, and NaN at the other times."""
    read = np.append(0, np.searchsorted(times, np.asarray(probe.times) - _SAME_TIME * duration))
    read = read[read < len(times)]
    logged = np.full(len(times), np.nan)
    logged[read] = exact[read] + draw_noise(times[read], probe, random)
    return logged
