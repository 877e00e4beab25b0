"""Properties that differ by axis, against closed forms, layered walls and differences."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from conftest import slow
from dolfinx import mesh as dolfinx_mesh
from heated_slab import assert_tangents_match_differences, with_model

import fem_oed
from fem_oed import InputError
from fem_oed.physics import Heat, Property
from fem_oed.problem import bind, law_values
from fem_oed.report import figures

CONDUCTIVITIES = {"kx": 0.12, "ky": 0.48, "kz": 0.2}
CAPACITY = 6e5
ROOM = 293.0


def box(sizes, counts, axis=0):
    """Return a box of simplices from the origin. "low" and "high" are its ends along one axis."""
    dimension = len(sizes)
    create = dolfinx_mesh.create_rectangle if dimension == 2 else dolfinx_mesh.create_box
    mesh = create(MPI.COMM_SELF, [np.zeros(dimension), np.array(sizes)], counts)
    ends = [
        dolfinx_mesh.locate_entities_boundary(
            mesh, dimension - 1, lambda x, end=end: np.isclose(x[axis], end)
        )
        for end in (0, sizes[axis])
    ]
    facets = np.concatenate(ends)
    values = np.repeat([1, 2], list(map(len, ends)))
    order = np.argsort(facets)
    tags = dolfinx_mesh.meshtags(mesh, dimension - 1, facets[order], values[order])
    return fem_oed.Section.from_dolfinx(
        mesh, materials="wood", facet_tags=tags, boundaries={"low": 1, "high": 2}
    )


def timber(section, **tables):
    """Return a study of heat in wood, whose conductivity along each axis is a parameter."""
    parameters = dict(list(CONDUCTIVITIES.items())[: section.dim])
    defaults = {
        "duration": 1,
        "parameters": parameters,
        "model": {"physics": "heat", "mesh": section, "initial": {"T": ROOM}},
        "materials": {"wood": {"heat_capacity": CAPACITY, "conductivity": list(parameters)}},
        "sensors": [{"name": "T", "field": "T", "at": [0] * section.dim}],
    }
    return fem_oed.Study(**defaults | tables)


# Steady flows

SIZES = (0.1, 0.2, 0.05)


def steady_flow(dimension, axis, **tables):
    """Return a study in which 10 K drive heat along one axis of a box."""
    sizes = SIZES[:dimension]
    inside = [0.4 * size for size in sizes]
    sensors = [{"name": "flow", "field": "heat_flux", "on": "low"}]
    sensors += [{"name": x, "field": f"heat_flux_{x}", "at": inside} for x in "xyz"[:dimension]]
    study = timber(
        box(sizes, [2] * dimension, axis),
        boundaries={"low": {"T": ROOM + 10}, "high": {"T": ROOM}},
        sensors=[sensor | {"noise": 0.1, "every": 1} for sensor in sensors],
        **tables,
    )
    return with_model(study, initial="steady")


@pytest.mark.parametrize("solver", ["auto", "dolfinx"])
@pytest.mark.parametrize(
    ("dimension", "axis"), [(2, 0), (2, 1), slow(3, 0), slow(3, 1), slow(3, 2)]
)
def test_a_steady_flow_along_an_axis_feels_the_conductivity_along_that_axis_alone(
    dimension, axis, solver
):
    study = with_model(steady_flow(dimension, axis), solver=solver)
    result = fem_oed.simulate(study, sensitivities=True)
    along = "xyz"[axis]
    gradient = 10 / SIZES[axis]
    area = np.prod(SIZES[:dimension]) / SIZES[axis]
    per_conductivity = {along: gradient, "flow": gradient * area}
    for sensor, readings in result.readings.items():
        slope = per_conductivity.get(sensor, 0)
        assert readings[-1] == pytest.approx(slope * CONDUCTIVITIES[f"k{along}"], abs=1e-5)
        for name, tangent in result.sensitivities[sensor].items():
            assert tangent[-1] == pytest.approx(slope if name == f"k{along}" else 0, abs=1e-4)


@pytest.mark.slow
def test_a_limit_on_a_flux_uses_the_conductivity_along_its_axis():
    # The flux is 0.48 W/m/K times the rise over 0.2 m: 12, 24 and 48 W/m².
    design = {"name": "d", "estimate": ["ky"], "limits": {"heat_flux_y": [-1, 30]}}
    study = steady_flow(2, 1, variables={"rise": [5, 10, 20]}, designs=[design])
    study = study.change("boundaries.low.T", f"{ROOM} + rise")
    assert fem_oed.design(study).designs["d"].best.variables == {"rise": 10}


# A hot spot that spreads. Dividing each coordinate by the root of its conductivity makes the
# equation isotropic, with a Gaussian as its solution.

SPOT = 0.01  # m: the Gaussian's standard deviation at the start
TIMES = 60.0 * np.arange(1, 6)


def spreading_spot(point, conductivities, *, is_turned):
    """Return the temperature at a point at `TIMES`, in an unbounded body."""
    rise = 10.0
    for axis, (x, conductivity) in enumerate(zip(point, conductivities, strict=True)):
        variance = SPOT**2 + 2 * conductivity / CAPACITY * TIMES
        directions = 2 if is_turned and axis == 0 else 1  # a radius spans a plane
        rise = rise * (SPOT**2 / variance) ** (directions / 2) * np.exp(-(x**2) / (2 * variance))
    return ROOM + rise


def spot_study(dimension=2, geometry="plane", cells=14, degree=2):
    """Return the study of that spot, in the part of the body where no coordinate is negative."""
    points = np.array([[0, 0, 0], [0.012, 0.003, 0.004], [0.003, 0.025, 0.002]])[:, :dimension]
    sensors = [
        {"name": f"s{i}", "field": "T", "at": point, "every": TIMES[0], "noise": 0.01}
        for i, point in enumerate(points.tolist())
    ]
    section = box((0.05, 0.08, 0.06)[:dimension], [cells] * dimension)
    radius_squared = " + ".join(f"{x}^2" for x in "xyz"[:dimension])
    initial = {"T": f"{ROOM} + 10*exp(-({radius_squared})/{2 * SPOT**2})"}
    study = timber(section, duration=TIMES[-1], sensors=sensors)
    return with_model(study, initial=initial, geometry=geometry, degree=degree)


def exact_spot(study):
    """Return each sensor's readings, and their derivatives by each conductivity."""
    conductivities = np.array([parameter.value for parameter in study.parameters.values()])
    is_turned = study.model.geometry == "cylinder"
    step = 1e-20
    readings, tangents = {}, {}
    for sensor in study.sensors:
        point = np.array(sensor.at)
        readings[sensor.name] = spreading_spot(point, conductivities, is_turned=is_turned)
        stepped = conductivities + 1j * step * np.eye(len(conductivities))
        tangents[sensor.name] = np.transpose(
            [spreading_spot(point, each, is_turned=is_turned).imag / step for each in stepped]
        )
    return readings, tangents


@pytest.mark.parametrize(
    "shape",
    [{}, {"geometry": "cylinder"}, slow({"dimension": 3, "cells": 7, "degree": 3})],
    ids=["plane", "turned", "3-D"],
)
def test_a_hot_spot_and_its_tangents_spread_as_the_stretched_gaussian_does(shape):
    study = spot_study(**shape)
    result = fem_oed.simulate(study, sensitivities=True)
    readings, tangents = exact_spot(study)
    largest_tangents = np.abs(list(tangents.values())).max(axis=(0, 1))
    for sensor, exact in readings.items():
        assert result.readings[sensor][-len(TIMES) :] == pytest.approx(exact, abs=0.02)
        found = np.transpose([result.sensitivities[sensor][name] for name in study.parameters])
        errors = (found[-len(TIMES) :] - tangents[sensor]) / largest_tangents
        assert np.abs(errors).max() < 0.01


def test_a_linear_study_takes_the_reduced_model_which_agrees_with_the_full_one():
    study = spot_study()
    assert fem_oed.check(study).solver == "reduced"
    reduced = fem_oed.simulate(study, sensitivities=True)
    full = fem_oed.simulate(with_model(study, solver="dolfinx"), sensitivities=True)
    for sensor, readings in full.readings.items():
        assert reduced.readings[sensor] == pytest.approx(readings, abs=1e-3 * np.ptp(readings))
        for name, tangent in full.sensitivities[sensor].items():
            allowed = 2e-3 * np.abs(tangent).max()
            assert reduced.sensitivities[sensor][name] == pytest.approx(tangent, abs=allowed)


def test_a_design_predicts_each_components_precision_as_the_closed_form_does():
    study = spot_study().replace(designs=[{"name": "d", "estimate": ["kx", "ky"]}])
    _, tangents = exact_spot(study)
    whitened = np.vstack(list(tangents.values())) / 0.01
    expected = np.sqrt(np.diag(np.linalg.inv(whitened.T @ whitened)))
    best = fem_oed.design(study).designs["d"].best
    assert [best.std["kx"], best.std["ky"]] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_fit_finds_each_component_and_draws_it():
    truth = spot_study()
    readings, _ = exact_spot(truth)
    columns = {name: {"column": name, "unit": "K"} for name in readings}
    study = truth.set(kx=0.2, ky=0.2).replace(
        data=[{"table": {"t": TIMES, **readings}, "columns": columns}],
        fit={"estimate": ["kx", "ky"], "search": "local", "residuals": "white"},
    )
    result = fem_oed.fit(study)
    panels = figures.laws(result).axes
    assert [axes.get_title("right") for axes in panels] == ["wood, along x", "wood, along y"]
    for name, axes in zip(("kx", "ky"), panels, strict=True):
        assert result.estimates[name].value == pytest.approx(CONDUCTIVITIES[name], rel=0.01)
        assert axes.lines[0].get_ydata() == pytest.approx(result.estimates[name].value)


# Moisture

MOIST = {"heat_capacity": CAPACITY, "w80": 60, "w_free": 400, "conductivity": ["k", "0.3 + w/500"]}
HUMID_AIR = {"h": 8, "T_air": ROOM + 5, "beta": 5e-8, "RH_air": 0.8}
MOISTURE_CASES = {
    "luikov": ("luikov", {"mu": [40, "m"]}, HUMID_AIR),
    "diffusivity": (
        "hygrothermal",
        {"mu": [40, "m"], "liquid_diffusivity": [1e-10, "1e-11*w"]},
        HUMID_AIR,
    ),
    "conductivity": (
        "hygrothermal",
        {"vapour_permeability": [5e-12, "2e-10/m"], "liquid_conductivity": [1e-16, 1e-15]},
        HUMID_AIR,
    ),
    "water": (
        "hygrothermal",
        {"mu": [40, "m"], "absorption_coefficient": [0.01, 0.03]},
        {"water": ROOM},
    ),
}


def moist_study(case, section, points):
    """Return a study of wood that takes up moisture through its face "low"."""
    physics, laws, face = MOISTURE_CASES[case]
    sensors = [{"name": f"T{i}", "field": "T", "at": point} for i, point in enumerate(points)]
    sensors.append({"name": "water", "field": "moisture_mass"})
    return fem_oed.Study(
        duration="2 h",
        parameters={"k": 0.12, "m": 4},
        model={"physics": physics, "mesh": section, "initial": {"T": ROOM, "RH": 0.5}},
        materials={"wood": MOIST | laws},
        boundaries={"low": face},
        sensors=[sensor | {"every": "30 min"} for sensor in sensors],
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", MOISTURE_CASES)
@pytest.mark.parametrize("axis", [0, 1])
def test_moisture_along_an_axis_moves_as_in_a_wall_with_the_laws_along_that_axis(case, axis):
    depth, width = 0.01, 0.001
    section = box(np.roll([depth, width], axis), np.roll([60, 1], axis), axis)
    strip = moist_study(case, section, [np.roll([depth / 2, width / 2], axis).tolist()])
    source = strip.source
    laws = source["materials"]["wood"].items()
    layers = [{"material": "wood", "thickness": depth}]
    wall = strip.replace(
        model=source["model"] | {"mesh": None, "layers": layers},
        materials={"wood": {key: law[axis] if isinstance(law, list) else law for key, law in laws}},
        boundaries={"left": source["boundaries"]["low"]},
        sensors=[source["sensors"][0] | {"at": depth / 2}, source["sensors"][1]],
    )
    found = fem_oed.simulate(strip).readings
    expected = fem_oed.simulate(wall).readings
    share = 0.05 if case == "water" else 0.005
    uptake = np.ptp(expected["water"])
    assert found["water"] / width == pytest.approx(expected["water"], abs=share * uptake)
    assert found["T0"] == pytest.approx(expected["T0"], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["luikov", "diffusivity"])
def test_tangents_by_components_with_moisture_match_differences(case):
    study = moist_study(case, box((0.01, 0.01), [3, 3]), [[0.003, 0.002]])
    # Air that differs along the face drives flows along both axes.
    study = study.change("boundaries.low.T_air", f"{ROOM} + 1000*y")
    assert_tangents_match_differences(study)


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "geometry"), [(2, "cylinder"), (3, "plane")])
def test_water_uptake_is_that_of_an_isotropic_body_that_is_shrunk_along_the_grain(
    dimension, geometry
):
    def uptake(stretch):
        """Every transport coefficient along y is the square of the stretch times the others."""
        factors = np.array([1, stretch, 1][:dimension])
        section = box(0.004 * factors, [3] * dimension, axis=1)
        study = moist_study("water", section, [(0.001 * factors).tolist()])
        laws = {
            "conductivity": 0.12 * factors**2,
            "mu": 40 / factors**2,
            "absorption_coefficient": 0.005 * factors,
        }
        study = study.replace(materials={"wood": MOIST | laws}, parameters={})
        # A start that varies along x drives flows across the grain as well.
        initial = {"T": f"{ROOM} + 1000*x", "RH": "0.4 + 100*x"}
        readings = fem_oed.simulate(with_model(study, geometry=geometry, initial=initial)).readings
        return readings["T0"], readings["water"] / stretch

    for stretched, isotropic in zip(uptake(3), uptake(1), strict=True):
        assert stretched == pytest.approx(isotropic, abs=1e-3 * np.ptp(isotropic))


def test_a_list_of_figures_makes_a_list_of_laws_and_leaves_the_others_alone():
    study = moist_study("luikov", box((0.1, 0.1), [1, 1]), [])
    study = with_model(study, physics="hygrothermal")

    def laws_at_80_percent(mu):
        problem = bind(study.replace(materials={"wood": {"from": "en15026", "mu": mu}}))
        along = {"RH": np.array([0.8])}
        return {
            each.label: law_values(problem, "wood", each.law, problem.nominal, along).item()
            for each in problem.materials["wood"].components
        }

    expected = laws_at_80_percent(200)
    permeability = expected.pop("vapour_permeability")
    expected["vapour_permeability[x]"] = 2 * permeability
    expected["vapour_permeability[y]"] = 50 * permeability
    assert laws_at_80_percent([100, "m"]) == pytest.approx(expected, rel=1e-12, abs=0)


# Bad input


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("conductivity", [], r"conductivity: .* got a list of 0"),
        ("conductivity", [1], r"conductivity: .* got a list of 1"),
        ("conductivity", [1, 2, 3], r"conductivity: expected 2 values, along x, y; got 3"),
        ("conductivity", [1, 2, 3, 4], r"conductivity: .* got a list of 4"),
        ("conductivity", [[1, 0], [0, 1]], r"conductivity: .* not a matrix"),
        ("conductivity", [1, "2 +"], r"conductivity: along y: cannot read"),
        ("conductivity", [1, "kk"], r'conductivity\[y\]: unknown name "kk"'),
        ("conductivity", ["1 m", 1], r"conductivity\[x\]: .*W/m/K"),
        ("conductivity", [1, "k - 1"], r"conductivity\[y\]: must be positive"),
        ("mu", [1, 2, 3], r"mu: expected 2 values"),
        ("mu", [1, "2 m"], r"mu\[y\]: "),
        ("mu", [-1, 2], r"vapour_permeability\[x\]: must be positive"),
        ("heat_capacity", [1, 2], r'heat_capacity: takes one value, .* only "conductivity"'),
        ("moisture_content", [1, 2], r"moisture_content: takes one value"),
        ("w80", [1, 2], r"w80: takes one value"),
        ("where", {"a": [1, 2]}, r"where\.a: takes one value"),
    ],
)
def test_a_bad_list_is_refused_by_its_key_and_axis(key, value, message):
    study = moist_study("luikov", box((0.1, 0.1), [1, 1]), [])
    with pytest.raises(InputError, match=rf"materials\.wood\.{message}"):
        bind(study.change(f"materials.wood.{key}", value))


def test_a_list_must_fit_a_wall_or_a_turned_mesh():
    study = timber(box((0.1, 0.1), [1, 1]))
    turned = with_model(study, geometry="cylinder")
    with pytest.raises(InputError, match=r"2 values on a turned mesh, along the radius"):
        bind(turned.change("materials.wood.conductivity", [1, 2, 3]))
    wall = with_model(study, mesh=None, layers=[{"material": "wood", "thickness": 0.1}])
    with pytest.raises(InputError, match=r"conductivity: a list needs a 2-D or 3-D mesh"):
        bind(wall)


def test_a_component_that_turns_negative_fails_the_solve_by_its_name():
    study = timber(box((0.1, 0.1), [2, 2]), duration="10 h", boundaries={"low": {"heat_flux": 500}})
    study = study.change("materials.wood.conductivity[1]", f"ky*({ROOM + 20} - T)/20")
    with pytest.raises(fem_oed.RunError, match=r"conductivity\[y\]: must be positive"):
        fem_oed.simulate(study)


# A user's physics


def physics_with(conduction=None, reading=None, **members):
    """Return a subclass of `Heat` with a term or a reading that is a function of k, T and v."""
    if conduction:
        members["residual"] = lambda _, state, rate, test, material: conduction(
            material.conductivity, state.T, test.T
        )
    if reading:
        members["readings"] = lambda _, state, material: {
            "q": reading(material.conductivity, state.T)
        }
    return type("Own", (Heat,), members)


@pytest.mark.parametrize(
    "physics",
    [
        physics_with(lambda k, T, v: T * v + k * ufl.dot(ufl.grad(T), ufl.grad(v))),
        physics_with(lambda k, T, v: k * ufl.dot(ufl.grad(T), ufl.grad(v))),
        physics_with(lambda k, T, v: k**2 * ufl.dot(ufl.grad(T), ufl.grad(v))),
        physics_with(reading=lambda k, T: -k * T.dx(0)),
    ],
)
def test_a_physics_that_is_written_for_a_scalar_takes_one_and_refuses_a_list(physics):
    study = with_model(timber(box((0.1, 0.1), [1, 1])), physics=physics)
    bind(study.change("materials.wood.conductivity", "kx"))
    with pytest.raises(InputError, match=r"wood\.conductivity: differs by axis.* Own uses it as a"):
        bind(study)


def test_a_physics_says_which_of_its_properties_may_differ_by_axis():
    study = timber(box((0.1, 0.1), [1, 1]))
    physics = physics_with(lambda k, T, v: ufl.dot(k * ufl.grad(T), ufl.grad(v)))
    bind(with_model(study, physics=physics))
    physics.properties = {**Heat.properties, "conductivity": Property("W/m/K")}
    with pytest.raises(InputError, match="no property may differ by axis"):
        bind(with_model(study, physics=physics))
