"""The error of the finer of two solves, from their difference (Richardson's argument).

If each level is `gain` times closer to the truth than the last, the finer solve is off by difference / (gain - 1).
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.problem import Corners, Problem
from fem_oed.solver.accuracy import Differences
from fem_oed.solver.levels import T

_GAIN = T("GA", 6.0)  # of one level at the least, with smooth laws on a mesh that resolves the fields; it is usually over ten
_LOW_GAIN = 2.0  # elsewhere
_LEAST_GAIN = 1.5
_BEST_GAIN = 24.0  # two solves that agree much better than the two before may do so by chance
_RESOLVED = T("RS", 0.01)  # an error indicator above which two meshes can be wrong alike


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
        self, problem: Problem, differences: Differences, indicator: np.ndarray, comparable: np.ndarray
    ) -> "Estimate":
        """After one more level, whose error indicator is (case, cell)."""
        # Fisher matrices may agree by chance, but sensitivities that agree throughout do not. Where those jump from
        # node to node, their error is like noise, and adds to a Fisher sum by its square.
        is_noisy = problem.corners is Corners.IN_STORAGE
        guard = differences.sensitivities**2 if is_noisy else T("KA", 1) * differences.sensitivities
        difference = np.where(comparable, np.maximum(differences.promised, guard), np.inf)
        is_smooth = (indicator.max(axis=1) < _RESOLVED) & (problem.corners is Corners.NONE)
        has_history = np.isfinite(self.difference)
        with np.errstate(all="ignore"):
            seen_gain = np.where(has_history & (difference > 0), self.difference / difference, np.inf)
        gain = np.clip(seen_gain, _LEAST_GAIN, np.where(is_smooth, _GAIN, _LOW_GAIN))
        credible = np.maximum(difference, np.where(has_history, self.difference / _BEST_GAIN, 0.0))
        return Estimate(difference, credible / (gain - 1), np.where(seen_gain < _LEAST_GAIN, self.stalls + 1, 0))
