"""What a command needs from the machine: MPI, PETSc, and files that survive a crash.

Nothing here knows what is being computed. A command calls `start`, opens a `Job`, and shares its
tasks among the ranks. On any number of ranks, each of them gets all the results:

    >>> from fem_oed import runtime
    >>> comm = runtime.start()
    >>> with runtime.Job(comm) as job:
    ...     job.share("squaring", [1, 1, 1], lambda task: task**2)
    [0, 1, 4]

Start with job.py.

    startup.py       starts MPI and PETSc, and checks the versions
    compat.py        hides the differences between those versions
    job.py           shares tasks among ranks, and makes a failure on one end them all
    task_queue.py    hands out the tasks' numbers
    checkpoint.py    keeps finished tasks, so that an interrupted run can resume
    archive.py       turns their results into bytes, without pickle
    atomic_write.py  writes files whole or not at all
    folder_lock.py   keeps two runs out of one output folder
    backups.py       copies what a command would otherwise overwrite

`start` must run before PETSc is imported anywhere. So this file imports none of the others: the
names are listed in __init__.pyi, and each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
