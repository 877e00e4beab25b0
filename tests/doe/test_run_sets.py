"""Several runs, chosen together."""

import itertools
import json

import numpy as np
import pytest
from conftest import bundled, run, study
from heated_slab import SLAB

import fem_oed
from fem_oed.report.html.page import page

PLANS = {"power": [20, 60, 80], "period": ["2 h", "6 h", "30 h"]}


@pytest.mark.parametrize(("runs", "criterion"), [(2, "D"), (3, "A")])
def test_the_boards_runs_equal_brute_force_on_its_sensitivities(runs, criterion):
    board = bundled("board", variables=PLANS, data=[]).change("parameters.k1.sigma", 1e-5)
    asked = {
        "name": "d",
        "estimate": ["c", "k0"],
        "nuisance": ["k1"],
        "choose": 1,
        "limits": {"T": [280, 333]},
    }
    answer = fem_oed.design(
        board.replace(designs=[asked | {"experiments": runs, "criterion": criterion}])
    ).designs["d"]
    sizes, items = np.array([3.92e5, 0.118, 5e-4]), {}
    for power, period in itertools.product(*board.variables.values()):
        result = fem_oed.simulate(board.set(power=power, period=period), sensitivities=True)
        for name, slopes in (
            result.sensitivities.items() if result.readings["thermocouple[0]"].max() < 333 else ()
        ):
            rows = np.array(list(slopes.values()))[:, 1:] * sizes[:, None] / 0.05
            items[power, period, name] = rows @ rows.T

    def value(keys):
        covariance = np.linalg.inv(sum(items[key] for key in keys) + np.diag([0, 0, 50**2]))[:2, :2]
        return np.linalg.det(covariance) ** -0.5 if criterion == "D" else 2 / np.trace(covariance)

    chosen = [(*run.variables.values(), *run.sensors) for run in answer.best.experiments]
    best = max(map(value, itertools.combinations_with_replacement(items, runs)))
    assert [value(chosen), answer.best.criterion] == pytest.approx([best, best], rel=2e-3)
    assert answer.best.efficiency_bound == 1


CUPS = """
duration = "1 d"
parameters = { dry = 1e-11, wet = 3e-11 }
variables.cup = ["3 %", "30 %", "93 %"]
model.physics = "hygrothermal"
model.layers = [{ material = "m", thickness = 0.01 }]
model.initial = "steady"
materials.m.heat_capacity = 1e6
materials.m.conductivity = 1
materials.m.w80 = 7
materials.m.vapour_permeability = "dry + wet*RH^2"
boundaries = { left = { T = 296, RH = 0.5 }, right = { T = 296, RH = "cup" } }
sensors = [
{ name="balance", field="vapour_flux", on="left", cumulative=true, noise=1e-3, every="2 h" },
]
designs = [{ name = "d", estimate = ["dry", "wet"], experiments = 2 }]
fit.estimate = ["dry", "wet"]
"""


def test_a_dry_and_a_wet_cup_separate_what_neither_can():
    assert fem_oed.design(study(CUPS).change("designs.d.experiments", 1)).designs["d"].rank == 1
    result = fem_oed.verify(study(CUPS), runs=150)
    answer = result.designs["d"]
    assert answer.identifiable and not answer.trade_offs
    assert sorted(run.variables["cup"] for run in answer.best.experiments) == pytest.approx(
        [0.03, 0.93]
    )
    assert result.at_best["d"].rmse == pytest.approx(answer.best.std, rel=0.2)
    assert "Protocol: d, run 2" in page(result) and set(result.to_frame("schedule").run) == {1, 2}


def test_a_set_that_is_singular_as_a_whole_says_so():
    scaled = (
        study(SLAB, variables={"q": [20, 50]}).change("boundaries.left.heat_flux", "q*k1").set(k1=1)
    )
    scaled = scaled.change("materials.m.conductivity", "k0").change(
        "designs.all.estimate", ["c", "k0", "k1"]
    )
    answer = fem_oed.design(scaled.change("designs.all.experiments", 2)).designs["all"]
    assert answer.rank == 2 and [run.variables["q"] for run in answer.best.experiments] == [50, 50]


@pytest.mark.parametrize(
    "design",
    [
        {"refine": True},
        {"window": "8 h"},
        {"robust": 3},
        {"robust": {"samples": 3, "aim": "worst"}},
    ],
)
def test_two_runs_give_about_twice_one_or_more(design):
    board = bundled("board", variables=PLANS, data=[]).change("parameters.k0.range", [0.1, 0.14])
    asked = [
        board.source["designs"][0] | design | {"name": str(runs), "experiments": runs}
        for runs in (1, 2)
    ]
    one, two = fem_oed.design(board.replace(designs=asked)).designs.values()
    if design.get("robust") == {"samples": 3, "aim": "worst"}:
        assert (
            0.5 < two.best.criterion == pytest.approx(two.robust.efficiency.min())
            and two.robust.efficiency.max() <= 1 + 1e-9
        )
    else:
        assert two.best.criterion >= 1.9 * one.best.criterion


@pytest.mark.slow
def test_the_plan_picks_each_run_and_a_fit_takes_them_in_turn(tmp_path):
    for number in (1, 2):
        data = f'data = [{{ file = "run{number}/sensors.csv", columns.balance = "balance" }}]'
        (tmp_path / f"cup{number}.toml").write_text(CUPS + data)
    run("design", "cup1.toml", "--out", "d", "--no-report", cwd=tmp_path)
    assert "--run N" in run("simulate", "cup1.toml", "--plan", "d", cwd=tmp_path, expect=2).stderr
    for number in (1, 2):
        run(
            "simulate",
            "cup1.toml",
            "--plan",
            "d",
            "--run",
            number,
            "--out",
            f"run{number}",
            cwd=tmp_path,
        )
    run(
        "fit",
        "cup1.toml",
        "cup2.toml",
        "--plan",
        "d",
        "--set",
        "wet=1e-11",
        "--no-report",
        cwd=tmp_path,
    )
    best = json.loads((tmp_path / "d/result.json").read_text())["designs"][0]["best"]
    assert [{"variables", "sensors"} <= each.keys() for each in best["experiments"]] == [True, True]
    wet = fem_oed.load_result(tmp_path / "cup1").estimates["wet"]
    assert (wet.value, wet.std) == pytest.approx((3e-11, best["std"]["wet"]), rel=0.01)
