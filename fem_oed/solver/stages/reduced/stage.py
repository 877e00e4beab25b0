"""The reduced backend, and its stage: one BDF step of the diagonalised equations."""

import weakref
from collections import OrderedDict

import numpy as np

from fem_oed.problem import Section
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.stages import bdf
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.reduced.forms import LinearForms
from fem_oed.solver.stages.reduced.operators import Assembler
from fem_oed.solver.stages.reduced.projection import Projection, Projector, TimeScales
from fem_oed.solver.stages.reduced.readings import NodalMaps, Reader
from fem_oed.solver.stages.reduced.separation import separate
from fem_oed.solver.stages.reduced.signals import Signals
from fem_oed.solver.stages.stage import Batch, Stage

_CACHE_BYTES = 300e6  # of modes, kept for later batches
_MOST_SAMPLED_CELLS = 40


class ReducedBackend:
    """A linear weak form, solved on projections of its matrices. It implements `Backend`.

    Args:
        form: The weak form.
        outputs: What its stages must be able to give.
        time_scales: What the projections must resolve.

    Raises:
        IrreducibleError: If the problem is not linear, or is not symmetric at the guess.
    """

    name = "reduced"

    def __init__(self, form: WeakForm, outputs: Outputs, time_scales: TimeScales) -> None:
        self.form, self.outputs, self._time_scales = form, outputs, time_scales
        problem = form.problem
        self._separated = separate(form, outputs.readings)
        self._forms = LinearForms(form, self._separated)
        bdf.bdf_library()  # so that all compiling is done before the first solve
        names = self._separated.operator_names
        self._operator_columns = [i for i, name in enumerate(problem.names) if name in names]

        self._assembler = Assembler(form, self._separated, self._forms, problem.section)
        self._signals: dict[int, Signals] = {}
        self._projections: OrderedDict[tuple[bytes, int], Projection] = OrderedDict()
        # Factors are large, so only those for the latest values are kept.
        self._projector: dict[bytes, Projector] = {}
        weakref.finalize(self, _close_all, self._projector).atexit = False
        first_plan = np.array([values[0] for values in problem.study.variables.values()])
        self._projector_for(problem.cases(first_plan)[0])

    def groups(self, cases: np.ndarray) -> list[np.ndarray]:
        """Return the cases' indices, in groups that share their matrices."""
        groups: dict[bytes, list[int]] = {}
        for i, case in enumerate(cases):
            groups.setdefault(self._key(case), []).append(i)
        return [np.array(group) for group in groups.values()]

    def stage(self, batch: Batch) -> Stage:
        """Return a new stage for a batch, which must be one of the `groups`.

        Raises:
            IrreducibleError: If no projection can be made for these values.
        """
        assert len(self.groups(batch.cases)) == 1
        self._use_section(batch.section)
        projection = self._projection(batch.cases[0], batch.refinements)
        count = len(batch.cases)
        if count not in self._signals:
            self._signals[count] = Signals(self.form, self._forms.signals, count)
        return _ReducedStage(self, batch, self._assembler, projection, self._signals[count])

    def _use_section(self, section: Section) -> None:
        if section is not self._assembler.section:
            self._assembler = Assembler(self.form, self._separated, self._forms, section)
            self._projections.clear()
            _close_all(self._projector)

    def _key(self, case: np.ndarray) -> bytes:
        return case[self._operator_columns].tobytes()

    def _projection(self, case: np.ndarray, refinements: int) -> Projection:
        """Return a projection, and keep those that were used last for as long as there is room."""
        key, kept = (self._key(case), refinements), self._projections
        if key not in kept:
            kept[key] = self._projector_for(case).project(refinements)
        kept.move_to_end(key)
        while len(kept) > 1 and sum(each.nbytes for each in kept.values()) > _CACHE_BYTES:
            kept.popitem(last=False)
        return kept[key]

    def _projector_for(self, case: np.ndarray) -> Projector:
        key = self._key(case)
        if key not in self._projector:
            _close_all(self._projector)
            flows = [flow.boundary for flow in self.outputs.flows]
            operators = self._assembler.assemble(case, flows)
            scales = np.array([self._scale(name, case) for name in self.form.tangents])
            self._projector[key] = Projector(operators, scales, self._time_scales)
        return self._projector[key]

    def _scale(self, parameter: str, case: np.ndarray) -> float:
        """Return what counts as 100 % of a parameter, or zero if it is only in the signals."""
        problem = self.form.problem
        if parameter not in self._separated.operator_names:
            return 0.0
        size = abs(case[problem.names.index(parameter)])
        return float(size or problem.study.parameters[parameter].scale)


def _close_all(projectors: dict[bytes, Projector]) -> None:
    for projector in projectors.values():
        projector.close()
    projectors.clear()


class _ReducedStage(Stage):
    """A stage whose arrays have shape (case, coordinate, block). `projection.py` has the order.

    The state vector holds each mode's amplitude times its height, so that TS measures an error in
    the field's own unit. The stage's `cells` are a sample, which serves to find how far the field
    moves. Only a quantity with a limit is expanded on the whole mesh at each step.
    """

    def __init__(
        self,
        backend: ReducedBackend,
        batch: Batch,
        assembler: Assembler,
        projection: Projection,
        signals: Signals,
    ) -> None:
        super().__init__(backend, batch)
        self._projection, self._signals, self._cases = projection, signals, batch.cases.copy()
        signals.load(self._cases)
        cases, residual = len(batch.cases), projection.residual
        blocks, modes, coordinates = residual.by_value.shape
        self._modes = slice(0, modes)
        self._fixed = slice(modes, projection.shapes.shape[1])
        self._given = slice(modes, None)
        self._signal_part = slice(self._fixed.stop, None)
        self._history = np.zeros((self.bdf.slot_count, cases, coordinates, blocks))
        self._rate_history = np.zeros_like(self._history)

        # The residual's derivatives by the given coordinates and by their rates, side by side.
        of_given = [each[0, :, self._given] for each in (residual.by_value, residual.by_rate)]
        self._by_given = np.hstack(of_given)
        self._residual = Reader(residual)

        self.owners = np.arange(cases).repeat(modes)
        self._weights = np.zeros((cases, modes, blocks))
        self._errors = np.zeros((cases, modes, blocks))

        self._maps = NodalMaps(assembler, projection, len(backend.outputs.readings))
        self.cells = _sample_of_cells(assembler.nodes, projection)
        self._nodes_per_cell = assembler.nodes.shape[1]
        self._read_probes = Reader(self._maps.of_probes(batch.probes, cases))
        self._read_cells = Reader(self._maps.of_cells(self.cells, [*range(len(self.quantities))]))
        self._read_watched = Reader(self._maps.of_cells(self.cells, [*batch.watched]))
        self.readings = np.zeros((cases, batch.probes.count, blocks))
        cells = len(batch.section.cells) if batch.has_limits else len(self.cells)
        self.profiles = np.zeros((cells, self._nodes_per_cell, len(batch.watched), cases))

    def _at(self, position: int = bdf.NEWEST) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates and their rates at a position of the history."""
        slot = self.bdf.slot(position)
        return self._history[slot], self._rate_history[slot]

    def start(self) -> None:
        coordinates, rates = self._at(bdf.COMPUTED)
        signals = coordinates[:, self._signal_part]
        self._signals.evaluate(self.numbers.values, signals)
        coordinates[:, : self._fixed.stop] = self._projection.initial_by_signal @ signals
        rates[...] = 0.0

    def replace_case(self, case: int, by: int) -> None:
        self._cases[case] = self._cases[by]
        self._signals.load(self._cases)
        self._history[:, case] = self._history[:, by]
        self._rate_history[:, case] = self._rate_history[:, by]

    def set_tolerances(self, errors: np.ndarray) -> None:
        self._weights[...] = self._projection.heights[:, None] / errors

    def solve(self, state: np.ndarray, *, from_afar: bool = False) -> float:
        projection, modes, given = self._projection, self._modes, self._given
        shift, weights = self.bdf.weights_by_slot()
        sums = weights @ self._history.reshape(len(self._history), -1)
        past, predicted = sums.reshape(2, *self._history.shape[1:])
        coordinates, rates = self._at(bdf.COMPUTED)

        signals = coordinates[:, self._signal_part]
        self._signals.evaluate(self.numbers.values, signals)
        coordinates[:, self._fixed] = projection.fixed_by_signal @ signals
        rates[:, given] = shift * coordinates[:, given] + past[:, given]

        # Each mode's equation is (decay rate + shift) amplitude + rest = 0.
        rest = past[:, modes] + self._by_given @ np.hstack([coordinates[:, given], rates[:, given]])
        factors = -1 / (projection.decay_rates + shift)
        coordinates[:, modes, 0] = factors * rest[..., 0]
        rates[:, modes, 0] = shift * coordinates[:, modes, 0] + past[:, modes, 0]
        self._residual.add_partial_derivatives(rest, coordinates, rates)
        coordinates[:, modes] = factors[:, None] * rest
        rates[:, modes] = shift * coordinates[:, modes] + past[:, modes]

        self._errors = np.abs(coordinates[:, modes] - predicted[:, modes]) * self._weights
        if not np.isfinite(coordinates).all():
            coordinates[...] = rates[...] = 0.0  # A NaN would spoil every sum over the history.
            return np.nan
        state[:] = (coordinates[:, modes, 0] * projection.heights).ravel()
        return float(self._errors[..., 1:].max(initial=0))

    def error_by_case(self) -> np.ndarray:
        errors = np.nan_to_num(self._errors, nan=np.inf, posinf=np.inf)
        return np.asarray(errors.max(axis=(1, 2), initial=0))

    def state(self) -> np.ndarray:
        coordinates, _ = self._at()
        return np.asarray((coordinates[:, self._modes, 0] * self._projection.heights).ravel())

    def observe(self) -> None:
        coordinates, rates = self._at()
        self.readings[...] = self._read_probes(coordinates, rates)
        state, rate = coordinates[..., :1], rates[..., :1]
        if self.batch.has_limits:
            for i, quantity in enumerate(self.batch.watched):
                self.profiles[:, :, i] = self._maps.everywhere(state, rate, quantity)[:, :, 0]
        else:
            watched = self._read_watched(state, rate)[..., 0]
            self.profiles[...] = watched.T.reshape(self.profiles.shape)

    def cell_values(self, position: int = bdf.NEWEST) -> np.ndarray:
        values = self._read_cells(*self._at(position)).transpose(1, 2, 0)
        return values.reshape(len(self.cells), self._nodes_per_cell, -1, *values.shape[1:])

    def values_everywhere(self) -> np.ndarray:
        quantities = range(len(self.quantities))
        return np.stack([self._maps.everywhere(*self._at(), i) for i in quantities], axis=2)

    def gather_cells(self, local: np.ndarray) -> np.ndarray:
        """Extend values on the sample of cells to the whole mesh, by repeating the first."""
        count = len(self.batch.section.cells)
        if len(local) == count:
            return local
        values = local[:1].repeat(count, axis=0)
        values[self.cells] = local
        return values

    def jacobian_diagonal(self, shift: float) -> np.ndarray:
        raise NotImplementedError("only a layered wall is meshed by its diffusivities")


def _sample_of_cells(nodes: np.ndarray, projection: Projection) -> np.ndarray:
    """Return the cells in which the Dirichlet shapes peak, and a spread of the modes."""
    cell_of_node = np.empty(len(projection.shapes), dtype=int)
    cell_of_node[nodes] = np.arange(len(nodes))[:, None]
    peaks = cell_of_node[projection.peak_nodes]
    modes = len(projection.decay_rates)
    picked = np.linspace(0, modes - 1, min(modes, _MOST_SAMPLED_CELLS)).astype(int)
    return np.unique(np.concatenate([[0], peaks[picked], peaks[modes:]]))
