"""The solver against closed forms, manufactured solutions and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, bundled, study
from heated_slab import SLAB, assert_tangents_match_differences, slab_series

import fem_oed
from fem_oed.problem import bind
from fem_oed.solver import Discretisation, FiniteElementModel, Solver
from fem_oed.solver.stepping import StepSettings
from fem_oed.workflows.simulation import simulation_request


def test_nafems_t3():
    result = fem_oed.simulate(fem_oed.load(ROOT / "tests/cases/nafems_t3.toml"))
    assert result.readings["T"][-1] - 273.15 == pytest.approx(36.603, abs=0.02)


@pytest.mark.parametrize("every", [600.0, None])
def test_fisher_matrix_equals_the_closed_form(every):
    sensor = {"name": "T", "field": "T", "at": 0.013, "noise": 0.05}
    if every:
        sensor["every"] = every
    fisher = fem_oed.design(study(SLAB, sensors=[sensor])).designs["all"].best.fisher
    t = np.arange(600, 36001, 600) if every else np.arange(5, 36000, 10)
    by_c = slab_series(0.013, t, 4e5 + 1e-9j, 0.12)
    by_k = slab_series(0.013, t, 4e5, 0.12 + 1e-9j)
    slopes = np.array([by_c.imag, by_k.imag]) / 1e-9 / 0.05
    exact = slopes @ slopes.T * (1 if every else 10)
    assert np.abs((fisher - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max() < 1e-3


def manufactured():
    """Return a nonlinear study whose solution is known.

    u = exp(-t) sin(3x + 1) solves du/dt = u''/9. So T = sqrt(2u + 4) solves c dT/dt = (k T')' with
    c = T and k = T/9.
    """
    exact = "sqrt(2*exp(-t)*sin(3*x + 1) + 4)"
    return fem_oed.Study(
        dimensionless=True,
        duration=1,
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": 1}],
            "initial": {"T": exact},
        },
        materials={"m": {"heat_capacity": "T", "conductivity": "T/9"}},
        boundaries={"left": {"heat_flux": "-exp(-t)*cos(1)/3"}, "right": {"T": exact}},
        sensors=[
            {"name": "T", "field": "T", "along": {"from": 0, "to": 1, "count": 98}, "every": 1}
        ],
    )


def manufactured_error(cells, accuracy):
    """Return the error at the end of one solve on a uniform mesh, and its number of steps."""
    problem = bind(manufactured())
    discretisation = Discretisation(
        problem.wall.section(np.linspace(0, 1, cells + 1)), StepSettings(accuracy)
    )
    trace = (
        FiniteElementModel.compile(problem, simulation_request(problem, ()))
        .solver.attempt(np.empty((1, 0)), discretisation)
        .trace
    )
    exact = np.sqrt(2 * np.exp(-1) * np.sin(3 * np.linspace(0, 1, 98) + 1) + 4)
    return np.sqrt(np.mean((trace.at(np.ones(1))[0, :, 0, 0] - exact) ** 2)), len(trace.times)


def test_error_in_space_falls_with_the_fifth_power_of_the_cell_size():
    coarse, fine = (manufactured_error(cells, 1e-10)[0] for cells in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(5, abs=0.5)


def test_error_in_time_falls_with_a_high_power_of_the_step_count():
    (coarse, few), (fine, many) = (manufactured_error(40, accuracy) for accuracy in (1e-4, 1e-8))
    assert fine < 1e-7
    assert np.log(coarse / fine) / np.log(many / few) > 3.5


@pytest.mark.parametrize(
    ("name", "plan"),
    [("paper_heat", {"A": 1, "omega": 0.04}), ("paper_luikov", {"omega1": 2e-4, "omega2": 1e-4})],
)
def test_tangents_equal_finite_differences_for_every_parameter(name, plan):
    assert_tangents_match_differences(bundled(name).set(**plan))


def test_a_short_pulse_is_not_stepped_over_and_switch_times_differ_within_a_batch():
    pulsed = study(
        SLAB,
        variables={"start": [7000, 20000.5, 30000]},
        boundaries={
            "left": {"heat_flux": "steps(0, start, 5000, start + 2, 0)"},
            "right": {"T": 293.15},
        },
    )
    problem = bind(pulsed)
    solved = FiniteElementModel.compile(problem, simulation_request(problem, ())).solver.solve(
        problem.cases(np.array([[7000], [20000.5], [30000]]))
    )
    t = np.arange(600, 36001, 600.0)
    assert not solved.failures
    for solution in solved.solutions:
        for start, rise in zip(
            np.array([7000, 20000.5, 30000])[solution.cases],
            solution.trace.at(t)[:, 0, :, 0] - 293.15,
            strict=True,
        ):
            exact = 100 * (
                slab_series(0.013, t - start, 4e5, 0.12)
                - slab_series(0.013, t - start - 2, 4e5, 0.12)
            )
            assert rise == pytest.approx(exact, abs=2e-3 * exact.max())


@pytest.mark.parametrize(
    "pulse", ["table(t/60, 300, 0, 300.1, 5000, 300.2, 0)", "141.047*exp(-((t - 18000)/120)^2)"]
)
def test_a_sealed_slab_keeps_the_heat_of_a_brief_pulse(pulse):
    result = fem_oed.simulate(
        study(SLAB, duration="100 h", boundaries={"left": {"heat_flux": pulse}})
    )
    assert result.readings["T"][-1] - 293.15 == pytest.approx(30000 / (4e5 * 0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("flux", "burst"),
    [
        ("141.047*exp(-((t - 180900)/120)^2) + q", {}),
        ("141.047*exp(-((t - 180900)/120)^2) * (1 + q)", {}),
        ("table(t/60, 3010, 0, 3010.1, 5000, 3010.2, 0) + q", {}),
        ("q", {180900: 0, 180906: 5000, 180912: 0}),
    ],
)
def test_a_long_record_does_not_hide_a_pulse_between_its_rows(flux, burst, tmp_path):
    rows = dict.fromkeys(range(0, 720001, 3600), 0) | burst
    (tmp_path / "q.csv").write_text(
        "t,q\n" + "".join(f"{t},{q}\n" for t, q in sorted(rows.items()))
    )
    data = [{"file": tmp_path / "q.csv", "columns": {"q": "q"}}]
    result = fem_oed.simulate(
        study(SLAB, duration="200 h", boundaries={"left": {"heat_flux": flux}}, data=data)
    )
    assert result.readings["T"][-1] - 293.15 == pytest.approx(30000 / (4e5 * 0.1), rel=1e-3)


def test_flux_at_a_fixed_face_meets_the_tolerance_after_a_step():
    flux = {"field": "heat_flux", "every": "1 min"}
    sensors = [
        {"name": "at", "at": 0, **flux},
        {"name": "on", "on": "left", **flux},
        {"name": "in", "at": 0.002, **flux},
    ]
    result = fem_oed.simulate(
        study(SLAB, duration="30 min", boundaries={"left": {"T": 303.15}}, sensors=sensors)
    )
    t = result.times[1:]
    exact = 10 * np.sqrt(0.12 * 4e5 / (np.pi * t))
    for name, depth in (("at", 0), ("on", 0), ("in", 0.002)):
        assert result.readings[name][1:] == pytest.approx(
            exact * np.exp(-(depth**2) * 4e5 / (4 * 0.12 * t)), rel=1e-3
        )


def test_a_steady_start_has_the_steady_sensitivities():
    model = {**study(SLAB).source["model"], "initial": "steady"}
    result = fem_oed.simulate(study(SLAB, model=model), sensitivities=True)
    assert result.readings["T"] == pytest.approx(293.15 + 50 * 0.087 / 0.12)
    assert result.sensitivities["T"]["k0"] == pytest.approx(-50 * 0.087 / 0.12**2, rel=1e-5)
    assert not np.abs(result.sensitivities["T"]["c"]).max() > 1e-12


def test_a_plan_that_fails_neither_stops_nor_corrupts_its_batch():
    powers = [10, 20, 30, 400, 40]
    mixed = study(
        SLAB,
        variables={"q": powers},
        boundaries={"left": {"heat_flux": "q"}, "right": {"T": 293.15}},
    ).set(k1=-1e-3)
    ranking = fem_oed.design(mixed).designs["all"].ranking
    assert ranking.status.tolist() == ["ok", "ok", "ok", "failed", "ok"]
    assert "materials.m.conductivity: must be positive" in ranking.reason[3]
    alone = fem_oed.design(mixed.set(q=40)).designs["all"].best
    assert ranking.det[4] == pytest.approx(alone.det, rel=2e-3)


def test_a_run_in_which_every_plan_fails_is_an_error():
    with pytest.raises(fem_oed.RunError, match="conductivity: must be positive"):
        fem_oed.simulate(study(SLAB).set(k1=-1e-2))
    with pytest.raises(fem_oed.RunError, match="T reaches 0 at x = 0,"):
        fem_oed.simulate(study(SLAB, boundaries={"left": {"heat_flux": -2000}}))


def test_petsc_options_pass_through_and_are_never_ignored(capfd):
    def with_options(**petsc):
        return fem_oed.simulate(study(SLAB, model={**study(SLAB).source["model"], "petsc": petsc}))

    result = with_options(ts_bdf_order=2, ts_adapt_monitor=True)
    assert "TSAdapt basic bdf 0:2" in capfd.readouterr().out
    assert result.readings["T"] - 293.15 == pytest.approx(
        slab_series(0.013, result.times, 4e5, 0.12), abs=0.03
    )
    with pytest.raises(fem_oed.InputError, match="ts_bdf_ordre"):
        with_options(ts_bdf_ordre=2)
    with pytest.raises(fem_oed.InputError, match="ts_type"):
        with_options(ts_type="rosw")
    with pytest.raises(fem_oed.InputError, match=r"model\.petsc"):
        with_options(pc_type="nonsense")
    with pytest.raises(fem_oed.InputError, match=r"model\.petsc.*nonsense"):
        with_options(pc_factor_mat_solver_type="nonsense")


def test_a_probe_reads_the_slope_in_space():
    problem = bind(study(SLAB))
    request = FiniteElementModel.compile(problem, simulation_request(problem, ())).solver.request
    request = replace(request, probes=(replace(request.probes[0], slope=0),))
    slope = (
        Solver(problem, request)
        .solve(problem.cases(np.empty(0)))
        .only()
        .trace.at(np.array([9000.0]))
    )
    exact = slab_series(0.013 + 1e-9j, np.array([9000.0]), 4e5, 0.12).imag / 1e-9
    assert slope.ravel() == pytest.approx(exact, rel=1e-3)


def test_a_wall_that_stays_steady_says_nothing_of_its_heat_capacity():
    model = {**study(SLAB).source["model"], "initial": "steady"}
    flows = [{"name": "q", "field": "heat_flux", "on": "right", "noise": 0.01, "every": 600}]
    steady = study(SLAB, model=model, sensors=study(SLAB).source["sensors"] + flows).set(k1=1e-3)
    answer = fem_oed.design(steady).designs["all"]
    assert (answer.rank, answer.fix) == (1, ("c",))


def test_an_inexact_linear_solve_is_not_taken_for_a_result():
    model = {**study(SLAB).source["model"], "petsc": {"ksp_type": "gmres", "pc_type": "none"}}
    boundaries = {"left": {"heat_flux": 50}, "right": {"T": "293.15 + 5*sin(t/5000)"}}
    with pytest.raises(fem_oed.RunError, match=r"model\.petsc"):
        fem_oed.simulate(study(SLAB, model=model, boundaries=boundaries))


@pytest.mark.parametrize(
    "petsc", [{"pc_factor_mat_solver_type": "mumps"}, {"ksp_type": "gmres", "pc_type": "ilu"}]
)
def test_a_law_without_a_value_fails_its_own_plan_under_any_linear_solver(petsc):
    mixed = study(
        SLAB,
        model={**study(SLAB).source["model"], "petsc": petsc},
        variables={"q": [10, 400, 30]},
        materials={"m": {"heat_capacity": "c", "conductivity": "k0*(1 + sqrt(330 - T)/10)"}},
        boundaries={"left": {"heat_flux": "q"}, "right": {"T": 293.15}},
    )
    ranking = fem_oed.design(mixed).designs["all"].ranking
    assert ranking.status.tolist() == ["ok", "failed", "ok"]
    assert "conductivity: has no finite value" in ranking.reason[1]


def test_another_plans_switch_does_not_turn_an_overshoot_into_a_breach_of_limits():
    """By the maximum principle, the slab stays between its boundary values."""
    stepped = study(
        SLAB,
        variables={"start": [1000, 1060]},
        boundaries={"left": {"T": "steps(293.15, start, 313.15)"}, "right": {"T": 293.15}},
        designs=[{"name": "all", "estimate": ["c"], "limits": {"T": [293.1, 313.2]}}],
    )
    assert fem_oed.design(stepped).designs["all"].ranking.status.tolist() == ["ok", "ok"]


def test_a_plan_that_needs_too_many_steps_fails_alone():
    boundaries = {"left": {"heat_flux": "50*sin(t/radian)"}, "right": {"T": 293.15}}
    model = {**study(SLAB).source["model"], "petsc": {"ts_max_steps": 500}}
    mixed = study(SLAB, model=model, variables={"radian": [20, 9000]}, boundaries=boundaries)
    assert fem_oed.design(mixed).designs["all"].ranking.status.tolist() == ["failed", "ok"]


def test_a_law_without_a_value_at_a_fixed_face_is_named():
    materials = {"m": {"heat_capacity": "c", "conductivity": "k0*(1 + sqrt(330 - T)/10)"}}
    with pytest.raises(fem_oed.RunError, match="conductivity: has no finite value at T = 340"):
        fem_oed.simulate(study(SLAB, materials=materials, boundaries={"left": {"T": 340}}))
