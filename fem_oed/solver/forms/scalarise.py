"""UFL on an interval as scalar operations. There every vector has one component, so index sums vanish."""

import math
from collections.abc import Mapping
from functools import reduce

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
_TRANSPARENT = (classes.Variable, classes.Conj, classes.Real)

type _Component = tuple[int, ...]
type _Indices = Mapping[int, int]
"""The values of the free indices, by their counts."""


class UntranslatableError(Exception):
    """The weak form uses something that the kernel has no code for. The message names it."""


class Scalariser:
    """Evaluates UFL, whose derivatives have been expanded, to nodes of a graph."""

    def __init__(self, graph: Graph, terminals: Mapping[tuple[Expr, _Component], Node]) -> None:
        """`terminals` gives the node for each component of a coefficient, a constant, a gradient or x."""
        self._graph, self._terminals = graph, terminals
        self._visited: dict[tuple[int, _Component, _Component], tuple[Expr, Node]] = {}

    def __call__(self, expression: Expr) -> Node:
        return self._visit(expression, (), {})

    def _visit(self, expression: Expr, component: _Component, indices: _Indices) -> Node:
        free = () if isinstance(expression, classes.Condition) else expression.ufl_free_indices
        key = (id(expression), component, tuple(indices[count] for count in free))
        if key not in self._visited:  # the expression is kept too, or its id might be used again
            self._visited[key] = (expression, self._evaluate(expression, component, indices))
        return self._visited[key][1]

    def _evaluate(self, expression: Expr, component: _Component, indices: _Indices) -> Node:
        graph, operands = self._graph, expression.ufl_operands
        if op := _OPERATIONS.get(type(expression)):
            args = [
                self._visit(operand, component if _has_shape(operand) else (), indices)
                for operand in operands
            ]
            return graph.apply(op, *args)
        if isinstance(expression, _TRANSPARENT):
            return self._visit(operands[0], component, indices)
        match expression:
            case classes.Zero():
                return graph.zero
            case classes.RealValue() if math.isfinite(expression.value()):
                return graph.number(expression.value())
            case classes.Identity():
                return graph.number(component[0] == component[1])
            case classes.ListTensor():
                return self._visit(operands[component[0]], component[1:], indices)
            case classes.Indexed():
                fixed = (
                    int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self._visit(operands[0], tuple(fixed), indices)
            case classes.ComponentTensor():
                bound = {
                    index.count(): value
                    for index, value in zip(operands[1], component, strict=True)
                }
                return self._visit(operands[0], (), {**indices, **bound})
            case classes.IndexSum():
                count = expression.index().count()
                choices = ({**indices, count: value} for value in range(expression.dimension()))
                terms = (self._visit(operands[0], component, choice) for choice in choices)
                return reduce(lambda total, term: graph.apply("+", total, term), terms)
        if (expression, component) in self._terminals:
            return self._terminals[expression, component]
        if isinstance(expression, classes.Grad):
            raise UntranslatableError("a second derivative, or the gradient of a rate")
        raise UntranslatableError(f"UFL's {type(expression).__name__}")


def _has_shape(operand: Expr) -> bool:
    return not isinstance(operand, classes.Condition) and bool(operand.ufl_shape)
