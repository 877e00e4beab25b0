"""Versions, communicators, and how a cluster's files and streams differ from a laptop's."""

import doctest
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from conftest import command_line, run
from heated_slab import SLAB, slab_series

import fem_oed
from fem_oed import runtime
from fem_oed.runtime.startup import require_supported
from fem_oed.solver import replay
from fem_oed.solver.solver import Solver

FITTED = (
    SLAB + 'data = [{ file = "slab/sensors.csv", columns.T = "T" }]\nfit.estimate = ["c", "k0"]\n'
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "slab.toml").write_text(FITTED)
    return tmp_path


def test_the_example_in_the_packages_docstring_runs():
    outcome = doctest.testmod(runtime)
    assert outcome.attempted and not outcome.failed


def test_one_message_names_all_that_is_unsupported():
    require_supported({"DOLFINx": "0.9.0", "PETSc": "3.19.6", "NumPy": "1.26.4"})
    require_supported({"DOLFINx": "0.11.0.post0", "PETSc": "3.25.1", "NumPy": "2.3.0"})
    for dolfinx in ("0.8.0", "0.12.0.dev0"):
        with pytest.raises(
            fem_oed.RunError, match=rf"found DOLFINx {dolfinx} and PETSc 3\.18\.5, .*0\.9 to 0\.11"
        ):
            require_supported({"DOLFINx": dolfinx, "PETSc": "3.18.5", "NumPy": "2.0.0"})


def test_a_call_on_a_communicator_involves_only_its_ranks(folder):
    (folder / "a.py").write_text(
        "from mpi4py import MPI\n"
        "from fem_oed import design, load, simulate\n"
        "world, slab = MPI.COMM_WORLD, load('slab.toml')\n"
        "if world.rank == 0:\n"
        "    print(simulate(slab, comm=MPI.COMM_SELF).readings['T'][-1])\n"
        "if world.rank < 2:\n"
        "    pair = world.Create_group(world.group.Incl([0, 1]))\n"
        "    assert design(slab, comm=pair, ranks_per_plan=2).designs['all'].identifiable\n"
        "assert design(slab).designs['all'].identifiable\n"
    )
    assert float(run("a.py", cwd=folder, ranks=3).stdout) == pytest.approx(
        293.15 + slab_series(0.013, 36e3, 4e5, 0.12)[0], abs=0.01
    )


def test_tasks_are_shared_without_threads(folder):
    (folder / "a.py").write_text(
        "import mpi4py, time\n"
        "mpi4py.rc.thread_level = 'single'\n"
        "from fem_oed.runtime import Job\n"
        "with Job(None) as job:\n"
        "    work = lambda task: time.sleep(0.01) or job.comm.rank\n"
        "    ranks = job.share('tasks', [1] * 40, work)\n"
        "assert len(ranks) == 40 and min(ranks.count(0), ranks.count(1)) > 1\n"
    )
    run("a.py", cwd=folder, ranks=2)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_output_that_cannot_be_written_gives_a_message(folder):
    (folder / "log.csv").write_text("t,a\n0,1\n1,2\n")
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            command_line("read", "log.csv"),
            cwd=folder,
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 1 and done.stderr.endswith(
        "could not write the output: No space left on device\n"
    )


def test_a_run_goes_on_when_nobody_listens(folder):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        command_line("design", "slab.toml", "--no-report"),
        cwd=folder,
        stdout=writing,
        stderr=writing,
    )
    os.close(writing)
    assert done.returncode == 0 and (folder / "slab/result.json").exists()


def test_a_new_folder_is_removed_only_once_its_lock_is_closed(tmp_path, monkeypatch):
    if not os.path.exists("/proc/self/fd"):
        pytest.skip("open files cannot be listed")
    still_open = []
    rmdir = Path.rmdir

    def watching(path):
        still_open.extend(
            link for link in Path("/proc/self/fd").iterdir() if str(path) in os.path.realpath(link)
        )
        rmdir(path)

    monkeypatch.setattr(Path, "rmdir", watching)
    with pytest.raises(fem_oed.InputError), runtime.locked_folder(tmp_path / "out"):
        raise fem_oed.InputError("bad")
    assert not still_open and not (tmp_path / "out").exists()


def test_locks_that_hold_on_one_node_alone_are_not_trusted(tmp_path):
    mounts = tmp_path / "mounts"
    mounts.write_text(
        "a / ext4 rw 0 0\nb /scratch lustre rw,localflock 0 0\nc /scratch/x lustre rw,flock 0 0\n"
    )
    assert runtime.locks_reach_all_nodes(Path("/home/out"), mounts=mounts)
    assert not runtime.locks_reach_all_nodes(Path("/scratch/out"), mounts=mounts)
    assert runtime.locks_reach_all_nodes(Path("/scratch/x/out"), mounts=mounts)


@pytest.mark.parametrize(
    ("command", "advice"), [("simulate", "wrote nothing"), ("fit", "same fit command again")]
)
def test_an_interrupted_commands_message_fits_it(folder, command, advice):
    (folder / "a.py").write_text(
        "import os, signal, fem_oed\n"
        "from fem_oed import cli\n"
        "fem_oed.simulate = fem_oed.fit = lambda *_, **__: os.kill(os.getpid(), signal.SIGTERM)\n"
        "cli.main()\n"
    )
    assert (
        advice in run("a.py", command, "slab.toml", cwd=folder, expect=128 + signal.SIGTERM).stderr
    )


def test_an_interrupted_fit_carries_on_to_the_same_result(folder, monkeypatch):
    slab = fem_oed.load(folder / "slab.toml")
    fem_oed.simulate(slab, noise=True).save(folder / "slab")
    guess = slab.set(c=1e5, k0=0.3)
    solves = []
    attempt = Solver._attempt

    def counted(*arguments):
        if len(solves) == stop_after:
            raise KeyboardInterrupt
        solves.append(1)
        return attempt(*arguments)

    def fit(**options):
        solves.clear()
        return fem_oed.fit(guess, **options).estimates, len(solves)

    monkeypatch.setattr(Solver, "_attempt", counted)
    monkeypatch.setattr(replay, "_LEAST_SECONDS", 0)
    stop_after = None
    expected, whole = fit()
    stop_after = 4
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoint=folder / "kept")
    shutil.copytree(folder / "kept", folder / "stale")
    stop_after = None
    found, rest = fit(checkpoint=folder / "kept")
    assert found == expected and 0 < rest <= whole - 4
    assert fit(checkpoint=folder / "kept") == (expected, 0)
    fem_oed.simulate(slab, noise=True, seed=1).save(folder / "slab")
    assert fit(checkpoint=folder / "stale")[0] == fit()[0] != expected
