"""Summaries and protocols give the right numbers, in the study's units."""

import re
from dataclasses import replace

import pytest
from board_results import (
    DESIGN,
    TRUE_OFFSET,
    WARNINGS_ARE_ERRORS,
    axis_labels,
    board,
    fitted,
    verified,
)

import fem_oed
from fem_oed.problem import PdeProblem
from fem_oed.report import figures
from fem_oed.report.text.design import design_passage, runners_up
from fem_oed.report.text.fit import fit_passages
from fem_oed.report.text.protocol import protocol
from fem_oed.report.text.typeset import typeset

pytestmark = pytest.mark.filterwarnings(*WARNINGS_ARE_ERRORS)


@pytest.fixture(scope="module")
def plate():
    """Design for a temperature, under a heater that steps down and then ramps up."""
    design = {
        "name": "plate",
        "estimate": ["k0", "plate"],
        "choose": 2,
        "target": {"plate": "0.05 K"},
    }
    study = board(
        parameters=board().source["parameters"] | {"plate": "20 degC"},
        variables={},
        boundaries={
            "left": {"heat_flux": "steps(30, 7200, 30, 10800, 0, 36000, (t - 36000)/5040)"},
            "right": {"T": "plate"},
        },
        designs=[design],
    )
    return fem_oed.design(study)


def test_a_timetable_lists_steps_and_ramps_and_merges_equal_stages(plate):
    timetable = protocol(plate, plate.designs["plate"])[-1]
    assert timetable.table[1:] == [
        ["0 h", "3 h", "30 W/m^2"],
        ["3 h", "10 h", "0 W/m^2"],
        ["10 h", "24 h", "a ramp from 0 to 10 W/m^2"],
    ]


def test_a_temperatures_error_is_in_kelvin_and_not_in_per_cent(plate):
    name, _, deviation, relative = design_passage(plate, plate.designs["plate"]).table[2]
    assert name == "plate"
    assert deviation.endswith(" K")
    assert relative == ""
    assert re.search(r"plate to 0\.0\d+ K", str(plate))
    expected_labels = {"standard deviation [%]", "standard deviation [K]"}
    assert axis_labels(figures.precision(plate)) >= expected_labels


def test_the_runners_up_are_feasible_and_in_order():
    titles, *plans = runners_up(verified(), verified().designs[DESIGN])
    percentages = [float(row[2].removesuffix(" %")) for row in plans]
    assert titles[:2] == ["power [W/m^2]", "period [h]"]
    assert plans[0][:3] == ["60", "19", "100.0 %"]
    assert len(plans) == 4
    assert percentages == sorted(percentages, reverse=True)


def test_an_offset_is_given_in_the_sensors_unit():
    offset_row = fit_passages(fitted())[0].table[-1]
    number, unit = offset_row[1].split()
    assert unit == "degC"
    assert float(number) == pytest.approx(TRUE_OFFSET, abs=0.1)


def test_a_window_opens_at_the_time_on_the_clock_after_summer_time_starts(tmp_path):
    (tmp_path / "air.csv").write_text(
        "time,air\n2024-03-30 18:00,290\n2024-03-31 06:00,291\n2024-03-31 20:00,292\n"
    )
    data = [{"file": tmp_path / "air.csv", "columns": {"air": "air"}, "timezone": "Europe/Paris"}]
    problem = PdeProblem(board(data=data, boundaries={"right": {"T": "air"}}))
    design = verified().designs[DESIGN]
    design = replace(design, best=replace(design.best, window=(12 * 3600.0, 20 * 3600.0)))
    passage = design_passage(replace(verified(), problem=problem), design)
    assert "(from 31 March, 07:00)" in passage.lines[2]


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("3 W/m^2/K, (20 degC).", "3 W/(m²·K), (20 °C)."),
        ("A [kg/m^2/s^0.5]", "A [kg/(m²·√s)]"),
        ("0.4 m^2*K/W", "0.4 m²·K/W"),
        ("2 a/b.csv and 3 h", "2 a/b.csv and 3 h"),
        ("run2m/s", "run2m/s"),
    ],
)
def test_units_are_typeset_and_other_words_are_not(text, printed):
    assert typeset(text) == printed
