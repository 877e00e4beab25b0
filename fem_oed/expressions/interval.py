"""Interval arithmetic: bounds on an expression over whole intervals of its names.

Samples of a signal can miss a brief pulse between them, and these bounds cannot. They may be wider
than the true range where a name occurs more than once. Round-off is not accounted for.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fem_oed.expressions.tree import CURVES, NUMPY_OPERATIONS, Expression, cycle_start

_INCREASING = ("+", "min", "max", "tanh", "exp", "log", "sqrt")  # in every argument


class Enclosure(NamedTuple):
    """An interval in which a value lies, or many such intervals at once.

    Attributes:
        low: The lower bound, as a number or an array.
        high: The upper bound, which broadcasts with `low`.
    """

    low: Any
    high: Any


def enclose(node: Expression, names: Mapping[str, Enclosure]) -> Enclosure:
    """Bound an expression by its natural interval extension.

    Args:
        node: The expression.
        names: Bounds on each of its names, in SI, which broadcast. No interval of "t" may have a
            switch of `steps` or the end of a cycle of `repeat` inside it.

    Returns:
        Bounds on the expression, with the broadcast shape. They are infinite across a pole.
    """
    if node.op == "number":
        return Enclosure(np.float64(node.number), np.float64(node.number))
    if node.op == "name":
        return names[node.name]
    if node.op == "repeat":
        return _repeat(node, names)
    args = [enclose(arg, names) for arg in node.args]
    lows, highs = zip(*args, strict=True)
    operation = NUMPY_OPERATIONS[node.op]
    with np.errstate(all="ignore"):
        if node.op in _INCREASING:
            return Enclosure(operation(*lows), operation(*highs))
        if node.op == "steps":
            t = _midpoint(names["t"])
            return Enclosure(operation(t, *lows), operation(t, *highs))
        if node.op in CURVES:
            return _curve(operation, args[0], lows[1:], highs[1:])
        return _RULES[node.op](*args)


def _midpoint(interval: Enclosure) -> Any:
    return (interval.low + interval.high) / 2


def _hull(values: Sequence[Any]) -> Enclosure:
    """Return the least and the greatest of the values, leaving out any that are NaN."""
    return Enclosure(reduce(np.fmin, values), reduce(np.fmax, values))


def _if_inside(interval: Enclosure, point: Any, value: Any) -> Any:
    """Return the value where the point lies inside the interval, and elsewhere NaN."""
    return np.where((interval.low < point) & (point < interval.high), value, np.nan)


def _repeat(node: Expression, names: Mapping[str, Enclosure]) -> Enclosure:
    period, cycle = node.args
    t = names["t"]
    start = cycle_start(_midpoint(t), enclose(period, names).low)
    time_in_cycle = Enclosure(t.low - start, t.high - start)
    return enclose(cycle, {**names, "t": time_in_cycle})


def _absolute(a: Enclosure) -> Enclosure:
    return _hull([np.abs(a.low), np.abs(a.high), _if_inside(a, 0, 0.0)])


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    return _hull([x * y for x, y in product(a, b)])


def _quotient(a: Enclosure, b: Enclosure) -> Enclosure:
    at_corners = [x / y for x, y in product(a, b)]
    at_pole = [_if_inside(b, 0, -np.inf), _if_inside(b, 0, np.inf)]
    return _hull([*at_corners, *at_pole])


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    at_corners = [np.power(x, y) for x, y in product(base, exponent)]
    at_zero = _if_inside(base, 0, np.power(0.0, exponent.low))
    return _hull([*at_corners, at_zero])


def _contains_phase(angle: Enclosure, phase: float, period: float) -> Any:
    """Tell whether the interval contains the phase plus some whole number of periods."""
    return np.floor((angle.high - phase) / period) > np.floor((angle.low - phase) / period)


def _cosine(angle: Enclosure) -> Enclosure:
    at_ends = _hull([np.cos(angle.low), np.cos(angle.high)])
    low = np.where(_contains_phase(angle, np.pi, 2 * np.pi), -1.0, at_ends.low)
    high = np.where(_contains_phase(angle, 0.0, 2 * np.pi), 1.0, at_ends.high)
    return Enclosure(low, high)


def _sine(angle: Enclosure) -> Enclosure:
    return _cosine(Enclosure(angle.low - np.pi / 2, angle.high - np.pi / 2))


def _tangent(angle: Enclosure) -> Enclosure:
    has_pole = _contains_phase(angle, np.pi / 2, np.pi)
    low = np.where(has_pole, -np.inf, np.tan(angle.low))
    high = np.where(has_pole, np.inf, np.tan(angle.high))
    return Enclosure(low, high)


def _curve(curve: Callable[..., Any], argument: Enclosure, *point_sets: Sequence[Any]) -> Enclosure:
    """Bound a curve, through each set of points, over an interval of its argument.

    A curve is monotone between its points, so its extremes lie at those or at the interval's ends.
    """
    values = []
    for points in point_sets:
        values += [curve(end, *points) for end in argument]
        for x, y in zip(points[::2], points[1::2], strict=True):
            values.append(_if_inside(argument, x, y))
    return _hull(values)


_RULES: dict[str, Callable[..., Enclosure]] = {
    "-": lambda a, b: Enclosure(a.low - b.high, a.high - b.low),
    "neg": lambda a: Enclosure(-a.high, -a.low),
    "abs": _absolute,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "cos": _cosine,
    "sin": _sine,
    "tan": _tangent,
}
