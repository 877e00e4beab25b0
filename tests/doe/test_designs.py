"""Each option of a design, against the slab's series solution and brute force."""

import itertools
import json
import re

import numpy as np
import pytest
import slab
from conftest import ROOT, bundled, run
from scipy.integrate import trapezoid
from scipy.linalg import block_diag
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.spatial.distance import pdist
from slab import DEPTHS, NOISE, TIMES, VALUES, answer, assert_fisher, criterion, information

import fem_oed

HOUR = 3600.0
PERIODS = [2 * HOUR, 6 * HOUR, 18 * HOUR]
PLANS = {"power": [40], "period": PERIODS}
RANGED = {
    "c": {"value": 4e5, "range": [1e5, 9e5]},
    "k": {"value": 0.12, "range": [0.04, 0.4]},
    "leak": 5.0,
}
HALTON = [(1 / 2, 1 / 3), (1 / 4, 2 / 3), (3 / 4, 1 / 9), (1 / 8, 4 / 9)]
SAMPLES = [{"c": 1e5 + 8e5 * u, "k": 0.04 + 0.36 * v, "leak": 5.0} for u, v in HALTON]
PAIRS = list(itertools.combinations(range(7), 2))


def indices(plan):
    return tuple(sorted(int(name[2:-1]) for name in plan.sensors))


def deviations(fisher):
    return np.sqrt(np.diag(np.linalg.inv(fisher)))


@pytest.mark.parametrize("kind", "DAE")
def test_the_best_plan_and_sensors_equal_brute_force(kind):
    options = {
        "plain": {},
        "nuisance": {"estimate": ["c", "k"], "nuisance": ["leak"]},
        "installed": {"installed": ["T[1]"]},
        "spaced": {"installed": ["T[1]"], "spacing": "3 cm"},
    }
    common = {"estimate": list(VALUES), "choose": 2, "criterion": kind}
    designs = [{"name": name, **common, **more} for name, more in options.items()]
    result = fem_oed.design(slab.slab(designs=designs, variables=PLANS))
    assert result.solves == len(PERIODS)
    each = {period: information(period=period) for period in PERIODS}
    for name, found in result.designs.items():
        sets = (
            [tuple(sorted((1, *pair))) for pair in PAIRS if 1 not in pair]
            if "installed" in options[name]
            else PAIRS
        )
        merits = {
            (period, chosen): criterion(
                each[period][list(chosen)].sum(axis=0), kind, len(found.estimate)
            )
            for period in PERIODS
            for chosen in sets
            if name != "spaced" or np.diff(chosen).min() >= 2
        }
        period, chosen = max(merits, key=merits.get)
        best, kept = found.best, len(found.estimate)
        assert (best.variables["period"], indices(best), best.efficiency_bound) == (
            period,
            chosen,
            1,
        )
        assert best.criterion == pytest.approx(merits[period, chosen], rel=5e-3)
        assert list(best.std.values()) == pytest.approx(
            deviations(each[period][list(chosen)].sum(axis=0))[:kept], rel=5e-3
        )


def test_the_choice_over_a_region_of_a_mesh_equals_brute_force():
    x, first = np.linspace(0, 0.1, 21), 2 * np.arange(20)[:, None]
    points, cells = (
        np.array(list(itertools.product(x, [0, 0.02]))),
        np.vstack([first + np.arange(3), first + np.arange(1, 4)]),
    )
    faces = {"left": np.array([[0, 1]]), "right": np.array([[40, 41]])}
    mesh = fem_oed.Section.from_groups("triangle", points, cells, {"board": np.arange(40)}, faces)
    found = answer(
        {"choose": 3, "spacing": "2.2 cm"},
        {"along": None, "region": {"from": [0, 0], "to": [0.09, 0.02], "count": [7, 2]}},
        model={"physics": "heat", "mesh": mesh, "initial": {"T": "20 degC"}},
    )
    each, places = (
        information().repeat(2, axis=0),
        np.array(list(itertools.product(DEPTHS, [0, 0.02]))),
    )
    allowed = [
        list(some)
        for some in itertools.combinations(range(14), 3)
        if pdist(places[list(some)]).min() > 0.022
    ]
    assert list(indices(found.best)) in allowed
    assert found.best.criterion == pytest.approx(
        max(criterion(each[some].sum(axis=0)) for some in allowed), rel=5e-3
    )


def test_the_gain_is_the_best_criterion_for_each_number_of_sensors():
    each = information()
    best = {
        n: max(criterion(sum(some)) for some in itertools.combinations(each, n))
        for n in (1, 2, 3, 4)
    }
    assert answer({"choose": 2}).evidence.gain == pytest.approx(best, rel=5e-3)


def test_a_sigma_adds_its_information():
    found = answer(parameters=VALUES | {"leak": {"value": 5, "sigma": 0.01}})
    assert_fisher(found.best.fisher, information().sum(axis=0) + np.diag([0, 0, 1e4]))


def test_an_earlier_fit_gives_the_values_and_a_prior(tmp_path):
    covariance = np.array([[1e-8, 0.02, 0], [0.02, 9e4, 10], [0, 10, 1]])
    fit = {
        "estimates": {"k": {"value": 0.15}, "c": {"value": 3e5}, "other": {"value": 1}},
        "covariance": {"parameters": ["k", "c", "other"], "matrix": covariance.tolist()},
    }
    (tmp_path / "result.json").write_text(json.dumps(fit))
    found, values = answer({"prior": tmp_path / "result.json"}), {"c": 3e5, "k": 0.15, "leak": 5.0}
    assert found.values == values
    prior = block_diag(np.linalg.inv(covariance[1::-1, 1::-1]), 0)
    assert_fisher(found.best.fisher, information(values=values).sum(axis=0) + prior)
    for goal, is_met in (("1.01e-4 W/m/K", True), ("0.99e-4 W/m/K", False)):
        asked = {"estimate": ["c", "k"], "prior": tmp_path / "result.json", "target": {"k": goal}}
        assert answer(asked).target.met_by_prior == is_met


def real_information(depth, errors):
    """By generalised least squares, with the dense covariance of one sensor's errors."""
    offset = {"unknown": 1e3}.get(errors.get("offset"), errors.get("offset", 0))
    slope = slab.rise(depth + 1e-20j, TIMES, **VALUES)[0].imag / 1e-20
    covariance = NOISE**2 * np.exp(
        -np.abs(TIMES - TIMES[:, None]) / errors.get("correlation_time", 1e-9)
    )
    covariance += offset**2 + errors.get("position_error", 0) ** 2 * np.outer(slope, slope)
    s = slab.sensitivities(depth)[0]
    return s.T @ np.linalg.solve(covariance, s)


@pytest.mark.parametrize(
    "errors", [{}, {"correlation_time": 2 * HOUR, "offset": 0.1, "position_error": 1e-4}], ids=str
)
def test_repeating_a_fitted_experiment_doubles_the_information(tmp_path, errors):
    readings = np.c_[TIMES, 293.15 + slab.rise(DEPTHS[1], TIMES, **VALUES)[0]]
    np.savetxt(tmp_path / "T.csv", readings, delimiter=",", header="t,T", comments="")
    study = slab.slab(
        sensors=[
            {
                "name": "T",
                "field": "T",
                "at": DEPTHS[1],
                "noise": NOISE,
                "every": slab.EVERY,
                **errors,
            }
        ],
        data=[{"file": tmp_path / "T.csv", "columns": {"T": "T"}}],
        fit={"estimate": list(VALUES), "residuals": "white"},
    )
    fem_oed.fit(study).save(tmp_path, report=False)
    found = answer({"prior": tmp_path / "result.json", "sensors": ["T[1]"]}, errors)
    assert_fisher(found.best.fisher, 2 * real_information(DEPTHS[1], errors), 0.01)


@pytest.mark.parametrize(
    "errors",
    [
        {"correlation_time": 2 * HOUR},
        {"offset": 0.02},
        {"offset": "unknown"},
        {"position_error": 1e-3},
        {"correlation_time": 2 * HOUR, "offset": 0.1, "position_error": 1e-4},
    ],
    ids=str,
)
def test_a_real_sensor_informs_as_its_full_error_covariance_says(errors):
    exact = real_information(DEPTHS[1], errors) + real_information(DEPTHS[4], errors)
    assert_fisher(answer({"sensors": ["T[1]", "T[4]"]}, errors).best.fisher, exact)


def test_under_correlated_noise_faster_sampling_stops_adding_information():
    # Read without pause, exponentially correlated noise leaves the integral of
    # (s + tau s')^2 / (2 tau noise^2).
    tau, t = HOUR, np.linspace(0, slab.DURATION, 4001)
    s = slab.sensitivities(DEPTHS[2], t)[0, :, 1]
    limit = trapezoid((s + tau * np.gradient(s, t)) ** 2, t) / (2 * tau * NOISE**2)
    for every in ("1 min", "5 s"):
        found = answer({"sensors": ["T[2]"]}, {"correlation_time": tau, "every": every})
        assert found.best.fisher[1, 1] == pytest.approx(limit, rel=2e-3)


@pytest.mark.parametrize("kind", "DE")
@pytest.mark.parametrize("aim", ["average", "worst"])
def test_the_robust_plan_and_sensors_equal_brute_force(aim, kind):
    design = {"choose": 2, "criterion": kind, "robust": {"aim": aim, "samples": 4}}
    found = answer(design, parameters=RANGED, variables=PLANS)
    options = list(itertools.product(PERIODS, PAIRS))

    def merits(values):
        each = {period: information(values=values, period=period) for period in PERIODS}
        return np.array(
            [criterion(each[p][i] + each[p][j], kind, values=values) for p, (i, j) in options]
        )

    table = np.array([merits(values) for values in SAMPLES])
    efficiency = table / table.max(axis=1, keepdims=True)
    best = (efficiency.min(axis=0) if aim == "worst" else efficiency.prod(axis=0)).argmax()
    assert (found.best.variables["period"], indices(found.best)) == options[best]
    assert found.robust.own_best[:, 1].tolist() == [options[i][0] for i in table.argmax(axis=1)]
    assert found.robust.efficiency == pytest.approx(efficiency[:, best], rel=5e-3)
    assert found.robust.nominal_efficiency == pytest.approx(
        efficiency[:, merits(VALUES).argmax()], rel=5e-3
    )


def test_limits_hold_in_every_latin_hypercube_sample():
    powers, t = [10, 15, 20, 25, 30, 35, 40], np.linspace(0, slab.DURATION, 500)
    design = {"robust": {"samples": 4, "method": "latin"}, "limits": {"T": ["0 degC", "45 degC"]}}
    parameters = RANGED | {"k": {"value": 0.12, "range": [0.04, 0.16]}}
    found = answer(design, parameters=parameters, variables={"power": powers, "period": ["6 h"]})
    drawn = found.robust.parameters
    assert sorted((drawn["c"] - 1e5) // 2e5) == sorted((drawn["k"] - 0.04) // 0.03) == [0, 1, 2, 3]
    rows = [(4e5, 0.12), *zip(drawn["c"], drawn["k"], strict=True)]
    within = np.array(
        [[slab.rise(0, t, c, k, 5, power).max() < 25 for c, k in rows] for power in powers]
    )
    assert within[:, 0].sum() > within.all(axis=1).sum()
    assert (found.ranking.status == "ok").tolist() == within.all(axis=1).tolist()


@pytest.mark.slow
def test_the_demo_shows_the_robust_plan_beating_the_nominal_one(tmp_path):
    printed = run(ROOT / "demos" / "robust.py", cwd=tmp_path, ranks=2).stdout
    rows = {
        line.split()[0]: [float(n) for n in re.findall(r"[\d.]+", line)]
        for line in printed.splitlines()
        if line
    }
    assert rows["nominal"] == pytest.approx([23.7, 1], abs=1) and rows["robust"] == pytest.approx(
        [2.9, 31], abs=1
    )
    assert rows["lighter"] == pytest.approx([1.39, 0.10, 0.45, 0.13], abs=0.015)


def test_refining_finds_the_papers_best_periods():
    study = bundled(
        "paper_heat",
        variables={"A": [0.5, 1], "omega": {"from": 5e-3, "to": 0.2, "count": 8, "spacing": "log"}},
    )
    result = fem_oed.design(
        study.replace(designs=[design | {"refine": True} for design in study.source["designs"]])
    )
    periods = {name: 1 / found.best.variables["omega"] for name, found in result.designs.items()}
    assert periods == pytest.approx({"c": 20.3, "k0": 69.7, "k1": 62.8, "all": 30.3}, rel=0.02)


def test_refining_stops_at_a_limit():
    t, design = (
        np.linspace(0, slab.DURATION, 2000),
        {"refine": True, "limits": {"T": ["0 degC", "45 degC"]}},
    )
    found = answer(design, variables={"power": [10, 100], "period": ["6 h"]})
    highest = brentq(lambda power: slab.rise(0, t, **VALUES, power=power).max() - 25, 10, 100)
    assert found.best.variables["power"] == pytest.approx(highest, rel=2e-3)
    assert found.best.ranges["T"][1] < 318.15 + 0.005


def test_refining_moves_sensors_and_the_period_to_their_joint_optimum():
    found = answer({"refine": True, "choose": 2, "spacing": "2 cm"}, variables=PLANS)

    def loss(x):
        return -np.log(
            criterion(information(np.array([0, x[0] / 100]), period=x[1] * HOUR).sum(axis=0))
        )

    exact = min(
        (minimize(loss, [4, hours], bounds=[(2, 9), (2, 18)]) for hours in (4, 8, 16)),
        key=lambda r: r.fun,
    )
    assert sorted(x for (x,) in found.best.positions.values()) == pytest.approx(
        [0, exact.x[0] / 100], abs=1e-3
    )
    assert found.best.criterion == pytest.approx(np.exp(-exact.fun), rel=3e-3)


def test_a_refined_plans_bound_holds_under_that_plan():
    sensors = [
        {"name": f"T[{i}]", "field": "T", "at": x, "noise": NOISE, "every": slab.EVERY}
        for i, x in enumerate(DEPTHS)
    ]
    design = {"refine": True, "choose": 2, "criterion": "A"}
    best = answer(
        design, sensors=sensors, variables={"power": [40], "period": ["1 h", "200 h"]}
    ).best
    each = information(period=best.variables["period"])
    merits = {pair: criterion(each[list(pair)].sum(axis=0), "A") for pair in PAIRS}
    assert best.efficiency_bound <= merits[indices(best)] / max(merits.values()) + 2e-3


def test_a_grid_too_large_to_list_is_searched_from_a_sample():
    variables = {
        "power": {"from": 10, "to": 40, "count": 2000},
        "period": {"from": "2 h", "to": "48 h", "count": 2000, "spacing": "log"},
    }
    result = fem_oed.design(
        slab.slab(
            variables=variables, designs=[{"name": "it", "estimate": list(VALUES), "refine": True}]
        )
    )
    exact = minimize_scalar(
        lambda hours: -criterion(information(period=hours * HOUR).sum(axis=0)), bounds=(8, 48)
    )
    assert result.designs["it"].best.criterion > -0.997 * exact.fun
    assert result.solves < 300


@pytest.mark.parametrize("readings", [15, 60], ids=["within the duration", "beyond it"])
def test_the_target_is_reached_at_the_first_reading_that_suffices(readings):
    before, after = (
        deviations(information(t=slab.EVERY * np.arange(1, n + 1)).sum(axis=0))[1]
        for n in (readings - 1, readings)
    )
    share = 50 * (before + after) / 0.12
    for goal in (f"{(before + after) / 2} W/m/K", f"{share} {'%' if readings > 15 else 'percent'}"):
        target = answer({"target": {"k": goal}}).target
        assert target.duration == pytest.approx(readings * slab.EVERY)
        assert target.reached["k"] == pytest.approx(after / 0.12, rel=5e-3)


@pytest.mark.parametrize(
    ("limits", "hours"), [({}, (768, 768)), ({"T": ["0 degC", "50 degC"]}, (12, 48))]
)
def test_a_target_out_of_reach_is_said_to_be(limits, hours):
    designs = [
        {"name": "it", "estimate": list(VALUES), "target": {"c": "1e-4 %"}, "limits": limits}
    ]
    result = fem_oed.design(
        slab.slab(designs=designs, variables={"power": [40], "period": ["60 h"]})
    )
    target = result.designs["it"].target
    assert target.duration is None and hours[0] <= target.searched / HOUR <= hours[1]
    assert "never reaches the target" in str(result) and ("limit" in target.obstacle) == bool(
        limits
    )
    if limits:
        passes = brentq(
            lambda t: slab.rise(0, np.array([t]), **VALUES, period=60 * HOUR).item() - 30,
            0,
            30 * HOUR,
        )
        assert target.searched == pytest.approx(passes, abs=300)


def test_the_best_window_of_a_record_equals_brute_force(tmp_path):
    hours = np.arange(49.0)
    sun = (50 * np.exp(-(((hours - 30) / 3) ** 2)) + 20 * np.exp(-(((hours - 10) / 3) ** 2))).round(
        1
    )
    np.savetxt(
        tmp_path / "sun.csv", np.c_[hours * HOUR, sun], delimiter=",", header="t,sun", comments=""
    )

    def rise(x, t, c, k, leak):
        rates, bends = k / c * slab.WAVES[:, None] ** 2, np.diff(np.diff(sun) / HOUR, prepend=0)
        ramps = sum(
            b * (1 - np.exp(-rates * np.maximum(t - h * HOUR, 0)))
            for h, b in zip(hours, bends, strict=False)
        )
        return slab.profile(
            x, k, leak + np.interp(t, hours * HOUR, sun), leak * np.exp(-rates * t) + ramps / rates
        )

    found = answer(
        {"window": "8 h", "choose": 2},
        duration=None,
        variables={},
        boundaries={"left": {"heat_flux": "leak + sun"}, "right": {"T": "20 degC"}},
        data=[
            {"file": tmp_path / "sun.csv", "columns": {"sun": {"column": "sun", "unit": "W/m^2"}}}
        ],
    )
    each = {start: information(t=start * HOUR + TIMES[:16], solution=rise) for start in range(41)}
    merits = {
        (start, pair): criterion(each[start][list(pair)].sum(axis=0))
        for start in each
        for pair in PAIRS
    }
    start, pair = max(merits, key=merits.get)
    assert (found.best.window, indices(found.best)) == ((start * HOUR, (start + 8) * HOUR), pair)
    assert_fisher(found.best.fisher, each[start][list(pair)].sum(axis=0))
    best_of = [max(merits[opening, pair] for pair in PAIRS) for opening in range(0, 41, 8)]
    assert [found.evidence.windows[opening * HOUR] for opening in range(0, 41, 8)] == pytest.approx(
        best_of, rel=0.02
    )
