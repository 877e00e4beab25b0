"""Expressions: parsed through a whitelist over the syntax tree, and never given to `eval`."""

import ast
import math
import re
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions.interpolation import monotone_cubic, polyline
from fem_oed.expressions.units import MINUS, Quantity, is_quantity, parse_quantity, spelling_hint

MAX_LENGTH = 10_000
MAX_DEPTH = 100
_SAME_TIME = 1e-14
_TOO_DEEP = (
    f"the expression is nested more than {MAX_DEPTH} deep (each term of a sum counts as a level)"
)

ELEMENTARY = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")
RESERVED = ("t", "x", "y", "z", "pi", *ELEMENTARY, "abs", "min", "max", "steps", "table")
"""No parameter may have one of these names. Released studies may use any other, so the list cannot grow."""
CURVES = ("table", "smooth")
FUNCTIONS = (*ELEMENTARY, "abs", "min", "max", "steps", *CURVES, "repeat", "mean")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_SIGNS = str.maketrans({MINUS: "-", "·": "*", "⋅": "*", "×": "*", "^": "**"})
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class Expression:
    """A node of an expression: a "number", a "name", or an operator or function with its `args`."""

    op: str
    args: tuple["Expression", ...] = ()
    number: Quantity = Quantity(0.0)  # noqa: RUF009 (immutable)
    name: str = ""

    def walk(self) -> Iterator["Expression"]:
        """This node and all below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that the value depends on; `steps` depends on t."""
        own = {"name": [self.name], "steps": ["t"], "repeat": ["t"]}.get(self.op, [])
        return frozenset(own).union(*(arg.names for arg in self.args))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value for NumPy arrays that broadcast. At a switch, `steps` still has its earlier value."""
        if self.op == "number":
            return np.float64(self.number)
        if self.op == "name":
            return values[self.name]
        if self.op == "repeat":
            start = cycle_start(values["t"], self.args[0].evaluate(values))
            return self.args[1].evaluate(ChainMap({"t": values["t"] - start}, values))  # type: ignore[arg-type]
        args = [arg.evaluate(values) for arg in self.args]
        clock = [values["t"]] if self.op == "steps" else []
        with np.errstate(all="ignore"):
            return NUMPY_OPERATIONS[self.op](*clock, *args)

    @property
    def knots(self) -> tuple["Expression", ...]:
        """The switch times of `steps`, the period of `repeat`, or the abscissae of a curve's points."""
        if self.op == "repeat":
            return self.args[:1]
        return self.args[1::2] if self.op in ("steps", *CURVES) else ()


def cycle_start(t: Any, period: Any) -> Any:
    """When the cycle that holds a time began. As with `steps`, the moment of a switch belongs to what ends there."""
    with np.errstate(all="ignore"):
        return period * np.maximum(np.ceil(t / period * (1 - _SAME_TIME)) - 1, 0)


def _steps(t: Any, value: Any, *rest: Any) -> Any:
    for switch, later in zip(rest[::2], rest[1::2], strict=True):
        value = np.where(t > switch, later, value)
    return value


NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "steps": _steps,
    "table": lambda argument, *points: polyline(argument, points, np.where),
    "smooth": lambda argument, *points: monotone_cubic(argument, points, np.where),
    "mean": lambda value: value,  # of a constant; `Records.mean` takes that of data
    **{name: getattr(np, name) for name in (*ELEMENTARY, "abs")},
}


def parse_expression(value: object) -> Expression:
    """Parse a number, a quantity or a formula."""
    if isinstance(value, Expression):
        return value
    if is_quantity(value):
        return Expression("number", number=parse_quantity(value))
    text = " ".join(str(value).split())
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}"
        )
    # Names become _0, _1, ... so that Python's keywords (lambda, above all) are names like any other.
    names = list(dict.fromkeys(_NAME.findall(text)))
    source = _NAME.sub(lambda match: f"_{names.index(match[0])}", text).translate(_SIGNS)
    source = re.sub(
        r"[^ -~]|#", "?", source
    )  # Python would take these for part of a name, or for a comment
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise InputError(_TOO_DEEP) from None
        hint = (
            spelling_hint(text)
            or "; check its brackets and operators (inside one, numbers are SI and have no unit)"
        )
        raise InputError(f'cannot read the expression "{text[:80]}"{hint}') from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    return _convert(tree, names, 0)


def _convert(node: ast.expr, names: list[str], depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)

    def below(*nodes: ast.expr) -> tuple[Expression, ...]:
        return tuple(_convert(child, names, depth + 1) for child in nodes)

    match node:
        case ast.Constant(value=int() | float() as number):
            return Expression("number", number=parse_quantity(number))
        case ast.Name(id=code):
            name = names[int(code[1:])]
            return (
                Expression("number", number=Quantity(math.pi))
                if name == "pi"
                else Expression("name", name=name)
            )
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return below(operand)[0]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            (inner,) = below(operand)
            negated = Expression("number", number=Quantity(-inner.number))
            return negated if inner.op == "number" else Expression("neg", (inner,))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return Expression(_OPERATORS[type(op)], below(left, right))
        case ast.Call(func=ast.Name(id=code), args=args, keywords=[]):
            function = names[int(code[1:])]
            _require_arguments(function, len(args))
            return Expression(function, below(*args))
        case ast.Tuple():
            raise InputError("a comma outside a function's brackets; use a decimal point")
    raise InputError(
        f"an expression may hold only numbers, names, + - * / ^ and {', '.join(FUNCTIONS)}"
    )


def _require_arguments(function: str, count: int) -> None:
    if function not in FUNCTIONS:
        raise unknown("function", function, ["log"] if function == "ln" else FUNCTIONS)
    curve = (
        count >= 5 and count % 2,
        f"an argument, then two or more points: {function}(arg, x0, y0, x1, y1)",
    )
    fits, wanted = {
        "min": (count >= 2, "two or more arguments"),
        "max": (count >= 2, "two or more arguments"),
        "steps": (
            count >= 3 and count % 2,
            "a value, then pairs of a time and a value: steps(v0, t1, v1, ...)",
        ),
        "repeat": (count == 2, "a period and an expression in t: repeat(period, expression)"),
        **dict.fromkeys(CURVES, curve),
    }.get(function, (count == 1, "one argument"))
    if not fits:
        raise InputError(f"{function} takes {wanted}; it was given {count}")


def formula(pattern: str, **parts: Expression) -> Expression:
    """An expression of this package's own, in which some names stand for other expressions."""
    return substitute(parse_expression(pattern), lambda node: parts.get(node.name))


def substitute(
    root: Expression, replacement: Callable[[Expression], Expression | None]
) -> Expression:
    """The expression with its parts replaced, wherever `replacement` gives something."""
    if (found := replacement(root)) or not root.args:
        return found or root
    return replace(root, args=tuple(substitute(arg, replacement) for arg in root.args))
