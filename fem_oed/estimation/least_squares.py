"""Bounded Levenberg-Marquardt for many fits at once, so that each iteration is one batch for the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its slow `optimize` on first use

MAX_ITERATIONS = 60
_NEGLIGIBLE = 2e-3  # a step's squared length in standard errors
_MOST_LENIENT = 125.0  # times that: half a standard error
_SHORT = 0.03  # of an unknown's size


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Weighted residuals and their Jacobian at one point."""

    residuals: np.ndarray  # (reading,)
    jacobian: np.ndarray  # (reading, unknown)

    @property
    def cost(self) -> float:
        """The sum of squares."""
        return float(self.residuals @ self.residuals)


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


def _step(at: Linearisation, damping: float, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, float]:
    """The damped step within bounds, and the fall in cost that the linear model expects of it."""
    curvature, slope = at.jacobian.T @ at.jacobian, at.jacobian.T @ at.residuals
    free = (high > low) & (np.diag(curvature) > 0)
    size, step = np.sqrt(np.diag(curvature)[free]), np.zeros(len(slope))
    scaled = curvature[np.ix_(free, free)] / np.outer(size, size) + (damping + 1e-9) * np.eye(len(size))
    step[free] = -np.linalg.solve(scaled, slope[free] / size) / size
    if (step < low).any() or (step > high).any():
        root = np.linalg.cholesky(scaled)
        bounds = (low[free] * size, high[free] * size)
        step[free] = (
            scipy.optimize.lsq_linear(root.T, -np.linalg.solve(root, slope[free] / size), bounds, method="bvls").x
            / size
        )
    return step, float(-2 * slope @ step - step @ curvature @ step)


def _size(point: np.ndarray) -> np.ndarray:
    """What a step is measured against: the unknown itself, unless that is near zero and may change sign."""
    return np.where(np.abs(point) < 0.05, 0.5, np.abs(point))


def _gain(before: Linearisation, after: Linearisation, step: np.ndarray, length: float) -> float:
    """The fall in cost. Over a short step the solver's own error would swamp it, but not the two slopes."""
    if length > _SHORT:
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
    damping: float = 1e-4
    growth: float = 4.0
    """What the next refused step multiplies the damping by."""
    radius: float = 1.0
    """Of the trust region, against the unknowns' sizes."""
    leniency: float = 1.0
    """The fit has converged within so many negligible steps of the minimum."""
    obstacle: str = ""
    """Why the model last failed."""

    def propose(self, iteration: int) -> _Proposal | Minimum:
        """The next point to try, or else the end of the fit."""
        point, at = self.point, self.at
        step, fall = _step(at, 0.0, self.low - point, self.high - point)
        variance, reach = max(at.cost / len(at.residuals), 1e-30), self._reach()
        remoteness = min(fall / (_NEGLIGIBLE * variance), (np.abs(step) / reach).max() / self.precision)
        if remoteness < self.leniency:
            if (np.abs(step) < 0.01 * reach).all():  # over so short a step the linear model is exact enough
                point, at = point + step, Linearisation(at.residuals + at.jacobian @ step, at.jacobian)
            return Minimum(np.clip(point, self.low, self.high), at, iteration, "")
        if self.damping > 1e8:
            beyond = f"; beyond it {self.obstacle}" if self.obstacle else ""
            return Minimum(point, at, iteration, f"no step lowers the misfit{beyond}")
        step, expected = _step(at, self.damping, *self._trusted())
        return _Proposal(np.clip(point + step, self.low, self.high), expected, remoteness)

    def _reach(self) -> np.ndarray:
        """What a last step is measured against: the unknown itself, unless that is near zero.

        The unit of an unknown that was guessed as zero says nothing of its size. So the floor is never so high
        that a step of a tenth of a standard error would pass for the model's own imprecision.
        """
        errors = 1 / np.maximum(np.linalg.norm(self.at.jacobian, axis=0), 1e-100)
        return np.maximum(np.abs(self.point), np.minimum(1e-3, 0.1 * errors / self.precision))

    def _trusted(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on a step: no unknown may more than triple, or fall by more than four fifths of its size."""
        room = self.radius * _size(self.point)
        down, up = (room * np.where(side * self.point > 0, 2.0, 0.8) for side in (-1, 1))
        return np.maximum(self.low - self.point, -down), np.minimum(self.high - self.point, up)

    def learn(self, proposal: _Proposal, found: Linearisation | str) -> None:
        """Move to the proposed point if it is better, and trust the linear model as far as it proved right."""
        step, expected = proposal.point - self.point, proposal.expected
        length = (np.abs(step) / _size(self.point)).max()
        if isinstance(found, str):
            self.obstacle = found
            self._shrink(length)
            self._refuse()
            return
        gain = _gain(self.at, found, step, length)
        if gain < 0.25 * expected and length < _SHORT and proposal.remoteness < _MOST_LENIENT:
            # So near the answer it is the solver's own error that misleads. Start afresh there, asking less.
            gain, self.leniency = expected, min(4 * self.leniency, _MOST_LENIENT)
        if gain > 0.6 * expected:
            self.radius = min(2 * self.radius, 1.0)
        elif not gain > 0.25 * expected:  # or it is NaN
            self._shrink(length)
        if gain > 0:
            self._accept(proposal.point, found, gain / max(expected, 1e-300))
        else:
            self._refuse()

    def _shrink(self, length: float) -> None:
        self.radius = 0.4 * min(length, self.radius)

    def _accept(self, point: np.ndarray, at: Linearisation, share_of_expected: float) -> None:
        self.point, self.at, self.growth = point, at, 4.0
        self.damping *= max(0.1, 1 - (2 * min(share_of_expected, 1.0) - 1) ** 3)

    def _refuse(self) -> None:
        self.damping, self.growth = max(self.damping, 1e-6) * self.growth, 2 * self.growth


def minimise(model: Model, starts: np.ndarray, low: np.ndarray, high: np.ndarray, precision: float) -> list[Minimum]:
    """Fit from each start (run, unknown). The unknowns are of size one, and the model is good to `precision`."""
    low, high = (np.broadcast_to(bound, starts.shape) for bound in (low, high))
    starts = np.clip(starts, low, high)
    descents: dict[int, _Descent] = {}
    ended: dict[int, Minimum] = {}
    for run, found in enumerate(model(np.arange(len(starts)), starts)):
        if isinstance(found, str):
            ended[run] = Minimum(starts[run], None, 0, f"the solve at the starting values failed: {found}")
        else:
            descents[run] = _Descent(starts[run], found, low[run], high[run], precision)
    for iteration in range(1, MAX_ITERATIONS + 1):
        proposals = {}
        for run, descent in list(descents.items()):
            if isinstance(outcome := descent.propose(iteration), Minimum):
                ended[run] = outcome
                del descents[run]
            else:
                proposals[run] = outcome
        if not proposals:
            break
        points = np.array([proposal.point for proposal in proposals.values()])
        for (run, proposal), found in zip(proposals.items(), model(np.array(list(proposals)), points), strict=True):
            descents[run].learn(proposal, found)
    unsettled = f"it had not settled after {MAX_ITERATIONS} iterations"
    ended |= {run: Minimum(descent.point, descent.at, MAX_ITERATIONS, unsettled) for run, descent in descents.items()}
    return [ended[run] for run in range(len(starts))]
