"""The D, A and E criteria of optimal design.

Each is a mean of a Fisher matrix's eigenvalues: the geometric mean (D), the harmonic mean (A) or
the smallest (E). So each is concave, grows in proportion to the information, and is one over a
typical variance. The code works with their logarithms, in which an efficiency is a difference.
"""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fem_oed.stats._matrices import count_of_interest, diagonal
from fem_oed.stats.fisher import marginalise, nuisance_coefficients

_KINDS = ("D", "A", "E")

# A minimum has kinks, so a hyperplane takes its gradient from a soft minimum with this exponent.
_SOFT_MINIMUM_EXPONENT = 30.0

# These keep a singular matrix invertible, so that it scores very low and raises no error.
_RIDGE = 1e-14  # of each diagonal entry
_SMALLEST_EIGENVALUE = 1e-15  # of the largest
_NO_INFORMATION = 1e-100
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class SupportingHyperplane:
    """An upper bound on a criterion that is linear in the Fisher matrices.

    For all positive semidefinite F, criterion(F) <= offset + log(sum(gradient * F)). The best
    design under a linear function is easy to find, and its bound holds for every design.

    Attributes:
        offset: The constant term.
        gradient: An array of shape (sample, parameter, parameter).
    """

    offset: float
    gradient: np.ndarray

    def heights(self, fisher: np.ndarray) -> np.ndarray:
        """Return sum(gradient * F) for each F in an array (..., sample, parameter, parameter)."""
        leading_shape = fisher.shape[: -self.gradient.ndim]
        return fisher.reshape(*leading_shape, self.gradient.size) @ self.gradient.ravel()

    def bound(self, height: float) -> float:
        """Return the upper bound on the criterion of a design that has this height."""
        return self.offset + math.log(max(height, _TINY))

    def height_for(self, value: float) -> float:
        """Return the height that a design needs if its criterion is to reach this value."""
        return float(np.exp(value - self.offset))


@dataclass(frozen=True, eq=False)
class Criterion:
    """A design criterion: calling it gives one number for a design, and larger is better.

    A nonlinear model's Fisher matrix depends on the parameters, so a design has one matrix for
    each sample of them. The criterion is the mean of the samples' log values (a pseudo-Bayesian
    design), or their worst log efficiency (a maximin design). A local design has one sample.

    The A and E criteria depend on the parameters' units. Scale the matrices first, for example to
    relative errors.

    Attributes:
        kind: "D", "A" or "E".
        n_interest: How many parameters, counted from the first, are of interest. The rest are
            marginalised. None means all.
        best_log_values: The best log value that any design has for each sample, with shape
            (sample,). Giving it makes the criterion maximin.
    """

    kind: str
    n_interest: int | None = None
    _: KW_ONLY
    best_log_values: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f'kind must be "D", "A" or "E", got {self.kind!r}')
        if self.n_interest is not None and self.n_interest < 0:
            raise ValueError(f"n_interest must not be negative, got {self.n_interest}")
        if self.best_log_values is not None and np.ndim(self.best_log_values) != 1:
            raise ValueError("best_log_values must have shape (sample,)")

    def __call__(self, fisher: np.ndarray) -> np.ndarray:
        """Return the criterion of designs, on the logarithmic scale.

        Args:
            fisher: Matrices of shape (..., sample, parameter, parameter), or a single matrix.

        Returns:
            An array of shape (...).
        """
        return self.combine(np.atleast_1d(self.log_values(fisher)))

    def log_values(self, fisher: np.ndarray) -> np.ndarray:
        """Return the logarithm of the D, A or E value of each matrix.

        Args:
            fisher: Matrices of shape (..., parameter, parameter).

        Returns:
            An array of shape (...). A singular matrix has a very negative value, which is finite.
        """
        fisher = np.asarray(fisher)
        n_interest = count_of_interest(fisher, self.n_interest)
        marginal = marginalise(fisher, n_interest)
        ridge = _RIDGE * np.abs(diagonal(marginal)) + _NO_INFORMATION
        regular = marginal + ridge[..., None] * np.eye(n_interest)
        if self.kind == "D":
            return np.linalg.slogdet(regular)[1] / n_interest
        # The inverse of a badly scaled matrix is accurate, where its small eigenvalues are not.
        covariance = np.linalg.inv(regular)
        if self.kind == "A":
            return -np.log(np.abs(diagonal(covariance)).mean(axis=-1))
        if self.kind == "E":
            return -np.log(np.abs(np.linalg.eigvalsh(covariance)).max(axis=-1))
        raise NotImplementedError(f"the {self.kind} criterion has no values")

    def combine(self, log_values: np.ndarray) -> np.ndarray:
        """Combine log values of shape (..., sample) into the criterion, of shape (...)."""
        if self.best_log_values is None:
            return log_values.mean(axis=-1)
        return self._log_efficiencies(log_values).min(axis=-1)

    def supporting_hyperplane(self, fisher: np.ndarray) -> SupportingHyperplane:
        """Return a linear upper bound on the criterion, which follows from its concavity.

        Args:
            fisher: One design, with shape (sample, parameter, parameter). The bound is tight
                there, or nearly so if the criterion takes a minimum (E, or maximin).

        Raises:
            ValueError: If `fisher` has another shape.
        """
        fisher = np.asarray(fisher)
        if fisher.ndim != 3:
            raise ValueError(
                f"fisher must have shape (sample, parameter, parameter), got {fisher.shape}"
            )
        n_interest = count_of_interest(fisher, self.n_interest)
        eigenvalues, vectors = np.linalg.eigh(marginalise(fisher, n_interest))
        floor = _SMALLEST_EIGENVALUE * eigenvalues[..., -1:] + _NO_INFORMATION
        eigenvalues = np.maximum(eigenvalues, floor)
        if n_interest < fisher.shape[-1]:
            # Extend each direction by the change in the nuisance parameters that hides it best.
            compensation = -nuisance_coefficients(fisher, n_interest) @ vectors
            vectors = np.concatenate([vectors, compensation], axis=-2)

        slopes = self._slopes_by_eigenvalue(eigenvalues)
        gradients = (vectors * slopes[..., None, :]) @ vectors.swapaxes(-1, -2)
        values = (slopes * eigenvalues).sum(axis=-1)

        logs = np.log(values)
        sample_weights = np.ones(len(logs))
        if self.best_log_values is not None:
            logs = self._log_efficiencies(logs)
            sample_weights = np.exp(-_SOFT_MINIMUM_EXPONENT * (logs - logs.min()))
        sample_weights /= sample_weights.sum()
        gradient = gradients * (sample_weights / values)[:, None, None]
        return SupportingHyperplane(float(sample_weights @ logs), gradient)

    def _log_efficiencies(self, log_values: np.ndarray) -> np.ndarray:
        best = np.asarray(self.best_log_values)
        if log_values.shape[-1:] != best.shape:
            raise ValueError(
                f"best_log_values must have shape {log_values.shape[-1:]}, got {best.shape}"
            )
        return log_values - best

    def _slopes_by_eigenvalue(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Return the derivatives of the D, A or E value by the rising eigenvalues."""
        count = eigenvalues.shape[-1]
        if self.kind == "D":
            geometric_mean = np.exp(np.log(eigenvalues).mean(axis=-1, keepdims=True))
            return geometric_mean / eigenvalues / count
        if self.kind == "A":
            variances = 1 / eigenvalues
            return count * (variances / variances.sum(axis=-1, keepdims=True)) ** 2
        if self.kind == "E":
            weights = (eigenvalues[..., :1] / eigenvalues) ** _SOFT_MINIMUM_EXPONENT
            return weights / weights.sum(axis=-1, keepdims=True)
        raise NotImplementedError(f"the {self.kind} criterion has no slopes")
