"""Local identifiability: which parameters a Fisher matrix can tell apart.

A null vector of the matrix is a change of the parameters that no reading notices. Everything is
judged on the matrix scaled to a unit diagonal, so the parameters' units play no part.
"""

from collections.abc import Iterable

import numpy as np

from fem_oed.stats._matrices import count_of_interest, diagonal, require_one_matrix
from fem_oed.stats.fisher import marginalise

RANK_THRESHOLD = 1e-9
"""A scaled eigenvalue up to this counts as zero. Sensitivities with a relative error e lift a true
zero only to about e²."""

# A parameter is confounded if its component in the null space is larger than this.
_NEGLIGIBLE_COMPONENT = 1e-3
# A parameter is worth fixing if its component is at least this share of the largest.
_SUBSTANTIAL_COMPONENT = 0.3
# Two parameters are confounded together if the cosine between their components is larger.
_NEGLIGIBLE_COSINE = 0.01

# An estimate of the sensitivities' error may be too small by this factor.
_ERROR_MARGIN = 3.0
# A larger eigenvalue is real: it would take errors of over 10 % that imitate no other parameter.
_LARGEST_SPURIOUS_EIGENVALUE = 0.03
# An eigenvalue is real if a refinement changes it by less than this share.
_CONVERGED_CHANGE = 0.05
# When the refinements run out, an eigenvalue that the last one cut to this share is taken as zero.
_STILL_FALLING = 0.5


def scaled_eigenvalues(fisher: np.ndarray, n_interest: int | None = None) -> np.ndarray:
    """Return the eigenvalues by which identifiability is judged.

    Args:
        fisher: Matrices of shape (..., parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.

    Returns:
        The rising eigenvalues, with shape (..., n_interest), of each matrix after scaling it to a
        unit diagonal and marginalising its nuisance parameters.
    """
    return np.linalg.eigvalsh(_scaled(fisher, n_interest))


def numerical_rank(
    fisher: np.ndarray, n_interest: int | None = None, *, threshold: float = RANK_THRESHOLD
) -> np.ndarray:
    """Return how many independent combinations of the parameters of interest can be estimated.

    Args:
        fisher: Matrices of shape (..., parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.
        threshold: The largest scaled eigenvalue that counts as zero.

    Returns:
        Integers of shape (...).
    """
    _require_threshold(threshold)
    return (scaled_eigenvalues(fisher, n_interest) > threshold).sum(axis=-1)


def identifiable_subset(
    fisher: np.ndarray, n_interest: int | None = None, *, threshold: float = RANK_THRESHOLD
) -> list[int]:
    """Return a largest set of parameters of interest that is identifiable once the rest are fixed.

    Where there is a choice, the parameters that come first stay free.

    Args:
        fisher: One matrix, of shape (parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.
        threshold: The largest scaled eigenvalue that counts as zero.

    Returns:
        The rising indices of the parameters.
    """
    null = _null_space(fisher, n_interest, threshold)
    free = list(range(len(null)))
    for _ in range(null.shape[1]):
        components = np.linalg.norm(null, axis=1)
        is_substantial = components > _SUBSTANTIAL_COMPONENT * components.max()
        fixed = int(np.flatnonzero(is_substantial)[-1])
        free.remove(fixed)
        # What is left of the null space is the part that does not move the fixed parameter.
        null = null - np.outer(null @ null[fixed], null[fixed]) / components[fixed] ** 2
    return free


def confounded_groups(
    fisher: np.ndarray, n_interest: int | None = None, *, threshold: float = RANK_THRESHOLD
) -> list[list[int]]:
    """Return the groups of parameters of interest whose effects can cancel each other.

    Args:
        fisher: One matrix, of shape (parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.
        threshold: The largest scaled eigenvalue that counts as zero.

    Returns:
        The indices in each group. A group of one is a parameter that has no effect, or none that
        the nuisance parameters could not have as well.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import

    null = _null_space(fisher, n_interest, threshold)
    confounded = np.flatnonzero(np.linalg.norm(null, axis=1) > _component_tolerance(threshold))
    directions = null[confounded] / np.linalg.norm(null[confounded], axis=1, keepdims=True)
    cosines = np.abs(directions @ directions.T)
    count, labels = connected_components(cosines > _NEGLIGIBLE_COSINE)
    return [confounded[labels == label].tolist() for label in range(count)]


def is_estimable(
    fisher: np.ndarray, gradients: np.ndarray, *, threshold: float = RANK_THRESHOLD
) -> np.ndarray:
    """Return whether functions of the parameters can be estimated, even if the parameters cannot.

    A function is estimable if its gradient is orthogonal to the null space of the Fisher matrix.

    Args:
        fisher: One matrix, of shape (parameter, parameter).
        gradients: The functions' derivatives by the parameters, with shape (..., parameter).
        threshold: The largest scaled eigenvalue that counts as zero.

    Returns:
        Booleans of shape (...).
    """
    null = _null_space(fisher, None, threshold)
    gradients = np.asarray(gradients)
    if gradients.shape[-1:] != (len(null),):
        raise ValueError(f"gradients must have shape (..., {len(null)}), got {gradients.shape}")
    norms = np.sqrt(np.diag(fisher))
    scaled = gradients / np.where(norms > 0, norms, np.inf)
    in_null_space = np.linalg.norm(scaled @ null, axis=-1)
    tolerance = _component_tolerance(threshold) * np.linalg.norm(scaled, axis=-1)
    needs_unobserved = gradients[..., norms == 0].any(axis=-1)
    return np.asarray((in_null_space <= tolerance) & ~needs_unobserved)


def is_rank_uncertain(fisher: np.ndarray, n_interest: int | None = None, *, error: float) -> bool:
    """Return whether inexact sensitivities could have made the rank look higher than it is.

    Args:
        fisher: One matrix, of shape (parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.
        error: The relative error of the sensitivities behind the matrix.
    """
    _, could_be_spurious = _eigenvalues_against_error(fisher, n_interest, error)
    return bool(could_be_spurious.any())


def resolve_rank(
    fisher: np.ndarray,
    n_interest: int | None = None,
    *,
    error: float,
    refinements: Iterable[np.ndarray],
) -> tuple[np.ndarray, float]:
    """Tell small eigenvalues from zeros by computing the matrix more and more accurately.

    Under refinement a real eigenvalue converges, and a spurious one keeps falling.

    Args:
        fisher: One matrix, of shape (parameter, parameter).
        n_interest: How many parameters, counted from the first, are of interest. None means all.
        error: The relative error of the sensitivities behind the matrix.
        refinements: Ever more accurate versions of the matrix. They are taken only while the rank
            is uncertain, so a generator saves work.

    Returns:
        The last matrix taken, and the `threshold` with which to judge it.
    """
    eigenvalues, is_uncertain = _eigenvalues_against_error(fisher, n_interest, error)
    previous = eigenvalues
    remaining = iter(refinements)
    while is_uncertain.any():
        refined = next(remaining, None)
        if refined is None:
            break
        fisher = refined
        previous = eigenvalues
        eigenvalues, could_be_spurious = _eigenvalues_against_error(fisher, n_interest, error)
        is_changing = np.abs(eigenvalues - previous) > _CONVERGED_CHANGE * eigenvalues
        is_uncertain = could_be_spurious & is_changing

    is_spurious = is_uncertain & (eigenvalues < _STILL_FALLING * previous)
    if not is_spurious.any():
        return fisher, RANK_THRESHOLD
    return fisher, float((1 + _CONVERGED_CHANGE) * eigenvalues[is_spurious].max())


def _scaled(fisher: np.ndarray, n_interest: int | None) -> np.ndarray:
    """Marginalise the nuisance parameters, and remove the units of the others."""
    fisher = np.asarray(fisher)
    n_interest = count_of_interest(fisher, n_interest)
    # Use the diagonal from before marginalising, which may leave nothing but round-off of it.
    norms = np.sqrt(diagonal(fisher)[..., :n_interest])
    norms = np.where(norms > 0, norms, np.inf)
    return marginalise(fisher, n_interest) / norms[..., None] / norms[..., None, :]


def _null_space(fisher: np.ndarray, n_interest: int | None, threshold: float) -> np.ndarray:
    """Return an orthonormal basis of the scaled null space, with shape (n_interest, vector)."""
    require_one_matrix(np.asarray(fisher))
    _require_threshold(threshold)
    eigenvalues, vectors = np.linalg.eigh(_scaled(fisher, n_interest))
    return vectors[:, eigenvalues <= threshold]


def _component_tolerance(threshold: float) -> float:
    """Return how well null vectors are known. Their error is the root of the eigenvalues'."""
    return max(_NEGLIGIBLE_COMPONENT, np.sqrt(threshold))


def _eigenvalues_against_error(
    fisher: np.ndarray, n_interest: int | None, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scaled eigenvalues, and which of them the error could have made out of a zero."""
    require_one_matrix(np.asarray(fisher))
    if error < 0:
        raise ValueError(f"error must not be negative, got {error}")
    eigenvalues = scaled_eigenvalues(fisher, n_interest)
    largest_lift = min(len(fisher) * (_ERROR_MARGIN * error) ** 2, _LARGEST_SPURIOUS_EIGENVALUE)
    return eigenvalues, (eigenvalues > RANK_THRESHOLD) & (eigenvalues < largest_lift)


def _require_threshold(threshold: float) -> None:
    if not threshold >= 0:
        raise ValueError(f"threshold must not be negative, got {threshold}")
