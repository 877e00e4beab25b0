"""Bounded Levenberg-Marquardt for many fits at once, so that each iteration is one batch for the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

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
        step[free] = lsq_linear(root.T, -np.linalg.solve(root, slope[free] / size), bounds, method="bvls").x / size
    return step, float(-2 * slope @ step - step @ curvature @ step)


def _size(point: np.ndarray) -> np.ndarray:
    """What a step is measured against: the unknown itself, unless that is near zero and may change sign."""
    return np.where(np.abs(point) < 0.05, 0.5, np.abs(point))


def _gain(before: Linearisation, after: Linearisation, step: np.ndarray, length: float) -> float:
    """The fall in cost. Over a short step the solver's own error would swamp it, but not the two slopes."""
    if length > _SHORT:
        return before.cost - after.cost
    return float(-sum(at.residuals @ (at.jacobian @ step) for at in (before, after)))


def minimise(model: Model, starts: np.ndarray, low: np.ndarray, high: np.ndarray, precision: float) -> list[Minimum]:
    """Fit from each start (run, unknown). The unknowns are of size one, and the model is good to `precision`."""
    points, (low, high) = np.clip(starts, low, high), np.broadcast_arrays(low, high, starts)[:2]
    damping, growth = np.full(len(points), 1e-4), np.full(len(points), 4.0)
    radius, leniency = np.ones(len(points)), np.ones(len(points))
    ended: dict[int, Minimum] = {}
    current: dict[int, Linearisation] = {}
    for run, found in enumerate(model(np.arange(len(points)), points)):
        if isinstance(found, str):
            ended[run] = Minimum(points[run], None, 0, f"the solve at the starting values failed: {found}")
        else:
            current[run] = found
    obstacles: dict[int, str] = {}
    for iteration in range(1, MAX_ITERATIONS + 1):
        trials = {}
        for run, at in list(current.items()):
            point, variance = points[run], max(at.cost / len(at.residuals), 1e-30)
            step, fall = _step(at, 0.0, low[run] - point, high[run] - point)
            reach = np.maximum(np.abs(point), 1e-3)
            closeness = min(fall / (_NEGLIGIBLE * variance), (np.abs(step) / reach).max() / precision)
            if closeness < leniency[run]:
                if (np.abs(step) < 0.01 * reach).all():  # over so short a step the linear model is exact enough
                    point, at = point + step, Linearisation(at.residuals + at.jacobian @ step, at.jacobian)
                ended[run] = Minimum(np.clip(point, low[run], high[run]), at, iteration, "")
            elif damping[run] > 1e8:
                obstacle = f"; beyond it {obstacles[run]}" if run in obstacles else ""
                ended[run] = Minimum(point, at, iteration, f"no step lowers the misfit{obstacle}")
            else:
                # Far from the answer, no unknown may more than triple or fall by more than four fifths of its size.
                room = radius[run] * _size(point)
                down, up = (room * np.where(side * point > 0, 2.0, 0.8) for side in (-1, 1))
                bounds = np.maximum(low[run] - point, -down), np.minimum(high[run] - point, up)
                trials[run] = (*_step(at, damping[run], *bounds), closeness)
                continue
            del current[run]
        if not trials:
            break
        runs = np.array(list(trials))
        tried = np.clip(points[runs] + [trial[0] for trial in trials.values()], low[runs], high[runs])
        for run, point, found in zip(runs.tolist(), tried, model(runs, tried), strict=True):
            expected, step = trials[run][1], point - points[run]
            used = (np.abs(step) / _size(points[run])).max()
            gain = -np.inf if isinstance(found, str) else _gain(current[run], found, step, used)
            if -np.inf < gain < 0.25 * expected and used < _SHORT and trials[run][2] < _MOST_LENIENT:
                # So near the answer it is the solver's own error that misleads. Start afresh there, asking less.
                gain, leniency[run] = expected, min(4 * leniency[run], _MOST_LENIENT)
            if gain > 0.6 * expected:
                radius[run] = min(2 * radius[run], 1.0)
            elif not gain > 0.25 * expected:
                radius[run] = 0.4 * min(used, radius[run])
            if isinstance(found, str):
                obstacles[run] = found
            elif gain > 0:
                points[run], current[run], growth[run] = point, found, 4.0
                damping[run] *= max(0.1, 1 - (2 * np.clip(gain / max(expected, 1e-300), 0, 1) - 1) ** 3)
                continue
            damping[run], growth[run] = max(damping[run], 1e-6) * growth[run], 2 * growth[run]
    for run, at in current.items():
        ended[run] = Minimum(points[run], at, MAX_ITERATIONS, f"it had not settled after {MAX_ITERATIONS} iterations")
    return [ended[run] for run in range(len(points))]
