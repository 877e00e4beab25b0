"""A least-squares problem linearised at one point, and the Gauss-Newton step from there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# This is added to the unit diagonal of the scaled normal equations, to keep singular ones solvable.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Whitened residuals and their Jacobian at one point.

    Attributes:
        residuals: Modelled minus measured readings after `Noise.whiten`, with shape (reading,). A
            Gaussian prior is a few more rows.
        jacobian: Their derivatives by the parameters, with shape (reading, parameter).
    """

    residuals: np.ndarray
    jacobian: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "residuals", np.asarray(self.residuals, dtype=float))
        object.__setattr__(self, "jacobian", np.asarray(self.jacobian, dtype=float))
        if self.jacobian.ndim != 2 or self.residuals.shape != self.jacobian.shape[:1]:
            raise ValueError(
                "residuals and jacobian must have shapes (reading,) and (reading, parameter), "
                f"got {self.residuals.shape} and {self.jacobian.shape}"
            )

    @property
    def cost(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def fisher(self) -> np.ndarray:
        """The Fisher matrix JᵀJ, which is also the Gauss-Newton matrix."""
        return self.jacobian.T @ self.jacobian

    def rescaled(self, derivatives: np.ndarray) -> "Linearisation":
        """Return the same in new parameters, given each old one's derivative by its new one."""
        return Linearisation(self.residuals, self.jacobian * derivatives)


def gauss_newton_step(
    linearisation: Linearisation,
    *,
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
    damping: float = 0.0,
) -> tuple[np.ndarray, float]:
    """Return the step that minimises the linearised cost within bounds.

    Args:
        linearisation: The problem at the present point.
        lower: Lower bounds on the step, as a number or with shape (parameter,).
        upper: Upper bounds on the step. A parameter whose bounds are equal does not move.
        damping: Marquardt's parameter, as a share of the diagonal of the Gauss-Newton matrix.

    Returns:
        The step, with shape (parameter,), and the reduction in cost that the linear model predicts.

    Raises:
        ValueError: If the damping is negative.
    """
    if damping < 0:
        raise ValueError(f"damping must not be negative, got {damping}")
    fisher = linearisation.fisher
    half_gradient = linearisation.jacobian.T @ linearisation.residuals
    step = np.zeros(len(fisher))
    lower, upper = step + lower, step + upper  # Either may have been a single number.

    is_free = (upper > lower) & (fisher.diagonal() > 0)
    norms = np.sqrt(fisher.diagonal()[is_free])
    scaled_fisher = fisher[is_free][:, is_free] / (norms[:, None] * norms)
    damped_fisher = scaled_fisher + (damping + _RIDGE) * np.eye(len(norms))
    scaled_gradient = half_gradient[is_free] / norms
    step[is_free] = -np.linalg.solve(damped_fisher, scaled_gradient) / norms

    if (step < lower).any() or (step > upper).any():
        from scipy.optimize import lsq_linear  # slow to import, and many fits never need it

        cholesky = np.linalg.cholesky(damped_fisher)
        target = -np.linalg.solve(cholesky, scaled_gradient)
        bounds = (lower[is_free] * norms, upper[is_free] * norms)
        step[is_free] = lsq_linear(cholesky.T, target, bounds, method="bvls").x / norms

    predicted_reduction = -2 * half_gradient @ step - step @ fisher @ step
    return step, float(predicted_reduction)


def series_rows(rows: Sequence[slice] | None, n_rows: int) -> Sequence[slice]:
    """Check the slices that say which rows belong to each series. None means one series of all."""
    if rows is None:
        return [slice(0, n_rows)]
    checked = []
    end = 0
    for series in rows:
        start = series.start or 0
        stop = n_rows if series.stop is None else series.stop
        if series.step not in (None, 1) or not end <= start < stop <= n_rows:
            raise ValueError(
                f"rows must be slices of the {n_rows} residuals, in order, that are not empty and "
                f"do not overlap; got {series}"
            )
        checked.append(slice(start, stop))
        end = stop
    return checked
