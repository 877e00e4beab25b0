"""The answer does not depend on the number of ranks, and no failure leaves a rank waiting."""

import csv
import fcntl
import json
import os
import re
import shutil
import sysconfig
from textwrap import dedent

import pytest
from conftest import BUNDLED, run

# The board, with enough plans for several tasks.
BOARD = (BUNDLED / "board.toml").read_text().replace("count = 24", "count = 40")
ONE_PLAN = ("--set", "power=40", "--set", "period=72000")

PREAMBLE = """
import os, sys, time
from pathlib import Path
from mpi4py import MPI
import numpy as np
from fem_oed import InputError, RunError
from fem_oed.cli.process import exit_code
from fem_oed.runtime import Job

rank = MPI.COMM_WORLD.rank

def wait_for(name):
    deadline = time.monotonic() + 120
    while not Path(name).exists():
        assert time.monotonic() < deadline, f"nobody made {name}"
        time.sleep(0.01)
"""


def script(folder, text):
    (folder / "script.py").write_text(PREAMBLE + dedent(text))
    return "script.py"


def solve(folder, *options, command="design", **how):
    """Return the files that a command writes for the board, and what it said."""
    (folder / "board.toml").write_text(BOARD)
    shutil.rmtree(folder / "board", ignore_errors=True)
    done = run(command, "board.toml", "--no-report", *options, cwd=folder, **how)
    files = {name: (folder / "board" / name).read_text() for name in ("result.json", "plans.csv")}
    return files, done.stderr


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("serial"))[0]


def test_the_best_plan_stays_within_its_limits(serial, tmp_path):
    best = json.loads(serial["result.json"])["designs"][0]["best"]["variables"]
    assert {row["status"] for row in csv.DictReader(serial["plans.csv"].splitlines())} == {
        "ok",
        "infeasible",
    }
    (tmp_path / "board.toml").write_text(BOARD.replace('every = "10 min"', 'every = "1 min"'))
    run(
        "simulate",
        "board.toml",
        *(f"--set={name}={value}" for name, value in best.items()),
        cwd=tmp_path,
    )
    with open(tmp_path / "board" / "sensors.csv") as file:
        readings = [
            float(value)
            for row in csv.DictReader(file)
            for name, value in row.items()
            if name != "t"
        ]
    assert 278.15 <= min(readings) < max(readings) <= 333.15


def test_three_ranks_agree_with_one_and_speak_once(serial, tmp_path):
    files, said = solve(tmp_path, ranks=3)
    assert files == serial
    assert said.count("Results are in") == said.count("plans: 0 of 200") == 1


def test_two_ranks_agree_from_a_cold_cache_and_compile_each_form_once(serial, tmp_path):
    compiler, log = tmp_path / "cc", tmp_path / "compiled"
    compiler.write_text(
        f'#!/bin/sh\necho "$@" >> "{log}"\nexec {sysconfig.get_config_var("CC")} "$@"\n'
    )
    compiler.chmod(0o755)
    assert (
        solve(tmp_path, ranks=2, XDG_CACHE_HOME=str(tmp_path / "cache"), CC=str(compiler))[0]
        == serial
    )
    compiled = [os.path.basename(word) for word in log.read_text().split() if word.endswith(".c")]
    assert compiled
    assert sorted(compiled) == sorted(path.name for path in (tmp_path / "cache").rglob("*.c"))


@pytest.mark.slow
def test_a_seed_verifies_alike_on_one_rank_and_on_more_ranks_than_plans(tmp_path):
    options = (*ONE_PLAN, "--runs", 2, "--seed", 5, "--over", "sensors")
    one, two = (solve(tmp_path, *options, command="verify", ranks=ranks)[0] for ranks in (1, 2))
    assert one == two
    assert len(json.loads(one["result.json"])["designs"][0]["over"]) > 1


def test_bad_input_under_mpirun_gives_exit_2_and_one_message(tmp_path):
    (tmp_path / "board.toml").write_text(BOARD.replace("k1*(", "k2*("))
    said = run("design", "board.toml", cwd=tmp_path, ranks=2, expect=2).stderr
    assert said.count("Error") == said.count('unknown name "k2"') == 1
    assert not (tmp_path / "board").exists()


FAILING = """
    def work(task):
        if rank == {culprit}:
            Path("failed").touch()
            raise {error}("the cause")
        wait_for("failed")
        job.group.Barrier()
        return {{}}

    sys.stderr = open(f"said-{{rank}}", "w", buffering=1)
    with Job(None, {ranks_per_plan}) as job:
        sys.exit(exit_code(lambda: job.share("tasks", [1] * 20, work)))
"""


@pytest.mark.parametrize(("culprit", "error", "code"), [(0, "RunError", 1), (1, "InputError", 2)])
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, culprit, error, code):
    failing = script(tmp_path, FAILING.format(culprit=culprit, error=error, ranks_per_plan=1))
    run(failing, cwd=tmp_path, ranks=2, expect=code)
    assert [(tmp_path / f"said-{rank}").read_text() for rank in (0, 1)] == [
        "Error: the cause\n",
        "",
    ]


@pytest.mark.parametrize(
    ("error", "ranks_per_plan"), [("KeyError", 1), ("KeyError", 2), ("RunError", 2)]
)
def test_an_error_ends_ranks_that_wait_for_the_one_that_failed(tmp_path, error, ranks_per_plan):
    impatient = "    import fem_oed.runtime.job; fem_oed.runtime.job._FAILURE_TIMEOUT = 0.1\n"
    failing = script(
        tmp_path, impatient + FAILING.format(culprit=1, error=error, ranks_per_plan=ranks_per_plan)
    )
    run(failing, cwd=tmp_path, ranks=2, expect=1)
    assert "the cause" in (tmp_path / "said-1").read_text()


def test_an_error_on_a_whole_group_gives_one_message(tmp_path):
    failing = script(tmp_path, FAILING.format(culprit="rank", error="InputError", ranks_per_plan=2))
    run(failing, cwd=tmp_path, ranks=2, expect=2)
    assert [(tmp_path / f"said-{rank}").read_text() for rank in (0, 1)] == [
        "Error: the cause\n",
        "",
    ]


@pytest.mark.parametrize("slow", [0, 1])
def test_while_one_rank_has_a_long_task_the_other_does_all_the_rest(tmp_path, slow):
    uneven = f"""
        def work(task):
            Path(f"began-{{rank}}").touch()
            wait_for("last" if rank == {slow} else "began-{slow}")
            if task == 9:
                Path("last").touch()
            return {{"task": np.array(task), "rank": np.array(rank)}}

        with Job(None) as job:
            records = job.share("tasks", [1] * 10, work)
        assert [record["task"] for record in records] == list(range(10))
        Path(f"seen-{{rank}}").write_text("".join(str(record["rank"]) for record in records))
    """
    run(script(tmp_path, uneven), cwd=tmp_path, ranks=2)
    who = (tmp_path / "seen-0").read_text()
    assert who == (tmp_path / "seen-1").read_text()
    assert who.count(str(slow)) == 1


@pytest.mark.parametrize("chosen", [False, True])
def test_blas_has_one_thread_unless_the_user_chose(tmp_path, chosen):
    threads = f"""
        from threadpoolctl import threadpool_info, threadpool_limits

        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.pop(name, None)
        os.environ.update({{"OMP_NUM_THREADS": "2"}} if {chosen} else {{}})
        threadpool_limits(2)
        with Job(None):
            print(max((pool["num_threads"] for pool in threadpool_info()), default=0))
    """
    if not (count := int(run(script(tmp_path, threads), cwd=tmp_path).stdout)):
        pytest.skip("this BLAS has no threads")
    assert count == (2 if chosen else 1)


COMPILE = """
    import basix.ufl, ufl
    from fem_oed.solver.forms import compile_form

    mesh = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
    sys.exit(exit_code(lambda: compile_form(ufl.SpatialCoordinate(mesh)[0] * ufl.dx(mesh))))
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A cache with one form, which two ranks asked for at once."""
    folder = tmp_path_factory.mktemp("compiled")
    run(script(folder, COMPILE), cwd=folder, ranks=2, XDG_CACHE_HOME=str(folder / "cache"))
    return folder / "cache"


@pytest.mark.parametrize(
    "lost", [("*.so", "*.cached"), ("*.c",), ("*.so",)], ids=["killed", "no source", "no library"]
)
def test_a_form_left_in_part_does_not_block_the_next_run(compiled, tmp_path, lost):
    cache = shutil.copytree(compiled, tmp_path / "cache")
    for pattern in lost:
        next(cache.rglob(pattern)).unlink()
    run(script(tmp_path, COMPILE), cwd=tmp_path, XDG_CACHE_HOME=str(cache))
    assert all(any(cache.rglob(pattern)) for pattern in lost)


def test_ranks_do_not_queue_to_read_a_form(compiled, tmp_path):
    with open(next(compiled.rglob("lock"))) as other_reader:
        fcntl.flock(other_reader, fcntl.LOCK_SH)
        run(script(tmp_path, COMPILE), cwd=tmp_path, XDG_CACHE_HOME=str(compiled))


def test_without_a_compiler_the_user_gets_one_message(tmp_path):
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": str(tmp_path / "absent")}
    said = run(script(tmp_path, COMPILE), cwd=tmp_path, expect=1, **variables).stderr
    assert said.count("needs a C compiler") == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_without_dolfinx_the_user_gets_one_message(tmp_path, ranks):
    (tmp_path / "bare.py").write_text(
        "import sys\n"
        "sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None)\n"
        "from fem_oed.cli import main\n"
        "main()\n"
    )
    run("bare.py", "init", "board", cwd=tmp_path)
    said = run("bare.py", "design", "board.toml", cwd=tmp_path, ranks=ranks, expect=1).stderr
    (line,) = re.sub(r"(?ms)^-{20}.*^-{20,}\n", "", said).splitlines()  # without Open MPI's banner
    assert "dolfinx is not installed" in line
    assert "[dolfinx] extra" in line


def test_a_dolfinx_that_does_not_load_gives_one_message(tmp_path):
    (tmp_path / "dolfinx.py").write_text("raise ImportError('libpetsc.so: no such file')")
    (line,) = run("design", "board.toml", cwd=tmp_path, expect=1).stderr.splitlines()
    assert "does not load: libpetsc.so" in line
