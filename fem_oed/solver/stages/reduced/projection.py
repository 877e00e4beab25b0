"""The equations of a linear problem, projected onto a small basis and diagonalised.

The *coordinates* z of a case are, in this order: the amplitudes of the modes, which are the
unknowns; the amplitudes of some shapes on the Dirichlet nodes; and the signals. The field, the
residual and every reading are linear in z and in its rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from fem_oed.solver.stages.reduced.krylov import ArnoldiProcess, new_directions
from fem_oed.solver.stages.reduced.operators import AffineMap, Operators
from fem_oed.solver.stages.reduced.separation import IrreducibleError

# The moments at each shift, on the first discretisation, and those that each refinement adds.
_FIRST_MOMENTS = 6
_MORE_MOMENTS = 3
_MOMENTS_AT_FAST_SHIFTS = 2  # on the first discretisation; each refinement adds one
_SHIFT_RATIO = 300.0  # at most, between neighbouring shifts within the readings' time scales
_FAST_SHIFT_RATIO = 30.0  # between those beyond
_BASIS_TOLERANCE = 1e-7  # A direction with a smaller singular value is left out of the basis.
_MOST_NODES_TO_KEEP_FACTORS = 20_000  # Beyond this, each factorisation may take 100 MB.
_BYTES_PER_ENTRY = 12  # of a sparse matrix
_NO_DECAY = 1e-9  # A mode that decays by less over the whole duration has no steady state.


@dataclass(frozen=True)
class TimeScales:
    """What a basis must resolve.

    Attributes:
        duration: The longest time, in seconds.
        interval: The usual time between readings.
        starts_steady: Whether the steady state is needed.
        sees_transients: Whether anything depends on what happens just after a jump, as a limit or
            a flow may.
    """

    duration: float
    interval: float
    starts_steady: bool
    sees_transients: bool

    def moments_by_shift(self, refinements: int, fastest_rate: float) -> dict[float, int]:
        """Return the shifts in 1/s, each with its number of moments.

        Args:
            refinements: How often the first discretisation has been refined.
            fastest_rate: About the mesh's largest eigenvalue, beyond which shifts add nothing.
        """
        slowest = 1 / self.duration
        of_readings = max(1 / (2 * self.interval), 2 * slowest)
        gaps = int(np.ceil(np.log(of_readings / slowest) / np.log(_SHIFT_RATIO)))
        shifts = np.geomspace(slowest, of_readings, gaps + 1).tolist()
        if self.starts_steady:
            shifts[0] = 0.0
        moments = dict.fromkeys(shifts, _FIRST_MOMENTS + _MORE_MOMENTS * refinements)
        fast_shifts = refinements + 1 if self.sees_transients else refinements - 2
        for power in range(1, fast_shifts + 1):
            shift = of_readings * _FAST_SHIFT_RATIO**power
            if shift < _FAST_SHIFT_RATIO * fastest_rate:
                moments[shift] = _MOMENTS_AT_FAST_SHIFTS + refinements
        return moments


@dataclass(frozen=True, eq=False)
class DenseMap:
    """An `AffineMap` of the coordinates. Its matrices may have a leading axis for the case.

    Attributes:
        by_value: The derivative by z, with shape (..., block, output, coordinate).
        by_rate: That by its rate, likewise.
    """

    by_value: np.ndarray
    by_rate: np.ndarray


@dataclass(frozen=True, eq=False)
class Projection:
    """A linear problem in the coordinates z.

    Attributes:
        operators: The sparse matrices.
        shapes: The field, less its reference value, for a unit of each coordinate that is not a
            signal. The shape is (node, coordinate).
        decay_rates: Each mode's eigenvalue, in 1/s. The modes' mass matrix is the identity.
        heights: Each mode's largest value at a node.
        peak_nodes: The node at which each of the `shapes` is largest.
        residual: The projected weak form, with an output for each mode.
        fixed_by_signal: The Dirichlet shapes' amplitudes, with shape (shape, signal).
        initial_by_signal: The initial amplitudes of the modes and of those shapes, likewise.
    """

    operators: Operators
    shapes: np.ndarray
    decay_rates: np.ndarray
    heights: np.ndarray
    peak_nodes: np.ndarray
    residual: DenseMap
    fixed_by_signal: np.ndarray
    initial_by_signal: np.ndarray

    @property
    def nbytes(self) -> int:
        """About the memory that it holds, with its sparse matrices."""
        residual = self.operators.residual
        entries = sum(matrix.nnz for matrix in (*residual.by_value, *residual.by_rate))
        return int(
            self.shapes.nbytes + 2 * self.residual.by_value.nbytes + _BYTES_PER_ENTRY * entries
        )

    def dense(self, affine: AffineMap) -> DenseMap:
        """Return a map with few outputs as one of the coordinates."""
        by_value, by_rate = [], []
        for block, loads in enumerate(affine.by_signal):
            by_value.append(np.hstack([affine.by_value[block] @ self.shapes, loads]))
            by_rate.append(np.hstack([affine.by_rate[block] @ self.shapes, np.zeros_like(loads)]))
        return DenseMap(np.array(by_value), np.array(by_rate))


class Projector:
    """Makes ever larger projections of one set of operators. Close it to free its factors.

    Args:
        operators: The sparse matrices.
        parameter_scales: What counts as 100 % of each parameter.
        time_scales: What the basis must resolve.
    """

    def __init__(
        self, operators: Operators, parameter_scales: np.ndarray, time_scales: TimeScales
    ) -> None:
        self.operators, self._time_scales = operators, time_scales
        is_fixed, residual = operators.is_fixed, operators.residual
        self._free = np.flatnonzero(~is_fixed)
        self._initial = operators.initial_values
        if time_scales.starts_steady:  # Those values are then only a guess, which is not needed.
            self._initial = np.zeros_like(self._initial)
        traces = np.hstack([operators.fixed_values, self._initial[is_fixed]])
        fixed_shapes = new_directions(traces.T).T
        self._fixed_shapes = np.zeros((len(is_fixed), fixed_shapes.shape[1]))
        self._fixed_shapes[is_fixed] = fixed_shapes

        scales = np.append(1.0, parameter_scales)
        self._stiffness = self._among_free(residual.by_value, scales)
        self._mass = self._among_free(residual.by_rate, scales)
        self._loads = self._all_loads(scales)
        if not (self._mass[0].diagonal() > 0).all():
            raise IrreducibleError("part of the body stores nothing")
        rates = self._stiffness[0].diagonal() / self._mass[0].diagonal()
        self._fastest_rate = float(rates.max(initial=0))
        self._processes: dict[float, ArnoldiProcess] = {}

    def _among_free(
        self, matrices: Sequence[sparse.csr_array], scales: np.ndarray
    ) -> list[sparse.csr_array]:
        free = self._free
        if self.operators.is_fixed.any():
            matrices = [each[free][:, free] for each in matrices]
        derivatives = zip(matrices[1:], scales[1:], strict=True)
        return [matrices[0], *(scale * each for each, scale in derivatives)]

    def _all_loads(self, scales: np.ndarray) -> np.ndarray:
        """Return a basis (load, block, free node) of all that can drive the free nodes."""
        residual = self.operators.residual
        by_block = []
        for block, scale in enumerate(scales):
            stiffness, mass = residual.by_value[block], residual.by_rate[block]
            loads = [
                residual.by_signal[block],
                stiffness @ self._fixed_shapes,
                mass @ self._fixed_shapes,
                mass @ self._initial,
            ]
            by_block.append(scale * np.hstack(loads)[self._free].T)
        stacked = np.stack(by_block, axis=1)
        independent = new_directions(stacked.reshape(len(stacked), -1))
        return independent.reshape(-1, *stacked.shape[1:])

    def project(self, refinements: int) -> Projection:
        """Return the projection for a discretisation that has been refined so often."""
        operators, residual = self.operators, self.operators.residual
        rates, shapes = self._modes(refinements)
        modes = shapes[:, : len(rates)]
        by_value, by_rate = [], []
        for block, loads in enumerate(residual.by_signal):
            projected_loads = modes.T @ loads
            stiffness_part = _projected(modes, residual.by_value[block], shapes)
            mass_part = _projected(modes, residual.by_rate[block], shapes)
            by_value.append(np.hstack([stiffness_part, projected_loads]))
            by_rate.append(np.hstack([mass_part, np.zeros_like(projected_loads)]))
        initial_amplitudes = [
            modes.T @ (residual.by_rate[0] @ (self._initial * ~operators.is_fixed[:, None])),
            self._fixed_shapes.T @ self._initial,
        ]
        peak_nodes = np.array([np.abs(shape).argmax() for shape in shapes.T], dtype=int)
        peaks = np.abs(shapes[peak_nodes, np.arange(len(peak_nodes))])
        return Projection(
            operators=operators,
            shapes=shapes,
            decay_rates=rates,
            heights=peaks[: len(rates)],
            peak_nodes=peak_nodes,
            residual=DenseMap(np.array(by_value), np.array(by_rate)),
            fixed_by_signal=self._fixed_shapes[operators.is_fixed].T @ operators.fixed_values,
            initial_by_signal=np.vstack(initial_amplitudes),
        )

    def _modes(self, refinements: int) -> tuple[np.ndarray, np.ndarray]:
        """Solve the projected eigenproblem, and return `Projection.decay_rates` and `shapes`."""
        basis = self._basis(refinements)
        projected = [basis @ (matrix @ basis.T) for matrix in (self._stiffness[0], self._mass[0])]
        try:
            rates, vectors = linalg.eigh(*projected)
        except linalg.LinAlgError:
            raise IrreducibleError("its matrices are not positive definite") from None
        time_scales = self._time_scales
        if time_scales.starts_steady and (rates * time_scales.duration < _NO_DECAY).any():
            raise IrreducibleError("it has no steady state")
        shapes = np.pad(self._fixed_shapes, ((0, 0), (len(rates), 0)))
        shapes[self._free, : len(rates)] = basis.T @ vectors
        return rates, shapes

    def _basis(self, refinements: int) -> np.ndarray:
        """Return orthonormal vectors (vector, free node). They span the initial field exactly."""
        parts = [new_directions(self._initial[self._free].T)]
        wanted = self._time_scales.moments_by_shift(refinements, self._fastest_rate)
        for i, (shift, moments) in enumerate(wanted.items()):
            if shift not in self._processes:
                process = ArnoldiProcess(self._stiffness, self._mass, self._loads, shift)
                self._processes[shift] = process
            process = self._processes[shift]
            vectors = process.vectors(moments)
            if len(self._free) > _MOST_NODES_TO_KEEP_FACTORS:
                process.close()
            if i == 0:
                # The very first moment is kept more exactly, as it holds most of the response.
                parts.append(new_directions(process.vectors(1), parts))
            parts.append(new_directions(vectors, parts, _BASIS_TOLERANCE))
        return np.vstack(parts)

    def close(self) -> None:
        """Free the factors."""
        for process in self._processes.values():
            process.close()
        self._processes.clear()


def _projected(modes: np.ndarray, matrix: sparse.csr_array, shapes: np.ndarray) -> np.ndarray:
    """Return modesᵀ matrix shapes. A derivative has entries in one material's rows alone."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    if len(rows) == len(modes):
        return np.asarray(modes.T @ (matrix @ shapes))
    return np.asarray(modes[rows].T @ (matrix[rows] @ shapes))
