"""Measured isotherms: water is conserved, and their corners need no rounding."""

import numpy as np
import pytest
from conftest import ROOT
from heated_slab import with_model

import fem_oed
from fem_oed.problem import bind
from fem_oed.solver import Discretisation, FiniteElementModel
from fem_oed.solver.stepping import StepSettings
from fem_oed.workflows.simulation import simulation_request

TABLE = "table(RH, 0, 0, 0.45, 9, 0.55, 10, 0.65, 16, 1, 40)"


def sample(boundaries, **laws):
    return fem_oed.Study(
        duration="2 d",
        parameters={"delta": 6e-11, "xi": 1.0, "D": 3e-10},
        model={
            "physics": "hygrothermal",
            "layers": [{"material": "m", "thickness": 0.03}],
            "initial": {"T": 296, "RH": "0.3 + 15*x"},
        },
        materials={
            "m": {
                "heat_capacity": 2e5,
                "conductivity": 0.05,
                "moisture_content": f"xi*{TABLE}",
                "vapour_permeability": "delta",
                **laws,
            }
        },
        boundaries=boundaries,
        sensors=[{"name": "mass", "field": "moisture_mass", "every": "2 h"}],
    )


@pytest.mark.parametrize("path", ["kernel", "dolfinx"])
def test_water_is_conserved_to_round_off_however_coarse_the_solve(path):
    problem = bind(with_model(sample({"left": {"T": 296, "vapour_flux": 5e-7}}), solver=path))
    discretisation = Discretisation(
        problem.wall.section(np.linspace(0, 0.03, 4)), StepSettings(accuracy=0.1)
    )
    solver = FiniteElementModel.compile(
        problem, simulation_request(problem, ("delta", "xi"))
    ).solver
    trace = solver.attempt(problem.cases(np.empty(0)), discretisation).trace
    gained, by_delta, by_xi = (trace.values[:, 0, 0] - trace.values[0, 0, 0]).T
    assert gained == pytest.approx(5e-7 * trace.times, abs=1e-9)
    assert np.abs([by_delta * 6e-11, by_xi]).max() < 1e-9


def test_a_table_is_read_exactly_at_its_corner():
    at_corner = with_model(sample({}), initial={"T": 296, "RH": 0.55})
    assert fem_oed.simulate(at_corner).readings["mass"] == pytest.approx(10 * 0.03, rel=1e-12)


def test_tangents_match_differences_with_liquid_flow_down_a_table():
    base = sample({"left": {"T": 296, "beta": 2e-8, "RH_air": 0.85}}, liquid_diffusivity="D")
    exact = fem_oed.simulate(base, sensitivities=True).sensitivities["mass"]
    for name, parameter in base.parameters.items():
        up, down = (
            fem_oed.simulate(base.set(**{name: parameter.value * f})).readings["mass"]
            for f in (1.05, 0.95)
        )
        slope = (up - down) / 0.1
        assert exact[name] * parameter.value == pytest.approx(slope, abs=0.01 * np.abs(slope).max())


def test_the_fisher_matrix_with_a_table_equals_that_of_finite_volumes(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import isotherm

    plan = {"rh1": 0.75, "rh2": 0.33, "rh3": 0.75}
    ours = isotherm.fisher_matrices(isotherm.study(isotherm.TABLE).set(**plan))
    assert (
        isotherm.worst_error(ours, isotherm.finite_volumes(np.array([[*plan.values()]]), 80, 1))
        < 1e-2
    )
