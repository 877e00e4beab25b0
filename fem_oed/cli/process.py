"""The life of the process: starting MPI, stopping on a signal, and the exit code."""

import os
import signal
import sys
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from fem_oed.cli.terminal import say
from fem_oed.errors import InputError, RunError
from fem_oed.runtime import start

_RUN_FAILED = 1
_BAD_INPUT = 2
_SIGNALLED = 128  # plus the signal's number, as in a shell
_STDERR = 2
_SHOW_CURSOR = b"\x1b[?25h"


def start_mpi(*, when_stopped: str = "Nothing was written.") -> Any:
    """Load MPI and PETSc, and take back the signals that PETSc handles.

    Args:
        when_stopped: What to tell the user if the run is interrupted.

    Returns:
        The communicator of all ranks.
    """
    world = start()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would end the run
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, partial(_stop, when_stopped))
    return world


def _stop(advice: str, number: int, frame: object) -> None:
    """Leave at once, since an orderly exit would wait for the other ranks.

    That is safe, because every file is written atomically.
    """
    try:
        if os.isatty(_STDERR):
            os.write(_STDERR, _SHOW_CURSOR)  # the progress bar hid it
        say(f"\nStopped. {advice}")
    finally:
        os._exit(_SIGNALLED + number)


def exit_code(command: Callable[[], object]) -> int:
    """Run a command, print any error that it raises, and return the code to exit with."""
    try:
        command()
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        return _BAD_INPUT if isinstance(error, InputError) else _RUN_FAILED
    except Exception:
        traceback.print_exc()
        # The other ranks may know nothing of this error, and would wait for ever.
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.COMM_WORLD.size > 1:
            mpi.COMM_WORLD.Abort(_RUN_FAILED)
        return _RUN_FAILED
    return 0
