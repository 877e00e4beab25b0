"""Start MPI and PETSc, and check the versions of what fem-oed runs on.

Importing PETSc starts it, so this module imports such packages only inside its functions.
"""

import importlib.util
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fem_oed.errors import RunError


@dataclass(frozen=True)
class _Releases:
    """A range of releases, each as (major, minor). Without a newest, any later one is in it."""

    oldest: tuple[int, int]
    newest: tuple[int, int] | None = None

    def __contains__(self, found: tuple[int, ...]) -> bool:
        return self.oldest <= found and (self.newest is None or found <= self.newest)

    def __str__(self) -> str:
        if self.newest is None:
            return f"{_dotted(self.oldest)} or later"
        return f"{_dotted(self.oldest)} to {_dotted(self.newest)}"


_SUPPORTED = {
    "DOLFINx": _Releases((0, 9), (0, 11)),
    "PETSc": _Releases((3, 19)),
    "NumPy": _Releases((1, 26)),
}
_ADVICE = (
    "On Linux x86-64, install fem-oed with its [dolfinx] extra into a new environment; "
    "elsewhere, install it beside a DOLFINx from Debian, conda, Spack or Docker"
)


def start(comm: Any = None) -> Any:
    """Start MPI and PETSc, unless they have been started.

    The call is collective on the communicator, and involves no other rank.

    Args:
        comm: The MPI communicator of the ranks that take part. None means the world.

    Returns:
        That communicator.

    Raises:
        RunError: If DOLFINx is missing, does not load, or is of a version or build that is not
            supported.
    """
    for name in ("dolfinx", "petsc4py", "mpi4py"):
        if importlib.util.find_spec(name) is None:
            raise RunError(f"{name} is not installed. {_ADVICE}")
    try:
        from mpi4py import MPI

        if comm is None:
            comm = MPI.COMM_WORLD
        _choose_petsc_communicator(comm)
        found = versions()
    except (ImportError, RuntimeError) as error:  # the latter if mpi4py finds no MPI library
        raise RunError(f"DOLFINx is installed but does not load: {error}") from None
    require_supported(found)
    _require_real_petsc()
    return comm


def versions() -> dict[str, str]:
    """Return the installed versions of DOLFINx, PETSc and NumPy, by those names."""
    import dolfinx
    import numpy
    from petsc4py import PETSc

    petsc = _dotted(PETSc.Sys.getVersion())
    return {"DOLFINx": dolfinx.__version__, "PETSc": petsc, "NumPy": numpy.__version__}


def require_supported(found: Mapping[str, str]) -> None:
    """Raise one RunError that names all of the `versions` that are too old or too new."""
    unsupported = []
    for name, supported in _SUPPORTED.items():
        if release(found[name]) not in supported:
            unsupported.append(f"{name} {found[name]}")
    if unsupported:
        needed = ", ".join(f"{name} {supported}" for name, supported in _SUPPORTED.items())
        raise RunError(f"found {' and '.join(unsupported)}, but fem-oed needs {needed}. {_ADVICE}")


def release(version: str) -> tuple[int, ...]:
    """Return the major and minor numbers of a version, such as (0, 11) for "0.11.0.post0"."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def _dotted(numbers: tuple[int, ...]) -> str:
    return ".".join(map(str, numbers))


def _choose_petsc_communicator(comm: Any) -> None:
    """Start PETSc on this rank alone, unless the whole world is about to start it together.

    Left to itself, PETSc starts collectively on the world, and would wait for ever for a rank that
    takes no part or has started already. Its objects can still live on any communicator.
    """
    from mpi4py import MPI

    import petsc4py

    has_started_here = "petsc4py.PETSc" in sys.modules
    has_started_anywhere = any(comm.allgather(has_started_here))
    is_whole_world = comm.size == MPI.COMM_WORLD.size
    if not has_started_here and (has_started_anywhere or not is_whole_world):
        petsc4py.init(comm=MPI.COMM_SELF)


def _require_real_petsc() -> None:
    from petsc4py import PETSc

    if PETSc.ScalarType(0).dtype.kind == "c":
        raise RunError("this PETSc is built for complex numbers, and fem-oed needs the real build")
