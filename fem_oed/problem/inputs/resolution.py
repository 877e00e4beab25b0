"""Measure how fast the study's expressions vary in time or in depth, before anything is solved.

Error control sees only what a step or a cell lands on: a quiet state says nothing of the pulse that
is about to come. So each *signal*, a part of an expression that is known beforehand, is sampled by
adaptive bisection until interval arithmetic shows that nothing hides between the samples.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem_oed.expressions import Enclosure, Expression, enclose
from fem_oed.problem.inputs.discontinuities import MAX_CYCLES, knot_positions, switch_times
from fem_oed.problem.pde import PdeProblem

_FIRST_SAMPLES = np.linspace(0, 1, 129)  # as shares of the axis
_SAMPLES_PER_CYCLE = 32  # about what it takes to resolve a sine
_MOST_SAMPLES = _SAMPLES_PER_CYCLE * MAX_CYCLES
_NARROWEST = 1e-11  # of the axis: an interval this short is a jump, or a pole
_ROUND_OFF = 1e-9  # of a signal's size: a signal that changes less is constant
# These three are shares of a signal's range. A *bulge* is its distance from a straight line.
_RESOLVED_BULGE = 0.01  # between two samples
_BULGE_PER_STEP = 0.04
_CHANGE_PER_STEP = 0.5

type _ValuesAt = Callable[[np.ndarray], dict[str, Any]]
"""Takes points on the axis, and returns values by name that broadcast to (case, point)."""


@dataclass(frozen=True, eq=False)
class Variation:
    """The least number of time steps, or of cells, that it takes to follow some signals.

    Attributes:
        points: Rising times or depths, with shape (point,).
        steps: The number of steps needed from the first point to each, with shape (point,). It need
            not be whole, and is linear between the points.
        complete: False if the sampling was cut short, so that more steps may be needed.
    """

    points: np.ndarray
    steps: np.ndarray
    complete: bool = True

    @classmethod
    def of_all(cls, parts: Sequence["Variation"], length: float) -> "Variation":
        """Combine variations on an axis of some length: everywhere, the fastest one counts."""
        points = np.unique(np.concatenate([[0.0, length], *(part.points for part in parts)]))
        per_interval = np.zeros(len(points) - 1)
        for part in parts:
            needed = np.diff(np.interp(points, part.points, part.steps))
            np.maximum(per_interval, needed, out=per_interval)
        steps = np.append(0.0, np.cumsum(per_interval))
        return cls(points, steps, complete=all(part.complete for part in parts))


def signals_in_time(problem: PdeProblem) -> list[tuple[str, Expression]]:
    """Return the parts of the study's expressions that are known functions of time, with keys."""
    varying = {"t", *problem.signals}
    known = {*varying, *problem.names, *problem.axes}
    signals = []
    for key, law in problem.study.expressions():
        if key.kind in ("material", "where", "boundary"):  # the sheets are among the materials
            signals += [(str(key), signal) for signal in _known_parts(law, known, varying)]
    return signals


def formulas_in_time(problem: PdeProblem) -> list[Expression]:
    """Return the parts of the signals that depend on time directly, and not through data."""
    known = {"t", *problem.names, *problem.axes}
    formulas: list[Expression] = []
    for _, signal in signals_in_time(problem):
        formulas += _known_parts(signal, known, {"t"})
    return formulas


def _known_parts(node: Expression, known: set[str], varying: set[str]) -> Iterator[Expression]:
    """Yield the largest parts of an expression that use a varying name, and only known names."""
    if not node.names & varying:
        return
    if node.names <= known:
        yield node
        return
    for argument in node.args:
        yield from _known_parts(argument, known, varying)


def count_cycles(problem: PdeProblem, signal: Expression, cases: np.ndarray) -> np.ndarray:
    """Return how many cycles a signal's fastest sine goes through, with shape (case,)."""
    values = problem.values(cases, _FIRST_SAMPLES * problem.duration)
    cycles = np.zeros(len(cases))
    for node in signal.walk():
        if node.op in ("sin", "cos", "tan") and "t" in node.names:
            angle = np.atleast_2d(node.args[0].evaluate(values))
            angle_swept = np.abs(np.diff(angle)).sum(axis=1)
            np.fmax(cycles, angle_swept / (2 * np.pi), out=cycles)
    return cycles


def variation_in_time(
    problem: PdeProblem, cases: np.ndarray, signals: Sequence[Expression] | None = None
) -> Variation:
    """Return the time steps that it takes to follow the signals in all the cases at once.

    A jump counts for nothing, because the steps restart there.

    Args:
        problem: The problem.
        cases: The cases, with shape (case, name).
        signals: The signals to follow. By default they are all those of `signals_in_time`.
    """
    if signals is None:
        signals = [signal for _, signal in signals_in_time(problem)]
    duration = float(problem.duration)
    switches = np.unique(switch_times(problem, cases))
    just_after_switches = switches + _NARROWEST * duration / 2
    first_times = np.concatenate([_FIRST_SAMPLES * duration, switches, just_after_switches])

    parts = []
    for signal in signals:
        columns = [name for name in problem.signals if name in signal.names]
        data_times = [problem.records.series[name][0] for name in columns]
        times = np.unique(np.concatenate([first_times, *data_times]))
        times = times[(times >= 0) & (times <= duration)]
        for group in _groups_of_cases(problem, signal, cases, len(times)):
            parts.append(_resolve(signal, partial(problem.values, group), times))
    return Variation.of_all(parts, duration)


def _groups_of_cases(
    problem: PdeProblem, signal: Expression, cases: np.ndarray, first_sample_count: int
) -> list[np.ndarray]:
    """Return the cases that give a signal different values, in groups that fit in memory."""
    used = [i for i, name in enumerate(problem.names) if name in signal.names]
    one_case_with = {case[used].tobytes(): i for i, case in enumerate(cases)}
    distinct = cases[list(one_case_with.values())]
    cycles = count_cycles(problem, signal, distinct).max()
    samples_per_case = first_sample_count + cycles * _SAMPLES_PER_CYCLE
    group_count = np.ceil(len(distinct) * samples_per_case / _MOST_SAMPLES)
    return np.array_split(distinct, int(min(group_count, len(distinct))))


def variation_in_depth(problem: PdeProblem, cases: np.ndarray) -> Variation:
    """Return the cells that it takes to follow a wall's laws and initial values that depend on x.

    Args:
        problem: A problem with a layered wall.
        cases: The cases, with shape (case, name).
    """
    thickness = float(problem.section.points.max())
    profiles: list[Expression] = []
    for key, law in problem.study.expressions():
        if key.kind not in ("boundary", "layer"):
            profiles += _known_parts(law, {"x", *problem.names}, {"x"})
    if not profiles:
        return Variation.of_all([], thickness)

    knots = knot_positions(problem, cases, "x", thickness)
    depths = np.union1d(_FIRST_SAMPLES * thickness, knots[(knots > 0) & (knots < thickness)])
    values = problem.values(cases, np.zeros(1))
    parts = [_resolve(profile, lambda x: values | {"x": x}, depths) for profile in profiles]
    return Variation.of_all(parts, thickness)


def _resolve(signal: Expression, values_at: _ValuesAt, points: np.ndarray) -> Variation:
    """Bisect the intervals between the points until the signal is nearly straight in each."""
    narrowest = _NARROWEST * points[-1]
    left = points[:-1]
    right = points[1:]
    # The extremes so far have shape (case, 1), and the changes and bulges (case, interval).
    lowest = np.full((1, 1), np.inf)
    highest = np.full((1, 1), -np.inf)
    finished: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    bisections = 0
    while len(left):
        middle = (left + right) / 2
        samples, hidden_excursion = _sample(signal, values_at, left, middle, right)
        lowest = np.fmin(lowest, np.fmin.reduce(samples, axis=(0, 2))[:, None])
        highest = np.fmax(highest, np.fmax.reduce(samples, axis=(0, 2))[:, None])
        span = highest - lowest + _ROUND_OFF * np.abs(highest) + np.finfo(float).tiny

        at_left, at_middle, at_right = samples
        is_jump = right - left < narrowest
        change = np.where(is_jump, 0.0, np.abs(at_right - at_left))
        bulge = np.where(is_jump, 0.0, np.abs(at_middle - (at_left + at_right) / 2))
        is_curved = np.fmax(bulge, hidden_excursion) > _RESOLVED_BULGE * span
        is_steep = change > _CHANGE_PER_STEP * span
        to_bisect = (is_curved | is_steep).any(axis=0) & ~is_jump
        bisections += int(to_bisect.sum())
        if bisections > _MOST_SAMPLES:
            to_bisect[:] = False

        is_done = ~to_bisect
        finished.append((right[is_done], change[:, is_done], bulge[:, is_done]))
        left = np.concatenate([left[to_bisect], middle[to_bisect]])
        right = np.concatenate([middle[to_bisect], right[to_bisect]])

    ends, change, bulge = (np.concatenate(parts, axis=-1) for parts in zip(*finished, strict=True))
    order = np.argsort(ends)
    steps = np.cumsum(_steps_needed(change / span, bulge / span)[order])
    is_complete = bisections <= _MOST_SAMPLES
    return Variation(np.append(points[0], ends[order]), np.append(0.0, steps), is_complete)


def _steps_needed(change: np.ndarray, bulge: np.ndarray) -> np.ndarray:
    """Return the steps in each interval, from shares of the range with shape (case, interval)."""
    for_change = change / _CHANGE_PER_STEP
    for_bulge = np.sqrt(bulge / _BULGE_PER_STEP)  # a bulge grows with the square of the step
    return np.asarray(np.fmax.reduce(np.fmax(for_change, for_bulge), axis=0, initial=0.0))


def _sample(
    signal: Expression,
    values_at: _ValuesAt,
    left: np.ndarray,
    middle: np.ndarray,
    right: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample a signal in some intervals, and bound it there by interval arithmetic.

    Returns:
        Its values at the left ends, the middles and the right ends, with shape (3, case, interval),
        and how far beyond those it may go in between, with shape (case, interval).
    """
    at_left = values_at(left)
    at_right = values_at(right)
    all_values = (at_left, values_at(middle), at_right)
    samples = np.array([np.atleast_2d(signal.evaluate(values)) for values in all_values])
    samples[~np.isfinite(samples)] = np.nan

    ranges = {}
    for name in signal.names:
        ends = (at_left[name], at_right[name])
        ranges[name] = Enclosure(np.fmin(*ends), np.fmax(*ends))
    bounds = enclose(signal, ranges)
    above = bounds.high - samples.max(axis=0)
    below = samples.min(axis=0) - bounds.low
    return samples, np.fmax(above, below)
