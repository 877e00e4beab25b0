"""Find the best minimum from a rough guess.

The guess descends together with a few points around it, which cost little in the spare lanes of the kernel. If the
best of them leaves more than noise unexplained, or has a parameter that has lost its effect, the search scouts further.
Descents are on a rough level, and only their best ends are polished.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.estimation.mesh_convergence import NEARBY, Polish, distance
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.starts import scattered
from fem_oed.stats import (
    LeastSquaresResult,
    Linearisation,
    Termination,
    gauss_newton_step,
    is_consistent_with_noise,
)

MOST_STARTS = 8
"""In one batch."""
WEAK = 0.5
"""A relative standard deviation at which a positive parameter has all but lost its effect."""
_LEAST_STARTS = 4  # in a further round, even where each costs a solve of its own
_FIRST_SPREAD = 4.0  # the factor between the guess and the starts beside it
_FURTHER_SPREADS = (60.0, 200.0, 2000.0)
_SCOUTS_PER_START = 8
_SCOUTING_STEP = 0.5  # a scout is judged by where a step this long would take it
_PATIENCE = (
    8  # iterations that the other starts of a further round get, once the best has converged
)
_ROUGH_PRECISION = 0.005
_QUICK_POLISH = 8  # iterations; from a true minimum of the rough level it takes two or three
_MOST_POLISHED = 3  # in a round
_RIVAL = 1.5  # times the best rough cost: a minimum within this may prove the better one on a finer level
_SAME_COST = 4.0  # in variances: two minima as close as this fit equally well
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class End:
    """Where a descent on the rough level ended."""

    point: np.ndarray
    cost: float
    iterations: int
    termination: Termination
    failure: str


def descend(
    estimator: Estimator, measured: np.ndarray, starts: np.ndarray, patience: int | None = None
) -> list[End]:
    """From (start, unknown), as one batch."""
    # A rough mesh can fail where the wall would not.
    if estimator.choose_levels(starts, rough=True) and (
        reason := estimator.choose_levels(starts[0])
    ):
        return [
            End(
                start,
                np.inf,
                0,
                Termination.MODEL_FAILED,
                f"the solve at the starting values failed: {reason}",
            )
            for start in starts
        ]
    minima = estimator.fit(measured, starts, precision=_ROUGH_PRECISION, patience=patience)
    return [
        End(found.point, found.cost, found.iterations, found.termination, found.message)
        for found in minima
    ]


def batch_width(estimator: Estimator) -> int:
    """How many starts cost hardly more than one."""
    solvers = [experiment.solver for experiment in estimator.experiments]
    return min(
        MOST_STARTS,
        *(solver.least_batch if solver.backend.name == "kernel" else 1 for solver in solvers),
    )


def descend_from_guess(estimator: Estimator, measured: np.ndarray, *, wide: bool) -> list[End]:
    """The guess's end comes first."""
    beside = scattered(
        estimator.unknowns, estimator.start, _FIRST_SPREAD, 0, wide * (batch_width(estimator) - 1)
    )
    beside = beside[(beside != estimator.start).any(axis=1)]
    return descend(estimator, measured, np.vstack([estimator.start, beside]), patience=0)


def weak_unknowns(estimator: Estimator, found: LeastSquaresResult) -> np.ndarray:
    """Which have no effect, or are positive and could as well be several times larger or smaller."""
    assert found.linearisation is not None
    size = np.linalg.norm(found.linearisation.jacobian, axis=0)
    unit = np.where(size > 0, size, 1.0)
    variances = np.diag(
        np.linalg.inv(
            found.linearisation.fisher / np.outer(unit, unit) + _RIDGE * np.eye(len(size))
        )
    )
    deviations = np.sqrt(variances * max(found.cost / estimator.readings, 1.0)) / unit
    return np.asarray((size == 0) | (estimator.is_positive & (deviations > WEAK * found.point)))


class Search:
    """Goes on from the first descents. `polish` has the answer, which may be a failure."""

    def __init__(
        self, estimator: Estimator, measured: np.ndarray, ends: list[End], *, wide: bool
    ) -> None:
        self._estimator, self._measured = estimator, measured
        self._polished: list[tuple[End, Polish]] = []
        self._scouts = MOST_STARTS
        self.further_starts = 0
        self.polish: Polish | None = None
        self.first = min(ends, key=lambda end: end.cost)
        self._polish_best(ends)
        for spread in _FURTHER_SPREADS:
            if not wide or self._is_satisfying():
                break
            earlier = self.polish
            self._polish_best(self._scout(spread))
            if self.polish is earlier and self._is_sound():
                break  # the misfit is the model's, and not the search's
        if self.best.termination is Termination.ITERATION_LIMIT:
            self.polish = Polish(estimator, measured, self.best)
        if self.polish and self.polish.best.converged:
            self.polish.resume()

    @property
    def best(self) -> LeastSquaresResult:
        """The answer, or else the failure that came closest."""
        return (
            self.polish.best
            if self.polish
            else LeastSquaresResult(
                self.first.point, None, 0, self.first.termination, self.first.failure
            )
        )

    def rivals(self) -> list[LeastSquaresResult]:
        """Other minima that fit as well, and lie outside the best one's intervals."""
        best, margin = self.best, self._margin()
        assert best.linearisation is not None
        others = [polish.best for _, polish in self._polished if polish.best.converged]
        return [
            other
            for other in others
            if other.cost < best.cost + margin
            and np.linalg.norm(best.linearisation.jacobian @ (other.point - best.point)) ** 2
            > 4 * len(best.point) * margin
        ]

    def _margin(self) -> float:
        return _SAME_COST * max(self.best.cost / self._estimator.readings, 1.0)

    def _is_sound(self) -> bool:
        return self.best.converged and not weak_unknowns(self._estimator, self.best).any()

    def _is_satisfying(self) -> bool:
        rows, at = [channel.rows for channel in self._estimator.channels], self.best.linearisation
        return at is not None and self._is_sound() and is_consistent_with_noise(at.residuals, rows)

    def _scout(self, spread: float) -> list[End]:
        """Solve once at many points, and descend from the most promising."""
        estimator, count = self._estimator, max(batch_width(self._estimator), _LEAST_STARTS)
        points = scattered(
            estimator.unknowns, estimator.start, spread, self._scouts, count * _SCOUTS_PER_START
        )
        self._scouts += len(points)
        if (points == estimator.start).all():
            return []
        promises = []
        for batch in np.split(points, _SCOUTS_PER_START):
            has_failed = estimator.choose_levels(batch, rough=True)
            found = (
                [has_failed] * count
                if has_failed
                else estimator.linearise(self._measured, batch, estimator.start)
            )
            promises += [self._promise(point, at) for point, at in zip(batch, found, strict=True)]
        chosen = [i for i in np.argsort(promises)[:count] if np.isfinite(promises[i])]
        self.further_starts += len(chosen)
        return descend(estimator, self._measured, points[chosen], _PATIENCE) if chosen else []

    def _promise(self, point: np.ndarray, at: Linearisation | str) -> float:
        """The cost that the linear model expects after one step."""
        if isinstance(at, str):
            return np.inf
        axes, reach = self._estimator.coordinates(point, at), np.full(len(point), _SCOUTING_STEP)
        return (
            at.cost
            - gauss_newton_step(
                at.rescaled(axes.slopes(axes.of(point))), lower=-reach, upper=reach
            )[1]
        )

    def _polish_best(self, ends: list[End]) -> None:
        ends = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
        budget = len(self._polished) + _MOST_POLISHED
        for end in ends:
            is_rival = end is ends[0] or (not end.failure and end.cost < _RIVAL * ends[0].cost)
            if (
                len(self._polished) == budget
                or not (is_rival or not self.best.converged)
                or self._is_known(end)
            ):
                continue
            rough = LeastSquaresResult(end.point, None, end.iterations)
            self._polished.append(
                (end, polish := Polish(self._estimator, self._measured, rough, _QUICK_POLISH))
            )
            if self.polish is None or self._is_better(polish.best):
                self.polish = polish

    def _is_known(self, end: End) -> bool:
        """Whether a descent has led to a minimum that was polished before, or to its valley."""
        for earlier, polish in self._polished:
            ends = (polish.best, replace(polish.best, point=earlier.point))
            if any(distance(self._estimator, known, end.point) < NEARBY for known in ends):
                return True
        return False

    def _is_better(self, found: LeastSquaresResult) -> bool:
        """Of two that tie, the earlier stays: it lies nearer to the guess."""
        if found.converged != self.best.converged:
            failed, converged = (found, self.best) if not found.converged else (self.best, found)
            is_outdone = failed.cost < converged.cost / _RIVAL
            return is_outdone != found.converged
        return found.cost < self.best.cost - self._margin() / _SAME_COST
