"""A stage on DOLFINx's arrays: its history, its prediction and its error."""

import numpy as np

from fem_oed.solver.forms import WeakForm
from fem_oed.solver.petsc_options import linear_solver_options
from fem_oed.solver.stages import bdf
from fem_oed.solver.stages.assembled.assembly import Assembly, BatchMesh
from fem_oed.solver.stages.assembled.damped_newton import DampedNewton
from fem_oed.solver.stages.assembled.first_guess import FirstGuess
from fem_oed.solver.stages.assembled.forms import Forms
from fem_oed.solver.stages.assembled.linear import LinearSolver
from fem_oed.solver.stages.assembled.newton import ModifiedNewton
from fem_oed.solver.stages.assembled.probe_matrices import NodalValues, ProbeMatrices
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.stage import FIXED, Batch, Stage

_LINEAR_SOLVER_FAILED = "the linear solver that model.petsc asks for did not converge"


class AssembledBackend:
    """A weak form that is compiled by FFCx. It implements `Backend`.

    Args:
        form: The weak form.
        outputs: What its stages must be able to give.

    Attributes:
        forms: The compiled forms.
    """

    name = "dolfinx"

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self.form = form
        self.outputs = outputs
        self.forms = Forms(form, outputs)
        self._last_mesh: BatchMesh | None = None
        bdf.bdf_library()  # so that all compiling is done before the first solve

    def stage(self, batch: Batch) -> Stage:
        """Return a new stage for a batch. Collective."""
        if self._last_mesh is None or not self._last_mesh.serves(batch):
            self._last_mesh = BatchMesh(batch)
        return _AssembledStage(self, batch, self._last_mesh)


class _AssembledStage(Stage):
    """A stage that is solved in the assembly's functions, and then copied into a history."""

    def __init__(self, backend: AssembledBackend, batch: Batch, batch_mesh: BatchMesh) -> None:
        super().__init__(backend, batch)
        form = self.form
        self._forms = backend.forms
        self._cases = batch.cases.copy()
        assembly = Assembly(form, self._forms, batch, batch_mesh, self.numbers.values)
        self._assembly = assembly
        self._linear = LinearSolver(assembly, linear_solver_options(self.problem.study.model.petsc))
        self._newton: ModifiedNewton | DampedNewton
        self._first_guess: FirstGuess | None = None
        if form.scheme.damped_newton:
            self._newton = DampedNewton(assembly, self._linear, form.saturating)
        else:
            self._newton = ModifiedNewton(assembly, self._linear)
            if batch.section.dim > 1:
                self._first_guess = FirstGuess(assembly.state.shape[:2])

        self._state_history = np.zeros((self.bdf.slot_count, *assembly.state.shape))
        self._amount_history = np.zeros((self.bdf.slot_count, *assembly.amounts.shape))
        components = len(backend.outputs.readings) + len(self._forms.inflows)
        self._nodal_readings = np.zeros((assembly.cell_nodes.size, components, form.blocks))
        # For `error_by_case`, in units of the error allowed: (owned node, field, block).
        self._errors = np.zeros_like(self._newton.weights)

        fields = len(form.fields)
        self._case_of_node = assembly.case_of_node[: assembly.owned]
        self.owners = (self._case_of_node[:, None] * fields + np.arange(fields)).ravel()
        for rows in assembly.fixed_rows.values():
            self.owners[rows] = FIXED
        self._fixed_rows = np.flatnonzero(self.owners == FIXED)

        # The node and the cell node for each (cell of the section, node of the element, case).
        self.cells = np.flatnonzero(assembly.cells[0] >= 0)
        mesh_cells = assembly.cells[:, self.cells]
        self._nodes = assembly.nodes[mesh_cells].transpose(1, 2, 0)
        self._cell_nodes = assembly.cell_nodes[mesh_cells].transpose(1, 2, 0)

        self.readings = np.zeros((len(batch.cases), batch.probes.count, form.blocks))
        self.profiles = np.zeros((*self._nodes.shape[:2], len(batch.watched), len(batch.cases)))
        self._probe_matrices = ProbeMatrices(assembly, self._forms.inflows, self._values_at())

    # The history

    def _values_at(self, position: int = bdf.NEWEST) -> NodalValues:
        """Return a step's arrays. The readings are always those of the last `observe`."""
        if position == bdf.COMPUTED:
            return NodalValues(self._assembly.state, self._assembly.amounts, self._nodal_readings)
        slot = self.bdf.slot(position)
        return NodalValues(
            self._state_history[slot], self._amount_history[slot], self._nodal_readings
        )

    def _store(self) -> None:
        """Copy the assembly's values into the history, at the position `COMPUTED`."""
        slot = self.bdf.slot(bdf.COMPUTED)
        self._state_history[slot] = self._assembly.state
        self._amount_history[slot] = self._assembly.amounts

    def start(self) -> None:
        assembly = self._assembly
        fields = len(self.form.fields)
        initial = assembly.nodal(self._forms.initial, len(self.form.variables), self.form.blocks)
        assembly.state[assembly.node_of_cell_node] = initial[:, :fields]
        assembly.amounts[...] = initial[:, fields:]
        assembly.update_ghosts()
        self._store()

    def replace_case(self, case: int, by: int) -> None:
        self._cases[case] = self._cases[by]
        self._assembly.load_cases(self._cases)
        states = self._state_history
        states[:, self._nodes[..., case]] = states[:, self._nodes[..., by]]
        amounts = self._amount_history
        amounts[:, self._cell_nodes[..., case]] = amounts[:, self._cell_nodes[..., by]]

    # Solving

    def set_tolerances(self, errors: np.ndarray) -> None:
        self._newton.weights[...] = (1 / errors)[self._case_of_node]
        self._water_tolerances = errors[:, self.form.saturating, 0]

    def solve(self, state: np.ndarray, *, from_afar: bool = False) -> float:
        assembly = self._assembly
        newton = self._newton
        owned = assembly.owned
        shift, weights = self.bdf.weights_by_slot()
        rate_weights, prediction_weights = weights
        past, predicted = _combine_steps(weights, self._state_history)
        past_amounts = _combine_steps(rate_weights, self._amount_history)

        # The prediction of the tangents is this stage's own, and that of the state is the caller's.
        predicted[:owned, :, 0] = state.reshape(owned, len(self.form.fields))
        if isinstance(newton, DampedNewton):
            newton.limit_prediction(predicted, self._values_at().fields)
        assembly.state[...] = predicted
        first_guess = None if from_afar else self._first_guess
        if first_guess:
            line = _combine_steps(self.bdf.line_weights_by_slot(), self._state_history)
            assembly.state[...] = first_guess.choose(predicted, line)
        assembly.update_ghosts()

        converged = newton.solve(shift, past, past_amounts, from_afar=from_afar)
        self.failure_cause = _LINEAR_SOLVER_FAILED if self._linear.is_inexact else ""
        if not converged:
            self._errors = np.abs(newton.correction * newton.weights)
            return np.nan
        self._store()
        if first_guess:
            first_guess.learn(predicted, line, assembly.state)
        state[:] = assembly.state[:owned, :, 0].ravel()

        self._errors = np.abs((assembly.state[:owned] - predicted[:owned]) * newton.weights)
        self._errors.reshape(-1, self.form.blocks)[self._fixed_rows] = 0
        if not self.form.scheme.controls_water_content:
            return float(self.batch.max_over_ranks(self._errors[..., 1:].max(initial=0)))
        water_errors = self._water_distances(prediction_weights) / self._water_tolerances
        self._errors[..., 1:] = 0
        self._errors[:, self.form.saturating, 0] = water_errors[self._case_of_node]
        return float(water_errors.max())

    def _water_distances(self, prediction_weights: np.ndarray) -> np.ndarray:
        """Return how far each case's water content lies from its prediction, at worst.

        The distance is relative to the largest content in the same region.
        """
        water = self._assembly.amounts[:, 0, 0]
        deviation = water - prediction_weights @ self._amount_history[:, :, 0, 0]
        worst = np.zeros(len(self._cases))
        for region in self.problem.materials:
            nodes = self._cell_nodes[np.isin(self.cells, self.batch.section.regions[region])]
            distance = np.abs(deviation[nodes]).max(axis=(0, 1), initial=0)
            content = np.abs(water[nodes]).max(axis=(0, 1), initial=0)
            distance, content = self.batch.max_over_ranks(np.array([distance, content]))
            worst = np.maximum(worst, distance / (content + np.finfo(float).tiny))
        return worst

    def error_by_case(self) -> np.ndarray:
        by_node = np.nan_to_num(self._errors, nan=np.inf, posinf=np.inf).max(axis=(1, 2))
        by_case = np.zeros(len(self._cases))
        np.maximum.at(by_case, self._case_of_node, by_node)
        return np.asarray(self.batch.max_over_ranks(by_case))

    # Reading

    def observe(self) -> None:
        if self._forms.readings is not None:
            _, components, blocks = self._nodal_readings.shape
            self._nodal_readings = self._assembly.nodal(self._forms.readings, components, blocks)
        values = self._values_at()
        self._probe_matrices.read(values, self.readings)
        for watched, quantity in enumerate(self.batch.watched):
            self.profiles[:, :, watched] = self._by_cell(values, quantity, 0)

    def _by_cell(self, values: NodalValues, quantity: int, blocks: int | slice) -> np.ndarray:
        """Return one quantity, as (cell, node, case). A slice of blocks adds a last axis."""
        fields = values.fields.shape[1]
        variables = fields + values.amounts.shape[1]
        if quantity < fields:
            return values.fields[:, quantity, blocks].take(self._nodes, axis=0)
        if quantity < variables:
            return values.amounts[:, quantity - fields, blocks].take(self._cell_nodes, axis=0)
        return values.readings[:, quantity - variables, blocks].take(self._cell_nodes, axis=0)

    def state(self) -> np.ndarray:
        return self._values_at().fields[: self._assembly.owned, :, 0].flatten()

    def cell_values(self, position: int = bdf.NEWEST) -> np.ndarray:
        values = self._values_at(position)
        quantities = [
            self._by_cell(values, quantity, slice(None)) for quantity in range(len(self.quantities))
        ]
        return np.stack(quantities, axis=2).swapaxes(-1, -2)

    def jacobian_diagonal(self, shift: float) -> np.ndarray:
        assembly = self._assembly
        newest = self._values_at()
        assembly.state[...] = newest.fields
        assembly.amounts[...] = newest.amounts
        assembly.assemble_jacobian(shift)
        vector = assembly.matrix.getDiagonal()
        by_node = np.array(vector.array).reshape(-1, len(self.form.fields))
        vector.destroy()

        left_to_right = np.argsort(self.form.element().basix_element.points[:, 0])
        middle = left_to_right[self.form.degree // 2]
        return by_node[self._nodes[:, middle, 0]]

    def close(self) -> None:
        self._linear.close()
        self._assembly.close()


def _combine_steps(weights: np.ndarray, history: np.ndarray) -> np.ndarray:
    """Return weighted sums over the first axis of a history. The weights are (..., slot)."""
    sums = weights @ history.reshape(len(history), -1)
    return np.asarray(sums).reshape(weights.shape[:-1] + history.shape[1:])
