"""A fit reaches the truth from a rough guess, or says that it did not."""

import re

import numpy as np
import pytest
from conftest import ROOT
from foam import HEATER, TIMES, C, K, assert_truth, exact, logged, noisy, warnings_with
from heated_slab import with_model

import fem_oed

SLOPED = {"m": {"conductivity": "k + k1*(T - 293.15)", "heat_capacity": "c"}}
ANOTHER_MINIMUM = "Another minimum fits the data as well"
SOLVER_BIAS = "The solver's own error may move the estimates"


def simulated_readings(study):
    """Return a study's noisy readings at TIMES, in degC."""
    readings = fem_oed.simulate(study, noise=True).readings
    return {name: values[1:] - 273.15 for name, values in readings.items()}


@pytest.mark.parametrize(
    ("k_factor", "c_factor"), [(0.01, 100), (30, 1 / 30), (1 / 30, 1 / 30), (30, 30), (1e-3, 1e3)]
)
def test_guesses_many_times_off_reach_the_truth(k_factor, c_factor, tmp_path):
    study = logged(tmp_path / "d.csv", {"b": noisy(exact(0.04))})
    result = fem_oed.fit(study.set(k=k_factor * K, c=c_factor * C))
    assert_truth(result)
    assert not result.warnings


def test_a_fit_that_never_moved_has_not_converged(tmp_path):
    stalled = logged(tmp_path / "d.csv", {"b": noisy(exact(0.04))}, fit={"search": "local"})
    with pytest.raises(fem_oed.RunError, match=r"did not converge: .*effect on the readings"):
        fem_oed.fit(stalled.set(k=K / 100, c=100 * C))


@pytest.mark.parametrize("factors", [(3, 1 / 3, 3), (15, 0.09, 1.3), (1 / 30, 30, 1 / 30)])
def test_a_moisture_buffer_test_escapes_its_false_minimum(factors, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import rough_guesses

    _, study, truth = rough_guesses.synthetic(3, tmp_path)
    guess = {
        name: value * factor for (name, value), factor in zip(truth.items(), factors, strict=True)
    }
    assert_truth(fem_oed.fit(study.set(**guess)), **truth)


@pytest.mark.parametrize(
    "guess", [{"value": 1e-10, "range": [-1e-3, 1e-3]}, 1e-10, -1e-30, 0, 2e-4]
)
def test_the_size_of_a_guess_decides_neither_the_rank_nor_the_estimate(guess, tmp_path):
    tables = {
        "parameters": {"k": K, "c": C, "k1": -2e-4},
        "materials": SLOPED,
        "fit": {"estimate": ["k", "c", "k1"]},
    }
    true_study = logged(tmp_path / "d.csv", {"a": exact(0.01), "b": exact(0.04)}, **tables)
    readings = simulated_readings(true_study)
    tables["parameters"] = {"k": 0.05, "c": C, "k1": guess}
    tables["designs"] = [{"name": "all", "estimate": ["k", "c", "k1"]}]
    study = logged(tmp_path / "d.csv", readings, **tables)
    assert_truth(fem_oed.fit(study), k=K, c=C, k1=-2e-4)
    assert fem_oed.design(study).designs["all"].rank == 3


def test_a_positive_property_guessed_as_next_to_nothing_is_found(tmp_path):
    boundaries = {
        "left": {"heat_flux": HEATER, "h": "h", "T_air": 293.15},
        "right": {"T": 293.15},
    }
    tables = {
        "parameters": {"k": K, "c": C, "h": 0.5},
        "boundaries": boundaries,
        "fit": {"estimate": ["h", "c"]},
    }
    readings = simulated_readings(logged(tmp_path / "d.csv", {"a": exact(0.01)}, **tables))
    study = logged(tmp_path / "d.csv", readings, **tables)
    assert_truth(fem_oed.fit(study.set(h=1e-15)), h=0.5, c=C)


@pytest.mark.parametrize("tolerance", [1e-3, 0.1])
def test_the_solvers_error_does_not_bias_a_precise_experiment(tolerance, tmp_path):
    study = logged(tmp_path / "d.csv", {"a": exact(0.01)}, sensor={"noise": 0.002})
    result = fem_oed.fit(with_model(study, tolerance=tolerance))
    for name, truth in {"k": K, "c": C}.items():
        assert result.estimates[name].value == pytest.approx(
            truth, abs=0.2 * result.estimates[name].std
        )
    assert result.verdict.kind == "consistent"
    assert not warnings_with(SOLVER_BIAS, result)


def test_an_experiment_more_precise_than_the_solver_can_follow_is_warned_of(tmp_path):
    """From the loosest tolerance, the refinements that a fit allows itself do not reach 1 µK."""
    columns = {"a": noisy(exact(0.01), size=1e-6)}
    study = logged(tmp_path / "d.csv", columns, sensor={"noise": 1e-6})
    assert warnings_with(SOLVER_BIAS, fem_oed.fit(with_model(study, tolerance=0.1)))


def fit_with_two_roots(path, allowed_range):
    """Fit u in a conductivity that is proportional to u + 1/u, and true at u = 1/2 and at u = 2."""
    study = logged(
        path,
        {"a": noisy(exact(0.01))},
        parameters={"u": {"value": 0.9, "range": allowed_range}, "c": 1.2e5},
        materials={"m": {"conductivity": f"0.4*{K}*(u + 1/u)", "heat_capacity": "c"}},
        fit={"estimate": ["u", "c"]},
    )
    return fem_oed.fit(study)


def test_another_minimum_that_fits_as_well_is_warned_of_with_its_values(tmp_path):
    result = fit_with_two_roots(tmp_path / "d.csv", [0.2, 5])
    (warning,) = warnings_with(ANOTHER_MINIMUM, result)
    other = float(re.search(r"u = ([\d.]+)", warning)[1])
    assert sorted([result.estimates["u"].value, other]) == pytest.approx([0.5, 2], rel=0.005)


def test_a_range_that_excludes_the_other_minimum_ends_the_warning(tmp_path):
    result = fit_with_two_roots(tmp_path / "d.csv", [0.2, 1.2])
    assert_truth(result, u=0.5, c=C)
    assert not result.warnings


@pytest.mark.parametrize("tolerance", [1e-6, 1e-3, 0.1])
def test_a_fit_names_a_trade_off_that_only_the_solvers_error_breaks(tolerance, tmp_path):
    """The face of a deep wall shows the product of k and c alone."""
    face = 20 + 2 * 20 * np.sqrt(TIMES / (np.pi * K * C))
    study = logged(tmp_path / "d.csv", {"a": noisy(face)}, boundaries={"left": {"heat_flux": 20}})
    study = study.change("sensors.a.at", 0)
    result = fem_oed.fit(
        with_model(study, tolerance=tolerance, layers=[{"material": "m", "thickness": 2000}])
    )
    assert result.trade_offs == (("k", "c"),)
    assert result.estimates["k"].value * result.estimates["c"].value == pytest.approx(
        K * C, rel=0.01
    )


def joint(tmp_path, **second_fit):
    """Return the joint fit of two experiments, whose rooms are at 20 and at 23 degC."""
    studies = []
    for room, fit in ((20, {"estimate": ["k", "c", "T0"]}), (23, second_fit)):
        boundaries = {"left": {"heat_flux": HEATER}, "right": {"T": "T0"}}
        tables = {
            "parameters": {"k": 0.05, "c": C, "T0": f"{room} degC"},
            "boundaries": boundaries,
            "fit": fit,
        }
        columns = {"a": noisy(exact(0.01) + room - 20, seed=room)}
        studies.append(
            with_model(logged(tmp_path / f"{room}.csv", columns, **tables), initial={"T": "T0"})
        )
    return fem_oed.fit(*studies)


def test_a_joint_fit_warns_when_it_replaces_a_known_value(tmp_path):
    assert "holds T0 = 23 degC as known" in joint(tmp_path).warnings[0]


def test_a_study_keeps_its_own_parameter_known_or_estimated(tmp_path):
    known = joint(tmp_path, own=["T0"])
    assert_truth(known, k=K, c=C, T0=293.15)
    assert not known.warnings
    estimated = joint(tmp_path, estimate=["k", "c", "T0"], own=["T0"])
    assert_truth(estimated, **{"k": K, "T0": 293.15, "2: T0": 296.15})
    assert "2: T0" in str(estimated)
