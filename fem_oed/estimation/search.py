"""From the ends of the coarse descents to the best minimum.

The best ends are refitted on accurate discretisations. If the best refit leaves more than noise
unexplained, or a parameter has lost its effect there, it may be a false minimum. The search then
screens ever wider regions for better starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_oed.errors import RunError
from fem_oed.estimation.mesh_convergence import Refit, distance, refit
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.multistart import CoarseEnd, descend_from_screened
from fem_oed.estimation.objective import Objective
from fem_oed.stats import LeastSquaresResult, Termination, is_consistent_with_noise

WEAK_RELATIVE_STD = 0.5
"""With a larger relative standard deviation, a positive parameter has all but lost its effect."""

# The factor between the guess and the farthest screening point, in each round.
_SCREENING_SPREADS = (60.0, 200.0, 2000.0)

_MAX_REFITS_PER_ROUND = 3  # A refit costs more than the whole batch of coarse descents.
# From a true minimum of the coarse objective a refit takes two or three iterations. One that needs
# more than this is carried on only if it proves the best.
_TRIAL_ITERATIONS = 8
# A coarse cost is too inexact to tell apart two ends whose costs are within this factor.
_COST_UNCERTAINTY = 1.5
_SAME_MINIMUM = 0.1  # a distance in `Coordinates`, which is 10 % in a positive parameter

# Two minima fit equally well if their costs differ by less than so many variances of a residual.
# That is about the 95 % quantile of chi-square with one degree of freedom.
_EQUALLY_GOOD = 4.0
# An alternative is distinct if the linear model would put its cost higher by more than so many
# variances for each unknown. That is four standard errors.
_DISTINCT = 16.0

_RIDGE = 1e-12  # It keeps a singular matrix with a unit diagonal invertible.
_UNMOVED = 1e-9  # a relative change that is only round-off


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What a search found.

    Attributes:
        objective: What was minimised.
        best: The best refit. If none converged, it is the failure that came closest.
        refits: Each coarse end that was refitted, with the result.
        further_starts: How many starts screening added.
    """

    objective: Objective
    best: Refit
    refits: tuple[tuple[CoarseEnd, Refit], ...] = ()
    further_starts: int = 0

    @cached_property
    def minimum(self) -> Minimum | None:
        """The best refit as a minimum, or None if it did not converge."""
        best = self.best
        if not best.converged or best.linearisation is None or best.last_evaluation is None:
            return None
        return Minimum(
            self.objective,
            best.point,
            best.linearisation,
            best.last_evaluation,
            best.iterations,
            best.bias,
        )

    @property
    def residual_variance(self) -> float:
        """The variance of the best refit's whitened residuals, but no less than the stated one."""
        return _residual_variance(self.objective, self.best.cost)

    def alternative_minima(self) -> list[np.ndarray]:
        """Return the other minima that fit as well as the best, and lie outside its intervals."""
        best = self.best
        assert best.linearisation is not None
        highest_cost = best.cost + _EQUALLY_GOOD * self.residual_variance
        least_rise = _DISTINCT * len(best.point) * self.residual_variance
        alternatives = []
        for _, other in self.refits:
            expected_rise = np.sum((best.linearisation.jacobian @ (other.point - best.point)) ** 2)
            if other.converged and other.cost < highest_cost and expected_rise > least_rise:
                alternatives.append(other.point)
        return alternatives


def find_minimum(objective: Objective, ends: Sequence[CoarseEnd], *, wide: bool) -> SearchResult:
    """Search for the global minimum.

    Args:
        objective: What to minimise.
        ends: Those of the first coarse descents.
        wide: Whether further starts may be tried.
    """
    closest = min(ends, key=lambda end: end.cost)
    unsolved = Refit(closest.point, None, 0, closest.termination, closest.message)
    search = _with_refits(SearchResult(objective, unsolved), ends)
    if wide:
        search = _with_further_starts(search)
    if search.best.termination is Termination.ITERATION_LIMIT:
        search = replace(search, best=refit(objective, search.best))
    return search


def require_minimum(search: SearchResult, *, has_outliers: bool) -> Minimum:
    """Return the minimum that a search found.

    Args:
        search: The search.
        has_outliers: Whether its readings include outliers, which changes the advice.

    Raises:
        RunError: If the search did not converge, or stopped without having found anything.
    """
    minimum = search.minimum
    reason = search.best.message if minimum is None else _why_nothing_was_found(minimum)
    if minimum is not None and not reason:
        return minimum

    sentences = [f"the fit did not converge: {reason}."]
    if search.best.linearisation is not None:
        values = search.objective.parameter_values(search.best.point)
        where = ", ".join(f"{name} = {value:.5g}" for name, value in values.items())
        sentences.append(f"It stopped at {where}.")
    if has_outliers:
        sentences.append('Some readings lie far from the rest; try loss = "robust" in [fit].')
    else:
        sentences.append("Try other values, ranges, or --starts.")
    raise RunError(" ".join(sentences))


def _with_further_starts(search: SearchResult) -> SearchResult:
    """Screen ever wider regions, for as long as the best minimum may be a false one."""
    for earlier_rounds, spread in enumerate(_SCREENING_SPREADS):
        minimum = search.minimum
        if minimum is not None and _is_well_determined(minimum) and _leaves_only_noise(minimum):
            break
        ends = descend_from_screened(search.objective, spread=spread, earlier_rounds=earlier_rounds)
        earlier_best = search.best
        search = _with_refits(search, ends)
        search = replace(search, further_starts=search.further_starts + len(ends))
        is_unbeaten = search.best is earlier_best
        if is_unbeaten and minimum is not None and _is_well_determined(minimum):
            break  # The misfit is the model's fault, and not the search's.
    return search


def _with_refits(search: SearchResult, ends: Sequence[CoarseEnd]) -> SearchResult:
    """Refit those of a round's ends that could turn out to be the best."""
    ranked = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
    max_refits = len(search.refits) + _MAX_REFITS_PER_ROUND
    for end in ranked:
        if len(search.refits) == max_refits:
            break
        is_close_to_best = end.converged and end.cost < _COST_UNCERTAINTY * ranked[0].cost
        is_worth_it = end is ranked[0] or is_close_to_best or not search.best.converged
        if not is_worth_it or _is_known(search, end):
            continue
        start = LeastSquaresResult(end.point, None, end.iterations)
        new = refit(search.objective, start, max_iterations=_TRIAL_ITERATIONS)
        is_best = not search.refits or _is_better(new, search)
        best = new if is_best else search.best
        search = replace(search, best=best, refits=(*search.refits, (end, new)))
    return search


def _is_known(search: SearchResult, end: CoarseEnd) -> bool:
    """Tell whether a coarse descent ended where an earlier refit began or ended."""
    for earlier_end, result in search.refits:
        for known in (result, replace(result, point=earlier_end.point)):
            if distance(search.objective, known, end.point) < _SAME_MINIMUM:
                return True
    return False


def _is_better(new: Refit, search: SearchResult) -> bool:
    """Tell whether a refit beats the best so far.

    Of two that tie, the earlier stays, since it began nearer to the guess. One that has not
    converged beats one that has only if its cost is clearly lower.
    """
    best = search.best
    if new.converged == best.converged:
        return new.cost < best.cost - search.residual_variance
    if new.converged:
        return best.cost >= new.cost / _COST_UNCERTAINTY
    return new.cost < best.cost / _COST_UNCERTAINTY


def _is_well_determined(minimum: Minimum) -> bool:
    return not _is_weak(minimum).any()


def _leaves_only_noise(minimum: Minimum) -> bool:
    return is_consistent_with_noise(minimum.linearisation.residuals, minimum.objective.rows)


def _residual_variance(objective: Objective, cost: float) -> float:
    return max(cost / objective.n_readings, 1.0)


def _is_weak(minimum: Minimum) -> np.ndarray:
    """Tell which unknowns have no effect, or are positive and could be a few times off."""
    objective = minimum.objective
    linearisation = minimum.linearisation
    effects = np.linalg.norm(linearisation.jacobian, axis=0)
    norms = np.where(effects > 0, effects, 1.0)
    scaled_fisher = linearisation.fisher / np.outer(norms, norms)
    scaled_variances = np.diag(np.linalg.inv(scaled_fisher + _RIDGE * np.eye(len(norms))))
    std = np.sqrt(scaled_variances * _residual_variance(objective, linearisation.cost)) / norms
    is_uncertain = objective.is_positive & (std > WEAK_RELATIVE_STD * minimum.point)
    return np.asarray((effects == 0) | is_uncertain)


def _why_nothing_was_found(minimum: Minimum) -> str:
    """Return why a minimum is only a plateau, on which any descent stops. Otherwise return ""."""
    objective = minimum.objective
    parameters = slice(objective.n_parameters)
    if not minimum.linearisation.jacobian[:, parameters].any():
        return "no parameter has any effect on the readings"
    guess = objective.guess[parameters]
    is_unmoved = np.allclose(minimum.point[parameters], guess, rtol=_UNMOVED, atol=0)
    are_all_weak = _is_weak(minimum)[parameters].all()
    if is_unmoved and are_all_weak and not _leaves_only_noise(minimum):
        return (
            "it never moved from the guess, "
            "where the parameters have almost no effect on the readings"
        )
    return ""
