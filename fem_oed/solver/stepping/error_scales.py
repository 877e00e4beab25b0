"""The sizes that errors are measured against, and the error indicator in space.

A temperature near 293 K may change by only 0.1 K, and it is the change that informs. So an error is
taken relative to a field's *size*, which is the furthest that any node has moved from its state at
rest. A field's *magnitude* is its largest value at rest, which serves only to set floors.
"""

from collections.abc import Iterable

import numpy as np

from fem_oed.solver.forms import Slot
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.stages import COMPUTED, Stage
from fem_oed.solver.stepping.modal_indicator import HighestMode

# These are shares of a field's magnitude. For a tangent they are per 100 % of its parameter.
_GUESSED_SIZE = 3e-4  # how far it is taken to move, until it is seen to move further
_MIN_SIZE = 1e-8
_MIN_SIZE_WITH_WATER = 0.01  # the latent heat at each node of a front stirs T a little
_ROUND_OFF = 2e-12
_STEADY_ERROR = 1e-6

_MIN_TANGENT_SIZE = 1e-5  # of its field's size, per 100 % of the parameter

# The water content may err by this times a step's accuracy. Its largest error is at a front, where
# it is no more than a shift by part of a cell.
_WATER_SLACK = 3.0

# Shares of a trial step's full length. The shorter ones are for when Newton's method fails.
_TRIAL_SHARES = np.array([1, 0.03, 0.001])


class ErrorScales:
    """Follows a batch's sizes through a solve, and how well the mesh resolves the fields.

    All methods are collective. Call `take_as_rest` first.

    Args:
        stage: It holds the batch's state.
        parameter_scales: What counts as 100 % of each parameter, with shape (tangent,).
        earlier_sizes: The `sizes` of an earlier solve, or None.

    Attributes:
        peaks: The furthest that any node has moved from rest, with shape (case, quantity, block).
    """

    def __init__(
        self, stage: Stage, parameter_scales: np.ndarray, earlier_sizes: np.ndarray | None
    ) -> None:
        cases = len(stage.batch.cases)
        blocks = stage.form.blocks
        self._stage = stage
        self._scheme = scheme_of(stage.problem)
        self._fields = len(stage.form.fields)
        self._per_unit = np.append(1.0, 1 / parameter_scales)  # turns "per 100 %" into "per unit"
        self._earlier_sizes = np.inf if earlier_sizes is None else earlier_sizes
        self._predicted_sizes = 0.0
        self.peaks = np.zeros((cases, len(stage.quantities), blocks))

        # Only a layered wall is meshed by the indicator.
        self._needs_indicator = bool(stage.problem.wall) and not self._scheme.uniform_refinement
        self._highest_mode = HighestMode(stage)
        # The integral over time of each cell's squared amplitude of that mode, and its upper end.
        self._mode_integrals = np.zeros((len(stage.cells), self._fields, blocks, cases))
        self._integrated_until = 0.0
        self._frozen_indicators: dict[int, np.ndarray] = {}

    @property
    def sizes(self) -> np.ndarray:
        """The `peaks` of the fields alone, with shape (case, field, block)."""
        return self.peaks[:, : self._fields]

    def take_as_rest(self) -> None:
        """Measure all movement from the stage's newest state."""
        self._rest = self._stage.cell_values()[:, :, :, 0].copy()
        on_this_rank = np.abs(self._rest[:, :, : self._fields]).max(axis=(0, 1), initial=0)
        largest = np.nan_to_num(self._stage.batch.max_over_ranks(on_this_rank), posinf=0).T[
            ..., None
        ]
        self._magnitudes = np.where(largest > 0, largest, 1.0) * self._per_unit

    def update(self, t: float) -> None:
        """Take in the stage's newest state, which is that of time t."""
        values = self._stage.cell_values()
        if self._needs_indicator:
            amplitudes = self._highest_mode.amplitudes(values[:, :, : self._fields])
            self._mode_integrals += (t - self._integrated_until) * amplitudes**2
            self._integrated_until = t
        np.fmax(self.peaks, self._distance_from_rest(values), out=self.peaks)

    def predict(self, length: float) -> None:
        """Guess the sizes ahead from one long step of backward Euler, which is not kept.

        If errors were measured against how little has moved so far, the first moments of a
        transient would take most of the steps.
        """
        if not self._scheme.predicts_sizes:
            return
        stage = self._stage
        start = stage.numbers.values[Slot.TIME]
        for trial in length * _TRIAL_SHARES:
            stage.numbers.set_time(start + trial)
            stage.bdf.set_backward_euler(1 / trial)
            if not np.isnan(stage.solve(stage.state(), from_afar=True)):
                moved = self._distance_from_rest(stage.cell_values(COMPUTED))
                self._predicted_sizes = np.fmax(self._predicted_sizes, moved[:, : self._fields])
                return

    def allowed(self, accuracy: float) -> np.ndarray:
        """Return the absolute error allowed in a step, with shape (case, field, block).

        An earlier solve's sizes only ever tighten this. If they could loosen it, a refinement might
        gain too little.
        """
        if self._scheme.controls_water_content:
            return self._allowed_with_water(accuracy)
        guessed = np.minimum(_GUESSED_SIZE * self._magnitudes, self._earlier_sizes)
        known = np.maximum(self.sizes, self._predicted_sizes)
        sizes = self._with_floors(np.maximum(known, guessed))
        round_off = _ROUND_OFF * np.maximum(self._magnitudes, self.sizes)
        return np.maximum(accuracy * sizes, round_off)

    def _allowed_with_water(self, accuracy: float) -> np.ndarray:
        """Return the errors allowed, where RH's entry is the relative error in the water."""
        sizes = np.maximum(self.sizes, _MIN_SIZE_WITH_WATER * self._magnitudes)
        errors = accuracy * self._with_floors(sizes)
        errors[:, self._stage.form.saturating, 0] = _WATER_SLACK * accuracy
        return errors

    def allowed_when_steady(self) -> np.ndarray:
        """Return the error allowed in the steady start, at which nothing has a size yet."""
        return _STEADY_ERROR * self._magnitudes

    def effects(self) -> np.ndarray:
        """Return each tangent's size over its field's, in the field where that is largest.

        The shape is (case, tangent).
        """
        field_sizes = np.maximum(self.sizes, _GUESSED_SIZE * self._magnitudes)[..., :1]
        return np.asarray((self.sizes[..., 1:] / field_sizes).max(axis=1))

    def indicator(self) -> np.ndarray:
        """Return the error indicator in space, with shape (case, cell).

        It is the root mean square over time of a cell's highest mode, relative to the size, in the
        field or tangent where that is largest. It is zero where no mesh is made from it.
        """
        mean_squares = np.nan_to_num(self._mode_integrals) / (self._integrated_until or np.inf)
        relative = np.sqrt(mean_squares) / self._with_floors(self.sizes).transpose(1, 2, 0)
        indicator = self._stage.gather_cells(relative.max(axis=(1, 2))).T
        for case, frozen in self._frozen_indicators.items():
            indicator[case] = frozen
        return indicator

    def freeze_indicators(self, cases: Iterable[int]) -> None:
        """Keep these failed cases' indicators, before copies of another case replace them."""
        indicator = self.indicator()
        for case in cases:
            self._frozen_indicators[case] = indicator[case]

    def _distance_from_rest(self, values: np.ndarray) -> np.ndarray:
        """Return the furthest of any node, with shape (case, quantity, block).

        The values have shape (cell, node, quantity, block, case), and are overwritten.
        """
        values[:, :, :, 0] -= self._rest
        on_this_rank = np.abs(values).max(axis=(0, 1), initial=0)
        return np.asarray(self._stage.batch.max_over_ranks(on_this_rank).transpose(2, 0, 1))

    def _with_floors(self, sizes: np.ndarray) -> np.ndarray:
        """Raise the sizes of fields and tangents that hardly move, so that no error is chased."""
        from_magnitudes = _MIN_SIZE * self._magnitudes
        from_field_sizes = _MIN_TANGENT_SIZE * sizes[..., :1] * self._per_unit
        return np.maximum(sizes, np.maximum(from_magnitudes, from_field_sizes))
