"""Experiments and what is unknown about them, as a model for least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fem_oed.estimation.least_squares import Linearisation, Minimum, minimise
from fem_oed.parallel import Job
from fem_oed.planning.information import Instruments
from fem_oed.problem import Probe, Problem, whiten
from fem_oed.solver import Demand, Level, Request, Solver
from fem_oed.study.schema import Parameter


@dataclass(frozen=True)
class Unknown:
    """A parameter, or a sensor's offset or displacement."""

    name: str
    start: float
    scale: float
    low: float = -np.inf
    high: float = np.inf
    sigma: float = np.inf


def unknown_of(name: str, parameter: Parameter) -> Unknown:
    """A study's parameter as something to estimate."""
    low, high = parameter.range or (-np.inf, np.inf)
    return Unknown(name, parameter.value, parameter.scale, low, high, parameter.sigma or np.inf)


@dataclass(eq=False)
class Experiment:
    """One wall under one plan, with the sensors that were read."""

    solver: Solver
    instruments: Instruments
    case: np.ndarray
    """The values of all names; those being estimated are replaced."""
    prefix: str = ""
    """Tells its sensors from those of other experiments."""
    level: Level | None = None
    """The discretisation, held fixed so that the cost is a smooth function."""
    error: float = np.nan
    """That discretisation's estimated error, in the tolerance's measure."""

    def own_unknowns(self, index: int) -> list[Unknown]:
        """A sensor's offset and displacements, in the order of `Instruments.series`."""
        probe = self.instruments.sensors[index]
        axes = "xyz"[: len(self.instruments.slopes[index])]
        labels = ["offset"] * bool(probe.sensor.offset) + [f"shift in {axis}" for axis in axes]
        name, noise = self.prefix + probe.name, probe.sensor.noise or 1.0
        return [
            Unknown(f"{name} {label}", 0.0, 10 * sigma if np.isfinite(sigma) else 1e5 * noise, sigma=sigma)
            for label, sigma in zip(labels, self.instruments.own_sigmas(index), strict=True)
        ]

    def inputs(self, values: Mapping[str, np.ndarray], runs: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The solver's cases and moves, from (run,) values by name."""
        problem, instruments = self.solver.problem, self.instruments
        cases = np.tile(self.case, (runs, 1))
        for name in self.solver.request.tangents:
            cases[:, problem.names.index(name)] = values[name]
        moves = np.zeros((runs, len(instruments.sensors), problem.section.dim))
        for i, slopes in enumerate(instruments.slopes):
            for axis, unknown in enumerate(self.own_unknowns(i)[-len(slopes) :] if slopes else ()):
                moves[:, i, axis] = values[unknown.name]
        return cases, instruments.spread(moves) if any(instruments.slopes) else None


def experiment_of(
    problem: Problem, sensors: Sequence[Probe], names: Sequence[str], case: np.ndarray, job: Job
) -> Experiment:
    """An experiment whose readings and sensitivities meet the tolerance. Collective."""
    instruments = Instruments(sensors)
    tangents = tuple(name for name in problem.study.parameters if name in names)
    # The estimate rests on the readings. The sensitivities only steer it and size its interval.
    every = range(len(sensors))
    demands = (
        Demand(every, [0], summed=True, noise=0.01),
        Demand(every, range(1, 1 + len(tangents)), summed=True, slack=10),
    )
    request = Request(tangents, instruments.probes, demands, information=instruments.information)
    solver = job.in_turn(lambda: Solver(problem, request, job.group, progress=job.report_solve))
    return Experiment(solver, instruments, case)


class Estimator:
    """The weighted residuals of some experiments: each sensor's in turn, then the priors'."""

    def __init__(self, experiments: Sequence[Experiment], parameters: Sequence[Unknown], prior: np.ndarray) -> None:
        """`prior` is the information matrix already held on the `parameters`."""
        self.experiments = experiments
        self.sensors = [
            (experiment, i) for experiment in experiments for i in range(len(experiment.instruments.sensors))
        ]
        self.unknowns = [*parameters, *(own for experiment, i in self.sensors for own in experiment.own_unknowns(i))]
        self.names = [unknown.name for unknown in self.unknowns]
        self.start, self.scales, self.low, self.high, sigmas = (
            np.array([getattr(unknown, key) for unknown in self.unknowns], dtype=float)
            for key in ("start", "scale", "low", "high", "sigma")
        )
        information = np.diag(sigmas**-2.0)
        information[: len(prior), : len(prior)] = prior
        known = np.diag(information) > 0
        self.prior_root = np.zeros((known.sum(), len(known)))
        self.prior_root[:, known] = np.linalg.cholesky(information[np.ix_(known, known)]).T
        self.times = [np.asarray(experiment.instruments.sensors[i].times) for experiment, i in self.sensors]
        edges = np.cumsum([0, *map(len, self.times)]).tolist()
        self.rows = [slice(a, b) for a, b in pairwise(edges)]
        self.solves = 0

    def calibrate(self, point: np.ndarray, slack: float = 1.0) -> str:
        """Find discretisations that meet the tolerance at `point`. Returns why not, if there are none."""
        for experiment in self.experiments:
            request = experiment.solver.request
            demands = tuple(replace(demand, slack=slack * demand.slack) for demand in request.demands)
            solver = experiment.solver.asking(replace(request, demands=demands))
            solved = solver.solve(*experiment.inputs(dict(zip(self.names, point[:, None], strict=True)), 1))
            if solved.failures:
                return solved.failures[0].reason
            experiment.level, experiment.error = solved.finest(), float(solved.parts[0].errors[0])
        return ""

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
        """(run, reading, 1 + unknown): each reading and its derivatives. And the runs that failed, with why."""
        values = dict(zip(self.names, points.T, strict=True))
        failures: dict[int, str] = {}
        predicted = np.zeros((len(points), self.rows[-1].stop, 1 + len(self.names)))
        self.solves += len(points)
        for experiment in self.experiments:
            solver, instruments = experiment.solver, experiment.instruments
            solved = solver.solve(*experiment.inputs(values, len(points)), level=experiment.level)
            failures |= {run: failure.reason for run, failure in solved.failures.items()}
            for (owner, i), rows, times in zip(self.sensors, self.rows, self.times, strict=True):
                for part in solved.parts if owner is experiment else ():
                    runs, own = part.cases, [unknown.name for unknown in experiment.own_unknowns(i)]
                    series = instruments.series(part.trace, i, times)
                    if instruments.sensors[i].sensor.offset:
                        series[..., 0] += values[own[0]][runs, None]
                    columns = [0, *(1 + self.names.index(name) for name in (*solver.request.tangents, *own))]
                    predicted[np.ix_(runs, np.arange(rows.start, rows.stop), columns)] = series
        return predicted, failures

    def fit(
        self,
        measured: np.ndarray,
        starts: np.ndarray,
        means: np.ndarray | None = None,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> list[Minimum]:
        """Fit (run, reading) from (run, unknown), with the priors' `means`; either may be common to all runs.

        The minima are in units of `scales`.
        """
        measured = np.broadcast_to(measured, (len(starts), self.rows[-1].stop))
        centres = np.broadcast_to(self.start if means is None else means, starts.shape)

        def model(runs: np.ndarray, points: np.ndarray) -> list[Linearisation | str]:
            table, failures = self.predict(points * self.scales)
            table[..., 0] -= measured[runs]
            for (experiment, i), rows, times in zip(self.sensors, self.rows, self.times, strict=True):
                table[:, rows] = whiten(table[:, rows], times, experiment.instruments.sensors[i].sensor)
            pulls = (points * self.scales - centres[runs]) @ self.prior_root.T
            return [
                failures.get(k)
                or Linearisation(np.append(rows[:, 0], pull), np.vstack([rows[:, 1:], self.prior_root]) * self.scales)
                for k, (rows, pull) in enumerate(zip(table, pulls, strict=True))
            ]

        low, high = bounds or (self.low, self.high)
        precision = 0.02 * max(experiment.solver.tolerance for experiment in self.experiments)
        return minimise(model, starts / self.scales, low / self.scales, high / self.scales, precision)
