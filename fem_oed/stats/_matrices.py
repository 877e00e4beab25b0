"""Operations on symmetric matrices, and checks of their shapes, that the other modules share."""

import numpy as np


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """Return the diagonal of each matrix in a stack of shape (..., n, n)."""
    return np.einsum("...ii->...i", matrices)


def symmetrised(matrices: np.ndarray) -> np.ndarray:
    """Return the mean of each matrix and its transpose."""
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def positive_part(matrices: np.ndarray) -> np.ndarray:
    """Return each symmetric matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrices)
    scaled_vectors = vectors * np.maximum(values, 0)[..., None, :]
    return np.asarray(scaled_vectors @ vectors.swapaxes(-1, -2))


def equilibrated_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix, scaled to a unit diagonal so that units do no harm."""
    norms = np.sqrt(np.diag(matrix))
    scale = np.outer(norms, norms)
    return np.linalg.inv(matrix / scale) / scale


def count_of_interest(fisher: np.ndarray, n_interest: int | None) -> int:
    """Check a stack of Fisher matrices, and return the number of parameters of interest."""
    if fisher.ndim < 2 or fisher.shape[-1] != fisher.shape[-2]:
        raise ValueError(f"fisher must have shape (..., parameter, parameter), got {fisher.shape}")
    n_parameters = fisher.shape[-1]
    if n_interest is None:
        return n_parameters
    if not 0 <= n_interest <= n_parameters:
        raise ValueError(f"n_interest must be from 0 to {n_parameters}, got {n_interest}")
    return n_interest


def require_one_matrix(fisher: np.ndarray) -> None:
    """Refuse anything but a single square matrix."""
    if fisher.ndim != 2 or fisher.shape[0] != fisher.shape[1]:
        raise ValueError(f"fisher must have shape (parameter, parameter), got {fisher.shape}")
