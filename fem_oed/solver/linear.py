"""The linear solves of Newton's method: one matrix, and a right-hand side for each block."""

import numpy as np
from petsc4py import PETSc

from fem_oed.solver.batch import Batch

_LEFT_OVER = 0.1  # the share of a residual that an iterative solver may leave


class LinearSolver:
    """A KSP on the batch's matrix that says when it has failed. Methods are collective."""

    def __init__(self, batch: Batch, prefix: str) -> None:
        self._batch = batch
        self._ksp = PETSc.KSP().create(batch.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(batch.matrix)
        self._ksp.setFromOptions()
        self._pc = self._ksp.getPC()
        self._direct = (self._ksp.getType(), self._pc.getType()) == ("preonly", "lu")
        blocks = batch.forms.blocks
        self._right, self._solution = (np.zeros((blocks, batch.state.size // blocks)) for _ in range(2))
        size = (batch.matrix.getSizes()[0], (PETSc.DECIDE, blocks))
        self._dense = [
            PETSc.Mat().createDense(size, array=array.ravel(), comm=batch.comm)
            for array in (self._right, self._solution)
        ]
        for matrix in self._dense:
            matrix.assemble()
        self._vector, self._product = batch.matrix.createVecs()
        self._ready = False
        self.inexact = False
        """Whether an iterative solver fell short in the last solve."""

    def factor(self, shift: float) -> None:
        """Assemble the Jacobian at the batch's state, and prepare to solve with it."""
        batch = self._batch
        batch.assemble_jacobian(shift)
        self._ready = bool(np.isfinite(batch.matrix.norm()))  # MUMPS does not recover from a NaN
        if self._ready:
            self._pc.setUp()
            self._ready = not batch.largest(self._pc.getFailedReason() != 0)

    def solve(self, residual: np.ndarray, weights: np.ndarray, step: np.ndarray) -> bool:
        """Fill `step`; all are (node, field, block). After a failure it is largest, or NaN, where the cause lies."""
        shape = self._right.T.shape
        self._right.T[...] = residual.reshape(shape)
        solved, self.inexact = self._ready, False
        if solved and not self._direct:
            solved = not self._batch.largest(not np.isfinite(residual).all())
        if solved:
            self._ksp.matSolve(*self._dense)
            self.inexact = not (self._direct or self._is_accurate(weights.reshape(shape).T))
        if solved and not self.inexact:
            step.reshape(shape)[...] = self._solution.T
            return True
        sound = np.isfinite(self._times(np.ones(shape[0])))
        step.reshape(shape)[...] = np.where(sound, self._right / self._diagonal(), np.nan).T
        return False

    def _is_accurate(self, weights: np.ndarray) -> bool:
        """PETSc's own test will not do: in a norm of the residual, the fixed rows can outweigh all the others."""
        scale = weights / self._diagonal()
        left = self._right - np.array([self._times(block) for block in self._solution])
        before, after = self._batch.largest([np.abs(rows * scale).max(initial=0) for rows in (self._right, left)])
        return bool(after <= _LEFT_OVER * before)

    def _times(self, values: np.ndarray) -> np.ndarray:
        self._vector.array_w[:] = values
        self._batch.matrix.mult(self._vector, self._product)
        return np.array(self._product.array_r)

    def _diagonal(self) -> np.ndarray:
        diagonal = self._batch.matrix.getDiagonal(self._product).array_r
        return np.where(diagonal == 0, np.inf, diagonal)

    def close(self) -> None:
        """Free PETSc's memory."""
        for petsc_object in (self._pc, self._ksp, self._vector, self._product, *self._dense):
            petsc_object.destroy()
