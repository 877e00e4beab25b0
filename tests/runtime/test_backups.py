"""No command destroys another's result, or a file of the user's."""

import json
import shutil

import pytest
from conftest import ROOT, run, study
from heated_slab import SLAB

import fem_oed
from fem_oed.study.apply_design import under_best_plans

LOOP = SLAB.replace("heat_flux = 50", 'heat_flux = "q"') + (
    "variables.q = [20, 50]\n"
    'data = [{ file = "s/sensors.csv", columns.T = "T" }]\n'
    'fit.estimate = ["c", "k0"]\n'
)


def contents(folder):
    """Return the bytes of each file in or below the folder that is not hidden."""
    return {
        path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and not path.name.startswith(".")
    }


@pytest.fixture
def loop(tmp_path):
    """Return a study whose folder holds its data and its design."""
    (tmp_path / "s.toml").write_text(LOOP)
    given = fem_oed.load(tmp_path / "s.toml")
    fem_oed.simulate(given.set(q=50), noise=True).save(tmp_path / "s")
    assert fem_oed.design(given).save(tmp_path / "s", report=False) == []
    return given


def test_fit_keeps_the_design_that_it_read_and_can_be_repeated(loop, tmp_path):
    before = contents(tmp_path / "s")
    first = run("fit", "s.toml", "--plan", "s", "--no-report", cwd=tmp_path)
    assert "kept in s/earlier/1-design/" in first.stderr
    again = run("fit", "s.toml", "--plan", "s/result.json", "--no-report", cwd=tmp_path)
    assert "kept" not in again.stderr
    assert before <= contents(tmp_path / "s")
    assert json.loads((tmp_path / "s/result.json").read_text())["command"] == "fit"


def test_a_design_keeps_its_prior_and_the_newest_of_each_result_is_found(loop, tmp_path):
    fem_oed.fit(loop.set(q=50)).save(tmp_path / "s", report=False)
    follow_up = loop.replace(
        designs=[{"name": "next", "estimate": ["c"], "prior": "s/result.json"}]
    ).set(q=20)
    first = fem_oed.design(follow_up)
    assert {path.name for path in first.save(tmp_path / "s", report=False)} == {
        "result.json",
        "residuals.csv",
    }
    assert fem_oed.design(follow_up).designs["next"].best.det == first.designs["next"].best.det
    fem_oed.fit(loop.set(q=50)).save(tmp_path / "s", report=False)
    assert under_best_plans([loop], tmp_path / "s")[0].variables["q"] == (20,)


def test_simulate_keeps_measured_data_and_a_later_fit_says_where_they_are(loop, tmp_path):
    (tmp_path / "s/sensors.csv").write_text("t,T\n0,293\n600,294\n")
    for seed in (1, 2):
        fem_oed.simulate(loop.set(q=50), noise=True, seed=seed).save(tmp_path / "s")
    kept = tmp_path / "s/earlier/1-files/sensors.csv"
    assert kept.read_text() == "t,T\n0,293\n600,294\n"
    assert str(kept) in fem_oed.fit(loop.set(q=50)).warnings[0]


def test_a_command_replaces_its_own_output_unless_that_was_changed(tmp_path):
    result = fem_oed.design(study(SLAB))
    assert result.save(tmp_path, report=False) == result.save(tmp_path, report=False) == []
    (tmp_path / "plans.csv").write_text("my notes")
    (tmp_path / "report.html").write_text("my page")
    assert sorted(path.read_text() for path in result.save(tmp_path, report=False)) == [
        "my notes",
        "my page",
    ]


def test_part_of_a_simulation_does_not_destroy_a_whole_one(tmp_path):
    fem_oed.simulate(study(SLAB)).save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(fem_oed.RunError) as failure:
        fem_oed.simulate(study(SLAB, boundaries={"left": {"heat_flux": "steps(50, 18000, -9000)"}}))
    failure.value.partial.save(tmp_path)
    assert before < contents(tmp_path)


@pytest.mark.parametrize("manifest", [None, "[1]", '{"result.json": 3}', "\xff"])
def test_an_earlier_releases_result_is_kept_whatever_the_manifest_holds(manifest, tmp_path):
    shutil.copy(ROOT / "tests/released/1/fit.json", tmp_path / "result.json")
    if manifest:
        (tmp_path / ".written.json").write_text(manifest)
    assert fem_oed.design(study(SLAB)).save(tmp_path, report=False) == [
        tmp_path / "earlier/1-fit/result.json"
    ]


def test_a_design_leaves_the_checkpoint_of_an_interrupted_verify(loop, tmp_path):
    fem_oed.verify(loop, runs=2, checkpoint=tmp_path / "s/.checkpoint")
    before = contents(tmp_path / "s/.checkpoint")
    run("design", "s.toml", "--no-report", cwd=tmp_path)
    assert contents(tmp_path / "s/.checkpoint") == before != set()
