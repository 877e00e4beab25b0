"""The refinement loop: solve, compare with the solve before, and refine for the remaining cases.

A case leaves the loop in one of three ways. It is accepted, because its estimated error is within
the tolerance or as good as can sensibly be had. It fails, because it keeps breaking down or does
not converge. Or it starts again in a smaller batch.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.problem import Kinks, PdeProblem
from fem_oed.solver.adaptivity.comparison import clear_vanishing_tangents, compare
from fem_oed.solver.adaptivity.refiner import Refiner
from fem_oed.solver.adaptivity.richardson import ErrorEstimate
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import Scheme
from fem_oed.solver.solution import Attempt, Discretisation, FailedCase, Solution, Solved
from fem_oed.solver.stepping import Breakdown, Schedule

_MAX_NEAR_MISS = 0.05  # however loose the tolerance, no error above this is a near miss
_MAX_STALLS = 2  # after so many refinements in a row that gained nothing, more will not help

# A coarse mesh can break down where the wall would not. So a breakdown counts only once it repeats
# at about the same time.
_SAME_TIME = 0.1  # relative
_BLAMELESS_MESH = 3e-3  # with an error indicator below this, one repeat is enough
_MAX_REPEATS = 3
_MAX_BREAKDOWNS = 10

# An overshoot passes saturation early in a solve. After this much work, which is about half a
# second, saturation is the wall's own doing and would be costly to confirm.
_WORK_TO_TRUST_SATURATION = 5e6


class BatchSolver(Protocol):
    """What the loop needs of a `Solver`."""

    problem: PdeProblem
    request: SolverRequest
    tolerance: float
    scheme: Scheme
    refiner: Refiner

    def first_attempt(
        self, cases: np.ndarray, moves: np.ndarray | None, schedule: Schedule
    ) -> Attempt:
        """Solve a batch on the first discretisation."""
        ...

    def attempt(
        self,
        cases: np.ndarray,
        discretisation: Discretisation,
        moves: np.ndarray | None,
        *,
        schedule: Schedule,
    ) -> Attempt:
        """Solve a batch on a given discretisation."""
        ...


def solve_to_tolerance(solver: BatchSolver, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
    """Solve one batch on finer and finer discretisations, until every case is done.

    Args:
        solver: It makes each solve.
        cases: The batch, with shape (case, name).
        moves: Displacements of the probes, with shape (case, probe, axis), or None.
    """
    loop = _RefinementLoop(solver, cases, moves)
    loop.run()
    return loop.solved


@dataclass
class _BreakdownHistory:
    """One case's breakdowns so far."""

    count: int = 0
    repeats: int = 0
    last_time: float = np.nan

    def add(self, breakdown: Breakdown, indicator: np.ndarray) -> bool:
        """Count a breakdown on a mesh with this indicator, and return whether it is confirmed."""
        is_repeat = abs(breakdown.time - self.last_time) <= _SAME_TIME * breakdown.time
        self.count += 1
        self.last_time = breakdown.time
        if is_repeat:
            self.repeats += 1
            if indicator.max() < _BLAMELESS_MESH:
                return True
        return self.repeats >= _MAX_REPEATS or self.count >= _MAX_BREAKDOWNS


class _RefinementLoop:
    """The state of the loop for one batch.

    `_active` holds the indices of the cases that are not done yet. The latest attempt, the estimate
    and every mask over cases have one entry for each of them.
    """

    def __init__(self, solver: BatchSolver, cases: np.ndarray, moves: np.ndarray | None) -> None:
        self._solver = solver
        self._cases = cases
        self._moves = moves
        self._is_alone = len(cases) == 1
        self._active = np.arange(len(cases))
        self._estimate = ErrorEstimate.unknown(len(cases))
        self._histories = [_BreakdownHistory() for _ in cases]
        self.solved = Solved()

    def run(self) -> None:
        """Give every case its place in `solved`."""
        solver = self._solver
        refiner = solver.refiner
        schedule = Schedule(solver.problem, self._cases)
        fine = solver.first_attempt(self._cases, self._moves, schedule)
        is_last = False
        while True:
            is_accepted = self._accept(fine, is_last=is_last)
            has_left = self._handle_breakdowns(fine, is_last=is_last)
            remaining = np.flatnonzero(~is_accepted & ~has_left)
            self._active = self._active[remaining]
            self._estimate = self._estimate.take(remaining)
            if not len(remaining):
                return
            if is_last:
                self._fail_as_unconverged()
                return

            coarse = fine.take(remaining)
            if len(remaining) > 1 and refiner.is_too_large(coarse):
                for half in np.array_split(self._active, 2):
                    self._start_again(half)
                return
            cases, moves = self._inputs(self._active)
            finer = refiner.finer(cases, coarse, any_solved=bool(coarse.is_complete.any()))
            fine = solver.attempt(cases, finer, moves, schedule=schedule)

            if self._is_lost_in_round_off(fine):
                self.solved.solutions.append(Solution(self._active, coarse, self._estimate.error))
                return
            self._estimate = self._updated_estimate(coarse, fine)
            is_last = refiner.is_last(fine, has_result=self._has_useful_result)

    def _inputs(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the values and the probes' moves of some of the cases."""
        return self._cases[indices], None if self._moves is None else self._moves[indices]

    def _start_again(self, indices: np.ndarray) -> None:
        """Solve some of the cases as a batch of their own, from the first discretisation."""
        self.solved.include(solve_to_tolerance(self._solver, *self._inputs(indices)), indices)

    @property
    def _has_useful_result(self) -> bool:
        return bool(self._estimate.error.max() < self._solver.scheme.max_useful_error)

    def _updated_estimate(self, coarse: Attempt, fine: Attempt) -> ErrorEstimate:
        solver = self._solver
        request = solver.request
        is_comparable = coarse.is_complete & fine.is_complete
        if not is_comparable.any():
            return ErrorEstimate.unknown(len(is_comparable))
        if solver.scheme.clears_vanishing_tangents and request.required_probes:
            clear_vanishing_tangents(coarse.trace, fine.trace, request)
        differences = compare(coarse.trace, fine.trace, request, solver.tolerance)
        return self._estimate.updated(
            solver.problem, request, differences, fine.indicator, is_comparable
        )

    def _accept(self, attempt: Attempt, *, is_last: bool) -> np.ndarray:
        """Accept the cases that are accurate enough or cannot improve, and return their mask."""
        error = self._estimate.error
        cannot_improve = is_last | (self._estimate.stalls >= _MAX_STALLS)
        is_useful = error < self._solver.scheme.max_useful_error
        is_accepted = (error <= self._acceptable_error(attempt)) | (cannot_improve & is_useful)
        if is_accepted.any():
            accepted = np.flatnonzero(is_accepted)
            solution = Solution(self._active[accepted], attempt.take(accepted), error[accepted])
            self.solved.solutions.append(solution)
        return np.asarray(is_accepted)

    def _acceptable_error(self, attempt: Attempt) -> float:
        """Return the tolerance, or a near miss of it where refinement converges slowly."""
        solver = self._solver
        converges_slowly = solver.problem.kinks is Kinks.IN_STORAGE
        is_costly = solver.refiner.work(attempt) > solver.scheme.min_work_for_near_miss
        if not (converges_slowly and is_costly):
            return solver.tolerance
        near_miss = min(solver.tolerance * solver.scheme.near_miss, _MAX_NEAR_MISS)
        return max(near_miss, solver.tolerance)

    def _handle_breakdowns(self, attempt: Attempt, *, is_last: bool) -> np.ndarray:
        """Fail or isolate cases that broke down, and return the mask of those that have left.

        The others are tried again on the next discretisation.
        """
        has_left = np.zeros(len(self._active), dtype=bool)
        for position, breakdown in attempt.breakdowns.items():
            case = int(self._active[position])
            if not breakdown.is_explained and not self._is_alone:  # its batch may be to blame
                self._start_again(np.array([case]))
                has_left[position] = True
                continue
            is_confirmed = self._histories[case].add(breakdown, attempt.indicator[position])
            is_costly = self._solver.refiner.work(attempt) > _WORK_TO_TRUST_SATURATION
            if is_confirmed or is_last or (breakdown.saturates and is_costly):
                trace = attempt.trace.until(breakdown.time) if self._is_alone else None
                self.solved.failures[case] = FailedCase.after(breakdown, trace)
                has_left[position] = True
        return has_left

    def _is_lost_in_round_off(self, attempt: Attempt) -> bool:
        """Return whether a lone case with a useful result broke down with no cause found."""
        is_unexplained = any(not each.is_explained for each in attempt.breakdowns.values())
        return self._is_alone and is_unexplained and self._has_useful_result

    def _fail_as_unconverged(self) -> None:
        """Fail all the cases that are left, since no finer discretisation can be afforded."""
        for case, difference in zip(self._active.tolist(), self._estimate.difference, strict=True):
            message = _unconverged_message(self._solver.problem, difference)
            failure = Failure(FailureKind.NOT_CONVERGED, "", message)
            self.solved.failures[case] = FailedCase(failure, may_be_wet=True)


def _unconverged_message(problem: PdeProblem, difference: float) -> str:
    if not np.isfinite(difference):
        return "it could be solved on one mesh only, so its error is unknown"
    message = f"finer solves do not converge: the two finest differ by {100 * difference:.0f} %"
    if problem.study.model.initial is None:
        message += "; there may be no steady state to start from"
    return message
