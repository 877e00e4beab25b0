"""Solve a batch on finer and finer levels, until each case meets the tolerance or no more can sensibly be done."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.problem import Corners, PdeProblem
from fem_oed.solver.adaptivity.high_order import Levels
from fem_oed.solver.adaptivity.norms import clear_vanishing_tangents, compare
from fem_oed.solver.adaptivity.richardson import Estimate
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt, Discretisation, FailedCase, Solution, Solved
from fem_oed.solver.stepping import Breakdown, Schedule

# When to settle for an estimated error above the tolerance.
_NEAR_MISS = 5  # tolerances. With corners in a stored amount, each halving from there costs four times the work or more
_NEAR_MISS_WHEN_WET = 10
_TRIFLING_WORK = 1.5e6  # as `Levels.work` counts it: about a seventh of a second
_FAIR = 0.05  # however loose the tolerance, no miss above this is near
_STALLED = 2  # levels
_USELESS = 0.2  # an error at which a solve is no result
_USELESS_WHEN_WET = (
    0.5  # a tangent is a spike as a front passes a sensor, and a slight shift spoils it
)

# A coarse mesh can fail where the wall would not, so a failure counts only once it repeats at about the same time.
_SAME_TIME = 0.1  # relative
_BLAMELESS_MESH = 3e-3  # an error indicator below which a failure is not the mesh's fault
_MOST_REPEATS = 3  # where the mesh may be at fault
_MOST_FAILURES = 10
_WORK_TO_CONFIRM = 5e6  # about half a second


class Attempts(Protocol):
    """What refinement needs of a `Solver`."""

    problem: PdeProblem
    request: SolverRequest
    tolerance: float
    refiner: Levels

    def first_attempt(
        self, cases: np.ndarray, moves: np.ndarray | None, schedule: Schedule
    ) -> Attempt:
        """Solve a batch on a rough level."""
        ...

    def attempt(
        self,
        cases: np.ndarray,
        level: Discretisation,
        moves: np.ndarray | None,
        *,
        schedule: Schedule,
    ) -> Attempt:
        """Solve a batch on one level."""
        ...


@dataclass
class _Retries:
    """One case's failures so far."""

    failures: int = 0
    repeats: int = 0
    last_time: float = np.nan

    def record_failure(self, failure: Breakdown, indicator: np.ndarray) -> bool:
        """Count a failure. Returns whether to give up on the case."""
        is_repeat = abs(failure.time - self.last_time) <= _SAME_TIME * failure.time
        self.failures, self.repeats, self.last_time = (
            self.failures + 1,
            self.repeats + is_repeat,
            failure.time,
        )
        is_confirmed = is_repeat and indicator.max() < _BLAMELESS_MESH
        return is_confirmed or self.repeats >= _MOST_REPEATS or self.failures >= _MOST_FAILURES


def solve_to_tolerance(solver: Attempts, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
    """Solve one batch adaptively."""
    solved = Solved()
    refine(solver, cases, moves, np.arange(len(cases)), solved)
    return solved


def refine(
    solver: Attempts, cases: np.ndarray, moves: np.ndarray | None, batch: np.ndarray, solved: Solved
) -> None:
    """Give each case of the batch, which indexes `cases` and `moves`, its place in `solved`."""
    problem, tolerance, levels = solver.problem, solver.tolerance, solver.refiner
    schedule, is_alone = Schedule(problem, cases[batch]), len(batch) == 1
    fine = solver.first_attempt(cases[batch], None if moves is None else moves[batch], schedule)
    retries = {case: _Retries() for case in batch.tolist()}
    coarse, estimate = None, Estimate.unknown(len(batch))
    while True:
        has_failed = np.isin(np.arange(len(batch)), list(fine.breakdowns))
        if coarse is not None:
            if is_alone and _is_beyond_reach(problem, estimate, fine):
                solved.solutions.append(Solution(batch, coarse, estimate.error))
                return
            estimate = _estimate(solver, estimate, coarse, fine)
        is_last = coarse is not None and levels.is_last(
            fine, has_result=estimate.error.max() < _useless(problem)
        )

        is_done = _is_good_enough(
            problem, estimate, tolerance * _near_miss(problem, levels, fine), tolerance, is_last
        )
        if is_done.any():
            solved.solutions.append(
                Solution(
                    batch[is_done], fine.take(np.flatnonzero(is_done)), estimate.error[is_done]
                )
            )
        for i, failure in fine.breakdowns.items():
            case = int(batch[i])
            if not failure.explained and not is_alone:
                refine(solver, cases, moves, batch[i : i + 1], solved)  # its batch may be to blame
                is_done[i] = True
                continue
            is_certain = retries[case].record_failure(failure, fine.indicator[i])
            if is_certain or is_last or _has_condensed(levels, fine, failure):
                trace = fine.trace.until(failure.time) if is_alone else None
                solved.failures[case] = FailedCase.after(failure, trace)
                is_done[i] = True

        remaining = np.flatnonzero(~is_done)
        if is_last:
            for i in remaining.tolist():
                solved.failures[int(batch[i])] = FailedCase(
                    Failure(
                        FailureKind.NOT_CONVERGED, "", _unconverged(problem, estimate.difference[i])
                    ),
                    may_be_wet=True,
                )
        if is_last or not len(remaining):
            return
        batch, coarse, estimate = batch[remaining], fine.take(remaining), estimate.take(remaining)
        if len(batch) > 1 and levels.is_large(coarse):
            for half in np.array_split(batch, 2):
                refine(solver, cases, moves, half, solved)
            return
        level = levels.finer(cases[batch], coarse, any_solved=not has_failed[remaining].all())
        fine = solver.attempt(
            cases[batch], level, None if moves is None else moves[batch], schedule=schedule
        )


def _is_beyond_reach(problem: PdeProblem, earlier: Estimate, attempt: Attempt) -> bool:
    """Whether a level was lost in round-off, for no fault of the model's, when the one before it gave a result."""
    is_lost = any(not failure.explained for failure in attempt.breakdowns.values())
    return is_lost and bool(earlier.error.max() < _useless(problem))


def _has_condensed(levels: Levels, attempt: Attempt, failure: Breakdown) -> bool:
    """Ripples pass saturation early in a solve. Later it is the wall's own doing, and costly to confirm."""
    return failure.saturates and levels.work(attempt) > _WORK_TO_CONFIRM


def _estimate(solver: Attempts, earlier: Estimate, coarse: Attempt, fine: Attempt) -> Estimate:
    comparable = ~np.isin(np.arange(fine.trace.cases), [*coarse.breakdowns, *fine.breakdowns])
    if not comparable.any():
        return Estimate.unknown(len(comparable))
    if solver.problem.is_wet and solver.request.required_probes:
        clear_vanishing_tangents(coarse.trace, fine.trace, solver.request)
    differences = compare(coarse.trace, fine.trace, solver.request, solver.tolerance)
    return earlier.updated(solver.problem, solver.request, differences, fine.indicator, comparable)


def _near_miss(problem: PdeProblem, levels: Levels, attempt: Attempt) -> float:
    """How many tolerances are close enough."""
    if problem.is_wet:
        return _NEAR_MISS_WHEN_WET if levels.work(attempt) > _TRIFLING_WORK else 1
    return _NEAR_MISS if problem.corners is Corners.IN_STORAGE else 1


def _useless(problem: PdeProblem) -> float:
    return _USELESS_WHEN_WET if problem.is_wet else _USELESS


def _is_good_enough(
    problem: PdeProblem, estimate: Estimate, near: float, tolerance: float, is_last: bool
) -> np.ndarray:
    is_near = estimate.error <= max(min(near, _FAIR), tolerance)
    cannot_improve = is_last | (estimate.stalls >= _STALLED)
    return np.asarray(is_near | (cannot_improve & (estimate.error < _useless(problem))))


def _unconverged(problem: PdeProblem, difference: float) -> str:
    if not np.isfinite(difference):
        return "it could be solved on one mesh only, so its error is unknown"
    reason = f"finer solves do not converge: the two finest differ by {100 * difference:.0f} %"
    return reason + (
        "; there may be no steady state to start from"
        if problem.study.model.initial is None
        else ""
    )
