"""Details of blocks, solved: against ISO 10211 and closed forms, and through every command."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import ROOT, run

import fem_oed
from fem_oed.problem import bind
from fem_oed.report import figures

CASES = ROOT / "tests/cases"

# A unit square whose top is held at a cosine: T = 300 + 10 cos(3 pi x) cosh(3 pi y) / cosh(3 pi).
# Nothing in the blocks tells of that, so only the estimate of the error can find the mesh.
WAVE = fem_oed.Study(
    duration="1 h",
    model={
        "physics": "heat",
        "initial": "steady",
        "blocks": [
            {"material": "stone", "x": [0, 1], "y": [0, 1]},
            {"boundary": "top", "x": [0, 1], "y": [1, 2]},
        ],
    },
    materials={"stone": {"conductivity": 2, "heat_capacity": 2e6}},
    boundaries={"top": {"T": "300 + 10*cos(3*pi*x)"}},
    sensors=[{"name": "near", "field": "T", "at": [0.07, 0.93]}],
)
WAVE_AT_SENSOR = 300 + 10 * np.cos(0.21 * np.pi) * np.cosh(2.79 * np.pi) / np.cosh(3 * np.pi)

STUD = """
duration = "12 h"
[parameters]
k = "0.13 W/m/K"
[variables]
cold = ["0 degC", "10 degC"]
[model]
physics = "heat"
initial = { T = "20 degC" }
blocks = [
  { boundary = "outside", x = [-1, 0], y = [0, 0.3] },
  { material = "wool", x = [0, 0.1], y = [0, 0.3] },
  { material = "wood", x = [0, 0.08], y = [0, 0.03] },
]
[materials]
wool = { conductivity = 0.04, heat_capacity = 4e4 }
wood = { conductivity = "k", heat_capacity = 8e5 }
[boundaries]
outside = { h = 25, T_air = "cold" }
[[sensors]]
name = "probe"
field = "T"
at = [0.07, 0.02]
noise = "0.05 K"
every = "20 min"
[[designs]]
name = "stud"
estimate = ["k"]
"""


def test_iso_10211_case_2():
    result = fem_oed.simulate(fem_oed.load(CASES / "iso10211_2_blocks.toml"))
    temperatures = [result.readings[name][-1] - 273.15 for name in "ABCDEFGHI"]
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert temperatures == pytest.approx(published, abs=0.1)
    assert result.readings["flow"][-1] == pytest.approx(9.5, abs=0.1)


@pytest.mark.slow
def test_iso_10211_case_3():
    result = fem_oed.simulate(fem_oed.load(CASES / "iso10211_3_blocks.toml"))
    flows = [result.readings[f"from_{air}"][-1] for air in ("lower", "upper", "outside")]
    assert flows == pytest.approx([46.09, 13.89, -59.98], rel=0.01)
    corners = [result.readings[f"{room}_corner"][-1] - 273.15 for room in ("lower", "upper")]
    assert corners == pytest.approx([11.32, 11.11], abs=0.1)


@pytest.mark.slow
def test_an_insulated_pipe_loses_what_its_resistances_in_series_give():
    study = fem_oed.Study(
        duration="1 h",
        model={
            "physics": "heat",
            "initial": "steady",
            "geometry": "cylinder",
            "blocks": [
                {"boundary": "room", "x": [0, 1], "y": [0, 2]},
                {"material": "wool", "x": [0, "6 cm"], "y": [0, 2]},
                {"boundary": "water", "x": [0, "5 mm"], "y": [0, 2]},
            ],
        },
        materials={"wool": {"conductivity": 0.04, "heat_capacity": 4e4}},
        boundaries={"water": {"h": 500, "T_air": 333}, "room": {"h": 8, "T_air": 293}},
        sensors=[{"name": "loss", "field": "heat_flux", "on": "water"}],
    )
    resistance = (1 / (500 * 0.005) + np.log(12) / 0.04 + 1 / (8 * 0.06)) / (2 * np.pi * 2)
    assert fem_oed.simulate(study).readings["loss"][-1] == pytest.approx(40 / resistance, rel=1e-3)


def test_refinement_reaches_the_tolerance_on_a_known_solution():
    result = fem_oed.simulate(WAVE)
    assert "met the tolerance" in str(result)
    assert result.problem.refinement.steps > 0
    assert result.readings["near"][-1] == pytest.approx(WAVE_AT_SENSOR, abs=1e-3 * 20)


def test_refinement_keeps_to_its_budget_and_says_how_to_get_more():
    result = fem_oed.simulate(WAVE.change("model.max_unknowns", 20))
    assert result.problem.unknowns <= 20
    assert "model.max_unknowns = 20 allows no finer one" in str(result)
    assert any("raise model.max_unknowns from 20" in warning for warning in result.warnings)


def test_without_an_estimate_the_graded_mesh_is_kept():
    result = fem_oed.simulate(WAVE.change("model.spatial_error", False))
    assert "was not refined" in str(result)


@pytest.mark.parametrize("case", ["2", "3"])
def test_a_detail_is_drawn_with_all_its_names(case):
    study = fem_oed.load(CASES / f"iso10211_{case}_blocks.toml")
    figure = figures.detail(SimpleNamespace(problem=bind(study)))
    shown = {text.get_text().split()[0] for text in figure.legends[0].get_texts()}
    placed = [sensor.name for sensor in study.sensors if sensor.at]
    assert shown == {*study.materials, *study.boundaries, *placed}


@pytest.mark.slow
def test_every_command_takes_blocks_and_the_mesh_is_the_same_on_any_ranks(tmp_path):
    (tmp_path / "stud.toml").write_text(STUD)
    assert "stud/detail.png" in run("check", "stud.toml", cwd=tmp_path).stderr
    assert (tmp_path / "stud/detail.png").read_bytes().startswith(b"\x89PNG")

    def result_of(*words, ranks=1):
        done = run(*words, "--out", "out", cwd=tmp_path, ranks=ranks)
        assert "The blocks were meshed with" in done.stderr
        return json.loads((tmp_path / "out/result.json").read_text())

    alone = result_of("design", "stud.toml")
    assert alone["meshes"][0]["refinements"] > 0
    assert "The blocks were meshed with" in (tmp_path / "out/report.html").read_text()
    split = result_of("design", "stud.toml", "--ranks-per-plan", 2, ranks=2)
    assert split["meshes"] == alone["meshes"]

    run("simulate", "stud.toml", "--set", "cold=273", "--set", "k=0.16", "--noise", cwd=tmp_path)
    fit = '[fit]\nestimate = ["k"]\n[[data]]\nfile = "stud/sensors.csv"\n'
    fit += 'columns.probe = { column = "probe", unit = "K" }\n'
    (tmp_path / "stud.toml").write_text(STUD + fit)
    k = result_of("fit", "stud.toml", "--set", "cold=273")["estimates"]["k"]
    assert abs(k["value"] - 0.16) < 3 * k["std"] < 0.01
