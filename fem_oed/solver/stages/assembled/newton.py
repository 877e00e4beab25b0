"""Modified Newton for state and tangents together: the simultaneous corrector of Maly and Petzold (1996).

The tangents' equations have the state's Jacobian on their diagonal. What couples them to the state lies below that
diagonal and is left out, which costs them one iteration and does not change the solution. A factorisation is costly
on a mesh, so it is kept from step to step while it converges.

So the tangents belong to the state before its last correction. That is harmless for a field's own
value, but the tangent of a flux can be a small difference of large terms. The tangent of -k ∇T by k
is -∇T - k ∇(dT/dk), which vanishes wherever the flux is given. Truncation errors cancel in it, and
this lag does not. One more iteration removes the lag wherever such a tangent is read.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.solver.stages.assembled.assembly import Assembly
from fem_oed.solver.stages.assembled.linear import LinearSolver

# Sizes are in units of the error allowed in a step.
_TOLERANCE, _TOLERANCE_FROM_AFAR = 0.33, 0.01
_ITERATIONS, _ITERATIONS_FROM_AFAR = 5, 30
_QUICK = 2  # iterations; after more, the next step gets a new Jacobian
_SHIFT_DRIFT = 1.16  # the factor by which the shift may move before the Jacobian is made again
_ESTIMATE_DECAY = 0.3  # the least share of a rate's estimate that outlives a new measurement
_ESTIMATE_AGEING = (
    1.2  # an estimate grows while it goes unmeasured, so that it is measured again before long
)
_LEAST_CONTRACTION = 1e-3
_LARGEST_LAG = 3.0
_TINY_CORRECTION = 1e-3


@dataclass(frozen=True)
class _Correction:
    """The size of one correction."""

    of_state: float
    of_all: float

    def is_diverging(self, previous: "_Correction", iteration: int) -> bool:
        # The tangents lag one iteration behind the state, so their second correction may exceed their first.
        grows = iteration > 1 and self.of_all >= previous.of_all
        return (
            grows or not np.isfinite(self.of_all) or self.of_state >= previous.of_state + _TOLERANCE
        )

    def contraction_since(self, previous: "_Correction", iteration: int) -> float:
        of_state = self.of_state / max(previous.of_state, _TOLERANCE)
        return max(of_state, self.of_all / previous.of_all) if iteration > 1 else of_state

    def lag_behind(self, previous: "_Correction") -> float:
        return min(self.of_all / max(previous.of_state, _TINY_CORRECTION), _LARGEST_LAG)


_NO_CORRECTION = _Correction(np.inf, np.inf)


class Newton:
    """Solves for the assembly's state, from the guess that is in it."""

    def __init__(self, assembly: Assembly, linear: LinearSolver) -> None:
        self._assembly, self._linear = assembly, linear
        self.weights = np.ones_like(assembly.state[: assembly.owned])
        """One over the error allowed in each unknown."""
        self.correction = np.zeros_like(self.weights)
        self._before_correction = np.zeros_like(assembly.state)
        self._factored_shift, self._factored_slopes = np.nan, assembly.slopes
        self._contraction = 1.0
        """The share of the error that an iteration leaves."""
        self._tangent_lag = 1.0
        """The error left in the tangents, per correction of the state."""
        self._was_slow = self._is_stuck = False
        has_tangents = assembly.state.shape[-1] > 1
        self._iterates_once_more = has_tangents and assembly.batch.probes.reads_flux

    def solve(
        self, shift: float, past: np.ndarray, past_amounts: np.ndarray, *, from_afar: bool
    ) -> bool:
        """Whether it converged. A rate is shift * value + past."""
        self._shift, self._past, self._past_amounts = shift, past, past_amounts
        converged = self._solve_from_afar() if from_afar else self._solve_from_prediction()
        if converged and self._iterates_once_more and not from_afar:
            converged = bool(np.isfinite(self._iterate(new_jacobian=False).of_all))
        if converged:
            self._correct_amounts()
        if from_afar or not converged:
            self._factored_shift, self._contraction = np.nan, 1.0
        return converged

    def _solve_from_afar(self) -> bool:
        for _ in range(_ITERATIONS_FROM_AFAR):
            size = self._iterate(new_jacobian=True).of_all
            if size <= _TOLERANCE_FROM_AFAR or not np.isfinite(size):
                break
        return bool(size <= _TOLERANCE_FROM_AFAR)

    def _solve_from_prediction(self) -> bool:
        if (
            not self._was_slow
            and 1 / _SHIFT_DRIFT < self._shift / self._factored_shift < _SHIFT_DRIFT
        ):
            prediction = self._assembly.state.copy()
            if self._converge(new_jacobian=False):
                return True
            self._assembly.state[...] = prediction
        if self._converge(new_jacobian=True):
            return True
        # Where the prediction lies on the wrong side of a law's corner, so does that Jacobian.
        return not self._is_stuck and self._converge(new_jacobian=True)

    def _converge(self, *, new_jacobian: bool) -> bool:
        previous = _NO_CORRECTION
        for iteration in range(_ITERATIONS):
            correction = self._iterate(new_jacobian=new_jacobian and iteration == 0)
            if correction.is_diverging(previous, iteration):
                return False
            drift = abs(self._shift / self._factored_shift - 1)
            if iteration:
                contraction = correction.contraction_since(previous, iteration) - drift
                self._contraction = max(_ESTIMATE_DECAY * self._contraction, contraction)
                self._tangent_lag = max(
                    _ESTIMATE_DECAY * self._tangent_lag, correction.lag_behind(previous)
                )
            left = (
                self._contraction + drift
            ) * correction.of_all + self._tangent_lag * correction.of_state
            if left <= _TOLERANCE:
                self._was_slow = iteration >= _QUICK
                if iteration == 0:
                    self._contraction = _ESTIMATE_AGEING * self._contraction + _LEAST_CONTRACTION
                    self._tangent_lag *= _ESTIMATE_AGEING
                return True
            previous = correction
        return False

    def _set_rates(self) -> None:
        assembly = self._assembly
        assembly.rate[...] = self._shift * assembly.state + self._past
        assembly.amount_rates[...] = self._shift * assembly.amounts + self._past_amounts

    def _iterate(self, *, new_jacobian: bool) -> _Correction:
        assembly = self._assembly
        assembly.evaluate_amounts()
        self._set_rates()
        if new_jacobian:
            self._linear.factor(self._shift)
            self._factored_shift, self._factored_slopes = self._shift, assembly.slopes
        if not self._linear.solve(assembly.residual(), self.weights, self.correction):
            self._is_stuck = True
            return _NO_CORRECTION
        sizes = np.abs(self.correction * self.weights)
        size = _Correction(
            *assembly.batch.largest((sizes[..., 0].max(initial=0), sizes.max(initial=0)))
        )
        self._is_stuck = not np.isfinite(size.of_all)
        if not self._is_stuck:  # or else leave the state at which a law went wrong, to be diagnosed
            self._before_correction[...] = assembly.state
            assembly.state[: assembly.owned] -= self.correction
            assembly.update_ghosts()
        return size

    def _correct_amounts(self) -> None:
        """Let the stored amounts follow the last correction as they did in the factored Jacobian.

        They then balance to round-off, whatever Newton's method leaves.
        """
        assembly = self._assembly
        if assembly.amounts.size:
            change = (assembly.state - self._before_correction)[assembly.node_of_cell_node]
            shift_ratio = self._factored_shift / self._shift if self._shift else 1.0
            assembly.amounts += shift_ratio * np.einsum(
                "naf,nfb->nab", self._factored_slopes, change
            )
        self._set_rates()
