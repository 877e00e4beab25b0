"""Where the study's expressions jump or bend, in time or in depth."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.expressions import Expression
from fem_oed.problem.problem import Problem
from fem_oed.study import Study

MAX_CYCLES = 20_000  # of a signal in one solve; each costs some dozens of steps on every level
_TRIAL_POINTS = np.array(
    [0.0, 1.0, 2.5]
)  # of the axis' length: three values tell a linear function from others


def switch_times(problem: Problem, cases: np.ndarray) -> np.ndarray:
    """When a signal jumps or bends: (case, switch), NaN where the time is not known beforehand."""
    return knot_positions(problem, cases, "t", problem.duration)


def knot_positions(problem: Problem, cases: np.ndarray, axis: str, length: float) -> np.ndarray:
    """Where along "t" or "x" the knots of `steps` and `table` lie: (case, knot), NaN where that is not known."""
    values = problem.values(cases, np.zeros(1)) | {axis: _TRIAL_POINTS * length}

    def knots_in(node: Expression) -> Iterator[np.ndarray]:
        if node.op == "repeat" and axis == "t":
            yield _repeated(
                list(knots_in(node.args[1])), node.args[0].evaluate(values), length, len(cases)
            )
            return
        for arg in node.args:
            yield from knots_in(arg)
        if node.op not in ("steps", "table"):
            return
        argument = node.args[0] if node.op == "table" else Expression("name", name="t")
        if argument.names - set(problem.names) != {axis}:
            return
        # A table's argument may be any linear function of the axis, such as t/3600 or t - delay.
        trial_values = np.broadcast_to(argument.evaluate(values), (len(cases), len(_TRIAL_POINTS)))
        at_zero, at_end, beyond = trial_values.T[..., None]
        rise = at_end - at_zero
        is_linear = (rise != 0) & np.isclose(
            beyond - at_zero, _TRIAL_POINTS[-1] * rise, rtol=1e-9, atol=0
        )
        slope = np.where(is_linear, rise, np.nan) / length
        yield from ((knot.evaluate(values) - at_zero) / slope for knot in node.knots)

    found = [
        knots for _, expression in problem.study.expressions() for knots in knots_in(expression)
    ]
    return np.hstack([np.empty((len(cases), 0)), *found])


def _repeated(knots: list[np.ndarray], period: np.ndarray, length: float, cases: int) -> np.ndarray:
    """The start of each cycle, and the knots that lie within it. A period that `signal_faults` refuses has none."""
    period = np.broadcast_to(np.where(period * MAX_CYCLES >= length, period, np.nan), (cases, 1))
    within = np.hstack([np.zeros((cases, 1)), *knots])
    within[~((within >= 0) & (within < period))] = np.nan
    cycles = np.arange(np.ceil(np.nan_to_num(length / period).max()))
    return np.asarray(within[..., None] + (period * cycles)[:, None]).reshape(cases, -1)


def switch_parameters(study: Study) -> set[str]:
    """The names that set when a signal switches: a reading has no derivative by them."""
    nodes = (
        node
        for _, law in study.expressions()
        for node in law.walk()
        if node.op in ("steps", "repeat")
    )
    return {name for node in nodes for knot in node.knots for name in knot.names}


def require_differentiable(study: Study, names: Sequence[str]) -> None:
    """Refuse to estimate a switch time."""
    if switches := switch_parameters(study) & set(names):
        raise InputError(
            f"{listed(switches)} sets a switch time, which cannot be estimated; use a ramp, table(t, ...)"
        )
