"""The library as a user meets it: its imports, its manual and its docstrings."""

import doctest
import re
import subprocess
import sys

from conftest import ROOT

from fem_oed import stats

MANUAL = (ROOT / "docs" / "statistics.md").read_text()


def test_importing_it_loads_no_solver_and_nothing_slow():
    script = "import sys, fem_oed.stats; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.split())
    assert "fem_oed.stats" in loaded
    assert not loaded & {"dolfinx", "petsc4py", "mpi4py", "ufl", "pydantic", "pint"}
    assert not loaded & {"scipy.stats", "scipy.optimize"}


def test_the_example_in_the_packages_docstring_runs():
    outcome = doctest.testmod(stats)
    assert outcome.attempted and not outcome.failed


def test_the_manuals_examples_print_what_their_comments_show(capsys):
    names = {}
    blocks = re.findall(r"^```python\n(.*?)^```", MANUAL, re.M | re.S)
    assert blocks
    for block in blocks:
        exec(block, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", block, re.M)


def test_the_manual_names_everything_that_is_public():
    assert [name for name in stats.__all__ if not re.search(rf"`{name}\b", MANUAL)] == []
