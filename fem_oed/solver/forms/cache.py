"""Compile forms and kernels into a cache that ranks, jobs and unlike nodes can share."""

import contextlib
import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cffi import FFI, VerificationError
from dolfinx import fem

from fem_oed.errors import RunError
from fem_oed.runtime import locks_reach_all_nodes

_FORM_FLAGS = (
    "-O3",
    "-g0",
    "-fno-math-errno",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
)
_LIBRARY_FLAGS = (
    "-std=gnu11",
    "-O2",
    "-fno-math-errno",
    "-fno-signed-zeros",
    "-ffp-contract=fast",
    "-fPIC",
    "-shared",
)
_FORM_PARTS = (".c", ".c.cached", ".so")
_WAIT_FOR_READ, _WAIT_FOR_COMPILE = 1, 600  # s
_DIGEST_LENGTH = 32


@cache
def _processor_features() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        return next((line for line in info if line.startswith("flags")), "")
    return ""


def _tuning_flags() -> list[str]:
    """Code is tuned to the processor only where its features can be read, and is then cached under them."""
    return ["-march=native"] if _processor_features() else []


def _folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    features = hashlib.sha256(_processor_features().encode()).hexdigest()[:12]
    return home / "fem-oed" / f"{platform.machine()}-{features}"


def _compile_error(folder: Path, cause: object) -> RunError:
    return RunError(
        f"could not compile the weak form in {folder} ({cause}). This needs a C compiler, "
        "Python's headers, and a folder that can be written (XDG_CACHE_HOME moves it)"
    )


@contextlib.contextmanager
def _locked(folder: Path, mode: int) -> Iterator[bool]:
    """Hold the cache's lock; yields False where the file system has none that other nodes respect."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "a+") as lock:
        held = False
        with contextlib.suppress(OSError):
            fcntl.flock(lock, mode)
            held = locks_reach_all_nodes(folder)
        yield held


def _discard_incomplete(folder: Path) -> None:
    """Remove forms that a killed run or a purge of old files left in part: FFCx never recovers from them."""
    forms: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        if name.endswith(_FORM_PARTS):
            forms.setdefault(name.partition(".")[0], []).append(name)
    for names in forms.values():
        if not all(any(name.endswith(part) for name in names) for part in _FORM_PARTS):
            for name in names:
                (folder / name).unlink()


def compile_form(form: Any) -> Any:
    """A form compiled by FFCx, without a mesh. Not collective."""
    folder = _folder()
    options = {"cache_dir": folder, "cffi_extra_compile_args": [*_FORM_FLAGS, *_tuning_flags()]}
    try:
        # A shared lock, so that a thousand ranks do not queue to read.
        with (
            _locked(folder, fcntl.LOCK_SH),
            contextlib.suppress(TimeoutError, FileExistsError, ImportError),
        ):
            return fem.compile_form(
                MPI.COMM_SELF, form, jit_options={**options, "timeout": _WAIT_FOR_READ}
            )
        # Whoever is compiling holds that lock too, so what is incomplete under this one has been abandoned.
        with _locked(folder, fcntl.LOCK_EX) as alone:
            if alone:
                _discard_incomplete(folder)
            return fem.compile_form(
                MPI.COMM_SELF, form, jit_options={**options, "timeout": _WAIT_FOR_COMPILE}
            )
    except (OSError, ImportError, VerificationError) as error:
        raise _compile_error(folder, error) from None


@cache
def _vector_maths_flags() -> list[str]:
    """glibc has exp, log and pow for whole vectors. Elsewhere the kernel calls them lane by lane."""
    if platform.machine() == "x86_64":
        with contextlib.suppress(OSError):
            ctypes.CDLL("libmvec.so.1")
            return ["-DHAVE_LIBMVEC", "-lmvec"]
    return []


def _compiler() -> list[str]:
    """The one that CC names, or else the one that built Python, or else the system's."""
    pythons = shlex.split(sysconfig.get_config_var("CC") or "cc")
    return shlex.split(os.environ.get("CC", "")) or (
        pythons if shutil.which(pythons[0]) else ["cc"]
    )


def compile_library(ffi: FFI, source: str, headers: Mapping[str, str]) -> Any:
    """C source, with the headers that it includes by name, as a loaded library. Not collective."""
    flags = [*_LIBRARY_FLAGS, *_tuning_flags(), *_vector_maths_flags(), "-lm"]
    flags += shlex.split(os.environ.get("CFLAGS", ""))
    compiler = _compiler()
    digest = hashlib.sha256(repr((compiler, flags, source, headers)).encode()).hexdigest()[
        :_DIGEST_LENGTH
    ]
    folder = _folder() / "kernels" / digest
    library = folder / "library.so"
    if not library.exists():
        try:
            _build(compiler, flags, {f"{digest}.c": source, **headers}, library)
        except subprocess.CalledProcessError as error:
            complaints = [line for line in error.stderr.splitlines() if "error" in line]
            raise _compile_error(
                folder, complaints[0] if complaints else error.stderr.strip()
            ) from None
        except OSError as error:
            raise _compile_error(folder, error) from None
    try:
        return ffi.dlopen(str(library))
    except OSError as error:
        raise RunError(
            f"could not load a compiled kernel ({error}); delete {folder}, and run again"
        ) from None


def _build(compiler: list[str], flags: list[str], files: Mapping[str, str], library: Path) -> None:
    """Compile the first file in a folder of its own. Each file then appears whole, so no lock is needed."""
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as draft:
        for name, text in files.items():
            Path(draft, name).write_text(text, encoding="utf-8")
        command = [*compiler, next(iter(files)), "-o", library.name, *flags]
        subprocess.run(
            command, cwd=draft, check=True, capture_output=True, text=True, stdin=subprocess.DEVNULL
        )
        with open(Path(draft, library.name), "rb") as built:
            os.fsync(built)
        for name in (*files, library.name):
            Path(draft, name).replace(library.with_name(name))
