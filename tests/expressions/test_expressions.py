import contextlib
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_oed import InputError
from fem_oed.expressions.parser import MAX_DEPTH, MAX_LENGTH, parse_expression

NAMES = {"T": 293.15, "lambda": 0.04, "δ_p": -1.5, "e1": 2.0, "_0": 7.0}
BINARY = {
    "({}) + ({})": operator.add,
    "({})-({})": operator.sub,
    "({})*({})": operator.mul,
    "min({}, {})": min,
    "max({},{})": max,
}
UNARY = {
    "-({})": operator.neg,
    "abs({})": abs,
    "tanh({})": math.tanh,
    "({})/4": lambda x: x / 4,
    "({})^2": lambda x: x * x,
}


def value(text, **names):
    return parse_expression(text).evaluate(NAMES | names)


def combined(forms, *parts):
    def join(form, *given):
        return form.format(*(text for text, _ in given)), forms[form](
            *(number for _, number in given)
        )

    return st.builds(join, st.sampled_from(list(forms)), *parts)


formulas = st.recursive(
    st.sampled_from(list(NAMES.items()))
    | st.floats(-9, 9).map(lambda number: (repr(number), number)),
    lambda parts: combined(UNARY, parts) | combined(BINARY, parts, parts),
    max_leaves=8,
)


@given(formulas)
def test_a_formula_has_the_value_of_its_arithmetic(formula):
    assert value(formula[0]) == pytest.approx(formula[1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3^2", 19),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1e1*e1", 20),
        ("sin(pi/6) + cos(0) + tan(pi/4)", 2.5),
        ("log(exp(3))*sqrt(4)", 6),
        ("1 +\n  2", 3),
        ("e1·e1 − 3×e1", -2),
        ("10 cm", 0.1),
    ],
)
def test_expressions_read_as_mathematics_does(text, expected):
    assert value(text) == pytest.approx(expected)


def test_steps_keep_the_earlier_value_at_a_switch():
    assert value("steps(1, 10, 2, 20, 3)", t=np.array([0, 10, 10.1, 20, 99])).tolist() == [
        1,
        1,
        2,
        2,
        3,
    ]
    assert parse_expression("steps(a, b, 2)").names == {"a", "b", "t"}


@given(st.dictionaries(st.integers(-50, 50), st.floats(-9, 9), min_size=2, max_size=8))
def test_a_table_is_linear_between_its_points_and_level_beyond(points):
    xs, x = sorted(points), np.linspace(-60, 60, 97)
    text = f"table(x, {', '.join(f'{knot}, {points[knot]!r}' for knot in xs)})"
    assert value(text, x=x) == pytest.approx(
        np.interp(x, xs, [points[knot] for knot in xs]), abs=1e-12
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sinn(t)", 'did you mean "sin"'),
        ("ln(t)", '"log"'),
        ("sin(1, 2)", "one argument"),
        ("steps(1, 2)", "pairs of a time and a value"),
        ("table(x, 0, 1)", "two or more points"),
        ("0,5*T", "decimal point"),
        ("(1 + T", "brackets"),
        ("T + 5 K", "numbers are SI"),
        ("T # + 1", "cannot read"),
        ("e\N{COMBINING ACUTE ACCENT} + 1", "cannot read"),
        ("", "cannot read"),
        ("open('x')", 'unknown function "open"'),
        *[
            (text, "may hold only")
            for text in ("T.real", "T[0]", "T > 1", "T % 2", "'a'", "2j", "max(T, k=1)")
        ],
        ("1+" * MAX_LENGTH + "1", "the limit is 10,000"),
        ("sin(" * (MAX_DEPTH + 1) + "1" + ")" * (MAX_DEPTH + 1), "nested more than 100"),
        ("(" * 1000 + "1" + ")" * 1000, "nested more than 100"),
        ("-" * 9000 + "T", "nested more than 100"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text)


def test_a_tower_of_powers_overflows_instead_of_hanging():
    assert value("9^9^9^9") == np.inf


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"Tx_e019.,+-*/^() ·²℘'\\\0", "sin", "if", "lambda"]), max_size=10
    ).map("".join)
    | st.text()
)
def test_any_text_gives_an_expression_or_an_input_error(text):
    with contextlib.suppress(InputError):
        parse_expression(text)
