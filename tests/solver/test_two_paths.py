"""The kernel and DOLFINx solve the same UFL, so they must agree. Which of them a study takes is never a surprise."""

import os
import shutil

import numpy as np
import pytest
import ufl
from conftest import run, slow, study
from heated_slab import SLAB, slab_series, with_model
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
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


def sizes(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda power: f"{np.exp(power):.4g}")


def formulas(*patterns, low=0.5, high=2):
    """One of the patterns, with a number drawn for its {}."""
    return st.builds(str.format, st.sampled_from(patterns), sizes(low, high))


SIGNALS = formulas(
    "sin({}*t/9000)",
    "steps(0, {}*9000, 1)",
    "table(t, 0, 0, {}*9000, 1, 3e4, 0.2)",
    "tanh({}*t/5000)",
)
THERMAL_LAWS = {
    "heat_capacity": formulas("{}*c", "c*(1 + {}*(T - 293)/200)", "c*(1 + {}*x)"),
    "conductivity": formulas(
        "{}*k", "k*exp({}*(T - 293)/90)", "k*table(T, 280, 0.9, 296, 1, 320, 1 + {}/9)"
    ),
}
MOIST_LAWS = {"vapour_permeability": formulas("{}*p*4e-11", "p*4e-11*(1 + {}*w/40)")}
OTHER_LAWS = {
    "heat": {},
    "luikov": MOIST_LAWS | {"moisture_content": formulas("{}*Pv/100", "{}*(Pv/100 + (Pv/1000)^3)")},
    "hygrothermal": MOIST_LAWS
    | {
        "moisture_content": formulas(
            "{}*20*(RH + RH^4)", "{}*smooth(RH, 0, 0, 0.3, 8, 0.6, 13, 1, 40)"
        ),
        "liquid_diffusivity": formulas("{}*1e-10", "1e-11*exp({}*w/20)"),
    },
    Curing: {
        "bound": formulas("{}*u", "u + {}*u^3"),
        "mobility": formulas("{}*p*1e-8", "p*1e-8*(1 + {}*b)"),
    },
}
HEAT_CONDITIONS = [
    {"T": "293 + 8*{}"},
    {"heat_flux": "20*{} + 293 - T"},
    {"h": "8*p", "T_air": "293 + 8*{}"},
]
VAPOUR_CONDITIONS = [{}, {"Pv": "930 + 250*{}"}, {"beta": "2e-8*p", "Pv_air": "930 + 250*{}"}]
OTHER_CONDITIONS = {
    "heat": [{}],
    Curing: [{}, {"u": "1 + 0.3*{}"}, {"u_transfer": "1e-6", "u_air": "1 + 0.5*{}"}],
}
OTHER_FIELD = {"heat": {}, Curing: {"u": 1.0}}


@st.composite
def walls(draw, physics):
    thicknesses = draw(st.lists(st.floats(0.01, 0.06), min_size=1, max_size=3))
    layers = [{"material": f"m{i % 2}", "thickness": size} for i, size in enumerate(thicknesses)]
    laws = st.fixed_dictionaries(THERMAL_LAWS | OTHER_LAWS[physics])
    boundaries = {}
    for face in ("left", "right"):
        choices = (HEAT_CONDITIONS, OTHER_CONDITIONS.get(physics, VAPOUR_CONDITIONS))
        patterns = {
            key: value for kinds in choices for key, value in draw(st.sampled_from(kinds)).items()
        }
        boundaries[face] = {key: pattern.format(draw(SIGNALS)) for key, pattern in patterns.items()}
    initial = {"T": 293.0} | OTHER_FIELD.get(physics, {"Pv": 930.0})
    depth = draw(st.floats(0.1, 0.9)) * sum(thicknesses)
    sensors = [
        {"name": field, "field": field, "at": depth, "every": 1700}
        for field in (*initial, "heat_flux")
    ]
    return fem_oed.Study(
        duration=34_000,
        parameters={"c": float(draw(sizes(1e5, 2e6))), "k": float(draw(sizes(0.04, 1))), "p": 1.0},
        model={"physics": physics, "layers": layers, "initial": initial},
        materials={name: draw(laws) for name in sorted({layer["material"] for layer in layers})},
        boundaries=boundaries,
        sensors=[*sensors, {"name": "in", "field": "heat_flux", "on": "left", "every": 1700}],
    )


@pytest.mark.parametrize(
    "physics", [slow(each) if each == "luikov" else each for each in OTHER_LAWS]
)
@settings(max_examples=int(os.environ.get("FEM_OED_RANDOM_WALLS", 3)), phases=[Phase.generate])
@given(data=st.data())
def test_both_paths_agree_on_random_walls(physics, data):
    wall = data.draw(walls(physics))
    kernel, dolfinx = (
        fem_oed.simulate(with_model(wall, solver=path), sensitivities=True)
        for path in ("kernel", "dolfinx")
    )
    for sensor, series in dolfinx.readings.items():
        swing = np.ptp(series) + 1e-6 * np.abs(series).max()
        swing += 0.1 * (sensor == "heat_flux")  # there is none in a plane of symmetry
        assert kernel.readings[sensor] == pytest.approx(series, abs=1e-3 * swing)
        for name, parameter in wall.parameters.items():
            ours, theirs = (
                each.sensitivities[sensor][name] * parameter.value for each in (kernel, dolfinx)
            )
            assert ours == pytest.approx(theirs, abs=1e-3 * (np.abs(theirs).max() + 1e-3 * swing))


class ByChainRule(Hygrothermal):
    """Reads the isotherm's slope, as a physics written before stored amounts were nodal might."""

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
    """Its last term, the gradient of a rate, is beyond the generator. It is too small to matter."""

    def residual(self, state, rate, test, material):
        return super().residual(state, rate, test, material) + 1e-9 * dot(
            grad(rate.T), grad(test.T)
        )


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
