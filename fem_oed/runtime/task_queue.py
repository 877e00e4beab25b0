"""Rank 0 hands out the numbers of tasks, and goes on working itself.

It uses plain messages: one-sided calls are missing from some builds of MPI, and slow on some networks.
"""

import threading
import time
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

_POLL_INTERVAL = 0.005  # s
_ABANDON = -1


class TaskQueue:
    """For groups of ranks, each of which starts on the task of its own number. Making one is collective.

    Rank 0 answers from a thread, if MPI allows that. It also answers between its tasks, and when `answer` is called.
    """

    def __init__(self, comm: Any, sizes: Sequence[int], groups: int) -> None:
        self._sizes, self._next, self._is_server = sizes, groups, comm.rank == 0
        self.finished = 0
        """On rank 0, the sum of the finished tasks' sizes."""
        self._others_working = max(min(groups, len(sizes)) - 1, 0)
        self._comm = comm.Dup() if self._others_working else None
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._answer_until_closed, daemon=True)

    def __enter__(self) -> "TaskQueue":
        if self._is_server and self._others_working and MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._thread.start()
        return self

    def next_after(self, task: int) -> int:
        """Report a task as finished, and get another; or a number beyond the last."""
        if not self._is_server:
            assert self._comm is not None
            return int(self._comm.sendrecv(task, dest=0, source=0))
        self.answer()
        return self._hand_out(task)

    def abandon(self) -> None:
        """After a failure: let no group start another task."""
        self.next_after(_ABANDON)

    def _hand_out(self, task: int) -> int:
        with self._lock:
            if task == _ABANDON:
                self._next = len(self._sizes)
            else:
                self.finished += self._sizes[task]
            self._next += 1
            return self._next - 1

    def answer(self) -> None:
        """On rank 0, answer the groups that are waiting."""
        status = MPI.Status()
        with self._lock:
            while (
                self._is_server
                and self._others_working
                and self._comm
                and self._comm.Iprobe(status=status)
            ):
                task = self._hand_out(self._comm.recv(source=status.source))
                self._comm.send(task, dest=status.source)
                self._others_working -= task >= len(self._sizes)

    def _answer_until_closed(self) -> None:
        while not self._closing.wait(_POLL_INTERVAL):
            self.answer()

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if kind is not None and not issubclass(
            kind, Exception
        ):  # an interrupt does not wait for the others
            return
        if kind is not None and self._is_server:
            self._hand_out(_ABANDON)
        while self._is_server and self._others_working:
            self.answer()
            time.sleep(_POLL_INTERVAL / 10)
        if self._comm:
            self._comm.Free()
