"""A fit and its Monte Carlo check assume nothing of a model beyond the `Model` interface."""

import numpy as np
import pytest
from foam import K, assert_truth, exact, logged, noisy

import fem_oed
from fem_oed.simulator import SimulatorModel

RISE = 20.0
TAU = 600.0
NOISE = 0.1
TIMES = 60.0 * np.arange(1, 61)


def warming(values, times):
    return values["rise"] * -np.expm1(-times / values["tau"])


def two_sensors(values, times):
    return {"a": warming(values, times), "b": warming(values, times) / 2}


def readings_of(simulator):
    columns = simulator({"rise": RISE, "tau": TAU}, TIMES)
    return {name: noisy(column, seed) for seed, (name, column) in enumerate(columns.items())}


def study_of(simulator, columns, **tables):
    defaults = {
        "duration": TIMES[-1],
        "model": {"simulator": simulator},
        "parameters": {"rise": 1.2 * RISE, "tau": 0.8 * TAU},
        "sensors": [{"name": name, "noise": NOISE, "every": 60} for name in columns],
        "data": [{"table": {"t": TIMES} | columns, "columns": {name: name for name in columns}}],
        "fit": {"estimate": ["rise", "tau"]},
    }
    return fem_oed.Study(**defaults | tables)


def causes_of(simulator, columns):
    verdict = fem_oed.fit(study_of(simulator, columns)).verdict
    return {(cause.kind, cause.sensor): cause.size for cause in verdict.causes}


def test_a_simulators_sensors_may_be_named_like_a_walls_fields():
    def in_celsius_and_per_cent(values, times):
        return {"T": warming(values, times), "RH": 50 + warming(values, times)}

    result = fem_oed.fit(study_of(in_celsius_and_per_cent, readings_of(in_celsius_and_per_cent)))
    assert_truth(result, rise=RISE, tau=TAU)


def test_a_simulator_that_works_only_at_the_reading_times_still_has_an_offset_named():
    def on_the_minute(values, times):
        if (times % 60).any():
            raise ValueError("the times must be whole minutes")
        return two_sensors(values, times)

    columns = readings_of(two_sensors)
    columns["b"] += 1.0
    causes = causes_of(on_the_minute, columns)
    assert causes["offset", "b"] == pytest.approx(1.0, abs=0.1)
    assert not {"lag", "clock"} & {kind for kind, _ in causes}


def test_a_gain_is_tested_only_if_the_simulator_has_a_value_at_time_zero():
    def undefined_at_zero(values, times):
        return two_sensors(values, np.where(times > 0, times, np.nan))

    columns = readings_of(two_sensors)
    columns["b"] *= 1.1
    assert causes_of(two_sensors, columns)["gain", "b"] == pytest.approx(0.1, abs=0.02)
    assert "gain" not in {kind for kind, _ in causes_of(undefined_at_zero, columns)}


def test_a_simulators_differences_are_not_refined_against_a_bias_that_they_cannot_cause(
    monkeypatch,
):
    monkeypatch.setattr(SimulatorModel, "finer", lambda *_: pytest.fail("it was refined"))
    columns = two_sensors({"rise": RISE, "tau": TAU}, TIMES)
    sensors = [{"name": name, "noise": 1e-7} for name in columns]
    result = fem_oed.fit(study_of(two_sensors, columns, sensors=sensors))
    assert_truth(result, rise=RISE, tau=TAU)
    assert not result.warnings


def test_a_wall_and_a_simulator_share_a_parameter(tmp_path):
    def hot_plate(values, times):
        return {"flux": 500 * values["k"] * np.ones(len(times))}

    plate = study_of(
        hot_plate,
        {"flux": noisy(np.full(len(TIMES), 500 * K))},
        parameters={"k": 0.05},
        fit={"estimate": ["k"]},
    )
    wall = logged(tmp_path / "d.csv", {"a": noisy(exact(0.01))})
    joint = fem_oed.fit(wall, plate)
    assert_truth(joint)
    assert joint.estimates["k"].std < fem_oed.fit(wall).estimates["k"].std


def test_verify_counts_failures_of_one_cause_together_though_their_messages_differ():
    def only_near_the_truth(values, times):
        if abs(values["tau"] / TAU - 1) > 0.1:
            raise ValueError(f"tau = {values['tau']} is out of reach")
        return two_sensors(values, times)

    study = study_of(
        only_near_the_truth,
        readings_of(two_sensors),
        parameters={"rise": RISE, "tau": TAU},
        designs=[{"name": "body", "estimate": ["rise", "tau"]}],
    )
    result = fem_oed.verify(study, runs=40)
    ((message, count),) = result.at_best["body"].failures.items()
    assert "is out of reach" in message
    assert 10 <= count <= 30  # Half of the starts are more than 10 % off.
    assert result.warnings[-1] == f'"body": {count} of 40 fits did not converge: {message}.'
