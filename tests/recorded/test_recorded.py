"""The bundled studies give what record.py recorded, within the solver's tolerance."""

import json
import re

import pytest
import record
from conftest import slow

SLOW_CASES = {"design/facade", "design/free_board", "design/thermal_bridge", "design/water_uptake"}

# The recorded solve and today's may each be a tolerance off, in opposite directions.
TOLERANCES_APART = 2
# Inverting the Fisher matrix magnifies its error where the parameters are correlated.
MAGNIFICATION_BY_INVERSE = 3
# A fit refines its solve only until the solver's error is a fraction of a standard deviation.
ESTIMATE_SHIFT_IN_STD = 0.2
# For whatever is estimated from a fit's residuals, which move with its estimates.
RESIDUAL_STATISTIC_TOLERANCE = 0.02
# Twice what rounding to the recorded digits can change.
ROUNDING = 10.0 ** (1 - record.DIGITS)


def cases(command):
    names = sorted(name for name in record.CASES if name.startswith(f"{command}/"))
    return [slow(name) if name in SLOW_CASES else name for name in names]


def found_and_recorded(name):
    """Run a case, check its warnings, and return its result beside the recorded one."""
    recorded = json.loads((record.HERE / f"{name}.json").read_text(encoding="utf-8"))
    found = record.CASES[name]()
    assert without_numbers(found["warnings"]) == without_numbers(recorded["warnings"])
    return found, recorded


def without_numbers(messages):
    return [re.sub(r"\d[\d.,e+-]*", "#", message) for message in messages]


def assert_same(found, recorded, *keys):
    assert record.pick(found, *keys) == record.pick(recorded, *keys)


def assert_close(found, recorded, tolerance, where=""):
    """Compare nested dictionaries and lists, with a relative tolerance for their floats."""
    if isinstance(recorded, dict):
        assert found.keys() == recorded.keys(), where
        for key, entry in recorded.items():
            assert_close(found[key], entry, tolerance, f"{where}.{key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for index, entry in enumerate(recorded):
            assert_close(found[index], entry, tolerance, f"{where}[{index}]")
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=tolerance, abs=0), where
    else:
        assert found == recorded, where


def assert_same_optimum(found, recorded, tolerance, where):
    """Compare two answers of a search over a grid, which must choose the same plan and sensors."""
    assert found.keys() == recorded.keys(), where
    assert found["plans"] == recorded["plans"], where
    for ours, theirs in zip(found["experiments"], recorded["experiments"], strict=True):
        for key in ("variables", "sensors", "positions", "window"):
            assert_close(ours[key], theirs[key], ROUNDING, f"{where}.{key}")
        assert_close(ours["ranges"], theirs["ranges"], tolerance, f"{where}.ranges")
    for key in ("criterion", "gain", "robust", "std", "std_once_fixed", "target"):
        allowed = MAGNIFICATION_BY_INVERSE * tolerance
        assert_close(found.get(key), recorded.get(key), allowed, f"{where}.{key}")


@pytest.mark.parametrize("name", cases("design"))
def test_a_design_finds_the_recorded_optimum_or_by_a_local_search_one_no_worse(name):
    found, recorded = found_and_recorded(name)
    assert found["unanswered"] == recorded["unanswered"]
    assert list(found["designs"]) == list(recorded["designs"])
    tolerance = TOLERANCES_APART * recorded["tolerance"]
    for title, theirs in recorded["designs"].items():
        ours = found["designs"][title]
        assert_same(ours, theirs, "rank", "fix", "trade_offs", "is_local_search")
        if theirs["is_local_search"]:
            assert ours["criterion"] >= (1 - tolerance) * theirs["criterion"], title
        else:
            assert_same_optimum(ours, theirs, tolerance, title)


def assert_same_estimate(found, recorded, name):
    assert found["at_bound"] == recorded["at_bound"], name
    assert_close(found["std"], recorded["std"], RESIDUAL_STATISTIC_TOLERANCE, name)
    shift = ESTIMATE_SHIFT_IN_STD * (recorded["std"] or 0)
    for key in ("value", "interval"):
        # A quantity of the data alone has no deviation, and follows the simulated readings.
        expected = pytest.approx(recorded[key], abs=shift or 1e-3 * abs(recorded["value"]))
        assert found[key] == expected, (name, key)


@pytest.mark.parametrize("name", cases("fit"))
def test_a_fit_of_seeded_readings_gives_the_recorded_estimates_and_verdict(name):
    found, recorded = found_and_recorded(name)
    assert found["trade_offs"] == recorded["trade_offs"]
    assert list(found["estimates"]) == list(recorded["estimates"])
    for parameter, estimate in recorded["estimates"].items():
        assert_same_estimate(found["estimates"][parameter], estimate, parameter)
    for key in ("verdict", "noise", "held_out"):
        assert_close(found[key], recorded[key], RESIDUAL_STATISTIC_TOLERANCE, key)


@pytest.mark.parametrize("name", cases("verify"))
def test_a_seeded_verify_sees_the_recorded_errors(name):
    found, recorded = found_and_recorded(name)
    for ours, theirs in zip(found["trials"], recorded["trials"], strict=True):
        assert_same(ours, theirs, "runs", "failed")
        for key in ("predicted", "rmse"):
            assert_close(ours[key], theirs[key], RESIDUAL_STATISTIC_TOLERANCE, key)
        # One replicate whose error lies at the end of its interval may fall either way.
        assert ours["coverage"] == pytest.approx(theirs["coverage"], abs=1.5 / theirs["runs"])


def test_every_record_has_its_case():
    records = {f"{path.parent.name}/{path.stem}" for path in record.HERE.glob("*/*.json")}
    assert records == set(record.CASES)
