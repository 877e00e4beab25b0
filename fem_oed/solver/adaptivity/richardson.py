"""The error of the finer of two solves, from their difference, by Richardson's argument.

If a refinement divides the error by a factor r, the *error reduction*, then the finer solve is off
by difference / (r - 1). The factor is assumed, and is not a bound. From the third solve on it is
also observed, as the ratio of two successive differences, and the smaller of the two is used.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.problem import Kinks, PdeProblem
from fem_oed.solver.adaptivity.comparison import Differences
from fem_oed.solver.petsc_options import stepper_options
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.stages import reads_gradient
from fem_oed.stats import White

# The error reduction that is assumed.
_SMOOTH_REDUCTION = 7.0  # often it is over fifteen, but it can be as low as four
_DERIVATIVE_REDUCTION = 4.0
_LOW_ORDER_REDUCTION = 2.0
_MIN_HIGH_ORDER = 4  # of BDF

# The error reduction that is observed.
_STALLED_REDUCTION = 1.5  # with less, the refinement has stalled; no lower factor is ever used
_MAX_CREDIBLE_REDUCTION = 24.0  # two solves that agree this much better may do so by chance

_RESOLVED = 0.01  # above this error indicator, two meshes can be wrong alike

# With kinks in the coefficients, most of a series' error cancels in a Fisher sum.
_UNCANCELLED_SHARE = 0.3
# Tangents that jump carry noise, whose variance is at least twice as large in the coarser solve.
_FINE_SHARE_OF_VARIANCE = 1 / 3


def assumed_error_reduction(problem: PdeProblem, request: SolverRequest) -> float:
    """Return the factor by which a refinement is assumed to divide the error on a resolving mesh.

    It is 7 for smooth laws. It is 4 if a required probe reads a gradient or has correlated noise,
    whose whitening takes differences. It is 2 if the laws have kinks, as they do with liquid water,
    or if the user asks for BDF of an order below four.
    """
    bdf_order = stepper_options(problem.study.model.petsc).get("ts_bdf_order", _MIN_HIGH_ORDER)
    if problem.kinks is not Kinks.NONE or int(bdf_order) < _MIN_HIGH_ORDER:
        return _LOW_ORDER_REDUCTION
    if _reads_derivative(problem, request):
        return _DERIVATIVE_REDUCTION
    return _SMOOTH_REDUCTION


def tangent_error(problem: PdeProblem, error: float) -> float:
    """Return how far the series of sensitivities may be off, relative to their norms.

    With kinks in the laws, this is more than the error of the Fisher matrix that they make.

    Args:
        problem: The problem that was solved.
        error: The solve's estimated error, in the measure of the tolerance.
    """
    if problem.kinks is Kinks.IN_STORAGE:
        return float(np.sqrt(error / _FINE_SHARE_OF_VARIANCE))
    if problem.kinks is Kinks.IN_COEFFICIENTS:
        return error / _UNCANCELLED_SHARE
    return error


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """What is known of each case's error after its latest solve. All shapes are (case,).

    Attributes:
        difference: That between the last two solves, in the measure of the tolerance. It is
            infinite where there are not two solves to compare.
        error: The estimated error of the last solve, likewise.
        stalls: In how many refinements in a row the difference has hardly fallen.
    """

    difference: np.ndarray
    error: np.ndarray
    stalls: np.ndarray

    @classmethod
    def unknown(cls, cases: int) -> "ErrorEstimate":
        """Return the estimate of so many cases before their second solve."""
        return cls(np.full(cases, np.inf), np.full(cases, np.inf), np.zeros(cases, dtype=int))

    def take(self, cases: np.ndarray) -> "ErrorEstimate":
        """Return the estimate of some of the cases."""
        return ErrorEstimate(self.difference[cases], self.error[cases], self.stalls[cases])

    def updated(
        self,
        problem: PdeProblem,
        request: SolverRequest,
        differences: Differences,
        indicator: np.ndarray,
        is_comparable: np.ndarray,
    ) -> "ErrorEstimate":
        """Return the estimate after one more solve.

        Args:
            problem: The problem that was solved.
            request: What it was solved for.
            differences: Those between the new solve and the one before.
            indicator: The new solve's error indicator, with shape (case, cell).
            is_comparable: Whether each case reached the end in both solves.
        """
        implied = _difference_implied_by_series(problem, request, differences.sensitivities)
        difference = np.where(is_comparable, np.maximum(differences.required, implied), np.inf)

        is_resolved = indicator.max(axis=1) < _RESOLVED
        if_resolved = assumed_error_reduction(problem, request)
        assumed = np.where(is_resolved, if_resolved, _LOW_ORDER_REDUCTION)
        has_history = np.isfinite(self.difference)
        is_observed = has_history & (difference > 0)
        with np.errstate(all="ignore"):
            observed = np.where(is_observed, self.difference / difference, np.inf)
        reduction = np.clip(observed, _STALLED_REDUCTION, assumed)

        least_credible = np.where(has_history, self.difference / _MAX_CREDIBLE_REDUCTION, 0.0)
        error = np.maximum(difference, least_credible) / (reduction - 1)
        stalls = np.where(observed < _STALLED_REDUCTION, self.stalls + 1, 0)
        return ErrorEstimate(difference, error, stalls)


def _reads_derivative(problem: PdeProblem, request: SolverRequest) -> bool:
    """Return whether a required probe reads a gradient, or has correlated noise."""
    probes = (request.probes[i] for i in request.required_probes)
    return any(
        reads_gradient(problem, probe) or not isinstance(probe.noise, White) for probe in probes
    )


def _difference_implied_by_series(
    problem: PdeProblem, request: SolverRequest, in_series: np.ndarray
) -> np.ndarray:
    """Return the least difference in Fisher matrices to believe, from that in their sensitivities.

    Two Fisher matrices may agree by chance, but two whole series do not.
    """
    if problem.kinks is Kinks.IN_STORAGE:
        # Tangents that jump from node to node add the variance of their noise to a Fisher sum.
        return in_series**2 * _FINE_SHARE_OF_VARIANCE
    if problem.kinks is Kinks.IN_COEFFICIENTS and not _reads_derivative(problem, request):
        return in_series * _UNCANCELLED_SHARE
    return in_series
