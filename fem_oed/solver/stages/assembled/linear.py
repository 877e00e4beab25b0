"""The linear solves of Newton's method: one matrix, and a right-hand side for each block."""

import numpy as np
from petsc4py import PETSc

from fem_oed.runtime import compat
from fem_oed.solver.petsc_options import PetscOptions, Values
from fem_oed.solver.stages.assembled.assembly import Assembly

_LEFT_OVER = 0.1  # the share of a residual that an iterative solver may leave
_ZERO_PIVOT = 1e-200  # vapour permeabilities are of order 1e-12
_MANY_UNKNOWNS = 20_000  # from here on an external LU is faster than PETSc's own


def _defaults(assembly: Assembly) -> Values:
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_zeropivot": _ZERO_PIVOT}
    is_large = assembly.batch.section.dim > 1 and assembly.matrix.getSize()[0] > _MANY_UNKNOWNS
    if assembly.batch.comm.size > 1 or is_large:
        external = filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))
        options["pc_factor_mat_solver_type"] = next(external, "petsc")
    return options  # type: ignore[return-value]


class LinearSolver:
    """A KSP on the assembly's matrix that says when it has failed. Methods are collective."""

    def __init__(self, assembly: Assembly, given: Values) -> None:
        self._assembly, self._matrix, self._largest = (
            assembly,
            assembly.matrix,
            assembly.batch.largest,
        )
        comm, blocks = assembly.batch.comm, assembly.state.shape[-1]
        self._options = PetscOptions(_defaults(assembly), given)
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(self._matrix)
        self._options.apply(self._ksp)
        self._pc = self._ksp.getPC()
        self._is_direct = (self._ksp.getType(), self._pc.getType()) == ("preonly", "lu")
        self._right, self._solution = (
            np.zeros((blocks, self._matrix.getLocalSize()[0])) for _ in range(2)
        )
        sizes = (self._matrix.getSizes()[0], (PETSc.DECIDE, blocks))
        arrays = (self._right, self._solution)
        self._dense = [
            PETSc.Mat().createDense(sizes, array=array.ravel(), comm=comm) for array in arrays
        ]
        for matrix in self._dense:
            matrix.assemble()
        self._vector, self._product = self._matrix.createVecs()
        self._is_factored = False
        self.inexact = False
        """Whether an iterative solver fell short in the last solve."""

    def factor(self, shift: float) -> None:
        """Assemble the Jacobian at the present state, and prepare to solve with it."""
        self._assembly.assemble_jacobian(shift)
        self._is_factored = bool(
            np.isfinite(self._matrix.norm())
        )  # MUMPS does not recover from a NaN
        if self._is_factored:
            self._pc.setUp()
            self._is_factored = not self._largest(compat.has_failed(self._pc))

    def solve(self, residual: np.ndarray, weights: np.ndarray, step: np.ndarray) -> bool:
        """Fill `step`; all are (node, field, block). After a failure it is largest, or NaN, where the cause lies."""
        shape = self._right.T.shape
        self._right.T[...] = residual.reshape(shape)
        can_solve, self.inexact = self._is_factored, False
        if can_solve and not self._is_direct:
            can_solve = not self._largest(not np.isfinite(residual).all())
        if can_solve:
            self._ksp.matSolve(*self._dense)
            self._options.refuse_unused()
            self.inexact = not (self._is_direct or self._is_accurate(weights.reshape(shape).T))
        if can_solve and not self.inexact:
            step.reshape(shape)[...] = self._solution.T
            return True
        is_finite_row = np.isfinite(self._times(np.ones(shape[0])))
        step.reshape(shape)[...] = np.where(is_finite_row, self._right / self._diagonal(), np.nan).T
        return False

    def _is_accurate(self, weights: np.ndarray) -> bool:
        """PETSc's own test will not do: in a norm of the residual, the fixed rows can outweigh all the others."""
        scale = weights / self._diagonal()
        left = self._right - np.array([self._times(block) for block in self._solution])
        before, after = self._largest(
            [np.abs(rows * scale).max(initial=0) for rows in (self._right, left)]
        )
        return bool(after <= _LEFT_OVER * before)

    def _times(self, values: np.ndarray) -> np.ndarray:
        self._vector.array_w[:] = values
        self._matrix.mult(self._vector, self._product)
        return np.array(self._product.array_r)

    def _diagonal(self) -> np.ndarray:
        diagonal = self._matrix.getDiagonal(self._product).array_r
        return np.where(diagonal == 0, np.inf, diagonal)

    def close(self) -> None:
        """Free PETSc's memory."""
        for petsc_object in (self._pc, self._ksp, self._vector, self._product, *self._dense):
            petsc_object.destroy()
        self._options.withdraw()
