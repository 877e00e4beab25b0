"""Damped Newton for a stage that may saturate. `kernel/damped_newton.h` is the same method in C.

Near saturation, water content and conductivity vary with the logarithm of the suction, which is
about 1 - RH. So a correction may change each node's distance from saturation by a limited factor
only, and its size is measured against that distance.

The Jacobian changes too fast to be kept. Each iteration makes its own, and the last one therefore
gives the tangents without further iterations.
"""

import numpy as np

from fem_oed.solver.stages.assembled.assembly import Assembly
from fem_oed.solver.stages.assembled.linear import LinearSolver

_MAX_ITERATIONS = 40
_TOLERANCE = 0.2  # of the error allowed in a step
_SUCTION_TOLERANCE = 0.25  # the suction's relative error, as a share of that allowed in the water

# The factors by which the distance from saturation may change. After the early iterations, a
# smaller one breaks the cycle into which Newton's method falls around a point of inflection.
_PREDICTION_FACTOR = 3.0
_EARLY_FACTOR = 10.0
_LATE_FACTOR = 2.0
_EARLY_ITERATIONS = 12

_NEAR_SATURATION = 1e-6  # from within this distance, a correction may cross saturation
_MAX_MOVE = 0.3  # in RH


def _limited(present: np.ndarray, wanted: np.ndarray, factor: float) -> np.ndarray:
    """Clip the wanted values, so that the distance from saturation changes by at most a factor."""
    distance = np.abs(present - 1)
    away = np.minimum((factor - 1) * (distance + _NEAR_SATURATION), _MAX_MOVE)
    towards = np.minimum((1 - 1 / factor) * distance + _NEAR_SATURATION, _MAX_MOVE)
    is_below = present < 1
    lowest = present - np.where(is_below, away, towards)
    highest = present + np.where(is_below, towards, away)
    return np.clip(wanted, lowest, highest)


class DampedNewton:
    """Solves for the assembly's state. Its attributes and `solve` are as in `ModifiedNewton`.

    Args:
        assembly: The assembly, which holds the guess.
        linear: The linear solver on its matrix.
        saturating: The index of the field that is one at saturation.
    """

    def __init__(self, assembly: Assembly, linear: LinearSolver, saturating: int) -> None:
        self._assembly = assembly
        self._linear = linear
        self._field = saturating
        self.weights = np.ones_like(assembly.state[: assembly.owned])
        self.correction = np.zeros_like(self.weights)

    def limit_prediction(self, predicted: np.ndarray, newest: np.ndarray) -> None:
        """Keep a prediction near the newest step, in place. Both are (node, field, block)."""
        humidity = predicted[:, self._field, 0]
        humidity[...] = _limited(newest[:, self._field, 0], humidity, _PREDICTION_FACTOR)

    def solve(
        self, shift: float, past: np.ndarray, past_amounts: np.ndarray, *, from_afar: bool
    ) -> bool:
        """Solve one stage, and return whether that converged. Any guess is treated alike."""
        assembly = self._assembly
        for iteration in range(_MAX_ITERATIONS):
            assembly.evaluate_amounts()
            assembly.set_rates(shift, past, past_amounts)
            self._linear.factor(shift)
            if not self._linear.solve(assembly.residual(), self.weights, self.correction):
                return False

            before = assembly.state.copy()
            humidity = before[: assembly.owned, self._field, 0]
            size = self._size_of_correction(humidity)
            if not np.isfinite(size):
                return False
            factor = _EARLY_FACTOR if iteration < _EARLY_ITERATIONS else _LATE_FACTOR
            wanted = humidity - self.correction[:, self._field, 0]
            self.correction[:, self._field, 0] = humidity - _limited(humidity, wanted, factor)
            assembly.state[: assembly.owned] -= self.correction
            assembly.update_ghosts()

            if size <= _TOLERANCE:
                # The amounts follow the last correction linearly, so that water is conserved.
                state_change = assembly.state - before
                assembly.amounts += assembly.change_of_amounts(assembly.slopes, state_change)
                assembly.set_rates(shift, past, past_amounts)
                return True
        return False

    def _size_of_correction(self, humidity: np.ndarray) -> float:
        """Return the size of the state's undamped correction, in units of the error allowed."""
        sizes = np.abs(self.correction[..., 0] * self.weights[..., 0])
        sizes[:, self._field] /= _SUCTION_TOLERANCE * (np.abs(humidity - 1) + _NEAR_SATURATION)
        return float(self._assembly.batch.max_over_ranks(sizes.max(initial=0)))
