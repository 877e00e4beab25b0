"""The least-squares objective: the whitened residuals of all readings, and then those of the prior.

It works in two steps. An `evaluate` method simulates every experiment at a batch of points, which
is the costly part, and returns an `Evaluation`. Then `predict` and `linearise` read the evaluation.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_oed.estimation.experiment import Experiment, Solve, Values
from fem_oed.estimation.parameters import Unknown, unknown_of_nuisance
from fem_oed.model import Failure
from fem_oed.problem import Probe, Problem
from fem_oed.stats import Linearisation
from fem_oed.study import Sensor


@dataclass(frozen=True, eq=False)
class Series:
    """One sensor's readings in a fit.

    Attributes:
        experiment: The experiment that it belongs to.
        index: The sensor's position in `experiment.probes`.
        times: The times of the readings in seconds, with shape (reading,).
        rows: Where those readings are among the objective's.
    """

    experiment: Experiment
    index: int
    times: np.ndarray
    rows: slice

    @property
    def problem(self) -> Problem:
        """The study that it belongs to."""
        return self.experiment.problem

    @property
    def probe(self) -> Probe:
        """What is read, where, and with what noise."""
        return self.experiment.probes[self.index]

    @property
    def sensor(self) -> Sensor:
        """The sensor's entry in the study."""
        return self.probe.sensor

    @property
    def name(self) -> str:
        """The sensor's name, which is unique in the fit."""
        return self.experiment.prefix + self.probe.name


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The experiments, simulated at a batch of points.

    It does not depend on the readings, so it also serves an objective that keeps other ones.

    Attributes:
        points: The values of the unknowns, with shape (point, unknown).
        solves: Each experiment's response, with the discretisation behind it.
    """

    points: np.ndarray
    solves: Mapping[Experiment, Solve]

    @property
    def failures(self) -> dict[int, Failure]:
        """Why each point at which any experiment failed did so, by the point's index."""
        failures: dict[int, Failure] = {}
        for solve in self.solves.values():
            failures |= solve.response.failures
        return failures

    def refinements(self) -> Iterator["Evaluation"]:
        """Yield it ever more finely simulated, for as long as any experiment can be refined."""
        sequences = {experiment: solve.refinements() for experiment, solve in self.solves.items()}
        solves = dict(self.solves)
        while True:
            finer = {}
            for experiment, sequence in sequences.items():
                solve = next(sequence, None)
                if solve is not None:
                    finer[experiment] = solve
            if not finer:
                return
            solves = solves | finer
            yield Evaluation(self.points, solves)


@dataclass(frozen=True, eq=False)
class Objective:
    """Some readings, and what is unknown about the experiments that gave them.

    `make_objective` makes one. Wherever a method takes `points`, they have shape (point, unknown),
    or (unknown,) for a single one.

    Attributes:
        series: The sensors that have readings, in the order of their rows.
        unknowns: The parameters, followed by the sensors' nuisance parameters.
        n_parameters: How many of the unknowns are parameters.
        measured: The readings, with shape (reading,). After `with_replicates` the shape is
            (replicate, reading).
        prior_mean: The mean of the prior, with shape (unknown,) or likewise (replicate, unknown).
        prior_root: A matrix R for which RᵀR is the prior's information matrix. It has a row for
            each unknown that has a prior, and a column for each unknown.
    """

    series: tuple[Series, ...]
    unknowns: tuple[Unknown, ...]
    n_parameters: int
    measured: np.ndarray
    prior_mean: np.ndarray
    prior_root: np.ndarray

    # The unknowns. Each array has shape (unknown,), and holds that attribute of `Unknown`.

    @property
    def parameters(self) -> tuple[Unknown, ...]:
        """The unknowns that are not nuisance parameters of a sensor."""
        return self.unknowns[: self.n_parameters]

    @cached_property
    def names(self) -> list[str]:
        """What the fit calls each unknown."""
        return [unknown.name for unknown in self.unknowns]

    @cached_property
    def guess(self) -> np.ndarray:
        """The point to start from."""
        return np.array([unknown.guess for unknown in self.unknowns])

    @cached_property
    def scales(self) -> np.ndarray:
        """Each unknown's typical size."""
        return np.array([unknown.scale for unknown in self.unknowns])

    @cached_property
    def lower(self) -> np.ndarray:
        """Each unknown's lower bound."""
        return np.array([unknown.lower for unknown in self.unknowns])

    @cached_property
    def upper(self) -> np.ndarray:
        """Each unknown's upper bound."""
        return np.array([unknown.upper for unknown in self.unknowns])

    @cached_property
    def is_positive(self) -> np.ndarray:
        """Whether each unknown must be positive."""
        return np.array([unknown.is_positive for unknown in self.unknowns])

    def columns(self, names: Iterable[str]) -> list[int]:
        """Return where the unknowns of some names are in a point."""
        return [self.names.index(name) for name in names]

    def by_name(self, points: np.ndarray) -> Values:
        """Return each unknown's values at some points."""
        return dict(zip(self.names, np.atleast_2d(points).T, strict=True))

    def parameter_values(self, point: np.ndarray) -> dict[str, float]:
        """Return the parameters' values at one point, by name."""
        count = self.n_parameters
        return dict(zip(self.names[:count], point[:count].tolist(), strict=True))

    # The readings

    @cached_property
    def experiments(self) -> tuple[Experiment, ...]:
        """The experiments that have readings."""
        return tuple(dict.fromkeys(series.experiment for series in self.series))

    @property
    def n_readings(self) -> int:
        """The number of readings of all the series."""
        return int(self.measured.shape[-1])

    @property
    def rows(self) -> list[slice]:
        """Where each series is among the readings."""
        return [series.rows for series in self.series]

    @property
    def times(self) -> list[np.ndarray]:
        """The times of each series' readings."""
        return [series.times for series in self.series]

    def keeping(self, is_kept: np.ndarray) -> "Objective":
        """Return the objective of the readings where a mask is true, with the same unknowns."""
        kept = [
            (each.experiment, each.index, each.times[is_kept[each.rows]]) for each in self.series
        ]
        return replace(self, series=_stack(kept), measured=self.measured[..., is_kept])

    def with_replicates(self, measured: np.ndarray, prior_means: np.ndarray) -> "Objective":
        """Return the objective of several data sets. Point i of a batch is fitted to data set i.

        Args:
            measured: The readings, with shape (replicate, reading).
            prior_means: The means of the prior, with shape (replicate, unknown).
        """
        return replace(self, measured=measured, prior_mean=prior_means)

    def for_replicates(self, indices: np.ndarray) -> "Objective":
        """Return the objective of some of its data sets, or itself if all points share one."""
        if self.measured.ndim == 1:
            return self
        return self.with_replicates(self.measured[indices], self.prior_mean[indices])

    # Simulating

    def evaluate(self, point: np.ndarray) -> Evaluation | Failure:
        """Simulate at one point, on discretisations that are chosen to meet the tolerance there."""
        return self._evaluate_anew(Experiment.solve, point)

    def evaluate_coarsely(self, points: np.ndarray) -> Evaluation | Failure:
        """Simulate on cheap discretisations. It fails if an experiment does so at all points."""
        return self._evaluate_anew(Experiment.solve_coarsely, points)

    def evaluate_like(self, earlier: Evaluation, points: np.ndarray) -> Evaluation:
        """Simulate on the discretisations of an earlier evaluation.

        An experiment whose inputs have not changed since then is not solved again.
        """
        values = self.by_name(points)
        solves = {each: earlier.solves[each].at(values) for each in self.experiments}
        return Evaluation(np.atleast_2d(points), solves)

    def _evaluate_anew(
        self, method: Callable[[Experiment, Values], Solve | Failure], points: np.ndarray
    ) -> Evaluation | Failure:
        values = self.by_name(points)
        solves = {}
        for experiment in self.experiments:
            solve = method(experiment, values)
            if isinstance(solve, Failure):
                return solve
            solves[experiment] = solve
        return Evaluation(np.atleast_2d(points), solves)

    # Reading an evaluation

    def predict(self, evaluation: Evaluation) -> np.ndarray:
        """Return the model's readings with their derivatives, as (point, reading, 1 + unknown).

        Entry 0 of the last axis is the reading, with the sensor's offset added. Entry 1 + i is its
        derivative by unknown i. The entries of a point that failed mean nothing.
        """
        values = self.by_name(evaluation.points)
        predicted = np.zeros((len(evaluation.points), self.n_readings, 1 + len(self.unknowns)))
        for series in self.series:
            experiment = series.experiment
            nuisances = experiment.nuisances(series.probe)
            linear = evaluation.solves[experiment].response.linearise(series.times, series.index)
            for name, nuisance in nuisances.items():
                if nuisance.axis is None:  # The model knows of displacements, but not of offsets.
                    linear[..., 0] += values[name][:, None]
            columns = self.columns([*experiment.parameter_names, *nuisances])
            predicted[:, series.rows, [0, *(1 + column for column in columns)]] = linear
        return predicted

    def linearise(self, evaluation: Evaluation) -> list[Linearisation | Failure]:
        """Return the residuals and their Jacobian at each point, or why there are none.

        A reading's residual is the model's value minus the measured one, whitened by the stated
        noise. The prior's residuals follow those of the readings.
        """
        table = self.predict(evaluation)
        table[..., 0] -= self.measured
        for series in self.series:
            by_time = table[:, series.rows].swapaxes(0, 1)
            by_time[:] = series.probe.noise.whiten(series.times, by_time)
        prior_residuals = (evaluation.points - self.prior_mean) @ self.prior_root.T

        failures = evaluation.failures
        linearisations: list[Linearisation | Failure] = []
        for i, whitened in enumerate(table):
            if i in failures:
                linearisations.append(failures[i])
                continue
            residuals = np.append(whitened[:, 0], prior_residuals[i])
            jacobian = np.vstack([whitened[:, 1:], self.prior_root])
            linearisations.append(Linearisation(residuals, jacobian))
        return linearisations

    def standardised(self, whitened: Linearisation) -> Linearisation:
        """Put the noise's correlation back, so that each reading is just divided by its noise."""
        table = np.column_stack([whitened.residuals, whitened.jacobian])
        for series in self.series:
            noise = series.probe.noise
            table[series.rows] = noise.colour(series.times, table[series.rows]) / noise.std
        return Linearisation(table[:, 0], table[:, 1:])


def make_objective(
    experiments: Sequence[Experiment],
    parameters: Sequence[Unknown],
    *,
    prior_information: np.ndarray,
    measured: np.ndarray | None = None,
) -> Objective:
    """Return the objective of all the readings of some experiments.

    Args:
        experiments: The experiments. Their sensors' nuisance parameters join the unknowns.
        parameters: The parameters to estimate.
        prior_information: The inverse of the prior's covariance, with shape (parameter, parameter).
            A parameter without a prior has a row and a column of zeros.
        measured: The readings of each sensor of each experiment in turn, with shape (reading,).
            Without them the objective can only predict, until `with_replicates` gives it data.
    """
    sensors = []
    nuisances = {}  # by name, so that an offset which sensors share is one unknown
    for experiment in experiments:
        for index, probe in enumerate(experiment.probes):
            sensors.append((experiment, index, np.asarray(probe.times)))
            for name, nuisance in experiment.nuisances(probe).items():
                nuisances[name] = unknown_of_nuisance(name, nuisance, probe)
    unknowns = [*parameters, *nuisances.values()]
    series = _stack(sensors)
    if measured is None:
        measured = np.full(series[-1].rows.stop, np.nan)

    information = np.diag([unknown.sigma**-2.0 for unknown in unknowns])
    information[: len(parameters), : len(parameters)] = prior_information
    return Objective(
        series=series,
        unknowns=tuple(unknowns),
        n_parameters=len(parameters),
        measured=measured,
        prior_mean=np.array([unknown.guess for unknown in unknowns]),
        prior_root=_root(information),
    )


def _stack(sensors: Iterable[tuple[Experiment, int, np.ndarray]]) -> tuple[Series, ...]:
    """Give consecutive rows to the times of some sensors. One without any times is left out."""
    stacked = []
    first_row = 0
    for experiment, index, times in sensors:
        if len(times):
            rows = slice(first_row, first_row + len(times))
            stacked.append(Series(experiment, index, times, rows))
            first_row = rows.stop
    return tuple(stacked)


def _root(information: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor R of RᵀR, without rows for the unknowns that have no prior."""
    has_prior = np.diag(information) > 0
    root = np.zeros((has_prior.sum(), len(has_prior)))
    root[:, has_prior] = np.linalg.cholesky(information[np.ix_(has_prior, has_prior)]).T
    return root
