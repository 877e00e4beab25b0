"""Print once for all the ranks of a job, and show the progress of a run."""

import contextlib
import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from fem_oed.errors import RunError

type ShowProgress = Callable[[str, int, int], None]
"""A function of a stage's name, the number of its tasks that are done, and their total."""

_SECONDS_BETWEEN_LINES = 5.0  # often enough to show life, and seldom enough for a log file
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")  # set by MPI's launchers


def is_first_rank() -> bool:
    """Tell whether this is the process that prints for the job. MPI need not have started."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi:
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def say(text: str) -> None:
    """Write to standard error, on the first rank only. A run goes on if the stream is closed."""
    if not is_first_rank():
        return
    try:
        print(_printable(text), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def print_output(text: str) -> None:
    """Write to standard output."""
    with output() as stream:
        print(_printable(text), file=stream)


@contextlib.contextmanager
def output() -> Iterator[TextIO]:
    """Give standard output. It is no error if its reader stops early, as `head` does.

    It is UTF-8 like the files that are written, unless a terminal shows it. A terminal gets an
    escape sequence for any character that it lacks.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise RunError(f"could not write the output: {error.strerror}") from None


def _printable(text: str) -> str:
    """Replace control characters, with which a name from a file could steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def _discard(stream: TextIO) -> None:
    """Redirect a broken stream to nowhere. What is left in its buffer would fail again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def progress() -> Iterator[ShowProgress]:
    """Give a function that shows progress: as a bar on a terminal, and elsewhere as plain lines."""
    if not sys.stderr.isatty():
        yield _ProgressLines()
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def update(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total)

        yield update


class _ProgressLines:
    """Prints a line at the start and the end of each stage, and now and then in between."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._elapsed_at_last_line = 0.0
        self._last_shown = ("", 0)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if total <= 1 or (stage, done) == self._last_shown:
            return
        elapsed = time.monotonic() - self._start
        is_due = elapsed - self._elapsed_at_last_line > _SECONDS_BETWEEN_LINES
        if is_due or done in (0, total):
            say(f"{stage}: {done:,} of {total:,} done, {elapsed:.0f} s")
            self._elapsed_at_last_line = elapsed
            self._last_shown = (stage, done)
