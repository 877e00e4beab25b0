"""Bounded nonlinear least squares by the Levenberg-Marquardt method, for many fits at once.

The fits advance in step, so that each iteration asks the model for one batch of points. Each step
is damped by Nielsen's rule and kept inside a trust region. The method allows for a model that is
itself only accurate to some tolerance, as the solution of a differential equation is.

The trust region is a box of the same size for all parameters. So give them on scales on which a
change of one is large but not absurd: a positive parameter by its logarithm, for example.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fem_oed.stats.linearisation import Linearisation, gauss_newton_step

type _Model = Callable[[np.ndarray, np.ndarray], Sequence[Linearisation | str]]

_EPSILON = np.finfo(float).eps

# When the model's own error hides the last improvements, the tolerances are loosened by this
# factor at a time. With the default options, the limit is half a standard error.
_LOOSENING = 4.0
_MAX_LOOSENING = 125.0
# A last step below this relative size is taken on the linear model's word, with no evaluation.
_LINEAR_STEP = 0.01
# A parameter near zero is measured against this size, and not its own...
_NEAR_ZERO = 1e-3
# ...unless a step of this many standard errors would then pass for the model's imprecision.
_NEGLIGIBLE_STANDARD_ERRORS = 0.1

# Nielsen's rule: rejections in a row multiply the damping by 4, 8, 16, ...
_FIRST_DAMPING_GROWTH = 4.0
_LEAST_DAMPING_AT_REJECTION = 1e-6
_FASTEST_DAMPING_DECAY = 0.1


@dataclass(frozen=True, kw_only=True)
class LeastSquaresOptions:
    """The tuning numbers of `least_squares`.

    A fit has converged when its next Gauss-Newton step meets either of the two tolerances.

    Attributes:
        cost_tolerance: The negligible reduction in cost, in units of the residuals' variance. That
            is the squared length of the step in standard errors.
        step_tolerance: The negligible relative change of a parameter. For a parameter beyond
            about ±1 it is an absolute change. Set it to the accuracy of the model.
        max_iterations: The iterations after which a fit gives up.
        patience: For fits of the same data from several starts, the iterations that the others
            still get once one has converged and none of them is better. None lets all finish.
        tie_ratio: Another fit is better only if its cost is lower by more than this factor.
        max_step: The largest change of any parameter in one step. The default is a factor of four
            in a parameter that is given by its logarithm.
        short_step: Up to this length of step, the model's error may swamp the change in cost, so
            that change is taken from the gradients.
        poor_gain_ratio: The trust region shrinks if the actual reduction in cost is no more than
            this share of the predicted one.
        good_gain_ratio: The trust region doubles if the share is above this.
        shrink_factor: The size of a shrunken trust region, as a share of the last step.
        initial_damping: Marquardt's parameter at the start.
        max_damping: The damping at which a fit has stalled.
    """

    cost_tolerance: float = 2e-3
    step_tolerance: float = 1e-8
    max_iterations: int = 60
    patience: int | None = None
    tie_ratio: float = 1.2
    max_step: float = 1.4
    short_step: float = 0.03
    poor_gain_ratio: float = 0.25
    good_gain_ratio: float = 0.6
    shrink_factor: float = 0.4
    initial_damping: float = 1e-4
    max_damping: float = 1e8

    def __post_init__(self) -> None:
        for name in ("cost_tolerance", "step_tolerance", "tie_ratio", "max_step", "max_damping"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, got {getattr(self, name)}")
        for name in ("max_iterations", "short_step", "initial_damping"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must not be negative, got {getattr(self, name)}")
        if self.patience is not None and self.patience < 0:
            raise ValueError(f"patience must not be negative, got {self.patience}")
        if not 0 <= self.poor_gain_ratio <= self.good_gain_ratio < 1:
            raise ValueError("the gain ratios must satisfy 0 <= poor <= good < 1")
        if not 0 < self.shrink_factor < 1:
            raise ValueError(f"shrink_factor must be between 0 and 1, got {self.shrink_factor}")


class Termination(StrEnum):
    """Why a fit ended."""

    CONVERGED = "converged"
    """It met a tolerance."""
    ITERATION_LIMIT = "iteration limit"
    """It was still under way after `max_iterations`."""
    OVERTAKEN = "overtaken"
    """Another start had converged to a cost as low, and the `patience` ran out."""
    STALLED = "stalled"
    """No step lowered the cost, however strongly it was damped."""
    MODEL_FAILED = "model failed"
    """The model could not be evaluated at the point."""


@dataclass(frozen=True, eq=False)
class LeastSquaresResult:
    """Where and why one fit ended.

    Attributes:
        point: The parameters, with shape (parameter,).
        linearisation: The residuals and their Jacobian there, or None if the model failed.
        iterations: How many iterations the fit took part in.
        termination: Why it ended.
        message: The same in words, for people. It is empty if the fit converged, and it is the
            model's own reason if the model failed.
    """

    point: np.ndarray
    linearisation: Linearisation | None
    iterations: int
    termination: Termination = Termination.CONVERGED
    message: str = ""

    @property
    def converged(self) -> bool:
        """Whether the fit met a tolerance."""
        return self.termination == Termination.CONVERGED

    @property
    def cost(self) -> float:
        """The sum of the squared residuals, or infinity if the model failed."""
        return np.inf if self.linearisation is None else self.linearisation.cost


def least_squares(
    model: _Model,
    starts: np.ndarray,
    *,
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
    options: LeastSquaresOptions | None = None,
) -> list[LeastSquaresResult]:
    """Minimise a sum of squares from each of several starts, by the Levenberg-Marquardt method.

    The fits may be a multistart on the same data, or each may have its own data.

    Args:
        model: It is called as `model(fits, points)` with the indices of the fits that are still
            under way, and their points in an array of shape (fit, parameter). For each it returns
            a `Linearisation`, or a string that says why there is none. The fit then tries a
            shorter step.
        starts: The first points, with shape (fit, parameter). They are clipped to the bounds.
        lower: Lower bounds that broadcast to the shape of `starts`.
        upper: Upper bounds, likewise. Equal bounds hold a parameter fixed.
        options: The tuning numbers. None means the defaults.

    Returns:
        A result for each start, in order.

    Raises:
        ValueError: If the shapes do not match, or a lower bound is above its upper bound.
    """
    options = options or LeastSquaresOptions()
    starts = np.asarray(starts, dtype=float)
    if starts.ndim != 2:
        raise ValueError(f"starts must have shape (fit, parameter), got {starts.shape}")
    lower = np.broadcast_to(lower, starts.shape)
    upper = np.broadcast_to(upper, starts.shape)
    if (lower > upper).any():
        raise ValueError("a lower bound is above its upper bound")
    starts = np.clip(starts, lower, upper)

    active: dict[int, _Fit] = {}
    results: dict[int, LeastSquaresResult] = {}
    for index, found in _evaluate(model, dict(enumerate(starts))).items():
        start = starts[index]
        if isinstance(found, str):
            results[index] = LeastSquaresResult(start, None, 0, Termination.MODEL_FAILED, found)
        else:
            active[index] = _Fit(start, found, lower[index], upper[index], options)

    termination = Termination.ITERATION_LIMIT
    message = f"it had not settled after {options.max_iterations} iterations"
    iteration = 0
    iterations_behind = 0
    for iteration in range(1, options.max_iterations + 1):
        trials = {}
        for index, fit in list(active.items()):
            outcome = fit.propose(iteration)
            if isinstance(outcome, _Trial):
                trials[index] = outcome
            else:
                results[index] = outcome
                del active[index]
        if not active:
            break

        is_behind = _are_all_behind(active, results, options.tie_ratio)
        iterations_behind = iterations_behind + 1 if is_behind else 0
        if options.patience is not None and iterations_behind > options.patience:
            termination = Termination.OVERTAKEN
            message = "another start came closer to the data"
            break

        points = {index: trial.point for index, trial in trials.items()}
        for index, found in _evaluate(model, points).items():
            active[index].update(trials[index], found)

    for index, fit in active.items():
        results[index] = fit.result(iteration, termination, message)
    return [results[index] for index in range(len(starts))]


def _evaluate(model: _Model, points: dict[int, np.ndarray]) -> dict[int, Linearisation | str]:
    """Evaluate the model at the points of some fits, as one batch."""
    if not points:
        return {}
    found = model(np.array(list(points)), np.array(list(points.values())))
    if len(found) != len(points):
        raise ValueError(f"the model returned {len(found)} results for {len(points)} points")
    return dict(zip(points, map(_if_finite, found), strict=True))


def _if_finite(found: Linearisation | str) -> Linearisation | str:
    """Treat a linearisation that holds NaN or infinity as a failure of the model."""
    if isinstance(found, str):
        return found
    if np.isfinite(found.residuals).all() and np.isfinite(found.jacobian).all():
        return found
    return "the residuals or their derivatives are not finite"


def _are_all_behind(
    active: dict[int, "_Fit"], results: dict[int, LeastSquaresResult], tie_ratio: float
) -> bool:
    """Return whether no active fit is better than the best one that has converged."""
    best = min((result.cost for result in results.values() if result.converged), default=np.inf)
    return all(best <= tie_ratio * fit.linearisation.cost for fit in active.values())


@dataclass(frozen=True, eq=False)
class _Trial:
    """A point for the model to try.

    Attributes:
        point: The parameters after the step.
        predicted_reduction: The reduction in cost that the linear model predicts.
        distance: How far the minimum was before the step, as a multiple of the tolerances.
    """

    point: np.ndarray
    predicted_reduction: float
    distance: float


class _Fit:
    """One fit under way. It proposes a trial point, and is updated with the model's answer."""

    def __init__(
        self,
        point: np.ndarray,
        linearisation: Linearisation,
        lower: np.ndarray,
        upper: np.ndarray,
        options: LeastSquaresOptions,
    ) -> None:
        self.point = point
        self.linearisation = linearisation
        self._lower = lower
        self._upper = upper
        self._options = options
        self._damping = options.initial_damping
        self._damping_growth = _FIRST_DAMPING_GROWTH
        self._trust_radius = options.max_step
        self._loosening = 1.0
        self._last_model_failure = ""

    def propose(self, iteration: int) -> _Trial | LeastSquaresResult:
        """Return the next point to try, or the result if the fit has ended."""
        options = self._options
        step, reduction = self._step(damping=0.0, radius=options.max_step)
        relative_step = (np.abs(step) / self._parameter_sizes()).max()
        variance = max(self.linearisation.cost / len(self.linearisation.residuals), _EPSILON**2)
        distance = min(
            reduction / (options.cost_tolerance * variance),
            relative_step / options.step_tolerance,
        )
        if distance < self._loosening:
            if relative_step < _LINEAR_STEP:
                self._take_linear_step(step)
            return self.result(iteration, Termination.CONVERGED, "")

        if self._damping > options.max_damping:
            message = "no step lowers the misfit"
            if self._last_model_failure:
                message += f"; beyond it {self._last_model_failure}"
            return self.result(iteration, Termination.STALLED, message)

        step, reduction = self._step(damping=self._damping, radius=self._trust_radius)
        return _Trial(np.clip(self.point + step, self._lower, self._upper), reduction, distance)

    def update(self, trial: _Trial, found: Linearisation | str) -> None:
        """Accept or reject a trial, and trust the linear model as far as it proved right."""
        options = self._options
        step = trial.point - self.point
        length = np.abs(step).max()
        if isinstance(found, str):
            self._last_model_failure = found
            self._shrink_trust_region(length)
            self._reject()
            return

        predicted = trial.predicted_reduction
        actual = self._actual_reduction(found, step)
        is_near_minimum = length < options.short_step and trial.distance < _MAX_LOOSENING
        if is_near_minimum and actual < options.poor_gain_ratio * predicted:
            # Here it is the model's own error that misleads. Take the step, and ask for less.
            actual = predicted
            self._loosening = min(_LOOSENING * self._loosening, _MAX_LOOSENING)

        if actual > options.good_gain_ratio * predicted:
            self._trust_radius = min(2 * self._trust_radius, options.max_step)
        elif not actual > options.poor_gain_ratio * predicted:  # written so as to include NaN
            self._shrink_trust_region(length)

        if actual > 0:
            self._accept(trial.point, found, gain_ratio=actual / max(predicted, actual))
        else:
            self._reject()

    def result(self, iteration: int, termination: Termination, message: str) -> LeastSquaresResult:
        """Return the present state as the end of the fit."""
        return LeastSquaresResult(self.point, self.linearisation, iteration, termination, message)

    def _step(self, *, damping: float, radius: float) -> tuple[np.ndarray, float]:
        """Return the step within the bounds and the radius, and its predicted reduction."""
        return gauss_newton_step(
            self.linearisation,
            lower=np.maximum(self._lower - self.point, -radius),
            upper=np.minimum(self._upper - self.point, radius),
            damping=damping,
        )

    def _parameter_sizes(self) -> np.ndarray:
        """Return what a step is relative to: each parameter's magnitude, but at most one."""
        column_norms = np.linalg.norm(self.linearisation.jacobian, axis=0)
        standard_errors = 1 / np.maximum(column_norms, _EPSILON)
        resolved = _NEGLIGIBLE_STANDARD_ERRORS * standard_errors / self._options.step_tolerance
        return np.maximum(np.tanh(np.abs(self.point)), np.minimum(_NEAR_ZERO, resolved))

    def _take_linear_step(self, step: np.ndarray) -> None:
        jacobian = self.linearisation.jacobian
        self.point = np.clip(self.point + step, self._lower, self._upper)
        self.linearisation = Linearisation(self.linearisation.residuals + jacobian @ step, jacobian)

    def _actual_reduction(self, after: Linearisation, step: np.ndarray) -> float:
        """Return how much a step lowered the cost.

        Over a short step, the trapezoidal rule on the two gradients is spoilt less by the model's
        error than the difference of the two costs is.
        """
        before = self.linearisation
        if np.abs(step).max() > self._options.short_step:
            return before.cost - after.cost
        half_slope_before = before.residuals @ (before.jacobian @ step)
        half_slope_after = after.residuals @ (after.jacobian @ step)
        return float(-(half_slope_before + half_slope_after))

    def _shrink_trust_region(self, step_length: float) -> None:
        self._trust_radius = self._options.shrink_factor * min(step_length, self._trust_radius)

    def _accept(self, point: np.ndarray, found: Linearisation, *, gain_ratio: float) -> None:
        self.point = point
        self.linearisation = found
        self._damping *= max(_FASTEST_DAMPING_DECAY, 1 - (2 * gain_ratio - 1) ** 3)
        self._damping_growth = _FIRST_DAMPING_GROWTH

    def _reject(self) -> None:
        self._damping = max(self._damping, _LEAST_DAMPING_AT_REJECTION) * self._damping_growth
        self._damping_growth *= 2
