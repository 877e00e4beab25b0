"""Start MPI and PETSc, and check the versions of what fem-oed runs on."""

import importlib.util
import re
import sys
from typing import Any

from fem_oed.errors import RunError

SUPPORTED = {"DOLFINx": ((0, 9), (0, 11)), "PETSc": ((3, 19), None), "NumPy": ((1, 26), None)}
"""The oldest release of each, and the newest if later ones are refused."""
_ADVICE = (
    "On Linux x86-64, install fem-oed with its [dolfinx] extra into a new environment; "
    "elsewhere, install it beside a DOLFINx from Debian, conda, Spack or Docker"
)


def release(version: str) -> tuple[int, ...]:
    """(0, 11) for "0.11.0.post0"."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def start(comm: Any = None) -> Any:
    """Returns the communicator, by default the world. Collective on it, and on no other."""
    if missing := [
        name for name in ("dolfinx", "petsc4py", "mpi4py") if importlib.util.find_spec(name) is None
    ]:
        raise RunError(f"{missing[0]} is not installed. {_ADVICE}")
    try:
        from mpi4py import MPI

        comm = MPI.COMM_WORLD if comm is None else comm
        _start_petsc(comm, MPI)
        found, is_complex = (
            versions(),
            sys.modules["petsc4py.PETSc"].ScalarType(0).dtype.kind == "c",
        )
    except (
        ImportError,
        RuntimeError,
    ) as error:  # mpi4py raises the latter when it finds no MPI library
        raise RunError(f"DOLFINx is installed but does not load: {error}") from None
    require_supported(found)
    if is_complex:
        raise RunError("this PETSc is built for complex numbers, and fem-oed needs the real build")
    return comm


def _start_petsc(comm: Any, MPI: Any) -> None:
    """PETSc starts collectively on the world, unless it is told otherwise. Its objects may be on any communicator."""
    import petsc4py

    has_started = "petsc4py.PETSc" in sys.modules
    is_anywhere = any(comm.allgather(has_started))
    if not has_started and (is_anywhere or comm.size < MPI.COMM_WORLD.size):
        petsc4py.init(comm=MPI.COMM_SELF)


def versions() -> dict[str, str]:
    """Of the packages in `SUPPORTED`."""
    import dolfinx
    import numpy
    from petsc4py import PETSc

    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    return {"DOLFINx": dolfinx.__version__, "PETSc": petsc, "NumPy": numpy.__version__}


def require_supported(found: dict[str, str]) -> None:
    """One message for all that is too old or too new."""
    wrong, needed = [], []
    for name, (oldest, newest) in SUPPORTED.items():
        needed.append(
            f"{name} {oldest[0]}.{oldest[1]} "
            + (f"to {newest[0]}.{newest[1]}" if newest else "or later")
        )
        if not oldest <= release(found[name]) <= (newest or release(found[name])):
            wrong.append(f"{name} {found[name]}")
    if wrong:
        raise RunError(
            f"found {' and '.join(wrong)}, but fem-oed needs {', '.join(needed)}. {_ADVICE}"
        )
