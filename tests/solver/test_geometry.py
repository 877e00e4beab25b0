"""Curved walls, sheets, sources, thicknesses that vary, and the sensors that go with them."""

import numpy as np
import pytest
from conftest import BUNDLED, slow, study
from heated_slab import SLAB, assert_tangents_match_differences, slab_series, with_model

import fem_oed
from fem_oed import InputError

SANDWICH = """
duration = "5 h"
parameters = { d = 0.03, contact = 0.05, power = 40, foil = 900, source = 300, k = 0.2 }
materials.a.heat_capacity = 3e5
materials.a.conductivity = "k*(1 + (T - 293)/100)"
materials.a.heat_source = "source*(1 + 10*x)"
materials.b = { heat_capacity = 8e5, conductivity = 0.5 }
boundaries = { left = { h = 8, T_air = 293 }, right = { T = "293 + 3*sin(t/4000)" } }
sensors = [
    { name = "first", field = "T", at = 0.011, every = 900 },
    { name = "second", field = "T", at = 0.041, every = 900 },
    { name = "face", field = "T", on = "left", every = 900 },
    { name = "flux", field = "heat_flux", at = 0.02, every = 900 },
    { name = "heat", field = "heat_flux", on = "right", cumulative = true, every = 900 },
]
[model]
physics = "heat"
initial = { T = 293 }
[[model.layers]]
material = "a"
thickness = "d"
[[model.layers]]
resistance = "contact"
heat_source = "power*repeat(7200, steps(1, 3000, 0))"
heat_capacity = "foil"
[[model.layers]]
material = "b"
thickness = 0.02
"""


def steady(geometry, layers, left, right, sensors, radius=None, **material):
    """Return each sensor's reading in the steady state of a wall of one material."""
    model = {"physics": "heat", "geometry": geometry, "layers": layers, "initial": "steady"}
    if radius:
        model["inner_radius"] = radius
    result = fem_oed.simulate(
        fem_oed.Study(
            duration=1,
            model=model,
            materials={"m": {"heat_capacity": 1e5, "conductivity": 0.5} | material},
            boundaries={"left": left, "right": right},
            sensors=[{"name": str(i)} | sensor for i, sensor in enumerate(sensors)],
        )
    )
    return [values[-1] for values in result.readings.values()]


@pytest.mark.parametrize("shape", [{}, slow({"geometry": "sphere", "inner_radius": "2 cm"})])
def test_thickness_sheet_and_source_tangents_match_differences_and_the_other_path(shape):
    wall = with_model(study(SANDWICH), **shape)
    assert_tangents_match_differences(wall)
    kernel, dolfinx = (
        fem_oed.simulate(with_model(wall, solver=s), sensitivities=True)
        for s in ("kernel", "dolfinx")
    )
    for sensor, slopes in kernel.sensitivities.items():
        for name, slope in slopes.items():
            assert dolfinx.sensitivities[sensor][name] == pytest.approx(
                slope, abs=2e-3 * np.abs(slope).max()
            )


@pytest.mark.parametrize("solver", ["kernel", "dolfinx"])
def test_what_has_flowed_in_is_what_is_stored_however_sharp_the_peaks(solver):
    buffer = (
        fem_oed.load(BUNDLED / "moisture_buffer.toml")
        .replace(duration="26 h")
        .set(thickness="4 cm", beta=1e-2)
    )
    buffer = buffer.change(
        "sensors", [*buffer.source["sensors"], {"name": "water", "field": "moisture_mass"}]
    )
    read = fem_oed.simulate(with_model(buffer, solver=solver)).readings
    assert read["balance"] == pytest.approx(
        read["water"] - read["water"][0], abs={"kernel": 1e-9, "dolfinx": 1e-4}[solver]
    )


def test_tangents_by_a_foil_and_a_thickness_match_differences_with_moisture():
    cup = fem_oed.load(BUNDLED / "cup.toml").replace(
        duration="2 d", variables={}, quantities={}, designs=[], fit=None
    )
    cup = cup.replace(parameters={"thickness": 0.02, "gap": 0.05, "mu": 10}, data=[])
    cup = cup.change("materials.board.w80", 20).change("boundaries.left.beta", 4e-8)
    cup = cup.change(
        "sensors",
        [*cup.source["sensors"], {"name": "water", "field": "moisture_mass", "every": "8 h"}],
    )
    assert_tangents_match_differences(cup.change("model.layers[1].sd", "gap"))


@pytest.mark.parametrize(
    ("geometry", "resistance"),
    [
        ("cylinder", np.log(3) / (2 * np.pi * 0.5)),
        ("sphere", (1 / 0.01 - 1 / 0.03) / (4 * np.pi * 0.5)),
    ],
)
def test_a_shell_has_its_textbook_resistance(geometry, resistance):
    flows = [{"field": "heat_flux", "on": face} for face in ("left", "right")]
    found = steady(
        geometry, [{"material": "m", "thickness": 0.02}], {"T": 310}, {"T": 300}, flows, radius=0.01
    )
    assert found == pytest.approx([10 / resistance, -10 / resistance], rel=1e-3)


@pytest.mark.parametrize(("geometry", "dimensions"), [("plane", 1), ("cylinder", 2), ("sphere", 3)])
def test_a_heated_body_is_hottest_at_its_centre(geometry, dimensions):
    layers = [{"material": "m", "thickness": 0.1}]
    centre = [{"field": "T", "at": 0}]
    (found,) = steady(geometry, layers, {}, {"T": 300}, centre, heat_source=2000)
    assert found - 300 == pytest.approx(2000 * 0.1**2 / (2 * dimensions * 0.5), rel=1e-3)


def test_a_sheets_source_sits_midway_through_its_resistance():
    layers = [{"material": "m", "thickness": 0.05}, {"resistance": 0.2, "heat_source": 60}]
    flows = [{"field": "heat_flux", "on": face} for face in ("left", "right")]
    assert steady("plane", layers, {"T": 300}, {"T": 300}, flows) == pytest.approx(
        [-20, -40], rel=1e-3
    )


def test_each_thickness_of_a_batch_is_its_own_wall():
    varied = study(SLAB, variables={"d": [0.03, 0.06, 0.1]}).change(
        "model.layers[0].thickness", "d"
    )
    ranking = fem_oed.design(varied).designs["all"].ranking
    times = np.arange(1, 61) * 600.0
    for (depth,), det in zip(ranking.variables, ranking.det, strict=True):
        by_c = slab_series(0.013, times, 4e5 + 1e-20j, 0.12, depth=depth)
        by_k = slab_series(0.013, times, 4e5, 0.12 + 1e-20j, depth=depth)
        slopes = np.array([by_c.imag, by_k.imag]) / 1e-20 / 0.05
        assert det == pytest.approx(np.linalg.det(slopes @ slopes.T), rel=5e-3)


def test_a_cumulative_flow_counts_the_impulse_of_a_jump():
    sensors = [
        {"name": "heat", "field": "heat_flux", "on": "left", "cumulative": True, "every": "20 h"}
    ]
    boundaries = {"left": {"T": "repeat(360000, steps(303.15, 180000, 298.15))"}}
    sealed = study(SLAB, duration="200 h", sensors=sensors, boundaries=boundaries).set(k0=1.2)
    expected = 4e4 * np.array([0, 10, 10, 5, 5, 5, 10, 10, 5, 5, 5])
    assert fem_oed.simulate(sealed).readings["heat"] == pytest.approx(expected, abs=400)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("model.layers[1]", {"resistence": 0.1}, r'layers\[1\].*did you mean "resistance"'),
        ("model.layers[1].sd", 1, "this physics has no vapour_permeability"),
        ("model.layers[1].resistance", "2 m", "wrong dimension"),
        ("model.layers[1].resistance", -0.1, r"layers\[1\]"),
        ("model.layers[0].thickness", "dd", 'did you mean "d"'),
        ("model.layers[0].thickness", "d - 1", "must be positive"),
        ("model.inner_radius", "1 cm", "goes with"),
        ("sensors.first.cumulative", True, "cumulative"),
        ("boundaries.right.T", "293 + repeat(0, t)", "period"),
    ],
)
def test_bad_geometry_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        fem_oed.simulate(study(SANDWICH).change(key, value))
