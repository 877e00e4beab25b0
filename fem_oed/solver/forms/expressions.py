"""A study's expressions in UFL.

The numbers that are written in a study stay outside the compiled code, which reads them from one
array. Changing a number therefore needs no new compilation.
"""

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

# These powers are written out as products, which are much faster than pow.
_MULTIPLIED_POWERS = range(1, 9)


class Slot(IntEnum):
    """The first entries of `Numbers.values`.

    Attributes:
        TIME: The time of the stage, in seconds.
        PIECE: A time well inside the stage's interval between two switches. `steps` and `repeat`
            are read at this time, so that a stage that ends on a switch sees the value before it.
        SHIFT: The derivative of a rate by its value in the BDF formula, in 1/s.
        FIXED_WEIGHT: The penalty factor with which the DOLFINx backend imposes Dirichlet values.
        NAN: Not a number, which UFL cannot write as a literal.
    """

    TIME = 0
    PIECE = 1
    SHIFT = 2
    FIXED_WEIGHT = 3
    NAN = 4


_TIME = int(Slot.TIME)  # a plain int indexes faster, and this one is used at every stage
_FIRST_SIGNAL = len(Slot)


class Numbers:
    """The numbers that compiled code reads at run time. They are the same for all cases.

    Args:
        problem: The problem.

    Attributes:
        values: An entry for each `Slot`, then one for each data signal, and then one for each
            number that is written in the study.
    """

    def __init__(self, problem: PdeProblem) -> None:
        changing = np.zeros(_FIRST_SIGNAL + len(problem.signals))
        self.values = np.array([*changing, *_literals(problem).values()])
        self.values[Slot.NAN] = np.nan
        # One entry of a memoryview is written several times faster than one of an array.
        self._entries: Any = memoryview(self.values)
        signals = [Polyline(*problem.records.series[name]) for name in problem.signals]
        self._signals = list(enumerate(signals, _FIRST_SIGNAL))

    def set_time(self, t: float) -> None:
        """Set the time in seconds, and interpolate the data signals to it."""
        self._entries[_TIME] = t
        for slot, signal in self._signals:
            self._entries[slot] = signal(t)


def _literals(problem: PdeProblem) -> dict[int, float]:
    """Return the numbers that are written in the study, by the `id` of their syntax nodes."""
    expressions = [expression for _, expression in problem.study.expressions()]
    for initial_values in problem.initial_values.values():
        expressions += initial_values.values()
    literals: dict[int, float] = {}
    for expression in expressions:
        for node in expression.walk():
            if node.op == "number":
                literals[id(node)] = node.number
    return literals


def minimum(a: Expr, b: Expr) -> Expr:
    """Return the smaller of two expressions. At a tie it is `a`, and has the derivative of `a`."""
    return ufl.conditional(ufl.lt(b, a), b, a)


def maximum(a: Expr, b: Expr) -> Expr:
    """Return the larger of two expressions. At a tie it is `a`, and has the derivative of `a`."""
    return ufl.conditional(ufl.gt(b, a), b, a)


_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "sin": ufl.sin,
    "cos": ufl.cos,
    "tan": ufl.tan,
    "tanh": ufl.tanh,
    "exp": ufl.exp,
    "log": ufl.ln,
    "sqrt": ufl.sqrt,
    "min": lambda *args: reduce(minimum, args),
    "max": lambda *args: reduce(maximum, args),
    "table": lambda argument, *points: polyline(argument, points, ufl.conditional),
    "smooth": lambda argument, *points: monotone_cubic(argument, points, ufl.conditional),
}


class Translator:
    """Turns a problem's expressions into UFL.

    Attributes:
        numbers: The UFL constant that stands for `Numbers.values`.
        signals: The entry of that constant for each data signal, by name.
    """

    def __init__(self, problem: PdeProblem, domain: Any) -> None:
        first_literal = _FIRST_SIGNAL + len(problem.signals)
        self._literal_slots = {
            node_id: slot for slot, node_id in enumerate(_literals(problem), first_literal)
        }
        self.numbers = ufl.Constant(domain, shape=(first_literal + len(self._literal_slots),))
        self.signals = {
            name: self.numbers[slot] for slot, name in enumerate(problem.signals, _FIRST_SIGNAL)
        }

    def slot(self, slot: Slot) -> Expr:
        """Return one of the first entries of `numbers`."""
        return self.numbers[int(slot)]

    def translate(
        self,
        root: Expression,
        names: Mapping[str, Expr],
        *,
        shorthands: Mapping[str, Expression] | None = None,
    ) -> Expr:
        """Return an expression in UFL.

        Args:
            root: One of the problem's own expressions.
            names: The UFL for each name.
            shorthands: Further names, which stand for expressions that are yet to be translated.
        """
        return self._translate(root, names, shorthands or {}, self.slot(Slot.PIECE))

    def _translate(
        self,
        root: Expression,
        names: Mapping[str, Expr],
        shorthands: Mapping[str, Expression],
        piece_time: Expr,
    ) -> Expr:
        """Translate an expression. Within `repeat`, times count from the start of the cycle."""
        known = dict(names)

        def visit(node: Expression) -> Expr:
            if node.op == "number":
                return self.numbers[self._literal_slots[id(node)]]
            if node.op == "name":
                if node.name not in known:
                    known[node.name] = visit(shorthands[node.name])
                return known[node.name]
            if node.op == "repeat":
                period = visit(node.args[0])
                start = period * _floor(piece_time / period)
                in_cycle = {**names, "t": names["t"] - start}
                return self._translate(node.args[1], in_cycle, shorthands, piece_time - start)

            args = [visit(arg) for arg in node.args]
            if node.op == "steps":
                return _steps(piece_time, *args)
            if _is_small_integer_power(node):
                exponent = int(node.args[1].number)
                return reduce(operator.mul, [args[0]] * exponent)
            return _OPERATIONS[node.op](*args)

        return visit(root)


def _is_small_integer_power(node: Expression) -> bool:
    if node.op != "^":
        return False
    exponent = node.args[1]
    return exponent.op == "number" and exponent.number in _MULTIPLIED_POWERS


def _steps(t: Expr, *args: Expr) -> Expr:
    """Return a piecewise constant function of t. The arguments alternate: level, switch, level."""
    levels = args[::2]
    switches = args[1::2]
    jumps = [
        ufl.conditional(ufl.gt(t, switch), after - before, 0)
        for switch, before, after in zip(switches, levels, levels[1:], strict=False)
    ]
    return balanced_sum([levels[0], *jumps])


def _floor(value: Expr) -> Expr:
    """Return the floor, which UFL lacks, by subtracting the sawtooth atan(tan(x)).

    It is evaluated midway between switches, and so never where the sawtooth jumps.
    """
    sawtooth = ufl.atan(ufl.tan(np.pi * (value - 1 / 2))) / np.pi
    return value - 1 / 2 - sawtooth
