"""Interval arithmetic: bounds on an expression that hold between samples, where a brief pulse could hide."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fem_oed.expressions.tree import NUMPY_OPERATIONS, Expression, cycle_start

_RISING = ("+", "min", "max", "tanh", "exp", "log", "sqrt")  # in every argument


class Enclosure(NamedTuple):
    """Arrays that broadcast, between which a value lies."""

    low: Any
    high: Any


def enclose(node: Expression, names: Mapping[str, Enclosure]) -> Enclosure:
    """Bounds on an expression, from bounds on its names. No interval of t may straddle a switch of `steps`."""
    if node.op == "number":
        return Enclosure(np.float64(node.number), np.float64(node.number))
    if node.op == "name":
        return names[node.name]
    if node.op == "repeat":
        start = cycle_start(
            (names["t"].low + names["t"].high) / 2, enclose(node.args[0], names).low
        )
        return enclose(
            node.args[1], {**names, "t": Enclosure(names["t"].low - start, names["t"].high - start)}
        )
    args = [enclose(arg, names) for arg in node.args]
    lows, highs = zip(*args, strict=True)
    with np.errstate(all="ignore"):
        if node.op in _RISING:
            return Enclosure(NUMPY_OPERATIONS[node.op](*lows), NUMPY_OPERATIONS[node.op](*highs))
        if node.op == "steps":
            middle = (names["t"].low + names["t"].high) / 2
            return Enclosure(
                NUMPY_OPERATIONS["steps"](middle, *lows), NUMPY_OPERATIONS["steps"](middle, *highs)
            )
        if node.op in ("table", "smooth"):
            return _curve(NUMPY_OPERATIONS[node.op], args[0], lows[1:], highs[1:])
        return _RULES[node.op](*args)


def _hull(values: Sequence[Any]) -> Enclosure:
    """The least and greatest of the values that are not NaN."""
    return Enclosure(reduce(np.fmin, values), reduce(np.fmax, values))


def _if_inside(bounds: Enclosure, point: Any, value: Any) -> Any:
    return np.where((bounds.low < point) & (point < bounds.high), value, np.nan)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    return _hull([x * y for x in a for y in b])


def _quotient(a: Enclosure, b: Enclosure) -> Enclosure:
    poles = [_if_inside(b, 0, infinity) for infinity in (-np.inf, np.inf)]
    return _hull([*(x / y for x in a for y in b), *poles])


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    at_zero = _if_inside(base, 0, np.power(0.0, exponent.low))
    return _hull([*(np.power(x, y) for x in base for y in exponent), at_zero])


def _passes(angle: Enclosure, phase: float, period: float) -> Any:
    """Whether the angle takes the phase, or the same some periods later."""
    return np.floor((angle.high - phase) / period) > np.floor((angle.low - phase) / period)


def _cosine(angle: Enclosure) -> Enclosure:
    ends = _hull([np.cos(angle.low), np.cos(angle.high)])
    low = np.where(_passes(angle, np.pi, 2 * np.pi), -1.0, ends.low)
    high = np.where(_passes(angle, 0.0, 2 * np.pi), 1.0, ends.high)
    return Enclosure(low, high)


def _tangent(angle: Enclosure) -> Enclosure:
    pole = _passes(angle, np.pi / 2, np.pi)
    return Enclosure(
        np.where(pole, -np.inf, np.tan(angle.low)), np.where(pole, np.inf, np.tan(angle.high))
    )


def _curve(curve: Callable[..., Any], argument: Enclosure, *point_sets: Sequence[Any]) -> Enclosure:
    """A curve is monotone between its points, so its extremes are at those or at the interval's ends."""
    values = []
    for points in point_sets:
        values += [curve(end, *points) for end in argument]
        values += [
            _if_inside(argument, x, y) for x, y in zip(points[::2], points[1::2], strict=True)
        ]
    return _hull(values)


_RULES: dict[str, Callable[..., Enclosure]] = {
    "-": lambda a, b: Enclosure(a.low - b.high, a.high - b.low),
    "neg": lambda a: Enclosure(-a.high, -a.low),
    "abs": lambda a: _hull([np.abs(a.low), np.abs(a.high), _if_inside(a, 0, 0.0)]),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "cos": _cosine,
    "sin": lambda a: _cosine(Enclosure(a.low - np.pi / 2, a.high - np.pi / 2)),
    "tan": _tangent,
}
