"""Translate UFL on an interval into a graph of scalar operations.

Tensors are taken one component at a time, and sums over indices are written out.
"""

import math
from collections.abc import Mapping

from ufl import classes

from fem_oed.physics import Expr
from fem_oed.solver.forms.scalar_graph import Graph, Node

_OPERATIONS = {
    classes.Sum: "+",
    classes.Product: "*",
    classes.Division: "/",
    classes.Power: "power",
    classes.Abs: "absolute",
    classes.Conditional: "where",
    classes.MinValue: "minimum",
    classes.MaxValue: "maximum",
    classes.LT: "less",
    classes.LE: "less_equal",
    classes.GT: "greater",
    classes.GE: "greater_equal",
    classes.EQ: "equal",
    classes.NE: "not_equal",
    classes.AndCondition: "both",
    classes.OrCondition: "either",
    classes.NotCondition: "opposite",
    classes.Sqrt: "sqrt",
    classes.Exp: "exp",
    classes.Ln: "log",
    classes.Sin: "sin",
    classes.Cos: "cos",
    classes.Tan: "tan",
    classes.Sinh: "sinh",
    classes.Cosh: "cosh",
    classes.Tanh: "tanh",
    classes.Asin: "asin",
    classes.Acos: "acos",
    classes.Atan: "atan",
    classes.Erf: "erf",
}
# For real numbers, these nodes have the value of their first operand.
_TRANSPARENT = (classes.Variable, classes.Conj, classes.Real)

type Component = tuple[int, ...]
"""The indices of one entry of a tensor. A scalar has none."""

type _Indices = Mapping[int, int]
"""The value of each free index, by the number with which UFL identifies it."""


class UntranslatableError(Exception):
    """The weak form uses something that the kernel has no code for.

    The message names it, in words that can follow "the weak form has".
    """


class Scalariser:
    """Translates scalar UFL expressions, whose derivatives have been expanded, into nodes.

    Args:
        graph: The graph that makes the nodes.
        terminals: The node for each component of each coefficient, constant and gradient, and of x.
    """

    def __init__(self, graph: Graph, terminals: Mapping[tuple[Expr, Component], Node]) -> None:
        self._graph = graph
        self._terminals = terminals
        self._visited: dict[tuple[int, Component, Component], tuple[Expr, Node]] = {}

    def __call__(self, expression: Expr) -> Node:
        """Return the node of a scalar expression, or raise UntranslatableError."""
        return self._visit(expression, (), {})

    def _visit(self, expression: Expr, component: Component, indices: _Indices) -> Node:
        """Return the node of one component of an expression, and remember it."""
        free = () if isinstance(expression, classes.Condition) else expression.ufl_free_indices
        key = (id(expression), component, tuple(indices[index] for index in free))
        if key not in self._visited:
            # The expression is kept too, because Python could otherwise reuse its id.
            self._visited[key] = (expression, self._evaluate(expression, component, indices))
        _, node = self._visited[key]
        return node

    def _evaluate(self, expression: Expr, component: Component, indices: _Indices) -> Node:
        graph = self._graph
        operands = expression.ufl_operands
        if type(expression) in _OPERATIONS:
            args = [
                self._visit(operand, component if _is_tensor(operand) else (), indices)
                for operand in operands
            ]
            return graph.apply(_OPERATIONS[type(expression)], *args)
        if isinstance(expression, _TRANSPARENT):
            return self._visit(operands[0], component, indices)

        match expression:
            case classes.Zero():
                return graph.zero
            case classes.RealValue() if math.isfinite(expression.value()):
                return graph.number(expression.value())
            case classes.Identity():
                row, column = component
                return graph.one if row == column else graph.zero
            case classes.ListTensor():
                return self._visit(operands[component[0]], component[1:], indices)
            case classes.Indexed():
                tensor, multi_index = operands
                entry = tuple(_index_value(index, indices) for index in multi_index)
                return self._visit(tensor, entry, indices)
            case classes.ComponentTensor():
                scalar, multi_index = operands
                names = [index.count() for index in multi_index]
                bound = dict(zip(names, component, strict=True))
                return self._visit(scalar, (), {**indices, **bound})
            case classes.IndexSum():
                return self._index_sum(expression, component, indices)

        if (expression, component) in self._terminals:
            return self._terminals[expression, component]
        if isinstance(expression, classes.Grad):
            raise UntranslatableError("a second derivative, or the gradient of a rate")
        raise UntranslatableError(f"UFL's {type(expression).__name__}")

    def _index_sum(self, expression: Expr, component: Component, indices: _Indices) -> Node:
        summand = expression.ufl_operands[0]
        index = expression.index().count()
        total = self._graph.zero
        for value in range(expression.dimension()):
            term = self._visit(summand, component, {**indices, index: value})
            total = self._graph.apply("+", total, term)
        return total


def _index_value(index: classes.IndexBase, indices: _Indices) -> int:
    return int(index) if isinstance(index, classes.FixedIndex) else indices[index.count()]


def _is_tensor(operand: Expr) -> bool:
    return not isinstance(operand, classes.Condition) and bool(operand.ufl_shape)
