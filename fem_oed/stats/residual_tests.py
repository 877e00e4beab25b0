"""Tests on residuals: are they what the stated noise would give, and which readings stand out?"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from fem_oed.stats.levenberg_marquardt import Linearisation

FALSE_ALARMS = 0.01
"""The chance that each of the two tests, over all sensors, faults a correct model."""

# With many readings, what is significant may still be too small to matter.
_NOISIER = 1.1  # in the root mean square
_SLOW_EXCESS = 1.3  # in the variance of the slow modes
_LEAST_EXCESS = (
    4.0  # in the sum of squares: less than this moves no estimate by two standard errors
)
_BAND_GROWTH = 4
_LEAST_READINGS = 6

_FALSE_OUTLIERS = 1e-4  # the chance of any, in normal noise
_HUBER = 1.345  # standard deviations
_NORMAL_MAD = 0.6745
_REWEIGHTINGS = 30


def is_noisier(residuals: np.ndarray, sensors: int) -> bool:
    """The chi-squared test, on one of so many sensors' whitened residuals."""
    squares, count = residuals @ residuals, len(residuals)
    return bool(
        special.chdtrc(count, squares) < FALSE_ALARMS / sensors and squares > _NOISIER**2 * count
    )


def is_systematic(residuals: np.ndarray, sensors: int) -> bool:
    """Whether the slowest 1, 4, 16, ... cosine modes hold more than their share, by the F test.

    White noise of any size has the same variance in every mode.
    """
    count = len(residuals)
    if count < _LEAST_READINGS:
        return False
    energy = np.cumsum(fft.dct(residuals, norm="ortho") ** 2)
    bands = _BAND_GROWTH ** np.arange(int(np.log(count / 2) / np.log(_BAND_GROWTH)) + 1)
    slow, fast = energy[bands - 1] / bands, (energy[-1] - energy[bands - 1]) / (count - bands)
    ratios = slow / np.maximum(fast, np.finfo(float).eps)
    is_significant = special.fdtrc(bands, count - bands, ratios) < FALSE_ALARMS / (
        sensors * len(bands)
    )
    return bool(
        (is_significant & (ratios > _SLOW_EXCESS) & (bands * (slow - fast) > _LEAST_EXCESS)).any()
    )


def is_as_stated(residuals: np.ndarray, rows: Sequence[slice]) -> bool:
    """Whether each sensor's rows pass both tests."""
    return not any(
        test(residuals[part], len(rows)) for part in rows for test in (is_noisier, is_systematic)
    )


def find_outliers(at: Linearisation, rows: Sequence[slice], *, only_spikes: bool) -> np.ndarray:
    """Which readings lie far out, in rows that are in units of the noise but not whitened.

    An outlier drags a least-squares fit after it, so they are judged against Huber's fit of the linear model.
    A *spike* is a run of them that begins and ends with a jump. A misfit of the model builds up or fades instead.
    """
    count = rows[-1].stop
    limit = -special.ndtri(_FALSE_OUTLIERS / (2 * count))
    is_outlier = np.zeros(count, dtype=bool)
    if np.abs(at.residuals[:count]).max() < limit:
        return is_outlier
    jacobian = at.jacobian / np.maximum(np.linalg.norm(at.jacobian, axis=0), np.finfo(float).tiny)
    residuals = at.residuals
    for _ in range(_REWEIGHTINGS):
        sizes = _robust_sizes(residuals, rows)
        roots = 1 / np.sqrt(np.maximum(np.abs(residuals) / (_HUBER * sizes), 1)) / sizes
        residuals = (
            residuals
            - jacobian
            @ np.linalg.lstsq(jacobian * roots[:, None], residuals * roots, rcond=None)[0]
        )
    distances = residuals / _robust_sizes(residuals, rows)
    for part in rows:
        is_outlier[part] = (
            _spikes(distances[part], limit) if only_spikes else np.abs(distances[part]) > limit
        )
    return is_outlier


def _robust_sizes(residuals: np.ndarray, rows: Sequence[slice]) -> np.ndarray:
    """For each row, its sensor's standard deviation from the median, or the stated one if that is larger."""
    sizes = np.ones(len(residuals))
    for part in rows:
        sizes[part] = max(np.median(np.abs(residuals[part])) / _NORMAL_MAD, 1.0)
    return sizes


def _spikes(distances: np.ndarray, limit: float) -> np.ndarray:
    is_far = np.abs(distances) > limit
    padded = np.abs(np.pad(distances, 1))
    for start, stop in np.flatnonzero(np.diff(is_far, prepend=False, append=False)).reshape(-1, 2):
        before, first, last, after = padded[[start, start + 1, stop, stop + 1]]
        is_far[start:stop] = first > 2 * before and last > 2 * after
    return is_far
