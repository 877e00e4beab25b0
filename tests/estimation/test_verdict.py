"""The verdict on a fit, the noise that it finds, and what a design makes of that noise."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from conftest import bundled, shared
from foam import OFF, TIMES, C, K, assert_truth, exact, logged, noisy

import fem_oed


def both(change=lambda x: exact(x)):
    return {"a": noisy(change(0.01), 1), "b": noisy(change(0.04), 2)}


def covariance(size, share, time, t=TIMES):
    return size**2 * (share * np.exp(-np.abs(t[:, None] - t) / time) + (1 - share) * np.eye(len(t)))


@pytest.mark.parametrize(
    ("columns", "kind", "size"),
    [
        (both(lambda x: exact(x, TIMES - 300)), "clock", 300),
        (both(lambda x: exact(x, TIMES + 200)), "clock", -200),
        (both(lambda x: exact(x) + 0.6 * (x > 0.02)), "offset", 0.6),
        (both(lambda x: exact(x) + 1e-5 * TIMES * (x > 0.02)), "drift", 1e-5),
        (both(lambda x: exact(x + 0.002 * (x < 0.02))), "position", 0.002),
        ({"a": noisy(exact(0.04))}, "position", None),
    ],
    ids=["late", "early", "offset", "drift", "misplaced", "wrong column"],
)
def test_a_systematic_misfit_is_warned_of_with_its_cause(columns, kind, size, tmp_path):
    result = fem_oed.fit(logged(tmp_path / "d.csv", columns))
    assert "The misfit is systematic" in result.warnings[-1]
    assert not result.verdict.outliers
    cause = next(cause for cause in result.verdict.causes if cause.kind == kind)
    assert cause.share > 0.9
    assert size is None or cause.size == pytest.approx(size, rel=0.2)
    result.save(tmp_path, report=False)
    assert json.loads((tmp_path / "result.json").read_text())["verdict"]["kind"] == "systematic"


def test_the_advice_on_a_late_clock_mends_the_fit(tmp_path):
    study = logged(tmp_path / "d.csv", both(lambda x: exact(x, TIMES - 300)))
    shift = str(fem_oed.fit(study)).partition('shift = "')[2].partition('"')[0]
    mended = fem_oed.fit(study.replace(data=[study.source["data"][0] | {"shift": shift}]))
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
    assert [cause.kind for cause in backwards.verdict.causes] == ["sign"] and "scale = -1" in str(
        backwards
    )
    assert mended.verdict.kind == "consistent"
    assert_truth(mended, R=study.parameters["R"].value)


def test_noise_that_is_only_larger_is_not_called_systematic(tmp_path):
    result = fem_oed.fit(logged(tmp_path / "d.csv", {"a": noisy(exact(0.01), size=0.3)}))
    assert (result.verdict.kind, result.noise["a"].correlated_share) == ("noisy", 0)
    assert result.noise["a"].size == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize(
    ("rows", "value"), [([100], -127), ([0, 70, 71, 72, 143], 85), ([30], 9e4)]
)
def test_outliers_are_named_and_a_robust_loss_leaves_them_out(rows, value, tmp_path):
    columns = both()
    columns["a"][rows] = value
    robust = fem_oed.fit(logged(tmp_path / "d.csv", columns, fit={"loss": "robust"}))
    assert [outlier.line for outlier in robust.verdict.outliers] == [row + 2 for row in rows]
    assert robust.verdict.kind == "consistent"
    assert_truth(robust)
    plain = fem_oed.fit(logged(tmp_path / "d.csv", columns))
    assert any(
        f" {rows[0] + 2}" in warning and 'loss = "robust"' in warning for warning in plain.warnings
    )
    assert "systematic" not in str(plain)
    assert plain.verdict.without_outliers == pytest.approx({"k": K, "c": C}, rel=0.01)


def test_a_sensor_that_widens_an_interval_is_named_and_the_advice_narrows_it(tmp_path):
    columns = {"a": noisy(exact(0.01)), "b": noisy(exact(0.04), 1, size=1.0)}
    study = logged(tmp_path / "d.csv", columns)
    result, alone = fem_oed.fit(study), fem_oed.fit(logged(tmp_path / "a.csv", {"a": columns["a"]}))
    (warning,) = (
        warning for warning in result.warnings if warning.startswith('"b" makes the interval of')
    )
    assert result.estimates["k"].std > 3 * alone.estimates["k"].std
    first, second = study.source["sensors"]
    fair = second | {"noise": warning.partition("its noise as ")[2].partition(",")[0]}
    assert (
        fem_oed.fit(study.replace(sensors=[first, fair])).estimates["k"].std
        < 1.05 * alone.estimates["k"].std
    )


def test_held_out_readings_are_predicted_and_take_no_part_in_the_fit(tmp_path):
    study = logged(tmp_path / "d.csv", both(), fit={"until": "12 h"})
    result, shorter = (
        fem_oed.fit(study),
        fem_oed.fit(study.replace(duration="12 h", fit={"estimate": ["k", "c"]})),
    )
    assert result.estimates["c"].value == pytest.approx(
        shorter.estimates["c"].value, abs=0.2 * result.estimates["c"].std
    )
    held = result.predictions["a"]
    assert held.times.tolist() == TIMES[72:].tolist()
    assert held.coverage > 0.88
    slopes = (
        np.array(
            [exact(0.01, held.times, k=K + 1e-9j).imag, exact(0.01, held.times, c=C + 1e-9j).imag]
        )
        / 1e-9
    )
    variance = (
        np.einsum("ir,ij,jr->r", slopes, result.covariance, slopes)
        + max(result.noise["a"].size, 0.1) ** 2
    )
    assert held.band == pytest.approx(1.96 * np.sqrt(variance), rel=0.01)
    result.save(tmp_path)
    assert len(list(csv.DictReader((tmp_path / "predictions.csv").read_text().splitlines()))) == 144
    assert "Held-out readings" in (tmp_path / "report.html").read_text()


def test_a_model_that_fails_on_the_held_out_readings_is_warned_of(tmp_path):
    result = fem_oed.fit(
        logged(tmp_path / "d.csv", both(lambda x: exact(x) + (TIMES > OFF)), fit={"until": "12 h"})
    )
    assert result.verdict.kind == "consistent"
    assert 'of the held-out readings of "a" lie within' in result.warnings[0]


@pytest.mark.parametrize(
    ("fit", "cause"), [({"until": "30 h"}, "after"), ({"until": "1 h", "skip": "2 h"}, "skip")]
)
def test_until_must_leave_readings_on_both_sides(fit, cause, tmp_path):
    with pytest.raises(fem_oed.InputError, match=f"until.*{cause}"):
        fem_oed.fit(logged(tmp_path / "d.csv", both(), fit=fit))


@pytest.mark.parametrize("residuals", ["correlated", "white"])
def test_a_design_with_a_pilots_noise_promises_what_a_fit_will_give(residuals, tmp_path):
    errors = np.linalg.cholesky(covariance(0.3, 0.95, 2400)) @ np.random.default_rng(
        1
    ).standard_normal((len(TIMES), 2))
    columns = {"a": exact(0.01) + errors[:, 0], "b": exact(0.04) + errors[:, 1]}
    study = logged(tmp_path / "d.csv", columns, fit={"residuals": residuals})
    pilot = fem_oed.fit(study)
    pilot.save(tmp_path, report=False)
    assert pilot.noise["a"].size == pytest.approx(0.3, rel=0.3)
    assert 800 < pilot.noise["a"].correlation_time < 7200

    design = {"name": "next", "estimate": ["k", "c"], "prior": tmp_path / "result.json"}
    answers = fem_oed.design(
        study.replace(designs=[design, design | {"name": "naive", "prior_noise": False}])
    ).designs
    k, c = (pilot.estimates[name].value for name in "kc")
    bread, meat = np.zeros((2, 2, 2))
    for x, noise in zip((0.01, 0.04), pilot.noise.values(), strict=True):
        slopes = np.array([exact(x, c=c, k=k + 1e-9j).imag, exact(x, c=c + 1e-9j, k=k).imag]) / 1e-9
        bread += slopes @ slopes.T
        meat += (
            slopes
            @ covariance(noise.size, noise.correlated_share, noise.correlation_time)
            @ slopes.T
        )
    expected = bread @ np.linalg.solve(meat, bread) + np.linalg.inv(pilot.covariance_under_noise)
    assert np.diag(answers["next"].best.fisher) == pytest.approx(np.diag(expected), rel=3e-3)
    assert answers["next"].best.std["k"] > 3 * answers["naive"].best.std["k"]


@pytest.mark.slow
def test_after_a_pilot_the_london_wall_needs_weeks_and_not_hours(tmp_path):
    wall = fem_oed.load(shared("studies/london_wall.toml"))
    pilot = fem_oed.fit(wall.replace(fit=wall.source["fit"] | {"residuals": "correlated"}))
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
