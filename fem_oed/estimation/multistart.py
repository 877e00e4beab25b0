"""Multistart: descend from several points on a coarse discretisation, to find the best valley.

There are three sources of starts:

- By default, the guess and a few points around it, as many as the model solves at no extra cost.
- With `--starts`, the guess and points spread over the parameters' ranges.
- If those leave a doubt, search.py asks for *screening*: the objective is evaluated once at many
  points, and only the most promising become starts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.coordinates import coordinates_near
from fem_oed.estimation.descent import descend, failure_at_start
from fem_oed.estimation.objective import Evaluation, Objective
from fem_oed.estimation.parameters import Unknown
from fem_oed.model import Failure
from fem_oed.stats import Linearisation, Termination, gauss_newton_step

# A batch shares its time steps, so more starts than this would slow each other down.
_MAX_BATCH = 8
# A coarse minimum is refitted anyway, so its descent stops at this relative step.
_COARSE_STEP_TOLERANCE = 0.005

# These are factors between the guess and the farthest start.
_FIRST_SPREAD = 4.0  # for the starts that come free with the guess
_SPREAD_WITHOUT_RANGE = 3.0  # for `--starts`, where a parameter has no range

_MIN_SCREENED_STARTS = 4  # They are worth their cost, even where each takes a solve of its own.
_SCREENING_POINTS_PER_START = 8  # Screening a point costs about an eighth of a descent from it.
_SCREENING_STEP = 0.5  # in `Coordinates`: as far as the linear model is believed
# Screened starts are far out, so they get this many more iterations once one has converged.
_SCREENED_PATIENCE = 8

_GOLDEN_RATIO_ITERATIONS = 30  # of a contraction, which by then has converged to round-off


@dataclass(frozen=True, eq=False)
class CoarseEnd:
    """Where one coarse descent ended. It is plain data, to be sent to all ranks.

    Attributes:
        point: The values of the unknowns, with shape (unknown,).
        cost: The cost there, which is infinite if the model failed.
        iterations: How many the descent took.
        termination: Why it ended.
        message: The same in words. It is empty if the descent converged.
    """

    point: np.ndarray
    cost: float
    iterations: int
    termination: Termination
    message: str

    @property
    def converged(self) -> bool:
        """Whether the descent reached a minimum."""
        return self.termination == Termination.CONVERGED


def descend_coarsely(
    objective: Objective, starts: np.ndarray, *, patience: int | None = None
) -> list[CoarseEnd]:
    """Descend from starts of shape (start, unknown) as one batch. `patience` is `descend`'s."""
    evaluation = objective.evaluate_coarsely(starts)
    if isinstance(evaluation, Failure):  # A coarse solve can fail where an accurate one would not.
        evaluation = objective.evaluate(starts[0])
    if isinstance(evaluation, Failure):
        message = failure_at_start(evaluation.message)
        return [CoarseEnd(start, np.inf, 0, Termination.MODEL_FAILED, message) for start in starts]

    descents = descend(
        objective, evaluation, starts, step_tolerance=_COARSE_STEP_TOLERANCE, patience=patience
    )
    return [
        CoarseEnd(result.point, result.cost, result.iterations, result.termination, result.message)
        for result in descents.results
    ]


def descend_from_guess(objective: Objective, *, wide: bool) -> list[CoarseEnd]:
    """Descend from the guess and, if the search is `wide`, from starts around it.

    They are as many as fit in the same batch as the guess, so they cost hardly anything.
    """
    n_further = _starts_per_batch(objective) - 1 if wide else 0
    around = _points_around_guess(objective.unknowns, _FIRST_SPREAD, skip=0, count=n_further)
    around = around[(around != objective.guess).any(axis=1)]
    return descend_coarsely(objective, np.vstack([objective.guess, around]), patience=0)


def _starts_per_batch(objective: Objective) -> int:
    """Return how many starts cost hardly more than one."""
    return min(_MAX_BATCH, *(experiment.model.lanes for experiment in objective.experiments))


# The starts of `--starts`


def batches_of_starts(objective: Objective, count: int) -> list[np.ndarray]:
    """Return `spread_starts` in batches of shape (start, unknown), with the nuisances at zero."""
    starts = np.tile(objective.guess, (count, 1))
    starts[:, : objective.n_parameters] = spread_starts(objective.parameters, count)
    return np.array_split(starts, math.ceil(count / _MAX_BATCH))


def spread_starts(parameters: Sequence[Unknown], count: int) -> np.ndarray:
    """Return the guess and then points spread over the ranges, with shape (start, parameter)."""
    intervals = []
    for unknown in parameters:
        if unknown.has_range:
            intervals.append((unknown.lower, unknown.upper))
        else:
            intervals.append(_within_factor(unknown.guess, _SPREAD_WITHOUT_RANGE))
    guess = [unknown.guess for unknown in parameters]
    return np.vstack([guess, _fill_box(intervals, skip=0, count=count - 1)])


# Screening


def descend_from_screened(
    objective: Objective, *, spread: float, earlier_rounds: int
) -> list[CoarseEnd]:
    """Evaluate the objective at many points, and descend from those of the lowest predicted cost.

    Args:
        objective: What to minimise.
        spread: The factor between the guess and the farthest point.
        earlier_rounds: How often this was done before. Each round takes new points.

    Returns:
        The ends. There are none if no unknown can be spread, or the model failed at all points.
    """
    n_starts = max(_starts_per_batch(objective), _MIN_SCREENED_STARTS)
    n_points = n_starts * _SCREENING_POINTS_PER_START
    n_used = _MAX_BATCH + earlier_rounds * n_points
    points = _points_around_guess(objective.unknowns, spread, skip=n_used, count=n_points)
    if (points == objective.guess).all():
        return []

    batches = np.split(points, _SCREENING_POINTS_PER_START)
    costs = np.concatenate([_predicted_costs(objective, batch) for batch in batches])
    chosen = [i for i in np.argsort(costs)[:n_starts] if np.isfinite(costs[i])]
    if not chosen:
        return []
    return descend_coarsely(objective, points[chosen], patience=_SCREENED_PATIENCE)


def _predicted_costs(objective: Objective, points: np.ndarray) -> np.ndarray:
    """Return the cost expected after one step from each point, or infinity where that fails."""
    costs = np.full(len(points), np.inf)
    evaluation = objective.evaluate_coarsely(points)
    if isinstance(evaluation, Failure):
        return costs
    for i, found in enumerate(objective.linearise(evaluation)):
        if isinstance(found, Linearisation):
            costs[i] = _cost_after_step(objective, points[i], found, evaluation)
    return costs


def _cost_after_step(
    objective: Objective, point: np.ndarray, linearisation: Linearisation, evaluation: Evaluation
) -> float:
    """Return the linear model's cost after a short Gauss-Newton step."""
    coordinates = coordinates_near(objective, point, linearisation, evaluation)
    scaled = linearisation.rescaled(coordinates.slopes(coordinates.of(point)))
    _, reduction = gauss_newton_step(scaled, lower=-_SCREENING_STEP, upper=_SCREENING_STEP)
    return linearisation.cost - reduction


# Evenly spread points


def _points_around_guess(
    unknowns: Sequence[Unknown], factor: float, *, skip: int, count: int
) -> np.ndarray:
    """Return points up to a factor from the guess, with shape (point, unknown)."""
    intervals = [_interval_around_guess(unknown, factor) for unknown in unknowns]
    return _fill_box(intervals, skip=skip, count=count)


def _interval_around_guess(unknown: Unknown, factor: float) -> tuple[float, float]:
    """Return the ends between which an unknown is spread."""
    near_end, far_end = _within_factor(unknown.guess, factor)
    may_be_far_off = unknown.is_material_property or (unknown.has_range and unknown.is_positive)
    if may_be_far_off and unknown.guess > 0 and unknown.lower >= 0:
        return max(near_end, unknown.lower), min(far_end, unknown.upper)
    if unknown.has_range:  # It may change sign, so a factor says little.
        return unknown.lower, unknown.upper
    if unknown.is_material_property:
        return near_end, far_end
    return unknown.guess, unknown.guess  # such as a temperature, which is never many times off


def _within_factor(value: float, factor: float) -> tuple[float, float]:
    return value / factor, value * factor


def _fill_box(intervals: Sequence[tuple[float, float]], *, skip: int, count: int) -> np.ndarray:
    """Return points that fill a box, with shape (point, axis).

    They are spread evenly in the logarithm, except along an axis whose interval includes zero.
    """
    points = _low_discrepancy_points(len(intervals), skip=skip, count=count)
    for axis, (first, last) in enumerate(intervals):
        shares = points[:, axis]
        if first * last > 0:
            points[:, axis] = first * (last / first) ** shares
        else:
            points[:, axis] = first + (last - first) * shares
    return points


def _low_discrepancy_points(dimension: int, *, skip: int, count: int) -> np.ndarray:
    """Return points of the unit cube, by the additive recurrence on the generalised golden ratio.

    The first `skip` points of the sequence are passed over, and so is the cube's centre. SciPy has
    better sequences, but loading them takes longer than a small fit does.
    """
    ratio = 2.0  # It converges to the root of x^(dimension + 1) = x + 1.
    for _ in range(_GOLDEN_RATIO_ITERATIONS):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    numbers = np.arange(skip + 1, skip + count + 1)[:, None]
    return np.asarray((1 / 2 + numbers / ratio ** np.arange(1, dimension + 1)) % 1)
