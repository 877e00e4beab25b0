"""What all tests share: fixed seeds for Hypothesis, studies, and ways to run the program."""

import os
import subprocess
import sys
import time
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import hypothesis
import pytest
from hypothesis.internal.conjecture import providers

import fem_oed

ROOT = Path(__file__).parents[1]
BUNDLED = ROOT / "fem_oed" / "studies"
BIN = Path(sys.executable).parent
# Open MPI 4 and 5 refuse more ranks than cores, and would bind the ranks of parallel tests alike.
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}

# A property test draws the same cases on any machine and on any day. `derandomize` alone does not
# give that, so three more sources of change are shut out; test_seeding.py guards them.
# - The draws change with Hypothesis's version. pyproject.toml pins it.
# - Hypothesis mixes in the literals of every local module that happens to be imported. It has no
#   setting for that, so the function that collects them is replaced.
# - Its seed is a digest of the test's source. `pytest_runtest_setup` seeds by the name instead.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],  # it would judge the machine's load
)
hypothesis.settings.load_profile("seeded")
_NO_CONSTANTS = providers.Constants()
providers._get_local_constants = lambda: _NO_CONSTANTS


def pytest_runtest_setup(item):
    """Seed a property test by its name, which includes its parameters."""
    test = getattr(item, "function", None)
    if hypothesis.is_hypothesis_test(test):
        hypothesis.seed(item.name)(test)


@pytest.fixture(autouse=True)
def fixed_date_for_the_readers(request):
    """Stop the clock in tests/io, since a reader takes no date far in the future for Unix time."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name == "io":
            patch.setattr(time, "time", datetime(2026, 1, 1, tzinfo=UTC).timestamp)
        yield


def slow(*values):
    """Return one set of a test's parameters, marked so that only `make test-all` runs it."""
    return pytest.param(*values, marks=pytest.mark.slow)


def shared(path):
    """Return the path of a file in ../shared, and skip the test if it is not there."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"../shared/{path} is not here")
    return found


def bundled(name, **changes):
    """Return a bundled study, with whole tables replaced."""
    return fem_oed.load(BUNDLED / f"{name}.toml").replace(**changes)


def study(text, **changes):
    """Return the study of a TOML text, with whole tables replaced."""
    return fem_oed.Study(**{**tomllib.loads(text), **changes})


def command_line(*args, ranks=1):
    """Return the words of `fem-oed ARGS`, or of `python ARGS` if the first one is a script."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    module = [] if str(args[0]).endswith(".py") else ["-m", "fem_oed"]
    return [*launcher, sys.executable, *module, *map(str, args)]


def environment(**more):
    """Return the environment for a child process, with this Python's programs first on the path."""
    return {**OPEN_MPI, **os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", **more}


def run(*args, cwd, ranks=1, expect=0, **variables):
    """Run `command_line`, check its exit code and that it shows no traceback, and return it."""
    done = subprocess.run(
        command_line(*args, ranks=ranks),
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=400,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
