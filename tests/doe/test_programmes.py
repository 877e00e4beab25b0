"""Free programmes: against brute force, within limits, and through to a fit."""

import csv
import itertools
import json

import numpy as np
import pytest
from conftest import bundled, run, study
from heated_slab import SLAB, slab_series

import fem_oed
from fem_oed import InputError
from fem_oed.report import figures
from fem_oed.report.html.page import page

TIMES = np.arange(1, 61) * 600.0


def slab(design=(), **programme):
    """Five intervals, on a wall that is linear, so that responses add up."""
    given = {"from": 0, "to": 100, "every": "2 h"} | programme
    tables = {
        "variables": {"q": given},
        "designs": [{"name": "d", "estimate": ["c", "k0"], **dict(design)}],
    }
    tables["quantities"] = {"diffusivity": "k0/c"}
    return study(SLAB, **tables).change("boundaries.left.heat_flux", "q")


def exact(programmes):
    """The D criterion, and the face's highest temperature, of (programme, level)."""
    jumps, step = np.diff(programmes, prepend=0, axis=1) / 50, 1e-20

    def response(x, c, k):
        return jumps @ np.array([slab_series(x, TIMES - 7200 * i, c, k) for i in range(5)])

    slopes = [
        response(0.013, 4e5 * (1 + step * 1j * i), 0.12 * (1 + step * 1j * (1 - i))).imag / step
        for i in (0, 1)
    ]
    slopes = np.stack(slopes, axis=1) / 0.05
    return np.sqrt(np.linalg.det(slopes @ slopes.swapaxes(1, 2))), 293.15 + response(
        0, 4e5, 0.12
    ).max(axis=1)


def best_of(study):
    return fem_oed.design(study).designs["d"]


@pytest.mark.parametrize(
    ("levels", "change", "limit"),
    [([0, 100], None, 350), ([0, 30, 60, 100], None, 330), ([0, 25, 50, 75], 25, 335)],
)
def test_allowed_levels_come_near_brute_force(levels, change, limit):
    equipment = {"levels": levels} | ({"max_change": change} if change else {})
    found = best_of(slab({"limits": {"T": [280, limit]}}, **equipment)).best
    every = np.array(list(itertools.product(levels, repeat=5)))
    every = every[np.abs(np.diff(every)).max(axis=1) <= (change or 100)]
    criteria, peaks = exact(every)
    assert found.variables["q"] in every[peaks <= limit].tolist()
    assert found.criterion == pytest.approx(criteria[peaks <= limit].max(), rel=3e-3)


def test_continuous_levels_beat_a_fine_grid_and_keep_the_largest_change():
    answer = best_of(slab({"limits": {"T": [293.15, 330]}}, max_change=30))
    levels = np.array(answer.best.variables["q"])
    every = np.array(list(itertools.product(range(0, 101, 10), repeat=5)))
    every = every[np.abs(np.diff(every)).max(axis=1) <= 30]
    (criteria, peaks), ((criterion,), (peak,)) = exact(every), exact(levels[None])
    assert np.abs(np.diff(levels)).max() <= 30 + 1e-9 and peak <= 330
    assert (
        answer.best.criterion == pytest.approx(criterion, rel=2e-3)
        and criterion > criteria[peaks <= 330].max()
    )
    (unit,), (rise,) = exact(np.ones((1, 5)))
    assert answer.search.over_constant == pytest.approx(
        criterion / (unit * (36.85 / (rise - 293.15)) ** 2), rel=0.01
    )
    assert answer.search.over_constant >= answer.search.over_single_step >= 1


@pytest.mark.parametrize(
    "design",
    [
        {"criterion": "A", "refine": True},
        {"criterion": "E"},
        {"estimate": ["diffusivity"], "nuisance": ["k1"]},
        {"robust": {"samples": 3}},
        {"robust": {"samples": 3, "aim": "worst"}},
        {"experiments": 2},
    ],
)
def test_it_works_with_every_kind_of_design(design):
    varied = slab({"limits": {"T": [280, 330]}, "choose": 1} | design)
    varied = varied.change("parameters.k0.range", [0.1, 0.15]).change("parameters.k1.sigma", 1e-4)
    varied = varied.change("sensors.T.at", None).change(
        "sensors.T.along", {"from": 0, "to": 0.06, "count": 4}
    )
    result = fem_oed.design(varied)
    answer = result.designs["d"]
    assert answer.identifiable and answer.search.over_single_step > 1.01
    assert all(run.ranges["T"][1] <= 330.01 for run in answer.best.experiments)
    assert "is local" in page(result)


def test_a_source_and_a_boundary_are_programmed_together():
    two = slab({"limits": {"T": [273, 330]}}).change(
        "variables.plate", {"levels": ["5 degC", "30 degC"], "every": "5 h"}
    )
    two = two.change("boundaries", {"right": {"T": "plate"}}).change(
        "materials.m.heat_source", "10*q"
    )
    result = fem_oed.design(two)
    best = result.designs["d"].best
    assert len(best.variables["q"]) == 5 and set(best.variables["plate"]) <= {278.15, 303.15}
    assert best.criterion > 1.1 * best_of(two.set(plate="30 degC")).best.criterion
    assert {"right.T [degC]", "variables.q"} <= set(result.to_frame("schedule"))
    assert len(figures.excitation(result).axes) == 3


@pytest.mark.slow
def test_the_board_gets_nearly_twice_the_sinusoids_information_and_verify_bears_it_out():
    result = fem_oed.verify(bundled("free_board"), runs=150)
    (answer,), (trial,) = result.designs.values(), result.at_best.values()
    assert answer.best.criterion > 1.95e6 and result.solves < 100 * 120
    finely = bundled("free_board").set(**answer.best.variables).change("model.tolerance", 1e-6)
    face = fem_oed.simulate(
        finely.change("sensors", [{"name": "face", "field": "T", "at": 0, "every": 20}])
    )
    assert 333 < face.readings["face"].max() <= 333.15
    assert (
        trial.rmse == pytest.approx(answer.best.std, rel=0.2) and min(trial.coverage.values()) > 0.9
    )


@pytest.mark.parametrize(("ends", "gain"), [(("10 %", "85 %"), 0.999), (("5 %", "95 %"), 1.2)])
@pytest.mark.slow
def test_a_free_humidity_programme_finds_the_best_two_steps_and_beats_them_within_the_limits(
    ends, gain
):
    steps = bundled("humidity_steps")
    free = steps.replace(variables={"air": {"from": ends[0], "to": ends[1], "every": "2 d"}})
    studies = steps, free.change("boundaries.left.RH_air", "air")
    old, new = (fem_oed.design(each).designs["storage and permeability"].best for each in studies)
    assert new.criterion > gain * old.criterion and new.ranges["RH"][1] <= 0.9


@pytest.mark.slow
def test_the_plan_carries_the_programme_into_simulate_and_fit(tmp_path):
    text = (
        SLAB.replace("heat_flux = 50", 'heat_flux = "q"')
        + """
variables.q = { from = "0 W/m^2", to = "100 W/m^2", every = "4 h", max_change = "60 W/m^2" }
data = [{ file = "s/sensors.csv", columns.T = "T" }]
fit.estimate = ["c", "k0"]
"""
    )
    (tmp_path / "s.toml").write_text(text)
    assert "q, every 4 h: " in run("design", "s.toml", "--no-report", cwd=tmp_path, ranks=2).stderr
    (answer,) = json.loads((tmp_path / "s/result.json").read_text())["designs"]
    levels = answer["best"]["variables"]["q"]
    assert (
        levels == fem_oed.design(study(text)).designs["all"].best.variables["q"]
        and answer["search"]["local"]
    )
    rows = list(csv.reader((tmp_path / "s/schedule.csv").read_text().splitlines()))
    assert [
        float(row[2]) for row in rows[1:] if float(row[1]) in (7200, 21600, 36000)
    ] == pytest.approx(levels)
    assert '--set q="0 W/m^2"' in run("simulate", "s.toml", cwd=tmp_path, expect=2).stderr
    run("simulate", "s.toml", "--plan", "s", "--noise", cwd=tmp_path)
    run("fit", "s.toml", "--plan", "s", "--set", "k0=0.2", "--no-report", cwd=tmp_path)
    k0 = fem_oed.load_result(tmp_path / "s").estimates["k0"]
    assert (
        abs(k0.value - 0.12) < 3 * k0.std == pytest.approx(3 * answer["best"]["std"]["k0"], rel=0.3)
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("variables.q.every", "1 s", "36,000 levels"),
        ("variables.q.levels", [0, 120], "outside the programme's range"),
        ("variables.q.max_change", "-1 W/m^2", "must be positive"),
        ("variables.q.max_chnage", 1, 'did you mean "max_change"'),
        ("variables.q.values", [1, 2], "has 2 levels, but 10 h holds 5"),
        ("variables.q.to", None, '"from" and "to"'),
        ("variables.q.to", "100 degC", "wrong dimension"),
        ("materials.m.conductivity", "k0*q", "can drive only"),
        ("duration", None, "needs the study's duration"),
        ("designs[0].limits", {"T": [300, 310]}, "no plan is feasible"),
    ],
)
def test_a_bad_programme_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        fem_oed.design(slab().change(key, value))
