"""Minimise a loss in the unit cube under inequality constraints, by SciPy's SLSQP.

The *measures* of a point are its loss, and then a margin for each constraint, which must not be
negative. Their gradients are forward differences, since a Fisher matrix's own derivatives would
need second-order sensitivities. The point and all its neighbours are simulated as one batch.

Simulations are dear, so the search stops after a set number. SLSQP's iterates need not be feasible
or improve steadily, so the answer is the best point that was visited, and not the last.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # It loads its slow `optimize` on first use.

FAILED_LOSS = 1e3
"""Stands for the loss of a point that could not be simulated."""
_FIRST_STEP = 0.25  # of the cube's side
_IMMOVABLE = 1e-5  # A margin with smaller slopes does not depend on the point.
_ON_THE_LIMIT = 1e-7  # A margin this near to zero is that of a boundary held at the limit itself.
_PENALTY = 100.0  # on the loss, for each unit by which a margin falls short
_INFEASIBLE = 1.0  # on the loss, however little a margin falls short

type Measure = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Takes a point and its neighbours (neighbour, coordinate).

Returns the point's measures, and how each neighbour's differ from them. NaN stands for a failure.
"""


@dataclass(frozen=True, eq=False, kw_only=True)
class NlpOptions:
    """How a search is run.

    Attributes:
        difference_step: That of the forward differences.
        max_evaluations: How many points may be visited.
        loss_tolerance: The search stops once the loss changes by less.
        backoff: SLSQP aims this far inside the constraints, so that its iterates end on the right
            side of them. It is one number, or one for each margin.
        least_margin: A point with less counts as infeasible.
        loss_scale: SLSQP's first step is the gradient times this. A fixed value suits a start that
            is likely to be near the optimum. By default the first step has a fixed length.
    """

    difference_step: float
    max_evaluations: int
    loss_tolerance: float
    backoff: np.ndarray | float
    least_margin: float = 0.0
    loss_scale: float | None = None


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """A point x is allowed if matrix @ x <= upper."""

    matrix: np.ndarray
    upper: np.ndarray

    def margins(self, point: np.ndarray) -> np.ndarray:
        """Return the room that a point leaves in each constraint."""
        return np.asarray(self.upper - self.matrix @ point)


def merit(measures: np.ndarray, least_margin: float) -> np.ndarray:
    """Return the loss with an exact penalty, for measures (..., measure). Smaller is better."""
    loss, margins = measures[..., 0], measures[..., 1:]
    shortfalls = np.where(np.abs(margins) < _ON_THE_LIMIT, 0.0, least_margin - margins)
    violation = shortfalls.max(axis=-1, initial=0)
    penalty = np.where(violation == 0, 0.0, _INFEASIBLE + _PENALTY * violation)
    return np.nan_to_num(loss + penalty, nan=FAILED_LOSS)


@dataclass(frozen=True, eq=False)
class _Linearised:
    """What SLSQP is told of one point."""

    loss: float
    gradient: np.ndarray
    constraints: np.ndarray
    jacobian: np.ndarray


def minimise_locally(
    measure: Measure,
    start: np.ndarray,
    options: NlpOptions,
    linear: LinearConstraints | None = None,
) -> tuple[np.ndarray, float]:
    """Search from a start, and return the best point that was visited with its `merit`."""
    visited: list[tuple[np.ndarray, float]] = []

    @cache
    def linearise(coordinates: tuple[float, ...]) -> _Linearised:
        if len(visited) == options.max_evaluations:
            raise StopIteration
        point = np.clip(coordinates, 0, 1)
        steps = np.where(point > 1 / 2, -options.difference_step, options.difference_step)
        measures, differences = measure(point, point + np.diag(steps))
        visited.append((point, float(merit(measures, options.least_margin))))
        slopes = np.nan_to_num(differences / steps[:, None]).T
        return _Linearised(
            loss=float(np.nan_to_num(measures[0], nan=FAILED_LOSS)),
            gradient=slopes[0],
            constraints=_backed_off(measures[1:], slopes[1:], options.backoff),
            jacobian=slopes[1:],
        )

    first = linearise(tuple(start))
    steepest = np.abs(first.gradient).max() or 1.0
    scale = options.loss_scale or _FIRST_STEP / steepest
    constraints = []
    if len(first.constraints):
        constraints.append(
            _inequality(
                lambda x: linearise(tuple(x)).constraints, lambda x: linearise(tuple(x)).jacobian
            )
        )
    if linear is not None and len(linear.upper):
        constraints.append(_inequality(linear.margins, lambda x: -linear.matrix))
    with contextlib.suppress(StopIteration):
        scipy.optimize.minimize(
            lambda x: scale * linearise(tuple(x)).loss,
            start,
            jac=lambda x: scale * linearise(tuple(x)).gradient,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=constraints,
            options={"ftol": scale * options.loss_tolerance, "maxiter": options.max_evaluations},
        )
    return min(visited, key=lambda visit: visit[1])


def _backed_off(margins: np.ndarray, slopes: np.ndarray, backoff: np.ndarray | float) -> np.ndarray:
    """Tighten the margins. One that is kept and cannot be moved is made inactive instead."""
    margins = np.nan_to_num(margins, nan=-1.0)
    is_movable = np.abs(slopes).max(axis=1) > _IMMOVABLE
    return np.where(is_movable | (margins < 0), margins - backoff, 1.0)


def _inequality(
    values: Callable[[np.ndarray], np.ndarray], jacobian: Callable[[np.ndarray], np.ndarray]
) -> dict[str, object]:
    return {"type": "ineq", "fun": values, "jac": jacobian}
