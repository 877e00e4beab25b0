"""The error of the finer of two solves, from their difference (Richardson's argument).

If each level is `gain` times closer to the truth than the last, the finer solve is off by difference / (gain - 1).
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.problem import Corners, PdeProblem
from fem_oed.solver.adaptivity.norms import Differences
from fem_oed.solver.petsc_options import stepper_options
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.stages import reads_gradient

# What one level gains at the least, on a mesh that resolves the fields. It is usually over fifteen.
_GAIN = 7.0
_GAIN_IN_DERIVATIVES = (
    4.0  # for a gradient, or for correlated noise, whose whitening takes differences
)
_LOW_GAIN = 2.0  # elsewhere, with corners in the laws, and if the user asks for BDF of a low order
_HIGH_ORDER = 4
_SERIES_SHARE = (
    0.3  # with corners in the coefficients, errors in a series mostly cancel in a Fisher sum
)
_FINE_SHARE_OF_VARIANCE = (
    1 / 3
)  # the coarser solve's noise has at least twice the variance of the finer's
_LEAST_GAIN = 1.5
_BEST_GAIN = 24.0  # two solves that agree much better than the two before may do so by chance
_RESOLVED = 0.01  # an error indicator above which two meshes can be wrong alike


@dataclass(frozen=True, eq=False)
class Estimate:
    """For each case, in the tolerance's measure. Infinite where there are not two solves to compare."""

    difference: np.ndarray
    error: np.ndarray
    stalls: np.ndarray
    """For how many levels in a row the difference has hardly fallen."""

    @classmethod
    def unknown(cls, cases: int) -> "Estimate":
        """Before the second solve."""
        return cls(np.full(cases, np.inf), np.full(cases, np.inf), np.zeros(cases, dtype=int))

    def take(self, cases: np.ndarray) -> "Estimate":
        """The part that concerns some of the cases."""
        return Estimate(self.difference[cases], self.error[cases], self.stalls[cases])

    def updated(
        self,
        problem: PdeProblem,
        request: SolverRequest,
        differences: Differences,
        indicator: np.ndarray,
        comparable: np.ndarray,
    ) -> "Estimate":
        """After one more level, whose error indicator is (case, cell)."""
        probes = (request.probes[i] for i in request.required_probes)
        reads_derivative = any(
            reads_gradient(problem, probe) or probe.sensor.correlation_time for probe in probes
        )
        floor = _floor_from_series(problem, differences.sensitivities, reads_derivative)
        difference = np.where(comparable, np.maximum(differences.promised, floor), np.inf)
        is_smooth = (indicator.max(axis=1) < _RESOLVED) & _is_of_high_order(problem)
        usual_gain = _GAIN_IN_DERIVATIVES if reads_derivative else _GAIN
        has_history = np.isfinite(self.difference)
        with np.errstate(all="ignore"):
            seen_gain = np.where(
                has_history & (difference > 0), self.difference / difference, np.inf
            )
        gain = np.clip(seen_gain, _LEAST_GAIN, np.where(is_smooth, usual_gain, _LOW_GAIN))
        credible = np.maximum(difference, np.where(has_history, self.difference / _BEST_GAIN, 0.0))
        return Estimate(
            difference, credible / (gain - 1), np.where(seen_gain < _LEAST_GAIN, self.stalls + 1, 0)
        )


def assumed_error_reduction(problem: PdeProblem, request: SolverRequest) -> float:
    """Return the least factor by which one refinement reduces the error on a resolving mesh."""
    if not _is_of_high_order(problem):
        return _LOW_GAIN
    probes = (request.probes[i] for i in request.required_probes)
    if any(reads_gradient(problem, probe) or probe.sensor.correlation_time for probe in probes):
        return _GAIN_IN_DERIVATIVES
    return _GAIN


def _is_of_high_order(problem: PdeProblem) -> bool:
    order = stepper_options(problem.study.model.petsc).get("ts_bdf_order", _HIGH_ORDER)
    return problem.corners is Corners.NONE and int(order) >= _HIGH_ORDER


def _floor_from_series(
    problem: PdeProblem, sensitivities: np.ndarray, reads_derivative: bool
) -> np.ndarray:
    """The least difference to be believed: Fisher matrices may agree by chance, but whole series do not."""
    if (
        problem.corners is Corners.IN_STORAGE
    ):  # tangents that jump from node to node add noise to a Fisher sum
        return sensitivities**2 * _FINE_SHARE_OF_VARIANCE
    errors_cancel = problem.corners is Corners.IN_COEFFICIENTS and not reads_derivative
    return sensitivities * (_SERIES_SHARE if errors_cancel else 1.0)


def tangent_error(problem: PdeProblem, error: float) -> float:
    """How far the sensitivities' series may be off, in a solve whose estimated error is `error`."""
    if problem.corners is Corners.IN_STORAGE:
        return float(np.sqrt(error / _FINE_SHARE_OF_VARIANCE))
    return error / (_SERIES_SHARE if problem.corners is Corners.IN_COEFFICIENTS else 1.0)
