"""Share tasks among MPI ranks, so that no failure leaves a rank waiting for ever."""

import contextlib
import os
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from fem_oed.errors import InputError, RunError
from fem_oed.runtime.checkpoint import Checkpoint
from fem_oed.runtime.task_queue import TaskQueue

type Progress = Callable[[str, int, int], None]
"""A function that rank 0 calls with a stage's name, the work done and the work in all."""

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# These are in seconds.
_FAILURE_TIMEOUT = 20.0  # that a failed rank waits for the rest of its group to fail too
_FAILURE_POLL_INTERVAL = 0.01
_QUIET = 3.0  # without a finished task, after which a solve shows its own progress
_REPORT_INTERVAL = 0.25  # between the reports of such a solve


@contextlib.contextmanager
def raise_on_all_ranks(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an exception that the block raises on any.

    A rank that failed raises its own exception. The others raise that of the first rank that
    failed if it is an InputError or a RunError, and otherwise a RunError that describes it.

    Args:
        comm: The ranks, all of which must enter the block. The block itself must not make a
            collective call that a failed rank would miss.
    """
    own_error = None
    try:
        yield
    except Exception as error:
        own_error = error

    to_send = own_error
    if own_error is not None and type(own_error) not in (InputError, RunError):
        # Any other exception might not survive being pickled.
        to_send = RunError(f"rank {comm.rank} failed: {own_error!r}")
    for any_error in (own_error, *comm.allgather(to_send)):
        if any_error is not None:
            raise any_error


class Job:
    """The ranks of one command, in groups that each work on one task at a time.

    Use it in a `with` statement. Making it and calling its methods is collective on all the ranks,
    unless a method says otherwise.

    Args:
        comm: The MPI communicator. None means the world.
        ranks_per_plan: The number of ranks in a group, which share one mesh.
        progress: A function that shows the progress.

    Attributes:
        comm: The communicator of all the ranks.
        group: The communicator of this rank's group.
        checkpoint: Where finished tasks are kept. It is None until the caller sets it.

    Raises:
        InputError: If the ranks cannot be split into groups of that size.
    """

    def __init__(
        self, comm: MPI.Comm | None, ranks_per_plan: int = 1, progress: Progress | None = None
    ) -> None:
        self.comm: Any = MPI.COMM_WORLD if comm is None else comm
        if ranks_per_plan < 1 or self.comm.size % ranks_per_plan:
            raise InputError(
                f"--ranks-per-plan: {ranks_per_plan} does not divide the number of ranks, "
                f"{self.comm.size}"
            )
        self.group: Any = MPI.COMM_SELF
        # Failed ranks meet on a copy of the group, where no solve's messages are pending.
        self._failure_comm: Any = None
        if ranks_per_plan > 1:
            self.group = self.comm.Split(self.comm.rank // ranks_per_plan)
            self._failure_comm = self.group.Dup()
        self.checkpoint: Checkpoint | None = None
        self._queue: TaskQueue | None = None
        self._progress = progress if self.comm.rank == 0 else None
        self._stage_number = 0
        self._stage = ""
        self._next_solve_report = np.inf

    def __enter__(self) -> Self:
        # Threads within BLAS would only compete with the other ranks.
        is_set_by_user = any(name in os.environ for name in _THREAD_SETTINGS)
        self._thread_limits = threadpool_limits(None if is_set_by_user else 1)
        return self

    def __exit__(self, *error: object) -> None:
        self._thread_limits.restore_original_limits()

    def in_turn[T](self, make: Callable[[], T]) -> T:
        """Call a function on rank 0 first and then on the others, and return this rank's result.

        The others then find in the cache whatever rank 0 compiled.
        """
        with raise_on_all_ranks(self.comm):
            if self.comm.rank == 0:
                made = make()
        with raise_on_all_ranks(self.comm):
            if self.comm.rank != 0:
                made = make()
        return made

    def share[T](self, stage: str, sizes: Sequence[int], work: Callable[[int], T]) -> list[T]:
        """Do each task once, on whichever group is free.

        A task that is in the checkpoint is not done again. It is known there by its number and by
        the number of this call, so a resumed run must make the same calls in the same order.

        Args:
            stage: A name for these tasks, for the progress display.
            sizes: How much work each task is, for the progress display.
            work: It is called with a task's number on all the ranks of one group. It returns a
                record (see archive.py), and that of the group's first rank counts.

        Returns:
            The records of all the tasks, in order, on every rank.
        """
        self._stage_number += 1
        self._stage = stage
        n_groups = self.comm.size // self.group.size
        with raise_on_all_ranks(self.comm), TaskQueue(self.comm, sizes, n_groups) as self._queue:
            own_records = self._work_through(self._queue, sizes, work)
        self._report_stage(sum(sizes), sum(sizes))

        records: dict[int, T] = {}
        for records_of_rank in self.comm.allgather(own_records):
            records |= records_of_rank
        return [records[task] for task in range(len(sizes))]

    def report_solve(self, number: int, share: float) -> None:
        """Show how far a solve has come, if its task is taking long. This is not collective.

        Args:
            number: Which solve it is.
            share: The share of its duration that has been solved, from 0 to 1.
        """
        if self._queue:
            self._queue.serve()  # in case MPI allows no thread for that
        if self._progress and time.monotonic() > self._next_solve_report:
            self._next_solve_report = time.monotonic() + _REPORT_INTERVAL
            percent = max(int(100 * share), 1)
            self._progress(f"{self._stage}, solve {number}, in % of its duration", percent, 100)

    def _work_through[T](
        self, queue: TaskQueue, sizes: Sequence[int], work: Callable[[int], T]
    ) -> dict[int, T]:
        """Do tasks until none is left. The group's first rank returns their records."""
        is_leader = self.group.rank == 0
        records = {}
        self._report_stage(0, sum(sizes))
        # Each group starts on a task of its own, so a lone one runs where its progress is shown.
        task = self.comm.rank // self.group.size
        while task < len(sizes):
            try:
                record = self._restore_or_do(f"{self._stage_number}-{task}", partial(work, task))
            except Exception:
                if is_leader:
                    queue.abandon()
                raise
            if is_leader:
                records[task] = record
                task = queue.next_after(task)
                self._report_stage(queue.work_done, sum(sizes))
            task = self.group.bcast(task)
        return records

    def _restore_or_do[T](self, name: str, work: Callable[[], T]) -> T:
        """Return a task's record from the checkpoint, or else do the task and keep its record."""
        checkpoint = self.checkpoint if self.group.rank == 0 else None
        record: Any = checkpoint.read(name) if checkpoint else None
        if self.group.bcast(record is not None):
            return record
        try:
            record = work()
        except Exception as error:
            if self._could_leave_group_waiting(error):
                traceback.print_exc()
                self.comm.Abort(1)
            raise
        with raise_on_all_ranks(self.group):
            if checkpoint:
                checkpoint.write(name, record)
        return record

    def _could_leave_group_waiting(self, error: Exception) -> bool:
        """Return whether other ranks of the group may be stuck in a collective call of the task."""
        if self.group.size == 1:
            return False
        if not isinstance(error, InputError | RunError):
            return True
        all_have_failed = self._failure_comm.Ibarrier()
        deadline = time.monotonic() + _FAILURE_TIMEOUT
        while not all_have_failed.Test():
            if time.monotonic() > deadline:
                return True
            time.sleep(_FAILURE_POLL_INTERVAL)
        return False

    def _report_stage(self, done: int, total: int) -> None:
        self._next_solve_report = time.monotonic() + _QUIET
        if self._progress:
            self._progress(self._stage, done, total)
