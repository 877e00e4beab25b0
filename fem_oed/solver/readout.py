"""The sparse matrices that take a batch's arrays to its probes' values."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fem_oed.solver.batch import Batch
from fem_oed.solver.forms import Output
from fem_oed.solver.probes import Probe, Request
from fem_oed.solver.problem import Problem


def _flowing_field(problem: Problem, flux: str) -> str:
    return next(field for field in problem.physics.fields if problem.physics.surface(field).flux == flux)


def _boundary(problem: Problem, probe: Probe) -> str | None:
    """The boundary whose flow a probe reads. At a layered wall's face, that is far closer than the gradient."""
    physics, sensor = problem.physics, probe.sensor
    if problem.wall and probe.point and not sensor.position_error and not sensor.along:
        fluxes = [physics.surface(field).flux for field in physics.fields]
        for name, face in zip(("left", "right"), problem.wall.faces[[0, -1]], strict=True):
            if sensor.field in fluxes and abs(probe.point[0] - face) <= 1e-9 * problem.wall.faces[-1]:
                surface = physics.surface(_flowing_field(problem, sensor.field))
                return name if problem.study.boundaries.get(name, {}).keys() & surface.fixed else None
    return sensor.on


def _output(problem: Problem, probe: Probe) -> Output | None:
    """What must be assembled for a probe, beyond the state and the balance."""
    physics, name, boundary = problem.physics, probe.sensor.field, _boundary(problem, probe)
    if boundary:
        field = _flowing_field(problem, name)
        keys, surface = problem.study.boundaries.get(boundary, {}), physics.surface(field)
        return Output("inflow", field, boundary) if keys.keys() & {surface.flux, surface.transfer} else None
    if name in physics.totals:
        return Output("total", physics.totals[name])
    return None if name in physics.fields else Output("nodal", name)


def reads_gradient(problem: Problem, probe: Probe) -> bool:
    """Whether a probe may depend on a field's slope within a cell, which is an order less accurate than its value."""
    inside = probe.point is not None and not _boundary(problem, probe)
    return inside and (probe.slope is not None or probe.sensor.field not in problem.own_names)


def needed_outputs(problem: Problem, request: Request) -> list[Output]:
    """Everything that must be assembled for a request."""
    outputs = {_output(problem, probe) for probe in request.probes}
    outputs |= {Output("nodal", name) for name in request.limits if name not in problem.physics.fields}
    return sorted(filter(None, outputs))


class Readout:
    """Reads this rank's share of every probe. Each cell and node has one owner, so the shares add up."""

    def __init__(self, batch: Batch, probes: Sequence[Probe], moves: np.ndarray | None) -> None:
        """`moves` (case, probe, axis) displaces the probes."""
        self._batch, self._shape = batch, (len(batch.cases), len(probes), batch.forms.blocks)
        self._entries: dict[str, list[list[np.ndarray]]] = {"state": [], "outputs": [], "balance": []}
        problem, outputs = batch.problem, batch.forms.outputs
        self._row = np.arange(len(batch.cases) * len(probes)).reshape(self._shape[:2])
        self._moment = np.arange(batch.cell_nodes.size).reshape(batch.cell_nodes.shape) * len(outputs)
        boundaries = [_boundary(problem, probe) for probe in probes]
        inside = [i for i, probe in enumerate(probes) if probe.point and not boundaries[i]]
        for name in dict.fromkeys(probes[i].sensor.field for i in inside):
            chosen = [i for i in inside if probes[i].sensor.field == name]
            self._add_points(name, chosen, [probes[i] for i in chosen], None if moves is None else moves[:, chosen])
        for i, (probe, boundary) in enumerate(zip(probes, boundaries, strict=True)):
            if not probe.point and (output := _output(problem, probe)):
                self._add("outputs", self._row[batch.case_of_cell, i, None], self._moment + outputs.index(output), 1.0)
            elif boundary:
                field = problem.physics.fields.index(_flowing_field(problem, probe.sensor.field))
                rows = batch.fixing.get((boundary, field), np.empty(0, dtype=int))
                sign = -1 if probe.point and boundary == "right" else 1  # a point reads along +x
                sharers = sum(np.isin(rows, other) for other in batch.fixing.values())
                cases = batch.case_of_node[rows // batch.state.shape[1]]
                self._add("balance", self._row[cases, i], rows, sign / np.maximum(sharers, 1))
        widths = {
            "state": batch.ghosted_state[..., 0].size,
            "outputs": batch.cell_nodes.size * len(outputs),
            "balance": batch.state[..., 0].size,
        }
        self._matrices = {}
        for source, entries in self._entries.items():
            if entries:
                rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
                matrix = sparse.csr_array((weights, (rows, columns)), shape=(self._row.size, widths[source]))
                matrix.eliminate_zeros()
                self._matrices[source] = matrix

    def _add(self, source: str, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray | float) -> None:
        self._entries[source].append([part.ravel() for part in np.broadcast_arrays(rows, columns, weights)])

    def _add_points(self, name: str, chosen: list[int], probes: list[Probe], moves: np.ndarray | None) -> None:
        batch, section = self._batch, self._batch.section
        points = np.array([probe.point for probe in probes])
        cells, reference = section.locate(points)
        beyond = np.zeros(points.shape)
        slopes = np.array([-1 if probe.slope is None else probe.slope for probe in probes])
        if moves is not None:
            # A probe moved out of the wall reads the straight continuation from where it was meant to be.
            moved, moved_reference = section.locate((points + moves).reshape(-1, section.dim))
            outside = (moved < 0)[:, None]
            cells = np.where(moved < 0, np.tile(cells, len(moves)), moved)
            reference = np.where(outside, np.tile(reference, (len(moves), 1)), moved_reference)
            beyond, slopes = outside * moves.reshape(-1, section.dim), np.tile(slopes, len(moves))
        table = batch.forms.element.tabulate(1, reference)[..., 0]
        gradient = np.einsum("dpn,pda->pan", table[1:], np.linalg.inv(section.map(cells, reference)[1]))
        value = table[0] + np.einsum("pa,pan->pn", beyond, gradient)
        weights = np.where(slopes[:, None] < 0, value, gradient[np.arange(len(cells)), slopes])

        local = batch.cells[np.arange(len(batch.cases))[:, None], cells.reshape(-1, len(probes))]
        mine = local >= 0
        weights = np.broadcast_to(weights.reshape(-1, len(probes), weights.shape[1]), (*local.shape, weights.shape[1]))
        rows, fields = self._row[:, chosen][mine][:, None], batch.problem.physics.fields
        if name in fields:
            self._add("state", rows, batch.cell_nodes[local[mine]] * len(fields) + fields.index(name), weights[mine])
        else:
            columns = self._moment[local[mine]] + batch.forms.outputs.index(Output("nodal", name))
            self._add("outputs", rows, columns, weights[mine] @ batch.forms.inverse_mass)

    def read(self, outputs: np.ndarray | None) -> np.ndarray:
        """The values now, given `batch.outputs()` if there are any: (case, probe, block). Collective."""
        arrays = {"state": self._batch.ghosted_state, "outputs": outputs}
        values = np.zeros((self._row.size, self._shape[2]))
        for source, matrix in self._matrices.items():
            array = self._batch.balance() if source == "balance" else arrays[source]
            values += matrix @ np.reshape(array, (-1, self._shape[2]))  # type: ignore[arg-type]
        return values.reshape(self._shape)
