"""The D, A and E criteria, of Fisher matrices for relative errors.

Each is a mean of the matrix's eigenvalues: geometric, harmonic, or the least. So each is concave, grows in
proportion to the information, and is one over the square of a typical relative error.
"""

from dataclasses import dataclass

import numpy as np

_SHARPNESS = 30.0  # of the smooth stand-ins for a minimum that steer the relaxation

# What keeps a singular matrix invertible.
_NUISANCE_RIDGE, _RIDGE = 1e-13, 1e-14  # of each diagonal entry
_LEAST_EIGENVALUE = 1e-15  # of the largest
_NO_INFORMATION = 1e-100


def _elimination(fisher: np.ndarray, kept: int) -> np.ndarray:
    block = fisher[..., kept:, kept:]
    ridge = _NUISANCE_RIDGE * np.einsum("...ii->...i", block)
    ridge = np.where(ridge > 0, ridge, 1.0)
    return np.linalg.solve(
        block + ridge[..., None] * np.eye(block.shape[-1]), fisher[..., kept:, :kept]
    )


def marginalise(fisher: np.ndarray, kept: int) -> np.ndarray:
    """The information on the first `kept` parameters when the others are unknown too."""
    if fisher.shape[-1] == kept:
        return fisher
    reduced = fisher[..., :kept, :kept] - fisher[..., :kept, kept:] @ _elimination(fisher, kept)
    return (reduced + reduced.swapaxes(-1, -2)) / 2


def log_criterion(fisher: np.ndarray, criterion: str) -> np.ndarray:
    """The logarithm of a criterion of (..., parameter, parameter); very negative for a singular matrix."""
    count = fisher.shape[-1]
    ridge = _RIDGE * np.abs(np.einsum("...ii->...i", fisher)) + _NO_INFORMATION
    fisher = fisher + ridge[..., None] * np.eye(count)
    if criterion == "D":
        return np.linalg.slogdet(fisher)[1] / count
    # The inverse of a badly scaled matrix is accurate, where its small eigenvalues are not.
    covariance = np.linalg.inv(fisher)
    if criterion == "A":
        return -np.log(np.abs(np.einsum("...ii->...i", covariance)).mean(axis=-1))
    return -np.log(np.abs(np.linalg.eigvalsh(covariance)).max(axis=-1))


@dataclass(frozen=True, eq=False)
class Objective:
    """A criterion over samples of the parameters, of matrices (..., sample, parameter, parameter)."""

    criterion: str
    kept: int
    """The first so many parameters are of interest, and the rest are nuisances."""
    best: np.ndarray | None = None
    """Each sample's best log criterion. With it the worst efficiency counts; without, the geometric mean."""

    def each(self, fisher: np.ndarray) -> np.ndarray:
        """The log criterion of each matrix."""
        return log_criterion(marginalise(fisher, self.kept), self.criterion)

    def __call__(self, fisher: np.ndarray) -> np.ndarray:
        return self.combine(self.each(fisher))

    def combine(self, logs: np.ndarray) -> np.ndarray:
        """One figure from the samples' log criteria."""
        return logs.mean(axis=-1) if self.best is None else (logs - self.best).min(axis=-1)

    def support(self, fisher: np.ndarray) -> tuple[float, np.ndarray]:
        """(c, G) such that objective(F) <= c + log(sum(G * F)) for every F; nearly tight at `fisher`."""
        values, vectors = np.linalg.eigh(marginalise(fisher, self.kept))
        values = np.maximum(values, _LEAST_EIGENVALUE * values[..., -1:] + _NO_INFORMATION)
        if self.criterion == "D":
            weights = np.exp(np.log(values).mean(axis=-1, keepdims=True)) / values / self.kept
        elif self.criterion == "A":
            weights = self.kept * (1 / values / (1 / values).sum(axis=-1, keepdims=True)) ** 2
        else:
            weights = (values[..., :1] / values) ** _SHARPNESS
            weights /= weights.sum(axis=-1, keepdims=True)
        if fisher.shape[-1] > self.kept:
            vectors = np.concatenate([vectors, -_elimination(fisher, self.kept) @ vectors], axis=-2)
        planes = (vectors * weights[..., None, :]) @ vectors.swapaxes(-1, -2)
        heights = (weights * values).sum(axis=-1)
        logs = np.log(heights) - (0.0 if self.best is None else self.best)
        shares = (
            np.ones(len(logs)) if self.best is None else np.exp(-_SHARPNESS * (logs - logs.min()))
        )
        shares /= shares.sum()
        return float(shares @ logs), planes * (shares / heights)[:, None, None]
