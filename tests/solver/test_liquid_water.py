"""Saturation, rain and condensate, against similarity solutions and balances."""

from mpi4py import MPI

import numpy as np
import pytest
from conftest import slow
from dolfinx import mesh
from heated_slab import with_model
from scipy.integrate import solve_ivp, trapezoid
from scipy.optimize import brentq

import fem_oed

BRICK = {
    "heat_capacity": 1.5e6,
    "conductivity": 0.6,
    "moisture_content": "200*0.005*RH/(1.005 - RH)",
    "vapour_permeability": 2e-11,
    "liquid_diffusivity": "3.8*(A/200)^2*1000^(w/200 - 1)",
}
WOOL = {
    "heat_capacity": 4e4,
    "conductivity": 0.04,
    "moisture_content": "1.5*RH",
    "vapour_permeability": "p*1.5e-10",
}
MASS = {"name": "mass", "field": "moisture_mass", "noise": 0.01, "every": 600}


def brick(left, thickness=0.1, initial=None, **tables):
    """Return a study of one layer of brick, with these conditions on its left face."""
    layers = [{"material": "m", "thickness": thickness}]
    start = initial or {"T": 293.15, "RH": 0.5}
    model = {"physics": "hygrothermal", "layers": layers, "initial": start}
    usual = {
        "duration": "1 h",
        "parameters": {"A": 0.1},
        "materials": {"m": BRICK},
        "sensors": [MASS],
    }
    return fem_oed.Study(**usual | {"model": model, "boundaries": {"left": left}} | tables)


def sorptivity(diffusivity, dry, wet):
    """Return the sorptivity of the similarity solution.

    It is found by shooting from the wet end, on the flux as a function of the water content.
    """

    def flux_at_dry_end(first):
        def slopes(w, y):
            return [-diffusivity(w) / y[1], y[0] / 2]  # of x / √t, and of the flux times √t

        def stalls(w, y):
            return y[1] - 1e-6 * first

        stalls.terminal = True
        end = solve_ivp(
            slopes,
            (wet, dry),
            [0, first],
            events=stalls,
            rtol=1e-9,
            atol=1e-30,
            first_step=1e-9 * wet,
        )
        return end.y[1, -1] / first - 1e-6 - (end.t[-1] - dry) / wet - 1e-5

    return 2 * brentq(flux_at_dry_end, 1e-6, 10)


@pytest.mark.parametrize("path", ["kernel", "dolfinx"])
def test_uptake_and_its_tangent_follow_the_similarity_solution(path):
    result = fem_oed.simulate(
        with_model(brick({"water": "20 degC"}), solver=path, tolerance=4e-3), sensitivities=True
    )
    slope = sorptivity(lambda w: 3.8 * (0.1 / 200) ** 2 * 1000 ** (w / 200 - 1), 0.5 / 0.505, 200)
    exact = slope * np.sqrt(result.times)
    assert result.readings["mass"] - result.readings["mass"][0] == pytest.approx(exact, rel=0.01)
    assert result.sensitivities["mass"]["A"] == pytest.approx(exact / 0.1, rel=0.01)


def test_a_fit_recovers_the_absorption_coefficient_from_noisy_weighings(tmp_path):
    t = np.arange(300, 3601, 300.0)
    slope = sorptivity(lambda w: 3.8 * (0.1 / 200) ** 2 * 1000 ** (w / 200 - 1), 0.5 / 0.505, 200)
    mass = 0.1 * 0.5 / 0.505 + slope * np.sqrt(t) + np.random.default_rng(0).normal(0, 0.01, len(t))
    np.savetxt(tmp_path / "m.csv", np.c_[t, mass], delimiter=",", header="t,mass", comments="")
    data = [{"file": tmp_path / "m.csv", "columns": {"mass": "mass"}}]
    estimate = fem_oed.fit(
        brick({"water": 293.15}, data=data, fit={"estimate": "A"}).set(A=0.01)
    ).estimates["A"]
    assert estimate.value == pytest.approx(0.1, abs=3 * estimate.std)
    assert estimate.std < 1e-4


def test_the_published_law_for_paper_gives_its_sorptivity():
    paper = {"heat_capacity": 1e6, "conductivity": 0.2, "moisture_content": "19.852 + 680.148*RH"}
    paper |= {
        "vapour_permeability": 0,
        "liquid_diffusivity": "4.660e-4*RH^0.004569/(RH^0.004569 + 12930*(1 - RH)^1.505)",
    }
    sample = brick(
        {"water": 293.15}, initial={"T": 293.15, "w": 25}, materials={"m": paper}, parameters={}
    )
    sample = sample.replace(duration=100, sensors=[MASS | {"every": 100}])
    mass = fem_oed.simulate(sample).readings["mass"]
    assert (mass[1] - mass[0]) / 1000 / np.sqrt(100) == pytest.approx(1.35e-3, rel=0.02)


@pytest.mark.parametrize("rain", ["3 mm/h", "3 l/m^2/h", 3 / 3600, "0.5*gauge"])
def test_rain_is_taken_up_without_latent_heat(rain):
    left = {"T_air": "5 degC", "h": 20, "rain": rain}
    sensors = [MASS, {"name": "T", "field": "T", "at": 0, "every": 600}]
    wall = brick(
        left,
        initial={"T": "5 degC", "RH": 0.9},
        sensors=sensors,
        parameters={"A": 0.1, "gauge": "6 mm/h"},
    )
    readings = fem_oed.simulate(wall).readings
    assert readings["mass"][-1] - readings["mass"][0] == pytest.approx(3, rel=1e-6)
    assert readings["T"] == pytest.approx(278.15, abs=0.02)


def test_rain_given_as_vapour_is_warned_of_and_rain_without_its_unit_is_refused():
    assert 'If it is rain, give it as "rain"' in str(
        fem_oed.check(brick({"vapour_flux": "0.5/3600", "T": 293.15}))
    )
    with pytest.raises(fem_oed.InputError, match=r'boundaries\.left\.rain: .* such as "mm/h"'):
        fem_oed.simulate(brick({"rain": 3}))


def test_a_saturated_sample_dries_to_the_isotherm():
    air = {"h": 8, "T_air": 293.15, "beta": 2e-8, "RH_air": 0.5}
    laws = {"m": BRICK | {"liquid_diffusivity": "2e-7*A"}}
    sample = brick(air, 0.04, {"T": 293.15, "RH": 1}, duration="20 d", materials=laws)
    mass = fem_oed.simulate(sample).readings["mass"]
    assert mass[[0, -1]] == pytest.approx([8.0, 0.04 * 0.5 / 0.505], rel=1e-3)


@pytest.mark.parametrize("wetting", ["rain", "water"])
def test_water_and_energy_balances_close(wetting):
    rain = "4e-3*table(t, 0, 0, 600, 1, 4000, 1, 4600, 0)"
    left = {
        "rain": rain,
        "T_rain": 281,
        "h": 15,
        "T_air": 288,
        "beta": 1e-7,
        "Pv_air": 1000,
        "emissivity": 0.9,
    }
    flows = ["heat_flux", "water_flux", "run_off"]
    if wetting == "water":
        left = {"water": "293.15 - 12*tanh(t/1500)"}
        flows.remove("run_off")
    sensors = [{"name": name, "field": name, "on": "left", "every": 2} for name in flows]
    sensors += [
        {"name": name, "field": name, "along": {"from": 0, "to": 0.04, "count": 81}}
        for name in ("T", "w")
    ]
    sensors += [MASS, {"name": "Pv", "field": "Pv", "at": 0, "every": 2}]
    start = {"T": 293.15, "RH": 0.9 if wetting == "rain" else 1}
    result = fem_oed.simulate(brick(left, 0.04, start, duration=7200, sensors=sensors))
    read = result.readings

    def total(flow):
        return trapezoid(flow, result.times)

    assert total(read["water_flux"]) == pytest.approx(read["mass"][-1] - read["mass"][0], abs=5e-3)
    vapour = 0
    if wetting == "rain":
        vapour = 1e-7 * (1000 - read["Pv"])
        assert total(read["water_flux"] + read["run_off"] - vapour) == pytest.approx(
            4e-3 * 4000, rel=1e-3
        )
        assert total(read["run_off"]) > 5
    T, w = (np.array([read[f"{name}[{i}]"] for i in range(81)]) for name in ("T", "w"))
    enthalpy = trapezoid((1.5e6 + 4180 * w) * (T - 273.15), dx=0.0005, axis=0)
    brought = total(
        read["heat_flux"] + 2.5e6 * vapour + 4180 * (T[0] - 273.15) * read["water_flux"]
    )
    assert brought == pytest.approx(
        enthalpy[-1] - enthalpy[0], abs=5e-3 * total(np.abs(read["heat_flux"]))
    )


def cold_wool(**tables):
    """Return a study of wool against a sealed face that is cold for four days."""
    boundaries = {"left": {"T": "steps(cold, 4*86400, 303.15)"}, "right": {"T": 293.15, "RH": 0.6}}
    usual = {
        "duration": "8 d",
        "parameters": {"p": 1.0},
        "variables": {"cold": [275.15]},
        "materials": {"m": WOOL},
    }
    return brick(
        {}, **usual | {"boundaries": boundaries, "sensors": [MASS | {"every": "1 d"}]} | tables
    )


def test_condensate_gathers_at_glasers_rate_and_dries_out():
    result = fem_oed.simulate(cold_wool(), sensitivities=True)
    saturation = 610.5 * np.exp(17.269 * np.array([20, 2]) / (237.3 + np.array([20, 2])))
    daily = 86400 * 1.5e-10 * (0.6 * saturation[0] - saturation[1]) / 0.1
    assert np.diff(result.readings["mass"])[1:4] == pytest.approx(daily, rel=0.01)
    assert np.diff(result.sensitivities["mass"]["p"])[1:4] == pytest.approx(daily, rel=0.01)
    assert result.readings["mass"][-1] < 0.1 * 1.5 * 0.6
    assert "condensation, first at x = 0," in str(result)
    assert "freezes" not in str(result)
    assert "freezes while wet" in str(fem_oed.simulate(cold_wool().set(cold=268.15)))


def test_a_plan_that_condenses_says_so_and_a_limit_rules_it_out():
    design = {"name": "free", "estimate": "p"}
    designs = [design, design | {"name": "dry", "limits": {"RH": [0, 1]}}]
    answers = fem_oed.design(
        cold_wool(variables={"cold": [275.15, 290.15]}, designs=designs)
    ).designs
    assert answers["free"].ranking.status.tolist() == ["ok", "ok"]
    assert [reason[:12] for reason in answers["free"].ranking.reason] == ["condensation", ""]
    assert answers["dry"].ranking.status.tolist() == ["infeasible", "ok"]


def test_a_fit_goes_from_a_guess_that_stays_dry_to_a_truth_that_condenses(tmp_path):
    tables = {
        "parameters": {"p": 1.0, "cold": 275.15},
        "variables": {},
        "sensors": [MASS | {"every": "4 h", "noise": 1e-3}],
    }
    fem_oed.simulate(cold_wool(**tables), noise=True).save(tmp_path)
    data = [{"file": tmp_path / "sensors.csv", "columns": {"mass": "mass"}}]
    result = fem_oed.fit(cold_wool(**tables, data=data, fit={"estimate": "cold"}).set(cold=290))
    assert result.estimates["cold"].value == pytest.approx(
        275.15, abs=4 * result.estimates["cold"].std
    )
    assert "condensation" in str(result)


@pytest.mark.parametrize("path", ["kernel", "dolfinx"])
def test_initial_contents_by_material_are_exact_and_have_tangents(path):
    layers = [{"material": "m", "thickness": 0.02}, {"material": "wool", "thickness": 0.05}]
    sensors = [MASS | {"name": name, "material": name} for name in ("m", "wool")]
    sensors += [MASS, {"name": "RH", "field": "RH", "at": 0.04, "every": 600}]
    wall = brick({}, parameters={"A": 0.01, "p": 1, "w0": 20, "xi": 1.5}, sensors=sensors)
    wall = wall.replace(materials={"m": BRICK, "wool": WOOL | {"moisture_content": "xi*RH^2"}})
    initial = {"T": 293.15, "w": {"m": "w0", "wool": 0.375}}
    result = fem_oed.simulate(
        with_model(wall, layers=layers, initial=initial, solver=path), sensitivities=True
    )
    assert [result.readings[name][0] for name in ("m", "wool", "RH")] == pytest.approx(
        [0.4, 0.05 * 0.375, 0.5]
    )
    assert result.readings["mass"] == pytest.approx(0.4 + 0.05 * 0.375, rel=1e-8)
    assert result.sensitivities["mass"]["w0"] == pytest.approx(0.02, rel=1e-6)
    assert result.sensitivities["RH"]["xi"][0] == pytest.approx(-0.5 / (2 * 1.5))


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        ({"w": 250}, "outside the isotherm"),
        ({"w": {"mm": 3}}, 'did you mean "m"'),
        ({"w": "100*x"}, "the same throughout"),
        ({"w": 3, "RH": 0.5}, "needs one of"),
    ],
)
def test_an_initial_content_that_cannot_be_is_refused(initial, cause):
    with pytest.raises(fem_oed.InputError, match=f"model.initial.*{cause}"):
        fem_oed.simulate(brick({}, initial={"T": 293.15} | initial))


def test_long_wave_exchange_settles_where_stefans_law_says():
    plate = fem_oed.Study(
        duration=1,
        parameters={"e": 0.8},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": 0.1}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": 1e6, "conductivity": 1}},
        boundaries={"left": {"heat_flux": 100, "emissivity": "e", "T_radiant": "-10 degC"}},
        sensors=[{"name": "T", "field": "T", "at": 0}],
    )
    result = fem_oed.simulate(plate, sensitivities=True)
    exact = (263.15**4 + 100 / (0.8 * 5.670374e-8)) ** 0.25
    assert result.readings["T"] == pytest.approx(exact)
    assert result.sensitivities["T"]["e"] == pytest.approx(
        -100 / (0.8**2 * 5.670374e-8) / (4 * exact**3), rel=1e-4
    )


@pytest.mark.parametrize("cell_type", [mesh.CellType.triangle, slow(mesh.CellType.quadrilateral)])
def test_a_strip_of_mesh_takes_up_rain_as_the_wall_does(cell_type):
    strip = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [0.04, 0.002]], [60, 2], cell_type)
    face = mesh.meshtags(
        strip, 1, mesh.locate_entities_boundary(strip, 1, lambda x: np.isclose(x[0], 0)), 1
    )
    section = fem_oed.Section.from_dolfinx(
        strip, materials="m", facet_tags=face, boundaries={"left": 1}
    )
    sensors = [MASS, {"name": "off", "field": "run_off", "on": "left", "every": 600}]
    wall = brick({"rain": "10 mm/h"}, 0.04, sensors=sensors, duration=1800)
    model = {key: value for key, value in wall.source["model"].items() if key != "layers"}
    flat, meshed = (
        fem_oed.simulate(each, sensitivities=True)
        for each in (wall, wall.replace(model=model | {"mesh": section, "tolerance": 0.01}))
    )
    assert meshed.readings["mass"] / 0.002 == pytest.approx(flat.readings["mass"], rel=0.01)
    assert meshed.readings["off"][-1] / 0.002 == pytest.approx(flat.readings["off"][-1], rel=0.05)
    assert meshed.sensitivities["mass"]["A"][-1] / 0.002 == pytest.approx(
        flat.sensitivities["mass"]["A"][-1], rel=0.02
    )
