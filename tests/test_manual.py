"""The manual's commands and snippets work, and say what happens."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from conftest import BUNDLED, ROOT, environment, run, slow
from matplotlib.image import imread

import fem_oed
from fem_oed.report import figures


def follow(page, folder, monkeypatch):
    """Do what a page says, in order. Returns what its commands printed, and its Python names."""
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    printed, names = "", {"__name__": "manual"}
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S
    ):
        if name := re.match(r"# (\w+\.(?:toml|py))\n", block):
            (folder / name[1]).write_text(block)
        elif name := re.match(r"# Add to (\w+\.toml)\n", block):
            (folder / name[1]).write_text((folder / name[1]).read_text() + block)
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
    ours, theirs = imread(drawn), imread(ROOT / "docs" / name)
    assert ours.shape[0] / ours.shape[1] == pytest.approx(
        theirs.shape[0] / theirs.shape[1], rel=0.02
    )
    assert ours.std() > 0.05


@pytest.mark.slow
def test_the_guide_to_an_isotherm(tmp_path, monkeypatch):
    printed, _ = follow("docs/isotherm.md", tmp_path, monkeypatch)
    estimates = fem_oed.load_result("fitted").estimates
    for name, truth in {"w33": 12, "w54": 19, "w75": 30, "w85": 42, "mu": 14}.items():
        assert abs(estimates[name].value - truth) < 3 * estimates[name].std < 0.1 * truth
    assert "air, every 1 d" in printed and "Warning" not in printed
    assert_is_the_guides_picture("fitted/figures/laws.png", "isotherm.png")


@pytest.mark.slow
def test_the_guide_to_a_u_value(tmp_path, monkeypatch):
    printed, _ = follow("docs/u-value.md", tmp_path, monkeypatch)
    low, high = fem_oed.load_result("wall").quantities["U"].interval
    assert 1.28 < low < 1 / 0.77 < high < 1.32 and "Warning" not in printed
    U, (days,) = (
        fem_oed.load_result("wall").quantities["U"],
        re.findall(r"it would take about ([\d.]+) d", printed),
    )
    assert 7 + float(days) == pytest.approx(
        7 * (U.std / U.value / 1e-3) ** 2, rel=0.25
    )  # errors fall with the root
    assert_is_the_guides_picture("wall/figures/residuals.png", "u-value.png")


@pytest.mark.slow
def test_the_guide_to_a_facade(tmp_path, monkeypatch):
    printed, _ = follow("docs/facade.md", tmp_path, monkeypatch)
    assert re.search(r"Monitor from \d+ [A-Z][a-z]+ to \d+ [A-Z][a-z]+\.", printed)
    assert_is_the_guides_picture("facade/figures/readings.png", "facade.png")
    assert_is_the_guides_picture("facade/figures/windows.png", "facade-windows.png")


@pytest.mark.slow
def test_the_page_of_standard_tests(tmp_path, monkeypatch):
    follow("docs/standard-tests.md", tmp_path, monkeypatch)
    sd = json.loads((tmp_path / "fitted/result.json").read_text())["quantities"]["sd"]
    assert sd["interval"][0] < 0.4 < sd["interval"][1] and sd.keys() == {
        "value",
        "std",
        "interval",
        "at_bound",
    }
    assert {path.stem for path in tmp_path.glob("fitted/figures/*.pdf")} == {
        "residuals",
        "laws",
        "intervals",
        "correlations",
    }
    assert (tmp_path / "fitted/figures/laws.pdf").read_bytes().startswith(b"%PDF")


def test_the_python_page_runs_and_names_only_what_exists(tmp_path, monkeypatch):
    shutil.copy(BUNDLED / "board.toml", tmp_path)
    _, names = follow("docs/python.md", tmp_path, monkeypatch)
    study, fit = names["study"], names["result"]
    designed = fem_oed.design(study)
    owners = dict.fromkeys(("Studies", "Functions"), fem_oed) | {
        "A study": study,
        "Any result": fit,
        "A fit": fit,
    }
    owners |= {"A simulation": fem_oed.simulate(study), "A design's result": designed}
    owners |= {"An answer": designed.designs["thermal properties"]}
    public = set()
    for heading, text in re.findall(
        r"^##+ (.*)\n((?:(?!##).*\n)*)", (ROOT / "docs/python.md").read_text(), re.M
    ):
        for name in re.findall(r"`(\w+)[^`]*`", " ".join(re.findall(r"^\| (`.*?) \|", text, re.M))):
            assert hasattr(owners[heading], name), (heading, name)
            public |= {name} if owners[heading] is fem_oed else set()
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
    model = names["study"].source["model"]
    assert fem_oed.simulate(
        names["study"].replace(model=model | {"physics": "fin.py:Fin"})
    ).readings["face"] == pytest.approx(names["face"])
    (tmp_path / "fin.py").write_text((tmp_path / "fin.py").read_text().replace("rate.T", "rate.U"))
    with pytest.raises(
        fem_oed.InputError, match=r"model\.physics: AttributeError.*fin\.py, line \d+"
    ):
        fem_oed.simulate(names["study"].replace(model=model | {"physics": "fin.py:Fin"}))


@pytest.mark.parametrize(
    ("demo", "claims"),
    [
        ("air_flow", ["permeance", "3 of 3 plans are feasible"]),
        slow("free_programme", ["1.9"]),
        slow("humidity_steps", ["first = 85 %", "40 of 40 plans are feasible"]),
        slow("own_simulator", ["heating = ", "0.16 W/m/K"]),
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
