"""A queue in which rank 0 hands out the numbers of tasks, and goes on working itself.

It uses plain messages, because one-sided calls are missing from some builds of MPI, and are slow on
some networks.
"""

import threading
import time
from collections.abc import Sequence
from typing import Any, Self

from mpi4py import MPI

_POLL_INTERVAL = 0.005  # seconds between looks for requests, while rank 0 works
_IDLE_POLL_INTERVAL = 0.0005  # the same once it has nothing else to do
_ABANDON = -1  # sent in place of a finished task's number


class TaskQueue:
    """The tasks that groups of ranks have yet to start. Use it in a `with` statement.

    Group i starts on task i without asking. After that, the group's first rank asks for each task.
    Rank 0 serves the requests from a thread, if MPI allows that. It also serves them between its
    own tasks, whenever `serve` is called, and at the end until every group has finished.

    Args:
        comm: All the ranks. Making the queue is collective on it.
        sizes: How much work each task is.
        n_groups: The number of groups.

    Attributes:
        work_done: On rank 0, the sum of the finished tasks' sizes.
    """

    def __init__(self, comm: Any, sizes: Sequence[int], n_groups: int) -> None:
        self.work_done = 0
        self._sizes = sizes
        self._next_task = n_groups
        self._is_server = comm.rank == 0
        # The clients are the groups besides rank 0's that still have a task.
        self._n_clients = max(min(n_groups, len(sizes)) - 1, 0)
        self._comm: Any = comm.Dup() if self._n_clients else None
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve_until_closed, daemon=True)

    def __enter__(self) -> Self:
        if self._has_clients_to_serve and MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._thread.start()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if error_type is not None:
            if not issubclass(error_type, Exception):
                return  # an interrupt does not wait for the other groups
            if self._is_server:
                self._hand_out(_ABANDON)
        while self._has_clients_to_serve:
            self.serve()
            time.sleep(_IDLE_POLL_INTERVAL)
        if self._comm is not None:
            self._comm.Free()

    def next_after(self, finished_task: int) -> int:
        """Report a task as finished, and return the next. A number beyond the last means none."""
        if not self._is_server:
            return int(self._comm.sendrecv(finished_task, dest=0, source=0))
        self.serve()
        return self._hand_out(finished_task)

    def abandon(self) -> None:
        """Report a failure, so that no group starts another task."""
        self.next_after(_ABANDON)

    def serve(self) -> None:
        """On rank 0, answer the groups that are waiting for a task. Elsewhere, do nothing."""
        status = MPI.Status()
        with self._lock:
            while self._has_clients_to_serve and self._comm.Iprobe(status=status):
                finished_task = self._comm.recv(source=status.source)
                task = self._hand_out(finished_task)
                self._comm.send(task, dest=status.source)
                if task >= len(self._sizes):
                    self._n_clients -= 1

    @property
    def _has_clients_to_serve(self) -> bool:
        return self._is_server and self._n_clients > 0

    def _hand_out(self, finished_task: int) -> int:
        with self._lock:
            if finished_task == _ABANDON:
                self._next_task = len(self._sizes)
            else:
                self.work_done += self._sizes[finished_task]
            task = self._next_task
            self._next_task += 1
            return task

    def _serve_until_closed(self) -> None:
        while not self._closing.wait(_POLL_INTERVAL):
            self.serve()
