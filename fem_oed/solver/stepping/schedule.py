"""What the boundary signals demand of the time steps, found before any step is taken."""

import numpy as np

from fem_oed.problem import Problem, signals_in_time, switch_times, variation_in_time
from fem_oed.study.curves import Polyline

_SAME_TIME = 1e-12  # of the duration
_LONG_RECORD = 100  # rows
_LEAST_STEPS = 1e-3  # where no signal moves: it keeps the count of steps rising, so that it can be inverted
_UNEVEN_TIMES = np.linspace(0, 1, 200) ** 1.1  # of the duration; no period aliases to nothing on these
_CASES_AT_ONCE = 1000


class Schedule:
    """For a batch: where to restart, where to land, and how long a step may be."""

    def __init__(self, problem: Problem, cases: np.ndarray) -> None:
        end = float(problem.duration)
        switches = np.unique(switch_times(problem, cases))
        switches = switches[(switches > _SAME_TIME * end) & (switches < (1 - _SAME_TIME) * end)]
        self.ends = np.append(switches[np.diff(switches, prepend=0.0) > _SAME_TIME * end], end)
        """The ends of the pieces within which every signal is continuous."""
        rows = np.unique(np.concatenate([[], *(problem.records.series[name][0] for name in problem.signals)]))
        self.rows = rows[(rows > 0) & (rows < end)]
        self.row_spacing = float(np.median(np.diff(self.rows))) if len(self.rows) > _LONG_RECORD else 0.0
        variation = variation_in_time(problem, cases)
        self._times = variation.points
        self._steps = variation.steps + _LEAST_STEPS * self._times / end
        self._steps_at, self._time_at = Polyline(self._times, self._steps), Polyline(self._steps, self._times)
        self.time_scale = end / (len(self.ends) + self._steps[-1])
        """About a radian of the fastest oscillation."""

    def horizon(self, t: float) -> float:
        """How far a step from t may go and still follow every signal."""
        return self._time_at(self._steps_at(t) + 1)

    def briefest_event(self) -> float:
        """The least time between two switches, or in which a signal changes markedly."""
        can_step = self._steps <= self._steps[-1] - 1
        horizons = np.interp(self._steps[can_step] + 1, self._steps, self._times)
        return float(np.concatenate([horizons - self._times[can_step], np.diff(self.ends, prepend=0.0)]).min())


def _effort(problem: Problem, cases: np.ndarray) -> np.ndarray:
    """Roughly how far each case's liveliest signal moves in all, in units of its own range."""
    values = problem.values(cases, _UNEVEN_TIMES * problem.duration)
    effort = np.zeros(len(cases))
    for _, signal in signals_in_time(problem):
        samples = np.atleast_2d(signal.evaluate(values))
        with np.errstate(all="ignore"):
            np.fmax(effort, np.abs(np.diff(samples)).sum(axis=1) / np.ptp(samples, axis=1), out=effort)
    return effort


def by_likeness(problem: Problem, cases: np.ndarray, size: int) -> list[np.ndarray]:
    """Groups of at most `size` cases with like switch times, and within those the hardest first."""
    chunks = np.array_split(cases, 1 + len(cases) // _CASES_AT_ONCE)
    effort = np.concatenate([_effort(problem, chunk) for chunk in chunks])
    switches = np.nan_to_num(switch_times(problem, cases))
    order = np.lexsort([-effort.round(6), *switches.T])
    groups: list[np.ndarray] = []
    # A batch restarts at every switch of every case, so cases that share their switches stay together.
    for alike in np.split(order, 1 + np.flatnonzero(np.diff(switches[order], axis=0).any(axis=1))):
        if groups and len(groups[-1]) + len(alike) <= size:
            groups[-1] = np.append(groups[-1], alike)
        else:
            groups += np.array_split(alike, -(-len(alike) // size))
    return groups
