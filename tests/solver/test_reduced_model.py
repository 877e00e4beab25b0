"""The reduced model for linear problems on a mesh, against closed forms and the full solve."""

import sys

import numpy as np
import pytest
from conftest import ROOT, slow
from scipy.special import erfc
from ufl import grad

import fem_oed
from fem_oed import InputError
from fem_oed.physics import Heat
from fem_oed.problem import bind
from fem_oed.runtime import Job
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.stages.reduced import IrreducibleError, krylov
from fem_oed.solver.stages.reduced.separation import separate

sys.path.append(str(ROOT / "benchmarks"))
import random_details

K, C, FLUX = 0.5, 1e6, 200.0
STRIP = random_details.plate(0.2, 0.01, 80, 2)


def strip(*, material=None, left=None, model=None, **tables):
    """A long strip that is heated at one end, and so behaves as a half-space."""
    laws = {"conductivity": "k", "heat_capacity": "c"} | (material or {})
    given = {
        "duration": 3600,
        "parameters": {"k": K, "c": C},
        "variables": {"flux": [FLUX]},
        "model": {"physics": "heat", "mesh": STRIP, "initial": {"T": 293}} | (model or {}),
        "materials": {"core": laws, "shell": laws},
        "boundaries": {"left": left or {"heat_flux": "flux"}},
        "sensors": [{"name": "T", "field": "T", "at": [0.01, 0.005], "noise": 0.05, "every": 120}],
        "designs": [{"name": "d", "estimate": ["k", "c"]}],
        "fit": {"estimate": ["k", "c"]},
    }
    return fem_oed.Study(**given | tables)


def half_space(t, k=K, c=C, x=0.01):
    """The rise under a constant flux."""
    length = 2 * np.sqrt(k / c * t)
    shape = length / np.sqrt(np.pi) * np.exp(-((x / length) ** 2)) - x * erfc(x / length)
    return FLUX / k * shape


@pytest.fixture
def factorisations(monkeypatch):
    """A list that grows by one at each factorisation of the reduced model."""
    made, factor = [], krylov.CholeskyFactor

    def counted(matrix):
        made.append(matrix.shape)
        return factor(matrix)

    monkeypatch.setattr(krylov, "CholeskyFactor", counted)
    return made


def test_readings_and_sensitivities_are_those_of_the_half_space():
    found = fem_oed.simulate(strip(model={"solver": "reduced"}), sensitivities=True)
    t = found.times[1:]
    by_k = (half_space(t, k=K * 1.0001) - half_space(t, k=K * 0.9999)) / (0.0002 * K)
    by_c = (half_space(t, c=C * 1.0001) - half_space(t, c=C * 0.9999)) / (0.0002 * C)
    series = [found.readings["T"] - 293, *found.sensitivities["T"].values()]
    for ours, exact in zip(series, [half_space(t), by_k, by_c], strict=True):
        assert np.linalg.norm(ours[1:] - exact) < 1e-3 * np.linalg.norm(exact)


def test_check_names_the_path_that_was_chosen_unasked():
    checked = fem_oed.check(strip())
    assert checked.solver == "reduced" and "solved by a reduced model" in str(checked)
    assert checked.error < 1e-3


@pytest.mark.parametrize("seed", [0, slow(1), slow(2), slow(3), slow(4), slow(5)])
def test_a_random_linear_study_agrees_with_the_full_solve(seed):
    with Job(None) as job:
        actual, estimated = random_details.measure(seed, job)
    assert actual < random_details.TOLERANCE and estimated <= random_details.TOLERANCE


def test_the_factorisations_do_not_grow_with_the_plans(factorisations):
    counts = []
    for plans in (1, 30):
        factorisations.clear()
        fem_oed.design(strip(variables={"flux": np.linspace(50, 200, plans).tolist()}))
        counts.append(len(factorisations))
    assert 0 < counts[1] <= counts[0]


def test_a_parameter_guessed_as_next_to_nothing_needs_no_full_solve(monkeypatch):
    monkeypatch.setattr("fem_oed.solver.solver.AssembledBackend", None)
    given = strip(material={"conductivity": f"{K} + k"}, parameters={"k": 1e-12, "c": C})
    found = fem_oed.simulate(given, sensitivities=True)
    t = found.times[1:]
    exact = (half_space(t, k=K * 1.0001) - half_space(t, k=K * 0.9999)) / (0.0002 * K)
    assert np.linalg.norm(found.sensitivities["T"]["k"][1:] - exact) < 1e-3 * np.linalg.norm(exact)


def test_a_limit_rules_out_the_plans_whose_face_gets_too_hot():
    hottest = half_space(3600.0, x=0.0)
    design = {"name": "d", "estimate": ["k", "c"], "limits": {"T": [280, 293 + hottest]}}
    fluxes = [0.98 * FLUX, 1.02 * FLUX]
    found = fem_oed.design(strip(variables={"flux": fluxes}, designs=[design])).designs["d"]
    assert list(found.ranking.status) == ["ok", "infeasible"]
    assert found.best.ranges["T"][1] == pytest.approx(293 + 0.98 * hottest, abs=2e-3 * hottest)


def test_each_robust_sample_has_a_basis_of_its_own():
    """The design's criterion is the geometric mean of the samples' own."""
    parameters = {"k": {"value": K, "range": [0.1, 1.5]}, "c": C}
    design = {"name": "d", "estimate": ["k", "c"], "robust": {"samples": 3}}
    found = fem_oed.design(strip(parameters=parameters, designs=[design])).designs["d"]
    t, criteria = 120.0 * np.arange(1, 31), []
    for k in found.robust.parameters["k"]:
        by_k = half_space(t, k=k * 1.0001) - half_space(t, k=k * 0.9999)
        by_c = half_space(t, k=k, c=C * 1.0001) - half_space(t, k=k, c=C * 0.9999)
        relative = np.column_stack([by_k, by_c]) / 0.0002 / 0.05
        criteria.append(np.sqrt(np.linalg.det(relative.T @ relative)))
    assert found.best.criterion == pytest.approx(np.exp(np.log(criteria).mean()), rel=0.01)


def test_a_fit_recovers_values_far_from_the_guess():
    t = 120.0 * np.arange(1, 31)
    log = {"t": t, "T": 293 + half_space(t, k=0.2, c=1.7e6)}
    estimates = fem_oed.fit(strip(data=[{"table": log, "columns": {"T": "T"}}])).estimates
    assert estimates["k"].value == pytest.approx(0.2, rel=2e-3)
    assert estimates["c"].value == pytest.approx(1.7e6, rel=2e-3)


def test_verify_bears_out_the_prediction():
    seen = fem_oed.verify(strip(), runs=8).at_best["d"]
    assert seen.failed == 0
    assert seen.rmse == pytest.approx(seen.predicted, rel=0.5)


def test_the_fields_for_paraview_are_those_of_the_full_solve():
    reduced, full = (
        fem_oed.simulate(strip(model={"solver": solver}), sensitivities=True, fields=True).fields
        for solver in ("reduced", "dolfinx")
    )
    assert reduced.values.keys() == full.values.keys() >= {"heat_flux_x", "d(T)/d(k)"}
    for name in ("T", "d(T)/d(k)", "d(T)/d(c)", "heat_flux_x", "d(heat_flux_x)/d(k)"):
        difference = np.abs(reduced.values[name] - full.values[name]).max()
        # The tolerance is kept at the sensors. A flux at the heated face is the least accurate.
        assert difference < 0.02 * np.ptp(full.values[name]), name


@pytest.mark.slow
def test_a_free_programme_ends_as_that_of_the_layered_wall():
    design = {"name": "d", "estimate": ["k", "c"], "limits": {"T": [280, 305]}}
    programme = {"flux": {"from": 0, "to": 400, "every": 600}}
    on_mesh = strip(variables=programme, designs=[design])
    layers = [{"material": "core", "thickness": 0.2}]
    on_wall = on_mesh.replace(
        model={"physics": "heat", "layers": layers, "initial": {"T": 293}},
        materials={"core": on_mesh.source["materials"]["core"]},
        sensors=[on_mesh.source["sensors"][0] | {"at": 0.01}],
    )
    ours, exact = (fem_oed.design(each).designs["d"].best for each in (on_mesh, on_wall))
    assert ours.criterion == pytest.approx(exact.criterion, rel=0.02)


def test_a_plan_that_leaves_the_models_range_fails_with_the_full_solves_reason():
    ranking = fem_oed.design(strip(variables={"flux": [FLUX, -1e5]})).designs["d"].ranking
    assert list(ranking.status) == ["ok", "failed"]
    assert ranking.reason[1].startswith("T reaches 0 at x = 0,")


@pytest.mark.slow
def test_a_body_with_no_steady_state_is_told_so():
    sealed = {"h": "0*flux", "T_air": 293, "heat_flux": "flux"}
    with pytest.raises(fem_oed.RunError, match="steady state"):
        fem_oed.simulate(strip(left=sealed, model={"initial": "steady"}))


def analysed(study):
    return separate(WeakForm(bind(study), ("k", "c"), 2), ())


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"material": {"conductivity": "k*T/293"}}, "materials.core is not linear in T"),
        ({"material": {"heat_source": "max(T - 300, 0)"}}, "materials.core is not linear in T"),
        (
            {"left": {"h": 5, "T_air": "flux + 100", "emissivity": 0.9}},
            "boundaries.left is not linear in T",
        ),
        (
            {"left": {"h": "steps(5, 600, 25)", "T_air": "flux + 100"}},
            "a coefficient of boundaries.left changes with time",
        ),
        (
            {"material": {"heat_source": "flux*exp(-(x - t/1e4)^2)"}},
            "materials.core is not a sum of fixed shapes times numbers",
        ),
    ],
)
def test_what_is_not_linear_is_refused_with_the_reason(changes, reason):
    with pytest.raises(IrreducibleError, match=reason):
        analysed(strip(**changes))
    with pytest.raises(InputError, match=f"the reduced model cannot be used, since {reason}"):
        fem_oed.simulate(strip(**changes, model={"solver": "reduced"}))


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({}, {"k", "c"}),
        ({"left": {"h": "flux", "T_air": "300 + sin(t/600)"}}, {"k", "c", "flux"}),
        ({"left": {"heat_flux": "flux*exp(-y)*sin(t/600)"}}, {"k", "c", "flux"}),
        ({"left": {"heat_flux": "flux*sin(t/600)*exp(-y) - 5*(T - 293)"}}, {"k", "c"}),
    ],
)
def test_only_what_is_outside_the_signals_calls_for_other_matrices(changes, names):
    assert analysed(strip(**changes)).operator_names == names


@pytest.mark.slow
def test_advection_takes_the_full_solve():
    class Advection(Heat):
        def residual(self, state, rate, test, material):
            return super().residual(state, rate, test, material) + 10 * grad(state.T)[0] * test.T

    checked = fem_oed.check(strip(model={"physics": Advection}))
    assert checked.solver == "dolfinx" and "not symmetric" in str(checked)
