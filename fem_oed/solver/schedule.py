"""What the boundary signals demand of the time steps, found before any step is taken."""

from collections.abc import Iterator

import numpy as np

from fem_oed.solver.problem import Problem
from fem_oed.study.expressions import Expression

_SAMPLES = 2048
_LONG_RECORD = 100  # rows


def knots(node: Expression) -> tuple[Expression, ...]:
    """The switch times of `steps`, or the abscissae of a `table`."""
    return node.args[1::2] if node.op in ("steps", "table") else ()


def _is_timetable(node: Expression) -> bool:
    return node.op == "steps" or (node.op == "table" and "t" in node.args[0].names)


def switch_times(problem: Problem, cases: np.ndarray) -> np.ndarray:
    """When a signal jumps or bends: (case, switch), NaN where the time is not known beforehand."""
    values = problem.values(cases, np.array([0.0, 1.0, 2.5]) * problem.duration)
    found = [np.empty((len(cases), 0))]
    for _, expression in problem.study.expressions():
        for node in filter(_is_timetable, expression.walk()):
            clock = node.args[0] if node.op == "table" else Expression("name", name="t")
            if not all(part.names <= values.keys() - problem.signals for part in (clock, *knots(node))):
                continue
            # A table's argument may be any linear function of time, such as t/3600 or t - delay.
            zero, one, far = np.broadcast_to(clock.evaluate(values), (len(cases), 3)).T[..., None]
            linear = np.isclose(far - zero, 2.5 * (one - zero), rtol=1e-9, atol=0) & (one != zero)
            pace = np.where(linear, one - zero, np.nan) / problem.duration
            found += [(knot.evaluate(values) - zero) / pace for knot in knots(node)]
    return np.hstack(found)


def until_switch(problem: Problem, cases: np.ndarray, t: float) -> np.ndarray:
    """The time from t to each case's own next switch, or to the end: (case,)."""
    switches, end = switch_times(problem, cases), float(problem.duration)
    return np.min(switches, axis=1, initial=end, where=switches > t + 1e-12 * end) - t


def _signals(node: Expression, known: set[str], moving: set[str]) -> Iterator[Expression]:
    """The largest parts of an expression that vary with time and with nothing that a solve must find."""
    if node.names & moving:
        if node.names <= known:
            yield node
        else:
            for arg in node.args:
                yield from _signals(arg, known, moving)


def travel(problem: Problem, cases: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How far the liveliest signal moves between the times, as a share of its own range: (case, interval)."""
    values = problem.values(cases, times)
    moves = np.zeros((len(cases), len(times) - 1))
    for key, expression in problem.study.expressions():
        for signal in () if key.startswith("model") else _signals(expression, set(values), {"t", *problem.signals}):
            samples = np.atleast_2d(signal.evaluate(values))
            with np.errstate(all="ignore"):
                spread = np.ptp(samples, axis=1, keepdims=True) + 1e-12 * np.abs(samples[:, :1])
                np.fmax(moves, np.abs(np.diff(samples)) / spread, out=moves)
    return moves


class Schedule:
    """For a batch: where to restart, where to land, and how long a step may be."""

    def __init__(self, problem: Problem, cases: np.ndarray) -> None:
        end = float(problem.duration)
        switches = np.unique(switch_times(problem, cases))
        switches = switches[(switches > 1e-12 * end) & (switches < (1 - 1e-12) * end)]
        self.ends = np.append(switches[np.diff(switches, prepend=0.0) > 1e-12 * end], end)
        """The ends of the pieces within which every signal is smooth."""
        rows = np.unique(np.concatenate([[], *(problem.records.series[name][0] for name in problem.signals)]))
        self.rows = rows[(rows > 0) & (rows < end)]
        self.row_spacing = float(np.median(np.diff(self.rows))) if len(self.rows) > _LONG_RECORD else 0.0
        self._times = np.union1d(np.linspace(0, end, _SAMPLES), self.rows)
        chunks = np.array_split(cases, 1 + len(cases) * len(self._times) // 10**6)
        moves = np.max([travel(problem, chunk, self._times).max(axis=0, initial=0) for chunk in chunks], axis=0)
        moves[np.searchsorted(self._times, self.ends[:-1], side="right") - 1] = 0  # restarts see to the switches
        self._travel = np.concatenate([[0], np.cumsum(moves + 1e-9)])
        self.time_scale = end / (len(self.ends) + 3 * self._travel[-1])
        """About a radian of the fastest oscillation."""

    def horizon(self, t: float) -> float:
        """How far a step from t may go: a quiet state says nothing of the pulse that is about to come."""
        return float(np.interp(np.interp(t, self._times, self._travel) + 0.5, self._travel, self._times))


def by_likeness(problem: Problem, cases: np.ndarray, size: int) -> list[np.ndarray]:
    """Groups of at most `size` cases with like switch times, and within those the hardest first."""
    times = np.linspace(0, 1, 200) ** 1.1 * problem.duration  # uneven, so that no period aliases to nothing
    chunks = np.array_split(cases, 1 + len(cases) // 1000)
    effort = np.concatenate([travel(problem, chunk, times).sum(axis=1) for chunk in chunks])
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
