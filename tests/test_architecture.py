"""The rules of the contributor's page: imports run one way, and through each package's door."""

import ast

import pytest
from conftest import ROOT

SOURCE = ROOT / "fem_oed"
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
