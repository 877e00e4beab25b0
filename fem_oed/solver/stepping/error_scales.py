"""What errors are measured against: how far each case's fields and tangents move from rest."""

from collections.abc import Iterable

import numpy as np

from fem_oed.solver.forms import Slot
from fem_oed.solver.stages import COMPUTED, Stage
from fem_oed.solver.stepping.modal_indicator import Ripples

# These are shares of a field's magnitude. For a tangent they are per 100 % of its parameter.
_GUESSED_SIZE = 3e-4  # how far it is taken to move until it is seen to move further
_LEAST_SIZE = 1e-8
_ROUND_OFF = 2e-12
_STEADY_ERROR = 1e-6

# With liquid water. The largest error in the water is at a front, where it is no more than a shift by part of a cell.
_LEAST_WET_SIZE = (
    0.01  # of a field's magnitude, since the latent heat at each node of a front stirs T a little
)
_WATER_ACCURACY = 3.0  # times that of a step

_LEAST_TANGENT = 1e-5  # of the field's own size
_TRIAL_STEPS = np.array([1, 0.03, 0.001])  # the shorter ones are for when Newton's method fails


class ErrorScales:
    """Follows a batch's sizes through a solve, and how well the mesh resolves them. Methods are collective."""

    def __init__(self, stage: Stage, scales: np.ndarray, earlier: np.ndarray | None) -> None:
        """`scales` are the parameters' sizes, and `earlier` the `sizes` of another solve."""
        self._stage, self._fields = stage, len(stage.form.fields)
        self._earlier, self._foreseen = np.inf if earlier is None else earlier, 0.0
        self._ripples = Ripples(stage)
        self._per_unit = np.append(1.0, 1 / scales)
        self.peaks = np.zeros((len(stage.batch.cases), len(stage.quantities), stage.form.blocks))
        """(case, quantity, block): the furthest that any node has moved from rest."""
        self._squared_ripples = np.zeros(
            (len(stage.cells), self._fields, stage.form.blocks, len(self.peaks))
        )
        self._surveyed = 0.0
        self._final_indicators: dict[int, np.ndarray] = {}

    @property
    def sizes(self) -> np.ndarray:
        """The `peaks` of the fields."""
        return self.peaks[:, : self._fields]

    def take_as_rest(self) -> None:
        """Measure from the stage's newest state."""
        self._rest = self._stage.cell_values()[:, :, :, 0].copy()
        largest = np.abs(self._rest[:, :, : self._fields]).max(axis=(0, 1), initial=0)
        magnitude = np.nan_to_num(self._stage.batch.largest(largest), posinf=0).T[..., None]
        self._magnitudes = np.where(magnitude > 0, magnitude, 1.0) * self._per_unit

    def survey(self, t: float) -> None:
        """Take in the stage's newest state."""
        values = self._stage.cell_values()
        if self._stage.problem.wall and not self._stage.problem.is_wet:
            self._squared_ripples += (t - self._surveyed) * self._ripples.of(
                values[:, :, : self._fields]
            ) ** 2
            self._surveyed = t
        np.fmax(self.peaks, self._distance_from_rest(values), out=self.peaks)

    def foresee(self, length: float) -> None:
        """Guess the sizes ahead from one long step of backward Euler, which is not kept.

        Measured against how little has moved so far, a transient's first moments would take most of the steps.
        """
        stage, start = self._stage, self._stage.numbers.values[Slot.TIME]
        if stage.problem.is_wet:
            return
        for trial in length * _TRIAL_STEPS:
            stage.numbers.set_time(start + trial)
            stage.bdf.set_backward_euler(1 / trial)
            if not np.isnan(stage.solve(stage.state(), from_afar=True)):
                moved = self._distance_from_rest(stage.cell_values(COMPUTED))
                self._foreseen = np.fmax(self._foreseen, moved[:, : self._fields])
                return

    def _distance_from_rest(self, values: np.ndarray) -> np.ndarray:
        values[:, :, :, 0] -= self._rest
        moved = np.abs(values).max(axis=(0, 1), initial=0)
        return np.asarray(self._stage.batch.largest(moved).transpose(2, 0, 1))

    def _with_floors(self, sizes: np.ndarray) -> np.ndarray:
        least = np.maximum(
            _LEAST_SIZE * self._magnitudes, _LEAST_TANGENT * sizes[..., :1] * self._per_unit
        )
        return np.maximum(sizes, least)

    def allowed(self, accuracy: float) -> np.ndarray:
        """The error allowed in a step: (case, field, block).

        An earlier solve's sizes only ever tighten this. If they could loosen it, a finer level might gain too little.
        """
        if self._stage.problem.is_wet:
            return self._allowed_when_wet(accuracy)
        guessed = np.minimum(_GUESSED_SIZE * self._magnitudes, self._earlier)
        sizes = self._with_floors(np.maximum(np.maximum(self.sizes, self._foreseen), guessed))
        return np.maximum(accuracy * sizes, _ROUND_OFF * np.maximum(self._magnitudes, self.sizes))

    def _allowed_when_wet(self, accuracy: float) -> np.ndarray:
        """For the field that saturates, this is the relative error allowed in the water."""
        errors = accuracy * self._with_floors(
            np.maximum(self.sizes, _LEAST_WET_SIZE * self._magnitudes)
        )
        errors[:, self._stage.form.saturating, 0] = _WATER_ACCURACY * accuracy
        return errors

    def allowed_when_steady(self) -> np.ndarray:
        """The like for a steady start, before anything has moved."""
        return _STEADY_ERROR * self._magnitudes

    def effects(self) -> np.ndarray:
        """The tangents' sizes over their fields', in the field where that is largest: (case, tangent)."""
        moved = np.maximum(self.sizes, _GUESSED_SIZE * self._magnitudes)[..., :1]
        return np.asarray((self.sizes[..., 1:] / moved).max(axis=1))

    def indicator(self) -> np.ndarray:
        """Each cell's ripple relative to the sizes, as a root mean square over time: (case, cell)."""
        ripples = np.sqrt(np.nan_to_num(self._squared_ripples) / (self._surveyed or np.inf))
        relative = ripples / self._with_floors(self.sizes).transpose(1, 2, 0)
        indicator = self._stage.whole(relative.max(axis=(1, 2))).T
        for case, final in self._final_indicators.items():
            indicator[case] = final
        return indicator

    def freeze(self, cases: Iterable[int]) -> None:
        """Keep the indicators of failed cases as they are now, since twins of a sound case take their place."""
        indicator = self.indicator()
        self._final_indicators |= {case: indicator[case] for case in cases}
