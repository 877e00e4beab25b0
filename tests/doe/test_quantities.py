"""A design that aims at a function of the parameters."""

import numpy as np
import pytest
from conftest import bundled
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_oed

PLANS = {"power": [20, 60], "period": ["3 h", "8 h", "30 h"]}
VALUES = np.array([3.92e5, 0.118, 5e-4])


def board(quantity, **design):
    quantities = {"q": {"value": quantity}}
    return bundled(
        "board",
        variables=PLANS,
        quantities=quantities,
        designs=[{"name": "aim", **design}],
        data=[],
    )


@pytest.fixture(scope="module")
def fishers():
    """By plan and candidate, from the sensitivities that `simulate` writes."""
    found = {}
    for power in PLANS["power"]:
        for period in (3, 8, 30):
            result = fem_oed.simulate(
                bundled("board").set(power=power, period=3600 * period), sensitivities=True
            )
            for name, slopes in result.sensitivities.items():
                jacobian = np.array([slopes[key][1:] for key in ("c", "k0", "k1")]) / 0.05
                found[power, 3600 * period, name] = jacobian @ jacobian.T
    return found


@settings(max_examples=6)
@given(powers=st.tuples(*[st.sampled_from([-1, 0.5, 1, 2])] * 2), warmer=st.floats(1, 40))
def test_it_equals_brute_force_on_the_delta_methods_variance(fishers, powers, warmer):
    (a, b), (c, k0, k1) = powers, VALUES
    k = k0 + warmer * k1
    slopes = c**a * k**b * np.array([a / c, b / k, b * warmer / k])
    variances = {key: slopes @ np.linalg.solve(fisher, slopes) for key, fisher in fishers.items()}
    answer = fem_oed.design(
        board(f"c^{a}*(k0 + {warmer}*k1)^{b}", estimate=["q"], choose=1)
    ).designs["aim"]
    chosen = variances[*answer.best.variables.values(), *answer.best.sensors]
    assert chosen == pytest.approx(min(variances.values()), rel=5e-3)
    assert answer.best.std["q"] ** 2 == pytest.approx(chosen, rel=1e-2)
    assert answer.quantities["q"] == pytest.approx(c**a * k**b)


def test_a_quantity_can_be_found_when_its_parameters_cannot():
    study = board("k0*k1", estimate=["q", "c"], choose=1).change(
        "materials.wood_fibre.conductivity", "2000*k0*k1"
    )
    assert fem_oed.design(study).designs["aim"].identifiable
    assert not fem_oed.design(study.change("quantities.q", "k0/k1")).designs["aim"].identifiable


def test_verify_bears_out_a_quantitys_error():
    result = fem_oed.verify(board("k0/c", estimate=["q"], nuisance=["k1"], choose=1), runs=150)
    trial = result.at_best["aim"]
    assert (
        trial.rmse["q"] == pytest.approx(trial.predicted["q"], rel=0.2)
        and trial.coverage["q"] > 0.9
    )


@pytest.mark.parametrize(
    ("quantity", "estimate", "message"),
    [
        ("k0/cc", ["q"], 'did you mean "c"'),
        ("2*q", ["q"], "quantities"),
        ("k0*power", ["q"], '"power"'),
        ("2*k0", ["q", "k0"], "follows from the rest"),
        ("log(-k0)", ["q"], "no finite value"),
    ],
)
def test_a_bad_quantity_is_refused(quantity, estimate, message):
    with pytest.raises(fem_oed.InputError, match=message):
        fem_oed.design(board(quantity, estimate=estimate))
