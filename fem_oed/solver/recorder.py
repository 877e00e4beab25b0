"""What is kept from each step: probe values, extremes, sizes, and how well the mesh resolves the fields."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fem_oed.solver.batch import Batch
from fem_oed.solver.forms import Output
from fem_oed.solver.readout import Readout
from fem_oed.solver.trace import Trace

_SIDES = np.array([[-1.0], [1.0]])  # turn both ends of a range into maxima


class Recorder:
    """Follows a batch through a solve. Methods are collective."""

    def __init__(self, batch: Batch, readout: Readout, watched: Sequence[str]) -> None:
        self._batch, self._readout = batch, readout
        self._times: list[float] = []
        self._origins: list[int] = []
        self._values: list[np.ndarray] = []
        self._extremes: dict[str, list[np.ndarray]] = {name: [] for name in watched}
        self._rest = batch.state.copy()
        self._rest[..., 1:] = 0
        self._reach = np.zeros_like(batch.state)
        self._surveyed = 0.0
        if batch.problem.wall:
            # The highest Legendre mode of a cell's polynomial is about the error of leaving it out.
            points = 2 * batch.forms.element.points[:, 0] - 1
            self._mode = np.linalg.inv(np.polynomial.legendre.legvander(points, len(points) - 1))[-1]
            self._tails = np.zeros((len(batch.cell_nodes), batch.state[0].size if len(batch.state) else 0))

    def __len__(self) -> int:
        return len(self._times)

    def record(self, t: float, *, restart: bool = False, settled: np.ndarray | bool = True) -> None:
        """Keep the present step. A case's extremes are left out until a jump at its boundary has `settled`."""
        batch = self._batch
        self._origins.append(len(self._times) if restart else self._origins[-1])
        self._times.append(t)
        outputs = batch.outputs() if batch.forms.outputs else None
        self._values.append(self._readout.read(outputs))
        for name, history in self._extremes.items():
            history.append(np.where(np.reshape(settled, (-1, 1)), self._range(name, outputs), np.nan))

    def _range(self, name: str, outputs: np.ndarray | None) -> np.ndarray:
        """The lowest and highest value of a field now: (case, 2)."""
        batch, fields = self._batch, self._batch.problem.physics.fields
        if outputs is None or name in fields:
            values = batch.state[:, fields.index(name), 0][batch.nodes]
        else:
            nodal = batch.nodal(outputs[:, :, batch.forms.outputs.index(Output("nodal", name)), 0])
            values = nodal[batch.cells[batch.cells >= 0]].reshape(len(batch.cases), -1)
        return batch.largest((values[:, None] * _SIDES).max(axis=2, initial=-np.inf)) * _SIDES.T

    def survey(self, t: float) -> np.ndarray:
        """Note the present state; returns how far each has moved from rest so far: (case, field, block)."""
        batch = self._batch
        np.fmax(self._reach, np.abs(batch.state - self._rest), out=self._reach)
        if batch.problem.wall:
            cellwise = batch.ghosted_state.reshape(len(batch.ghosted_state), -1).take(batch.cell_nodes, axis=0)
            self._tails += (t - self._surveyed) * (self._mode @ cellwise) ** 2
            self._surveyed = t
        return batch.largest_by_case(self._reach)

    def indicator(self, sizes: np.ndarray) -> np.ndarray:
        """Each cell's error in space, relative to `sizes`, in the mean over time: (case, cell)."""
        batch = self._batch
        if not batch.problem.wall or not self._surveyed:
            return np.zeros(batch.cells.shape)
        tails = np.sqrt(np.nan_to_num(self._tails) / self._surveyed) / sizes.reshape(len(sizes), -1)[batch.case_of_cell]
        return batch.largest(np.where(batch.cells >= 0, tails.max(axis=1, initial=0)[batch.cells], 0))

    def trace(self) -> Trace:
        """The history so far, the same on every rank."""
        values = np.array(self._values)
        self._batch.comm.Allreduce(MPI.IN_PLACE, values)
        extremes = {name: np.array(history) for name, history in self._extremes.items()}
        return Trace(np.array(self._times), np.array(self._origins), values, extremes)
