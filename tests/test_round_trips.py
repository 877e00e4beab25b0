"""From a design, through a simulated experiment, to a fit: `--plan` carries the plan along.

The small studies here check that the fit is as precise as the design promised. tests/doe has
longer round trips, which only `make test-all` runs.
"""

import pytest
from conftest import run
from heated_slab import SLAB

import fem_oed

TRUTH = {"c": 4e5, "k0": 0.12}
WHITE_FIT = 'fit = { estimate = ["c", "k0"], residuals = "white" }\n'


def design(path):
    """Design a study, save the result in plan/ beside it, and return the best plan."""
    result = fem_oed.design(fem_oed.load(path))
    result.save(path.parent / "plan", report=False)
    return result.designs["all"].best


def assert_fit_keeps_the_promise(folder, best, *studies):
    """Fit the studies under the saved plan from a wrong guess, and compare with the design."""
    options = ("--plan", "plan", "--set", "k0=0.2", "--out", "fitted", "--no-report")
    run("fit", *studies, *options, cwd=folder)
    estimates = fem_oed.load_result(folder / "fitted").estimates
    for name, truth in TRUTH.items():
        assert estimates[name].std == pytest.approx(best.std[name], rel=0.03)
        assert estimates[name].value == pytest.approx(truth, abs=3 * best.std[name])


def test_a_free_programme_goes_from_design_to_fit(tmp_path):
    tables = """
variables.q = { from = "0 W/m^2", to = "100 W/m^2", every = "4 h", max_change = "60 W/m^2" }
data = [{ file = "s/sensors.csv", columns.T = "T" }]
"""
    heated = SLAB.replace("heat_flux = 50", 'heat_flux = "q"')
    (tmp_path / "s.toml").write_text(heated + tables + WHITE_FIT)
    best = design(tmp_path / "s.toml")
    assert len(set(best.variables["q"])) > 1
    run("simulate", "s.toml", "--plan", "plan", "--noise", cwd=tmp_path)
    assert_fit_keeps_the_promise(tmp_path, best, "s.toml")


def test_two_different_experiments_go_from_design_to_one_fit(tmp_path):
    """A constant flux tells the conductivity best, and one that keeps reversing the capacity."""
    heated = SLAB.replace("heat_flux = 50", 'heat_flux = "50*cos(2*pi*t/period)"')
    heated = heated.replace('duration = "10 h"', 'duration = "40 h"')
    heated = heated.replace('"k0"] }]', '"k0"], experiments = 2 }]')
    for number in (1, 2):
        tables = f"""
variables.period = ["20 h", "1000 h"]
data = [{{ file = "run{number}/sensors.csv", columns.T = "T" }}]
"""
        (tmp_path / f"run{number}.toml").write_text(heated + tables + WHITE_FIT)
    best = design(tmp_path / "run1.toml")
    first, second = best.experiments
    assert first.variables != second.variables
    for number in (1, 2):
        options = ("--plan", "plan", "--run", number, "--noise", "--seed", number)
        run("simulate", f"run{number}.toml", *options, cwd=tmp_path)
    assert_fit_keeps_the_promise(tmp_path, best, "run1.toml", "run2.toml")


def test_the_bundled_board_goes_from_design_to_fit_in_three_commands(tmp_path):
    run("init", "board", cwd=tmp_path)
    run("design", "board.toml", "--no-report", "--set", "power=60", cwd=tmp_path)
    run("simulate", "board.toml", "--plan", "board", "--noise", "--set", "k0=0.13", cwd=tmp_path)
    run("fit", "board.toml", "--plan", "board", "--out", "fitted", "--no-report", cwd=tmp_path)
    estimate = fem_oed.load_result(tmp_path / "fitted").estimates["k0"]
    assert abs(estimate.value - 0.13) < 4 * estimate.std < 0.001
