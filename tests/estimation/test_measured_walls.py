"""Fits to other people's measurements. Their files are not ours to ship: see `shared`."""

import numpy as np
import pytest
from conftest import shared

import fem_oed


def test_the_london_wall_gives_the_estimates_of_an_independent_fit():
    result = fem_oed.fit(fem_oed.load(shared("studies/london_wall.toml")))
    assert result.estimates["R"].value == pytest.approx(0.4424, rel=0.01)
    assert result.estimates["C"].value == pytest.approx(314.3e3, rel=0.02)
    assert [series.lag_one for series in result.residuals.values()] == pytest.approx(
        [0.95, 0.75], abs=0.01
    )


def kaowool(file):
    """Return the board's study: the outer thermocouples drive it, and the middle one is fitted."""
    places = {"hot": "x_5-72mm", "middle": "x_11-44mm", "cold": "x_17-16mm"}
    columns = {
        name: {"column": f"Temperature_{place}", "unit": "K"} for name, place in places.items()
    }
    return fem_oed.Study(
        parameters={"k0": 0.08, "k1": 1e-4},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": "11.44 mm"}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": "256*1070", "conductivity": "k0 + k1*(T - 533.15)"}},
        boundaries={"left": {"T": "hot"}, "right": {"T": "cold"}},
        sensors=[{"name": "middle", "field": "T", "at": "5.72 mm", "noise": "1 K"}],
        data=[{"file": file, "columns": columns}],
        fit={"estimate": ["k0", "k1"], "residuals": "white"},
    )


def test_the_kaowool_board_as_published_and_as_a_german_spreadsheet_saves_it(tmp_path):
    original = shared("data/measured/Black-Insulation_q50_Temp.csv")
    resaved = "Messung 3\n\n" + original.read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "resaved.txt").write_text(resaved, encoding="utf-16", newline="\r\n")
    first, second = (
        fem_oed.fit(kaowool(file)).estimates for file in (original, tmp_path / "resaved.txt")
    )
    print(first)
    assert [first["k0"].value, first["k1"].value] == pytest.approx([0.05536, 5.74e-5], rel=0.02)
    assert second == first


def test_the_wood_fibre_sample_fits_to_plausible_values(tmp_path):
    columns = {"air_T": "T ext", "air_RH": "RH ext", "end_T": "T", "probe": "RH1", "mass": "mass"}
    area = np.pi * 0.111**2 / 4
    # A layered wall is weighed per square metre. The balance also holds the dry specimen, which
    # is an unknown offset.
    rows = np.loadtxt(shared("data/measured/woodfibre_sample.txt"), skiprows=1)
    rows[:, 5] *= 1e-3 / area
    file = tmp_path / "sample.csv"
    np.savetxt(file, rows, delimiter=",", header="t,T ext,RH ext,T,RH1,mass", comments="")
    wall = fem_oed.Study(
        parameters={
            "xi0": {"value": 18, "range": [1, 60]},
            "xi1": 5,
            "delta": {"value": 6e-11, "range": [1e-11, 3e-10]},
        },
        model={
            "physics": "hygrothermal",
            "layers": [{"material": "m", "thickness": "80 mm"}],
            "initial": {"T": 294.6, "RH": 0.065},
            # It leaves through the cylinder's side, which a layered wall does not have.
            "latent_heat": 0,
        },
        materials={
            "m": {
                "heat_capacity": 1.6e5,
                "conductivity": 0.04,
                "moisture_content": "xi0*RH + xi1*RH^2",
                "vapour_permeability": "delta",
            }
        },
        boundaries={
            "left": {"h": 8, "T_air": "air_T", "beta": 7.45e-9, "RH_air": "air_RH"},
            "right": {"T": "end_T"},
        },
        sensors=[
            {"name": "probe", "field": "RH", "at": "80 mm", "noise": 0.01},
            {"name": "mass", "field": "moisture_mass", "noise": 1e-4 / area, "offset": "unknown"},
        ],
        data=[{"file": file, "columns": columns}],
        fit={"estimate": ["xi0", "xi1", "delta"], "skip": "2 h"},
    )
    result = fem_oed.fit(wall)
    print(result)
    xi0, xi1, delta = (result.estimates[name].value for name in ("xi0", "xi1", "delta"))
    vapour_resistance_factor = 1.95e-10 / delta
    content_at_40_percent = 0.4 * xi0 + 0.4**2 * xi1  # kg/m³
    assert 1 < vapour_resistance_factor < 10
    assert 4 < content_at_40_percent < 12
    assert result.residuals["probe"].rms < 0.02
