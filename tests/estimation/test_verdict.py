"""The verdict on a fit, the noise that it finds, and what a design makes of that noise."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
from conftest import bundled, shared
from foam import (
    OFF,
    THICKNESS,
    TIMES,
    C,
    K,
    assert_truth,
    both_sensors,
    exact,
    exact_sensitivities,
    logged,
    noisy,
    warnings_with,
)

import fem_oed

EXACT_A = exact(0.01)
EXACT_B = exact(0.04)


def noise_covariance(std, correlated_share, correlation_time):
    """Return the covariance of white plus exponentially correlated noise at TIMES."""
    correlated = np.exp(-np.abs(TIMES[:, None] - TIMES) / correlation_time)
    white = np.eye(len(TIMES))
    return std**2 * (correlated_share * correlated + (1 - correlated_share) * white)


def late_by(seconds):
    """Return both sensors' readings from a logger whose clock is off."""
    return both_sensors(a=exact(0.01, TIMES - seconds), b=exact(0.04, TIMES - seconds))


def causes_of(result):
    """Return the causes in a fit's verdict, by their kind and their sensor."""
    return {(cause.kind, cause.sensor): cause for cause in result.verdict.causes}


@pytest.mark.parametrize(
    ("columns", "kind", "sensor", "size", "advice"),
    [
        pytest.param(late_by(300), "clock", "a", 300, "logger's clock", id="late clock"),
        pytest.param(late_by(-200), "clock", "a", -200, "logger's clock", id="early clock"),
        pytest.param(
            both_sensors(b=exact(0.04, TIMES - 900)), "lag", "b", 900, "a slow sensor", id="lag"
        ),
        pytest.param(both_sensors(b=EXACT_B + 0.6), "offset", "b", 0.6, "offset", id="offset"),
        pytest.param(
            both_sensors(b=EXACT_B + 1e-5 * TIMES), "drift", "b", 1e-5, "drifting", id="drift"
        ),
        pytest.param(
            both_sensors(b=20 + 1.05 * (EXACT_B - 20)), "gain", "b", 0.05, "calibration", id="gain"
        ),
        pytest.param(
            both_sensors(a=exact(0.012)), "position", "a", 0.002, "deeper", id="misplaced"
        ),
        pytest.param(
            {"a": noisy(EXACT_B)}, "position", "a", None, "the column is", id="wrong column"
        ),
    ],
)
def test_a_systematic_misfit_is_warned_of_with_its_cause(
    columns, kind, sensor, size, advice, tmp_path
):
    result = fem_oed.fit(logged(tmp_path / "d.csv", columns))
    assert "The misfit is systematic" in result.warnings[-1]
    assert not result.verdict.outliers
    cause = causes_of(result)[kind, sensor]
    assert cause.share > 0.9
    assert size is None or cause.size == pytest.approx(size, rel=0.2)
    assert advice in " ".join(str(result).split())
    result.save(tmp_path, report=False)
    assert json.loads((tmp_path / "result.json").read_text())["verdict"]["kind"] == "systematic"


@pytest.mark.parametrize(
    ("columns", "innocent"),
    [
        pytest.param(both_sensors(b=exact(0.04, TIMES - 900)), {"gain", "start"}, id="lag"),
        pytest.param(both_sensors(b=20 + 1.05 * (EXACT_B - 20)), {"lag", "start"}, id="gain"),
    ],
)
def test_one_cause_is_not_taken_for_another(columns, innocent, tmp_path):
    verdict = fem_oed.fit(logged(tmp_path / "d.csv", columns)).verdict
    assert verdict.kind == "systematic"
    assert not innocent & {cause.kind for cause in verdict.causes}


def test_sound_readings_get_no_cause_and_no_warning(tmp_path):
    result = fem_oed.fit(logged(tmp_path / "d.csv", both_sensors()))
    assert result.verdict.kind == "consistent"
    assert not result.verdict.causes
    assert not result.warnings


def unevenly_warm_foam(path, *, at_the_end=False):
    """Return the study of foam that starts in its second mode of decay, and not uniformly warm.

    That mode fades in 18 minutes, so it is read every two. With `at_the_end`, the same
    disturbance is added backwards in time.
    """
    times = np.arange(120, 86_401, 120.0)
    wavenumber = 1.5 * np.pi / THICKNESS
    decay = np.exp(-K / C * wavenumber**2 * times)
    disturbance = 6 * np.cos(wavenumber * 0.01) * (decay[::-1] if at_the_end else decay)
    return logged(path, {"a": noisy(exact(0.01, times) + disturbance)}, times=times)


def test_a_wrong_initial_state_is_named_and_skipping_the_start_mends_the_fit(tmp_path):
    study = unevenly_warm_foam(tmp_path / "d.csv")
    result = fem_oed.fit(study)
    faded_by = causes_of(result)["start", "a"].size
    assert "skip" in str(result)
    mended = fem_oed.fit(study.change("fit.skip", faded_by))
    assert mended.verdict.kind == "consistent"
    assert_truth(mended)


def test_a_misfit_at_the_end_is_not_blamed_on_the_initial_state(tmp_path):
    result = fem_oed.fit(unevenly_warm_foam(tmp_path / "d.csv", at_the_end=True))
    assert result.verdict.kind == "systematic"
    assert ("start", "a") not in causes_of(result)


def test_the_advice_on_a_late_clock_mends_the_fit(tmp_path):
    study = logged(tmp_path / "d.csv", late_by(300))
    shift = re.search(r'shift = "(.*?)"', str(fem_oed.fit(study)))[1]
    mended = fem_oed.fit(study.change("data[0].shift", shift))
    assert mended.verdict.kind == "consistent"
    assert_truth(mended)


def test_a_meter_that_faces_the_other_way_is_named_and_its_scale_mends_the_fit(tmp_path):
    study = bundled("u_value")
    fem_oed.simulate(study, noise=True).save(tmp_path)
    read = pd.read_csv(tmp_path / "sensors.csv")
    read.assign(meter=-read.meter / 16).to_csv(tmp_path / "backwards.csv", index=False)

    def fitted(scale):
        meter = {
            "file": tmp_path / "backwards.csv",
            "columns": {"meter": {"column": "meter", "scale": scale}},
        }
        return fem_oed.fit(study.replace(data=[study.source["data"][0], meter]))

    backwards, mended = fitted(16), fitted(-16)
    assert list(causes_of(backwards)) == [("sign", "meter")]
    assert "scale = -1" in str(backwards)
    assert mended.verdict.kind == "consistent"
    assert_truth(mended, R=study.parameters["R"].value)


def test_noise_that_is_only_larger_is_not_called_systematic(tmp_path):
    result = fem_oed.fit(logged(tmp_path / "d.csv", {"a": noisy(exact(0.01), size=0.3)}))
    assert result.verdict.kind == "noisy"
    assert result.noise["a"].correlated_share == 0
    assert result.noise["a"].size == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize(
    ("rows", "value"), [([100], -127), ([0, 70, 71, 72, 143], 85), ([30], 9e4)]
)
def test_outliers_are_named_and_a_robust_loss_leaves_them_out(rows, value, tmp_path):
    columns = both_sensors()
    columns["a"][rows] = value
    robust = fem_oed.fit(logged(tmp_path / "d.csv", columns, fit={"loss": "robust"}))
    lines = [row + 2 for row in rows]  # they count from 1, and the first holds the titles
    assert [outlier.line for outlier in robust.verdict.outliers] == lines
    assert robust.verdict.kind == "consistent"
    assert_truth(robust)
    plain = fem_oed.fit(logged(tmp_path / "d.csv", columns))
    assert any(f" {lines[0]}" in warning for warning in warnings_with('loss = "robust"', plain))
    assert "systematic" not in str(plain)
    assert plain.verdict.without_outliers == pytest.approx({"k": K, "c": C}, rel=0.01)


def test_a_sensor_that_widens_an_interval_is_named_and_the_advice_narrows_it(tmp_path):
    columns = {"a": noisy(exact(0.01)), "b": noisy(exact(0.04), 1, size=1.0)}
    study = logged(tmp_path / "d.csv", columns)
    result = fem_oed.fit(study)
    alone = fem_oed.fit(logged(tmp_path / "a.csv", {"a": columns["a"]}))
    (warning,) = warnings_with('"b" makes the interval of', result)
    assert result.estimates["k"].std > 3 * alone.estimates["k"].std
    advised_noise = re.search(r"its noise as (.*?),", warning)[1]
    mended = fem_oed.fit(study.change("sensors.b.noise", advised_noise))
    assert mended.estimates["k"].std < 1.05 * alone.estimates["k"].std


def test_held_out_readings_are_predicted_and_take_no_part_in_the_fit(tmp_path):
    study = logged(tmp_path / "d.csv", both_sensors(), fit={"until": "12 h"})
    result = fem_oed.fit(study)
    shorter = fem_oed.fit(study.replace(duration="12 h", fit={"estimate": ["k", "c"]}))
    assert result.estimates["c"].value == pytest.approx(
        shorter.estimates["c"].value, abs=0.2 * result.estimates["c"].std
    )
    held = result.predictions["a"]
    assert held.times.tolist() == TIMES[72:].tolist()
    assert held.coverage > 0.88
    sensitivities = exact_sensitivities(0.01, held.times)
    model_variance = np.einsum("it,ij,jt->t", sensitivities, result.covariance, sensitivities)
    noise_variance = max(result.noise["a"].size, 0.1) ** 2
    assert held.band == pytest.approx(1.96 * np.sqrt(model_variance + noise_variance), rel=0.01)
    result.save(tmp_path)
    assert len(list(csv.DictReader((tmp_path / "predictions.csv").read_text().splitlines()))) == 144
    assert "Held-out readings" in (tmp_path / "report.html").read_text()


def test_a_model_that_fails_on_the_held_out_readings_is_warned_of(tmp_path):
    jump = np.where(TIMES > OFF, 1.0, 0.0)
    columns = both_sensors(a=EXACT_A + jump, b=EXACT_B + jump)
    result = fem_oed.fit(logged(tmp_path / "d.csv", columns, fit={"until": "12 h"}))
    assert result.verdict.kind == "consistent"
    assert 'of the held-out readings of "a" lie within' in result.warnings[0]


@pytest.mark.parametrize(
    ("fit", "cause"), [({"until": "30 h"}, "after"), ({"until": "1 h", "skip": "2 h"}, "skip")]
)
def test_until_must_leave_readings_on_both_sides(fit, cause, tmp_path):
    with pytest.raises(fem_oed.InputError, match=f"until.*{cause}"):
        fem_oed.fit(logged(tmp_path / "d.csv", both_sensors(), fit=fit))


@pytest.mark.parametrize("residuals", ["correlated", "white"])
def test_a_design_with_a_pilots_noise_promises_what_a_fit_will_give(residuals, tmp_path):
    white = np.random.default_rng(1).standard_normal((len(TIMES), 2))
    errors = np.linalg.cholesky(noise_covariance(0.3, 0.95, 2400)) @ white
    columns = {"a": exact(0.01) + errors[:, 0], "b": exact(0.04) + errors[:, 1]}
    study = logged(tmp_path / "d.csv", columns, fit={"residuals": residuals})
    pilot = fem_oed.fit(study)
    pilot.save(tmp_path, report=False)
    assert pilot.noise["a"].size == pytest.approx(0.3, rel=0.3)
    assert 800 < pilot.noise["a"].correlation_time < 7200

    design = {"name": "next", "estimate": ["k", "c"], "prior": tmp_path / "result.json"}
    naive = design | {"name": "naive", "prior_noise": False}
    answers = fem_oed.design(study.replace(designs=[design, naive])).designs

    # Ordinary least squares has the sandwich covariance, bread⁻¹ meat bread⁻¹.
    bread = np.zeros((2, 2))
    meat = np.zeros((2, 2))
    for x, noise in zip((0.01, 0.04), pilot.noise.values(), strict=True):
        slopes = exact_sensitivities(x, c=pilot.estimates["c"].value, k=pilot.estimates["k"].value)
        covariance = noise_covariance(noise.size, noise.correlated_share, noise.correlation_time)
        bread += slopes @ slopes.T
        meat += slopes @ covariance @ slopes.T
    expected = bread @ np.linalg.solve(meat, bread) + np.linalg.inv(pilot.covariance_under_noise)
    assert np.diag(answers["next"].best.fisher) == pytest.approx(np.diag(expected), rel=3e-3)
    assert answers["next"].best.std["k"] > 3 * answers["naive"].best.std["k"]


@pytest.mark.slow
def test_after_a_pilot_the_london_wall_needs_weeks_and_not_hours(tmp_path):
    wall = fem_oed.load(shared("studies/london_wall.toml"))
    pilot = fem_oed.fit(wall.change("fit.residuals", "correlated"))
    pilot.save(tmp_path, report=False)
    design = {
        "name": "next",
        "estimate": ["R", "C"],
        "target": {"R": "5 %"},
        "prior": tmp_path / "result.json",
    }
    sensors = [sensor | {"every": "5 min"} for sensor in wall.source["sensors"]]
    answer = fem_oed.design(wall.replace(sensors=sensors, designs=[design])).designs["next"]
    assert answer.best.std["R"] == pytest.approx(pilot.estimates["R"].std / np.sqrt(2), rel=0.15)
    repeats = (pilot.estimates["R"].std / (0.05 * pilot.estimates["R"].value)) ** 2 - 1
    assert answer.target.projected / 86400 == pytest.approx(1 + 2 * repeats, rel=0.3)
