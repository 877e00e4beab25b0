"""Converge on solves so fine that their error does not move the estimates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_oed.estimation.objective import Estimator
from fem_oed.stats import LeastSquaresResult, Linearisation, Termination, autocorrelation

NEARBY = 0.1
"""In `distance`: two points that a level serves alike, and that count as the same minimum."""
_MOST_MOVES = 4
_MOST_LEVELS = 4
_GAIN = 5.0  # each level moves the estimates so many times less than the one before, or better
_ALLOWED_BIAS = 0.1  # standard errors


def distance(estimator: Estimator, a: LeastSquaresResult, point: np.ndarray) -> float:
    """The largest difference in any unknown; for a positive one, in its logarithm."""
    axes = estimator.coordinates(a.point, a.linearisation or "")
    return float(np.abs(axes.of(a.point) - axes.of(point)).max())


class Polish:
    """The minimum near a point, as `best`. The experiments are left on its levels.

    The tolerance is relative to the signal, and a precise experiment resolves far less than that. So the levels are
    refined until the estimates stay put.
    """

    def __init__(
        self,
        estimator: Estimator,
        measured: np.ndarray,
        rough: LeastSquaresResult,
        iterations: float = np.inf,
    ) -> None:
        """`iterations` limits each descent."""
        self._estimator, self._measured, self._iterations = estimator, measured, iterations
        self.best, self.bias = rough, np.inf
        """How far the solver's error may still move the estimates, in standard errors."""
        for _ in range(_MOST_MOVES):
            checked = self.best.point
            if reason := estimator.choose_levels(checked):
                self.best = replace(
                    self.best,
                    termination=Termination.MODEL_FAILED,
                    message=f"the solve failed there: {reason}",
                )
                return
            self._descend()
            if not self.best.converged or distance(estimator, self.best, checked) < _GAIN * NEARBY:
                break
        for _ in range(_MOST_LEVELS):
            # A descent that finds no step may be misled by the solver's error. One that crawls is not.
            is_done = (
                self.best.termination is Termination.ITERATION_LIMIT
                if not self.best.converged
                else self.bias < _ALLOWED_BIAS
            )
            if is_done or self.best.linearisation is None or not self._go_finer():
                break
        self.cautions = [experiment.cautions for experiment in estimator.experiments]
        self._levels = [
            (experiment.solver, experiment.level, experiment.error)
            for experiment in estimator.experiments
        ]

    def _descend(self) -> None:
        earlier = self.best
        (found,) = self._estimator.fit(
            self._measured, earlier.point[None], iterations=self._iterations
        )
        self.best = replace(found, iterations=earlier.iterations + found.iterations - 1)
        if found.linearisation:
            shift = np.linalg.norm(found.linearisation.jacobian @ (found.point - earlier.point))
            self.bias = float(shift / (_GAIN - 1) / _standard_error(found.linearisation))

    def _go_finer(self) -> bool:
        if not self._estimator.take_finer_levels(self.best.point):
            return False
        self._descend()
        return self.best.converged

    def finer_fishers(self) -> Iterator[np.ndarray]:
        """The Fisher matrices at the minimum on ever finer levels."""
        estimator, point = self._estimator, self.best.point
        self.resume()
        estimator.predict(point[None])
        for _ in range(_MOST_LEVELS):
            if not estimator.take_finer_levels(point):
                return
            (at,) = estimator.linearise(self._measured, point[None], estimator.start)
            if isinstance(at, str):
                return
            yield at.fisher

    def resume(self) -> None:
        """Put the experiments back on this minimum's levels."""
        for experiment, state in zip(self._estimator.experiments, self._levels, strict=True):
            experiment.return_to(*state)


def _standard_error(at: Linearisation) -> float:
    """Roughly how many times the residuals' size and correlation widen the intervals."""
    memory = (
        np.clip(autocorrelation(at.residuals, 1)[-1], 0, 1 - 2 / len(at.residuals))
        if len(at.residuals) > 2
        else 0
    )
    return float(np.sqrt(max(at.cost / len(at.residuals) * (1 + memory) / (1 - memory), 1.0)))
