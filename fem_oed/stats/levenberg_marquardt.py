"""Bounded Levenberg-Marquardt for many fits at once, so that each iteration is one batch for the solver.

The unknowns are in coordinates like `unknowns.Coordinates`: far from zero, a change of one is a factor of e.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its slow `optimize` on first use

MAX_ITERATIONS = 60
UNSETTLED = "it had not settled"
OVERTAKEN = "another start came closer to the data"

# Convergence. The fall in cost that a step promises, over the residuals' variance, is its squared length in standard
# errors.
_NEGLIGIBLE = 2e-3
_MOST_SLACK = 125.0  # times that: half a standard error
_SLACK_GROWTH = 4.0
_LINEAR = 0.01  # a step so short that the linear model can take it unchecked
_NEAR_ZERO = 1e-3
_SHARE_OF_ERROR = 0.1

# The trust region and the damping (Nielsen's rule).
_LONGEST_STEP = 1.4  # a factor of four
_SHORT = 0.03  # a step over which the solver's own error may swamp the change in cost
_POOR_GAIN, _GOOD_GAIN = 0.25, 0.6  # of that expected
_SHRINKAGE = 0.4
_FIRST_DAMPING, _DAMPING_AFTER_REFUSAL, _MOST_DAMPING = 1e-4, 1e-6, 1e8
_FIRST_GROWTH, _FASTEST_DECAY = 4.0, 0.1
_TIE = 1.2  # a run whose cost is within this factor of the best is no better
_RIDGE = 1e-9  # keeps a singular problem solvable


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Weighted residuals and their Jacobian at one point."""

    residuals: np.ndarray  # (reading,)
    jacobian: np.ndarray  # (reading, unknown)

    @property
    def cost(self) -> float:
        """The sum of squares."""
        return float(self.residuals @ self.residuals)

    @property
    def fisher(self) -> np.ndarray:
        """The Gauss-Newton matrix."""
        return self.jacobian.T @ self.jacobian

    def rescaled(self, slopes: np.ndarray) -> "Linearisation":
        """By other coordinates, given the present ones' derivatives by those."""
        return Linearisation(self.residuals, self.jacobian * slopes)


type Model = Callable[[np.ndarray, np.ndarray], Sequence[Linearisation | str]]
"""Takes run numbers and their points (run, unknown); returns for each a linearisation, or why there is none."""


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where one fit ended."""

    point: np.ndarray
    at: Linearisation | None
    iterations: int
    failure: str
    """Empty if the fit converged."""

    @property
    def cost(self) -> float:
        """Infinite if nothing could be solved."""
        return self.at.cost if self.at else np.inf


def bounded_step(
    at: Linearisation, damping: float, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """The damped step within bounds, and the fall in cost that the linear model expects of it."""
    curvature, slope = at.fisher, at.jacobian.T @ at.residuals
    free = (high > low) & (np.diag(curvature) > 0)
    size, step = np.sqrt(np.diag(curvature)[free]), np.zeros(len(slope))
    scaled = curvature[np.ix_(free, free)] / np.outer(size, size) + (damping + _RIDGE) * np.eye(
        len(size)
    )
    step[free] = -np.linalg.solve(scaled, slope[free] / size) / size
    if (step < low).any() or (step > high).any():
        root = np.linalg.cholesky(scaled)
        target, bounds = (
            -np.linalg.solve(root, slope[free] / size),
            (low[free] * size, high[free] * size),
        )
        step[free] = scipy.optimize.lsq_linear(root.T, target, bounds, method="bvls").x / size
    return step, float(-2 * slope @ step - step @ curvature @ step)


def _gain(before: Linearisation, after: Linearisation, step: np.ndarray) -> float:
    """The fall in cost. Over a short step it is taken from the two slopes, which the solver's error spoils less."""
    if np.abs(step).max() > _SHORT:
        return before.cost - after.cost
    return float(-sum(at.residuals @ (at.jacobian @ step) for at in (before, after)))


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A point for the model to try."""

    point: np.ndarray
    expected: float
    """The fall in cost, by the linear model."""
    remoteness: float
    """Of the minimum before this step, in negligible steps."""


@dataclass(eq=False)
class _Descent:
    """One fit under way. It proposes a point, and learns from what the model finds there."""

    point: np.ndarray
    at: Linearisation
    low: np.ndarray
    high: np.ndarray
    precision: float
    damping: float = _FIRST_DAMPING
    growth: float = _FIRST_GROWTH
    """What the next refused step multiplies the damping by."""
    radius: float = _LONGEST_STEP
    """Of the trust region, in the maximum norm."""
    slack: float = 1.0
    """The fit has converged within so many negligible steps of the minimum."""
    obstacle: str = ""
    """Why the model last failed."""

    def propose(self, iteration: int) -> _Proposal | Minimum:
        """The next point to try, or else the end of the fit."""
        point, at = self.point, self.at
        step, fall = bounded_step(at, 0.0, *self._within(_LONGEST_STEP))
        variance, reach = max(at.cost / len(at.residuals), np.finfo(float).eps ** 2), self._reach()
        remoteness = min(
            fall / (_NEGLIGIBLE * variance), (np.abs(step) / reach).max() / self.precision
        )
        if remoteness < self.slack:
            if (np.abs(step) < _LINEAR * reach).all():
                point, at = (
                    point + step,
                    Linearisation(at.residuals + at.jacobian @ step, at.jacobian),
                )
            return Minimum(np.clip(point, self.low, self.high), at, iteration, "")
        if self.damping > _MOST_DAMPING:
            beyond = f"; beyond it {self.obstacle}" if self.obstacle else ""
            return Minimum(point, at, iteration, f"no step lowers the misfit{beyond}")
        step, expected = bounded_step(at, self.damping, *self._within(self.radius))
        return _Proposal(np.clip(point + step, self.low, self.high), expected, remoteness)

    def _reach(self) -> np.ndarray:
        """What a last step is measured against: the step that changes an unknown by 100 %, unless that is near zero.

        The floor is never so high that a tenth of a standard error would pass for the model's own imprecision.
        """
        errors = 1 / np.maximum(np.linalg.norm(self.at.jacobian, axis=0), np.finfo(float).eps)
        floor = np.minimum(_NEAR_ZERO, _SHARE_OF_ERROR * errors / self.precision)
        return np.maximum(np.tanh(np.abs(self.point)), floor)

    def _within(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on a step."""
        return np.maximum(self.low - self.point, -radius), np.minimum(
            self.high - self.point, radius
        )

    def learn(self, proposal: _Proposal, found: Linearisation | str) -> None:
        """Move to the proposed point if it is better, and trust the linear model as far as it proved right."""
        step, expected = proposal.point - self.point, proposal.expected
        length = np.abs(step).max()
        if isinstance(found, str):
            self.obstacle = found
            self._shrink(length)
            self._refuse()
            return
        gain = _gain(self.at, found, step)
        if gain < _POOR_GAIN * expected and length < _SHORT and proposal.remoteness < _MOST_SLACK:
            # So near the answer it is the solver's own error that misleads. Start afresh there, asking less.
            gain, self.slack = expected, min(_SLACK_GROWTH * self.slack, _MOST_SLACK)
        if gain > _GOOD_GAIN * expected:
            self.radius = min(2 * self.radius, _LONGEST_STEP)
        elif not gain > _POOR_GAIN * expected:  # or it is NaN
            self._shrink(length)
        if gain > 0:
            self._accept(proposal.point, found, gain / max(expected, gain))
        else:
            self._refuse()

    def _shrink(self, length: float) -> None:
        self.radius = _SHRINKAGE * min(length, self.radius)

    def _accept(self, point: np.ndarray, at: Linearisation, share_of_expected: float) -> None:
        self.point, self.at, self.growth = point, at, _FIRST_GROWTH
        self.damping *= max(_FASTEST_DECAY, 1 - (2 * share_of_expected - 1) ** 3)

    def _refuse(self) -> None:
        self.damping, self.growth = (
            max(self.damping, _DAMPING_AFTER_REFUSAL) * self.growth,
            2 * self.growth,
        )


def minimise(
    model: Model,
    starts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    precision: float,
    *,
    patience: float = np.inf,
    iterations: float = np.inf,
) -> list[Minimum]:
    """Fit from each start (run, unknown). The model is good to `precision`.

    Where the runs fit the same data, the others get `patience` more iterations once the best of them has converged.
    """
    low, high = (np.broadcast_to(bound, starts.shape) for bound in (low, high))
    starts = np.clip(starts, low, high)
    descents: dict[int, _Descent] = {}
    ended: dict[int, Minimum] = {}
    for run, found in enumerate(model(np.arange(len(starts)), starts)):
        if isinstance(found, str):
            ended[run] = Minimum(
                starts[run], None, 0, f"the solve at the starting values failed: {found}"
            )
        else:
            descents[run] = _Descent(starts[run], found, low[run], high[run], precision)
    most = int(min(iterations, MAX_ITERATIONS))
    iteration, waited, failure = 0, 0, f"{UNSETTLED} after {most} iterations"
    for iteration in range(1, most + 1):
        proposals = {}
        for run, descent in list(descents.items()):
            if isinstance(outcome := descent.propose(iteration), Minimum):
                ended[run] = outcome
                del descents[run]
            else:
                proposals[run] = outcome
        if not proposals:
            break
        best = min((found.cost for found in ended.values() if not found.failure), default=np.inf)
        waited = (
            waited + 1
            if all(best <= _TIE * descent.at.cost for descent in descents.values())
            else 0
        )
        if waited > patience:
            failure = OVERTAKEN
            break
        points = np.array([proposal.point for proposal in proposals.values()])
        for (run, proposal), found in zip(
            proposals.items(), model(np.array(list(proposals)), points), strict=True
        ):
            descents[run].learn(proposal, found)
    ended |= {
        run: Minimum(descent.point, descent.at, iteration, failure)
        for run, descent in descents.items()
    }
    return [ended[run] for run in range(len(starts))]
