"""Which parameters a Fisher matrix can tell apart.

Everything is judged on the matrix scaled to a unit diagonal, so the parameters' units play no part.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import connected_components

from fem_oed.stats.criteria import marginalise

THRESHOLD = 1e-9
"""An eigenvalue below this is zero. An error e in the sensitivities lifts a true zero only to about e²."""
_ERROR_MARGIN = 3.0  # an estimated error may be this much too small
_INVOLVED, _REAL_PART = 1e-3, 0.3  # shares of a null vector
_COUPLED = 0.01  # a cosine
_NEVER_FALSE = 0.03  # it would take errors of over 10 % that imitate no other parameter
_FALLING = 0.5  # where finer solves run out, an eigenvalue that the last one cut to this share is taken as zero
_SETTLED = 0.05  # an eigenvalue that a finer solve changes by less than this share is no artefact of the solve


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


def in_doubt(fisher: np.ndarray, kept: int, error: float) -> np.ndarray:
    """Which eigenvalues an error of this size in the sensitivities could have made out of a zero."""
    values = spectrum(fisher, kept)
    reach = min(len(fisher) * (_ERROR_MARGIN * error) ** 2, _NEVER_FALSE)
    return np.asarray((values > THRESHOLD) & (values < reach))


def settle(
    fisher: np.ndarray, kept: int, error: float, finer: Iterable[np.ndarray]
) -> tuple[np.ndarray, float]:
    """A matrix whose rank owes nothing to the solve's error, and the threshold to judge it by.

    While an eigenvalue is `in_doubt`, the next of the `finer` matrices is taken. A true eigenvalue then stays, and a
    false one falls.
    """
    values, doubtful, matrices = spectrum(fisher, kept), in_doubt(fisher, kept, error), iter(finer)
    earlier = values
    while doubtful.any() and (better := next(matrices, None)) is not None:
        fisher, earlier, values = better, values, spectrum(better, kept)
        doubtful = in_doubt(fisher, kept, error) & (np.abs(values - earlier) > _SETTLED * values)
    is_false = doubtful & (values < _FALLING * earlier)
    return fisher, (1 + _SETTLED) * values[is_false].max() if is_false.any() else THRESHOLD


def _null_space(fisher: np.ndarray, kept: int, threshold: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(_scaled(fisher, kept))
    return vectors[:, values <= threshold]


def identifiable(fisher: np.ndarray, kept: int, threshold: float = THRESHOLD) -> list[int]:
    """A largest set of parameters that can be found once the others are fixed."""
    null, free = _null_space(fisher, kept, threshold), list(range(kept))
    for _ in range(null.shape[1]):
        # Of those that take a real part in a trade-off, fix the one listed last.
        sizes = np.linalg.norm(null, axis=1)
        fixed = int(np.flatnonzero(sizes > _REAL_PART * sizes.max())[-1])
        null = null - np.outer(null @ null[fixed], null[fixed]) / sizes[fixed] ** 2
        free.remove(fixed)
    return free


def trade_offs(fisher: np.ndarray, kept: int, threshold: float = THRESHOLD) -> list[list[int]]:
    """The groups of parameters that can make up for each other. One alone has no effect of its own."""
    null = _null_space(fisher, kept, threshold)
    involved = np.flatnonzero(np.linalg.norm(null, axis=1) > max(_INVOLVED, np.sqrt(threshold)))
    directions = null[involved] / np.linalg.norm(null[involved], axis=1, keepdims=True)
    count, labels = connected_components(np.abs(directions @ directions.T) > _COUPLED)
    return [involved[labels == label].tolist() for label in range(count)]


def is_determined(
    fisher: np.ndarray, gradients: np.ndarray, threshold: float = THRESHOLD
) -> np.ndarray:
    """For each function of the parameters, (function, parameter), whether no trade-off among them changes it."""
    size = np.sqrt(np.diag(fisher))
    scaled = gradients / np.where(size > 0, size, np.inf)
    along = np.linalg.norm(scaled @ _null_space(fisher, len(fisher), threshold), axis=1)
    is_across = along <= max(_INVOLVED, np.sqrt(threshold)) * np.linalg.norm(scaled, axis=1)
    return np.asarray(is_across & ~gradients[:, size == 0].any(axis=1))


def restrict(fisher: np.ndarray, free: list[int], kept: int) -> np.ndarray:
    """The matrix once the other parameters of interest are fixed. The nuisances stay."""
    order = [*free, *range(kept, fisher.shape[-1])]
    return fisher if len(free) == kept else fisher[..., order, :][..., order]
