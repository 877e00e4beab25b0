"""The rules of the contributor's page: imports run one way, and through each package's door."""

import ast
import re
import subprocess
import sys

import pytest
from conftest import ROOT

SOURCE = ROOT / "fem_oed"
PAGE = (ROOT / "docs" / "contributing.md").read_text()
ORDER = [
    "errors",
    "runtime",
    "stats",
    "expressions",
    "io",
    "study",
    "data",
    "physics",
    "problem",
    "model",
    "simulator",
    "solver",
    "estimation",
    "doe",
    "workflows",
    "report",
    "results",
    "api",
    "cli",
]


def files_of(part):
    return [*SOURCE.glob(f"{part}/**/*.py"), *SOURCE.glob(f"{part}.py")]


def imported_modules(file):
    """The package's own modules that a file imports, each as the names that follow `fem_oed`."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module == "fem_oed":
            names = [f"fem_oed.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [node.module]
        else:
            continue
        yield from (name.split(".")[1:] for name in names if name.startswith("fem_oed."))


@pytest.mark.parametrize("part", ORDER)
def test_a_package_imports_only_from_those_before_it(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    assert files_of(part)
    for file in files_of(part):
        for module in imported_modules(file):
            assert module[0] in allowed, (file, module)


def test_the_order_has_every_package_and_is_that_of_the_contributors_page():
    parts = {path.stem for path in SOURCE.iterdir() if (path / "__init__.py").exists()}
    parts |= {path.stem for path in SOURCE.glob("[a-z]*.py")}
    assert parts == set(ORDER)
    table = PAGE[PAGE.index("| Package |") : PAGE.index("## Words")]
    first_cells = re.findall(r"^\| (`.*?) \|", table, re.M)
    assert re.findall(r"\w+", " ".join(first_cells)) == ORDER


@pytest.mark.parametrize("part", ORDER)
def test_a_package_enters_the_others_by_their_doors(part):
    for file in files_of(part):
        for module in imported_modules(file):
            assert module[0] == part or len(module) == 1, (file, module)


def test_every_door_says_what_its_package_does():
    for door in SOURCE.glob("*/**/__init__.py"):
        docstring = ast.get_docstring(ast.parse(door.read_text()))
        assert docstring and len(docstring.splitlines()) > 2, door


@pytest.mark.parametrize("part", ["doe", "estimation"])
def test_design_and_estimation_know_no_solver(part):
    for file in files_of(part):
        for module in imported_modules(file):
            assert module[0] not in ("solver", "simulator", "physics"), (file, module)
    script = f"import sys, fem_oed.{part}; sys.exit('fem_oed.solver' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_contributors_page_names_only_files_and_functions_that_exist():
    for path in re.findall(r"`([\w/]+\.py|\w+/[\w/]*/)`", PAGE):
        assert (SOURCE / path).exists() or (ROOT / path).exists(), path
    places = re.findall(r"`(?:\w+\.)?(\w+)`\s+in\s+`([\w/]+\.py)`", PAGE)
    assert len(places) > 20
    for name, path in places:
        assert re.search(rf"(def|class) {name}\b", (SOURCE / path).read_text()), (name, path)
