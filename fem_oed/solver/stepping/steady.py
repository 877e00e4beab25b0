"""The steady state under the boundary values of t = 0.

The method is Newton's, with pseudo-transient continuation: where Newton's method fails, ever longer
steps of backward Euler lead towards the steady state, and it is tried again after each.
"""

import math

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.solver.stages import COMPUTED, NEWEST, Stage
from fem_oed.solver.stepping.breakdown import (
    Breakdown,
    describe_node,
    fields_of,
    find_cause,
    range_with_margin,
)

_MAX_STEPS = 100
_GROWTH = 3.0  # of the step, after one that succeeded
_SHRINKAGE = 0.2  # after one that failed
_MIN_LENGTH = 1e-12  # of the duration


def find_steady_state(stage: Stage) -> dict[int, Breakdown]:
    """Make the steady state the stage's newest step. This is collective.

    Returns:
        Nothing if that succeeded, and otherwise the cases that kept it from succeeding.
    """
    guess = fields_of(stage, NEWEST)
    duration = float(stage.problem.duration)
    length = duration
    has_advanced = True
    for _ in range(_MAX_STEPS):
        if has_advanced:
            culprits = _try_step(stage, shift=0.0)  # an infinite step, to the steady state itself
            if not culprits:
                return {}
        stuck = _try_step(stage, shift=1 / length)
        has_advanced = not stuck
        if has_advanced:
            length *= _GROWTH
        else:
            culprits = stuck
            length *= _SHRINKAGE
        if length < _MIN_LENGTH * duration:
            break
    reached = fields_of(stage, NEWEST)
    return {case: _explain(stage, case, guess[..., case], reached[..., case]) for case in culprits}


def _try_step(stage: Stage, *, shift: float) -> list[int]:
    """Take a step of backward Euler of length 1 / shift, or return the cases that prevent it."""
    stage.bdf.set_backward_euler(shift)
    if math.isnan(stage.solve(stage.state(), from_afar=True)):
        trouble = stage.error_by_case()
        return list(np.flatnonzero(trouble == trouble.max()).tolist())

    # Discrete equations with no physical solution may still have one far outside the model's range.
    state = fields_of(stage, COMPUTED)
    ranges = [range_with_margin(stage.problem, field, steady=True) for field in stage.form.fields]
    low, high = np.array(ranges).T[..., None]
    is_outside = ((state < low) | (state > high)).any(axis=(0, 1, 2))
    if not is_outside.any():
        stage.bdf.keep()
    return list(np.flatnonzero(is_outside).tolist())


def _explain(stage: Stage, case: int, guess: np.ndarray, reached: np.ndarray) -> Breakdown:
    """Say why a case has no steady state, from the states at which the search began and ended.

    Both have shape (cell, node, field).
    """
    if stage.failure_cause:
        return Breakdown(Failure(FailureKind.NO_STEADY_STATE, "", stage.failure_cause))
    magnitudes = np.maximum(np.abs(guess).max(axis=(0, 1)), np.finfo(float).tiny)
    moved = np.abs(reached - guess) / magnitudes
    cause = find_cause(stage, case, reached, 0.0)
    if cause and not moved.any():
        return cause

    furthest = np.unravel_index(np.nan_to_num(moved).argmax(), moved.shape)
    cell, node, field_index = map(int, furthest)
    field = stage.form.fields[field_index]
    direction = "rising" if reached[furthest] > guess[furthest] else "falling"
    ending = f"until {cause.failure.message}" if cause else f"beyond {reached[furthest]:.4g}"
    message = (
        "model.initial: there is no steady state to start from: under the boundary values of "
        f"t = 0, {field} keeps {direction} at {describe_node(stage, cell, node)}, {ending}"
    )
    return Breakdown(Failure(FailureKind.NO_STEADY_STATE, field, message))
