"""Vectors that span the response of a linear system and of its tangents, by rational Arnoldi.

In the Laplace domain the response to a load b is (K + s M)⁻¹ b. Its Taylor coefficients about a
shift s, the *moments*, span a Krylov space of (K + s M)⁻¹ M. A Galerkin projection onto that space
reproduces those moments, so it is accurate for changes on a time scale of about 1 / s. A few shifts
cover all the time scales of an experiment.

The tangents obey the same equations, with loads that come from the state. So the Arnoldi method
runs on the state and its tangents together, and each of their parts becomes a vector of the basis.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import linalg, sparse

from fem_oed.runtime import compat
from fem_oed.solver.stages.reduced.separation import IrreducibleError

_DEFLATION = 1e-9  # A direction is dropped if less of a unit vector lies along it.
_MUMPS_ORDERING, _METIS = 7, 5  # Nested dissection fills in least on a 3-D mesh.
_ZERO_PIVOT = 1e-200  # PETSc's own threshold would depend on the units.


class CholeskyFactor:
    """PETSc's factors of a symmetric positive definite matrix.

    Raises:
        IrreducibleError: If the factorisation fails.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.sort_indices()
        pattern = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType))
        self._matrix = PETSc.Mat().createAIJ(
            matrix.shape, csr=(*pattern, matrix.data), comm=PETSc.COMM_SELF
        )
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setOperators(self._matrix)
        self._pc.setType("cholesky")
        if PETSc.Sys.hasExternalPackage("mumps"):
            self._pc.setFactorSolverType("mumps")
            if PETSc.Sys.hasExternalPackage("metis"):
                self._pc.setFactorSetUpSolverType()
                self._pc.getFactorMatrix().setMumpsIcntl(_MUMPS_ORDERING, _METIS)
        else:
            self._pc.setFactorOrdering("nd")
            self._pc.setFactorPivot(_ZERO_PIVOT)
        self._pc.setUp()
        if compat.has_failed(self._pc):
            self.close()
            raise IrreducibleError("its matrices are not positive definite")

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        """Return the solution for each row of an array (vector, node)."""
        right_sides = np.ascontiguousarray(right_sides)
        solutions = np.empty_like(right_sides)
        dense = [
            PETSc.Mat().createDense(each.T.shape, array=each.ravel(), comm=PETSc.COMM_SELF)
            for each in (right_sides, solutions)
        ]
        for each in dense:
            each.assemble()
        self._pc.getFactorMatrix().matSolve(*dense)
        for each in dense:
            each.destroy()
        return solutions

    def close(self) -> None:
        """Free PETSc's memory."""
        self._pc.destroy()
        self._matrix.destroy()


class ArnoldiProcess:
    """The block Arnoldi method at one shift. It can go on later from where it stopped.

    Its vectors have shape (block, node), where block 0 is the state and the others are tangents.

    Args:
        stiffness: K, and then its derivative for 100 % of each parameter.
        mass: M, and its derivatives likewise.
        loads: The loads and their derivatives, with shape (load, block, node).
        shift: In 1/s.
    """

    def __init__(
        self,
        stiffness: Sequence[sparse.csr_array],
        mass: Sequence[sparse.csr_array],
        loads: np.ndarray,
        shift: float,
    ) -> None:
        self._stiffness, self._mass, self._shift = stiffness, mass, shift
        self._factor: CholeskyFactor | None = None
        self._next_loads = loads
        self._moments: list[np.ndarray] = []

    def vectors(self, moments: int) -> np.ndarray:
        """Return the parts of the first so many moments' vectors, with shape (vector, node)."""
        while len(self._moments) < moments and len(self._next_loads):
            self._add_moment()
        nodes = self._next_loads.shape[-1]
        parts = [each.reshape(-1, nodes) for each in self._moments[:moments]]
        return np.concatenate([np.empty((0, nodes)), *parts])

    def _add_moment(self) -> None:
        responses = self._solve(self._next_loads)
        earlier = [each.reshape(len(each), -1) for each in self._moments]
        new = new_directions(responses.reshape(len(responses), -1), earlier)
        new = new.reshape(-1, *responses.shape[1:])
        if len(new):
            self._moments.append(new)
        loads = (self._mass[0] @ new.reshape(-1, new.shape[-1]).T).T.reshape(new.shape)
        for block, derivative in enumerate(self._mass[1:], start=1):
            loads[:, block] += (derivative @ new[:, 0].T).T
        self._next_loads = loads

    def _solve(self, loads: np.ndarray) -> np.ndarray:
        """Solve for the state, and then for the tangents, whose loads depend on it."""
        stiffness, mass, shift = self._stiffness, self._mass, self._shift
        if self._factor is None:
            self._factor = CholeskyFactor(stiffness[0] + shift * mass[0])
        responses = loads.copy()
        responses[:, 0] = self._factor.solve(loads[:, 0])
        state = responses[:, 0].T
        for block in range(1, len(stiffness)):
            responses[:, block] -= (stiffness[block] @ state + shift * (mass[block] @ state)).T
        if len(stiffness) > 1:
            tangents = responses[:, 1:]
            flat = tangents.reshape(-1, tangents.shape[-1])
            tangents[...] = self._factor.solve(flat).reshape(tangents.shape)
        if not np.isfinite(responses).all():
            raise IrreducibleError("its matrices are singular")
        return responses

    def close(self) -> None:
        """Free the factors. If more moments are asked for, they are made again."""
        if self._factor is not None:
            self._factor.close()
            self._factor = None


def new_directions(
    vectors: np.ndarray, known: Sequence[np.ndarray] = (), tolerance: float = _DEFLATION
) -> np.ndarray:
    """Return an orthonormal basis of what some vectors add to a space. Vectors are rows.

    Args:
        vectors: Each is scaled to unit length first, and zeros are left out.
        known: Sets of vectors that are orthonormal together, and span the space.
        tolerance: A direction with a smaller singular value is dropped.
    """
    norms = np.linalg.norm(vectors, axis=1)
    remainder = vectors[norms > 0]
    remainder /= norms[norms > 0, None]
    if not len(remainder):
        return remainder
    for basis in known:
        remainder -= (remainder @ basis.T) @ basis
    orthonormal, triangle = linalg.qr(
        remainder.T, mode="economic", overwrite_a=True, check_finite=False
    )
    rotation, singular_values, _ = np.linalg.svd(triangle, full_matrices=False)
    directions = rotation[:, singular_values > tolerance].T @ orthonormal.T
    # A small remainder has lost its orthogonality to round-off, which a second pass restores.
    for basis in known:
        directions -= (directions @ basis.T) @ basis
    return np.asarray(directions)
