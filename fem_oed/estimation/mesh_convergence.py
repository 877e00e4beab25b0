"""The mesh-converged refit: descend on ever finer discretisations until the estimates stay put.

The model's tolerance is relative to the signal, and a precise experiment resolves far less than
that. So meeting the tolerance is not enough. By Richardson's argument, if a refinement divides the
error by r and moves the estimates by d, then their remaining *bias* is d / (r - 1). The refit goes
on until that is a small part of a standard error.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.estimation.coordinates import coordinates_near
from fem_oed.estimation.descent import descend
from fem_oed.estimation.objective import Evaluation, Objective
from fem_oed.model import Failure
from fem_oed.stats import LeastSquaresResult, Linearisation, Termination, autocorrelation

MAX_REFINEMENTS = 4
"""How often a fit refines beyond the tolerance. Each time costs a few times as much as the last."""

_NEGLIGIBLE_BIAS = 0.1  # standard errors, which add 1 % to the mean square error

# A discretisation meets the tolerance up to this distance, in `Coordinates`, from the point for
# which it was chosen. If a descent goes farther, one is chosen anew, though not for ever.
_REACH_OF_DISCRETISATION = 0.5
_MAX_CHOICES = 4


@dataclass(frozen=True, eq=False)
class Refit(LeastSquaresResult):
    """Where and why a refit ended. Its iterations include those of the descent before it.

    Attributes:
        last_evaluation: The last one made, on the final discretisations. It is near the point, and
            is None if nothing could be solved.
        bias: How far the discretisation may still move the estimates, in standard errors.
    """

    last_evaluation: Evaluation | None = None
    bias: float = np.inf


def refit(
    objective: Objective, start: LeastSquaresResult, *, max_iterations: int | None = None
) -> Refit:
    """Find the minimum near the end of an earlier descent, free of the discretisation's bias.

    Args:
        objective: What to minimise.
        start: Where the earlier descent ended.
        max_iterations: The limit for the descent on each discretisation.
    """
    current = Refit(start.point, start.linearisation, start.iterations)
    was_chosen_again = False
    for choice in range(_MAX_CHOICES):
        chosen_at = current.point
        evaluation = objective.evaluate(chosen_at)
        if isinstance(evaluation, Failure):
            message = f"the solve failed there: {evaluation.message}"
            return replace(current, termination=Termination.MODEL_FAILED, message=message)
        earlier_bias = current.bias
        current = _descend_on(evaluation, objective, current, max_iterations)
        was_chosen_again = choice > 0
        if was_chosen_again:
            # This discretisation may be no finer than the last, so a small shift proves nothing.
            # The earlier estimate stands until a real refinement replaces it.
            current = replace(current, bias=max(current.bias, earlier_bias))
        if not current.converged:
            break
        if distance(objective, current, chosen_at) < _REACH_OF_DISCRETISATION:
            break

    must_refine = was_chosen_again and current.converged
    for _ in range(MAX_REFINEMENTS):
        if not (must_refine or _would_finer_help(current)):
            break
        must_refine = False
        finer = _finer_evaluation(objective, current)
        if finer is None:
            break
        current = _descend_on(finer, objective, current, max_iterations)
        if not current.converged:
            break
    return current


def distance(objective: Objective, origin: Refit, point: np.ndarray) -> float:
    """Return how far a point is from a refit's, in the `Coordinates` there."""
    coordinates = coordinates_near(
        objective, origin.point, origin.linearisation, origin.last_evaluation
    )
    return coordinates.distance(origin.point, point)


def _descend_on(
    evaluation: Evaluation, objective: Objective, coarser: Refit, max_iterations: int | None
) -> Refit:
    """Carry a refit on to the discretisations of an evaluation at its point."""
    descents = descend(objective, evaluation, coarser.point[None], max_iterations=max_iterations)
    (result,) = descents.results
    bias = np.inf
    if result.linearisation is not None:
        shift = result.point - coarser.point
        bias = _remaining_bias(shift, result.linearisation, descents.last_evaluation)
    return Refit(
        point=result.point,
        linearisation=result.linearisation,
        # A descent's last iteration takes no step, so count that only once.
        iterations=coarser.iterations + result.iterations - 1,
        termination=result.termination,
        message=result.message,
        last_evaluation=descents.last_evaluation,
        bias=bias,
    )


def _would_finer_help(current: Refit) -> bool:
    if current.converged:
        return current.bias >= _NEGLIGIBLE_BIAS
    # A descent that finds no step may be misled by the model's error. One that crawls is not.
    return current.termination is Termination.STALLED


def _finer_evaluation(objective: Objective, current: Refit) -> Evaluation | None:
    """Evaluate at a refit's point, with each experiment refined whose readings could gain by it.

    Returns None if there is no such experiment.
    """
    assert current.last_evaluation is not None
    solves = current.last_evaluation.solves
    values = objective.by_name(current.point)
    finer = {}
    for experiment, solve in solves.items():
        refined = solve.finer_at(values) if solve.model.discretises_readings else None
        if refined is not None:
            finer[experiment] = refined
    if not finer:
        return None
    at_point = {each: finer.get(each) or solve.at(values) for each, solve in solves.items()}
    return Evaluation(current.point[None], at_point)


def _remaining_bias(
    shift: np.ndarray, linearisation: Linearisation, evaluation: Evaluation
) -> float:
    """Estimate the bias in standard errors, from how far the last refinement moved the unknowns."""
    reductions = [
        solve.model.error_reduction
        for solve in evaluation.solves.values()
        if solve.model.discretises_readings
    ]
    if not reductions:
        return 0.0
    nominal_standard_errors = np.linalg.norm(linearisation.jacobian @ shift)
    standard_errors = nominal_standard_errors / _standard_error_inflation(linearisation)
    return float(standard_errors / (min(reductions) - 1))


def _standard_error_inflation(linearisation: Linearisation) -> float:
    """Return roughly how many times the residuals' size and correlation widen the intervals.

    The residuals are taken as one AR(1) process, whose variance of the mean is (1 + a) / (1 - a)
    times that of white noise, for a correlation a. At worst, all the readings count as one.
    """
    count = len(linearisation.residuals)
    correlation = 0.0
    if count > 2:
        correlation = np.clip(autocorrelation(linearisation.residuals, 1)[-1], 0, 1 - 2 / count)
    variance_inflation = linearisation.cost / count * (1 + correlation) / (1 - correlation)
    return float(np.sqrt(max(variance_inflation, 1.0)))
