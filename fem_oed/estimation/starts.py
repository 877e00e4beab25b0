"""Points to start a fit from."""

from collections.abc import Sequence

import numpy as np

from fem_oed.estimation.parameters import Unknown

_WITHOUT_RANGE = 3.0  # the factor over which --starts spreads an unknown that has no range
_ITERATIONS = 30


def spread_starts(parameters: Sequence[Unknown], count: int) -> np.ndarray:
    """The guess, then points over the ranges (a factor of three, where there is none): (start, parameter)."""
    guess = np.array([unknown.start for unknown in parameters])
    points = _evenly(len(parameters), 0, count - 1)
    for shares, unknown in zip(points.T, parameters, strict=True):
        around = (unknown.start / _WITHOUT_RANGE, unknown.start * _WITHOUT_RANGE)
        shares[:] = _between(
            *((unknown.low, unknown.high) if np.isfinite(unknown.high) else around), shares
        )
    return np.vstack([guess, points])


def scattered(
    unknowns: Sequence[Unknown], centre: np.ndarray, factor: float, first: int, count: int
) -> np.ndarray:
    """Points up to a factor from a centre, and within the ranges: (point, unknown). They are numbered from `first`.

    An unknown that may change sign is spread over its range, if it has one. One whose guess is not rough stays put.
    """
    points = _evenly(len(unknowns), first, count)
    for shares, unknown, value in zip(points.T, unknowns, centre, strict=True):
        has_range = np.isfinite(unknown.high)
        if (
            value > 0
            and (unknown.is_rough or (has_range and unknown.is_positive))
            and unknown.low >= 0
        ):
            shares[:] = _between(
                max(value / factor, unknown.low), min(value * factor, unknown.high), shares
            )
        elif has_range:
            shares[:] = _between(unknown.low, unknown.high, shares)
        elif unknown.is_rough:
            shares[:] = _between(value / factor, value * factor, shares)
        else:
            shares[:] = value
    return points


def _between(low: float, high: float, shares: np.ndarray) -> np.ndarray:
    return low * (high / low) ** shares if low * high > 0 else low + (high - low) * shares


def _evenly(dimensions: int, first: int, count: int) -> np.ndarray:
    """Points of the unit cube, by the additive recurrence on the generalised golden ratio. None is the centre.

    SciPy has better sequences, but takes longer to load them than a small fit does.
    """
    ratio = 2.0
    for _ in range(_ITERATIONS):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    numbers = np.arange(first + 1, first + count + 1)[:, None]
    return np.asarray((1 / 2 + numbers / ratio ** np.arange(1, dimensions + 1)) % 1)
