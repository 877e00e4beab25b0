"""The moisture models against published cases, balances and finite differences."""

import csv

import numpy as np
import pytest
from conftest import ROOT, study
from heated_slab import assert_tangents_match_differences
from scipy.integrate import trapezoid

import fem_oed

CASES = ROOT / "tests" / "cases"

LAYERED = """
duration = "6 d"
parameters = { xi = 18, delta = 6e-11, D = 2e-9, beta = 2e-8, k = 0.04, outside = 0.6 }
[model]
physics = "hygrothermal"
layers = [{ material = "fibre", thickness = "3 cm" }, { material = "plaster", thickness = "1 cm" }]
initial = "steady"
[materials.fibre]
heat_capacity = 1.6e5
conductivity = "k + 0.2*w/1000"
moisture_content = "xi*RH + 14*RH^4"
vapour_permeability = "delta"
[materials.plaster]
heat_capacity = 1e6
conductivity = 0.4
moisture_content = "40*RH/(1.3 - RH)"
vapour_permeability = 2e-11
liquid_diffusivity = "D*RH^2"
[boundaries.left]
h = 8
T_air = "steps(293.15, 86400, 298.15)"
beta = "beta"
RH_air = "steps(0.4, 172800, 0.8)"
[boundaries.right]
T = "15 degC"
RH = "outside"
[[sensors]]
name = "RH"
field = "RH"
at = "2.3 cm"
every = "5 h"
[[sensors]]
name = "w"
field = "w"
at = "3.4 cm"
every = "5 h"
[[sensors]]
name = "mass"
field = "moisture_mass"
every = "5 h"
[[sensors]]
name = "q"
field = "heat_flux"
on = "right"
every = "5 h"
"""


def rows(name):
    with (CASES / name).open() as file:
        return list(csv.DictReader(file))


def test_en_15026_is_inside_all_48_bands():
    result = fem_oed.simulate(fem_oed.load(CASES / "en15026.toml"))
    bands = rows("en15026.csv")
    assert len(bands) == 48
    for band in bands:
        spacing, offset = {"w": (0.01, 0), "T": (0.5, 273.15)}[band["quantity"]]
        sensor = round(float(band["x_m"]) / spacing) - 1
        series = result.readings[f"{band['quantity']}[{sensor}]"]
        assert float(band["min"]) <= series[int(band["day"])] - offset <= float(band["max"]), band


def test_hamstad_2_is_within_one_percent():
    result = fem_oed.simulate(fem_oed.load(CASES / "hamstad2.toml"))
    for i, row in enumerate(rows("hamstad2.csv")):
        exact = [float(row[f"w_{hours}h"]) for hours in (100, 300, 1000)]
        assert result.readings[f"w[{i}]"][[1, 3, 10]] == pytest.approx(exact, rel=0.01)


def test_tangents_match_differences_with_layers_steps_and_a_steady_start():
    assert_tangents_match_differences(study(LAYERED))


def test_tangents_match_differences_across_the_corners_of_a_measured_isotherm():
    tables = study(LAYERED).source
    tables["materials"]["fibre"]["moisture_content"] = "table(RH, 0, 0, 0.55, 10, 0.65, 14, 1, 40)"
    tables["materials"] = {"fibre": tables["materials"]["fibre"] | {"conductivity": 0.04}}
    tables["model"] |= {
        "layers": [{"material": "fibre", "thickness": "4 cm"}],
        "initial": {"T": 296, "RH": 0.4},
    }
    tables["boundaries"] = {"left": {"h": 8, "T_air": 296, "beta": 2e-8, "RH_air": 0.8}}
    base = fem_oed.Study(
        **tables | {"parameters": {"delta": 6e-11}, "sensors": tables["sensors"][::2]}
    )
    exact = fem_oed.simulate(base, sensitivities=True).sensitivities["mass"]["delta"] * 6e-11
    base = base.replace(model=tables["model"] | {"tolerance": 3e-5})
    up, down = (
        fem_oed.simulate(base.set(delta=6e-11 * factor)).readings["mass"] for factor in (1.05, 0.95)
    )
    assert exact == pytest.approx((up - down) / 0.1, abs=0.01 * exact.max())


@pytest.mark.parametrize("physics", ["hygrothermal", "luikov"])
def test_water_and_energy_balances_close(physics):
    isotherm = "20*RH + 14*RH^4" if physics == "hygrothermal" else "0.008*Pv"
    flows = [
        {"name": f"{field} {side}", "field": field, "on": side, "every": 60}
        for field in ("heat_flux", "vapour_flux")
        for side in ("left", "right")
    ]
    line = {"along": {"from": 0, "to": 0.04, "count": 81}, "every": 60}
    result = fem_oed.simulate(
        fem_oed.Study(
            duration="1 d",
            model={
                "physics": physics,
                "layers": [{"material": "m", "thickness": 0.04}],
                "initial": {"T": 293.15, "RH": 0.4},
            },
            materials={
                "m": {
                    "heat_capacity": 2e5,
                    "conductivity": 0.05,
                    "moisture_content": isotherm,
                    "vapour_permeability": 6e-11,
                }
            },
            boundaries={
                "left": {
                    "h": 8,
                    "T_air": "293.15 + 5*tanh(t/9000)",
                    "beta": 2e-8,
                    "Pv_air": "935 + 700*tanh(t/9000)",
                },
                "right": {"T": 293.15, "RH": "0.4 + 0.2*tanh(t/9000)^2"},
            },
            sensors=[
                *flows,
                {"name": "mass", "field": "moisture_mass", "every": 60},
                *({"name": field, "field": field, **line} for field in ("T", "w")),
            ],
        )
    )
    water, heat = (
        trapezoid(
            result.readings[f"{field} left"] + result.readings[f"{field} right"], result.times
        )
        for field in ("vapour_flux", "heat_flux")
    )
    assert water == pytest.approx(
        result.readings["mass"][-1] - result.readings["mass"][0], rel=1e-3
    )
    T, w = (np.array([result.readings[f"{field}[{i}]"] for i in range(81)]) for field in ("T", "w"))
    capacity = 2e5 + 4180 * w if physics == "hygrothermal" else np.full_like(w, 2e5)
    stored = trapezoid(trapezoid(capacity, T, axis=1), dx=0.0005)
    assert heat + 2.5e6 * water == pytest.approx(stored, abs=1e-3 * 2.5e6 * water)


def test_a_step_to_95_percent_follows_the_error_function():
    dry = study(
        LAYERED,
        duration="6 h",
        parameters={},
        model={
            "physics": "hygrothermal",
            "layers": [{"material": "m", "thickness": 0.5}],
            "initial": {"T": 293.15, "RH": 0.05},
            "latent_heat": 0,
        },
        materials={
            "m": {
                "heat_capacity": 1e6,
                "conductivity": 1,
                "moisture_content": "30*RH/(1.05 - RH)",
                "vapour_permeability": 0,
                "liquid_diffusivity": 1e-8,
            }
        },
        boundaries={"left": {"RH": "95 %"}},
        sensors=[{"name": "mass", "field": "moisture_mass", "every": "1 h"}],
    )
    result = fem_oed.simulate(dry)
    uptake = result.readings["mass"] - result.readings["mass"][0]
    assert uptake == pytest.approx(2 * (285 - 1.5) * np.sqrt(1e-8 * result.times / np.pi), rel=2e-3)


def test_inside_insulation_gets_near_saturation_and_condensation_is_named():
    wall = fem_oed.load(CASES / "inside_insulation.toml")
    assert 0.9 < fem_oed.simulate(wall).readings["interface"].max() < 1
    model = study(LAYERED).source["model"] | {"initial": {"T": 293.15, "RH": 0.4}}
    cold = {
        "left": {"T": 293.15, "RH": "steps(0.4, 86400, 0.9)"},
        "right": {"T": "10 degC", "vapour_flux": 0},
    }
    assert "condensation, first at x = 0.0" in str(
        fem_oed.simulate(study(LAYERED, boundaries=cold, duration="90 d", model=model))
    )


def test_a_measured_moisture_content_does_not_take_the_place_of_the_models(tmp_path):
    (tmp_path / "w.csv").write_text("t,w\n0,500\n1000000,900\n")
    sensors = [{"name": "w", "field": "w", "at": 0.01, "every": "1 d"}]
    plain = study(LAYERED, sensors=sensors)
    assert "w" in plain.materials["fibre"].laws["conductivity"].names
    measured = plain.replace(data=[{"file": tmp_path / "w.csv", "columns": {"w": "w"}}])
    assert np.array_equal(
        fem_oed.simulate(measured).readings["w"], fem_oed.simulate(plain).readings["w"]
    )


def test_a_liquid_diffusivity_that_turns_negative_fails_the_plan():
    materials = study(LAYERED).source["materials"]
    materials["fibre"]["liquid_diffusivity"] = "1e-12*(0.8 - RH)"
    model = study(LAYERED).source["model"] | {"initial": {"T": 293.15, "RH": 0.4}}
    wetted = {"left": {"h": 8, "T_air": 293.15, "beta": "beta", "RH_air": 0.9}}
    with pytest.raises(fem_oed.RunError, match="liquid_diffusivity: must be positive"):
        fem_oed.simulate(study(LAYERED, materials=materials, model=model, boundaries=wetted))
