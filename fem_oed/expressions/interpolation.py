"""Curves through measured points: `table` and `smooth`. Both are constant beyond their ends.

The arithmetic is written once for NumPy arrays and for UFL expressions, which differ only in their
`where`. So a curve does not look up its argument's segment. It is the first ordinate plus the rise
over each segment, as far as the argument has come along that segment.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

type Where = Callable[[Any, Any, Any], Any]
"""A function of a condition, the value where it holds, and the value elsewhere."""

_STEEPEST_END = 3  # times the secant's slope: any steeper, and the end's cubic would overshoot


def balanced_sum(terms: Sequence[Any]) -> Any:
    """Add one or more terms by pairwise summation.

    The depth of the result grows with the logarithm of their number. UFL's algorithms recurse, and
    a long table that was summed term by term would be too deep for them.
    """
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return balanced_sum(terms[:half]) + balanced_sum(terms[half:])


def polyline(argument: Any, points: Sequence[Any], where: Where) -> Any:
    """Interpolate linearly between points.

    Args:
        argument: Where to evaluate the curve: a number, an array or a UFL expression.
        points: x0, y0, x1, y1, ... with rising x. Each may be of any of those kinds too.
        where: `np.where`, or its counterpart in UFL.

    Returns:
        The curve's value, of the same kind as the inputs.
    """
    xs, ys = points[::2], points[1::2]
    secants = _secant_slopes(xs, ys)
    distances = _distances_along_segments(argument, xs, where)
    rises = [slope * distance for slope, distance in zip(secants, distances, strict=True)]
    return balanced_sum([ys[0], *rises])


def monotone_cubic(argument: Any, points: Sequence[Any], where: Where) -> Any:
    """Interpolate by a piecewise cubic Hermite polynomial that is monotone on each segment.

    This is PCHIP, the curve of `scipy.interpolate.PchipInterpolator`. Its slope is continuous
    between the first point and the last.

    Args:
        argument: Where to evaluate the curve: a number, an array or a UFL expression.
        points: x0, y0, x1, y1, ... with rising x. Each may be of any of those kinds too.
        where: `np.where`, or its counterpart in UFL.

    Returns:
        The curve's value, of the same kind as the inputs.
    """
    xs, ys = points[::2], points[1::2]
    widths = [right - left for left, right in pairwise(xs)]
    secants = _secant_slopes(xs, ys)
    slopes = _slopes_at_points(widths, secants, where)
    rises = []
    for i, distance in enumerate(_distances_along_segments(argument, xs, where)):
        quadratic = (3 * secants[i] - 2 * slopes[i] - slopes[i + 1]) / widths[i]
        cubic = (slopes[i] + slopes[i + 1] - 2 * secants[i]) / (widths[i] * widths[i])
        rises.append(distance * (slopes[i] + distance * (quadratic + distance * cubic)))
    return balanced_sum([ys[0], *rises])


def _secant_slopes(xs: Sequence[Any], ys: Sequence[Any]) -> list[Any]:
    return [(ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i]) for i in range(len(xs) - 1)]


def _distances_along_segments(argument: Any, xs: Sequence[Any], where: Where) -> list[Any]:
    """Return how far the argument has come along each segment, from zero to its width.

    A point belongs to one segment only, so that the derivative there is not a sum of two slopes.
    It belongs to the segment that it ends, except for the first point.
    """
    distances = []
    for i, (left, right) in enumerate(pairwise(xs)):
        is_before = argument < left if i == 0 else argument <= left
        clipped = where(is_before, left, where(argument > right, right, argument))
        distances.append(clipped - left)
    return distances


def _slopes_at_points(widths: Sequence[Any], secants: Sequence[Any], where: Where) -> list[Any]:
    if len(secants) == 1:
        return [secants[0], secants[0]]
    inner = [
        _inner_slope(widths[i : i + 2], secants[i : i + 2], where) for i in range(len(secants) - 1)
    ]
    first = _end_slope((widths[0], widths[1]), (secants[0], secants[1]), where)
    last = _end_slope((widths[-1], widths[-2]), (secants[-1], secants[-2]), where)
    return [first, *inner, last]


def _inner_slope(widths: Sequence[Any], secants: Sequence[Any], where: Where) -> Any:
    """Return a weighted harmonic mean of the two secants' slopes, or zero at a peak or a trough."""
    left_width, right_width = widths
    left, right = secants
    left_weight = 2 * right_width + left_width
    right_weight = right_width + 2 * left_width
    same_sign = left * right > 0
    # Both branches of a `where` are evaluated, so the unused one must not divide by zero.
    denominator = where(same_sign, left_weight * right + right_weight * left, 1)
    return where(same_sign, (left_weight + right_weight) * left * right / denominator, 0)


def _end_slope(widths: Sequence[Any], secants: Sequence[Any], where: Where) -> Any:
    """Return the slope of the parabola through an end's three points, limited to stay monotone."""
    outer_width, inner_width = widths
    outer, inner = secants
    slope = outer + (outer - inner) * outer_width / (outer_width + inner_width)
    steepest = _STEEPEST_END * outer
    limited = where(abs(slope) > abs(steepest), steepest, slope)
    return where(slope * outer > 0, limited, 0)


class Polyline:
    """Linear interpolation in a long series, for one number at a time.

    It gives what `np.interp` does, which takes several times as long for a single number.

    Args:
        xs: Two or more rising abscissae, with shape (point,).
        ys: The ordinates, with the same shape.
    """

    def __init__(self, xs: np.ndarray, ys: np.ndarray) -> None:
        # A memoryview yields Python floats, and is quicker to index than an array.
        self._xs: Any = np.ascontiguousarray(xs, dtype=float).data
        self._ys: Any = np.ascontiguousarray(ys, dtype=float).data

    def __call__(self, x: float) -> float:
        """Return the value at `x`, or that of the nearer end if `x` lies outside the points."""
        xs, ys = self._xs, self._ys
        right = bisect_left(xs, x)
        if right == 0:
            return float(ys[0])
        if right == len(xs):
            return float(ys[-1])
        left = right - 1
        fraction = (x - xs[left]) / (xs[right] - xs[left])
        return float(ys[left] + fraction * (ys[right] - ys[left]))
