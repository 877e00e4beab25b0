"""Estimates and their intervals."""

import numpy as np
import pytest
from conftest import run, study
from heated_slab import SLAB, slab_sensitivities, slab_series

import fem_oed
from fem_oed.estimation import descent
from fem_oed.estimation.multistart import spread_starts
from fem_oed.estimation.parameters import Unknown

TIMES = np.arange(600, 36001, 600.0)


def measured(path, *, c=4.4e5, k=0.1, noise=0.05, seed=0, **changes):
    """Return the slab's study, with readings of the series at other values than its guess."""
    errors = np.random.default_rng(seed).normal(0, noise, len(TIMES))
    values = 20 + slab_series(0.013, TIMES, c, k) + errors
    np.savetxt(path, np.column_stack([TIMES, values]), delimiter=",", header="t,probe", comments="")
    data = [{"file": path, "columns": {"T": {"column": "probe", "unit": "degC"}}}]
    return study(
        SLAB, **{"data": data, "fit": {"estimate": ["c", "k0"], "residuals": "white"}, **changes}
    )


def test_exact_data_give_the_truth_and_the_closed_form_covariance(tmp_path):
    result = fem_oed.fit(measured(tmp_path / "d.csv", noise=0))
    assert [result.estimates[name].value for name in ("c", "k0")] == pytest.approx(
        [4.4e5, 0.1], rel=3e-4
    )
    jacobian = slab_sensitivities(0.013, TIMES, 4.4e5, 0.1) / 0.05
    assert result.covariance == pytest.approx(np.linalg.inv(jacobian.T @ jacobian), rel=5e-3)
    assert result.residuals["T"].rms < 0.005


def test_a_tiny_parameter_is_found_from_a_guess_of_zero(tmp_path):
    changes = {
        "parameters": {"c": 4.4e5, "k0": 0},
        "materials": {"m": {"heat_capacity": "c", "conductivity": "0.05 + 1e9*k0"}},
        "fit": {"estimate": ["k0"]},
    }
    result = fem_oed.fit(measured(tmp_path / "d.csv", k=0.1, noise=0, **changes))
    assert 1e9 * result.estimates["k0"].value == pytest.approx(0.05, rel=2e-3)


def test_further_starts_differ_from_the_guess():
    starts = spread_starts([Unknown("k", 0.12, 0.12)], 4)[:, 0]
    assert starts[0] == 0.12
    assert len(set(starts.round(6))) == 4
    assert 0.04 <= starts.min() <= starts.max() <= 0.36


def test_a_candidates_column_must_have_the_dimension_of_its_field(tmp_path):
    sensors = [
        {
            "name": "q",
            "field": "heat_flux",
            "along": {"from": 0, "to": 0.05, "count": 2},
            "noise": 1,
        }
    ]
    data = [{"file": tmp_path / "d.csv", "columns": {"q[0]": {"column": "probe", "unit": "degC"}}}]
    with pytest.raises(fem_oed.InputError, match=r"columns\.q\[0\]\.unit: wrong dimension"):
        fem_oed.fit(measured(tmp_path / "d.csv", sensors=sensors, data=data))


def test_two_experiments_share_parameters_and_halve_the_variance(tmp_path):
    one, other = (measured(tmp_path / f"{seed}.csv", seed=seed) for seed in (1, 2))
    alone, both = fem_oed.fit(one), fem_oed.fit(one, other)
    assert both.covariance == pytest.approx(alone.covariance / 2, rel=0.02)
    assert list(both.residuals) == ["1: T", "2: T"]


def test_a_misfit_larger_than_the_stated_noise_widens_the_interval(tmp_path):
    white = fem_oed.fit(measured(tmp_path / "d.csv", noise=0.5))
    honest = fem_oed.fit(measured(tmp_path / "d.csv", noise=0.5, fit={"estimate": ["c", "k0"]}))
    assert 8 < honest.estimates["c"].std / white.estimates["c"].std < 16
    assert "too narrow" in white.warnings[-1]


def test_a_bound_a_prior_and_several_starts(tmp_path):
    parameters = {
        "c": {"value": 4e5, "range": [1e5, 4.2e5]},
        "k0": {"value": 0.12, "sigma": 1e-7},
        "k1": 0,
    }
    result = fem_oed.fit(
        measured(tmp_path / "d.csv", c=9e5, k=0.12, parameters=parameters), starts=4
    )
    assert result.estimates["c"].value == pytest.approx(4.2e5)
    assert result.estimates["c"].at_bound
    assert result.estimates["c"].interval[1] == 4.2e5
    assert result.estimates["k0"].value == pytest.approx(0.12, rel=1e-3)
    assert result.starts_agreeing == 4


def test_parameters_that_trade_off_get_no_interval(tmp_path):
    result = fem_oed.fit(
        measured(
            tmp_path / "d.csv",
            parameters={"c": 4e5, "k0": 0.06, "k1": 2},
            materials={"m": {"heat_capacity": "c", "conductivity": "k0*k1"}},
            fit={"estimate": ["c", "k0", "k1"]},
        )
    )
    assert result.trade_offs == (("k0", "k1"),)
    assert result.estimates["k0"].interval is None
    assert result.estimates["c"].interval[0] < 4.4e5 < result.estimates["c"].interval[1]


def test_profile_intervals_match_a_brute_force_profile_of_the_series(tmp_path):
    sensors = [{"name": "T", "field": "T", "at": 0.013, "noise": 12}]
    result = fem_oed.fit(measured(tmp_path / "d.csv", sensors=sensors), profile=True)
    rise = result.residuals["T"].measured - 293.15
    k = result.estimates["k0"]
    chi_square_at_95_percent = 3.84
    for end in k.interval:
        costs = [
            ((slab_series(0.013, TIMES, c, end) - rise) ** 2).sum()
            for c in np.geomspace(2e4, 2e6, 300)
        ]
        assert min(costs) / 12**2 == pytest.approx(chi_square_at_95_percent, rel=0.04)
    assert k.value - k.interval[0] > 1.5 * (k.interval[1] - k.value)  # far from symmetric


def test_a_fit_that_does_not_converge_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(descent, "MAX_ITERATIONS", 1)
    with pytest.raises(fem_oed.RunError, match="did not converge"):
        fem_oed.fit(measured(tmp_path / "d.csv"))


def test_a_fit_whose_model_cannot_be_solved_exits_1_and_writes_nothing(tmp_path):
    measured(tmp_path / "d.csv")
    tables = """
data = [{ file = "d.csv", columns.T = { column = "probe", unit = "degC" } }]
fit.estimate = ["c", "k0"]
"""
    (tmp_path / "s.toml").write_text(SLAB + tables)
    done = run("fit", "s.toml", "--set", "k1=-0.02", cwd=tmp_path, expect=1)
    assert "did not converge" in done.stderr
    assert not (tmp_path / "s").exists()
