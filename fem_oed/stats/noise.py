"""Gaussian noise in a series of readings, which need not be evenly spaced.

Each model states the covariance matrix C of the errors at some times. It never forms that matrix.
It applies the Cholesky factor L of C = L Lᵀ, or its inverse, at a cost in proportion to the number
of readings.

In every method `times` is a strictly rising array, and `series` has time on its first axis. Any
further axes are treated as separate series.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs


@dataclass(frozen=True)
class Noise(ABC):
    """Stationary Gaussian errors with a mean of zero.

    A subclass gives `whiten`, `colour`, `apply_covariance`, `apply_precision` and `logdet`.
    Sampling and the likelihood follow from those.

    In every method `times` has shape (time,) and rises strictly. A `series` has shape (time, ...),
    and so has the result. C is the covariance of the errors, and L its lower Cholesky factor.

    Attributes:
        std: The standard deviation of one reading.
    """

    std: float

    def __post_init__(self) -> None:
        if not 0 < self.std < np.inf:
            raise ValueError(f"std must be positive and finite, got {self.std}")

    @abstractmethod
    def whiten(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return L⁻¹ series, which turns this noise into independent errors of variance one."""

    @abstractmethod
    def colour(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return L series, which undoes `whiten`."""

    @abstractmethod
    def apply_covariance(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return the product C series."""

    @abstractmethod
    def apply_precision(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return the product C⁻¹ series."""

    @abstractmethod
    def logdet(self, times: np.ndarray) -> float:
        """Return the logarithm of the determinant of C."""

    def sample(self, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one series of errors, with an entry for each time."""
        return self.colour(times, rng.standard_normal(len(times)))

    def log_likelihood(self, times: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return the logarithm of the Gaussian density of the residuals, with all its constants.

        Args:
            times: When the readings were taken.
            residuals: Measured minus modelled readings, with shape (time, ...).

        Returns:
            One value for each series, so a scalar for residuals of shape (time,).
        """
        chi_square = np.sum(self.whiten(times, residuals) ** 2, axis=0)
        normalisation = len(times) * np.log(2 * np.pi) + self.logdet(times)
        return -(chi_square + normalisation) / 2


@dataclass(frozen=True)
class White(Noise):
    """Independent errors: C = std² I."""

    def whiten(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _as_series(times, series) / self.std

    def colour(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _as_series(times, series) * self.std

    def apply_covariance(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _as_series(times, series) * self.std**2

    def apply_precision(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _as_series(times, series) / self.std**2

    def logdet(self, times: np.ndarray) -> float:
        return float(2 * len(times) * np.log(self.std))


@dataclass(frozen=True)
class AR1(Noise):
    """First-order autoregressive errors in continuous time (an Ornstein-Uhlenbeck process).

    Two errors a time d apart have the correlation exp(-d / correlation_time). Whitening subtracts
    from each error what the one before predicts of it, so L⁻¹ is bidiagonal.

    Attributes:
        std: The standard deviation of one reading.
        correlation_time: The time in which the correlation falls to 1/e, in the unit of the times.
    """

    correlation_time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_correlation_time(self.correlation_time)

    def transition(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the recursion from one error to the next, for readings that are `gaps` apart.

        Returns:
            The autoregressive coefficient, and the standard deviation of the innovation. After an
            infinite gap they are zero and `std`, as for the first reading.
        """
        coefficient = np.exp(-gaps / self.correlation_time)
        innovation_share = -np.expm1(-2 * gaps / self.correlation_time)
        return coefficient, self.std * np.sqrt(innovation_share)

    def whitening_matrix(self, times: np.ndarray) -> sparse.csr_array:
        """Return L⁻¹ as a sparse matrix."""
        shape = (len(times), len(times))
        return sparse.dia_array((self._whitening_bands(times), [0, -1]), shape=shape).tocsr()

    def whiten(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _multiply(self._whitening_bands(times), series)

    def colour(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return _solve(self._whitening_bands(times), series)

    def apply_covariance(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        bands = self._whitening_bands(times)
        return _solve(bands, _solve(bands, series, transposed=True))

    def apply_precision(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        bands = self._whitening_bands(times)
        return _multiply(bands, _multiply(bands, series), transposed=True)

    def logdet(self, times: np.ndarray) -> float:
        diagonal = self._whitening_bands(times)[0]
        return float(-2 * np.log(diagonal).sum())

    def _whitening_bands(self, times: np.ndarray) -> np.ndarray:
        """Return L⁻¹ in LAPACK's storage for a lower band: the diagonal, then the band below it."""
        gaps = np.diff(times, prepend=-np.inf)
        if not (gaps > 0).all():
            raise ValueError("correlated noise needs strictly rising times")
        coefficient, innovation = self.transition(gaps)
        bands = np.zeros((2, len(times)))
        bands[0] = 1 / innovation
        bands[1, :-1] = -coefficient[1:] / innovation[1:]
        return bands


@dataclass(frozen=True)
class WhitePlusAR1(Noise):
    """The sum of white noise and of independent AR(1) noise, such as a slow drift.

    Let s be the correlated share, and W the matrix that whitens AR(1) noise of variance one. Then
    C = std² W⁻¹ M W⁻ᵀ, where M = s I + (1 - s) W Wᵀ is tridiagonal. With the Cholesky factor K of
    M, this gives L = std W⁻¹ K.

    Attributes:
        std: The standard deviation of both parts together.
        correlation_time: That of the AR(1) part.
        correlated_share: The share of the variance that is in the AR(1) part, from 0 to 1.
    """

    correlation_time: float
    correlated_share: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_correlation_time(self.correlation_time)
        _require_share(self.correlated_share)

    def whiten(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        whitening, cholesky = self._factors(times)
        return _solve(cholesky, _multiply(whitening, series)) / self.std

    def colour(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        whitening, cholesky = self._factors(times)
        return _solve(whitening, _multiply(cholesky, series)) * self.std

    def apply_covariance(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        correlated = AR1(1.0, self.correlation_time).apply_covariance(times, series)
        share = self.correlated_share
        return self.std**2 * (share * correlated + (1 - share) * np.asarray(series))

    def apply_precision(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        whitening, cholesky = self._factors(times)
        whitened = _solve(cholesky, _multiply(whitening, series))
        solved = _solve(cholesky, whitened, transposed=True)
        return _multiply(whitening, solved, transposed=True) / self.std**2

    def logdet(self, times: np.ndarray) -> float:
        whitening, cholesky = self._factors(times)
        diagonal_of_factor = self.std * cholesky[0] / whitening[0]
        return float(2 * np.log(diagonal_of_factor).sum())

    def _factors(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return W and K, each stored as a lower band."""
        whitening = AR1(1.0, self.correlation_time)._whitening_bands(times)
        return whitening, _mixture_factor(_times_transpose(whitening), self.correlated_share)


def noise_model(
    std: float, correlation_time: float | None = None, correlated_share: float = 1.0
) -> Noise:
    """Return the simplest of the three models that has these properties.

    Args:
        std: The standard deviation of one reading.
        correlation_time: That of the correlated part. None or zero means white noise.
        correlated_share: The share of the variance that is correlated.

    Raises:
        ValueError: If a value is outside its range.
    """
    if correlation_time:
        _require_correlation_time(correlation_time)
    _require_share(correlated_share)
    if not correlation_time or not correlated_share:
        return White(std)
    if correlated_share == 1:
        return AR1(std, correlation_time)
    return WhitePlusAR1(std, correlation_time, correlated_share)


def whiten_for_shares(
    times: np.ndarray,
    series: np.ndarray,
    correlation_time: float,
    correlated_shares: Iterable[float],
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield `whiten` and `logdet` of `WhitePlusAR1` with variance one, for each of several shares.

    The work that the shares have in common is done once, which a search over many models needs.
    """
    whitening = AR1(1.0, correlation_time)._whitening_bands(times)
    product = _times_transpose(whitening)
    filtered = np.asfortranarray(_multiply(whitening, series))  # in the order that LAPACK reads
    log_whitening = np.log(whitening[0]).sum()
    for share in correlated_shares:
        cholesky = _mixture_factor(product, share)
        logdet = 2 * (np.log(cholesky[0]).sum() - log_whitening)
        yield _solve(cholesky, filtered), float(logdet)


def _require_share(value: float) -> None:
    if not 0 <= value <= 1:
        raise ValueError(f"correlated_share must be from 0 to 1, got {value}")


def _require_correlation_time(value: float) -> None:
    if not 0 < value < np.inf:
        raise ValueError(f"correlation_time must be positive and finite, got {value}")


def _as_series(times: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return the series as an array, after checking that it has a row for each time."""
    series = np.asarray(series)
    if series.shape[:1] != (len(times),):
        raise ValueError(f"series must have shape ({len(times)}, ...), got {series.shape}")
    return series


def _times_transpose(bands: np.ndarray) -> np.ndarray:
    """Return W Wᵀ for a lower bidiagonal matrix W. Both are stored as lower bands."""
    diagonal, below = bands
    product = np.array([diagonal**2, diagonal * below])
    product[0, 1:] += below[:-1] ** 2
    return product


def _mixture_factor(product: np.ndarray, correlated_share: float) -> np.ndarray:
    """Return the factor K that `WhitePlusAR1` describes, from the product W Wᵀ."""
    tridiagonal = (1 - correlated_share) * product
    tridiagonal[0] += correlated_share
    if not tridiagonal.size:
        return tridiagonal
    return cholesky_banded(tridiagonal, lower=True, check_finite=False)


def _multiply(bands: np.ndarray, series: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """Multiply a lower bidiagonal matrix, or its transpose, by the series."""
    series = _as_series(bands[0], series)
    further_axes = (1,) * (series.ndim - 1)
    diagonal, below = bands.reshape(2, len(series), *further_axes)
    product = diagonal * series
    if transposed:
        product[:-1] += below[:-1] * series[1:]
    else:
        product[1:] += below[:-1] * series[:-1]
    return product


def _solve(bands: np.ndarray, series: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """Solve with a lower bidiagonal matrix, or with its transpose, by substitution."""
    series = _as_series(bands[0], series)
    if not series.size:
        return np.zeros(series.shape)
    columns = series.reshape(len(series), -1)
    solution, _ = dtbtrs(bands, columns, uplo="L", trans="T" if transposed else "N")
    return np.asarray(solution).reshape(series.shape)
