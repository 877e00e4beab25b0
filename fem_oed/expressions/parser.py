"""Turn the text of a formula into an `Expression`.

Python's own parser builds a syntax tree, of which only arithmetic and calls of known functions are
accepted. The text is never given to `eval`.
"""

import ast
import math
import re
import warnings
from collections.abc import Sequence

from fem_oed.errors import InputError, unknown
from fem_oed.expressions.tree import CURVES, FUNCTIONS, Expression, substitute
from fem_oed.expressions.units import MINUS, Quantity, is_quantity, parse_quantity, spelling_hint

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 100  # all that walks an expression recurses, and must stay within Python's limit

_TOO_DEEP = (
    f"the expression is nested more than {MAX_DEPTH} deep (each term of a sum counts as a level)"
)
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_PYTHON_SIGNS = str.maketrans({MINUS: "-", "·": "*", "⋅": "*", "×": "*", "^": "**"})
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def parse_expression(value: object) -> Expression:
    """Read a number, a quantity or a formula.

    Args:
        value: Such as `0.1`, "10 cm" or "k0 + k1*T". Inside a formula, numbers are SI.

    Returns:
        Its syntax tree. That of a number or a quantity is a single node.

    Raises:
        InputError: If the value cannot be read, or is too long or too deeply nested.
    """
    if isinstance(value, Expression):
        return value
    if isinstance(value, list | tuple):
        raise InputError("takes one value, not a list")
    if is_quantity(value):
        return Expression("number", number=parse_quantity(value))
    text = " ".join(str(value).split())
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}"
        )
    names = list(dict.fromkeys(_NAME.findall(text)))
    return _convert(_python_tree(text, names), names, depth=0)


def formula(pattern: str, **parts: Expression) -> Expression:
    """Build an expression out of others, as in `formula("whole/2", whole=resistance)`.

    Args:
        pattern: The text of a formula.
        **parts: The expressions for which some of its names stand. Other names stay as they are.
    """
    return substitute(parse_expression(pattern), lambda node: parts.get(node.name))


def _python_tree(text: str, names: Sequence[str]) -> ast.expr:
    """Parse a formula as Python, with `names[i]` written as `_i`.

    The placeholders make Python's keywords, above all "lambda", names like any other.
    """
    source = _NAME.sub(lambda match: f"_{names.index(match[0])}", text)
    source = source.translate(_PYTHON_SIGNS)
    # Python would take what is not ASCII for part of a name, and "#" for the start of a comment.
    source = re.sub(r"[^ -~]|#", "?", source)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):  # Python has no type of exception for this
            raise InputError(_TOO_DEEP) from None
        hint = (
            spelling_hint(text)
            or "; check its brackets and operators (inside one, numbers are SI and have no unit)"
        )
        raise InputError(f'cannot read the expression "{text[:80]}"{hint}') from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None


def _convert(node: ast.expr, names: Sequence[str], depth: int) -> Expression:
    """Convert a node of Python's syntax tree, and refuse any kind that is not listed here."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)

    def convert(child: ast.expr) -> Expression:
        return _convert(child, names, depth + 1)

    def name_of(placeholder: str) -> str:
        return names[int(placeholder.removeprefix("_"))]

    match node:
        case ast.Constant(value=int() | float() as number):
            return Expression("number", number=parse_quantity(number))
        case ast.Name(id=placeholder) if name_of(placeholder) == "pi":
            return Expression("number", number=Quantity(math.pi))
        case ast.Name(id=placeholder):
            return Expression("name", name=name_of(placeholder))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _negated(convert(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return Expression(_OPERATORS[type(op)], (convert(left), convert(right)))
        case ast.Call(func=ast.Name(id=placeholder), args=args, keywords=[]):
            function = name_of(placeholder)
            _check_call(function, len(args))
            return Expression(function, tuple(map(convert, args)))
        case ast.Tuple():
            raise InputError("a comma outside a function's brackets; use a decimal point")
    raise InputError(
        f"an expression may hold only numbers, names, + - * / ^ and {', '.join(FUNCTIONS)}"
    )


def _negated(operand: Expression) -> Expression:
    """Negate an expression. A negative number stays a single node, as a positive one is."""
    if operand.op == "number":
        return Expression("number", number=Quantity(-operand.number))
    return Expression("neg", (operand,))


def _check_call(function: str, count: int) -> None:
    """Refuse an unknown function, or a wrong number of arguments."""
    if function not in FUNCTIONS:
        suggestions = ["log"] if function == "ln" else FUNCTIONS
        raise unknown("function", function, suggestions)
    is_odd = count % 2 == 1
    if function in ("min", "max"):
        fits = count >= 2
        wanted = "two or more arguments"
    elif function == "steps":
        fits = count >= 3 and is_odd
        wanted = "a value, then pairs of a time and a value: steps(v0, t1, v1, ...)"
    elif function == "repeat":
        fits = count == 2
        wanted = "a period and an expression in t: repeat(period, expression)"
    elif function in CURVES:
        fits = count >= 5 and is_odd
        wanted = f"an argument, then two or more points: {function}(arg, x0, y0, x1, y1)"
    else:
        fits = count == 1
        wanted = "one argument"
    if not fits:
        raise InputError(f"{function} takes {wanted}; it was given {count}")
