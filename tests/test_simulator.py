"""A user's own function as the model: `[model] simulator`.

The model is a body that is heated from t = 0 and cools by Newton's law, so its readings and their
sensitivities have closed forms.
"""

import json
import shutil

import numpy as np
import pytest
from conftest import ROOT, run
from scipy import integrate, optimize
from test_manual import follow

import fem_oed
from fem_oed import InputError, RunError

GAIN, TAU, NOISE = 2.0, 600.0, 0.1
TIMES = 60.0 * np.arange(1, 61)


def body(values, times):
    rise = values["gain"] * values["power"] * -np.expm1(-times / values["tau"])
    return {"core": 293 + rise, "shell": 293 + rise / 2}


def exact_sensitivities(times, power, gain=GAIN, tau=TAU):
    """Of the core, by the gain and by tau: (time, 2)."""
    decay = np.exp(-times / tau)
    return np.stack([power * (1 - decay), -gain * power * times / tau**2 * decay], axis=-1)


def with_sensitivities(values, times):
    by_gain, by_tau = exact_sensitivities(times, values["power"], values["gain"], values["tau"]).T
    return body(values, times), {
        "core": {"gain": by_gain, "tau": by_tau},
        "shell": {"gain": by_gain / 2, "tau": by_tau / 2},
    }


def study(simulator=body, *, sensor=None, design=None, **tables):
    reading = {"noise": NOISE, "every": 60} | (sensor or {})
    given = {
        "duration": 3600,
        "model": {"simulator": simulator},
        "parameters": {"gain": GAIN, "tau": TAU},
        "variables": {"power": [1, 2, 5, 10]},
        "sensors": [{"name": name} | reading for name in ("shell", "core")],
        "designs": [{"name": "body", "estimate": ["gain", "tau"], "choose": 1} | (design or {})],
        "fit": {"estimate": ["gain", "tau"]},
    }
    return fem_oed.Study(**given | tables)


def answer(given):
    return fem_oed.design(given).designs["body"]


def logged(given, seed=0, **truth):
    """The study with the data of a simulated experiment."""
    planned = given.set(power=10)
    log = fem_oed.simulate(planned.set(**truth), noise=True, seed=seed).to_frame()
    return planned.change("data", [{"table": log, "columns": {"core": "core", "shell": "shell"}}])


@pytest.mark.parametrize("simulator", [body, with_sensitivities])
def test_a_design_has_the_fisher_matrix_of_the_closed_form(simulator):
    best = answer(study(simulator)).best
    exact = exact_sensitivities(TIMES, 10) / NOISE
    assert (best.variables, best.sensors) == ({"power": 10}, ("core",))
    np.testing.assert_allclose(best.fisher, exact.T @ exact, rtol=1e-5)


def test_sensitivities_that_the_simulator_gives_take_no_further_calls():
    calls = []

    def counted(values, times):
        calls.append((values["gain"], values["tau"]))
        return with_sensitivities(values, times)

    answer(study(counted))
    assert set(calls) == {(GAIN, TAU)}


def test_differences_give_the_sensitivities_that_the_simulator_leaves_out():
    def partly(values, times):
        readings, given = with_sensitivities(values, times)
        return readings, {"core": {"gain": given["core"]["gain"]}}

    found = fem_oed.simulate(study(partly).set(power=5), sensitivities=True)
    exact = exact_sensitivities(found.times, 5)
    for sensor, share in (("core", 1.0), ("shell", 0.5)):
        series = np.column_stack(list(found.sensitivities[sensor].values()))
        np.testing.assert_allclose(series, share * exact, rtol=1e-4, atol=1e-9)


def test_correlated_noise_and_an_offset_are_those_of_a_dense_covariance():
    best = answer(study(sensor={"correlation_time": 300, "offset": 0.5})).best
    covariance = NOISE**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 300) + 0.5**2
    exact = exact_sensitivities(TIMES, 10)
    np.testing.assert_allclose(best.fisher, exact.T @ np.linalg.solve(covariance, exact), rtol=1e-5)


def test_a_sensor_without_reading_times_gives_the_integral_over_time():
    def product(t):
        return np.outer(*[exact_sensitivities(np.array(t), 10)] * 2) / NOISE**2

    best = answer(study(sensor={"every": None})).best
    np.testing.assert_allclose(best.fisher, integrate.quad_vec(product, 0, 3600)[0], rtol=1e-5)


def test_refinement_ends_at_a_limit_on_a_series_that_is_no_sensor(tmp_path):
    def with_heater(values, times):
        return body(values, times) | {"heater": np.full(len(times), 300 + 4 * values["power"])}

    design = {"limits": {"heater": [290, 330]}, "refine": True}
    result = fem_oed.design(study(with_heater, design=design))
    found = result.designs["body"]
    assert list(found.ranking.status) == ["ok", "ok", "ok", "infeasible"]
    assert 7.49 < found.best.variables["power"] <= 7.5
    result.save(tmp_path)
    assert "heater stays between" in (tmp_path / "report.html").read_text()


def test_the_best_window_is_that_of_brute_force():
    found = answer(study(design={"window": 960}))

    def determinant(start):
        exact = exact_sensitivities(TIMES[(start < TIMES) & (start + 960 >= TIMES)], 10)
        return np.linalg.det(exact.T @ exact)

    assert found.best.window[0] == max(found.evidence.windows, key=determinant)


def test_a_target_is_reached_when_the_closed_form_reaches_it():
    def relative_std(count):
        exact = exact_sensitivities(60.0 * np.arange(1, count + 1), 10) / NOISE
        return np.sqrt(np.linalg.inv(exact.T @ exact)[0, 0]) / GAIN

    needed = next(count for count in range(2, 999) if relative_std(count) <= 0.0005)
    assert needed > len(TIMES)
    assert answer(study(design={"target": {"gain": "0.05 %"}})).target.duration == 60 * needed


def test_a_free_programme_reaches_the_simulator_as_a_list():
    def stepped(values, times):
        steps = np.diff(values["power"], prepend=0.0)
        since = np.maximum(times[:, None] - 900 * np.arange(4), 0)
        rise = values["gain"] * -np.expm1(-since / values["tau"]) @ steps
        return {"core": 293 + rise, "shell": 293 + rise / 2}

    def design_with(power):
        return answer(study(stepped, variables={"power": {"every": 900} | power})).best

    best = design_with({"levels": [0, 10]})
    every_programme = [[10 * int(bit) for bit in f"{number:04b}"] for number in range(1, 16)]
    criteria = [design_with({"levels": [0, 10], "values": v}).criterion for v in every_programme]
    assert best.variables["power"] == every_programme[np.argmax(criteria)]


def test_parameters_that_act_only_as_a_product_trade_off():
    def product(values, times):
        return body(values | {"gain": values["gain"] * np.sqrt(values["tau"]), "tau": 500}, times)

    found = answer(study(product))
    assert (found.rank, found.trade_offs) == (1, (("gain", "tau"),))


def test_the_step_grows_for_a_simulator_whose_readings_are_rounded():
    def rounded(values, times):
        return {name: series.round(4) for name, series in body(values, times).items()}

    result = fem_oed.design(study(rounded, variables={"power": [10]}))
    exact = exact_sensitivities(TIMES, 10) / NOISE
    actual = np.abs(result.designs["body"].best.fisher / (exact.T @ exact) - 1).max()
    assert actual < result.estimated_error < 0.01


def test_differences_that_do_not_converge_are_no_result():
    rng = np.random.default_rng(0)

    def random(values, times):
        return {name: rng.normal(series, 3.0) for name, series in body(values, times).items()}

    with pytest.raises(RunError, match="differences by gain do not converge"):
        answer(study(random))


@pytest.mark.parametrize("stated_range", [None, [0, 1]])
def test_a_parameter_at_the_edge_of_what_is_possible_has_a_one_sided_difference(stated_range):
    def leaky(values, times):
        assert values["leak"] >= 0
        return body(values | {"gain": GAIN * np.exp(-values["leak"])}, times)

    parameters = {"gain": GAIN, "tau": TAU, "leak": {"value": 0, "range": stated_range}}
    found = fem_oed.simulate(study(leaky, parameters=parameters).set(power=1), sensitivities=True)
    exact = -GAIN * exact_sensitivities(found.times, 1)[:, 0]
    np.testing.assert_allclose(found.sensitivities["core"]["leak"], exact, rtol=1e-5, atol=1e-9)


def test_a_formula_with_no_value_at_time_zero_still_designs_and_fits():
    def logarithmic(values, times):
        rise = values["gain"] * values["power"] * np.log(times / values["tau"])
        return {"core": 293 + rise, "shell": 293 + rise / 2}

    assert answer(study(logarithmic)).identifiable
    gain = fem_oed.fit(logged(study(logarithmic), gain=2.5)).estimates["gain"]
    assert abs(gain.value - 2.5) < 4 * gain.std


def test_plans_that_raise_are_counted_by_cause_and_the_rest_are_ranked():
    def fragile(values, times):
        if values["power"] > 4:
            raise ValueError(f"{values['power']} W melts it")
        return body(values | {"tau": np.nan} if values["power"] == 1 else values, times)

    found = answer(study(fragile))
    assert found.best.variables == {"power": 2}
    causes = list(found.ranking.ruled_out.items())
    assert [count for _, count in causes] == [1, 2]
    assert 'gave nan for "shell"' in causes[0][0]
    assert "ValueError: 5.0 W melts it (test_simulator.py, line" in causes[1][0]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda good: good["core"], "expected it to return a dict of readings by sensor"),
        (lambda good: None, "got NoneType"),
        (lambda good: {"core": good["core"]}, 'it returns no "?shell"?; it returns "?core'),
        (lambda good: good | {"core": good["core"][1:]}, r'"core" has the shape \(59,\)'),
        (lambda good: good | {"core": 293.0}, r'"core" has the shape \(\)'),
        (lambda good: good | {"core": good["core"] + 0j}, "not an array of real numbers"),
        (lambda good: good | {"core": "warm"}, "not an array of real numbers"),
        (lambda good: (good, good), "by sensor and then by parameter"),
        (lambda good: (good, {"core": {"tua": good["core"]}}), '"tua".*tau'),
        (lambda good: (good, {"cure": {"tau": good["core"]}}), '"cure".*core'),
    ],
)
def test_a_result_of_the_wrong_form_is_refused_with_its_cause(returned, message):
    with pytest.raises(InputError, match=f"model.simulator: .*{message}"):
        answer(study(lambda values, times: returned(body(values, times))))


def test_a_simulator_may_change_its_arguments_and_reuse_its_arrays():
    buffers = {}

    def careless(values, times):
        for name, series in body(values, times).items():
            buffers.setdefault((name, len(times)), series.copy())[:] = series
        times[:] = 0
        values.clear()
        return {name: buffers[name, len(times)] for name in ("core", "shell")}

    np.testing.assert_array_equal(answer(study(careless)).best.fisher, answer(study()).best.fisher)


def test_check_finds_a_mistake_in_the_simulators_own_sensitivities():
    def mistaken(values, times):
        readings, given = with_sensitivities(values, times)
        given["core"]["tau"] *= -1
        return readings, given

    assert not fem_oed.check(study(with_sensitivities)).warnings
    (warning,) = fem_oed.check(study(mistaken)).warnings
    assert "differ from accurate finite differences" in warning


def test_a_simulator_has_no_fields():
    with pytest.raises(InputError, match="--fields"):
        fem_oed.simulate(study().set(power=1), fields=True)


@pytest.mark.parametrize("simulator", [body, with_sensitivities])
def test_a_fit_ends_at_scipys_minimum_with_the_closed_forms_errors(simulator):
    given = logged(study(simulator), gain=3.0, tau=250.0).change("fit.residuals", "white")
    found = fem_oed.fit(given)
    times = found.residuals["core"].times

    def residuals(point):
        model = body({"gain": point[0], "tau": point[1], "power": 10}, times)
        return np.concatenate([model[name] - found.residuals[name].measured for name in model])

    gain, tau = optimize.least_squares(residuals, [3.0, 250.0], x_scale=[1, 100], xtol=1e-12).x
    exact = exact_sensitivities(times, 10, gain, tau) / NOISE
    deviations = np.sqrt(np.diag(np.linalg.inv((1 + 0.5**2) * exact.T @ exact)))
    for name, value, deviation in zip(("gain", "tau"), (gain, tau), deviations, strict=True):
        assert found.estimates[name].value == pytest.approx(value, abs=0.02 * deviation)
        assert found.estimates[name].std == pytest.approx(deviation, rel=1e-3)
    assert not found.warnings


def test_the_verdict_on_a_simulator_names_a_sensors_offset():
    given = study().set(power=10)
    log = fem_oed.simulate(given, noise=True).to_frame()
    log["shell"] += 1.0
    data = [{"table": log, "columns": {"core": "core", "shell": "shell"}}]
    cause = fem_oed.fit(given.change("data", data)).verdict.causes[0]
    assert (cause.kind, cause.sensor) == ("offset", "shell")
    assert cause.size == pytest.approx(1.0, abs=0.15)


def test_verify_sees_the_errors_that_the_design_predicts():
    found = fem_oed.verify(study(), runs=200)
    seen = found.at_best["body"]
    assert seen.failed == 0
    for name in ("gain", "tau"):
        assert seen.rmse[name] == pytest.approx(found.designs["body"].best.std[name], rel=0.15)
        assert 0.9 <= seen.coverage[name] <= 0.99


def test_the_dolfinx_script_designs_alike_on_one_rank_and_two_and_then_fits(tmp_path):
    shutil.copytree(ROOT / "demos" / "simulator", tmp_path, dirs_exist_ok=True)

    def result(folder):
        return json.loads((tmp_path / folder / "result.json").read_text())

    run("design", "post.toml", "--out", "alone", "--no-report", cwd=tmp_path)
    run("design", "post.toml", cwd=tmp_path, ranks=2)
    assert result("post")["designs"] == result("alone")["designs"]
    run("simulate", "post.toml", "--plan", "post", "--set", "k=0.16", "--noise", cwd=tmp_path)
    run("fit", "post.toml", "--plan", "post", "--out", "fitted", cwd=tmp_path, ranks=2)
    conductivity = result("fitted")["estimates"]["k"]
    assert abs(conductivity["value"] - 0.16) < 4 * conductivity["std"] < 0.01
    refused = run("check", "post.toml", "--ranks-per-plan", 2, cwd=tmp_path, ranks=2, expect=2)
    assert "a simulator runs each plan on one rank" in refused.stderr


def test_the_guide_designs_fits_and_gives_a_right_sensitivity(tmp_path, monkeypatch):
    printed, names = follow("docs/own-simulator.md", tmp_path, monkeypatch)
    assert "Run power = 20 W" in printed and "Warning" not in printed
    loss = fem_oed.load_result("fitted").estimates["loss"]
    assert abs(loss.value - 0.5) < 4 * loss.std < 0.01
    given = fem_oed.load("sample.toml").change("model.simulator", names["with_sensitivities"])
    assert 0 < fem_oed.check(given).error < 1e-5
