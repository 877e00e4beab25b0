"""A study's data columns, in SI and on one clock."""

from datetime import UTC, datetime

import pytest
from numpy.testing import assert_allclose

from fem_oed.data import Dataset
from fem_oed.errors import InputError
from fem_oed.study import Study

AIR = """time,Air (°C)
2024-01-15 10:00,NAN
2024-01-15 11:00,10
2024-01-15 12:00,12
2024-01-15 14:00,11
"""
CELSIUS = {"columns": {"air": {"column": " AIR", "unit": "degC"}}}
PROBE = {"columns": {"probe": "probe"}}


@pytest.fixture
def dataset(tmp_path):
    def dataset(*files, signals=(), **keys):
        data = []
        for i, (text, entry) in enumerate(files):
            path = tmp_path / f"{i}.csv"
            path.write_text(text, encoding="utf-8")
            data.append({"file": path, **entry})
        model = {
            "physics": "heat",
            "layers": [{"material": "brick", "thickness": 0.1}],
            "initial": "steady",
        }
        materials = {"brick": {"heat_capacity": 1e6, "conductivity": 1}}
        return Dataset(Study(model=model, materials=materials, data=data, **keys), signals)

    return dataset


def test_a_signal_is_in_si_and_starts_at_its_first_reading(dataset):
    found = dataset((AIR, CELSIUS), signals=["air"])
    assert_allclose(found.series["air"], [[0, 3600, 10800], [283.15, 285.15, 284.15]])
    assert (found.span, str(found.span), found.start) == (10800, "3 h", datetime(2024, 1, 15, 11))
    assert found.warnings == ['data[0].columns.air: 1 of 4 values of "Air (°C)" are missing']


def test_without_signals_time_runs_from_the_first_row_to_the_last_reading(dataset):
    found = dataset((AIR, CELSIUS))
    assert (found.series["air"][0].tolist(), found.span) == ([3600, 7200, 14400], 14400)


def test_a_study_without_data_has_no_series(dataset):
    found = dataset()
    assert (found.series, found.span, found.start) == ({}, 0, None)


def test_files_line_up_by_timestamp_and_shift(dataset):
    probe = "time;probe\n15.01.2024 10:30;290\n15.01.2024 13:00;291\n"
    found = dataset((AIR, CELSIUS), (probe, PROBE | {"shift": "1 min"}), signals=["air"])
    assert found.series["probe"][0].tolist() == [-1740, 7260]
    assert dataset((AIR, CELSIUS), (probe, PROBE), signals=["air", "probe"]).span == 7200


def test_files_in_different_zones_line_up_once_both_zones_are_known(dataset):
    probe = "time,probe\n2024-01-15T10:00Z,290\n2024-01-15T11:00Z,291\n", PROBE
    with pytest.raises(InputError, match=r"data\[0\].*no time zone"):
        dataset((AIR, CELSIUS), probe)
    found = dataset((AIR, CELSIUS | {"timezone": "Europe/Paris"}), probe, signals=["air"])
    assert (found.series["probe"][0].tolist(), found.start) == (
        [0, 3600],
        datetime(2024, 1, 15, 10, tzinfo=UTC),
    )


def test_an_ambiguous_date_is_refused_only_where_it_matters(dataset):
    probe = "time,probe\n01/02/2024 10:00,290\n01/02/2024 11:00,291\n", PROBE
    assert dataset(probe).start is None
    with pytest.raises(InputError, match=r"data\[1\].*date_order"):
        dataset((AIR, CELSIUS), probe)


def test_elapsed_times_keep_their_own_numbers(dataset):
    air = "clock,air\n1,10\n3,12\n", CELSIUS | {"time": {"column": "clock", "unit": "h"}}
    found = dataset(air, ("time (min),probe\n90,290\n120,291\n", PROBE), signals=["air"])
    assert (found.series["air"][0].tolist(), found.series["probe"][0].tolist()) == (
        [0, 7200],
        [1800, 3600],
    )


def test_simulated_readings_keep_their_times_beside_a_dated_signal(dataset):
    text = "t,probe[0],'-q\n600,290,\n1200,291,5\n1800,292,\n2400,293,6\n"
    simulated = text, {"columns": {"probe": "probe[0]", "q": "-q"}}
    assert dataset(simulated).warnings == []
    for found in dataset(simulated), dataset((AIR, CELSIUS), simulated, signals=["air"]):
        assert found.series["probe"][0].tolist() == [600, 1200, 1800, 2400]
        assert_allclose(found.series["q"], [[1200, 2400], [5, 6]])


def test_a_dimensionless_span_is_bare(dataset):
    assert str(dataset(("t,probe\n0,1\n300,2\n", PROBE), dimensionless=True).span) == "300"


@pytest.mark.parametrize(
    ("stated", "unit", "warned"),
    [
        ("Deg C", "degC", False),
        ("C", "degC", False),
        ("W/m2", "W/m^2", False),
        ("K", None, False),
        ("°F", "degC", True),
        ("°C", None, True),
        ("%", None, True),
        ("mV", "W/m^2", True),
    ],
)
def test_a_unit_in_the_file_is_checked_against_the_study(dataset, stated, unit, warned):
    column = {"column": "probe"} | ({"unit": unit} if unit else {})
    found = dataset((f"t,probe\ns,{stated}\n0,1\n1,2\n", {"columns": {"probe": column}}))
    assert len(found.warnings) == (1 if warned else 0)
    assert all(f'in "{stated}"' in warning for warning in found.warnings)


def test_only_dead_channels_that_are_used_are_reported(dataset):
    text = "t,probe,stuck,open\n0,1,5,-9999\n1,2,5,-9999\n2,3,5,-9999\n"
    assert dataset((text, PROBE)).warnings == []
    assert "always 5" in dataset((text, {"columns": {"a": "stuck"}})).warnings[0]
    with pytest.raises(InputError, match=r"data\[0\].columns.a: .*dead channel"):
        dataset((text, {"columns": {"a": "open"}}))


def test_a_misspelt_column_gets_a_suggestion(dataset):
    with pytest.raises(InputError, match=r'^data\[0\].columns.probe: .*did you mean "Probe1"'):
        dataset(("t,Probe1\n0,1\n1,2\n", PROBE))


def test_signals_must_cover_the_duration_and_overlap(dataset):
    assert dataset((AIR, CELSIUS), signals=["air"], duration="3 h").span == 10800
    with pytest.raises(InputError, match=r"^data\[0\].columns.air: lasts 3 h, but duration is 4 h"):
        dataset((AIR, CELSIUS), signals=["air"], duration="4 h")
    with pytest.raises(InputError, match="ends 20 h before all signals have started"):
        dataset(
            (AIR, CELSIUS),
            ("time,probe\n2024-01-16 10:00,1\n2024-01-16 11:00,2\n", PROBE),
            signals=["air", "probe"],
        )


def rows(times):
    return "t,probe\n" + "".join(f"{t},{t}\n" for t in times)


def test_a_long_gap_in_a_signal_is_bridged_only_on_request(dataset):
    text = rows([0, 600, 1200, 1800, 12600, 13200])
    with pytest.raises(
        InputError, match=r'for 3 h from t = 30 min, between lines 5 and 6.*max_gap = "3 h"'
    ):
        dataset((text, PROBE), signals=["probe"])
    assert dataset((text, PROBE | {"max_gap": "3 h"}), signals=["probe"]).span == 13200
    assert dataset((text, PROBE), signals=["probe"], duration="30 min").span == 13200
    assert dataset((text, PROBE)).span == 13200


def test_a_logger_that_slows_down_has_no_gap(dataset):
    text = rows([*range(100), *range(100, 2000, 100)])
    assert dataset((text, PROBE), signals=["probe"]).span == 1900


def test_one_row_gives_no_duration(dataset):
    with pytest.raises(
        InputError, match="duration: is missing, and the data have no reading after t = 0"
    ):
        dataset(("t,probe\n0,20\n", PROBE))


@pytest.mark.parametrize(
    "part",
    [
        {"start": "2024-01-15 12:00"},
        {"start": "2 h"},
        {"start": datetime(2024, 1, 15, 11, 30), "end": "15.01.2024"},
    ],
)
def test_start_and_end_choose_the_rows(dataset, part):
    found = dataset((AIR, CELSIUS | part), signals=["air"])
    assert_allclose(found.series["air"], [[0, 7200], [285.15, 284.15]])
    assert (found.start, found.warnings) == (datetime(2024, 1, 15, 12), [])


@pytest.mark.parametrize(
    ("part", "cause"), [({"end": "2023-01-01"}, "runs from 2024"), ({"start": "soon"}, "a date")]
)
def test_a_part_without_rows_or_sense_is_refused(dataset, part, cause):
    with pytest.raises(InputError, match=cause):
        dataset((AIR, CELSIUS | part))


def test_a_record_repeats_one_step_after_its_last_row(dataset):
    entry = CELSIUS | {"repeat": True, "start": "1 h", "end": "2 h"}
    t, air = dataset((AIR, entry), signals=["air"], duration="5 h").series["air"]
    assert_allclose([t[:6] / 3600, air[:6] - 273.15], [range(6), [10, 12] * 3])
