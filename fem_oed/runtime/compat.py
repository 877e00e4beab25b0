"""All that differs between the supported versions of DOLFINx, UFL, PETSc and SciPy, or systems."""

import ctypes
import resource
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

# The community build of DOLFINx finds its MPI library only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401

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
_PETSC_INT = np.ctypeslib.as_ctypes_type(PETSc.IntType)

STEP_REJECTIONS = "ts_max_step_rejections" if PETSc.Sys.getVersion() >= (3, 25) else "ts_max_reject"
"""The name of PETSc's option that limits the rejected time steps."""


def create_mesh(comm: Any, cells: np.ndarray, element: Any, points: np.ndarray) -> Any:
    """Return a DOLFINx mesh. DOLFINx 0.10 swapped the order of the last two arguments.

    Args:
        comm: The MPI communicator of the mesh.
        cells: The indices of each cell's nodes, with shape (cell, node).
        element: The coordinate element.
        points: The nodes' coordinates, with shape (node, axis).
    """
    return dolfinx.mesh.create_mesh(comm, cells, e=element, x=points)


def geometry_of(mesh: Any) -> tuple[int, np.ndarray]:
    """Return the degree of a DOLFINx mesh's cells, and their nodes with shape (cell, node)."""
    geometry = mesh.geometry
    if _DOLFINX >= (0, 11):
        return geometry.cmaps[0].degree, geometry.dofmaps[0]
    return geometry.cmap.degree, geometry.dofmap


def create_form(
    compiled: Any,
    spaces: Sequence[Any],
    mesh: Any,
    domains: Any,
    functions: Mapping[Any, Any],
    constants: Mapping[Any, Any],
) -> Any:
    """Bind a compiled form to a mesh and its data, and return a form that can be assembled.

    Args:
        compiled: The form, compiled without a mesh.
        spaces: The function spaces of its test and trial functions.
        mesh: The DOLFINx mesh.
        domains: The entities of each integration domain.
        functions: A DOLFINx function for each UFL coefficient. Those not in the form are left out.
        constants: A DOLFINx constant for each UFL constant, likewise.
    """
    form = compiled.ufl_form
    used = {coefficient: functions[coefficient] for coefficient in form.coefficients()}
    used_constants = {constant: constants[constant] for constant in form.constants()}
    return dolfinx.fem.create_form(compiled, spaces, mesh, domains, used, used_constants)


class _ZeroBranches(MultiFunction):
    """Replaces each conditional whose two branches are zero by zero."""

    expr = MultiFunction.reuse_if_untouched

    def conditional(self, node: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
        if isinstance(if_true, ufl.classes.Zero) and isinstance(if_false, ufl.classes.Zero):
            return if_true
        return self.reuse_if_untouched(node, condition, if_true, if_false)


def with_zeros_simplified(expression: Any) -> Any:
    """Return a UFL expression without any conditional that chooses between zero and zero.

    Differentiation makes such conditionals. Older versions of UFL keep them, and then complain
    that the term has no trial function.
    """
    if _DOLFINX >= (0, 11):
        return expression
    return map_expr_dag(_ZeroBranches(), expand_derivatives(expression))


@cache
def _petsc_function(name: str, *argument_types: Any) -> Any:
    """Return a C function of PETSc that petsc4py does not wrap, or not in all its versions."""
    function = getattr(ctypes.CDLL(PETSc.__file__), name)
    function.argtypes = argument_types
    return function


def set_bdf_order(ts: Any, order: int) -> None:
    """Set the order of a BDF time stepper. Setting it as an option costs about twenty steps."""
    set_order = _petsc_function("TSBDFSetOrder", ctypes.c_void_p, _PETSC_INT)
    set_order(ts.handle, order)


def is_option_used(name: str) -> bool:
    """Return whether PETSc has read this entry of its global options database."""
    get_used = _petsc_function(
        "PetscOptionsUsed", ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
    )
    is_used = ctypes.c_int(0)
    get_used(None, name.encode(), ctypes.byref(is_used))
    return bool(is_used.value)


def has_failed(preconditioner: Any) -> bool:
    """Return whether a PETSc preconditioner's factorisation has failed."""
    get_reason = _petsc_function("PCGetFailedReason", ctypes.c_void_p, ctypes.c_void_p)
    reason = ctypes.c_int(0)
    get_reason(preconditioner.handle, ctypes.byref(reason))
    return bool(reason.value)


def placeholder_matrix(sizes: Any, comm: Any) -> Any:
    """Return a cheap square matrix, for where PETSc needs one and never uses its entries.

    Args:
        sizes: The local and the global number of rows.
        comm: The MPI communicator of the matrix.
    """
    if hasattr(PETSc.Mat, "createConstantDiagonal"):
        return PETSc.Mat().createConstantDiagonal((sizes, sizes), 1.0, comm=comm)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=1, comm=comm)
    matrix.assemble()
    return matrix


def seeded(seed: int) -> dict[str, Any]:
    """Return the keyword argument that seeds a sampler of `scipy.stats.qmc`."""
    keyword = "rng" if release(scipy.__version__) >= (1, 15) else "seed"
    return {keyword: np.random.default_rng(seed)}


def peak_megabytes() -> float:
    """Return the most memory that this process has held, in MB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    units_per_megabyte = 1e6 if sys.platform == "darwin" else 1e3  # bytes on macOS, kB on Linux
    return peak / units_per_megabyte
