"""Tests on a fit's residuals: are they what the assumed noise would give, and which stand out?

With many readings, a departure can be significant and yet too small to matter. So each test asks
for a least effect size as well.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fem_oed.stats.linearisation import Linearisation, series_rows

_SIGNIFICANCE = 0.01

# The least effect sizes.
_LEAST_RMS_RATIO = 1.1
_LEAST_VARIANCE_RATIO = 1.3  # of the slow modes to the fast ones
_LEAST_EXCESS_SQUARES = 4.0  # less than this moves no estimate by two standard errors

_BAND_GROWTH = 4  # each band of slow modes is this many times as wide as the one before
_LEAST_READINGS = 6  # for the F test

_FALSE_OUTLIER_PROBABILITY = 1e-4  # of finding any outlier in Gaussian noise
_HUBER_THRESHOLD = 1.345  # in standard deviations
_HUBER_ITERATIONS = 30
_NORMAL_MEDIAN_DEVIATION = 0.6745  # the median of |x| for a standard normal x
_SPIKE_JUMP = 2  # a spike's first and last residuals are this many times their neighbours


def autocorrelation(residuals: np.ndarray, lags: int) -> np.ndarray:
    """Return the sample autocorrelation of a series.

    Args:
        residuals: The series, with shape (reading,).
        lags: The largest lag, counted in readings.

    Returns:
        The correlations at lags 0 to `lags`. They are all zero for a constant series.
    """
    residuals = _as_vector(residuals)
    if lags < 0 or not len(residuals):
        raise ValueError("lags must not be negative, and there must be residuals")
    centred = residuals - residuals.mean()
    # Padding to twice the length keeps the end from wrapping round to the start.
    power = np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2
    lagged_sums = np.fft.irfft(power)[: min(lags + 1, len(centred))]
    correlations = np.zeros(lags + 1)
    if lagged_sums[0] > 0:
        correlations[: len(lagged_sums)] = lagged_sums / lagged_sums[0]
    return correlations


def is_overdispersed(
    residuals: np.ndarray, *, n_series: int = 1, significance: float = _SIGNIFICANCE
) -> bool:
    """Return whether residuals are larger than the assumed noise, by the chi-squared test.

    Their root mean square must also be at least 10 % too large.

    Args:
        residuals: One series of whitened residuals, with shape (reading,).
        n_series: How many series are tested in all, for Bonferroni's correction.
        significance: The probability of a false alarm in any of them.
    """
    residuals = _as_vector(residuals)
    _require_test_level(n_series, significance)
    chi_square = residuals @ residuals
    p_value = special.chdtrc(len(residuals), chi_square)
    is_large = chi_square > _LEAST_RMS_RATIO**2 * len(residuals)
    return bool(p_value < significance / n_series and is_large)


def is_systematic(
    residuals: np.ndarray, *, n_series: int = 1, significance: float = _SIGNIFICANCE
) -> bool:
    """Return whether residuals have a slow pattern, such as an offset, a drift or a long wave.

    White noise of any size has the same variance in every mode of the discrete cosine transform.
    F tests compare the slowest 1, 4, 16, ... modes with the rest. Fewer than six readings pass.

    Args:
        residuals: One series of whitened residuals, with shape (reading,).
        n_series: How many series are tested in all, for Bonferroni's correction.
        significance: The probability of a false alarm in any of them.
    """
    from scipy.fft import dct  # slow to import

    residuals = _as_vector(residuals)
    _require_test_level(n_series, significance)
    count = len(residuals)
    if count < _LEAST_READINGS:
        return False

    n_bands = int(np.log(count / 2) / np.log(_BAND_GROWTH)) + 1
    n_slow = _BAND_GROWTH ** np.arange(n_bands)
    n_fast = count - n_slow
    cumulative_squares = np.cumsum(dct(residuals, norm="ortho") ** 2)
    slow_squares = cumulative_squares[n_slow - 1]
    slow_variance = slow_squares / n_slow
    fast_variance = (cumulative_squares[-1] - slow_squares) / n_fast

    ratios = slow_variance / np.maximum(fast_variance, np.finfo(float).eps)
    is_significant = special.fdtrc(n_slow, n_fast, ratios) < significance / (n_series * n_bands)
    excess_squares = n_slow * (slow_variance - fast_variance)
    is_large = (ratios > _LEAST_VARIANCE_RATIO) & (excess_squares > _LEAST_EXCESS_SQUARES)
    return bool((is_significant & is_large).any())


def is_consistent_with_noise(
    residuals: np.ndarray,
    rows: Sequence[slice] | None = None,
    *,
    significance: float = _SIGNIFICANCE,
) -> bool:
    """Return whether no series is overdispersed or systematic.

    Args:
        residuals: Whitened residuals, with shape (reading,).
        rows: The rows of each series. None means that all rows are one series.
        significance: For each of the two tests, the probability of a false alarm in any series.
    """
    residuals = _as_vector(residuals)
    rows = series_rows(rows, len(residuals))
    for series in rows:
        for test in (is_overdispersed, is_systematic):
            if test(residuals[series], n_series=len(rows), significance=significance):
                return False
    return True


def find_outliers(
    linearisation: Linearisation, rows: Sequence[slice] | None = None, *, only_spikes: bool = False
) -> np.ndarray:
    """Return which readings lie so far out that Gaussian noise would hardly ever give any.

    An outlier drags a least-squares fit after it, so the residuals are judged after refitting the
    linear model with Huber's loss.

    Args:
        linearisation: The fit, with each row divided by its noise's standard deviation. Do not
            whiten correlated noise, since that would spread an outlier over two rows.
        rows: The rows of each series. None means that all rows are one series. Further rows, such
            as a prior's, take part in the refit and are never outliers.
        only_spikes: Whether to report only runs of outliers that begin and end with a jump. A
            misfit of the model builds up or fades instead.

    Returns:
        A boolean for each row up to the end of the last series.
    """
    rows = series_rows(rows, len(linearisation.residuals))
    count = rows[-1].stop if rows else 0
    is_outlier = np.zeros(count, dtype=bool)
    if not count:
        return is_outlier
    limit = -special.ndtri(_FALSE_OUTLIER_PROBABILITY / (2 * count))
    if np.abs(linearisation.residuals[:count]).max() < limit:
        return is_outlier

    residuals = _huber_residuals(linearisation, rows)
    distances = np.abs(residuals / _robust_std(residuals, rows))
    for series in rows:
        if only_spikes:
            is_outlier[series] = _spikes(distances[series], limit)
        else:
            is_outlier[series] = distances[series] > limit
    return is_outlier


def _huber_residuals(linearisation: Linearisation, rows: Sequence[slice]) -> np.ndarray:
    """Refit the linear model with Huber's loss, by iteratively reweighted least squares."""
    column_norms = np.linalg.norm(linearisation.jacobian, axis=0)
    jacobian = linearisation.jacobian / np.maximum(column_norms, np.finfo(float).tiny)
    residuals = linearisation.residuals
    for _ in range(_HUBER_ITERATIONS):
        std = _robust_std(residuals, rows)
        downweighting = np.maximum(np.abs(residuals) / (_HUBER_THRESHOLD * std), 1)
        root_weights = 1 / np.sqrt(downweighting) / std
        weighted_jacobian = jacobian * root_weights[:, None]
        correction = np.linalg.lstsq(weighted_jacobian, residuals * root_weights, rcond=None)[0]
        residuals = residuals - jacobian @ correction
    return residuals


def _robust_std(residuals: np.ndarray, rows: Sequence[slice]) -> np.ndarray:
    """Return for each row its series' standard deviation from the median, but at least one."""
    std = np.ones(len(residuals))
    for series in rows:
        std[series] = max(np.median(np.abs(residuals[series])) / _NORMAL_MEDIAN_DEVIATION, 1.0)
    return std


def _spikes(distances: np.ndarray, limit: float) -> np.ndarray:
    """Return which distances are in a run above the limit that begins and ends with a jump."""
    is_spike = distances > limit
    edges = np.flatnonzero(np.diff(is_spike, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        before = distances[start - 1] if start > 0 else 0.0
        after = distances[stop] if stop < len(distances) else 0.0
        jumps_up = distances[start] > _SPIKE_JUMP * before
        jumps_down = distances[stop - 1] > _SPIKE_JUMP * after
        is_spike[start:stop] = jumps_up and jumps_down
    return is_spike


def _as_vector(residuals: np.ndarray) -> np.ndarray:
    residuals = np.asarray(residuals, dtype=float)
    if residuals.ndim != 1:
        raise ValueError(f"residuals must have shape (reading,), got {residuals.shape}")
    if not np.isfinite(residuals).all():
        raise ValueError("residuals must be finite")
    return residuals


def _require_test_level(n_series: int, significance: float) -> None:
    if n_series < 1:
        raise ValueError(f"n_series must be at least 1, got {n_series}")
    if not 0 < significance < 1:
        raise ValueError(f"significance must be between 0 and 1, got {significance}")
