"""What a solving command needs around it: MPI, an output folder, progress, and a clean end."""

import contextlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from fem_oed.errors import InputError, RunError
from fem_oed.runtime import startup as engine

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
    """Write to standard error, once per job. A run goes on when nobody listens any more."""
    if is_first_rank():
        try:
            print(printable(text), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """What is left in its buffer would fail again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def output() -> Iterator[TextIO]:
    """Standard output. A reader that has had enough, as `head` does, is no error."""
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise RunError(f"could not write the output: {error.strerror}") from None


def start_engine(when_stopped: str = "Nothing was written.") -> Any:
    """Load MPI and PETSc, and return the world."""
    world = engine.start()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would end the run
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, partial(_stop, when_stopped))
    return world


def _stop(advice: str, number: int, frame: object) -> None:
    """Leave at once: every file is written whole, and an orderly exit would wait for the other ranks."""
    try:
        if os.isatty(2):
            os.write(2, b"\x1b[?25h")  # the progress bar hid the cursor
        say(f"\nStopped. {advice}")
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
    from fem_oed.runtime import claimed, together

    with contextlib.ExitStack() as stack:
        with together(comm):
            if comm.rank == 0 and not stack.enter_context(claimed(folder)):
                say(
                    f"Warning: {folder} cannot be locked on this file system; make sure that no other run uses it."
                )
        yield


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A progress display: bars on a terminal, and a plain line now and then elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bars:
            task = bars.add_task("starting", total=None)
            yield lambda stage, done, total: bars.update(
                task, description=stage, completed=done, total=total
            )
        return
    began, last, shown = time.monotonic(), 0.0, ("", 0)

    def line(stage: str, done: int, total: int) -> None:
        nonlocal last, shown
        now = time.monotonic() - began
        if (
            total > 1
            and (stage, done) != shown
            and (done in (0, total) or now - last > _PLAIN_INTERVAL)
        ):
            say(f"{stage}: {done:,} of {total:,} done, {now:.0f} s")
            last, shown = now, (stage, done)

    yield line
