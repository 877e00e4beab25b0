"""Experiments and what is unknown about them, as a model for least squares."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.estimation.experiment import Experiment, Values
from fem_oed.estimation.parameters import Coordinates, Unknown
from fem_oed.problem import Probe
from fem_oed.stats import (
    LeastSquaresOptions,
    LeastSquaresResult,
    Linearisation,
    Termination,
    least_squares,
)
from fem_oed.study import Sensor

MAX_ITERATIONS = 60
_PRECISION = 0.02  # tolerances: a descent need go no closer than this
_FINEST_TOLERANCE = 1e-3  # a looser one gives coarser solves, but no rougher descent

# The knee of `Coordinates`.
_LOGARITHMIC = 1e-6  # of a positive unknown
_SHARE_OF_MISFIT = 0.1  # any other's is the change that would explain this much of the misfit...
_MOST_SCALES = 10.0  # ...but no more than this many times its size


@dataclass(frozen=True, eq=False)
class Channel:
    """One sensor's readings in a fit."""

    experiment: Experiment
    index: int
    """Among the experiment's sensors."""
    times: np.ndarray
    rows: slice
    """Among the readings of all channels."""

    @property
    def probe(self) -> Probe:
        """What is read, and where."""
        return self.experiment.instruments.sensors[self.index]

    @property
    def sensor(self) -> Sensor:
        """Its entry in the study."""
        return self.probe.sensor

    @property
    def name(self) -> str:
        """Unique in the fit."""
        return self.experiment.prefix + self.probe.name


def _channels(series: Sequence[tuple[Experiment, int, np.ndarray]]) -> list[Channel]:
    channels, first = [], 0
    for experiment, index, times in series:
        if len(times):
            channels.append(Channel(experiment, index, times, slice(first, first + len(times))))
            first += len(times)
    return channels


class Estimator:
    """The weighted residuals of some experiments: each channel's in turn, then the priors'.

    A *point* is a value of each unknown. Several *runs*, each at its own point, are solved as one batch.
    """

    def __init__(
        self, experiments: Sequence[Experiment], parameters: Sequence[Unknown], prior: np.ndarray
    ) -> None:
        """`prior` is the information matrix already held on the `parameters`."""
        self.experiments, self.parameters = experiments, parameters
        self.channels = _channels(
            [
                (one, i, np.asarray(p.times))
                for one in experiments
                for i, p in enumerate(one.instruments.sensors)
            ]
        )
        own = (
            unknown
            for channel in self.channels
            for unknown in channel.experiment.own_unknowns(channel.index)
        )
        self.unknowns = [*parameters, *own]
        self.names = [unknown.name for unknown in self.unknowns]
        self.start, self.scales, self.low, self.high, sigmas, self.is_positive = (
            np.array([getattr(unknown, key) for unknown in self.unknowns])
            for key in ("start", "scale", "low", "high", "sigma", "is_positive")
        )
        information = np.diag(sigmas**-2.0)
        information[: len(prior), : len(prior)] = prior
        known = np.diag(information) > 0
        self.prior_root = np.zeros((known.sum(), len(known)))
        self.prior_root[:, known] = np.linalg.cholesky(information[np.ix_(known, known)]).T

    @property
    def readings(self) -> int:
        """How many there are."""
        return int(self.channels[-1].rows.stop)

    def keeping(self, is_kept: np.ndarray) -> "Estimator":
        """The same for some of the readings. It shares the experiments, and so their levels."""
        other = copy.copy(self)
        other.channels = _channels(
            [(c.experiment, c.index, c.times[is_kept[c.rows]]) for c in self.channels]
        )
        return other

    def by_name(self, points: np.ndarray) -> Values:
        """From (run, unknown), or from one point."""
        return dict(zip(self.names, np.atleast_2d(points).T, strict=True))

    def choose_levels(self, points: np.ndarray, *, rough: bool = False) -> str:
        """`Experiment.choose_level` for each. Returns why not, if that fails."""
        reasons = (
            experiment.choose_level(self.by_name(points), rough=rough)
            for experiment in self.experiments
        )
        return next(filter(None, reasons), "")

    def take_finer_levels(self, point: np.ndarray) -> bool:
        """`Experiment.take_finer_level` for each. Returns whether any could."""
        return (
            sum(experiment.take_finer_level(self.by_name(point)) for experiment in self.experiments)
            > 0
        )

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
        """(run, reading, 1 + unknown): each reading and its derivatives. And the runs that failed, with why."""
        values = self.by_name(points)
        failures: dict[int, str] = {}
        predicted = np.zeros((len(points), self.readings, 1 + len(self.names)))
        for channel in self.channels:
            experiment, rows = channel.experiment, np.r_[channel.rows]
            solved = experiment.solve(values)
            failures |= {run: failure.reason for run, failure in solved.failures.items()}
            own = [unknown.name for unknown in experiment.own_unknowns(channel.index)]
            columns = [0, *(1 + self.names.index(name) for name in (*experiment.unknowns, *own))]
            for part in solved.parts:
                series = experiment.instruments.series(part.trace, channel.index, channel.times)
                if channel.sensor.offset:
                    series[..., 0] += values[own[0]][part.cases, None]
                predicted[np.ix_(part.cases, rows, columns)] = series
        return predicted, failures

    def linearise(
        self, measured: np.ndarray, points: np.ndarray, means: np.ndarray
    ) -> list[Linearisation | str]:
        """For each run, the residuals (model minus measured) and their Jacobian, or why there are none."""
        table, failures = self.predict(points)
        table[..., 0] -= measured
        for channel in self.channels:
            by_time = table[:, channel.rows].swapaxes(0, 1)
            by_time[:] = channel.probe.noise.whiten(channel.times, by_time)
        pulls = (points - means) @ self.prior_root.T
        return [
            failures.get(run)
            or Linearisation(np.append(rows[:, 0], pull), np.vstack([rows[:, 1:], self.prior_root]))
            for run, (rows, pull) in enumerate(zip(table, pulls, strict=True))
        ]

    def unwhitened(self, at: Linearisation) -> Linearisation:
        """With each reading's row in units of its noise, but with the noise's correlation left in."""
        table = np.column_stack([at.residuals, at.jacobian])
        for channel in self.channels:
            noise = channel.probe.noise
            table[channel.rows] = noise.colour(channel.times, table[channel.rows]) / noise.std
        return Linearisation(table[:, 0], table[:, 1:])

    def coordinates(self, point: np.ndarray, at: Linearisation | str) -> Coordinates:
        """For a descent from a point."""
        natural = np.zeros(len(point))
        for experiment in self.experiments:
            columns = [self.names.index(name) for name in experiment.unknowns]
            natural[columns] = np.maximum(
                natural[columns], experiment.level.natural_scales if experiment.level else 0
            )
        size = np.maximum(np.maximum(np.abs(point), natural), self.scales)
        knees = size
        if isinstance(at, Linearisation):
            with np.errstate(all="ignore"):
                telling = (
                    _SHARE_OF_MISFIT
                    * np.sqrt(at.cost + self.readings)
                    / np.linalg.norm(at.jacobian, axis=0)
                )
            knees = np.clip(telling, np.abs(point), _MOST_SCALES * size)
        knees = np.where(
            self.is_positive & (point > 0) & (natural == 0), _LOGARITHMIC * point, knees
        )
        knees[len(self.parameters) :] = self.scales[len(self.parameters) :]
        return Coordinates(knees)

    def fit(
        self,
        measured: np.ndarray,
        starts: np.ndarray,
        *,
        means: np.ndarray | None = None,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
        precision: float | None = None,
        patience: int | None = None,
        iterations: float = np.inf,
    ) -> list[LeastSquaresResult]:
        """Fit (run, reading) from (run, unknown), with the priors' `means`; either may be common to all runs.

        `precision`, `patience` and `iterations` go into the `LeastSquaresOptions`.
        """
        measured = np.broadcast_to(measured, (len(starts), self.readings))
        centres = np.broadcast_to(self.start if means is None else means, starts.shape)
        low, high = (
            np.broadcast_to(bound, starts.shape) for bound in bounds or (self.low, self.high)
        )
        starts = np.clip(starts, low, high)
        first = self.linearise(measured, starts, centres)
        sound = next((run for run, at in enumerate(first) if isinstance(at, Linearisation)), 0)
        axes = self.coordinates(starts[sound], first[sound])

        def model(runs: np.ndarray, points: np.ndarray) -> list[Linearisation | str]:
            found = self.linearise(
                measured[runs], np.clip(axes.values(points), low[runs], high[runs]), centres[runs]
            )
            return [
                at if isinstance(at, str) else at.rescaled(slopes)
                for at, slopes in zip(found, axes.slopes(points), strict=True)
            ]

        tolerance = min(
            _FINEST_TOLERANCE, *(experiment.solver.tolerance for experiment in self.experiments)
        )
        options = LeastSquaresOptions(
            step_tolerance=precision or _PRECISION * tolerance,
            max_iterations=int(min(iterations, MAX_ITERATIONS)),
            patience=patience,
        )
        minima = least_squares(
            model, axes.of(starts), lower=axes.of(low), upper=axes.of(high), options=options
        )
        return [
            replace(
                found,
                point=np.clip(axes.values(found.point), low[run], high[run]),
                linearisation=found.linearisation
                and found.linearisation.rescaled(1 / axes.slopes(found.point)),
                message=f"the solve at the starting values failed: {found.message}"
                if found.termination is Termination.MODEL_FAILED
                else found.message,
            )
            for run, found in enumerate(minima)
        ]
