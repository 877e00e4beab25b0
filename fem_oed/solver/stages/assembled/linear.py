"""The linear solves of Newton's method: one matrix, and a right-hand side for each block."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_oed.runtime import compat
from fem_oed.solver.petsc_options import PetscOptions, Values
from fem_oed.solver.stages.assembled.assembly import Assembly

_MAX_RESIDUAL_SHARE = 0.1  # what an iterative solver may leave; Newton's method removes the rest
_ZERO_PIVOT = 1e-200  # PETSc's own threshold would take vapour permeabilities of 1e-12 for zero
_EXTERNAL_LU_PACKAGES = ("mumps", "superlu_dist")

# From so many unknowns in one case, a multifrontal LU is faster than PETSc's own. The keys are the
# mesh's dimension: the dense fronts that it gains from are far larger in three than in two.
_MANY_UNKNOWNS = {1: np.inf, 2: 10_000, 3: 1_000}


def _default_options(assembly: Assembly, given: Values) -> Values:
    """Return the options for a direct solver that suits the matrix, beside the user's options."""
    batch = assembly.batch
    options: dict[str, Any] = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_zeropivot": _ZERO_PIVOT,
    }
    if given.get("pc_type", "lu") not in ("lu", "cholesky"):
        return options  # a package or an ordering for LU would spoil an incomplete factorisation
    unknowns = assembly.matrix.getSize()[0] / len(batch.cases)
    if batch.comm.size > 1 or unknowns > _MANY_UNKNOWNS[batch.section.dim]:
        installed = filter(PETSc.Sys.hasExternalPackage, _EXTERNAL_LU_PACKAGES)
        options["pc_factor_mat_solver_type"] = next(installed, "petsc")
    elif batch.section.dim > 1 and PETSc.Sys.hasExternalPackage("metis"):
        options["pc_factor_mat_ordering_type"] = "metisnd"
    return options


class LinearSolver:
    """A KSP on the assembly's matrix, which reports its failures. All methods are collective.

    Args:
        assembly: The assembly.
        given: The user's options for KSP. They override the default, which is LU.

    Attributes:
        is_inexact: Whether an iterative solver fell short in the last solve.
    """

    def __init__(self, assembly: Assembly, given: Values) -> None:
        self._assembly = assembly
        self._matrix = assembly.matrix
        self._max_over_ranks = assembly.batch.max_over_ranks
        defaults = _default_options(assembly, given)
        self._options = PetscOptions(defaults, given)

        # PETSc's own LU solves over twice as fast if it takes each node's fields as a block.
        is_own_lu = not given and "pc_factor_mat_solver_type" not in defaults
        has_blocks = assembly.batch.section.dim > 1 and assembly.state.shape[1] > 1
        self._block_copy = _BlockCopy(self._matrix) if is_own_lu and has_blocks else None
        self._ksp = PETSc.KSP().create(assembly.batch.comm)
        self._ksp.setOperators(self._block_copy.matrix if self._block_copy else self._matrix)
        self._options.apply(self._ksp)
        self._pc = self._ksp.getPC()
        self._is_direct = self._ksp.getType() == "preonly" and self._pc.getType() == "lu"

        # These have shape (block, row), because PETSc stores a dense matrix by columns.
        blocks = assembly.state.shape[-1]
        rows = self._matrix.getLocalSize()[0]
        self._right_sides = np.zeros((blocks, rows))
        self._solutions = np.zeros((blocks, rows))
        self._dense = [self._as_dense(self._right_sides), self._as_dense(self._solutions)]
        self._vector, self._product = self._matrix.createVecs()
        self._is_factored = False
        self.is_inexact = False

    def _as_dense(self, columns: np.ndarray) -> Any:
        """Return a PETSc matrix that shares its memory with an array of shape (block, row)."""
        sizes = (self._matrix.getSizes()[0], (PETSc.DECIDE, len(columns)))
        comm = self._assembly.batch.comm
        dense = PETSc.Mat().createDense(sizes, array=columns.ravel(), comm=comm)
        dense.assemble()
        return dense

    def factor(self, shift: float) -> None:
        """Assemble the Jacobian at the present state, and factor it or set up a preconditioner."""
        self._assembly.assemble_jacobian(shift)
        self._is_factored = False
        if np.isfinite(self._matrix.norm()):  # MUMPS does not recover from a NaN
            if self._block_copy:
                self._block_copy.update()
            self._pc.setUp()
            self._is_factored = not self._max_over_ranks(compat.has_failed(self._pc))

    def solve(self, residual: np.ndarray, weights: np.ndarray, correction: np.ndarray) -> bool:
        """Solve for a correction in every block, and return whether that succeeded.

        Args:
            residual: The right-hand sides, with shape (owned node, field, block).
            weights: One over the error allowed in each unknown, with the same shape.
            correction: Receives the solutions. After a failure it receives a Jacobi step instead,
                which is largest, or NaN, where the cause lies.
        """
        by_row = self._right_sides.T.shape
        self._right_sides.T[...] = residual.reshape(by_row)
        self.is_inexact = False
        if self._can_solve(residual):
            self._ksp.matSolve(*self._dense)
            self._options.refuse_unused()
            if self._is_direct or self._is_accurate(weights.reshape(by_row).T):
                correction.reshape(by_row)[...] = self._solutions.T
                return True
            self.is_inexact = True

        is_finite_row = np.isfinite(self._times(np.ones(by_row[0])))
        jacobi_step = self._right_sides / self._diagonal()
        correction.reshape(by_row)[...] = np.where(is_finite_row, jacobi_step, np.nan).T
        return False

    def _can_solve(self, residual: np.ndarray) -> bool:
        """Tell whether to call KSP. A direct solver may get a NaN, which it passes on."""
        if not self._is_factored:
            return False
        return self._is_direct or not self._max_over_ranks(not np.isfinite(residual).all())

    def _is_accurate(self, weights: np.ndarray) -> bool:
        """Tell whether the solve has reduced the residual, with each row scaled by its diagonal.

        PETSc's own test does not suffice, since the Dirichlet rows can outweigh all the others.
        """
        scale = weights / self._diagonal()
        products = np.array([self._times(solution) for solution in self._solutions])
        before = np.abs(self._right_sides * scale).max(initial=0)
        after = np.abs((self._right_sides - products) * scale).max(initial=0)
        before, after = self._max_over_ranks([before, after])
        return bool(after <= _MAX_RESIDUAL_SHARE * before)

    def _times(self, values: np.ndarray) -> np.ndarray:
        """Return the product of the matrix and a vector."""
        self._vector.array_w[:] = values
        self._matrix.mult(self._vector, self._product)
        return np.array(self._product.array_r)

    def _diagonal(self) -> np.ndarray:
        """Return the diagonal as a divisor, with infinity in place of zero."""
        diagonal = self._matrix.getDiagonal(self._product).array_r
        return np.where(diagonal == 0, np.inf, diagonal)

    def close(self) -> None:
        """Free PETSc's memory and options."""
        for petsc_object in (self._pc, self._ksp, self._vector, self._product, *self._dense):
            petsc_object.destroy()
        if self._block_copy:
            self._block_copy.matrix.destroy()
        self._options.withdraw()


class _BlockCopy:
    """A serial AIJ matrix in PETSc's block format, BAIJ, which the assembly cannot add products to.

    Args:
        source: The AIJ matrix. Its pattern must consist of whole blocks, and stay as it is.

    Attributes:
        matrix: The copy.
    """

    def __init__(self, source: Any) -> None:
        self._source = source
        self._blocks: sparse.bsr_array | None = None
        self.matrix = PETSc.Mat().create(source.comm)
        self.matrix.setSizes(source.getSizes(), source.getBlockSize())
        self.matrix.setType("baij")

    def update(self) -> None:
        """Copy the source's values."""
        starts, columns, values = self._source.getValuesCSR()
        if self._blocks is None:
            # Converting the entries' numbers tells where each one goes.
            numbered = sparse.csr_array((np.arange(len(values)), columns, starts))
            self._blocks = numbered.tobsr(self._source.getBlockSizes())
            self.matrix.setPreallocationNNZ(np.diff(self._blocks.indptr))
        blocks = self._blocks
        self.matrix.setValuesBlockedCSR(blocks.indptr, blocks.indices, values[blocks.data.ravel()])
        self.matrix.assemble()
