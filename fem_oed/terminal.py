"""What a solving command needs around it: MPI, an output folder, progress, and a clean end."""

import contextlib
import importlib.util
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError, RunError

_PLAIN_INTERVAL = 5.0  # s
_LAUNCHER_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def is_first_rank() -> bool:
    """Whether this process speaks for the job. Before MPI has started, only the launcher can tell."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _LAUNCHER_RANKS)


def say(text: str) -> None:
    """Write to standard error, once per job."""
    if is_first_rank():
        print(printable(text), file=sys.stderr, flush=True)


def start_engine() -> Any:
    """Load MPI and PETSc, and return the world."""
    if missing := [name for name in ("dolfinx", "petsc4py", "mpi4py") if importlib.util.find_spec(name) is None]:
        raise RunError(
            f"{missing[0]} is not installed. On Linux x86-64, install fem-oed with its [dolfinx] extra; "
            "elsewhere, install it into an environment that has DOLFINx 0.11 (conda, Spack or Docker)"
        )
    try:
        from mpi4py import MPI

        import dolfinx

        importlib.import_module("petsc4py.PETSc")
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter when it finds no MPI library
        raise RunError(f"DOLFINx is installed but does not load: {error}") from None
    if not dolfinx.__version__.startswith("0.11"):
        raise RunError(f"this needs DOLFINx 0.11, and found {dolfinx.__version__}")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop)
    return MPI.COMM_WORLD


def _stop(number: int, frame: object) -> None:
    """Leave at once: every file is written whole, and an orderly exit would wait for the other ranks."""
    try:
        if os.isatty(2):
            os.write(2, b"\x1b[?25h")  # the progress bar hid the cursor
        say("\nStopped. Run the same design or verify command again to carry on.")
    finally:
        os._exit(128 + number)


def exit_code(command: Callable[[], object]) -> int:
    """Run a command, and turn its errors into messages."""
    try:
        command()
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except Exception:
        traceback.print_exc()
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
            mpi.COMM_WORLD.Abort(1)
        return 1
    return 0


@contextlib.contextmanager
def holding(folder: Path, comm: Any) -> Iterator[None]:
    """Keep other runs out of the output folder. Collective."""
    from fem_oed.parallel import together
    from fem_oed.storage import claimed

    with contextlib.ExitStack() as stack:
        with together(comm):
            if comm.rank == 0 and not stack.enter_context(claimed(folder)):
                say(f"Warning: {folder} cannot be locked on this file system; make sure that no other run uses it.")
        yield


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A progress display: bars on a terminal, and a plain line now and then elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bars:
            task = bars.add_task("starting", total=None)
            yield lambda stage, done, total: bars.update(task, description=stage, completed=done, total=total)
        return
    began, last, shown = time.monotonic(), 0.0, ("", 0)

    def line(stage: str, done: int, total: int) -> None:
        nonlocal last, shown
        now = time.monotonic() - began
        if total > 1 and (stage, done) != shown and (done in (0, total) or now - last > _PLAIN_INTERVAL):
            say(f"{stage}: {done:,} of {total:,} done, {now:.0f} s")
            last, shown = now, (stage, done)

    yield line
