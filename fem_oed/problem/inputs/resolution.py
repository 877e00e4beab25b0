"""How fast the study's expressions vary in time or in depth, found before anything is solved.

Error control sees only what a step or a cell lands on: a quiet state says nothing of the pulse about to come.
So each expression is sampled, by bisection, until interval arithmetic shows that nothing hides between samples.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem_oed.expressions import Enclosure, Expression, enclose
from fem_oed.problem.inputs.discontinuities import MAX_CYCLES, knot_positions, switch_times
from fem_oed.problem.pde import PdeProblem

_FIRST_SAMPLES = np.linspace(0, 1, 129)
_MOST_SAMPLES = 32 * MAX_CYCLES
_NARROWEST = 1e-11  # of the axis: an interval this short is a jump, or a pole
_ROUND_OFF = 1e-9  # of a signal's size: a signal that moves less is constant
# These three are shares of a signal's range.
_STRAIGHT = 0.01  # how far from a straight line it may be between two samples
_LARGEST_MOVE = 0.5  # how far it may move in one step
_LARGEST_BULGE = 0.04  # how far from a straight line it may be within one step

type _Names = Callable[[np.ndarray], dict[str, Any]]
"""Takes points on the axis, and returns values by name that broadcast to (case, point)."""


@dataclass(frozen=True, eq=False)
class Variation:
    """The least number of steps, or cells, that it takes to follow some signals from the start to each point."""

    points: np.ndarray
    steps: np.ndarray
    complete: bool = True
    """False if the sampling was cut short."""

    @classmethod
    def of_all(cls, parts: Sequence["Variation"], length: float) -> "Variation":
        """What it takes to follow the fastest of the parts everywhere."""
        points = np.unique(np.concatenate([[0.0, length], *(part.points for part in parts)]))
        needed = np.zeros(len(points) - 1)
        for part in parts:
            np.maximum(needed, np.diff(np.interp(points, part.points, part.steps)), out=needed)
        return cls(points, np.append(0.0, np.cumsum(needed)), all(part.complete for part in parts))


def _signals(node: Expression, known: set[str], moving: set[str]) -> Iterator[Expression]:
    """The largest parts of an expression that vary along the axis, and with nothing that a solve must find."""
    if not node.names & moving:
        return
    if node.names <= known:
        yield node
        return
    for arg in node.args:
        yield from _signals(arg, known, moving)


def signals_in_time(problem: PdeProblem) -> list[tuple[str, Expression]]:
    """The parts of the study's expressions that are known functions of time, each with its key."""
    moving = {"t", *problem.signals}
    known = {*moving, *problem.names, *"xyz"[: problem.section.dim]}
    during = ((key, law) for key, law in problem.study.expressions() if not key.startswith("model"))
    return [(key, signal) for key, law in during for signal in _signals(law, known, moving)]


def formulas_in_time(problem: PdeProblem) -> list[Expression]:
    """The parts of the signals that vary in time by themselves, and not through a record."""
    known = {"t", *problem.names, *"xyz"[: problem.section.dim]}
    return [
        part for _, signal in signals_in_time(problem) for part in _signals(signal, known, {"t"})
    ]


def count_cycles(problem: PdeProblem, signal: Expression, cases: np.ndarray) -> np.ndarray:
    """How many turns the fastest sine or cosine of a signal makes during the experiment: (case,)."""
    values = problem.values(cases, _FIRST_SAMPLES * problem.duration)
    turns = np.zeros(len(cases))
    for node in signal.walk():
        if node.op in ("sin", "cos", "tan") and "t" in node.names:
            angle = np.atleast_2d(node.args[0].evaluate(values))
            np.fmax(turns, np.abs(np.diff(angle)).sum(axis=1) / (2 * np.pi), out=turns)
    return turns


def variation_in_time(
    problem: PdeProblem, cases: np.ndarray, signals: Sequence[Expression] | None = None
) -> Variation:
    """Of all the signals, or of some, under all the cases. A jump counts for nothing: steps restart there."""
    end = float(problem.duration)
    switches = np.unique(switch_times(problem, cases))
    marks = np.concatenate([_FIRST_SAMPLES * end, switches, switches + _NARROWEST * end / 2])
    parts = []
    for signal in (
        [signal for _, signal in signals_in_time(problem)] if signals is None else signals
    ):
        rows = [problem.records.series[name][0] for name in problem.signals if name in signal.names]
        points = np.unique(np.concatenate([marks, *rows]))
        points = points[(points >= 0) & (points <= end)]
        distinct = _distinct_cases(problem, signal, cases)
        expected = (
            len(points) + count_cycles(problem, signal, distinct).max() * _MOST_SAMPLES / MAX_CYCLES
        )
        groups = int(min(np.ceil(len(distinct) * expected / _MOST_SAMPLES), len(distinct)))
        for group in np.array_split(distinct, groups):
            parts.append(_follow(signal, partial(problem.values, group), points))
    return Variation.of_all(parts, end)


def variation_in_depth(problem: PdeProblem, cases: np.ndarray) -> Variation:
    """Of the laws and initial values of a layered wall that depend on x."""
    thickness = float(problem.section.points.max())
    inside = (
        law
        for key, law in problem.study.expressions()
        if not key.startswith(("boundaries", "model.layers"))
    )
    profiles = [part for law in inside for part in _signals(law, {"x", *problem.names}, {"x"})]
    if not profiles:
        return Variation.of_all([], thickness)
    knots = knot_positions(problem, cases, "x", thickness)
    points = np.union1d(_FIRST_SAMPLES * thickness, knots[(knots > 0) & (knots < thickness)])
    values = problem.values(cases, np.zeros(1))
    return Variation.of_all(
        [_follow(part, lambda x: values | {"x": x}, points) for part in profiles], thickness
    )


def _distinct_cases(problem: PdeProblem, signal: Expression, cases: np.ndarray) -> np.ndarray:
    used = [i for i, name in enumerate(problem.names) if name in signal.names]
    first_with = {case[used].tobytes(): i for i, case in enumerate(cases)}
    return cases[list(first_with.values())]


def _follow(signal: Expression, names_at: _Names, points: np.ndarray) -> Variation:
    """Bisect the intervals between the points until the signal is nearly straight in each."""
    narrowest = _NARROWEST * points[-1]
    left, right = points[:-1], points[1:]
    lowest, highest = np.full((1, 1), np.inf), np.full((1, 1), -np.inf)
    finished: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    count, complete = 0, True
    while len(left):
        middle = (left + right) / 2
        samples, hidden = _sample(signal, names_at, left, middle, right)
        lowest = np.fmin(lowest, np.fmin.reduce(samples, axis=(0, 2))[:, None])
        highest = np.fmax(highest, np.fmax.reduce(samples, axis=(0, 2))[:, None])
        span = highest - lowest + _ROUND_OFF * np.abs(highest) + np.finfo(float).tiny
        is_jump = right - left < narrowest
        move = np.where(is_jump, 0.0, np.abs(samples[2] - samples[0]))
        bulge = np.where(is_jump, 0.0, np.abs(samples[1] - (samples[0] + samples[2]) / 2))
        is_unresolved = (np.fmax(bulge, hidden) > _STRAIGHT * span) | (move > _LARGEST_MOVE * span)
        bisect = is_unresolved.any(axis=0) & ~is_jump
        count += int(bisect.sum())
        if count > _MOST_SAMPLES:
            bisect[:], complete = False, False
        finished.append((right[~bisect], move[:, ~bisect], bulge[:, ~bisect]))
        left = np.concatenate([left[bisect], middle[bisect]])
        right = np.concatenate([middle[bisect], right[bisect]])

    ends, move, bulge = (np.concatenate(parts, axis=-1) for parts in zip(*finished, strict=True))
    # A bulge grows with the square of the step's length.
    needed = np.fmax(move / span / _LARGEST_MOVE, np.sqrt(bulge / span / _LARGEST_BULGE))
    needed = np.fmax.reduce(needed, axis=0, initial=0.0)
    order = np.argsort(ends)
    return Variation(
        np.append(points[0], ends[order]), np.append(0.0, np.cumsum(needed[order])), complete
    )


def _sample(
    signal: Expression, names_at: _Names, *points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A signal at the intervals' left ends, middles and right ends: (3, case, interval). And how far beyond
    those samples it may go in between: (case, interval)."""
    left, middle, right = (names_at(where) for where in points)
    samples = np.array([np.atleast_2d(signal.evaluate(names)) for names in (left, middle, right)])
    samples[~np.isfinite(samples)] = np.nan
    spans = {
        name: Enclosure(np.fmin(left[name], right[name]), np.fmax(left[name], right[name]))
        for name in signal.names
    }
    bounds = enclose(signal, spans)
    return samples, np.fmax(bounds.high - samples.max(axis=0), samples.min(axis=0) - bounds.low)
