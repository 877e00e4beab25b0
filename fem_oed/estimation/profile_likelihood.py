"""Profile-likelihood intervals, for fits that are too nonlinear for a symmetric interval.

An unknown's *profile* is the cost with that unknown held at some value, minimised over all the
others. Each end of the interval lies where the profile has risen by a given amount.

The square root of the rise is nearly proportional to the distance from the minimum. So each end is
found by the secant method on that root, safeguarded by bisection. All ends advance as one batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.descent import descend
from fem_oed.estimation.minimum import Minimum
from fem_oed.stats import LeastSquaresResult, Linearisation

_MAX_ROUNDS = 12  # An end that is not found by then is taken to be as far out as it could be.
_ROOT_TOLERANCE = 0.01  # relative, and so about that of the interval's half-width
_MAX_GROWTH = 4.0  # of the distance in one round, where the profile is nearly flat
# An unknown that the linear model would take through zero starts at this share of its estimate.
_SHORT_OF_ZERO = 1 / 3

# These guard against division by zero and against round-off.
_LEAST_COLUMN_NORM = 1e-100
_LEAST_ROOT = 1e-300
_SINGULAR = 1e-14


@dataclass(eq=False)
class _EndSearch:
    """The search for one end of one interval. Distances are from the estimate, and are positive.

    Attributes:
        unknown: The index of the unknown that is held.
        side: -1 for the lower end, and 1 for the upper one.
        target: The square root of the rise in cost at the end.
        room: The distance to the unknown's bound on this side.
        distance: The one to try next, or the answer once the search is done.
        valley: How all the unknowns move along the profile, for a unit of distance.
        inside: The largest distance that is known to be inside the interval.
        outside: The least that is known to be outside.
        is_done: Whether the end was found.
    """

    unknown: int
    side: int
    target: float
    room: float
    distance: float
    valley: np.ndarray
    inside: float = 0.0
    outside: float = np.inf
    is_done: bool = False

    def start(self, estimates: np.ndarray) -> np.ndarray:
        """Return the point from which to minimise over the other unknowns."""
        start = estimates + self.valley * self.distance
        changes_sign = start * estimates < 0
        changes_sign[self.unknown] = False
        return np.where(changes_sign, _SHORT_OF_ZERO * estimates, start)

    def update(self, minimum: Minimum, result: LeastSquaresResult) -> None:
        """Take in the profile at this distance, and choose the next. A failure is outside."""
        root = np.sqrt(max(result.cost - minimum.linearisation.cost, 0))
        is_inside = root < self.target
        is_on_target = abs(root - self.target) < _ROOT_TOLERANCE * self.target
        if is_on_target or (is_inside and self.distance == self.room):
            self.is_done = True
            return

        if is_inside:
            self.inside = self.distance
        else:
            self.outside = self.distance
        if result.linearisation is not None:
            self.valley = (result.point - minimum.point) / self.distance
        distance = self.distance * min(self.target / max(root, _LEAST_ROOT), _MAX_GROWTH)
        if not self.inside < distance < self.outside:
            distance = (self.inside + self.outside) / 2
        self.distance = min(distance, self.room)

    def end(self, estimates: np.ndarray) -> float:
        """Return the unknown's value at this end of its interval."""
        distance = self.distance if self.is_done else min(self.outside, self.room)
        return float(estimates[self.unknown] + self.side * distance)


def profile_intervals(minimum: Minimum, unknowns: Sequence[int], rises: np.ndarray) -> np.ndarray:
    """Return the profile-likelihood intervals of some unknowns.

    Args:
        minimum: The fit.
        unknowns: Their indices.
        rises: How far the cost may rise within each one's interval.

    Returns:
        The lower and upper ends, with shape (len(unknowns), 2). An end that is not found before
        the unknown's bound is that bound, which may be infinite.
    """
    objective = minimum.objective
    covariance = _pseudo_inverse_of_fisher(minimum.linearisation)
    searches = []
    for unknown, rise in zip(unknowns, rises, strict=True):
        for side in (-1, 1):
            searches.append(_search_from_linear_model(minimum, covariance, unknown, side, rise))

    evaluation = minimum.last_evaluation
    for _ in range(_MAX_ROUNDS):
        active = [search for search in searches if not search.is_done]
        if not active:
            break
        starts = np.array([search.start(minimum.point) for search in active])
        is_held = np.eye(len(minimum.point), dtype=bool)[[search.unknown for search in active]]
        lower = np.where(is_held, starts, objective.lower)
        upper = np.where(is_held, starts, objective.upper)
        descents = descend(objective, evaluation, starts, bounds=(lower, upper))
        evaluation = descents.last_evaluation
        for search, result in zip(active, descents.results, strict=True):
            search.update(minimum, result)
    return np.reshape([search.end(minimum.point) for search in searches], (-1, 2))


def _search_from_linear_model(
    minimum: Minimum, covariance: np.ndarray, unknown: int, side: int, rise: float
) -> _EndSearch:
    """Begin a search where the end would be if the model were linear."""
    objective = minimum.objective
    bound = objective.lower[unknown] if side < 0 else objective.upper[unknown]
    room = side * (bound - minimum.point[unknown])
    variance = covariance[unknown, unknown]
    target = np.sqrt(rise)
    return _EndSearch(
        unknown,
        side,
        target,
        room,
        distance=min(target * np.sqrt(variance), room),
        valley=side * covariance[unknown] / variance,
        is_done=room <= 0,
    )


def _pseudo_inverse_of_fisher(linearisation: Linearisation) -> np.ndarray:
    """Invert the Fisher matrix, scaled so that the unknowns' units do not decide its rank."""
    scales = 1 / np.maximum(np.linalg.norm(linearisation.jacobian, axis=0), _LEAST_COLUMN_NORM)
    scaled_inverse = np.linalg.pinv(linearisation.rescaled(scales).fisher, rcond=_SINGULAR)
    return np.asarray(scaled_inverse * np.outer(scales, scales))
