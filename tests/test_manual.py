"""The manual's commands and snippets work, and say what happens."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from conftest import BUNDLED, ROOT, environment, run, slow
from pictures import assert_same_picture

import fem_oed
from fem_oed.report import figures


def follow(page, folder, monkeypatch):
    """Do what a page says, in order. Return what its commands printed, and its Python names.

    A block that starts with "# NAME.toml" or "# NAME.py" is saved as that file, and one that starts
    with "# Add to NAME.toml" is appended to it. Other Python and shell blocks are run.
    """
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    printed = ""
    names = {"__name__": "manual"}
    text = (ROOT / page).read_text()
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        new_file = re.match(r"# (\w+\.(?:toml|py))\n", block)
        addition = re.match(r"# Add to (\w+\.toml)\n", block)
        if new_file:
            (folder / new_file[1]).write_text(block)
        elif addition:
            with (folder / addition[1]).open("a") as file:
                file.write(block)
        elif language == "python":
            exec(block, names)
        elif language == "sh":
            done = subprocess.run(
                ["sh", "-ec", block], env=environment(), capture_output=True, text=True, timeout=400
            )
            assert done.returncode == 0, done.stderr
            printed += done.stderr
    return printed, names


def test_the_readme(tmp_path, monkeypatch):
    printed, _ = follow("README.md", tmp_path, monkeypatch)
    (shown,) = re.findall(r"```text\n(Run .*?)```", (ROOT / "README.md").read_text(), re.S)
    for line in shown.splitlines():
        assert line.strip() in printed
    estimates = json.loads((tmp_path / "fitted/result.json").read_text())["estimates"]
    for name, truth in {"c": 3.92e5, "k0": 0.118, "k1": 5e-4}.items():
        assert abs(estimates[name]["value"] - truth) < 4 * estimates[name]["std"] < 0.1 * truth


def test_the_tutorial(tmp_path, monkeypatch):
    printed, names = follow("docs/tutorial.md", tmp_path, monkeypatch)
    assert "The study is valid" in printed
    assert names["best"].variables == {"power": 20, "off": 16 * 3600}
    assert names["best"].sensors == ("tc[0]", "tc[1]")
    assert names["result"].estimates["k"].interval == pytest.approx((0.046, 0.046), rel=0.005)
    (verified,) = json.loads((tmp_path / "verified/result.json").read_text())["designs"]
    assert verified["rmse"] == pytest.approx(verified["best"]["std"], rel=0.15)


def assert_is_the_guides_picture(drawn, name):
    assert_same_picture(drawn, ROOT / "docs" / name)


@pytest.mark.slow
def test_the_guide_to_an_isotherm(tmp_path, monkeypatch):
    printed, _ = follow("docs/isotherm.md", tmp_path, monkeypatch)
    estimates = fem_oed.load_result("fitted").estimates
    for name, truth in {"w33": 12, "w54": 19, "w75": 30, "w85": 42, "mu": 14}.items():
        assert abs(estimates[name].value - truth) < 3 * estimates[name].std < 0.1 * truth
    assert "air, every 1 d" in printed
    assert "Warning" not in printed
    assert_is_the_guides_picture("fitted/figures/laws.png", "isotherm.png")


@pytest.mark.slow
def test_the_guide_to_a_u_value(tmp_path, monkeypatch):
    printed, _ = follow("docs/u-value.md", tmp_path, monkeypatch)
    U = fem_oed.load_result("wall").quantities["U"]
    assert 1.28 < U.interval[0] < 1 / 0.77 < U.interval[1] < 1.32
    assert "Warning" not in printed
    # The error falls with the root of the duration, from that of a week to the target of 0.1 %.
    days_needed = 7 * (U.std / U.value / 1e-3) ** 2
    (more_days,) = re.findall(r"it would take about ([\d.]+) d", printed)
    assert 7 + float(more_days) == pytest.approx(days_needed, rel=0.25)
    assert_is_the_guides_picture("wall/figures/residuals.png", "u-value.png")


@pytest.mark.slow
def test_the_guide_to_a_facade(tmp_path, monkeypatch):
    printed, _ = follow("docs/facade.md", tmp_path, monkeypatch)
    assert re.search(r"Monitor from \d+ [A-Z][a-z]+ to \d+ [A-Z][a-z]+\.", printed)
    assert_is_the_guides_picture("facade/figures/readings.png", "facade.png")
    assert_is_the_guides_picture("facade/figures/windows.png", "facade-windows.png")


@pytest.mark.slow
def test_the_guide_to_a_thermal_bridge(tmp_path, monkeypatch):
    follow("docs/thermal-bridge.md", tmp_path, monkeypatch)
    fitted = fem_oed.load_result("fitted")
    best = fem_oed.load_result("thermal_bridge", "design").designs["balcony"].best
    assert set(fitted.residuals) == set(best.sensors)
    assert list(fitted.sensor_estimates) == ["camera offset"]
    for name, truth in {"k_break": 0.6, "k_insulation": 0.04}.items():
        assert abs(fitted.estimates[name].value - truth) < 2 * fitted.estimates[name].std
        assert fitted.estimates[name].std == pytest.approx(best.std[name], rel=0.15)
    simulated = fem_oed.load_result("thermal_bridge", "simulate").readings["heat loss"]
    loss = fitted.predicted_flows["heat loss"]
    assert loss.interval[0] < simulated[1:].mean() < loss.interval[1]
    assert loss.interval == pytest.approx((7.8, 10.2), rel=0.02)  # as the guide shows
    assert_is_the_guides_picture("thermal_bridge/figures/wall.png", "thermal-bridge.png")


@pytest.mark.slow
def test_the_page_of_standard_tests(tmp_path, monkeypatch):
    follow("docs/standard-tests.md", tmp_path, monkeypatch)
    sd = json.loads((tmp_path / "fitted/result.json").read_text())["quantities"]["sd"]
    assert sd["interval"][0] < 0.4 < sd["interval"][1]
    assert sd.keys() == {"value", "std", "interval", "at_bound"}
    saved = {path.stem for path in tmp_path.glob("fitted/figures/*.pdf")}
    assert saved == {"residuals", "laws", "intervals", "correlations"}
    assert (tmp_path / "fitted/figures/laws.pdf").read_bytes().startswith(b"%PDF")


def names_in_tables(page):
    """Yield each name in the first column of a page's tables, after the heading above it."""
    for heading, text in re.findall(r"^##+ (.*)\n((?:(?!##).*\n)*)", page.read_text(), re.M):
        first_cells = " ".join(re.findall(r"^\| (`.*?) \|", text, re.M))
        for name in re.findall(r"`(\w+)[^`]*`", first_cells):
            yield heading, name


def test_the_python_page_runs_and_names_only_what_exists(tmp_path, monkeypatch):
    shutil.copy(BUNDLED / "board.toml", tmp_path)
    _, names = follow("docs/python.md", tmp_path, monkeypatch)
    study, fit = names["study"], names["result"]
    designed = fem_oed.design(study)
    owners = {
        "Studies": fem_oed,
        "A study": study,
        "Functions": fem_oed,
        "Any result": fit,
        "A simulation": fem_oed.simulate(study),
        "A design's result": designed,
        "An answer": designed.designs["thermal properties"],
        "A fit": fit,
    }
    public = set()
    for heading, name in names_in_tables(ROOT / "docs/python.md"):
        assert hasattr(owners[heading], name), (heading, name)
        if owners[heading] is fem_oed:
            public.add(name)
    assert public == set(fem_oed.__all__)
    assert all(f"`{name}(" in (ROOT / "docs/reports.md").read_text() for name in figures.__all__)


def test_the_manual_builds_as_a_site_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "<table>" in (tmp_path / "study-file.html").read_text()


def test_own_physics_on_an_own_mesh_and_from_a_file(tmp_path, monkeypatch):
    _, names = follow("docs/own-physics.md", tmp_path, monkeypatch)
    rise = 40 / (0.04 * 400) ** 0.5  # of a long fin
    assert names["face"][-1] - 293.15 == pytest.approx(rise, rel=0.005)
    assert fem_oed.load_result("rod").designs["rod"].identifiable
    assert_is_the_guides_picture("rod/figures/sensitivities.png", "own-physics.png")
    from_file = names["study"].change("model.physics", "fin.py:Fin")
    assert fem_oed.simulate(from_file).readings["face"] == pytest.approx(names["face"])
    (tmp_path / "fin.py").write_text((tmp_path / "fin.py").read_text().replace("rate.T", "rate.U"))
    with pytest.raises(
        fem_oed.InputError, match=r"model\.physics: AttributeError.*fin\.py, line \d+"
    ):
        fem_oed.simulate(from_file)


@pytest.mark.parametrize(
    ("demo", "claims"),
    [
        ("air_flow", ["permeance", "3 of 3 plans are feasible"]),
        slow("free_programme", ["1.9"]),
        slow("humidity_steps", ["first = 85 %", "40 of 40 plans are feasible"]),
        slow("own_simulator", ["heating = 150 min", "0 fits failed", "The fit converged"]),
        slow("timber_stud", ["cold = -10 degC", "metering box"]),
    ],
)
def test_demos_run_under_mpirun(demo, claims, tmp_path):
    printed = run(ROOT / "demos" / f"{demo}.py", cwd=tmp_path, ranks=2).stdout
    assert "Singular" not in printed
    assert all(claim in printed for claim in claims), printed


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
