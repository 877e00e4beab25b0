"""A study's expressions in UFL. Their numbers stay outside the compiled code, so changing one does not recompile."""

import operator
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np
import ufl

from fem_oed.expressions import Expression, Polyline, balanced_sum, monotone_cubic, polyline
from fem_oed.physics import Expr
from fem_oed.problem import PdeProblem

_MULTIPLIED_POWERS = range(1, 9)  # written out as products, which are much faster than pow


class Slot(IntEnum):
    """The first entries of `Numbers`. The data signals follow, and then every number written in the study."""

    TIME = 0
    PIECE = 1
    """A time between the same two switches as the stage, at which `steps` is read."""
    SHIFT = 2
    """The derivative of a rate by its value, in the BDF formula."""
    FIXED_WEIGHT = 3
    NAN = 4


_TIME, _SIGNALS = int(Slot.TIME), len(Slot)


def _written_numbers(problem: PdeProblem) -> dict[int, float]:
    """The study's numbers, by the identity of their nodes."""
    expressions = [
        *(law for _, law in problem.study.expressions()),
        *(law for laws in problem.start_values.values() for law in laws.values()),
    ]
    return {
        id(node): node.number for law in expressions for node in law.walk() if node.op == "number"
    }


class Numbers:
    """What the compiled code reads at run time, alike for all cases."""

    def __init__(self, problem: PdeProblem) -> None:
        self.values = np.array(
            [0.0] * (_SIGNALS + len(problem.signals)) + [*_written_numbers(problem).values()]
        )
        self.values[Slot.NAN] = np.nan
        # One entry of a memoryview is read and written several times faster than one of an array.
        self._entries: Any = memoryview(self.values)
        signals = (Polyline(*problem.records.series[name]) for name in problem.signals)
        self._signals = list(enumerate(signals, _SIGNALS))

    def set_time(self, t: float) -> None:
        """Set the time, and interpolate the data signals to it."""
        self._entries[_TIME] = t
        for slot, signal in self._signals:
            self._entries[slot] = signal(t)


def smaller(a: Expr, b: Expr) -> Expr:
    """The minimum, which is `a` at a tie."""
    return ufl.conditional(ufl.lt(b, a), b, a)


def larger(a: Expr, b: Expr) -> Expr:
    """The maximum, which is `a` at a tie."""
    return ufl.conditional(ufl.gt(b, a), b, a)


_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "log": ufl.ln,
    "min": lambda *args: reduce(smaller, args),
    "max": lambda *args: reduce(larger, args),
    "table": lambda argument, *points: polyline(argument, points, ufl.conditional),
    "smooth": lambda argument, *points: monotone_cubic(argument, points, ufl.conditional),
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "tanh", "exp", "sqrt")},
}


class Translator:
    """Turns expressions into UFL over one Constant, which stands for `Numbers`."""

    def __init__(self, problem: PdeProblem, domain: Any) -> None:
        first = _SIGNALS + len(problem.signals)
        self._slots = {node: first + i for i, node in enumerate(_written_numbers(problem))}
        self.numbers = ufl.Constant(domain, shape=(first + len(self._slots),))
        self.signals = {name: self.numbers[_SIGNALS + i] for i, name in enumerate(problem.signals)}

    def slot(self, slot: Slot) -> Expr:
        """One of the first entries."""
        return self.numbers[int(slot)]

    def translate(
        self,
        root: Expression,
        names: Mapping[str, Expr],
        laws: Mapping[str, Expression] = {},
        piece: Expr = None,
    ) -> Expr:
        """An expression in terms of `names`. The `laws` are further names, which stand for expressions.

        `piece` is the time at which `steps` is read, if that is not `Slot.PIECE`.
        """
        known, piece = dict(names), self.slot(Slot.PIECE) if piece is None else piece

        def visit(node: Expression) -> Expr:
            if node.op == "number":
                return self.numbers[self._slots[id(node)]]
            if node.op == "name":
                if node.name not in known:
                    known[node.name] = visit(laws[node.name])
                return known[node.name]
            if node.op == "repeat":
                period = visit(node.args[0])
                start = period * _floor(piece / period)
                return self.translate(
                    node.args[1], {**names, "t": names["t"] - start}, laws, piece - start
                )
            args = [visit(arg) for arg in node.args]
            if (
                node.op == "^"
                and node.args[1].op == "number"
                and node.args[1].number in _MULTIPLIED_POWERS
            ):
                return reduce(operator.mul, args[:1] * int(node.args[1].number))
            return _steps(piece, *args) if node.op == "steps" else _OPERATIONS[node.op](*args)

        return visit(root)


def _steps(t: Expr, *args: Expr) -> Expr:
    levels, switches = args[::2], args[1::2]
    jumps = (
        ufl.conditional(ufl.gt(t, switch), after - before, 0)
        for switch, before, after in zip(switches, levels, levels[1:], strict=False)
    )
    return balanced_sum([levels[0], *jumps])


def _floor(value: Expr) -> Expr:
    """UFL has none, but atan(tan(x)) is a sawtooth. It is read midway between switches, and so never at a tooth."""
    return value - 1 / 2 - ufl.atan(ufl.tan(np.pi * (value - 1 / 2))) / np.pi
