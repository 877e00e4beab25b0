"""Modified Newton for the state and its tangents together: the simultaneous corrector method.

The Jacobian of the whole system is block lower triangular, with the state's Jacobian in each
diagonal block. The blocks below the diagonal, which couple the tangents to the state, are left out.
That does not change the solution, but the tangents *lag* one iteration behind the state. A
factorisation is costly on a mesh, so it is kept from step to step while the iteration converges.

The lag is harmless for a field's own value, but the tangent of a flux can be a small difference of
large terms. The tangent of -k ∇T by k is -∇T - k ∇(dT/dk), which vanishes wherever the flux is
given. Truncation errors cancel in that difference, and the lag does not. So if such a tangent is
read, one more iteration follows convergence. It costs little, since fewer steps are then rejected.

All sizes are maximum norms, in units of the error allowed in a time step.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.solver.stages.assembled.assembly import Assembly
from fem_oed.solver.stages.assembled.linear import LinearSolver

# From BDF's prediction, the tolerance is on an estimate of the error that is left. If a few
# iterations do not suffice, a shorter step is cheaper than more of them.
_TOLERANCE = 0.33
_MAX_ITERATIONS = 5

# From afar, each iteration has a new Jacobian, and the tolerance is on the correction itself.
_TOLERANCE_FROM_AFAR = 0.01
_MAX_ITERATIONS_FROM_AFAR = 30

# A step gets a new Jacobian once the iterations beyond this many a step have cost as much as one.
_QUICK_ITERATIONS = 2

# The contraction and the lag are estimated from successive corrections. One measurement lowers an
# estimate to no less than a share of itself. An estimate grows while steps take one iteration, so
# that it is measured again before long.
_ESTIMATE_MEMORY = 0.3
_ESTIMATE_GROWTH = 1.2
_CONTRACTION_INCREMENT = 1e-3  # lets an estimate of zero grow too

# These keep the ratio of two tiny corrections from passing for a large lag.
_MAX_LAG = 3.0
_TINY_CORRECTION = 1e-3


@dataclass(frozen=True)
class _Economy:
    """How much is done to save factorisations and iterations.

    Attributes:
        factorisation_cost: That of a Jacobian with its factors, in iterations.
        max_shift_ratio: Factors are kept until the shift has moved by this factor.
        share_of_step_error: The error that Newton's method may leave, as a share of its first
            correction. That correction measures the step's own error, which is far above what is
            allowed if the step has the minimum length. It would be idle to iterate far below it.
    """

    factorisation_cost: int
    max_shift_ratio: float
    share_of_step_error: float


_ON_WALL = _Economy(factorisation_cost=1, max_shift_ratio=1.16, share_of_step_error=0.0)
_ON_MESH = _Economy(factorisation_cost=4, max_shift_ratio=1.3, share_of_step_error=0.03)


@dataclass(frozen=True)
class _CorrectionSize:
    """The size of one correction: in the state alone, and in the state and all its tangents."""

    of_state: float
    of_all: float

    def is_diverging(self, previous: "_CorrectionSize", iteration: int) -> bool:
        if not np.isfinite(self.of_all) or self.of_state >= previous.of_state + _TOLERANCE:
            return True
        # Because of the lag, the tangents' second correction may exceed their first.
        return iteration > 1 and self.of_all >= previous.of_all

    def contraction_since(self, previous: "_CorrectionSize", iteration: int) -> float:
        """Return the rate of convergence: this correction over the one before."""
        of_state = self.of_state / max(previous.of_state, _TOLERANCE)
        if iteration > 1:
            return max(of_state, self.of_all / previous.of_all)
        return of_state

    def lag_behind(self, previous: "_CorrectionSize") -> float:
        """Return this correction per unit of the state's correction before it."""
        return min(self.of_all / max(previous.of_state, _TINY_CORRECTION), _MAX_LAG)


_UNKNOWN_SIZE = _CorrectionSize(np.inf, np.inf)


class ModifiedNewton:
    """Solves for the assembly's state, starting from the guess that is in it.

    Attributes:
        weights: One over the error allowed in each unknown, with shape (owned node, field, block).
            The caller sets them.
        correction: The last correction, with the same shape.
    """

    def __init__(self, assembly: Assembly, linear: LinearSolver) -> None:
        self._assembly = assembly
        self._linear = linear
        self._economy = _ON_WALL if assembly.batch.section.dim == 1 else _ON_MESH
        self.weights = np.ones_like(assembly.state[: assembly.owned])
        self.correction = np.zeros_like(self.weights)
        self._state_before_correction = np.zeros_like(assembly.state)
        has_tangents = assembly.state.shape[-1] > 1
        self._iterates_once_more = has_tangents and assembly.batch.probes.reads_flux

        # What the factored Jacobian was made with. A shift of NaN means that there is none to keep.
        self._factored_shift = np.nan
        self._factored_slopes = assembly.slopes

        self._contraction = 1.0  # the share of the error that an iteration leaves
        self._lag = 1.0  # the error left in the tangents, per unit of the state's correction
        self._extra_iterations = 0  # those beyond the quick ones, since the factorisation
        self._has_broken_down = False  # whether the last iteration gave no finite correction

    def solve(
        self, shift: float, past: np.ndarray, past_amounts: np.ndarray, *, from_afar: bool
    ) -> bool:
        """Solve one stage, and return whether the iteration converged.

        Args:
            shift: The factor in BDF's formula, in which a rate is `shift * value + past`.
            past: The earlier steps' part of the rates, with the shape of `Assembly.state`.
            past_amounts: The same for `Assembly.amounts`.
            from_afar: Whether the guess may be poor, unlike BDF's prediction.
        """
        self._shift = shift
        self._past = past
        self._past_amounts = past_amounts
        if from_afar:
            converged = self._solve_from_afar()
        else:
            converged = self._solve_from_prediction()
            if converged and self._iterates_once_more:
                converged = bool(np.isfinite(self._iterate(new_jacobian=False).of_all))
        if converged:
            self._correct_amounts()
        if from_afar or not converged:
            self._factored_shift = np.nan
            self._contraction = 1.0
        return converged

    def _solve_from_afar(self) -> bool:
        """Iterate with the full Newton method."""
        for _ in range(_MAX_ITERATIONS_FROM_AFAR):
            size = self._iterate(new_jacobian=True).of_all
            if size <= _TOLERANCE_FROM_AFAR:
                return True
            if not np.isfinite(size):
                return False
        return False

    def _solve_from_prediction(self) -> bool:
        """Try the factors that were kept, and then up to two new Jacobians."""
        shift_ratio = self._shift / self._factored_shift
        economy = self._economy
        is_near = 1 / economy.max_shift_ratio < shift_ratio < economy.max_shift_ratio
        if is_near and self._extra_iterations < economy.factorisation_cost:
            prediction = self._assembly.state.copy()
            if self._converge(new_jacobian=False):
                return True
            self._assembly.state[...] = prediction
        if self._converge(new_jacobian=True):
            return True
        # If the prediction lies on the wrong side of a kink in a law, so does its Jacobian.
        return not self._has_broken_down and self._converge(new_jacobian=True)

    def _converge(self, *, new_jacobian: bool) -> bool:
        """Iterate with one factorisation, and return whether that converged."""
        previous = _UNKNOWN_SIZE
        tolerance = _TOLERANCE
        for iteration in range(_MAX_ITERATIONS):
            size = self._iterate(new_jacobian=new_jacobian and iteration == 0)
            if size.is_diverging(previous, iteration):
                return False

            # A shift that differs from the factored one adds this much to the contraction.
            shift_mismatch = abs(self._shift / self._factored_shift - 1)
            if iteration == 0:
                tolerance = max(tolerance, self._economy.share_of_step_error * size.of_all)
            else:
                contraction = size.contraction_since(previous, iteration) - shift_mismatch
                self._contraction = max(_ESTIMATE_MEMORY * self._contraction, contraction)
                self._lag = max(_ESTIMATE_MEMORY * self._lag, size.lag_behind(previous))

            left_by_contraction = (self._contraction + shift_mismatch) * size.of_all
            left_by_lag = self._lag * size.of_state
            if left_by_contraction + left_by_lag <= tolerance:
                self._extra_iterations += max(iteration + 1 - _QUICK_ITERATIONS, 0)
                if iteration == 0:
                    self._grow_estimates()
                return True
            previous = size
        return False

    def _grow_estimates(self) -> None:
        self._contraction = _ESTIMATE_GROWTH * self._contraction + _CONTRACTION_INCREMENT
        self._lag *= _ESTIMATE_GROWTH

    def _iterate(self, *, new_jacobian: bool) -> _CorrectionSize:
        """Make one correction, and return its size."""
        assembly = self._assembly
        assembly.evaluate_amounts()
        assembly.set_rates(self._shift, self._past, self._past_amounts)
        if new_jacobian:
            self._linear.factor(self._shift)
            self._factored_shift = self._shift
            self._factored_slopes = assembly.slopes
            self._extra_iterations = 0
        if not self._linear.solve(assembly.residual(), self.weights, self.correction):
            self._has_broken_down = True
            return _UNKNOWN_SIZE

        scaled = np.abs(self.correction * self.weights)
        on_this_rank = (scaled[..., 0].max(initial=0), scaled.max(initial=0))
        size = _CorrectionSize(*assembly.batch.max_over_ranks(on_this_rank))
        self._has_broken_down = not np.isfinite(size.of_all)
        # After a breakdown the state stays where a law went wrong, so that it can be diagnosed.
        if not self._has_broken_down:
            self._state_before_correction[...] = assembly.state
            assembly.state[: assembly.owned] -= self.correction
            assembly.update_ghosts()
        return size

    def _correct_amounts(self) -> None:
        """Let the stored amounts follow the last correction as they do in the factored Jacobian.

        They then balance the flows to round-off, whatever error Newton's method leaves.
        """
        assembly = self._assembly
        if assembly.amounts.size:
            state_change = assembly.state - self._state_before_correction
            change = assembly.change_of_amounts(self._factored_slopes, state_change)
            shift_ratio = self._factored_shift / self._shift if self._shift else 1.0
            assembly.amounts += shift_ratio * change
        assembly.set_rates(self._shift, self._past, self._past_amounts)
