"""Compile forms into a cache that ranks, jobs and unlike nodes can share."""

import contextlib
import fcntl
import hashlib
import os
import platform
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from fem_oed.errors import RunError


@cache
def _options() -> dict[str, Any]:
    """Code is tuned to the processor only where its features can be read, and is then cached under them."""
    flags, features = ["-O2", "-g0", "-fno-math-errno"], ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        features = next((line for line in info if line.startswith("flags")), "")
    if features:
        flags.append("-march=native")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    processor = f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
    return {"cache_dir": home / "fem-oed" / processor, "cffi_extra_compile_args": flags, "timeout": 600}


@contextlib.contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """One compilation at a time, so that whoever comes second finds the form in the cache."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "a") as lock:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks; FFCx then waits by itself
            fcntl.flock(lock, fcntl.LOCK_EX)
            # FFCx would wait for ever for what a killed run began to compile.
            names = set(os.listdir(folder))
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        yield


def compile_form(form: Any) -> Any:
    """A form compiled without a mesh. Not collective."""
    from cffi import VerificationError

    options = _options()
    try:
        with _turn(options["cache_dir"]):
            return fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
    except (OSError, VerificationError) as error:
        raise RunError(
            f"could not compile the weak form in {options['cache_dir']} ({error}). This needs a C compiler, "
            "Python's headers, and a folder that can be written (XDG_CACHE_HOME moves it)"
        ) from None
