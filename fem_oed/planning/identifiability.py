"""Which parameters a Fisher matrix can tell apart.

Everything is judged on the matrix scaled to a unit diagonal, so the parameters' units play no part.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fem_oed.planning.criteria import marginalise

THRESHOLD = 1e-9
"""An eigenvalue below this is zero. An error e in the sensitivities lifts a true zero only to about e²."""


def _scaled(fisher: np.ndarray, kept: int) -> np.ndarray:
    # By the diagonal from before marginalising, which may have left nothing but round-off of it.
    size = np.sqrt(np.einsum("...ii->...i", fisher)[..., :kept])
    size = np.where(size > 0, size, np.inf)
    return marginalise(fisher, kept) / size[..., None] / size[..., None, :]


def spectrum(fisher: np.ndarray, kept: int) -> np.ndarray:
    """The rising eigenvalues for the first `kept` parameters of (..., parameter, parameter)."""
    return np.linalg.eigvalsh(_scaled(fisher, kept))


def rank(fisher: np.ndarray, kept: int) -> np.ndarray:
    """How many combinations of the first `kept` parameters can be found."""
    return (spectrum(fisher, kept) > THRESHOLD).sum(axis=-1)


def _null_space(fisher: np.ndarray, kept: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(_scaled(fisher, kept))
    return vectors[:, values <= THRESHOLD]


def identifiable(fisher: np.ndarray, kept: int) -> list[int]:
    """A largest set of parameters that can be found once the others are fixed."""
    null, free = _null_space(fisher, kept), list(range(kept))
    for _ in range(null.shape[1]):
        # Of those that take a real part in a trade-off, fix the one listed last.
        sizes = np.linalg.norm(null, axis=1)
        fixed = int(np.flatnonzero(sizes > 0.3 * sizes.max())[-1])
        null = null - np.outer(null @ null[fixed], null[fixed]) / sizes[fixed] ** 2
        free.remove(fixed)
    return free


def trade_offs(fisher: np.ndarray, kept: int) -> list[list[int]]:
    """The groups of parameters that can make up for each other. One alone has no effect of its own."""
    null = _null_space(fisher, kept)
    involved = np.flatnonzero(np.linalg.norm(null, axis=1) > 1e-3)
    directions = null[involved] / np.linalg.norm(null[involved], axis=1, keepdims=True)
    count, labels = connected_components(np.abs(directions @ directions.T) > 1e-2)
    return [involved[labels == label].tolist() for label in range(count)]


def restrict(fisher: np.ndarray, free: list[int], kept: int) -> np.ndarray:
    """The matrix once the other parameters of interest are fixed. The nuisances stay."""
    order = [*free, *range(kept, fisher.shape[-1])]
    return fisher if len(free) == kept else fisher[..., order, :][..., order]
