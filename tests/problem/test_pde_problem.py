"""What a problem with a physics tells design, estimation and the solver about itself."""

import numpy as np
import pytest

import fem_oed
from fem_oed.problem import Kinks, bind, fingerprint, law_faults, signal_faults

BRICK = {
    "heat_capacity": 1e6,
    "conductivity": "k + slope*(T - 293)",
    "moisture_content": "20*RH",
    "vapour_permeability": 1e-11,
}


def wall(*, laws=None, right=None, sensors=(), **model):
    """Return the problem of one hygrothermal layer, with some laws or keys replaced."""
    usual_model = {
        "physics": "hygrothermal",
        "layers": [{"material": "brick", "thickness": 0.1}],
        "initial": {"T": 293, "RH": 0.5},
    }
    study = fem_oed.Study(
        duration="1 d",
        parameters={"k": 0.6, "slope": 1e-3, "transfer": 8, "air": 280, "start": 10},
        model=usual_model | model,
        materials={"brick": BRICK | (laws or {})},
        boundaries={"right": {"h": "transfer", "T_air": "air"} | (right or {})},
        sensors=sensors,
    )
    return bind(study)


def cases_with(problem, name, values):
    cases = np.tile(problem.nominal, (len(values), 1))
    cases[:, problem.names.index(name)] = values
    return cases


@pytest.mark.parametrize(
    ("name", "is_positive", "is_property"),
    [("k", True, True), ("slope", False, True), ("transfer", True, True), ("air", True, False)],
)
def test_a_parameters_role_follows_from_where_it_is_used(name, is_positive, is_property):
    problem = wall()
    assert problem.is_positive_parameter(name, problem.nominal, scale=1.0) == is_positive
    assert problem.is_material_property(name) == is_property


def test_a_fault_has_the_key_at_which_the_study_gives_the_value():
    problem = wall(initial={"T": 293, "w": "start"})
    [(case, fault)] = signal_faults(problem, cases_with(problem, "transfer", [8, -1])).items()
    assert (case, str(fault)) == (1, "boundaries.right.h: is negative at some time")

    faults = signal_faults(problem, cases_with(problem, "start", [21, 19, -1]))
    assert {case: fault.key for case, fault in faults.items()} == {
        0: "model.initial.w",
        2: "model.initial.w",
    }

    [case] = cases_with(problem, "k", [-1])
    [fault] = law_faults(problem, "brick", case, 0.0, {"T": 293.0, "RH": 0.5})
    assert fault.key == "materials.brick.conductivity"


@pytest.mark.parametrize(
    ("sensor", "geometry", "unit", "is_flow"),
    [
        ({"field": "T", "at": 0.05}, "plane", "K", False),
        ({"field": "heat_flux", "at": 0.05}, "cylinder", "W/m^2", True),
        ({"field": "heat_flux", "on": "right"}, "cylinder", "W/m", True),
        ({"field": "heat_flux", "on": "right", "cumulative": True}, "sphere", "J", True),
        ({"field": "run_off", "on": "right", "cumulative": True}, "plane", "kg/m^2", True),
        ({"field": "moisture_mass"}, "cylinder", "kg/m", False),
    ],
)
def test_a_readings_unit_follows_from_what_it_is_summed_over(sensor, geometry, unit, is_flow):
    problem = wall(right={"rain": 1e-5}, sensors=[{"name": "s", **sensor}], geometry=geometry)
    [sensor] = problem.study.sensors
    assert problem.sensor_unit(sensor) == unit
    assert problem.is_flow(sensor) == is_flow


@pytest.mark.parametrize(
    ("laws", "kinks"),
    [
        ({}, Kinks.NONE),
        ({"conductivity": "k + abs(x - 0.05)"}, Kinks.NONE),
        ({"conductivity": "k + wet", "where": {"wet": "max(w - 5, 0)"}}, Kinks.IN_COEFFICIENTS),
        ({"moisture_content": "max(20*RH, 100*RH - 60)"}, Kinks.IN_STORAGE),
    ],
)
def test_only_a_kink_in_the_state_counts(laws, kinks):
    assert wall(laws=laws).kinks is kinks


def test_the_fingerprint_follows_the_study_and_the_options():
    assert fingerprint(wall()) == fingerprint(wall())
    assert fingerprint(wall()) != fingerprint(wall(tolerance=1e-4))
    assert fingerprint(wall(), "seed 1") != fingerprint(wall(), "seed 2")


def test_a_shorthand_may_have_the_name_of_a_key_of_the_model():
    laws = {"conductivity": "k + 1e-9*latent_heat", "where": {"latent_heat": "3.2e6 - 2400*T"}}
    assert "latent_heat" in wall(laws=laws).materials["brick"].where
