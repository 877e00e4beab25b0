"""A stage on DOLFINx's arrays: its history, its prediction, and its probes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fem_oed.solver.forms import WeakForm
from fem_oed.solver.petsc_options import linear_solver_options
from fem_oed.solver.stages import bdf
from fem_oed.solver.stages.assembled.assembly import Assembly, Copies
from fem_oed.solver.stages.assembled.damped_newton import WetNewton
from fem_oed.solver.stages.assembled.forms import Forms
from fem_oed.solver.stages.assembled.linear import LinearSolver
from fem_oed.solver.stages.assembled.newton import Newton
from fem_oed.solver.stages.probe_weights import Outputs
from fem_oed.solver.stages.stage import FIXED, Batch, Stage

type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray | float]
"""The rows, columns and weights of part of a sparse matrix. They broadcast."""


class Assembler:
    """A weak form compiled by FFCx."""

    name = "dolfinx"

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self.form, self.outputs = form, outputs
        self.forms = Forms(form, outputs)
        self._copies: Copies | None = None
        bdf.bdf_library()

    def stage(self, batch: Batch) -> Stage:
        """Set up a batch. Collective."""
        if self._copies is None or not self._copies.serves(batch):
            self._copies = Copies(batch)
        return _AssembledStage(self, batch, self._copies)


class _AssembledStage(Stage):
    def __init__(self, assembler: Assembler, batch: Batch, copies: Copies) -> None:
        super().__init__(assembler, batch)
        self._forms, self._cases = assembler.forms, batch.cases.copy()
        self._assembly = assembly = Assembly(
            self.form, self._forms, batch, copies, self.numbers.values
        )
        self._linear = LinearSolver(assembly, linear_solver_options(self.problem.study.model.petsc))
        self._newton = (
            WetNewton(assembly, self._linear, self.form.saturating)
            if self.problem.is_wet
            else Newton(assembly, self._linear)
        )
        self._states = np.zeros((self.bdf.slot_count, *assembly.state.shape))
        self._amounts = np.zeros((self.bdf.slot_count, *assembly.amounts.shape))
        self._nodal_outputs = np.zeros(
            (
                assembly.cell_nodes.size,
                len(assembler.outputs.readings) + len(self._forms.inflows),
                self.form.blocks,
            )
        )
        self._distances = np.zeros_like(self._newton.weights)

        fields = len(self.form.fields)
        self._case_of_node = assembly.case_of_node[: assembly.owned]
        self.owners = (self._case_of_node[:, None] * fields + np.arange(fields)).ravel()
        for rows in assembly.fixed_rows.values():
            self.owners[rows] = FIXED
        self._fixed = np.flatnonzero(self.owners == FIXED)
        self.cells = np.flatnonzero(assembly.cells[0] >= 0)
        mesh_cells = assembly.cells[:, self.cells]
        self._nodes, self._cell_nodes = (
            nodes[mesh_cells].transpose(1, 2, 0) for nodes in (assembly.nodes, assembly.cell_nodes)
        )
        """(cell, node, case): indices into the state, and into the discontinuous arrays."""
        self.readings = np.zeros((len(batch.cases), batch.probes.count, self.form.blocks))
        self.profiles = np.zeros((*self._nodes.shape[:2], len(batch.watched), len(batch.cases)))
        self._readers = [
            self._matrix(list(self._entries(source)), array)
            for source, array in enumerate(self._sources())
        ]
        self._balance_reader = self._matrix(
            list(self._balance_entries()), assembly.state[: assembly.owned]
        )
        self._reads_balance = any(flow in assembly.fixed_rows for _, flow, _ in batch.probes.flows)

    def _sources(self, position: int = bdf.NEWEST) -> list[np.ndarray]:
        """The arrays that hold the fields, the stored amounts and the readings: each is (node, quantity, block)."""
        if position == bdf.COMPUTED:
            return [self._assembly.state, self._assembly.amounts, self._nodal_outputs]
        slot = self.bdf.slot(position)
        return [self._states[slot], self._amounts[slot], self._nodal_outputs]

    def _entries(self, source: int) -> Iterator[_Entries]:
        assembly, probes, terms = self._assembly, self.batch.probes, self.batch.probes.terms
        counts = [array.shape[1] for array in self._sources()]
        component = terms.quantity - sum(counts[:source])
        cell = assembly.cells[terms.case, terms.cell]
        mine = (cell >= 0) & (component >= 0) & (component < counts[source])
        nodes = (assembly.cell_nodes if source else assembly.nodes)[cell[mine]]
        rows = terms.case[mine] * probes.count + terms.probe[mine]
        yield rows[:, None], nodes * counts[source] + component[mine, None], terms.weights[mine]
        if source < len(counts) - 1:  # the boundaries' inflows are in the last
            return
        for probe, flow, sign in probes.flows:
            if flow in self._forms.inflows:
                moment = counts[source] - len(self._forms.inflows) + self._forms.inflows.index(flow)
                rows = assembly.case_of_cell * probes.count + probe
                yield rows[:, None], assembly.cell_nodes * counts[source] + moment, sign

    def _balance_entries(self) -> Iterator[_Entries]:
        fixed_rows, probes = self._assembly.fixed_rows, self.batch.probes
        for probe, flow, sign in probes.flows:
            if flow in fixed_rows:
                rows = fixed_rows[flow]
                sharers = sum(np.isin(rows, others) for others in fixed_rows.values())
                yield (
                    self._case_of_node[rows // len(self.form.fields)] * probes.count + probe,
                    rows,
                    sign / sharers,
                )

    def _matrix(self, entries: list[_Entries], source: np.ndarray) -> sparse.csr_array:
        shape = (self.readings[..., 0].size, source[..., 0].size)
        if not entries:
            return sparse.csr_array(shape)
        flat = ([column.ravel() for column in np.broadcast_arrays(*part)] for part in entries)
        rows, columns, weights = map(np.concatenate, zip(*flat, strict=True))
        return sparse.csr_array((weights, (rows, columns)), shape=shape)

    def _store(self) -> None:
        slot = self.bdf.slot(bdf.COMPUTED)
        self._states[slot], self._amounts[slot] = self._assembly.state, self._assembly.amounts

    def _load_newest(self) -> None:
        self._assembly.state[...], self._assembly.amounts[...], _ = self._sources()

    def start(self) -> None:
        assembly = self._assembly
        fields = len(self.form.fields)
        initial = assembly.nodal(self._forms.initial, len(self.form.variables), self.form.blocks)
        assembly.state[assembly.node_of_cell_node], assembly.amounts[...] = (
            initial[:, :fields],
            initial[:, fields:],
        )
        assembly.update_ghosts()
        self._store()

    def allow(self, errors: np.ndarray) -> None:
        self._newton.weights[...] = (1 / errors)[self._case_of_node]
        self._allowed_water = errors[:, self.form.saturating, 0]

    def solve(self, state: np.ndarray, from_afar: bool = False) -> float:
        assembly, newton, owned = self._assembly, self._newton, self._assembly.owned
        shift, weights = self.bdf.weights_by_slot()
        past, predicted = (weights @ self._states.reshape(len(self._states), -1)).reshape(
            2, *assembly.state.shape
        )
        past_amounts = (weights[0] @ self._amounts.reshape(len(self._amounts), -1)).reshape(
            assembly.amounts.shape
        )
        predicted[:owned, :, 0] = state.reshape(predicted[:owned].shape[:2])
        if isinstance(newton, WetNewton):
            newton.limit_prediction(predicted, self._sources()[0])
        assembly.state[...] = predicted
        assembly.update_ghosts()
        converged = newton.solve(shift, past, past_amounts, from_afar=from_afar)
        self.complaint = (
            "the linear solver that model.petsc asks for did not converge"
            if self._linear.inexact
            else ""
        )
        change = assembly.state[:owned] - predicted[:owned] if converged else newton.correction
        self._distances = np.abs(change * newton.weights)
        if not converged:
            return np.nan
        self._store()
        state[:] = assembly.state[:owned, :, 0].ravel()
        self._distances.reshape(-1, self.form.blocks)[self._fixed] = 0
        if self.problem.is_wet:
            return self._water_moved(weights[1] @ self._amounts[:, :, 0, 0])
        return float(self.batch.largest(self._distances[..., 1:].max(initial=0)))

    def _water_moved(self, predicted: np.ndarray) -> float:
        """Its largest distance from the prediction, over the largest content in its material and the error allowed."""
        water, moved = self._assembly.amounts[:, 0, 0], np.zeros(len(self._cases))
        for name in self.problem.materials:
            nodes = self._cell_nodes[np.isin(self.cells, self.batch.section.regions[name])]
            sizes = [
                np.abs(values[nodes]).max(axis=(0, 1), initial=0)
                for values in (water - predicted, water)
            ]
            distance, content = self.batch.largest(np.array(sizes))
            moved = np.maximum(moved, distance / (content + np.finfo(float).tiny))
        self._distances[..., 1:] = 0
        self._distances[:, self.form.saturating, 0] = (moved / self._allowed_water)[
            self._case_of_node
        ]
        return float((moved / self._allowed_water).max())

    def observe(self) -> None:
        assembly, blocks = self._assembly, self.form.blocks
        if self._forms.readings is not None:
            self._nodal_outputs = assembly.nodal(
                self._forms.readings, *self._nodal_outputs.shape[1:]
            )
        readings, sources = self.readings.reshape(-1, blocks), self._sources()
        readings.fill(0)
        for reader, source in zip(self._readers, sources, strict=True):
            if reader.nnz:
                readings += reader @ source.reshape(-1, blocks)
        if self._reads_balance:
            readings += self._balance_reader @ assembly.balance().reshape(-1, blocks)
        for watched, quantity in enumerate(self.batch.watched):
            self.profiles[:, :, watched] = self._of_quantity(sources, quantity, 0)

    def _of_quantity(
        self, sources: list[np.ndarray], quantity: int, blocks: int | slice
    ) -> np.ndarray:
        """(cell, node, case), or with a slice (cell, node, case, block)."""
        for source, nodes in zip(
            sources, (self._nodes, self._cell_nodes, self._cell_nodes), strict=True
        ):
            if quantity < source.shape[1]:
                return source[:, quantity, blocks].take(nodes, axis=0)
            quantity -= source.shape[1]
        raise IndexError(quantity)

    def state(self) -> np.ndarray:
        return self._sources()[0][: self._assembly.owned, :, 0].flatten()

    def cell_values(self, position: int = bdf.NEWEST) -> np.ndarray:
        sources = self._sources(position)
        quantities = [
            self._of_quantity(sources, quantity, slice(None))
            for quantity in range(len(self.quantities))
        ]
        return np.stack(quantities, axis=2).swapaxes(-1, -2)

    def trouble(self) -> np.ndarray:
        trouble = np.zeros(len(self._cases))
        by_node = np.nan_to_num(self._distances, nan=np.inf, posinf=np.inf).max(axis=(1, 2))
        np.maximum.at(trouble, self._case_of_node, by_node)
        return np.asarray(self.batch.largest(trouble))

    def replace(self, case: int, by: int) -> None:
        self._cases[case] = self._cases[by]
        self._assembly.load_cases(self._cases)
        for history, nodes in ((self._states, self._nodes), (self._amounts, self._cell_nodes)):
            history[:, nodes[..., case]] = history[:, nodes[..., by]]

    def diagonal(self, shift: float) -> np.ndarray:
        assembly = self._assembly
        self._load_newest()
        assembly.assemble_jacobian(shift)
        vector = assembly.matrix.getDiagonal()
        middle = np.argsort(self.form.element().basix_element.points[:, 0])[self.form.degree // 2]
        diagonal = np.array(vector.array).reshape(-1, len(self.form.fields))[
            self._nodes[:, middle, 0]
        ]
        vector.destroy()
        return diagonal

    def close(self) -> None:
        self._linear.close()
        self._assembly.close()
