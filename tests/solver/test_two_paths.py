"""The kernel and DOLFINx solve the same UFL, so they must agree. `check` says which one is used.

FEM_OED_RANDOM_WALLS sets the number of random walls of each physics.
"""

import os
import shutil

import numpy as np
import pytest
import ufl
from conftest import run, slow, study
from heated_slab import SLAB, slab_series, with_model
from ufl import dot, grad

import fem_oed
from fem_oed.physics import Heat, Hygrothermal, Physics, Property


class Curing(Physics):
    """Heat, and a reactant that diffuses, drifts and warms the wall as it is used up."""

    fields = ("T", "u")
    properties = {**Physics.properties, "bound": Property(stored_as="b"), "mobility": Property()}

    def residual(self, state, rate, test, material):
        reaction = 1e-5 * state.u * ufl.exp((state.T - 293) / 30)
        flux = -material.mobility * (grad(state.u) + ufl.as_vector([10 * state.u]))
        heat = (material.heat_capacity * rate.T - 1e6 * reaction) * test.T
        heat += material.conductivity * dot(grad(state.T), grad(test.T))
        return heat + (rate.b + reaction) * test.u - dot(flux, grad(test.u))

    def readings(self, state, material):
        return {"heat_flux": -material.conductivity * grad(state.T)}


# In these formulas, {} stands for a random factor.
SIGNALS = [
    "sin({}*t/9000)",
    "steps(0, {}*9000, 1)",
    "table(t, 0, 0, {}*9000, 1, 3e4, 0.2)",
    "tanh({}*t/5000)",
]
THERMAL_LAWS = {
    "heat_capacity": ["{}*c", "c*(1 + {}*(T - 293)/200)", "c*(1 + {}*x)"],
    "conductivity": [
        "{}*k",
        "k*exp({}*(T - 293)/90)",
        "k*table(T, 280, 0.9, 296, 1, 320, 1 + {}/9)",
    ],
}
VAPOUR_PERMEABILITIES = ["{}*p*4e-11", "p*4e-11*(1 + {}*w/40)"]
OTHER_LAWS = {
    "heat": {},
    "luikov": {
        "vapour_permeability": VAPOUR_PERMEABILITIES,
        "moisture_content": ["{}*Pv/100", "{}*(Pv/100 + (Pv/1000)^3)"],
    },
    "hygrothermal": {
        "vapour_permeability": VAPOUR_PERMEABILITIES,
        "moisture_content": ["{}*20*(RH + RH^4)", "{}*smooth(RH, 0, 0, 0.3, 8, 0.6, 13, 1, 40)"],
        "liquid_diffusivity": ["{}*1e-10", "1e-11*exp({}*w/20)"],
    },
    Curing: {
        "bound": ["{}*u", "u + {}*u^3"],
        "mobility": ["{}*p*1e-8", "p*1e-8*(1 + {}*b)"],
    },
}

# In these conditions, {} stands for a random signal.
HEAT_CONDITIONS = [
    {"T": "293 + 8*{}"},
    {"heat_flux": "20*{} + 293 - T"},
    {"h": "8*p", "T_air": "293 + 8*{}"},
]
VAPOUR_CONDITIONS = [{}, {"Pv": "930 + 250*{}"}, {"beta": "2e-8*p", "Pv_air": "930 + 250*{}"}]
OTHER_CONDITIONS = {
    "heat": [{}],
    "luikov": VAPOUR_CONDITIONS,
    "hygrothermal": VAPOUR_CONDITIONS,
    Curing: [{}, {"u": "1 + 0.3*{}"}, {"u_transfer": "1e-6", "u_air": "1 + 0.5*{}"}],
}
OTHER_INITIAL_VALUES = {
    "heat": {},
    "luikov": {"Pv": 930.0},
    "hygrothermal": {"Pv": 930.0},
    Curing: {"u": 1.0},
}
SEEDS = range(int(os.environ.get("FEM_OED_RANDOM_WALLS", 3)))


def pick(rng, choices):
    return choices[int(rng.random() * len(choices))]


def log_uniform(rng, low, high):
    """Round to four digits, so that the last bit of a machine's `pow` does not matter."""
    return float(f"{low * (high / low) ** rng.random():.4g}")


def random_formula(rng, patterns):
    return pick(rng, patterns).format(log_uniform(rng, 0.5, 2))


def random_boundary(rng, physics):
    patterns = pick(rng, HEAT_CONDITIONS) | pick(rng, OTHER_CONDITIONS[physics])
    return {key: pattern.format(random_formula(rng, SIGNALS)) for key, pattern in patterns.items()}


def random_material(rng, physics):
    laws = THERMAL_LAWS | OTHER_LAWS[physics]
    return {key: random_formula(rng, patterns) for key, patterns in laws.items()}


def wall_study(physics, *, layers, sensor_depth, **tables):
    """Return a wall with each field and the heat flux read at one depth, and the flux at a face."""
    initial = {"T": 293.0} | OTHER_INITIAL_VALUES[physics]
    inside = [
        {"name": field, "field": field, "at": sensor_depth, "every": 1700}
        for field in (*initial, "heat_flux")
    ]
    on_face = {"name": "in", "field": "heat_flux", "on": "left", "every": 1700}
    return fem_oed.Study(
        duration=34_000,
        model={"physics": physics, "layers": layers, "initial": initial},
        sensors=[*inside, on_face],
        **tables,
    )


def random_wall(physics, seed):
    """Return the same wall on any machine. All draws are uniform numbers from one PCG64 stream."""
    rng = np.random.Generator(np.random.PCG64([seed, list(OTHER_LAWS).index(physics)]))
    materials = pick(rng, [["m0"], ["m0", "m1"], ["m0", "m1", "m0"]])
    layers = [{"material": name, "thickness": log_uniform(rng, 0.01, 0.06)} for name in materials]
    thickness = sum(layer["thickness"] for layer in layers)
    return wall_study(
        physics,
        layers=layers,
        sensor_depth=(0.1 + 0.8 * rng.random()) * thickness,
        parameters={"c": log_uniform(rng, 1e5, 2e6), "k": log_uniform(rng, 0.04, 1), "p": 1.0},
        materials={name: random_material(rng, physics) for name in dict.fromkeys(materials)},
        boundaries={face: random_boundary(rng, physics) for face in ("left", "right")},
    )


def simulate_on(path, wall, **model):
    return fem_oed.simulate(with_model(wall, solver=path, **model), sensitivities=True)


def distance_between(wall, first, second):
    """Return how far two simulations differ at worst, in the measure of `model.tolerance`.

    That is the 2-norm of the difference over a sensor's readings, relative to the norm of the
    series. A field is measured from its initial value, and a flux from zero. A series below the
    solver's resolution (docs/method.md) counts as zero.
    """
    distances = []
    for sensor in wall.sensors:
        is_flux = sensor.field == "heat_flux"
        readings = second.readings[sensor.name]
        resolution = (1e-6 if is_flux else 1e-8) * np.linalg.norm(readings)
        baseline = 0 if is_flux else readings[0]
        pairs = [(first.readings[sensor.name] - baseline, readings - baseline)]
        for name, parameter in wall.parameters.items():
            tangents = (result.sensitivities[sensor.name][name] for result in (first, second))
            pairs.append([parameter.value * tangent for tangent in tangents])
        for one, other in pairs:
            gap = np.linalg.norm(one[1:] - other[1:])  # no sensor is read at t = 0
            size = np.linalg.norm(other[1:])
            is_zero = size <= resolution and gap <= resolution
            distances.append(0 if is_zero else gap / size)
    return np.max(distances)


def assert_paths_agree(wall):
    """Each path is within one tolerance of the exact solution, so within two of the other.

    The paths take different steps, so their errors need not be alike. Nor does the tolerance bound
    the error in a single reading, which can be √20 times the root mean square over 20 readings.
    """
    kernel = simulate_on("kernel", wall)
    dolfinx = simulate_on("dolfinx", wall)
    assert distance_between(wall, kernel, dolfinx) <= 2 * wall.model.tolerance


def assert_each_path_meets_the_tolerance(wall, *, reference_tolerance):
    converged = simulate_on("kernel", wall, tolerance=reference_tolerance)
    for path in ("kernel", "dolfinx"):
        result = simulate_on(path, wall)
        assert result.estimated_error <= wall.model.tolerance
        assert distance_between(wall, result, converged) <= wall.model.tolerance


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("physics", ["heat", slow("luikov"), "hygrothermal", Curing])
def test_both_paths_agree_on_random_walls(physics, seed):
    assert_paths_agree(random_wall(physics, seed))


def test_both_paths_meet_the_tolerance_where_a_flux_hardly_depends_on_the_conductivity():
    """A thin sheet follows its faces, so its heat flux is set by its capacity alone.

    The tangent of the flux -k ∇T by k is then a difference of two terms that are each 10,000 times
    as large. It is lost in noise unless dT/dk belongs to the very state that is read.
    """
    face = {"T": "293 + 8*sin(t/9000)"}
    laws = {"heat_capacity": "c", "conductivity": "k", "bound": "u", "mobility": "p*1e-8"}
    wall = wall_study(
        Curing,
        layers=[{"material": "sheet", "thickness": 0.01}],
        sensor_depth=0.001,
        parameters={"c": 1e5, "k": 1.0, "p": 1.0},
        materials={"sheet": laws},
        boundaries={"left": face, "right": face},
    )
    assert_each_path_meets_the_tolerance(wall, reference_tolerance=1e-7)


def test_both_paths_meet_the_tolerance_where_a_kink_in_the_conductivity_passes_a_flux_sensor():
    """The error gathers in the few readings around that moment, and exceeds the tolerance there."""
    laws = {
        "heat_capacity": "c*(1 + (T - 293)/200)",
        "conductivity": "k*table(T, 280, 0.9, 296, 1, 320, 1 + 2/9)",
    }
    wall = wall_study(
        "heat",
        layers=[{"material": "board", "thickness": 0.04905}],
        sensor_depth=0.008659,
        parameters={"c": 917e3, "k": 0.05984},
        materials={"board": laws},
        boundaries={
            "left": {"T": "293 + 8*table(t, 0, 0, 0.5851*9000, 1, 3e4, 0.2)"},
            "right": {"heat_flux": "20*tanh(1.198*t/5000) + 293 - T"},
        },
    )
    assert_each_path_meets_the_tolerance(wall, reference_tolerance=1e-5)


class ByChainRule(Hygrothermal):
    """Reads the isotherm's slope by differentiating the stored water."""

    def readings(self, state, material):
        return {"capacity": ufl.derivative(state.w, state.RH, ufl.as_ufl(1.0))}


def test_a_physics_may_differentiate_a_stored_amount():
    result = fem_oed.simulate(
        fem_oed.Study(
            duration=60,
            model={
                "physics": ByChainRule,
                "layers": [{"material": "m", "thickness": 0.1}],
                "initial": {"T": 293, "RH": 0.5},
            },
            materials={
                "m": {
                    "heat_capacity": 1e5,
                    "conductivity": 1,
                    "moisture_content": "8*RH^3",
                    "vapour_permeability": 0,
                }
            },
            sensors=[{"name": "slope", "field": "capacity", "at": 0.05}],
        )
    )
    assert result.readings["slope"] == pytest.approx(3 * 8 * 0.5**2)


class Relaxed(Heat):
    """Heat with a negligible term in the gradient of a rate, which the kernel has no code for."""

    def residual(self, state, rate, test, material):
        relaxation = 1e-9 * dot(grad(rate.T), grad(test.T))
        return super().residual(state, rate, test, material) + relaxation


@pytest.mark.parametrize(
    ("model", "path", "words"),
    [
        ({}, "kernel", "kernel"),
        ({"petsc": {"ts_bdf_order": 4}}, "kernel", "kernel"),
        ({"solver": "dolfinx"}, "dolfinx", "model.solver asks"),
        ({"petsc": {"pc_type": "lu"}}, "dolfinx", "pc_type is an option for KSP"),
        ({"physics": Relaxed}, "dolfinx", "the gradient of a rate"),
    ],
)
def test_check_names_the_path_and_each_gives_the_closed_form(model, path, words):
    slab = with_model(study(SLAB), **model)
    checked, result = fem_oed.check(slab), fem_oed.simulate(slab)
    assert checked.solver == path
    assert words in str(checked)
    assert result.readings["T"] - 293.15 == pytest.approx(
        slab_series(0.013, result.times, 4e5, 0.12), abs=0.02
    )


def test_asking_for_a_kernel_that_cannot_be_had_is_refused():
    with pytest.raises(
        fem_oed.InputError, match=r"model\.solver: the kernel cannot be used.*gradient of a rate"
    ):
        fem_oed.simulate(with_model(study(SLAB), physics=Relaxed, solver="kernel"))


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [("clang", ""), ("gcc", "-march=x86-64"), ("gcc", "-UHAVE_LIBMVEC"), ("gcc", "-mno-avx512f")],
    ids=["clang", "no AVX", "no vector maths", "at most AVX2"],
)
def test_the_kernel_works_with_any_compiler_and_vector_width(compiler, flags, tmp_path):
    if not shutil.which(compiler) or (flags and os.uname().machine != "x86_64"):
        pytest.skip(f"needs {compiler} {flags}")
    (tmp_path / "slab.toml").write_text(
        SLAB.replace('"k0 + k1*(T - 293.15)"', '"exp(log(k0 + k1*T))^1.0001"')
    )
    run("simulate", "slab.toml", cwd=tmp_path, CC=compiler, CFLAGS=flags)
    t, T = np.loadtxt(tmp_path / "slab" / "sensors.csv", delimiter=",", skiprows=1).T
    assert pytest.approx(slab_series(0.013, t, 4e5, 0.12**1.0001), abs=0.02) == T - 293.15
