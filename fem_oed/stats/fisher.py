"""Fisher information matrices: forming them, and removing parameters from them.

For readings with Gaussian noise of covariance C, and with sensitivities S (the derivatives of the
readings by the parameters), the Fisher matrix is Sᵀ C⁻¹ S. Its inverse is the covariance of the
least-squares estimate, to first order. The matrices of independent series add up.

Wherever a function takes `n_interest`, the first so many parameters are of interest and the rest
are nuisance parameters: unknown too, but of no interest in themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_oed.stats._matrices import count_of_interest, diagonal, positive_part, symmetrised
from fem_oed.stats.noise import Noise

# This share of its diagonal is added to a matrix that may be singular, before solving with it.
_RIDGE = 1e-13


def fisher_matrix(sensitivities: np.ndarray, times: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the Fisher matrix Sᵀ C⁻¹ S of one series of readings.

    Args:
        sensitivities: S, with shape (time, ..., parameter). Any middle axes count separate series.
        times: When the readings are taken, with shape (time,).
        noise: The noise of the readings, which gives C.

    Returns:
        An array of shape (..., parameter, parameter).

    Raises:
        ValueError: If the shapes do not match.
    """
    if np.ndim(sensitivities) < 2:
        shape = np.shape(sensitivities)
        raise ValueError(f"sensitivities must have shape (time, ..., parameter), got {shape}")
    whitened = np.moveaxis(noise.whiten(times, sensitivities), 0, -2)
    return whitened.swapaxes(-1, -2) @ whitened


def marginalise(fisher: np.ndarray, n_interest: int) -> np.ndarray:
    """Return the information on the parameters of interest when the others are unknown too.

    This is the Schur complement of the nuisance parameters' block, which may be singular.

    Args:
        fisher: Matrices of shape (..., parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest.

    Returns:
        An array of shape (..., n_interest, n_interest).

    Raises:
        ValueError: If the matrices are not square, or have fewer parameters than `n_interest`.
    """
    fisher = np.asarray(fisher)
    n = count_of_interest(fisher, n_interest)
    if n == fisher.shape[-1]:
        return fisher
    absorbed = fisher[..., :n, n:] @ nuisance_coefficients(fisher, n)
    return symmetrised(fisher[..., :n, :n] - absorbed)


def nuisance_coefficients(fisher: np.ndarray, n_interest: int) -> np.ndarray:
    """Regress the sensitivities of interest on those of the nuisance parameters.

    The coefficients have shape (..., nuisance parameter, parameter of interest).
    """
    block = fisher[..., n_interest:, n_interest:]
    ridge = _RIDGE * diagonal(block)
    ridge = np.where(ridge > 0, ridge, 1.0)
    regular_block = block + ridge[..., None] * np.eye(block.shape[-1])
    return np.linalg.solve(regular_block, fisher[..., n_interest:, :n_interest])


def restrict(fisher: np.ndarray, free: Sequence[int], n_interest: int | None = None) -> np.ndarray:
    """Return the information when some parameters of interest are fixed at known values.

    Args:
        fisher: Matrices of shape (..., parameter, parameter).
        free: The indices of the parameters of interest that stay unknown.
        n_interest: How many parameters, counted from the first, are of interest. None means all.

    Returns:
        The matrices for the parameters in `free`, in that order, and then the nuisance parameters.

    Raises:
        ValueError: If `free` repeats an index, or names one that is not of interest.
    """
    fisher = np.asarray(fisher)
    n_interest = count_of_interest(fisher, n_interest)
    if list(free) == list(range(n_interest)):
        return fisher
    if len(set(free)) < len(free) or not all(0 <= index < n_interest for index in free):
        raise ValueError(f"free must hold distinct indices below {n_interest}, got {free}")
    order = [*free, *range(n_interest, fisher.shape[-1])]
    return fisher[..., order, :][..., order]


@dataclass(frozen=True, eq=False)
class SandwichInformation:
    """The information of a least-squares fit whose weights assume the wrong noise.

    Let H be the Fisher matrix under the assumed noise, and M the covariance of the score under the
    actual noise. The estimate then has the sandwich covariance H⁻¹ M H⁻¹, of which M is the meat.
    H and M add up over independent series but the sandwich does not, so both are kept.

    Indexing picks from the leading axes of both attributes.

    Attributes:
        nominal_fisher: H, with shape (..., parameter, parameter).
        excess_meat: M - H, with the same shape. None means that the noise is as assumed.
    """

    nominal_fisher: np.ndarray
    excess_meat: np.ndarray | None = None

    def __post_init__(self) -> None:
        shape = np.shape(self.nominal_fisher)
        if self.excess_meat is not None and np.shape(self.excess_meat) != shape:
            raise ValueError(
                f"excess_meat must have shape {shape}, got {np.shape(self.excess_meat)}"
            )

    def map(self, linear: Callable[[np.ndarray], np.ndarray]) -> "SandwichInformation":
        """Apply a linear function, such as a change of parameters, to both attributes."""
        if self.excess_meat is None:
            return SandwichInformation(linear(self.nominal_fisher))
        return SandwichInformation(linear(self.nominal_fisher), linear(self.excess_meat))

    def __getitem__(self, index: Any) -> "SandwichInformation":
        return self.map(lambda matrices: matrices[index])

    def sum(self, axis: int = 0) -> "SandwichInformation":
        """Return the information of the series along a leading axis, when fitted together."""
        return self.map(lambda matrices: matrices.sum(axis=axis))

    @property
    def has_excess(self) -> bool:
        """Whether any noise is worse than assumed, so that `effective_fisher` does not add up."""
        return self.excess_meat is not None and bool(self.excess_meat.any())

    @property
    def effective_fisher(self) -> np.ndarray:
        """The Godambe information H M⁻¹ H: the inverse of the sandwich. H may be singular."""
        if self.excess_meat is None:
            return self.nominal_fisher
        meat = self.nominal_fisher + self.excess_meat
        norms = np.sqrt(diagonal(meat))
        norms = np.where(norms > 0, norms, 1.0)
        scale = norms[..., :, None] * norms[..., None, :]
        scaled_meat = meat / scale + _RIDGE * np.eye(norms.shape[-1])
        scaled_fisher = self.nominal_fisher / scale
        godambe = scaled_fisher @ np.linalg.solve(scaled_meat, scaled_fisher)
        return np.asarray(symmetrised(godambe) * scale)


def sandwich_information(
    sensitivities: np.ndarray,
    times: np.ndarray,
    *,
    assumed: Noise,
    actual: Noise,
    nuisance_std: Sequence[float] = (),
) -> SandwichInformation:
    """Return the information of one series that is weighted by one noise, and has another.

    The result is conservative: in a direction in which the actual noise would do less harm than
    the assumed one, the assumed one is kept.

    Args:
        sensitivities: The derivatives of the readings, with shape (time, parameter).
        times: When the readings are taken, with shape (time,).
        assumed: The noise that the fit's weights assume.
        actual: The noise that the readings have.
        nuisance_std: The prior standard deviations of the last so many parameters, which belong to
            this series alone (an offset, say) and are marginalised. Infinity means no prior.

    Returns:
        The information on the parameters that are not marginalised.

    Raises:
        ValueError: If the shapes do not match, or a standard deviation is not positive.
    """
    sensitivities = np.asarray(sensitivities)
    prior_std = np.array(nuisance_std, dtype=float)
    if sensitivities.ndim != 2 or sensitivities.shape[1] < len(prior_std):
        raise ValueError(
            "sensitivities must have shape (time, parameter), with a column for each nuisance_std; "
            f"got {sensitivities.shape}"
        )
    if not (prior_std > 0).all():
        raise ValueError(f"nuisance_std must be positive, got {nuisance_std}")
    n = sensitivities.shape[1] - len(prior_std)

    # The nuisance parameters absorb a part of each sensitivity, and the fit rests on the remainder.
    whitened = assumed.whiten(times, sensitivities)
    of_interest = whitened[:, :n]
    of_nuisance = whitened[:, n:]
    nuisance_fisher = of_nuisance.T @ of_nuisance + np.diag(prior_std**-2.0)
    coefficients = np.linalg.lstsq(nuisance_fisher, of_nuisance.T @ of_interest, rcond=None)[0]
    remainder = sensitivities[:, :n] - sensitivities[:, n:] @ coefficients
    whitened_remainder = of_interest - of_nuisance @ coefficients

    weights = assumed.apply_precision(times, remainder)
    actual_meat = weights.T @ actual.apply_covariance(times, weights)
    assumed_meat = whitened_remainder.T @ whitened_remainder
    norms = np.linalg.norm(of_interest, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    scale = np.outer(norms, norms)
    return SandwichInformation(
        nominal_fisher=symmetrised(of_interest.T @ whitened_remainder),
        excess_meat=positive_part((actual_meat - assumed_meat) / scale) * scale,
    )
