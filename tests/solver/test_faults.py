"""Hard cases get a right answer, or a message that says why not.

They are about limits, steady starts, fast signals, idle sensors, PETSc's options and budgets.
"""

import numpy as np
import pytest
from conftest import run, study
from heated_slab import SLAB, slab_series, with_model
from scipy.optimize import brentq
from scipy.special import dawsn

import fem_oed

C, K, START = 4e5, 0.12, 293.15
SENSOR = {"name": "T", "field": "T", "at": 0.013, "noise": 0.05, "every": 600}


def limited(low, high):
    return [{"name": "all", "estimate": ["c"], "limits": {"T": [low, high]}}]


def peak_rise(q, decay):
    """Return the highest rise of a deep wall's face under the flux q exp(-t / decay)."""
    return 2 * q * np.sqrt(decay / (np.pi * K * C)) * dawsn(np.linspace(0, 3, 3001)).max()


@pytest.mark.parametrize("decay", [0.5, 10, 100])
@pytest.mark.parametrize("far_face", [START - 1, "steps(293.15, 3, 285)"])
def test_a_brief_peak_breaks_a_limit_whatever_jumps_elsewhere(decay, far_face):
    allowed = 40 / peak_rise(1, decay)
    pulsed = study(
        SLAB,
        variables={"q": [0.98 * allowed, 1.02 * allowed]},
        boundaries={"left": {"heat_flux": f"q*exp(-t/{decay})"}, "right": {"T": far_face}},
        designs=limited(270, START + 40),
    )
    answer = fem_oed.design(pulsed).designs["all"]
    assert answer.ranking.status.tolist() == ["ok", "infeasible"]
    assert answer.best.ranges["T"][1] - START == pytest.approx(0.98 * 40, rel=5e-3)


def test_a_pulse_between_any_samples_breaks_a_limit():
    hidden = {"left": {"T": "293.15 + a*exp(-((t - 17777.7)/0.5)^2)"}}
    pulsed = study(
        SLAB, variables={"a": [39, 41]}, boundaries=hidden, designs=limited(270, START + 40)
    )
    assert fem_oed.design(pulsed).designs["all"].ranking.status.tolist() == ["ok", "infeasible"]


def test_a_jump_to_exactly_the_limit_is_within_it():
    boundaries = {"left": {"T": "steps(293.15, 1000, top, 1005, 293.15)"}}
    stepped = study(
        SLAB,
        variables={"top": [313.15, 313.3]},
        boundaries=boundaries,
        designs=limited(START, 313.15),
    )
    assert fem_oed.design(stepped).designs["all"].ranking.status.tolist() == ["ok", "infeasible"]


@pytest.mark.parametrize("correlation_time", [300, 50_000])
def test_correlated_noise_keeps_the_tolerance(correlation_time):
    sensor = SENSOR | {"at": 0.002, "every": 20, "correlation_time": correlation_time}
    fisher = fem_oed.design(study(SLAB, sensors=[sensor])).designs["all"].best.fisher
    t = np.arange(20, 36001, 20)
    by_c = slab_series(0.002, t, C + 1e-9j, K)
    by_k = slab_series(0.002, t, C, K + 1e-9j)
    slopes = np.array([by_c.imag, by_k.imag]) / 1e-9
    covariance = 0.05**2 * np.exp(-np.abs(t[:, None] - t) / correlation_time)
    exact = slopes @ np.linalg.solve(covariance, slopes.T)
    assert np.abs((fisher - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max() < 1e-3


@pytest.mark.parametrize("path", ["kernel", "dolfinx"])
def test_a_steady_start_under_radiation_alone(path):
    boundaries = {"left": {"heat_flux": 60}, "right": {"heat_flux": "5e-8*(280^4 - T^4)"}}
    result = fem_oed.simulate(
        with_model(study(SLAB, boundaries=boundaries), initial="steady", solver=path)
    )
    surface = brentq(lambda T: 5e-8 * (T**4 - 280**4) - 60, 200, 400)
    assert result.readings["T"] == pytest.approx(surface + 60 * 0.087 / K, abs=1e-3)


@pytest.mark.parametrize("flux", [40, -40])
def test_a_wall_that_only_gains_or_loses_has_no_steady_state(flux):
    boundaries = {"left": {"heat_flux": flux}, "right": {"h": "0*k0", "T_air": START}}
    with pytest.raises((fem_oed.InputError, fem_oed.RunError), match="no steady state"):
        fem_oed.simulate(with_model(study(SLAB, boundaries=boundaries), initial="steady"))


def test_a_sensor_that_nothing_reaches_is_said_to_see_nothing():
    brief = study(SLAB, duration=60, sensors=[SENSOR | {"at": 0.09, "every": 10}])
    assert "will see nothing" in str(fem_oed.design(brief))


def test_a_thin_band_of_a_law_is_resolved():
    band = "k0/(1 + 99*exp(-((x - 0.0537)/1e-4)^2))"
    banded = study(SLAB, materials={"m": {"heat_capacity": "c", "conductivity": band}})
    resistance = (0.087 + 99 * 1e-4 * np.sqrt(np.pi)) / K
    result = fem_oed.simulate(with_model(banded, initial="steady"))
    assert result.readings["T"] - START == pytest.approx(50 * resistance, rel=1e-3)


@pytest.mark.parametrize("command", [fem_oed.check, fem_oed.design, fem_oed.simulate])
@pytest.mark.parametrize(
    ("signal", "cycles"), [("sin(2*pi*50*t)^2", "1,800,000"), ("cos(2*pi*t)", "36,000")]
)
def test_a_signal_too_fast_to_follow_is_refused_with_its_cycles(command, signal, cycles):
    with pytest.raises(
        fem_oed.InputError, match=f"boundaries.left.heat_flux: goes through {cycles} cycles"
    ):
        command(study(SLAB, boundaries={"left": {"heat_flux": f"20*{signal}"}}))


@pytest.mark.parametrize(
    "option", [{"ts_atol": 1.0}, {"ts_rtol": 0.1}, {"snes_max_it": 1}, {"ts_dt": 5}]
)
def test_an_option_without_effect_is_warned_of(option):
    result = fem_oed.simulate(with_model(study(SLAB), petsc=option))
    assert f"model.petsc.{next(iter(option))} has no effect" in str(result)
    assert result.readings["T"].tolist() == fem_oed.simulate(study(SLAB)).readings["T"].tolist()


def test_options_on_the_steps_act(capfd):
    assert (
        fem_oed.check(with_model(study(SLAB), petsc={"ts_adapt_dt_max": 30})).steps >= 36_000 / 30
    )
    with pytest.raises(fem_oed.RunError, match="more than 20 time steps"):
        fem_oed.simulate(with_model(study(SLAB), petsc={"ts_max_steps": 20}))
    fem_oed.simulate(with_model(study(SLAB), petsc={"ts_monitor": True}))
    assert " TS dt " in capfd.readouterr().out


def test_simulate_keeps_what_it_solved_before_a_failure(tmp_path):
    (tmp_path / "slab.toml").write_text(
        SLAB.replace("heat_flux = 50", 'heat_flux = "steps(50, 18000, -9000)"')
    )
    assert "T reaches 0" in run("simulate", "slab.toml", cwd=tmp_path, expect=1).stderr
    t, T = np.loadtxt(tmp_path / "slab" / "sensors.csv", delimiter=",", skiprows=1).T
    assert t[-1] == 18_000
    assert pytest.approx(slab_series(0.013, t, C, K), abs=0.05) == T - START


def test_a_single_solve_reports_its_progress(monkeypatch):
    monkeypatch.setattr("fem_oed.runtime.job._QUIET", 0.0)
    monkeypatch.setattr("fem_oed.runtime.job._REPORT_INTERVAL", 0.0)
    calls = []
    fem_oed.simulate(
        study(SLAB, boundaries={"left": {"heat_flux": "9*sin(t/500)"}}),
        progress=lambda *call: calls.append(call),
    )
    assert len({done / total for _, done, total in calls if 0 < done < total}) > 3


def test_a_tolerance_out_of_reach_gives_a_result_with_its_error(monkeypatch):
    monkeypatch.setattr("fem_oed.solver.adaptivity.refiner._MAX_CELLS", 1)
    monkeypatch.setattr("fem_oed.solver.adaptivity.high_order._FIRST_ACCURACY", 1e4)
    result = fem_oed.simulate(with_model(study(SLAB), tolerance=1e-7))
    assert "The tolerance of 1e-07 could not be met at a sensible cost" in str(result)
    exact = slab_series(0.013, result.times, C, K)
    error = np.linalg.norm(result.readings["T"] - START - exact) / np.linalg.norm(exact)
    assert 1e-7 < error < 3 * result.estimated_error < 0.01


def test_two_rows_a_moment_apart_do_not_upset_long_steps(tmp_path):
    t = np.sort(np.append(3600.0 * np.arange(241), 360_000.002))
    np.savetxt(
        tmp_path / "q.csv", np.c_[t, np.full(len(t), 50)], delimiter=",", header="t,q", comments=""
    )
    driven = study(
        SLAB,
        duration="10 d",
        boundaries={"left": {"heat_flux": "q"}, "right": {"T": START}},
        data=[{"file": tmp_path / "q.csv", "columns": {"q": "q"}}],
    )
    result = fem_oed.simulate(driven)
    assert result.readings["T"] - START == pytest.approx(
        slab_series(0.013, result.times, C, K), abs=0.05
    )


def test_a_batch_that_outgrows_its_memory_is_split_and_keeps_the_tolerance(monkeypatch):
    boundaries = {"left": {"heat_flux": "q"}, "right": {"T": START}}
    powers = with_model(
        study(SLAB, variables={"q": list(range(1, 33))}, boundaries=boundaries), tolerance=1e-6
    )
    monkeypatch.setattr("fem_oed.solver.adaptivity.refiner._MAX_TRACE_BYTES", 30_000)
    result = fem_oed.design(powers)
    assert result.estimated_error <= 1e-6
    criteria = result.designs["all"].ranking.criterion
    assert criteria == pytest.approx(criteria[0] * np.arange(1, 33) ** 2, rel=1e-5)
