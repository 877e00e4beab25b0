"""Compile FFCx forms and C libraries into a cache on disk.

Many ranks and jobs may use the cache at once. Code is tuned to the processor, so each kind of
processor has a folder of its own, and the nodes of a mixed cluster can share one file system.
"""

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
# The endings of the files that FFCx needs of a compiled form.
_FORM_FILES = (".c", ".c.cached", ".so")

# How long FFCx waits for a form that another process has begun to compile, in seconds.
_TIMEOUT_UNDER_SHARED_LOCK = 1
_TIMEOUT_UNDER_EXCLUSIVE_LOCK = 600

# The hexadecimal digits of a hash that name a folder.
_PROCESSOR_DIGITS = 12
_LIBRARY_DIGITS = 32


def compile_form(form: Any) -> Any:
    """Compile a UFL form with FFCx, or load it from the cache. This is not collective.

    Args:
        form: The UFL form.

    Returns:
        DOLFINx's compiled form, which is not yet bound to a mesh.

    Raises:
        RunError: If there is no working compiler, or the cache cannot be written.
    """
    folder = _cache_folder()
    options = {"cache_dir": folder, "cffi_extra_compile_args": [*_FORM_FLAGS, *_tuning_flags()]}

    def compile_within(timeout: int) -> Any:
        return fem.compile_form(MPI.COMM_SELF, form, jit_options={**options, "timeout": timeout})

    try:
        # The first try takes a shared lock, so that a thousand ranks do not queue to read.
        with (
            _locked(folder, fcntl.LOCK_SH),
            contextlib.suppress(TimeoutError, FileExistsError, ImportError),
        ):
            return compile_within(_TIMEOUT_UNDER_SHARED_LOCK)
        # Whoever is compiling holds that lock too. So a form that is still incomplete under the
        # exclusive lock has been abandoned.
        with _locked(folder, fcntl.LOCK_EX) as is_alone:
            if is_alone:
                _discard_incomplete_forms(folder)
            return compile_within(_TIMEOUT_UNDER_EXCLUSIVE_LOCK)
    except (OSError, ImportError, VerificationError) as error:
        raise _compile_error(folder, error) from None


def compile_library(ffi: FFI, source: str, headers: Mapping[str, str]) -> Any:
    """Compile C into a shared library, or find it in the cache, and load it.

    The environment variables CC and CFLAGS are respected. This is not collective.

    Args:
        ffi: The declarations of the library's types and functions.
        source: The text of the C file.
        headers: The text of each header that it includes, by file name.

    Returns:
        The library, as cffi loads it.

    Raises:
        RunError: If it cannot be compiled or loaded.
    """
    compiler = _compiler()
    flags = [*_LIBRARY_FLAGS, *_tuning_flags(), *_vector_maths_flags(), "-lm"]
    flags += shlex.split(os.environ.get("CFLAGS", ""))
    digest = _digest(repr((compiler, flags, source, headers)), _LIBRARY_DIGITS)
    folder = _cache_folder() / "kernels" / digest
    library = folder / "library.so"
    if not library.exists():
        try:
            _build(compiler, flags, {f"{digest}.c": source, **headers}, library)
        except subprocess.CalledProcessError as error:
            raise _compile_error(folder, _first_error(error.stderr)) from None
        except OSError as error:
            raise _compile_error(folder, error) from None
    try:
        return ffi.dlopen(str(library))
    except OSError as error:
        raise RunError(
            f"could not load a compiled kernel ({error}); delete {folder}, and run again"
        ) from None


# The cache


def _cache_folder() -> Path:
    """Return the cache's folder for this kind of processor."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    features = _digest(_processor_features(), _PROCESSOR_DIGITS)
    return home / "fem-oed" / f"{platform.machine()}-{features}"


def _digest(text: str, digits: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:digits]


@contextlib.contextmanager
def _locked(folder: Path, mode: int) -> Iterator[bool]:
    """Hold the cache's lock, and yield whether it keeps out the processes of all nodes."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "a+") as lock:
        is_effective = False
        with contextlib.suppress(OSError):
            fcntl.flock(lock, mode)
            is_effective = locks_reach_all_nodes(folder)
        yield is_effective


def _discard_incomplete_forms(folder: Path) -> None:
    """Remove the forms that lack a file, because FFCx never recovers from them.

    A killed run leaves such forms, and so does a cluster's purge of old files.
    """
    files_by_form: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        if name.endswith(_FORM_FILES):
            form = name.partition(".")[0]
            files_by_form.setdefault(form, []).append(name)
    for names in files_by_form.values():
        endings = {ending for ending in _FORM_FILES for name in names if name.endswith(ending)}
        if len(endings) < len(_FORM_FILES):
            for name in names:
                (folder / name).unlink()


# The compiler


@cache
def _processor_features() -> str:
    """Return the line that lists the processor's instruction sets, or "" if there is none."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        return next((line for line in info if line.startswith("flags")), "")
    return ""


def _tuning_flags() -> list[str]:
    """Tune code to the processor only if the cache can tell that processor from others."""
    return ["-march=native"] if _processor_features() else []


@cache
def _vector_maths_flags() -> list[str]:
    """Return the flags for glibc's SIMD versions of exp, log and pow, if they are installed."""
    if platform.machine() == "x86_64":
        with contextlib.suppress(OSError):
            ctypes.CDLL("libmvec.so.1")
            return ["-DHAVE_LIBMVEC", "-lmvec"]
    return []


def _compiler() -> list[str]:
    """Return the command that CC names, or else the compiler that built Python, or else cc."""
    requested = shlex.split(os.environ.get("CC", ""))
    if requested:
        return requested
    of_python = shlex.split(sysconfig.get_config_var("CC") or "cc")
    return of_python if shutil.which(of_python[0]) else ["cc"]


def _build(compiler: list[str], flags: list[str], files: Mapping[str, str], library: Path) -> None:
    """Compile the first of the files into `library`, and keep the files beside it.

    The work is done in a temporary folder. Each file then appears by an atomic rename, so no lock
    is needed.
    """
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as draft:
        for name, text in files.items():
            Path(draft, name).write_text(text, encoding="utf-8")
        source_name = next(iter(files))
        command = [*compiler, source_name, "-o", library.name, *flags]
        subprocess.run(
            command, cwd=draft, check=True, capture_output=True, text=True, stdin=subprocess.DEVNULL
        )
        with open(Path(draft, library.name), "rb") as built:
            os.fsync(built)
        for name in (*files, library.name):
            Path(draft, name).replace(library.with_name(name))


def _first_error(compiler_output: str) -> str:
    """Return the first line that reports an error, or else all of the output."""
    for line in compiler_output.splitlines():
        if "error" in line:
            return line
    return compiler_output.strip()


def _compile_error(folder: Path, cause: object) -> RunError:
    return RunError(
        f"could not compile the weak form in {folder} ({cause}). This needs a C compiler, "
        "Python's headers, and a folder that can be written (XDG_CACHE_HOME moves it)"
    )
