"""The steady state of the boundary values at t = 0, by Newton's method with pseudo-transient continuation."""

import math

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.solver.stages import COMPUTED, NEWEST, Stage
from fem_oed.solver.stepping.diagnosis import (
    Breakdown,
    fields_of,
    find_cause,
    place,
    range_with_margin,
)

_MOST_STEPS = 100
_GROWTH, _SHRINKAGE = 3.0, 0.2
_SHORTEST = 1e-12  # of the duration
_NONE_FOUND = (
    "model.initial: there is no steady state to start from: under the boundary values of t = 0, "
)


def find_steady_state(stage: Stage) -> dict[int, Breakdown]:
    """Make the steady state the stage's newest step; or else return the cases that have none. Collective.

    Where Newton's method fails, ever longer steps of backward Euler lead towards that state.
    """
    guess, length = fields_of(stage, NEWEST), float(stage.problem.duration)
    has_advanced = True
    for _ in range(_MOST_STEPS):
        if has_advanced:
            culprits = _try_step(stage, shift=0.0)
            if not culprits:
                return {}
        stuck = _try_step(stage, shift=1 / length)
        has_advanced, culprits = not stuck, stuck or culprits
        length *= _GROWTH if has_advanced else _SHRINKAGE
        if length < _SHORTEST * stage.problem.duration:
            break
    reached = fields_of(stage, NEWEST)
    return {case: _explain(stage, case, guess[..., case], reached[..., case]) for case in culprits}


def _try_step(stage: Stage, shift: float) -> list[int]:
    """Take a step of backward Euler; or else return the cases that keep it from being taken."""
    stage.bdf.set_backward_euler(shift)
    if math.isnan(stage.solve(stage.state(), from_afar=True)):
        trouble = stage.trouble()
        return list(np.flatnonzero(trouble == trouble.max()).tolist())
    # Discrete equations that have no physical solution may still have one far outside the model's range.
    state = fields_of(stage, COMPUTED)
    low, high = np.array(
        [range_with_margin(stage.problem, field, steady=True) for field in stage.form.fields]
    ).T[..., None]
    outside = np.flatnonzero(((state < low) | (state > high)).any(axis=(0, 1, 2)))
    if not len(outside):
        stage.bdf.keep()
    return list(outside.tolist())


def _explain(stage: Stage, case: int, guess: np.ndarray, reached: np.ndarray) -> Breakdown:
    """From the states at which the search began and ended: (cell, node, field)."""
    if stage.complaint:
        return Breakdown(Failure(FailureKind.NO_STEADY_STATE, "", stage.complaint))
    moved = np.abs(reached - guess) / np.maximum(
        np.abs(guess).max(axis=(0, 1)), np.finfo(float).tiny
    )
    cell, node, index = map(int, np.unravel_index(np.nan_to_num(moved).argmax(), moved.shape))
    field, value = stage.form.fields[index], reached[cell, node, index]
    direction = "rising" if value > guess[cell, node, index] else "falling"
    drift = f"{field} keeps {direction} at {place(stage, cell, node)}"
    cause = find_cause(stage, case, reached, 0.0)
    if cause and not moved.any():
        return cause
    end = f", until {cause.failure.message}" if cause else f", beyond {value:.4g}"
    return Breakdown(Failure(FailureKind.NO_STEADY_STATE, field, _NONE_FOUND + drift + end))
