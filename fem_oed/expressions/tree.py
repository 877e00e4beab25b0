"""The syntax tree of a formula, and its evaluation on NumPy arrays."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fem_oed.expressions.interpolation import monotone_cubic, polyline
from fem_oed.expressions.units import Quantity

ELEMENTARY = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")

CURVES = ("table", "smooth")
"""The functions that interpolate between points."""

FUNCTIONS = (*ELEMENTARY, "abs", "min", "max", "steps", *CURVES, "repeat", "mean")
"""All that a formula may call."""

RESERVED = ("t", "x", "y", "z", "pi", *ELEMENTARY, "abs", "min", "max", "steps", "table")
"""The names that no parameter may have. Studies may use any other, so this list must not grow."""

_ZERO = Quantity(0.0)
_ROUND_OFF = 1e-14  # relative: a time this near to the end of a cycle still belongs to that cycle


@dataclass(frozen=True)
class Expression:
    """A node of a formula's syntax tree, and so the formula of which it is the root.

    Attributes:
        op: "number" or "name" for a leaf. Otherwise an operator, which is one of `+ - * / ^` or
            "neg", or the name of a function.
        args: The operands of an operator, or the arguments of a function.
        number: The value of a "number". It is zero for any other node.
        name: The name of a "name". It is empty for any other node.
    """

    op: str
    args: tuple["Expression", ...] = ()
    number: Quantity = _ZERO
    name: str = ""

    def walk(self) -> Iterator["Expression"]:
        """Yield this node and all below it, each before its arguments."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that the value depends on. `steps` and `repeat` depend on "t"."""
        if self.op == "name":
            return frozenset([self.name])
        implicit = ["t"] if self.op in ("steps", "repeat") else []
        return frozenset(implicit).union(*(arg.names for arg in self.args))

    @property
    def knots(self) -> tuple["Expression", ...]:
        """The switch times of `steps`, the period of `repeat`, or the abscissae of a curve."""
        if self.op == "repeat":
            return self.args[:1]
        if self.op == "steps" or self.op in CURVES:
            return self.args[1::2]
        return ()

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Compute the value. At the time of a switch, `steps` still has its earlier value.

        Args:
            values: A number or an array for each of `names`, in SI. The arrays must broadcast.

        Returns:
            A number, or an array of the broadcast shape. An operation that is undefined or that
            overflows gives NaN or infinity, with no warning.
        """
        if self.op == "number":
            return np.float64(self.number)
        if self.op == "name":
            return values[self.name]
        if self.op == "repeat":
            period, cycle = self.args
            time_in_cycle = values["t"] - cycle_start(values["t"], period.evaluate(values))
            return cycle.evaluate(ChainMap({"t": time_in_cycle}, values))  # type: ignore[arg-type]
        args = [arg.evaluate(values) for arg in self.args]
        if self.op == "steps":
            args.insert(0, values["t"])
        with np.errstate(all="ignore"):
            return NUMPY_OPERATIONS[self.op](*args)


def substitute(
    root: Expression, replacement: Callable[[Expression], Expression | None]
) -> Expression:
    """Replace parts of an expression, from the root downwards.

    Args:
        root: The expression, which is not changed.
        replacement: Takes a node, and returns what is to stand in its place, or None to keep it.
            What it returns is not searched any further.

    Returns:
        The new expression.
    """
    replaced = replacement(root)
    if replaced is not None:
        return replaced
    if not root.args:
        return root
    return replace(root, args=tuple(substitute(arg, replacement) for arg in root.args))


def cycle_start(t: Any, period: Any) -> Any:
    """Return when the cycle that contains the time `t` began.

    As with `steps`, the moment between two cycles belongs to the one that ends there.
    """
    with np.errstate(all="ignore"):
        completed_cycles = np.ceil(t / period * (1 - _ROUND_OFF)) - 1
        return period * np.maximum(completed_cycles, 0)


def _steps(t: Any, first_value: Any, *switches: Any) -> Any:
    """Evaluate a piecewise constant function. In `switches`, times and values alternate."""
    value = first_value
    for switch_time, later_value in zip(switches[::2], switches[1::2], strict=True):
        value = np.where(t > switch_time, later_value, value)
    return value


NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "steps": _steps,
    "table": lambda argument, *points: polyline(argument, points, np.where),
    "smooth": lambda argument, *points: monotone_cubic(argument, points, np.where),
    # The mean of a data column is replaced by its value beforehand, so this is that of a constant.
    "mean": lambda value: value,
    **{name: getattr(np, name) for name in ELEMENTARY},
}
