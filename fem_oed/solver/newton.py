"""Newton's method for state and tangents together, with one factorisation for every block."""

import numpy as np

from fem_oed.solver.batch import Batch
from fem_oed.solver.linear import LinearSolver

_CONVERGED = 0.33  # of the error allowed in a step
_SHIFT_DRIFT = 1.12  # how far the shift may move before the Jacobian is made again


class Newton:
    """Solves residual(state, rate) = 0, where the rate moves by `shift` times the state's change.

    The tangents' equations have the state's Jacobian on their diagonal. What couples them to the state lies
    below that diagonal and is left out, which costs them one iteration and does not change the solution.
    """

    def __init__(self, batch: Batch, prefix: str) -> None:
        self.batch = batch
        self.weights = np.ones_like(batch.state)
        """One over the error allowed in each unknown."""
        self.linear = LinearSolver(batch, prefix)
        self._step, self._work, self._guess, self._rate_guess = (np.zeros_like(batch.state) for _ in range(4))
        self._shift = np.nan
        self._contraction = self._coupling = 1.0
        self._slow = False
        self.converged = True
        self.tried = self._guess
        """The state that the last solve got stuck in, if it did."""

    def forget(self) -> None:
        """Do not trust the present factorisation."""
        self._shift = np.nan

    def _factor(self, shift: float) -> None:
        self.linear.factor(shift)
        self._shift, self._slow = shift, False

    def _iterate(self, shift: float) -> tuple[float, float]:
        """One correction. Returns its size in the state and in all blocks, in units of the error allowed."""
        batch, step, work = self.batch, self._step, self._work
        if not self.linear.solve(batch.residual(), self.weights, step):
            return np.inf, np.inf
        batch.state -= step
        batch.rate -= np.multiply(step, shift, out=work)
        batch.update_ghosts()
        np.multiply(step, self.weights, out=work)
        np.abs(work, out=work)
        return batch.largest((work[..., 0].max(initial=0), work.max(initial=0)))

    def _restore(self) -> None:
        self.batch.state[...], self.batch.rate[...] = self._guess, self._rate_guess
        self.batch.update_ghosts()

    def correct(self, shift: float) -> bool:
        """Converge from a good prediction, with an old Jacobian while that works."""
        self._guess[...], self._rate_guess[...] = self.batch.state, self.batch.rate
        self.tried = self._guess
        stale = not self._slow and 1 / _SHIFT_DRIFT < shift / self._shift < _SHIFT_DRIFT
        for reuse in (True, False) if stale else (False,):
            if not reuse:
                if stale:
                    self._restore()
                self._factor(shift)
            drift, last, last_state = abs(shift / self._shift - 1), np.inf, np.inf
            for iteration in range(5):
                state, size = self._iterate(shift)
                if not (size < np.inf and (iteration < 2 or size < last) and state < last_state + _CONVERGED):
                    break
                if iteration:
                    rate = max(state / max(last_state, _CONVERGED), size / last if iteration > 1 else 0)
                    self._contraction = max(0.3 * self._contraction, rate - drift)
                    self._coupling = max(0.3 * self._coupling, min(size / max(last_state, 1e-3), 3))
                # What is left: the slow convergence of an old Jacobian, and the tangents' lag behind the state.
                if (self._contraction + drift) * size + self._coupling * state <= _CONVERGED:
                    self._slow, self.converged = iteration > 1, True
                    if not iteration:  # measure them again before long
                        self._contraction, self._coupling = 1.2 * self._contraction + 1e-3, 1.2 * self._coupling
                    return True
                last, last_state = size, state
        self._shift, self._contraction, self.converged = np.nan, 1.0, False
        return False

    def settle(self, shift: float) -> bool:
        """Converge from afar, with a new Jacobian at each iteration. On failure the state is as it was."""
        self._guess[...] = self.batch.state
        self.batch.rate[...] = self._rate_guess[...] = 0
        self.batch.update_ghosts()
        self.converged, self._contraction = False, 1.0
        for _ in range(20):
            self.tried = self.batch.state.copy()
            self._factor(shift)
            _, size = self._iterate(shift)
            self.converged = size <= 0.01
            if self.converged or not np.isfinite(size):
                break
        if not self.converged:
            self._restore()
        return self.converged

    def trouble(self) -> np.ndarray:
        """How much each case is to blame for the last failed or rejected step."""
        batch = self.batch
        moved = np.abs(batch.state - self._guess if self.converged else self._step) * self.weights
        return batch.largest_by_case(np.nan_to_num(moved, nan=np.inf, posinf=np.inf)).max(axis=(1, 2))

    @property
    def prediction(self) -> np.ndarray:
        """The state that the last solve began from."""
        return self._guess
