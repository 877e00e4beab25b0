"""Share out tasks over MPI ranks. Nothing here knows what the tasks are."""

import contextlib
import os
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from fem_oed.errors import InputError, RunError
from fem_oed.runtime.storage import Journal
from fem_oed.runtime.task_queue import TaskQueue

type Progress = Callable[[str, int, int], None]
"""Called on rank 0 with a stage's name, the work done and the work in all."""

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PATIENCE = 20.0  # s
_QUIET = 3.0  # s without a finished task, after which a solve shows its own progress
_REPORT_INTERVAL = 0.25  # s


@contextlib.contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what is raised on any. Collective; the body must not be."""
    mine = None
    try:
        yield
    except Exception as error:
        mine = error
    known = mine is None or type(mine) in (InputError, RunError)
    errors = comm.allgather(mine if known else RunError(f"rank {comm.rank} failed: {mine!r}"))
    if first := mine or next(filter(None, errors), None):
        raise first


class Job:
    """The ranks of one command, in groups that each solve on one mesh. Use it in a `with`; all is collective."""

    def __init__(
        self, comm: MPI.Comm | None, ranks_per_plan: int = 1, progress: Progress | None = None
    ) -> None:
        self.comm: Any = MPI.COMM_WORLD if comm is None else comm
        if ranks_per_plan < 1 or self.comm.size % ranks_per_plan:
            raise InputError(
                f"--ranks-per-plan: {ranks_per_plan} does not divide the number of ranks, {self.comm.size}"
            )
        self.group = (
            self.comm.Split(self.comm.rank // ranks_per_plan)
            if ranks_per_plan > 1
            else MPI.COMM_SELF
        )
        self._failures: Any = self.group.Dup() if ranks_per_plan > 1 else None
        self._queue: TaskQueue | None = None
        self.journal: Journal | None = None
        self._progress = progress if self.comm.rank == 0 else None
        self._stages, self._stage, self._next_report = 0, "", np.inf

    def __enter__(self) -> "Job":
        # Threads within BLAS would only compete with the other ranks.
        chosen = any(name in os.environ for name in _THREAD_SETTINGS)
        self._threads = threadpool_limits(None if chosen else 1)
        return self

    def __exit__(self, *error: object) -> None:
        self._threads.restore_original_limits()

    def in_turn[T](self, make: Callable[[], T]) -> T:
        """Call `make` on rank 0 and then on the others, which find in the cache whatever it compiled."""
        for first in (True, False):
            with together(self.comm):
                if (self.comm.rank == 0) == first:
                    made = make()
        return made

    def share[T](self, stage: str, sizes: Sequence[int], work: Callable[[int], T]) -> list[T]:
        """Do each task once, on whichever group is free, and return all records on all ranks.

        `sizes` count each task's work for the progress display. A task in the journal is not done again.
        """
        self._stages += 1
        self._stage = stage
        found: dict[int, T] = {}
        groups = self.comm.size // self.group.size
        with together(self.comm), TaskQueue(self.comm, sizes, groups) as self._queue:
            # Each group starts on a task of its own, so a lone one runs where its progress is shown.
            task = self.comm.rank // self.group.size
            self._report(stage, 0, sum(sizes))
            while task < len(sizes):
                try:
                    record = self._do(f"{self._stages}-{task}", partial(work, task))
                except Exception:
                    if self.group.rank == 0:
                        self._queue.abandon()
                    raise
                if self.group.rank == 0:
                    found[task] = record
                    task = self._queue.next_after(task)
                    self._report(stage, self._queue.finished, sum(sizes))
                task = self.group.bcast(task)
        self._report(stage, sum(sizes), sum(sizes))
        found = {
            task: record for part in self.comm.allgather(found) for task, record in part.items()
        }
        return [found[task] for task in range(len(sizes))]

    def _do[T](self, name: str, work: Callable[[], T]) -> T:
        journal = self.journal if self.group.rank == 0 else None
        record: Any = journal.read(name) if journal else None
        if self.group.bcast(record is not None):
            return record
        try:
            record = work()
        except Exception as error:
            if self.group.size > 1 and not (
                isinstance(error, InputError | RunError) and self._whole_group_failed()
            ):
                traceback.print_exc()  # the rest of the group may be waiting inside a collective call
                self.comm.Abort(1)
            raise
        with together(self.group):
            if journal:
                journal.write(name, record)
        return record

    def _whole_group_failed(self) -> bool:
        arrived, deadline = self._failures.Ibarrier(), time.monotonic() + _PATIENCE
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def _report(self, stage: str, done: int, total: int) -> None:
        self._next_report = time.monotonic() + _QUIET
        if self._progress:
            self._progress(stage, done, total)

    def report_solve(self, number: int, share: float) -> None:
        """Show how far a solve has come, if its task is taking long. Not collective."""
        if self._queue:
            self._queue.answer()
        if self._progress and time.monotonic() > self._next_report:
            self._next_report = time.monotonic() + _REPORT_INTERVAL
            self._progress(
                f"{self._stage}, solve {number}, in % of its duration",
                max(int(100 * share), 1),
                100,
            )
