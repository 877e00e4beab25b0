"""A run that was interrupted carries on to the same result, and never from stale work."""

import contextlib
import fcntl
import os
import random
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from conftest import BUNDLED, ROOT, bundled, command_line, environment, run, slow

import fem_oed
from fem_oed.runtime import Checkpoint, locked_folder, replace_atomically

# The board, with enough plans for several tasks.
BOARD = (BUNDLED / "board.toml").read_text().replace("count = 24", "count = 80")
DESIGN = ("design", "board.toml", "--no-report")
VERIFY = ("verify", "board.toml", "--no-report", "--set=period=72000", "--runs=2", "--over=power")

WATCHED = '''
"""The command line, noting each task that it finishes."""
import fcntl, os, resource, time
from mpi4py import MPI
from fem_oed import cli, results, runtime

alive = open("alive", "a")
fcntl.flock(alive, fcntl.LOCK_SH)
print(os.getpid(), file=alive, flush=True)
write, save = runtime.Checkpoint.write, results.DesignResult.save

def noting(checkpoint, name, record):
    if name == os.environ.get("FULL_AT"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
    write(checkpoint, name, record)
    with open("finished", "a") as file:
        print(name, file=file)

def saving(*args, **options):
    if os.environ.get("FULL_AT") == "the end":
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    if "DOOMED" in os.environ:  # however late the kill comes, it finds the run unfinished
        time.sleep(400)
    save(*args, **options)

runtime.Checkpoint.write, results.DesignResult.save = noting, saving
cli.main()
'''


class Bench:
    """A folder in which the board is run."""

    def __init__(self, folder, package):
        self.folder = folder
        self.out = folder / "board"
        self.variables = {"PYTHONPATH": str(package)}
        (folder / "board.toml").write_text(BOARD)
        (folder / "watched.py").write_text(WATCHED)

    def run(self, *args, **how):
        """Run a command, and return the names of the tasks that it did."""
        (self.folder / "finished").write_text("")
        self.said = run("watched.py", *args, cwd=self.folder, **self.variables, **how).stderr
        return sorted((self.folder / "finished").read_text().split())

    @contextlib.contextmanager
    def doomed(self, *args, ranks, records):
        """Yield a run once it has written so many records, and end its ranks after the block."""
        (self.folder / "alive").write_text("")
        with subprocess.Popen(
            command_line("watched.py", *args, ranks=ranks),
            cwd=self.folder,
            env=environment(DOOMED="1", **self.variables),
            stdin=subprocess.DEVNULL,
        ) as process:
            try:
                wait_until(lambda: len(self.records()) >= records or process.poll() is not None)
                assert process.poll() is None
                yield process
            finally:
                process.kill()
        # Open MPI's ranks outlive a launcher that is killed.
        for rank in (self.folder / "alive").read_text().split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(rank), signal.SIGKILL)
        wait_until(self._all_ended)

    def _all_ended(self):
        with open(self.folder / "alive") as alive, contextlib.suppress(BlockingIOError):
            fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    def records(self):
        return {path.stem: path for path in self.out.glob(".checkpoint/*/*.npz")}

    def files(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir() if path.is_file()}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Copy the code, since an edit to it between two runs would rightly discard their work."""
    folder = tmp_path_factory.mktemp("package")
    shutil.copytree(ROOT / "fem_oed", folder / "fem_oed")
    return folder


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, package):
    """Return a function that gives the tasks and files of a command that runs straight through."""
    found = {}

    def of(command):
        if command not in found:
            bench = Bench(tmp_path_factory.mktemp("undisturbed"), package)
            found[command] = bench.run(*command), bench.files()
        return found[command]

    return of


@pytest.fixture
def bench(tmp_path, package):
    return Bench(tmp_path, package)


@pytest.mark.parametrize(
    ("command", "kills", "ranks"),
    [
        (DESIGN, [(signal.SIGKILL, 2), (signal.SIGTERM, 1)], 3),
        slow(VERIFY, [(signal.SIGKILL, 1), (signal.SIGTERM, 2)], 1),
    ],
    ids=["design", "verify"],
)
def test_killed_runs_resume_on_other_ranks_with_nothing_lost_or_done_twice(
    bench, undisturbed, command, kills, ranks
):
    tasks, files = undisturbed(command)
    draw = random.Random(command[0])
    kept = {}
    points = sorted(draw.sample(range(2, len(tasks) - 1), len(kills)))
    for (number, killed_ranks), point in zip(kills, points, strict=True):
        more = min(max(point, len(bench.records()) + 1), len(tasks))
        with bench.doomed(*command, ranks=killed_ranks, records=more) as process:
            time.sleep(draw.uniform(0, 0.1))
            process.send_signal(number)
            assert process.wait(120) != 0
        assert not (bench.out / "result.json").exists()
        written = {name: path.stat().st_mtime_ns for name, path in bench.records().items()}
        assert kept.items() <= written.items()
        last = max(written, key=written.get)
        os.truncate(bench.records()[last], draw.randrange(bench.records()[last].stat().st_size))
        checkpoint = Checkpoint(bench.out / ".checkpoint", bench.records()[last].parent.name)
        kept = {name: when for name, when in written.items() if checkpoint.read(name) is not None}
        assert 1 <= len(written) - len(kept) <= len(kills)
    assert kept
    assert bench.run(*command, ranks=ranks) == sorted(set(tasks) - set(kept))
    assert bench.files() == files
    assert not (bench.out / ".checkpoint").exists()


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_result_and_the_run_resumes(bench, undisturbed):
    tasks, files = undisturbed(DESIGN)
    _, earlier = undisturbed(VERIFY)
    done = []
    bench.out.mkdir()
    for name, content in earlier.items():
        (bench.out / name).write_bytes(content)
    for full_at, ranks in ((tasks[3], 2), ("the end", 1)):
        done += bench.run(*DESIGN, ranks=ranks, expect=1, FULL_AT=full_at)
        assert bench.said.count("Error") == bench.said.count("could not write in") == 1
        assert bench.files() == earlier
        assert not list(bench.out.rglob("*.part"))
    assert sorted(done) == tasks
    assert bench.run(*DESIGN) == []
    assert bench.files() == files != earlier


def test_two_runs_cannot_share_a_folder(bench):
    with bench.doomed(*DESIGN, "--set", "period=72000", ranks=1, records=1) as first:
        assert (
            run(*DESIGN, cwd=bench.folder, expect=2).stderr.count("another run is writing here")
            == 1
        )
        assert first.poll() is None
        assert bench.records()


def test_a_record_cut_or_blanked_anywhere_counts_as_absent(tmp_path):
    checkpoint = Checkpoint(tmp_path, "digest")
    checkpoint.write("task", {"0/fisher": np.arange(1.0, 5), "reason": np.array(["", "diverged"])})
    (path,) = tmp_path.rglob("task*")
    whole = path.read_bytes()
    assert checkpoint.read("task")["reason"].tolist() == ["", "diverged"]
    for size in range(len(whole)):
        for damaged in {whole[:size], whole[:size].ljust(len(whole), b"\0")} - {whole}:
            path.write_bytes(damaged)
            assert checkpoint.read("task") is None, size


def test_files_are_replaced_together_or_not_at_all(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    for path in paths:
        path.write_text("earlier")
    with pytest.raises(KeyError), replace_atomically(*paths) as drafts:
        drafts[0].write_text("later")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier", "earlier"]


OWN_FILES = {
    "study.toml": """
        duration = "2 h"
        parameters = { k = 0.5 }
        model.physics = "own.py:Own"
        model.mesh = "strip.msh"
        model.initial.T = "20 degC"
        model.tolerance = 0.01
        materials.slab = { heat_capacity = 1e6, conductivity = "k" }
        boundaries.face = { heat_flux = "sun" }
        sensors = [
            { name = "probe", field = "T", at = [0.01, 0.01], noise = 0.1, every = "30 min" },
        ]
        designs = [{ name = "k", estimate = ["k"] }]
        data = [{ file = "sun.csv", columns.sun = { column = "sun", unit = "W/m^2" } }]
    """,
    "sun.csv": "t,sun\n0,0\n3600,100\n7200,20\n",
    "own.py": (
        "from fem_oed.physics import Heat\n"
        "class Own(Heat):\n"
        "    def residual(self, state, rate, test, material):\n"
        "        exchange = 100 * (state.T - 293.15) * test.T\n"
        "        return super().residual(state, rate, test, material) + exchange\n"
    ),
    "strip.msh": (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        '$PhysicalNames\n2\n1 1 "face"\n2 2 "slab"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 0.05 0 0\n3 0.05 0.02 0\n4 0 0.02 0\n$EndNodes\n"
        "$Elements\n3\n1 1 2 1 1 1 4\n2 2 2 2 1 1 2 3\n3 2 2 2 1 1 3 4\n$EndElements\n"
    ),
}


@pytest.fixture
def written(monkeypatch):
    """Return a list that collects the names of the records that this process writes."""
    names = []
    write = Checkpoint.write

    def noting(checkpoint, name, record):
        names.append(name)
        write(checkpoint, name, record)

    monkeypatch.setattr(Checkpoint, "write", noting)
    return names


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("study.toml", "k = 0.5", "k = 0.6"),
        ("strip.msh", "0.05", "0.06"),
        ("sun.csv", "100", "200"),
        ("own.py", "100", "900"),
    ],
)
def test_a_changed_file_never_reuses_stale_work(tmp_path, written, name, old, new):
    def det(**options):
        written.clear()
        return (
            fem_oed.design(fem_oed.load(tmp_path / "study.toml"), **options).designs["k"].best.det
        )

    for file, text in OWN_FILES.items():
        (tmp_path / file).write_text(text)
    before = det(checkpoint=tmp_path / "kept")
    assert det(checkpoint=tmp_path / "kept") == before
    assert not written

    stat = (tmp_path / name).stat()
    (tmp_path / name).write_text(OWN_FILES[name].replace(old, new))
    os.utime(tmp_path / name, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert det(checkpoint=tmp_path / "kept") == det() != before


def test_another_seed_never_reuses_stale_fits(tmp_path):
    def rmse(**options):
        return fem_oed.verify(study, runs=2, **options).at_best["thermal properties"].rmse

    study = bundled("board").set(power=40, period=72000)
    assert rmse(seed=1, checkpoint=tmp_path) != rmse(seed=2, checkpoint=tmp_path) == rmse(seed=2)


def test_a_run_clears_away_only_its_own_drafts(tmp_path):
    for name in (".result.json.0badc0de.part", ".download.zip.part"):
        (tmp_path / name).touch()
    with locked_folder(tmp_path):
        assert [path.name for path in tmp_path.glob("*.part")] == [".download.zip.part"]
