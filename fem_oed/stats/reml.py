"""The covariance of a least-squares estimate, when the residuals are correlated or larger than stated.

The estimate stays that of weighted least squares. Each sensor's residuals are modelled as white noise plus
an exponentially correlated part, and the covariance is the sandwich H⁻¹ (Σ JᵀCJ) H⁻¹. Residuals look less
correlated than the errors were, because the fit has absorbed their slow part; the restricted likelihood
corrects for that. How poorly a short record fixes the correlation widens the interval, through Student's t.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from fem_oed.stats.levenberg_marquardt import Linearisation

_FREEDOM = 2.5  # Satterthwaite's 2 errs on the wide side here, as the doubt in a variance is mostly upwards
_CORRELATIONS = 32
_WHITE_SHARES = (0.0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95)
_WHITE_PENALTY = 6.0  # in -2 log likelihood: a white part must earn its place
_PLAUSIBLE = 0.05  # of the likeliest model's probability
_LEAST_READINGS = 8


@dataclass(frozen=True, eq=False)
class SensorErrors:
    """What one sensor's residuals turned out to be."""

    size: float
    """In units of the stated noise."""
    correlated_share: float
    """Of the variance."""
    correlation_time: float
    excess: np.ndarray
    """What they add to its part of JᵀCJ, beyond the stated noise."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A covariance, and for each unknown the number of standard deviations that spans 95 %."""

    covariance: np.ndarray
    factors: np.ndarray
    sensors: Mapping[int, SensorErrors] = field(default_factory=dict)
    """Of those that have enough readings to tell."""


def white(at: Linearisation) -> Uncertainty:
    """For residuals that are independent and as large as stated."""
    covariance = _inverse(at.jacobian.T @ at.jacobian)
    return Uncertainty(covariance, np.full(len(covariance), special.ndtri(0.975)))


def positive_part(symmetric: np.ndarray) -> np.ndarray:
    """Of (..., n, n): the matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(symmetric)
    return np.asarray((vectors * np.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.diag(matrix))
    return np.linalg.inv(matrix / np.outer(size, size)) / np.outer(size, size)


def _looks_white(residuals: np.ndarray) -> bool:
    """Whether the mean autocorrelation is within chance over the first 1, 4, 16, ... lags."""
    sums = np.cumsum(autocorrelation(residuals, len(residuals) // 4)[1:])
    lags = 4 ** np.arange(int(np.log2(len(sums)) / 2) + 1)
    return bool((sums[lags - 1] < 2 * np.sqrt(lags / len(residuals))).all())


class _Models:
    """One sensor's candidate error models, with unit variance, and what each makes of its rows."""

    def __init__(self, rows: np.ndarray, times: np.ndarray) -> None:
        """`rows` is (reading, unknown + 1): the Jacobian, then the residuals."""
        interval = np.median(np.diff(times))
        self.count, gaps = len(rows), np.diff(times) / interval
        edges = 1 - np.geomspace(1, 0.5 / len(rows), _CORRELATIONS + 1)
        jacobian, entries = rows[:, :-1], []
        if _looks_white(rows[:, -1]):
            self.grams, self.meats = (rows.T @ rows)[None], (jacobian.T @ jacobian)[None]
            self.penalties = self.shares = self.correlation_times = np.zeros(1)
            return
        for rho, width in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
            # The inverse of an exponential correlation matrix is tridiagonal.
            memory = rho**gaps
            gain = 1 / (1 - memory**2)
            bands = np.array(
                [np.append(0, -memory * gain), np.append(1, gain) + np.append(gain - 1, 0)]
            )
            product = bands[1, :, None] * rows
            product[1:] += bands[0, 1:, None] * rows[:-1]
            product[:-1] += bands[0, 1:, None] * rows[1:]
            slow = jacobian.T @ linalg.solveh_banded(bands, jacobian, check_finite=False)
            for share in _WHITE_SHARES:
                root = linalg.cholesky_banded(
                    share * bands + [[0], [1 - share]], check_finite=False
                )
                gram = rows.T @ linalg.cho_solve_banded((root, False), product, check_finite=False)
                penalty = 2 * np.log(root[1]).sum() - np.log(gain).sum() - 2 * np.log(width)
                meat = (1 - share) * slow + share * jacobian.T @ jacobian
                entries.append((gram, penalty, meat, share, -interval / np.log(rho)))
        columns = map(np.array, zip(*entries, strict=True))
        self.grams, self.penalties, self.meats, self.shares, self.correlation_times = columns

    def weigh(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each model's probability and variance, given the weighted Gram matrix of everything else."""
        variances = np.maximum(self.grams[:, -1, -1] / self.count, 1e-12)
        for _ in range(3):
            total = self.grams / variances[:, None, None] + others
            inverse = np.linalg.inv(total[:, :-1, :-1])
            lever = np.concatenate(
                [-inverse @ total[:, :-1, -1:], np.ones((len(total), 1, 1))], axis=1
            )[..., 0]
            cost = (
                self.count * np.log(variances)
                + self.penalties
                + np.linalg.slogdet(total[:, :-1, :-1])[1]
            )
            cost += np.einsum("mi,mij,mj->m", lever, total, lever)
            absorbed = np.einsum("mij,mji->m", inverse, self.grams[:, :-1, :-1]) / variances
            squares = np.einsum("mi,mij,mj->m", lever, self.grams, lever)
            variances = np.maximum(squares / np.maximum(self.count - absorbed, 1), 1e-12)
        if cost.min() > cost[self.shares == 0].min() - _WHITE_PENALTY:
            cost[self.shares > 0] = np.inf
        weights = np.exp((cost.min() - cost) / 2)
        return weights / weights.sum(), variances


def correlated(
    at: Linearisation, rows: Sequence[slice], times: Sequence[np.ndarray]
) -> Uncertainty:
    """For residuals as they turn out to be, but never tighter than `white`. `rows` are each sensor's."""
    size = np.linalg.norm(at.jacobian, axis=0)
    table = np.column_stack([at.jacobian / size, at.residuals])
    bread, meat = _inverse(table[:, :-1].T @ table[:, :-1]), table[:, :-1].T @ table[:, :-1]
    tested = [i for i, t in enumerate(times) if len(t) >= _LEAST_READINGS]
    long_enough = [(rows[i], times[i]) for i in tested]
    models = [_Models(table[part], t) for part, t in long_enough]
    stated = [table[part].T @ table[part] for part, _ in long_enough]
    grams, rest = (
        list(stated),
        np.delete(table, np.r_[0:0, *(part for part, _ in long_enough)], axis=0),
    )
    found = {}
    for _ in range(2 if len(models) > 1 else 1):
        for i, model in enumerate(models):
            weights, variances = found[i] = model.weigh(
                sum(grams[:i] + grams[i + 1 :], rest.T @ rest)
            )
            grams[i] = model.grams[weights.argmax()] / variances[weights.argmax()]
    doubt, sensors = np.zeros(len(size)), {}
    for i, (weights, variances) in found.items():
        meats = models[i].meats * variances[:, None, None]
        logs = np.log(np.einsum("ij,mjk,ik->mi", bread, meats, bread) + 1e-300)
        mean = weights @ logs
        typical = np.tensordot(weights / np.exp(logs.mean(axis=1) - mean.mean()), meats, 1)
        # Only what exceeds the stated noise is added to it.
        excess = positive_part(typical - stated[i][:-1, :-1])
        meat = meat + excess
        # Of the plausible models, the one that gives the variances of them all taken together stands for them.
        like = np.where(
            weights > _PLAUSIBLE * weights.max(), np.abs(logs - mean).max(axis=1), np.inf
        ).argmin()
        time = float(models[i].correlation_times[like])
        share = float(1 - models[i].shares[like]) if time else 0.0
        sensors[tested[i]] = SensorErrors(
            float(np.sqrt(variances[like])), share, time, excess * np.outer(size, size)
        )
        doubt += np.exp(2 * mean) * (weights @ (logs - mean) ** 2 + 2 / models[i].count)
    covariance = bread @ meat @ bread
    freedom = np.maximum(_FREEDOM * np.diag(covariance) ** 2 / np.maximum(doubt, 1e-300), 2)
    return Uncertainty(
        covariance / np.outer(size, size), special.stdtrit(np.minimum(freedom, 1e6), 0.975), sensors
    )


def autocorrelation(residuals: np.ndarray, lags: int) -> np.ndarray:
    """The residuals' correlation with themselves 0 to `lags` readings later."""
    centred = residuals - residuals.mean()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)[: lags + 1]
    return sums / sums[0] if sums[0] > 0 else np.zeros(len(sums))
