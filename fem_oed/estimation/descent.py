"""Minimise the objective on fixed discretisations, by the Levenberg-Marquardt method.

The method itself is `stats.least_squares`. This file gives it the objective in well-scaled
coordinates, and solves all the starts as one batch.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.coordinates import Coordinates, coordinates_near
from fem_oed.estimation.objective import Evaluation, Objective
from fem_oed.model import Failure
from fem_oed.stats import (
    LeastSquaresOptions,
    LeastSquaresResult,
    Linearisation,
    Termination,
    least_squares,
)

MAX_ITERATIONS = 60
"""A descent that has not converged by then is crawling along a valley, and gives up."""

# A relative step below this share of the model's tolerance is lost in the model's own error.
_STEP_IN_TOLERANCES = 0.02
# A tolerance that is looser than this gives coarser solves, but must not end the descent sooner.
_LOOSEST_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class DescentResult(LeastSquaresResult):
    """Where and why the descent from one start ended. Its point and Jacobian are in SI.

    Attributes:
        failure: The failure of the model that ended the descent or stalled it, if one did.
    """

    failure: Failure | None = None


@dataclass(frozen=True, eq=False)
class Descents:
    """What `descend` returns.

    Attributes:
        results: One for each start, in order.
        last_evaluation: The last one that was made, of the starts that were still under way. Its
            discretisations are those given, unless a model had to fall back on others.
    """

    results: list[DescentResult]
    last_evaluation: Evaluation


def descend(
    objective: Objective,
    evaluation: Evaluation,
    starts: np.ndarray,
    *,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
    step_tolerance: float | None = None,
    max_iterations: int | None = None,
    patience: int | None = None,
) -> Descents:
    """Descend from each of several starts to a local minimum.

    Args:
        objective: What to minimise. If it has replicates, each start is fitted to its own.
        evaluation: Its discretisations are used. If it is at the starts, that saves a solve.
        starts: The first points, with shape (start, unknown).
        bounds: Lower and upper ones, with that shape too, in place of the objective's.
        step_tolerance: The negligible relative step. By default it suits the models' tolerance.
        max_iterations: A limit that is lower than `MAX_ITERATIONS`.
        patience: As in `stats.LeastSquaresOptions`. By default every start is followed to its end.

    Returns:
        Each start's result, which may be a failure, and the last evaluation.
    """
    lower, upper = bounds or (objective.lower, objective.upper)
    lower = np.broadcast_to(lower, starts.shape)
    upper = np.broadcast_to(upper, starts.shape)
    starts = np.clip(starts, lower, upper)
    evaluation = objective.evaluate_like(evaluation, starts)
    coordinates = _coordinates_at_starts(objective, evaluation)

    function = _ResidualFunction(objective, coordinates, lower, upper, evaluation)
    options = LeastSquaresOptions(
        step_tolerance=step_tolerance or _default_step_tolerance(objective),
        max_iterations=min(max_iterations or MAX_ITERATIONS, MAX_ITERATIONS),
        patience=patience,
    )
    results = least_squares(
        function,
        coordinates.of(starts),
        lower=coordinates.of(lower),
        upper=coordinates.of(upper),
        options=options,
    )
    in_si = [function.result_in_si(start, result) for start, result in enumerate(results)]
    return Descents(in_si, function.last_evaluation)


def failure_at_start(reason: str) -> str:
    """Return the message of a descent that could not begin."""
    return f"the solve at the starting values failed: {reason}"


def _default_step_tolerance(objective: Objective) -> float:
    tolerance = min(experiment.model.tolerance for experiment in objective.experiments)
    return _STEP_IN_TOLERANCES * min(tolerance, _LOOSEST_TOLERANCE)


def _coordinates_at_starts(objective: Objective, evaluation: Evaluation) -> Coordinates:
    """Return the coordinates that all starts share, which suit the first that could be solved."""
    for point, found in zip(evaluation.points, objective.linearise(evaluation), strict=True):
        if isinstance(found, Linearisation):
            return coordinates_near(objective, point, found, evaluation)
    return coordinates_near(objective, evaluation.points[0], None, evaluation)


class _ResidualFunction:
    """The objective as `least_squares` calls it. It remembers what that method cannot return.

    Attributes:
        last_evaluation: The latest one, whose discretisations the next call uses.
    """

    def __init__(
        self,
        objective: Objective,
        coordinates: Coordinates,
        lower: np.ndarray,
        upper: np.ndarray,
        evaluation: Evaluation,
    ) -> None:
        self._objective = objective
        self._coordinates = coordinates
        self._lower = lower
        self._upper = upper
        self._last_failures: dict[int, Failure] = {}
        self.last_evaluation = evaluation

    def __call__(self, starts: np.ndarray, positions: np.ndarray) -> list[Linearisation | str]:
        """Linearise in the coordinates, for the starts of these indices at these positions."""
        points = self._points(starts, positions)
        self.last_evaluation = self._objective.evaluate_like(self.last_evaluation, points)
        linearisations = self._objective.for_replicates(starts).linearise(self.last_evaluation)

        answers: list[Linearisation | str] = []
        for start, position, found in zip(starts.tolist(), positions, linearisations, strict=True):
            if isinstance(found, Failure):
                self._last_failures[start] = found
                answers.append(found.message)
            else:
                answers.append(found.rescaled(self._coordinates.slopes(position)))
        return answers

    def result_in_si(self, start: int, result: LeastSquaresResult) -> DescentResult:
        """Take one start's result back from the coordinates."""
        linearisation = result.linearisation
        if linearisation is not None:
            linearisation = linearisation.rescaled(1 / self._coordinates.slopes(result.point))
        message = result.message
        if result.termination is Termination.MODEL_FAILED:
            message = failure_at_start(message)
        failure = None
        if result.termination in (Termination.MODEL_FAILED, Termination.STALLED):
            failure = self._last_failures.get(start)
        point = self._points(start, result.point)
        return DescentResult(
            point, linearisation, result.iterations, result.termination, message, failure
        )

    def _points(self, starts: np.ndarray | int, positions: np.ndarray) -> np.ndarray:
        """Return the values at some coordinates, which round-off must not take out of bounds."""
        values = self._coordinates.values(positions)
        return np.clip(values, self._lower[starts], self._upper[starts])
