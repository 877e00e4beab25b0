"""`smooth` against SciPy's PCHIP, and interval arithmetic against dense samples."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from fem_oed.expressions import Enclosure, enclose, parse_expression

POINTS = st.dictionaries(st.integers(-30, 30), st.integers(-9, 9), min_size=2, max_size=7)
PATTERNS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / {})",
    "min({}, {})",
    "max({}, {})",
    "({})^2 - {}",
]
PATTERNS += [f"({name}({{}}) + {{}})" for name in ("sin", "cos", "tan", "tanh", "exp", "abs", "-")]
PATTERNS += [f"({name}({{}}, -1, 2, 0, -3, 2, 1) * {{}})" for name in ("table", "smooth")]
FORMULAS = st.recursive(
    st.sampled_from(["t", "t", "0.5", "3"]),
    lambda parts: st.builds(str.format, st.sampled_from(PATTERNS), parts, parts).map("({})".format),
    max_leaves=6,
)


@given(POINTS)
def test_smooth_is_the_monotone_cubic_and_level_beyond_its_ends(points):
    x, y = np.array(sorted(points.items()), dtype=float).T
    curve = parse_expression(
        f"smooth(t, {', '.join(f'{a}, {b}' for a, b in zip(x, y, strict=True))})"
    )
    t = np.linspace(-35, 35, 701)
    assert curve.evaluate({"t": t}) == pytest.approx(
        PchipInterpolator(x, y)(np.clip(t, x[0], x[-1])), abs=1e-9
    )


@given(FORMULAS, st.floats(-5, 5), st.floats(0, 4))
def test_an_enclosure_holds_every_value_in_its_interval(text, start, length):
    formula = parse_expression(f"0*t + {text}")
    values = formula.evaluate({"t": np.linspace(start, start + length, 200)})
    low, high = enclose(formula, {"t": Enclosure(np.float64(start), np.float64(start + length))})
    assume(np.isfinite(values).all() and not np.isnan([low, high]).any())
    slack = 1e-9 * (1 + np.abs(values).max())
    assert low - slack <= values.min() <= values.max() <= high + slack
