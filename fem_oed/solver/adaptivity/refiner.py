"""The sequence of discretisations of one problem, and the budget at which it ends.

Cost is counted and never timed, so that a result is the same on any machine. The unit of *work* is
the arithmetic of one cell, field and block of one case in one step, which takes about 1e-7 s.
"""

from dataclasses import replace

import numpy as np

from fem_oed.solver.adaptivity.high_order import MIN_ACCURACY, HighOrderSequence
from fem_oed.solver.adaptivity.low_order import LowOrderSequence
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.stages import Backend, ReducedBackend
from fem_oed.solver.stepping import Schedule

_WORK_PER_STEP = 1000  # that of Python and TS
_VECTOR_LANES = 4  # one case costs as much as this many, which the processor computes at once
_CELLS_LIKE_A_REDUCED_MODEL = 20  # in the cost of a step, whatever its mesh
_WORK_GROWTH = 2.5  # from one discretisation to the next

# One solve of one case may cost the larger of these two.
_MAX_WORK = 1e8
_MAX_WORK_OVER_FIRST = 12  # times the work of the first solve, however much that is

_MAX_CELLS = 1500  # in a layered wall
_MAX_TRACE_BYTES = 60e6


class Refiner:
    """Chooses the discretisations of one problem. On a user's mesh, only the time steps change.

    Args:
        backend: The problem's compiled weak form.
        typical: The cases that the first mesh should suit, with shape (case, name).
    """

    def __init__(self, backend: Backend, typical: np.ndarray) -> None:
        self._form = backend.form
        self._is_reduced = isinstance(backend, ReducedBackend)
        problem = backend.form.problem
        self._scheme = scheme_of(problem)
        self._sequence: HighOrderSequence | LowOrderSequence
        if self._scheme.uniform_refinement:
            self._sequence = LowOrderSequence(problem)
        else:
            self._sequence = HighOrderSequence(backend, typical)

    def first(
        self, cases: np.ndarray, schedule: Schedule, request: SolverRequest, tolerance: float
    ) -> Discretisation:
        """Return the discretisation that a batch is first solved on."""
        return self._sequence.first(cases, schedule, request, tolerance)

    def finer(self, cases: np.ndarray, attempt: Attempt, *, any_solved: bool) -> Discretisation:
        """Return the discretisation to follow an attempt.

        Args:
            cases: The cases that it is meant for, with shape (case, name).
            attempt: Their last attempt.
            any_solved: Whether any of them reached the end in it, and so will have two solves to
                compare.
        """
        finer = self._sequence.finer(cases, attempt, any_solved=any_solved)
        return replace(finer, refinements=attempt.discretisation.refinements + 1)

    def work(self, attempt: Attempt) -> float:
        """Return what an attempt would cost for one case alone."""
        cells = len(attempt.discretisation.section.cells)
        if self._is_reduced:
            cells = _CELLS_LIKE_A_REDUCED_MODEL
        arithmetic = cells * len(self._form.fields) * self._form.blocks * _VECTOR_LANES
        return float(len(attempt.trace.times) * (_WORK_PER_STEP + arithmetic))

    def is_too_large(self, attempt: Attempt) -> bool:
        """Return whether the same batch on a finer discretisation would take too much memory."""
        return attempt.trace.values.nbytes > _MAX_TRACE_BYTES

    def is_last(self, attempt: Attempt, *, has_result: bool = True) -> bool:
        """Return whether a finer solve would be too costly, too large or lost in round-off.

        Args:
            attempt: The latest solve. It is judged as if for one case alone.
            has_result: Whether there is a useful result already. More may be spent to get a result
                at all than to improve one.
        """
        discretisation = attempt.discretisation
        budget = max(_MAX_WORK, _MAX_WORK_OVER_FIRST * discretisation.first_work)
        if has_result and self._scheme.work_to_improve is not None:
            budget = self._scheme.work_to_improve
        is_costly = _WORK_GROWTH * self.work(attempt) > budget

        is_wall = self._form.problem.wall is not None
        has_too_many_cells = is_wall and len(discretisation.section.cells) > _MAX_CELLS
        has_too_long_trace = attempt.trace.values.nbytes > _MAX_TRACE_BYTES * attempt.trace.cases
        is_at_round_off = discretisation.steps.accuracy <= MIN_ACCURACY
        return is_costly or has_too_many_cells or has_too_long_trace or is_at_round_off
