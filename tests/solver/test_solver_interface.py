"""The three ways to solve, the choice of a scheme, and what a failed case says of its cause."""

import textwrap

import numpy as np
import pytest
from conftest import bundled, study
from heated_slab import SLAB, slab_series, with_model

import fem_oed.solver
from fem_oed.model import FailureKind
from fem_oed.problem import bind
from fem_oed.solver import FiniteElementModel
from fem_oed.solver.adaptivity import assumed_error_reduction
from fem_oed.solver.scheme import HIGH_ORDER, LOW_ORDER
from fem_oed.workflows.simulation import simulation_request

TIMES = np.arange(600, 36001, 600.0)
SENSOR = {"name": "T", "field": "T", "at": 0.013, "noise": 0.05, "every": 600}


def solver_of(given):
    problem = bind(given)
    return FiniteElementModel.compile(problem, simulation_request(problem, ())).solver


def cases_of(solver, *values):
    """Return a case for each value of the study's one design variable."""
    return solver.problem.cases(np.array(values, dtype=float)[:, None])


def heated_slab(flux="q", right=None):
    boundaries = {"left": {"heat_flux": flux}, "right": right or {"T": 293.15}}
    return study(SLAB, variables={"q": [50]}, boundaries=boundaries)


def error_of(solved):
    """Return the relative error of one case's readings, against the closed form."""
    exact = slab_series(0.013, TIMES, 4e5, 0.12)
    rise = solved.only().trace.at(TIMES)[0, 0, :, 0] - 293.15
    return np.linalg.norm(rise - exact) / np.linalg.norm(exact)


def test_the_example_in_the_packages_docstring_runs():
    example = textwrap.dedent(fem_oed.solver.__doc__.partition("Example:\n")[2])
    names = {}
    exec(example, names)
    assert names["values"].shape == (1, len(names["probes"]), 2, 2)
    assert names["solution"].errors[0] < names["solver"].tolerance


def test_refinements_reduce_the_error_by_about_the_assumed_factor():
    solver = solver_of(heated_slab())
    case = cases_of(solver, 50)
    solved = solver.solve_coarsely(case)
    assert np.isnan(solved.errors(1)).all()
    assumed = assumed_error_reduction(solver.problem, solver.request)
    for _ in range(3):
        finer = solver.solve_on(solver.finer(case, solved.only()), case)
        assert error_of(solved) / error_of(finer) > assumed / 2
        solved = finer


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 7),
        ({"sensors": [SENSOR | {"correlation_time": 900}]}, 4),
        ({"materials": {"m": {"heat_capacity": "c", "conductivity": "k0*max(1, T/300)"}}}, 2),
    ],
    ids=["smooth", "correlated noise", "a kink"],
)
def test_less_is_assumed_of_a_refinement_with_derivatives_or_kinks(changes, expected):
    solver = solver_of(study(SLAB, **changes))
    assert assumed_error_reduction(solver.problem, solver.request) == expected


def test_cases_solved_together_share_their_steps_however_many_they_are():
    solver = solver_of(heated_slab())
    cases = cases_of(solver, *range(1, solver.batch_size + 2))
    discretisation = solver.solve_coarsely(cases[:1]).finest()
    assert len(solver.solve_on(discretisation, cases).solutions) == 2
    assert len(solver.solve_on(discretisation, cases, together=True).solutions) == 1


def test_water_on_a_face_takes_the_low_order_scheme():
    assert solver_of(study(SLAB)).scheme == HIGH_ORDER
    wet = solver_of(bundled("water_uptake"))
    assert wet.scheme == LOW_ORDER
    assert wet.degree == 1


@pytest.mark.parametrize(
    ("given", "sound", "faulty", "kind", "key"),
    [
        (heated_slab("sqrt(q)"), 50, -1, FailureKind.INVALID_INPUT, "boundaries.left.heat_flux"),
        (heated_slab().set(k1=-1e-3), 10, 400, FailureKind.INVALID_LAW, "materials.m.conductivity"),
        (heated_slab(), 50, -2000, FailureKind.OUT_OF_RANGE, "T"),
        (
            with_model(heated_slab(40, {"h": "q", "T_air": 293.15}), initial="steady"),
            8,
            0,
            FailureKind.NO_STEADY_STATE,
            "T",
        ),
        (
            with_model(heated_slab("50*sin(t/q)"), petsc={"ts_max_steps": 500}),
            9000,
            20,
            FailureKind.STEP_FAILED,
            "model.petsc.ts_max_steps",
        ),
    ],
    ids=["input", "law", "range", "steady state", "steps"],
)
def test_a_failed_case_names_the_kind_of_its_cause_and_what_is_at_fault(
    given, sound, faulty, kind, key
):
    solver = solver_of(given)
    solved = solver.solve(cases_of(solver, sound, faulty))
    assert list(solved.failures) == [1]
    failure = solved.failures[1].failure
    assert (failure.kind, failure.key) == (kind, key)
