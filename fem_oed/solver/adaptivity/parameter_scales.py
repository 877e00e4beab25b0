"""The size of a parameter whose value is too small to have an effect, such as a slope guessed as 1e-10.

A tangent is told from round-off by its size per 100 % of its parameter. For such a parameter that would hide a real
tangent. So a faint tangent is put to a test: if a change in the parameter that should move the fields by 1 % does move
the readings as predicted, that change is the parameter's scale. Round-off, or an effect that saturates, fails the test.
"""

from collections.abc import Callable

import numpy as np

from fem_oed.problem import PdeProblem, signal_faults
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt

_FAINT = 1e-4  # of the fields' movement, per 100 % of the parameter
_TRIAL_EFFECT = 0.01
_AGREEMENT = 0.5  # of the predicted change


def natural_scales(
    problem: PdeProblem,
    request: SolverRequest,
    scales: np.ndarray,
    cases: np.ndarray,
    first: Attempt,
    solve: Callable[[np.ndarray], Attempt],
) -> np.ndarray:
    """`Discretisation.natural_scales`, from a `first` attempt at the cases. `solve` makes another on its level."""
    found, effects = np.zeros(len(scales)), np.nan_to_num(first.effects)
    effects[list(first.breakdowns)] = 0
    largest = effects.max(axis=0)
    for tangent in np.flatnonzero((largest > 0) & (largest * scales < _FAINT)):
        change = _TRIAL_EFFECT / largest[tangent]
        pair = cases[[effects[:, tangent].argmax()] * 2]
        pair[1, problem.names.index(request.tangents[tangent])] += change
        if signal_faults(problem, pair) or (trial := solve(pair)).breakdowns:
            continue
        values = (
            trial.trace.values
            / np.array([probe.sensor.noise or 1.0 for probe in request.probes])[:, None]
        )
        # A flow at the instant of a restart is round-off times the heat capacity, so it would pass the test.
        values *= np.sqrt(np.diff(trial.trace.times, prepend=0.0))[:, None, None, None]
        predicted, seen = (
            change * values[:, 0, :, 1 + tangent],
            values[:, 1, :, 0] - values[:, 0, :, 0],
        )
        if np.linalg.norm(seen - predicted) < _AGREEMENT * np.linalg.norm(predicted):
            found[tangent] = change
    return found
