import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings

import fem_oed

ROOT = Path(__file__).parents[1]
BUNDLED = ROOT / "fem_oed" / "studies"
BIN = Path(sys.executable).parent
# Open MPI 4 and 5 refuse more ranks than cores, and would bind the ranks of parallel tests alike.
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
OPEN_MPI |= {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def slow(*values):
    """One set of a test's parameters that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def shared(path):
    """A file of the reference material that may lie beside the checkout."""
    if not (found := ROOT.parent / "shared" / path).exists():
        pytest.skip(f"../shared/{path} is not here")
    return found


def bundled(name, **changes):
    """A bundled study, with whole tables replaced."""
    return fem_oed.load(BUNDLED / f"{name}.toml").replace(**changes)


def study(text, **changes):
    return fem_oed.Study(**{**tomllib.loads(text), **changes})


def command_line(*args, ranks=1):
    """`fem-oed ARGS`, or with a script first, `python ARGS`."""
    program = (
        [sys.executable] if str(args[0]).endswith(".py") else [sys.executable, "-m", "fem_oed"]
    )
    return [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *program, *map(str, args)]


def environment(**more):
    return {**OPEN_MPI, **os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", **more}


def run(*args, cwd, ranks=1, expect=0, **variables):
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
