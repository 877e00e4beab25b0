"""What the boundary signals demand of the time steps, found before any step is taken."""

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
_LONG_RECORD = 100  # rows
_BURST = 0.125  # of the usual spacing: where a record changes between rows this close, it tells of a brief event
_STEPS_IN_BURST = 2.0  # from one such row to the next
_LEAST_STEPS = (
    1e-3  # where no signal moves: it keeps the count of steps rising, so that it can be inverted
)


class _Pace:
    """The least number of steps that it takes to follow some signals, from the start to any time."""

    def __init__(self, variation: Variation) -> None:
        self.times = variation.points
        self.steps = variation.steps + _LEAST_STEPS * self.times / np.ptp(self.times)
        self._steps_at, self._time_at = (
            Polyline(self.times, self.steps),
            Polyline(self.steps, self.times),
        )

    def horizon(self, t: float) -> float:
        return self._time_at(self._steps_at(t) + 1)


def _between_rows(problem: PdeProblem, cases: np.ndarray, row_spacing: float) -> Variation:
    """What may happen between the usual rows of a long record: whatever formulas do, and bursts of closer rows."""
    parts = []
    if row_spacing:
        parts.append(variation_in_time(problem, cases, formulas_in_time(problem)))
        for times, values in (problem.records.series[name] for name in problem.signals):
            is_burst = (np.diff(times) < _BURST * row_spacing) & (np.diff(values) != 0)
            if is_burst.any():
                parts.append(Variation(times, _STEPS_IN_BURST * np.append(0, np.cumsum(is_burst))))
    return Variation.of_all(parts, float(problem.duration))


class Schedule:
    """For a batch: where to restart, where to land, and how long a step may be."""

    def __init__(self, problem: PdeProblem, cases: np.ndarray) -> None:
        end = float(problem.duration)
        switches = np.unique(switch_times(problem, cases))
        switches = switches[(switches > _SAME_TIME * end) & (switches < (1 - _SAME_TIME) * end)]
        self.ends = np.append(switches[np.diff(switches, prepend=0.0) > _SAME_TIME * end], end)
        """The ends of the pieces within which every signal is continuous."""
        rows = np.unique(
            np.concatenate([[], *(problem.records.series[name][0] for name in problem.signals)])
        )
        self.rows = rows[(rows > 0) & (rows < end)]
        self.row_spacing = (
            float(np.median(np.diff(self.rows))) if len(self.rows) > _LONG_RECORD else 0.0
        )
        self._signals = _Pace(variation_in_time(problem, cases))
        self._events = _Pace(_between_rows(problem, cases, self.row_spacing))
        self.time_scale = end / (len(self.ends) + self._signals.steps[-1])
        """About a radian of the fastest oscillation."""

    def horizon(self, t: float) -> float:
        """How far a step from t may go and still follow every signal."""
        return self._signals.horizon(t)

    def calm_for(self, t: float) -> float:
        """How long it is until something happens that a long record's usual rows are too far apart to follow."""
        horizon = self._events.horizon(t)
        return horizon - t if horizon < self.ends[-1] else np.inf

    def briefest_event(self) -> float:
        """The least time between two switches, or in which a signal changes markedly."""
        times, steps = self._signals.times, self._signals.steps
        can_step = steps <= steps[-1] - 1
        horizons = np.interp(steps[can_step] + 1, steps, times)
        return float(
            np.concatenate([horizons - times[can_step], np.diff(self.ends, prepend=0.0)]).min()
        )
