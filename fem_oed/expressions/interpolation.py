"""Curves through measured points: `table` and `smooth`. Both are level beyond their ends.

The arithmetic is written once for NumPy arrays and for UFL expressions, which differ only in `where`.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

type Where = Callable[[Any, Any, Any], Any]
"""Takes a condition, the value where it holds, and the value elsewhere."""

_STEEPEST_END = 3  # times the chord's slope: any steeper, and the end's cubic would overshoot


def balanced_sum(terms: Sequence[Any]) -> Any:
    """A sum by halves. UFL's algorithms recurse, and a long table would be too deep for them."""
    half = len(terms) // 2
    return balanced_sum(terms[:half]) + balanced_sum(terms[half:]) if half else terms[0]


def polyline(argument: Any, points: Sequence[Any], where: Where) -> Any:
    """Straight lines between the points x0, y0, x1, y1, ..."""
    xs, ys = points[::2], points[1::2]
    rises = zip(_chord_slopes(xs, ys), _distances(argument, xs, where), strict=True)
    return balanced_sum([ys[0], *(slope * distance for slope, distance in rises)])


def monotone_cubic(argument: Any, points: Sequence[Any], where: Where) -> Any:
    """Piecewise cubic Hermite interpolation that is monotone between the points (Fritsch and Butland, 1984)."""
    xs, ys = points[::2], points[1::2]
    widths = [right - left for left, right in pairwise(xs)]
    chords = _chord_slopes(xs, ys)
    slopes = _point_slopes(widths, chords, where)
    terms = [ys[0]]
    for i, distance in enumerate(_distances(argument, xs, where)):
        quadratic = (3 * chords[i] - 2 * slopes[i] - slopes[i + 1]) / widths[i]
        cubic = (slopes[i] + slopes[i + 1] - 2 * chords[i]) / (widths[i] * widths[i])
        terms.append(distance * (slopes[i] + distance * (quadratic + distance * cubic)))
    return balanced_sum(terms)


def _chord_slopes(xs: Sequence[Any], ys: Sequence[Any]) -> list[Any]:
    return [
        (y1 - y0) / (x1 - x0) for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)
    ]


def _distances(argument: Any, xs: Sequence[Any], where: Where) -> list[Any]:
    """How far the argument has come along each segment.

    A point belongs to one segment only, so that the derivative there is that segment's and not a sum of two.
    """
    distances = []
    for i, (left, right) in enumerate(pairwise(xs)):
        before = argument <= left if i else argument < left
        reached = where(before, left, where(argument > right, right, argument))
        distances.append(reached - left)
    return distances


def _point_slopes(widths: Sequence[Any], chords: Sequence[Any], where: Where) -> list[Any]:
    if len(chords) == 1:
        return [chords[0], chords[0]]
    inner = [
        _inner_slope(widths[i : i + 2], chords[i : i + 2], where) for i in range(len(chords) - 1)
    ]
    first = _end_slope(widths[:2], chords[:2], where)
    last = _end_slope(widths[::-1][:2], chords[::-1][:2], where)
    return [first, *inner, last]


def _inner_slope(widths: Sequence[Any], chords: Sequence[Any], where: Where) -> Any:
    """A weighted harmonic mean of the two chords' slopes, and zero at a peak or a trough."""
    (left_width, right_width), (left, right) = widths, chords
    left_weight = 2 * right_width + left_width
    right_weight = right_width + 2 * left_width
    same_sign = left * right > 0
    denominator = where(same_sign, left_weight * right + right_weight * left, 1)
    return where(same_sign, (left_weight + right_weight) * left * right / denominator, 0)


def _end_slope(widths: Sequence[Any], chords: Sequence[Any], where: Where) -> Any:
    """The slope of a parabola through the last three points, limited so that the curve stays monotone."""
    (outer_width, inner_width), (outer, inner) = widths, chords
    slope = outer + (outer - inner) * outer_width / (outer_width + inner_width)
    steepest = _STEEPEST_END * outer
    return where(slope * outer > 0, where(abs(slope) > abs(steepest), steepest, slope), 0)


class Polyline:
    """Straight lines through two or more points, for one number at a time. `np.interp` takes several times as long."""

    def __init__(self, xs: np.ndarray, ys: np.ndarray) -> None:
        self._xs: Any = memoryview(np.ascontiguousarray(xs, dtype=float))  # type: ignore[arg-type]
        self._ys: Any = memoryview(np.ascontiguousarray(ys, dtype=float))  # type: ignore[arg-type]

    def __call__(self, x: float) -> float:
        xs, ys = self._xs, self._ys
        right = bisect_left(xs, x)
        if right == 0 or right == len(xs):
            return float(ys[-1 if right else 0])
        share = (x - xs[right - 1]) / (xs[right] - xs[right - 1])
        return float(ys[right - 1] + share * (ys[right] - ys[right - 1]))
