"""Estimates and their intervals."""

import json

import numpy as np
import pytest
from conftest import bundled, run, shared, study
from heated_slab import SLAB, slab_series

import fem_oed
from fem_oed.estimation import objective
from fem_oed.estimation.parameters import Unknown
from fem_oed.estimation.starts import spread_starts
from fem_oed.stats import Linearisation, sandwich_covariance

TIMES = np.arange(600, 36001, 600.0)


def measured(path, *, c=4.4e5, k=0.1, noise=0.05, seed=0, **changes):
    """The slab study, with data from the series solution at other values than its guess."""
    values = (
        20
        + slab_series(0.013, TIMES, c, k)
        + np.random.default_rng(seed).normal(0, noise, len(TIMES))
    )
    np.savetxt(path, np.column_stack([TIMES, values]), delimiter=",", header="t,probe", comments="")
    data = [{"file": path, "columns": {"T": {"column": "probe", "unit": "degC"}}}]
    return study(
        SLAB, **{"data": data, "fit": {"estimate": ["c", "k0"], "residuals": "white"}, **changes}
    )


def series_jacobian(c, k):
    by_c, by_k = slab_series(0.013, TIMES, c + 1e-9j, k), slab_series(0.013, TIMES, c, k + 1e-9j)
    return np.column_stack([by_c.imag, by_k.imag]) / 1e-9 / 0.05


def test_exact_data_give_the_truth_and_the_closed_form_covariance(tmp_path):
    result = fem_oed.fit(measured(tmp_path / "d.csv", noise=0))
    assert [result.estimates[name].value for name in ("c", "k0")] == pytest.approx(
        [4.4e5, 0.1], rel=3e-4
    )
    jacobian = series_jacobian(4.4e5, 0.1)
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
    assert starts[0] == 0.12 and len(set(starts.round(6))) == 4
    assert starts.min() >= 0.04 and starts.max() <= 0.36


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
    data, k = result.residuals["T"].measured - 293.15, result.estimates["k0"]
    for end in k.interval:
        costs = [
            ((slab_series(0.013, TIMES, c, end) - data) ** 2).sum()
            for c in np.geomspace(2e4, 2e6, 300)
        ]
        assert min(costs) / 12**2 == pytest.approx(3.84, rel=0.04)
    assert k.value - k.interval[0] > 1.5 * (k.interval[1] - k.value)  # far from symmetric


def test_a_fit_that_does_not_converge_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(objective, "MAX_ITERATIONS", 1)
    with pytest.raises(fem_oed.RunError, match="did not converge"):
        fem_oed.fit(measured(tmp_path / "d.csv"))


def test_a_fit_whose_model_cannot_be_solved_exits_1_and_writes_nothing(tmp_path):
    measured(tmp_path / "d.csv")
    tail = 'data = [{ file = "d.csv", columns.T = { column = "probe", unit = "degC" } }]\nfit.estimate = ["c", "k0"]'
    (tmp_path / "s.toml").write_text(SLAB + tail)
    assert (
        "did not converge"
        in run("fit", "s.toml", "--set", "k1=-0.02", cwd=tmp_path, expect=1).stderr
    )
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100(memory):
    """The slab's linear model; benchmarks/coverage.py does the same through whole fits."""
    t, random = np.arange(250, 36001, 250.0), np.random.default_rng(0)
    steps = (slab_series(0.013, t, 4e5 + 4e-4j, 0.12), slab_series(0.013, t, 4e5, 0.12 + 1.2e-10j))
    jacobian, hits = np.column_stack(steps).imag / 1e-9, []
    root = np.linalg.cholesky(
        memory ** np.abs(np.subtract.outer(np.arange(len(t)), np.arange(len(t))))
    )
    for noise in random.standard_normal((500, len(t))) @ root.T:
        error = np.linalg.lstsq(jacobian, noise, rcond=None)[0]
        found = sandwich_covariance(
            Linearisation(jacobian @ error - noise, jacobian), [slice(0, len(t))], [t]
        )
        hits.append(np.abs(error) <= found.coverage_factors() * found.std)
    print(np.mean(hits, axis=0))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("sensor", "design"),
    [
        ({}, {}),
        ({}, {"estimate": ["c", "k1"], "nuisance": ["k0"]}),
        ({"correlation_time": "1 h"}, {}),
        (
            {
                "position_error": "1 mm",
                "offset": "0.1 K",
                "along": {"from": "1 cm", "to": "9 cm", "count": 9},
            },
            {},
        ),
    ],
    ids=["plain", "nuisance", "correlated noise", "misplaced sensors"],
)
def test_verify_sees_the_errors_that_the_design_predicts(sensor, design):
    tables = bundled("board").source
    board = bundled(
        "board", sensors=[tables["sensors"][0] | sensor], designs=[tables["designs"][0] | design]
    )
    result = fem_oed.verify(board.set(power=60, period=70646), runs=200)
    trial, best = result.at_best["thermal properties"], result.designs["thermal properties"].best
    print({name: round(trial.rmse[name] / best.std[name], 3) for name in best.std})
    assert trial.failed == 0
    assert {name: trial.rmse[name] for name in best.std} == pytest.approx(best.std, rel=0.15)


def test_verify_counts_the_fits_that_fail(monkeypatch):
    monkeypatch.setattr(objective, "MAX_ITERATIONS", 1)
    result = fem_oed.verify(study(SLAB), runs=5)
    assert result.at_best["all"].failed == 5
    assert "5 of 5 fits did not converge" in result.warnings[-1]


def test_verify_starts_near_a_parameter_whose_value_is_zero():
    result = fem_oed.verify(
        study(SLAB, designs=[{"name": "all", "estimate": ["k1"]}]).set(k1=0), runs=8
    )
    assert result.at_best["all"].failed == 0


def test_verify_leaves_out_a_sensor_that_is_not_read_in_the_window():
    quick = {"name": "quick", "field": "T", "at": 0.013, "noise": 0.05, "every": "10 min"}
    slow = quick | {"name": "slow", "noise": 100, "every": "9 h"}
    designs = [{"name": "all", "estimate": ["c"], "window": "1 h"}]
    result = fem_oed.verify(study(SLAB, sensors=[quick, slow], designs=designs), runs=2)
    best = result.designs["all"].best
    assert best.window[1] < 9 * 3600
    assert result.at_best["all"].predicted == pytest.approx(best.std, rel=0.01)


def test_the_london_wall():
    result = fem_oed.fit(fem_oed.load(shared("studies/london_wall.toml")))
    assert result.estimates["R"].value == pytest.approx(0.4424, rel=0.01)
    assert result.estimates["C"].value == pytest.approx(314.3e3, rel=0.02)
    assert [series.lag_one for series in result.residuals.values()] == pytest.approx(
        [0.95, 0.75], abs=0.01
    )


def kaowool(file, **settings):
    columns = {"hot": "x_5-72mm", "middle": "x_11-44mm", "cold": "x_17-16mm"}
    columns = {
        name: {"column": f"Temperature_{title}", "unit": "K"} for name, title in columns.items()
    }
    return fem_oed.Study(
        parameters={"k0": 0.08, "k1": 1e-4},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": "11.44 mm"}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": "256*1070", "conductivity": "k0 + k1*(T - 533.15)"}},
        boundaries={"left": {"T": "hot"}, "right": {"T": "cold"}},
        sensors=[{"name": "middle", "field": "T", "at": "5.72 mm", "noise": "1 K"}],
        data=[{"file": file, "columns": columns, **settings}],
        fit={"estimate": ["k0", "k1"], "residuals": "white"},
    )


def test_the_kaowool_board_as_published_and_as_a_german_spreadsheet_saves_it(tmp_path):
    original = shared("data/measured/Black-Insulation_q50_Temp.csv")
    resaved = "Messung 3\n\n" + original.read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "resaved.txt").write_text(resaved, encoding="utf-16", newline="\r\n")
    first, second = (
        fem_oed.fit(kaowool(file)).estimates for file in (original, tmp_path / "resaved.txt")
    )
    print(first)
    assert [first["k0"].value, first["k1"].value] == pytest.approx([0.05536, 5.74e-5], rel=0.02)
    assert second == first


def test_the_wood_fibre_sample_fits_to_plausible_values(tmp_path):
    columns, area = (
        {"air_T": "T ext", "air_RH": "RH ext", "end_T": "T", "probe": "RH1", "mass": "mass"},
        np.pi * 0.111**2 / 4,
    )
    # A layered wall is weighed per square metre. The balance also holds the dry specimen: an unknown offset.
    rows = np.loadtxt(shared("data/measured/woodfibre_sample.txt"), skiprows=1)
    rows[:, 5] *= 1e-3 / area
    file = tmp_path / "sample.csv"
    np.savetxt(file, rows, delimiter=",", header="t,T ext,RH ext,T,RH1,mass", comments="")
    wall = fem_oed.Study(
        parameters={
            "xi0": {"value": 18, "range": [1, 60]},
            "xi1": 5,
            "delta": {"value": 6e-11, "range": [1e-11, 3e-10]},
        },
        model={
            "physics": "hygrothermal",
            "layers": [{"material": "m", "thickness": "80 mm"}],
            "initial": {"T": 294.6, "RH": 0.065},
            "latent_heat": 0,  # it leaves through the cylinder's side, which a layered wall does not have
        },
        materials={
            "m": {
                "heat_capacity": 1.6e5,
                "conductivity": 0.04,
                "moisture_content": "xi0*RH + xi1*RH^2",
                "vapour_permeability": "delta",
            }
        },
        boundaries={
            "left": {"h": 8, "T_air": "air_T", "beta": 7.45e-9, "RH_air": "air_RH"},
            "right": {"T": "end_T"},
        },
        sensors=[
            {"name": "probe", "field": "RH", "at": "80 mm", "noise": 0.01},
            {"name": "mass", "field": "moisture_mass", "noise": 1e-4 / area, "offset": "unknown"},
        ],
        data=[{"file": file, "columns": columns}],
        fit={"estimate": ["xi0", "xi1", "delta"], "skip": "2 h"},
    )
    result = fem_oed.fit(wall)
    print(result)
    assert (
        1 < 1.95e-10 / result.estimates["delta"].value < 10
    )  # the vapour resistance factor of wood fibre boards
    assert (
        4 < 0.4 * result.estimates["xi0"].value + 0.16 * result.estimates["xi1"].value < 12
    )  # kg/m³ at 40 % RH
    assert result.residuals["probe"].rms < 0.02


def test_the_bundled_board_goes_from_design_to_fit_in_three_commands(tmp_path):
    run("init", "board", cwd=tmp_path)
    run("design", "board.toml", "--no-report", "--set", "power=60", cwd=tmp_path)
    run("simulate", "board.toml", "--plan", "board", "--noise", "--set", "k0=0.13", cwd=tmp_path)
    run("fit", "board.toml", "--plan", "board", "--out", "fitted", "--no-report", cwd=tmp_path)
    estimate = json.loads((tmp_path / "fitted/result.json").read_text())["estimates"]["k0"]
    assert abs(estimate["value"] - 0.13) < 4 * estimate["std"] < 0.001
