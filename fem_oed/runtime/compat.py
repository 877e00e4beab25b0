"""All that differs between the supported versions of DOLFINx, UFL and PETSc, and between systems."""

import ctypes
import resource
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from mpi4py import MPI  # noqa: F401 (the community build of DOLFINx cannot find its MPI library otherwise)

import dolfinx
import numpy as np
import scipy
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from fem_oed.runtime.startup import release

_DOLFINX = release(dolfinx.__version__)
STEP_REJECTIONS = "ts_max_step_rejections" if PETSc.Sys.getVersion() >= (3, 25) else "ts_max_reject"
"""The name of this option."""
_PETSC_INT = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def create_mesh(comm: Any, cells: np.ndarray, element: Any, points: np.ndarray) -> Any:
    """DOLFINx 0.10 swapped the last two arguments."""
    return dolfinx.mesh.create_mesh(comm, cells, e=element, x=points)


def geometry_of(mesh: Any) -> tuple[int, np.ndarray]:
    """The degree of a mesh's cells, and their nodes: (cell, node)."""
    geometry = mesh.geometry
    return (
        (geometry.cmaps[0].degree, geometry.dofmaps[0])
        if _DOLFINX >= (0, 11)
        else (geometry.cmap.degree, geometry.dofmap)
    )


def create_form(
    compiled: Any,
    spaces: Sequence[Any],
    mesh: Any,
    domains: Any,
    functions: Mapping[Any, Any],
    constant: Any,
) -> Any:
    """A compiled form, bound to those of the functions that it uses."""
    used = {each: functions[each] for each in compiled.ufl_form.coefficients()}
    constants = dict.fromkeys(compiled.ufl_form.constants(), constant)
    return dolfinx.fem.create_form(compiled, spaces, mesh, domains, used, constants)


class _ZeroBranches(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def conditional(self, node: Any, condition: Any, true: Any, false: Any) -> Any:
        is_zero = all(isinstance(branch, ufl.classes.Zero) for branch in (true, false))
        return true if is_zero else self.reuse_if_untouched(node, condition, true, false)


def with_zeros_simplified(expression: Any) -> Any:
    """Older UFL keeps a choice between zero and zero, and then misses the trial function in that term."""
    return (
        expression
        if _DOLFINX >= (0, 11)
        else map_expr_dag(_ZeroBranches(), expand_derivatives(expression))
    )


@cache
def _petsc_function(name: str, *argument_types: Any) -> Any:
    """One that petsc4py does not wrap, or not in all its versions."""
    function = getattr(ctypes.CDLL(PETSc.__file__), name)
    function.argtypes = argument_types
    return function


def set_bdf_order(ts: Any, order: int) -> None:
    """The options database would take as long as twenty steps."""
    _petsc_function("TSBDFSetOrder", ctypes.c_void_p, _PETSC_INT)(ts.handle, order)


def is_option_used(name: str) -> bool:
    """Whether PETSc has read an entry of its options database."""
    is_used = ctypes.c_int(0)
    _petsc_function("PetscOptionsUsed", ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
        None, name.encode(), ctypes.byref(is_used)
    )
    return bool(is_used.value)


def has_failed(preconditioner: Any) -> bool:
    """Whether its factorisation has."""
    reason = ctypes.c_int(0)
    _petsc_function("PCGetFailedReason", ctypes.c_void_p, ctypes.c_void_p)(
        preconditioner.handle, ctypes.byref(reason)
    )
    return bool(reason.value)


def placeholder_matrix(sizes: Any, comm: Any) -> Any:
    """A square matrix that is never used, and costs next to nothing."""
    if hasattr(PETSc.Mat, "createConstantDiagonal"):
        return PETSc.Mat().createConstantDiagonal((sizes, sizes), 1.0, comm=comm)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=1, comm=comm)
    matrix.assemble()
    return matrix


def seeded(seed: int) -> dict[str, Any]:
    """The keyword for a sampler of `scipy.stats.qmc`."""
    return {"rng" if release(scipy.__version__) >= (1, 15) else "seed": np.random.default_rng(seed)}


def peak_megabytes() -> float:
    """The most memory that this process has held. macOS counts it in bytes, and Linux in kB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
