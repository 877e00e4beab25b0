"""What the inputs require of the time steps, found before any step is taken.

Error control cannot see a pulse that lies between two steps. So the input signals are sampled
first, and no step is allowed to be longer than they take to change markedly.
"""

import copy

import numpy as np

from fem_oed.expressions import Polyline
from fem_oed.problem import (
    PdeProblem,
    Variation,
    formulas_in_time,
    switch_times,
    variation_in_time,
)

_SAME_TIME = 1e-12  # of the duration
_LONG_RECORD = 100  # with more rows than this, their spacing sets a minimum step

# Where a record changes between rows that are much closer than usual, it tells of a brief input.
_BURST = 0.125  # of the usual spacing
_STEPS_PER_BURST_ROW = 2.0

# So many steps are added over the whole duration. The count of steps then rises even where no
# signal moves, and can be inverted.
_MIN_STEPS = 1e-3


class Schedule:
    """Where a batch's steps must restart, where they must land, and how long they may be.

    All times are in seconds.

    Args:
        problem: It has the inputs.
        cases: The batch, with shape (case, name).

    Attributes:
        ends: The ends of the pieces within which every input of every case is continuous.
        rows: The times of the records' rows, at which the interpolated inputs have kinks.
        row_spacing: The median time between the rows of a long record. It is zero without one.
        time_scale: The time in which the inputs change, such as one radian of an oscillation.
        prescribes_steps: Whether each step goes from one of the `rows` to the next, whatever its
            error.
        insists_on_steps: Whether its steps are worth more of Newton's iterations than usual.
    """

    def __init__(self, problem: PdeProblem, cases: np.ndarray) -> None:
        self.ends = _piece_ends(problem, cases)
        self.rows = _row_times(problem)
        self.row_spacing = 0.0
        if len(self.rows) > _LONG_RECORD:
            self.row_spacing = float(np.median(np.diff(self.rows)))
        self._all_inputs = _StepCount(variation_in_time(problem, cases))
        self._brief_inputs = _StepCount(_variation_between_rows(problem, cases, self.row_spacing))
        changes = len(self.ends) + self._all_inputs.steps[-1]
        self.time_scale = float(problem.duration) / changes
        self.prescribes_steps = False
        self.insists_on_steps = False

    def with_fewer_rows(self, stride: int) -> "Schedule":
        """Return a schedule whose steps may span so many rows of a long record, unaware of them."""
        other = copy.copy(self)
        other.rows = self.rows[stride - 1 :: stride]
        other.row_spacing = stride * self.row_spacing
        other.insists_on_steps = True
        return other

    def with_steps(self, times: np.ndarray) -> "Schedule":
        """Return a schedule that repeats the steps of an earlier solve, given their times."""
        other = copy.copy(self)
        other.rows = np.unique(times)
        other.prescribes_steps = other.insists_on_steps = True
        return other

    def horizon(self, t: float) -> float:
        """Return the latest end of a step from t that still follows every input."""
        return self._all_inputs.one_step_after(t)

    def calm_for(self, t: float) -> float:
        """Return the time from t until an input is too brief for a long record's rows to follow."""
        horizon = self._brief_inputs.one_step_after(t)
        return horizon - t if horizon < self.ends[-1] else np.inf

    def briefest_input(self) -> float:
        """Return the least time between two switches, or in which an input changes markedly."""
        times = self._all_inputs.times
        steps = self._all_inputs.steps
        has_next_step = steps <= steps[-1] - 1
        step_lengths = np.interp(steps[has_next_step] + 1, steps, times) - times[has_next_step]
        piece_lengths = np.diff(self.ends, prepend=0.0)
        return float(np.concatenate([step_lengths, piece_lengths]).min())


class _StepCount:
    """The least number of steps that follow some signals, from the start to any time."""

    def __init__(self, variation: Variation) -> None:
        self.times = variation.points
        self.steps = variation.steps + _MIN_STEPS * self.times / np.ptp(self.times)
        self._steps_at = Polyline(self.times, self.steps)
        self._time_at = Polyline(self.steps, self.times)

    def one_step_after(self, t: float) -> float:
        """Return the time at which the count is one more than at t."""
        return self._time_at(self._steps_at(t) + 1)


def _piece_ends(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """Return the distinct switch times of all the cases, and then the end of the experiment."""
    end = float(problem.duration)
    switches = np.unique(switch_times(problem, cases))
    is_inside = (switches > _SAME_TIME * end) & (switches < (1 - _SAME_TIME) * end)
    switches = switches[is_inside]
    is_distinct = np.diff(switches, prepend=0.0) > _SAME_TIME * end
    return np.append(switches[is_distinct], end)


def _row_times(problem: PdeProblem) -> np.ndarray:
    """Return the times within the experiment at which any record that is an input has a row."""
    of_each_record = [problem.records.series[name][0] for name in problem.signals]
    rows = np.unique(np.concatenate([np.empty(0), *of_each_record]))
    return rows[(rows > 0) & (rows < float(problem.duration))]


def _variation_between_rows(
    problem: PdeProblem, cases: np.ndarray, row_spacing: float
) -> Variation:
    """Return what may happen between a long record's usual rows: formulas, and bursts of rows."""
    parts = []
    if row_spacing:
        parts.append(variation_in_time(problem, cases, formulas_in_time(problem)))
        for name in problem.signals:
            times, values = problem.records.series[name]
            is_burst = (np.diff(times) < _BURST * row_spacing) & (np.diff(values) != 0)
            if is_burst.any():
                burst_rows = np.append(0, np.cumsum(is_burst))
                parts.append(Variation(times, _STEPS_PER_BURST_ROW * burst_rows))
    return Variation.of_all(parts, float(problem.duration))
