"""Newton's method for a stage that may saturate. `kernel/damped_newton.h` is the same.

Near saturation, water content and conductivity vary with the logarithm of the suction, which is about 1 - RH. So each
node's correction is limited to a factor in its distance from saturation, and is measured against that distance.
The Jacobian changes too fast to be kept. Each iteration makes its own, and the last therefore gives exact tangents.
"""

import numpy as np

from fem_oed.solver.stages.assembled.assembly import Assembly
from fem_oed.solver.stages.assembled.linear import LinearSolver

_ITERATIONS, _BOLD_ITERATIONS = (
    40,
    12,
)  # after the bold ones, smaller factors break a cycle around an inflection
_BOLD_FACTOR, _CAREFUL_FACTOR, _PREDICTION_FACTOR = 10.0, 2.0, 3.0
_NEAR_SATURATION = 1e-6  # within this, a correction may cross it
_LONGEST_MOVE = 0.3
_TOLERANCE = 0.2  # of the error allowed in a step
_SUCTION_TOLERANCE = 0.25  # of the relative error allowed in the water


def _limited(present: np.ndarray, wanted: np.ndarray, factor: float) -> np.ndarray:
    """The nearest values to those wanted whose distances from saturation are within a factor of the present ones'."""
    distance, is_below = np.abs(present - 1), present < 1
    away = np.minimum((factor - 1) * (distance + _NEAR_SATURATION), _LONGEST_MOVE)
    towards = np.minimum((1 - 1 / factor) * distance + _NEAR_SATURATION, _LONGEST_MOVE)
    return np.clip(
        wanted,
        present - np.where(is_below, away, towards),
        present + np.where(is_below, towards, away),
    )


class WetNewton:
    """Has the interface of `Newton`. `saturating` is the field that is one at saturation."""

    def __init__(self, assembly: Assembly, linear: LinearSolver, saturating: int) -> None:
        self._assembly, self._linear, self._field = assembly, linear, saturating
        self.weights = np.ones_like(assembly.state[: assembly.owned])
        self.correction = np.zeros_like(self.weights)

    def limit_prediction(self, predicted: np.ndarray, newest: np.ndarray) -> None:
        """Change (node, field, block) in place."""
        here = (slice(None), self._field, 0)
        predicted[here] = _limited(newest[here], predicted[here], _PREDICTION_FACTOR)

    def solve(
        self, shift: float, past: np.ndarray, past_amounts: np.ndarray, *, from_afar: bool
    ) -> bool:
        """Whether it converged. A rate is shift * value + past."""
        assembly, here = self._assembly, (slice(None), self._field, 0)

        def set_rates() -> None:
            assembly.rate[...] = shift * assembly.state + past
            assembly.amount_rates[...] = shift * assembly.amounts + past_amounts

        for iteration in range(_ITERATIONS):
            assembly.evaluate_amounts()
            set_rates()
            self._linear.factor(shift)
            if not self._linear.solve(assembly.residual(), self.weights, self.correction):
                return False
            before, present = assembly.state.copy(), assembly.state[: assembly.owned][here].copy()
            sizes = np.abs(self.correction[..., 0] * self.weights[..., 0])
            sizes[:, self._field] /= _SUCTION_TOLERANCE * (np.abs(present - 1) + _NEAR_SATURATION)
            if not np.isfinite(size := assembly.batch.largest(sizes.max(initial=0))):
                return False
            factor = _BOLD_FACTOR if iteration < _BOLD_ITERATIONS else _CAREFUL_FACTOR
            self.correction[here] = present - _limited(
                present, present - self.correction[here], factor
            )
            assembly.state[: assembly.owned] -= self.correction
            assembly.update_ghosts()
            if size <= _TOLERANCE:
                change = (assembly.state - before)[assembly.node_of_cell_node]
                assembly.amounts += np.einsum(
                    "naf,nfb->nab", assembly.slopes, change
                )  # so that water is conserved
                set_rates()
                return True
        return False
