"""The manual's commands and snippets work, and say what happens."""

import ast
import json
import re
import subprocess

import numpy as np
import pytest
from conftest import BUNDLED, ROOT, environment, run
from matplotlib.image import imread

import fem_oed


def follow(page, folder, monkeypatch):
    """Do what a page says, in order. Returns what its commands printed, and its Python names."""
    monkeypatch.chdir(folder)
    printed, names = "", {"__name__": "manual"}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "toml":
            (folder / "foam.toml").write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", block], env=environment(), capture_output=True, text=True, timeout=400)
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


def test_the_snippet_that_draws_the_readmes_picture(tmp_path, monkeypatch):
    text = (BUNDLED / "board.toml").read_text()
    (tmp_path / "board.toml").write_text(text.replace("count = 24", "count = 2"))  # few plans draw as well as many
    follow("docs/reports.md", tmp_path, monkeypatch)
    drawn = imread(tmp_path / "board.png")
    assert drawn.shape[:2] == imread(ROOT / "docs/board.png").shape[:2]
    assert all(panel.std() > 0.05 for panel in np.array_split(drawn, 3, axis=1))


def test_own_physics_on_an_own_mesh_and_from_a_file(tmp_path, monkeypatch):
    _, names = follow("docs/own-physics.md", tmp_path, monkeypatch)
    rise = 40 / (0.04 * 400) ** 0.5  # of a long fin
    assert names["face"][-1] - 293.15 == pytest.approx(rise, rel=0.005)
    (tmp_path / "fin.py").write_text((ROOT / "docs/own-physics.md").read_text().split("```")[1].removeprefix("python"))
    model = names["study"].source["model"]
    assert fem_oed.simulate(names["study"].replace(model=model | {"physics": "fin.py:Fin"})).readings[
        "face"
    ] == pytest.approx(names["face"])
    (tmp_path / "fin.py").write_text((tmp_path / "fin.py").read_text().replace("rate.T", "rate.U"))
    with pytest.raises(fem_oed.InputError, match=r"model\.physics: AttributeError.*fin\.py, line \d+"):
        fem_oed.simulate(names["study"].replace(model=model | {"physics": "fin.py:Fin"}))


@pytest.mark.parametrize(
    ("demo", "claims"),
    [
        ("air_flow", ["permeance", "3 of 3 plans are feasible"]),
        ("humidity_steps", ["first = 85 %", "40 of 40 plans are feasible"]),
        ("timber_stud", ["cold = -10 degC", "metering box"]),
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


def test_a_package_imports_only_from_those_above_it():
    order = [
        "",
        "errors",
        "engine",
        "compat",
        "archive",
        "storage",
        "keeping",
        "task_queue",
        "parallel",
        "measurements",
    ]
    order += ["study", "physics", "problem", "solver", "planning", "estimation", "report"]
    for level, part in enumerate(order):
        for file in (*ROOT.glob(f"fem_oed/{part}/**/*.py"), *ROOT.glob(f"fem_oed/{part}.py")):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("fem_oed"):
                    assert node.module.partition(".")[2].partition(".")[0] in order[: level + 1], (file, node.module)


@pytest.mark.parametrize("package", ["problem", "solver", "solver.forms", "solver.stages", "solver.stepping"])
def test_a_package_is_entered_by_its_one_door(package):
    folder = ROOT / "fem_oed" / package.replace(".", "/")
    for file in ROOT.glob("fem_oed/**/*.py"):
        if not file.is_relative_to(folder):
            assert f"from fem_oed.{package}." not in file.read_text(), file
