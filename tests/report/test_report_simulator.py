"""The report of a study with a simulator leaves out the wall, and keeps all the rest."""

import json

import numpy as np
import pytest
from board_results import WARNINGS_ARE_ERRORS, Page, axis_labels, curves, is_unclipped

import fem_oed
from fem_oed.report import figures

pytestmark = pytest.mark.filterwarnings(*WARNINGS_ARE_ERRORS)

PROBES = [f"probe {number}" for number in range(30)]


def heated_body(values, times):
    """Return the temperatures of a body that is heated from t = 0, and cools by Newton's law."""
    power = np.mean(values["power"])  # a programme is a list
    rise = values["gain"] * power * -np.expm1(-times / values["tau"])
    probes = {name: 293.15 + rise / (2 + number) for number, name in enumerate(PROBES)}
    return {"core": 293.15 + rise, "heater": 293.15 + 2 * rise, **probes}


def study(sensors=("core", "probe 0"), **changes):
    limits = {"heater": ["0 degC", "45 degC"], "core": [280, 330]}
    tables = {
        "duration": "1 h",
        "model": {"simulator": heated_body},
        "parameters": {"gain": "2 K/W", "tau": "10 min"},
        "variables": {"power": ["2 W", "5 W", "10 W"]},
        "sensors": [{"name": name, "noise": "0.1 K", "every": "1 min"} for name in sensors],
        "designs": [{"name": "body", "estimate": ["gain", "tau"], "limits": limits}],
        "fit": {"estimate": ["gain", "tau"]},
    }
    return fem_oed.Study(**tables | changes)


@pytest.fixture(scope="module")
def designed():
    return fem_oed.design(study())


def test_the_page_says_what_to_set_and_nothing_of_a_wall(designed):
    shown = Page(designed)
    assert "Set power = 5 W." in shown.text
    assert 'simulator = "heated_body"' in shown.text
    assert "Sample" not in shown.text
    assert "wall" not in shown.text
    assert shown.titles == [
        "Predicted readings",
        "The plans compared",
        "Sensitivities over time",
        "Precision against duration",
        "Correlations",
    ]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (figures.wall, "a simulator has no wall"),
        (figures.excitation, "a simulator has no boundary values"),
        (figures.sensitivity_map, "need a layered wall"),
    ],
)
def test_a_figure_that_needs_a_wall_says_so(designed, draw, message):
    with pytest.raises(fem_oed.InputError, match=message):
        draw(designed)


def test_every_limited_series_is_drawn_between_its_limits_in_their_unit(designed):
    figure = figures.readings(designed)
    assert axis_labels(figure) == {"time [h]", "core [K]", "probe 0 [K]", "heater [°C]"}
    limits = [
        [line.get_ydata()[0] for line in axes.lines if line.get_label() == "limits"]
        for axes in figure.axes
    ]
    assert limits == [[280, 330], [], pytest.approx([0, 45])]
    final_rise = 2 * 2 * 5 * (1 - np.exp(-6))
    assert curves(figure)["not read"][-1, 1] == pytest.approx(20 + final_rise)


def test_many_sensors_share_a_panel():
    planned = study(sensors=["core", *PROBES]).set(power=5)
    readings = figures.readings(fem_oed.design(planned))
    assert axis_labels(readings) == {"time [h]", "core [K]", "reading [K]", "heater [°C]"}
    assert is_unclipped(readings)
    assert len(fem_oed.simulate(planned).plot().axes) == 1


def test_only_a_programme_makes_a_schedule(designed, tmp_path):
    programme = {"every": "30 min", "levels": ["0 W", "5 W"], "values": ["5 W", "0 W"]}
    programmed = fem_oed.design(study(variables={"power": programme}))
    assert programmed.to_frame("schedule")["variables.power [W]"].iloc[[0, -1]].tolist() == [5, 0]
    assert set(curves(figures.excitation(programmed))["power"][:, 1]) == {0, 5}

    programmed.save(tmp_path, report=False)
    assert (tmp_path / "schedule.csv").exists()
    designed.save(tmp_path, report=False)
    assert not (tmp_path / "schedule.csv").exists()


def test_the_function_is_stored_by_its_name(designed, tmp_path):
    designed.save(tmp_path, report=False)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["study"]["model"] == {"simulator": "heated_body"}


def test_check_speaks_of_no_mesh():
    text = str(fem_oed.check(study()))
    assert "a simulator of your own" in text
    assert "cells" not in text
    assert "solved by" not in text


def test_a_fit_has_no_laws_and_its_advice_is_about_the_simulator():
    planned = study().set(power=5)
    log = fem_oed.simulate(planned, noise=True).to_frame()
    log["core"] += np.sin(log.index / 200)  # which no fault of a sensor explains
    data = [{"table": log, "columns": {"core": "core", "probe 0": "probe 0"}}]
    fitted = fem_oed.fit(planned.change("data", data))
    shown = Page(fitted)
    assert shown.titles == ["core", "probe 0", "95 % intervals", "Correlations"]
    assert "check the columns and the simulator" in shown.text
    with pytest.raises(fem_oed.InputError, match="a simulator has no materials"):
        figures.laws(fitted)


def test_a_verification_over_a_variable_is_drawn():
    figure = figures.verification(fem_oed.verify(study(), runs=4, over="power"))
    assert axis_labels(figure) == {"power [W]", "error in gain [K/W]", "error in tau [min]"}
