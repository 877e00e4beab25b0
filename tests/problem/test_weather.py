"""A weather file becomes the keys of a face, and a record can be cut or repeated."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import bundled

import fem_oed
from fem_oed.data.dataset import Dataset
from fem_oed.problem import bind
from fem_oed.report import figures
from fem_oed.report.signals import signal_histories

HOURS = np.arange(1, 49)
EPW_COLUMNS = {
    "air": 6,
    "humidity": 8,
    "sky": 12,
    "beam": 14,
    "diffuse": 15,
    "wind_direction": 20,
    "wind": 21,
    "rain": 33,
}
USUAL_WEATHER = {"air": 10, "humidity": 80, "sky": 300, "wind_direction": 270, "wind": 5}


def epw(path, year=2019, **changes):
    """Write two days from 21 March at 45 degrees north, on the meridian of the time zone."""
    rows = np.zeros((len(HOURS), 35))
    rows[:, :5] = [[year, 3, 21 + (hour - 1) // 24, (hour - 1) % 24 + 1, 60] for hour in HOURS]
    for name, value in (USUAL_WEATHER | changes).items():
        rows[:, EPW_COLUMNS[name]] = value
    lines = ["LOCATION,Town,,,,0,45,15,1.0,0", *["COMMENTS,none"] * 6]
    lines.append("DATA PERIODS,1,1,Data,Sunday,3/21,3/22")
    lines += [",".join(f"{cell:g}" for cell in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def keys_of(weather, **beside):
    """Return the hours, and the values of each key of a face in some weather."""
    facade = bundled("facade", duration="47 h", designs=[])
    problem = bind(facade.replace(boundaries={"left": {"weather": weather, **beside}}))
    times, series = signal_histories(problem, problem.nominal)
    on_face = {signal.name: values for signal, values in series.items() if signal.place == "left"}
    return times / 3600 + 1, on_face


@pytest.mark.parametrize(
    ("azimuth", "peak"), [("south", 12.1), (180, 12.1), ("east", 7), ("270 deg", 17.2)]
)
def test_the_sun_crosses_each_face_at_its_hour(azimuth, peak, tmp_path):
    beam = np.where((HOURS % 24 > 6) & (HOURS % 24 <= 18), 800, 0)
    hours, keys = keys_of(
        {"file": epw(tmp_path / "a.epw", beam=beam), "azimuth": azimuth, "absorptance": 0.5}
    )
    assert hours[keys["heat_flux"][hours < 24].argmax()] == pytest.approx(peak, abs=0.7)
    if peak == 12.1:  # at the equinox, the noon sun stands as far from the zenith as the latitude
        assert keys["heat_flux"].max() == pytest.approx(
            0.5 * 800 * np.sqrt(0.5) * (1 + 0.2 / 2), rel=0.02
        )


def test_air_sky_and_driving_rain_follow_their_formulas(tmp_path):
    file = epw(tmp_path / "a.epw", rain=2, diffuse=100)
    _, keys = keys_of({"file": file, "azimuth": "south-west", "rain_exposure": 0.5})
    sky = ((300 / 5.670374e-8 + 283.15**4) / 2) ** 0.25
    rain = 0.5 * 2 / 9 * 5 * 2 ** (8 / 9) * np.sqrt(0.5) / 3600
    expected = {
        "T_air": 283.15,
        "RH_air": 0.8,
        "h": 24,
        "beta": 7e-9 * 24,
        "T_radiant": sky,
        "rain": rain,
    }
    assert {key: keys[key].mean() for key in expected} == pytest.approx(expected, rel=1e-6)
    assert keys["heat_flux"] == pytest.approx(0.6 * 100 * (1 + 0.2) / 2)
    assert not keys_of({"file": file, "azimuth": "east"})[1]["rain"].any()
    assert keys_of({"file": file, "tilt": 0})[1]["rain"] == pytest.approx(2 / 3600)


def test_keys_beside_the_weather_win(tmp_path):
    _, keys = keys_of(
        {"file": epw(tmp_path / "a.epw"), "azimuth": 0, "rain_exposure": 0}, h=10, Pv_air=900
    )
    assert (keys["h"].mean(), keys["beta"].mean()) == pytest.approx((10, 7e-8))
    assert not keys.keys() & {"RH_air", "rain"}


@pytest.mark.parametrize(
    ("weather", "cause"),
    [
        ({}, "azimuth: is missing"),
        ({"azimuth": "up"}, "azimuth: expected"),
        ({"azimuth": 0, "tlit": 3}, '"tilt"'),
    ],
)
def test_a_mistake_in_the_weather_is_named(weather, cause, tmp_path):
    with pytest.raises(fem_oed.InputError, match=rf"boundaries\.left\.weather.*{cause}"):
        keys_of({"file": epw(tmp_path / "a.epw"), **weather})


def test_a_typical_year_starts_on_any_day_and_goes_round():
    records = bind(bundled("facade", duration="800 d")).records
    t, air = records.series["left: air temperature"]
    assert f"{records.typical_start:%d %B %H:%M}" == "01 September 00:00"
    assert t[-1] >= 800 * 86400
    assert air[:8760].tolist() == air[8760:17520].tolist()


@pytest.mark.parametrize(
    ("first_row", "hours"),
    [
        ("2025-07-22 00:00", 324 * 24),
        ("2023-09-10 06:00", 9 * 24 + 6),
        ("2025-08-31 22:00", -2),
        ("2025-01-01 12:00+02:00", 122 * 24 + 10),
    ],
)
def test_a_dated_log_takes_its_place_in_a_typical_year(first_row, hours, tmp_path):
    times = pd.date_range(first_row, periods=200, freq="h")
    pd.DataFrame({"time": times, "T": 20 + np.arange(200) / 100}).to_csv(
        tmp_path / "log.csv", index=False
    )
    log = {"file": tmp_path / "log.csv", "columns": {"probe": {"column": "T", "unit": "degC"}}}
    sensors = [{"name": "probe", "field": "T", "at": 0.26, "noise": 0.2}]
    records = bind(bundled("facade", data=[log], sensors=sensors, designs=[])).records
    assert records.series["probe"][0][0] == pytest.approx(hours * 3600)
    assert re.search(r"is a typical year.* from \d{4}-09-01 00:00$", records.warnings[-1])


def test_a_typical_year_follows_a_dated_signal_to_its_season(tmp_path):
    times = pd.date_range("2025-07-22", periods=24 * 60, freq="h")
    pd.DataFrame({"time": times, "T": 20 + times.hour / 10}).to_csv(
        tmp_path / "room.csv", index=False
    )
    room = {"file": tmp_path / "room.csv", "columns": {"room": {"column": "T", "unit": "degC"}}}
    alone = bind(bundled("facade")).records
    facade = bundled("facade", data=[room], duration="59 d")
    beside = bind(facade.change("boundaries.right.T_air", "room")).records
    t = 3600.0 * np.arange(24 * 30)
    expected = np.interp(t + 324 * 86400, *alone.series["left: air temperature"])
    assert np.interp(t, *beside.series["left: air temperature"]) == pytest.approx(expected)


@pytest.mark.parametrize("first_day", ["2024-09-01", "2025-07-22", "2025-10-22"])
def test_other_files_do_not_move_a_typical_year_from_the_dated_signal(first_day, tmp_path):
    times = pd.date_range(first_day, periods=24 * 30, freq="h")
    clocks = {
        "room": times,
        "early": times - pd.Timedelta("1h"),
        "undated": np.arange(len(times)) * 3600,
    }
    data = []
    for name, clock in clocks.items():
        pd.DataFrame({"time [s]": clock, "T": 293 + times.hour / 10}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
        data.append({"file": tmp_path / f"{name}.csv", "columns": {name: "T"}})
    sensors = [
        {"name": name, "field": "T", "at": 0.26, "noise": 0.2} for name in ("early", "undated")
    ]
    facade = bundled("facade", data=data, sensors=sensors, designs=[], duration="25 d")
    records = bind(facade.change("boundaries.right.T_air", "room")).records
    assert [records.series[name][0][0] for name in clocks] == [0, -3600, -3600]
    day = (times[0].replace(year=2025) - pd.Timestamp("2025-09-01")).days % 365
    typical = np.interp(
        day * 86400, *bind(bundled("facade")).records.series["left: air temperature"]
    )
    assert np.interp(0, *records.series["left: air temperature"]) == pytest.approx(typical)


def test_a_winter_is_cut_from_a_long_log_by_days_without_years(tmp_path):
    times = pd.date_range("2024-01-01", "2025-05-14", freq="D")
    pd.DataFrame({"time": times, "T": 293 + times.day / 10}).to_csv(
        tmp_path / "log.csv", index=False
    )
    log = {
        "file": tmp_path / "log.csv",
        "columns": {"room": "T"},
        "start": "1 October",
        "end": "1 March",
    }
    records = Dataset(bundled("board", data=[log], duration=None), ["room"])
    assert (f"{records.start:%Y-%m-%d}", records.span) == ("2024-10-01", 151 * 86400)


def test_a_day_without_a_year_is_found_in_a_real_years_weather(tmp_path):
    weather = {"file": epw(tmp_path / "a.epw"), "azimuth": 0, "start": "22 March"}
    records = bind(
        bundled("facade", duration="20 h", designs=[], boundaries={"left": {"weather": weather}})
    ).records
    assert f"{records.start:%Y-%m-%d %H:%M}" == "2019-03-22 00:00"


def test_the_facade_is_answered_in_dates():
    result = fem_oed.design(bundled("facade", duration="45 d"))
    answer = result.designs["month and depths"]
    assert answer.rank == 3
    assert "September to " in str(result)
    assert "01 Oct" in [
        tick.get_text() for tick in figures.readings(result).axes[-1].get_xticklabels()
    ]


def test_weather_drives_a_wall_of_heat_alone(tmp_path):
    wall = fem_oed.Study(
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": 0.1}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": 1e6, "conductivity": 1}},
        boundaries={
            "left": {
                "weather": {"file": epw(tmp_path / "a.epw", sky=5.670374e-8 * 283.15**4), "tilt": 0}
            }
        },
        sensors=[{"name": "T", "field": "T", "at": 0}],
    )
    assert fem_oed.simulate(wall).readings["T"] == pytest.approx(283.15, abs=1e-3)
