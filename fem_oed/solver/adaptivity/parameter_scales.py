"""The scale of a parameter whose value is too small to have an effect, such as a slope of 1e-10.

A tangent is told from round-off by its size per 100 % of its parameter. For such a parameter that
would hide a real tangent. So a faint tangent is put to a test. If a change in the parameter that
should move the fields by 1 % does move the readings as predicted, that change is the parameter's
*natural scale*. Round-off fails the test, and so does an effect that levels off.
"""

from collections.abc import Callable

import numpy as np

from fem_oed.problem import PdeProblem, signal_faults
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt
from fem_oed.solver.trace import Trace

_FAINT = 1e-4  # of the fields' movement, per 100 % of the parameter
_TRIAL_EFFECT = 0.01  # of the fields' movement
_AGREEMENT = 0.5  # the most that the readings may miss the predicted change by, as a share of it
# A real tangent keeps far more than this share of its size through so small a change of the fields.
_LEAST_REMAINING = 1e-3


def natural_scales(
    problem: PdeProblem,
    request: SolverRequest,
    scales: np.ndarray,
    cases: np.ndarray,
    first: Attempt,
    solve: Callable[[np.ndarray], Attempt],
) -> np.ndarray:
    """Return the natural scale of each parameter that needs one, and zero for the others.

    Args:
        problem: The problem that was solved.
        request: Its tangents are the parameters.
        scales: Their scales so far, with shape (tangent,).
        cases: The batch, with shape (case, name).
        first: The batch's first attempt.
        solve: It solves other cases on the same discretisation.
    """
    effects = np.nan_to_num(first.effects)
    effects[list(first.breakdowns)] = 0
    largest = effects.max(axis=0)
    is_faint = (largest > 0) & (largest * scales < _FAINT)

    found = np.zeros(len(scales))
    for tangent in np.flatnonzero(is_faint).tolist():
        change = _TRIAL_EFFECT / largest[tangent]
        most_sensitive = effects[:, tangent].argmax()
        pair = cases[[most_sensitive, most_sensitive]]
        pair[1, problem.names.index(request.tangents[tangent])] += change
        if signal_faults(problem, pair):
            continue
        trial = solve(pair)
        if trial.breakdowns:
            continue
        # A flux may follow a conductivity exactly while the fields' tangent is only round-off.
        persists = trial.effects[1, tangent] > _LEAST_REMAINING * largest[tangent]
        if persists and _is_as_predicted(trial.trace, request, tangent, change):
            found[tangent] = change
    return found


def _is_as_predicted(pair: Trace, request: SolverRequest, tangent: int, change: float) -> bool:
    """Return whether the second case's readings differ from the first's as its tangent predicts."""
    noise = np.array([probe.sensor.noise or 1.0 for probe in request.probes])
    values = pair.values / noise[:, None]
    # Weighting by time leaves out the instant of a restart. A flow there is round-off times the
    # heat capacity, which would pass the test.
    step_lengths = np.diff(pair.times, prepend=0.0)
    values *= np.sqrt(step_lengths)[:, None, None, None]
    predicted = change * values[:, 0, :, 1 + tangent]
    observed = values[:, 1, :, 0] - values[:, 0, :, 0]
    return bool(np.linalg.norm(observed - predicted) < _AGREEMENT * np.linalg.norm(predicted))
