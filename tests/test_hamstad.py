"""The HAMSTAD benchmarks with liquid water. tests/cases/README.md gives the figures' sources."""

import csv

import pytest
from conftest import ROOT

import fem_oed

CASES = ROOT / "tests" / "cases"

# For each quantity of hamstad4.csv: its sensor, the sensor's reading at the zero of the
# quantity's unit, and the largest difference from OpenHAM that is accepted.
HAMSTAD_4_QUANTITIES = {
    "T_out_C": ("T_out", 273.15, 0.2),
    "T_in_C": ("T_in", 273.15, 0.2),
    "w_out_kg_m3": ("w_out", 0.0, 4.0),
    "w_in_kg_m3": ("w_in", 0.0, 4.0),
    "MA_kg_m2": ("MA", 0.0, 0.08),
    "MB_kg_m2": ("MB", 0.0, 0.08),
}


def reference_rows(name):
    return list(csv.DictReader((CASES / f"{name}.csv").read_text().splitlines()))


def test_hamstad_1_is_inside_every_band_of_its_first_year():
    result = fem_oed.simulate(fem_oed.load(CASES / "hamstad1.toml"))
    hours_between_readings = 2
    for band in reference_rows("hamstad1"):
        sensor = band["quantity"].removesuffix("_kg_m2")
        water = result.readings[sensor][int(band["hour_of_year"]) // hours_between_readings]
        assert float(band["band_low"]) < water < float(band["band_high"]), band
    assert "condensation, first at x = 0.1," in str(result)


def test_hamstad_4_follows_openham_and_runs_on():
    result = fem_oed.simulate(fem_oed.load(CASES / "hamstad4.toml"))
    for row in reference_rows("hamstad4"):
        sensor, zero, allowed = HAMSTAD_4_QUANTITIES[row["quantity"]]
        value = result.readings[sensor][int(row["hour"])] - zero
        assert value == pytest.approx(float(row["OpenHAM"]), abs=allowed), row
    assert result.times[-1] == 120 * 3600
    assert result.readings["MA"].max() == pytest.approx(15.7, abs=0.005)
