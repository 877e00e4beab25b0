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

_FLAGS = ("-O3", "-g0", "-fno-math-errno", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")
# On intervals the quadrature points are the nodes. Unrolling the loop over them, and taking 0 * x for 0, leaves out
# the multiplications by an identity table. The NaN that marks a bad law is read at run time, and still gets through.
_NODAL_FLAGS = ("--param=max-completely-peeled-insns=20000", "-ffinite-math-only")


@cache
def _options(nodal: bool) -> dict[str, Any]:
    """Code is tuned to the processor only where its features can be read, and is then cached under them."""
    flags, features = [*_FLAGS, *_NODAL_FLAGS * nodal], ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        features = next((line for line in info if line.startswith("flags")), "")
    if features:
        flags.append("-march=native")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    processor = f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
    return {"cache_dir": home / "fem-oed" / processor, "cffi_extra_compile_args": flags}


@contextlib.contextmanager
def _locked(folder: Path, mode: int) -> Iterator[bool]:
    """Hold the cache's lock; yields False where the file system has none."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "a+") as lock:
        held = False
        with contextlib.suppress(OSError):
            fcntl.flock(lock, mode)
            held = True
        yield held


def _discard_incomplete(folder: Path) -> None:
    """Remove forms that a killed run or a purge of old files left in part: FFCx never recovers from them."""
    parts = (".c", ".c.cached", ".so")
    forms: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        if name.endswith(parts):
            forms.setdefault(name.partition(".")[0], []).append(name)
    for names in forms.values():
        if not all(any(name.endswith(part) for name in names) for part in parts):
            for name in names:
                (folder / name).unlink()


def compile_form(form: Any) -> Any:
    """A form compiled without a mesh. Not collective."""
    from cffi import VerificationError

    options = _options(form.ufl_domain().topological_dimension == 1)
    folder = options["cache_dir"]
    try:
        # A shared lock, so that a thousand ranks do not queue to read.
        with _locked(folder, fcntl.LOCK_SH), contextlib.suppress(TimeoutError, FileExistsError, ImportError):
            return fem.compile_form(MPI.COMM_SELF, form, jit_options={**options, "timeout": 1})
        # Whoever is compiling holds that lock too, so what is incomplete under this one has been abandoned.
        with _locked(folder, fcntl.LOCK_EX) as alone:
            if alone:
                _discard_incomplete(folder)
            return fem.compile_form(MPI.COMM_SELF, form, jit_options={**options, "timeout": 600})
    except (OSError, ImportError, VerificationError) as error:
        raise RunError(
            f"could not compile the weak form in {folder} ({error}). This needs a C compiler, "
            "Python's headers, and a folder that can be written (XDG_CACHE_HOME moves it)"
        ) from None
