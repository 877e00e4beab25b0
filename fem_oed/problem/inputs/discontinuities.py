"""Find where the study's expressions jump or have a kink, in time or in depth.

Those places are the *knots* of `steps`, `table` and `repeat`. A time step or a cell should end at
each, since a polynomial cannot follow a function across one.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.expressions import Expression
from fem_oed.problem.problem import Problem
from fem_oed.study import Study

MAX_CYCLES = 20_000
"""The most cycles that an input may go through. Each costs some dozens of steps in every solve."""

# As multiples of the axis' length. Values at three points tell a linear function from others.
_TRIAL_POINTS = np.array([0.0, 1.0, 2.5])
_ROUND_OFF = 1e-9  # relative


def switch_times(problem: Problem, cases: np.ndarray) -> np.ndarray:
    """Return the times at which an input jumps or has a kink.

    Args:
        problem: The problem.
        cases: The cases, with shape (case, name).

    Returns:
        Times in seconds, with shape (case, switch), in no order and perhaps beyond the experiment.
        A time that cannot be known beforehand is NaN.
    """
    return knot_positions(problem, cases, "t", problem.duration)


def knot_positions(problem: Problem, cases: np.ndarray, axis: str, length: float) -> np.ndarray:
    """Return where the knots of all the study's expressions lie along one axis.

    Args:
        problem: The problem.
        cases: The cases, with shape (case, name).
        axis: "t" or "x".
        length: The duration in seconds, or the wall's thickness in metres.

    Returns:
        Positions with shape (case, knot). One that cannot be known beforehand is NaN.
    """
    values = problem.values(cases, np.zeros(1)) | {axis: _TRIAL_POINTS * length}
    constants = set(problem.names)

    def knots_in(node: Expression) -> Iterator[np.ndarray]:
        if node.op == "repeat" and axis == "t":
            period, pattern = node.args
            in_one_cycle = np.hstack([np.zeros((len(cases), 1)), *knots_in(pattern)])
            yield _repeat_knots(in_one_cycle, period.evaluate(values), length)
            return
        for argument in node.args:
            yield from knots_in(argument)
        if node.op not in ("steps", "table"):
            return
        abscissa = node.args[0] if node.op == "table" else Expression("name", name="t")
        if abscissa.names - constants != {axis}:
            return
        # A table's abscissa may be any linear function of the axis, such as t/3600 or t - delay.
        intercept, slope = _as_linear(abscissa, values, len(cases), length)
        for knot in node.knots:
            yield (knot.evaluate(values) - intercept) / slope

    positions = [np.empty((len(cases), 0))]
    for _, expression in problem.study.expressions():
        positions += knots_in(expression)
    return np.hstack(positions)


def _as_linear(
    function: Expression, trial_values: Mapping[str, np.ndarray], case_count: int, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's intercept and slope along the axis, each with shape (case, 1).

    The slope is NaN where the function is constant or is not linear.
    """
    samples = np.broadcast_to(function.evaluate(trial_values), (case_count, len(_TRIAL_POINTS)))
    at_zero, at_end, beyond = samples.T[..., None]
    rise = at_end - at_zero
    is_linear = np.isclose(beyond - at_zero, _TRIAL_POINTS[-1] * rise, rtol=_ROUND_OFF, atol=0)
    return at_zero, np.where(is_linear & (rise != 0), rise, np.nan) / length


def _repeat_knots(in_one_cycle: np.ndarray, period: np.ndarray, duration: float) -> np.ndarray:
    """Repeat knots with shape (case, knot) in every cycle of the experiment.

    A period that is too short gives NaN. `signal_faults` refuses such a case.
    """
    case_count = len(in_one_cycle)
    period = np.where(period * MAX_CYCLES >= duration, period, np.nan)
    period = np.broadcast_to(period, (case_count, 1))
    is_within_cycle = (in_one_cycle >= 0) & (in_one_cycle < period)
    offsets = np.where(is_within_cycle, in_one_cycle, np.nan)
    cycle_count = np.ceil(np.nan_to_num(duration / period).max())
    cycle_starts = period * np.arange(cycle_count)
    return np.asarray(offsets[:, :, None] + cycle_starts[:, None, :]).reshape(case_count, -1)


def switch_parameters(study: Study) -> set[str]:
    """Return the names that set when an input jumps. A reading has no derivative by them."""
    names: set[str] = set()
    for _, law in study.expressions():
        for node in law.walk():
            if node.op in ("steps", "repeat"):
                names.update(*(knot.names for knot in node.knots))
    return names


def require_differentiable(study: Study, names: Sequence[str]) -> None:
    """Raise an InputError if one of the parameters to estimate sets the time of a jump."""
    switches = sorted(switch_parameters(study) & set(names))
    if switches:
        raise InputError(
            f"{listed(switches)} sets a switch time, which cannot be estimated; "
            "use a ramp, table(t, ...)"
        )
