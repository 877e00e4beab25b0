"""The solver, which compiles a problem for a request and solves its cases in batches."""

import copy
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_oed.errors import InputError
from fem_oed.model import Failure, FailureKind
from fem_oed.problem import PdeProblem, signal_faults
from fem_oed.solver.adaptivity import (
    Refiner,
    natural_scales,
    solve_to_tolerance,
)
from fem_oed.solver.attempt import solve_batch
from fem_oed.solver.batching import best_batch_size, free_batch_size, split_into_batches
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.petsc_options import idle_option_warnings, petsc_errors
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.solution import Attempt, Discretisation, FailedCase, Solution, Solved
from fem_oed.solver.stages import (
    AssembledBackend,
    IrreducibleError,
    Outputs,
    ReducedBackend,
    choose_backend,
)
from fem_oed.solver.stepping import Observers, Schedule

_ACCURACY_OF_SEPARATE_STEPS = 1e-4  # well below the 1 % by which a trial moves the fields

type SolveProgress = Callable[[int, float], None]
"""A callback that gets the number of the solve, and the share of its duration that is done."""

type _BatchSolver = Callable[["Solver", np.ndarray, np.ndarray | None], Solved]
"""A function of a solver, and of one batch's cases and moves."""


class Solver:
    """Solves cases of one problem for one request.

    A case is a row of values for `problem.names`, which are the parameters and the design
    variables. There are three ways to solve some:

    - `solve` refines until the tolerance is met, and estimates the error.
    - `solve_coarsely` solves once, on the discretisation that `solve` would begin with.
    - `solve_on` solves once, on a discretisation from an earlier solve.

    Making a solver compiles the weak form. `for_cases` and `for_request` return solvers that share
    the compiled code. Making one and solving are collective on `comm`.

    Args:
        problem: The equations, the geometry and the inputs.
        request: What to read, and what must be accurate.
        comm: The ranks that share each mesh.
        tolerance: The relative error to aim for. The default is `model.tolerance`.
        degree: The degree of the elements. The default is that of the scheme or the study.
        everywhere: Readings that are wanted at every node, besides those that the request needs.
        progress: It is called now and then during each solve.
        replay: Where costly solves are kept, so that they are not repeated after an interruption.
            It is not used if several ranks share the mesh.

    Attributes:
        scheme: The problem's numerical scheme.
        backend: The compiled weak form, for the C kernel, the reduced model or DOLFINx.
        why_full_solve: Why it takes the full solve by DOLFINx. It is empty if it does not.
        scales: What counts as 100 % of each parameter, with shape (tangent,).
        refiner: It chooses the first discretisation and the finer ones.
    """

    def __init__(
        self,
        problem: PdeProblem,
        request: SolverRequest,
        comm: MPI.Comm = MPI.COMM_SELF,
        *,
        tolerance: float | None = None,
        degree: int | None = None,
        everywhere: Sequence[str] = (),
        progress: SolveProgress = lambda number, share: None,
        replay: Replay | None = None,
    ) -> None:
        model = problem.study.model
        for warning in idle_option_warnings(model.petsc):
            if warning not in problem.warnings:
                problem.warnings.append(warning)

        self.problem = problem
        self.request = request
        self.comm = comm
        self.tolerance = tolerance or model.tolerance
        self.scheme = scheme_of(problem)
        self.degree = degree or self._default_degree()
        self._progress = progress
        self._replay = replay if comm.size == 1 else None
        self._solve_numbers = itertools.count(1)  # Copies of this solver count on.
        # The solver for liquid water, once it is compiled. Copies of this solver share the list.
        self._compiled_wet: list[Solver] = []
        # Likewise the full solve, if the reduced model has had need of it.
        self._compiled_full: list[AssembledBackend] = []

        form = _weak_form(problem, request.tangents, self.degree)
        outputs = Outputs.needed(form, request.probes, [*request.limits, *everywhere])
        self.backend, self.why_full_solve = choose_backend(
            form, outputs, request.probes, ranks=comm.size, has_limits=bool(request.limits)
        )

        middle_plan = [values[len(values) // 2] for values in problem.study.variables.values()]
        self._adapt_to(problem.cases(np.array(middle_plan)))

    def _default_degree(self) -> int:
        return self.scheme.degree if self.problem.wall else self.problem.degree_on_mesh

    def _adapt_to(self, typical: np.ndarray) -> None:
        """Take the parameters' scales and the first mesh from some typical cases."""
        problem = self.problem
        columns = [problem.names.index(name) for name in self.request.tangents]
        magnitudes = np.abs(typical[:, columns]).max(axis=0)
        declared = [problem.study.parameters[name].scale for name in self.request.tangents]
        self.scales = np.where(magnitudes > 0, magnitudes, declared)
        self.refiner = Refiner(self.backend, typical)
        self._typical = typical

    # Related solvers

    def for_cases(self, typical: np.ndarray) -> "Solver":
        """Return a solver for cases like these, which may be far from the study's own values.

        Args:
            typical: Cases with shape (case, name). They set the `scales` and the first mesh.
        """
        other = copy.copy(self)
        other._adapt_to(typical)
        return other

    def for_request(self, request: SolverRequest, *, tolerance: float | None = None) -> "Solver":
        """Return a solver for another request, which must have the same tangents.

        It is compiled anew only if the request reads a quantity that this solver does not compute.

        Args:
            request: The new probes, requirements and limits.
            tolerance: The new tolerance. The default is this solver's.
        """
        tolerance = tolerance or self.tolerance
        needed = Outputs.needed(self.backend.form, request.probes, request.limits)
        if not self.backend.outputs.covers(needed):
            return Solver(
                self.problem, request, self.comm, tolerance=tolerance, progress=self._progress
            )
        other = copy.copy(self)
        other.request = request
        other.tolerance = tolerance
        return other

    def with_degree(self, degree: int) -> "Solver":
        """Return a solver for elements of another degree, which is compiled anew."""
        other = Solver(
            self.problem,
            self.request,
            self.comm,
            tolerance=self.tolerance,
            degree=degree,
            progress=self._progress,
        )
        return other.for_cases(self._typical)

    def for_discretisation(self, discretisation: Discretisation) -> "Solver":
        """Return this solver, or the one for liquid water if the discretisation is meant for it."""
        if discretisation.scheme.passes_saturation and not self.scheme.passes_saturation:
            return self._wet_solver()
        return self

    def _wet_solver(self) -> "Solver":
        """Return the same solver with the low-order scheme, compiling it on first use."""
        if not self._compiled_wet:
            wetted = self.problem.wetted()
            self._compiled_wet.append(
                Solver(
                    wetted, self.request, self.comm, progress=self._progress, replay=self._replay
                )
            )
        wet = self._compiled_wet[0].for_request(self.request, tolerance=self.tolerance)
        return wet.for_cases(self._typical)

    def _full_solver(self) -> "Solver":
        """Return this solver, with the full solve in place of any reduced model."""
        if not isinstance(self.backend, ReducedBackend):
            return self
        if not self._compiled_full:
            self._compiled_full.append(AssembledBackend(self.backend.form, self.backend.outputs))
        full = copy.copy(self)
        (full.backend,) = self._compiled_full
        return full.for_cases(self._typical)

    # What a caller may plan with

    @property
    def batch_size(self) -> int:
        """The number of cases that are best solved together."""
        return best_batch_size(self.backend, len(self.request.probes))

    @property
    def free_batch_size(self) -> int:
        """The number of cases that take hardly longer together than one takes alone."""
        return free_batch_size(self.backend, len(self.request.probes))

    def finer(self, cases: np.ndarray, solution: Solution) -> Discretisation | None:
        """Return the next finer discretisation after a solution's, or None if it costs too much.

        Args:
            cases: The cases that it is meant for, with shape (case, name).
            solution: A solution of these cases or of similar ones. Its error indicator says where
                the mesh needs more cells.
        """
        refiner = self.for_discretisation(solution.discretisation).refiner
        if refiner.is_last(solution.attempt):
            return None
        return refiner.finer(cases, solution.attempt, any_solved=True)

    # Solving any number of cases

    def solve(self, cases: np.ndarray, moves: np.ndarray | None = None) -> Solved:
        """Solve each case to the tolerance, by refining until two solves agree.

        A case that may have failed by reaching saturation is solved again with the scheme for
        liquid water.

        Args:
            cases: The values of `problem.names`, with shape (case, name).
            moves: Displacements of the probes in metres, with shape (case, probe, axis).

        Returns:
            The solutions with their estimated errors, and the failures.
        """
        dry = self._solve_adaptively(cases, moves)
        retried = self._worth_retrying_wet(dry)
        if not len(retried):
            return dry
        wet = self._wet_solver()._solve_adaptively(cases[retried], _take(moves, retried))
        return _merge_retry(dry, wet, retried)

    def solve_coarsely(self, cases: np.ndarray, moves: np.ndarray | None = None) -> Solved:
        """Solve once, on the first discretisation of `solve`, with no estimate of the error.

        The error is usually within a few tolerances. If any case saturates, all are solved with the
        scheme for liquid water, so that `Solved.finest` serves them all. The arguments are those
        of `solve`.
        """
        solved = self._solve_first(cases, moves)
        needs_wet_scheme = solved.saturates or not solved.solutions
        if needs_wet_scheme and len(self._worth_retrying_wet(solved)):
            return self._wet_solver()._solve_first(cases, moves)
        return solved

    def solve_on(
        self,
        discretisation: Discretisation,
        cases: np.ndarray,
        moves: np.ndarray | None = None,
        *,
        together: bool = False,
    ) -> Solved:
        """Solve once, on a given discretisation, with no estimate of the error.

        A case that saturates on a high-order discretisation fails, and `Solved.saturates` says so.

        Args:
            discretisation: One from `Solved.finest`, from a solution, or from `finer`.
            cases: As for `solve`.
            moves: As for `solve`.
            together: Whether all the cases form one batch, however many they are. They then share
                their time steps, so finite differences between them are smooth. On a mesh that
                several ranks share, cases are always solved one by one.
        """

        def solve_once(solver: Solver, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
            return _unchecked(solver.attempt(cases, discretisation, moves))

        solver = self.for_discretisation(discretisation)
        return solver._in_batches(solve_once, cases, moves, together=together)

    def _solve_adaptively(self, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
        return self._in_batches(solve_to_tolerance, cases, moves)

    def _solve_first(self, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
        def solve_once(solver: Solver, cases: np.ndarray, moves: np.ndarray | None) -> Solved:
            return _unchecked(solver.first_attempt(cases, moves, Schedule(self.problem, cases)))

        return self._in_batches(solve_once, cases, moves)

    def _in_batches(
        self,
        solve: _BatchSolver,
        cases: np.ndarray,
        moves: np.ndarray | None,
        *,
        together: bool = False,
    ) -> Solved:
        """Set aside the cases with invalid inputs, and solve the rest in batches."""
        solved = Solved()
        for case, fault in signal_faults(self.problem, cases).items():
            solved.failures[case] = FailedCase(
                Failure(FailureKind.INVALID_INPUT, fault.key, str(fault))
            )
        valid = np.setdiff1d(np.arange(len(cases)), list(solved.failures))
        if not len(valid):
            return solved
        size = len(cases) if together else self.batch_size
        if self.comm.size > 1:
            size = 1
        with petsc_errors(self.problem.study.model.petsc):
            for indices in split_into_batches(self.backend, cases[valid], size):
                batch = valid[indices]
                solved.include(self._solve_batch(solve, cases[batch], _take(moves, batch)), batch)
        return solved

    def _solve_batch(
        self, solve: _BatchSolver, cases: np.ndarray, moves: np.ndarray | None
    ) -> Solved:
        """Solve one batch. Where the reduced model fails, the full solve has the last word."""
        if not isinstance(self.backend, ReducedBackend):
            return solve(self, cases, moves)
        try:
            reduced = solve(self, cases, moves)
        except IrreducibleError:
            return self._full_solver()._in_batches(solve, cases, moves)
        solved = Solved(reduced.solutions)
        if reduced.failures:
            failed = np.array(sorted(reduced.failures))
            again = self._full_solver()._in_batches(solve, cases[failed], _take(moves, failed))
            solved.include(again, failed)
        return solved

    def _worth_retrying_wet(self, solved: Solved) -> np.ndarray:
        """Return the indices of the failed cases that the scheme for liquid water might solve."""
        if self.scheme.passes_saturation or not self.problem.can_saturate:
            return np.empty(0, dtype=int)
        cases = [case for case, failed in solved.failures.items() if failed.may_be_wet]
        return np.array(cases, dtype=int)

    # Solving one batch once

    def first_attempt(
        self, cases: np.ndarray, moves: np.ndarray | None, schedule: Schedule
    ) -> Attempt:
        """Solve a batch on the first discretisation.

        If that shows a parameter's value to be too small to serve as its scale, the batch is solved
        again with a better scale.
        """
        coarsest = self.refiner.first(cases, schedule, self.request, self.tolerance)
        first = self.attempt(cases, coarsest, moves, schedule=schedule)
        solve_trial = partial(self._attempt_pair, coarsest)
        found = natural_scales(self.problem, self.request, self.scales, cases, first, solve_trial)
        if not found.any():
            return first
        rescaled = replace(coarsest, natural_scales=found)
        return self.attempt(cases, rescaled, moves, schedule=schedule)

    def _attempt_pair(self, discretisation: Discretisation, pair: np.ndarray) -> Attempt:
        """Solve two cases so that their difference is not lost in the error of their steps."""
        if len(split_into_batches(self.backend, pair, len(pair))) == 1:
            return self.attempt(pair, discretisation)
        # A reduced model cannot step two values of a parameter together, but short steps are cheap.
        steps = replace(discretisation.steps, accuracy=_ACCURACY_OF_SEPARATE_STEPS)
        shorter = replace(discretisation, steps=steps)
        try:
            return self.attempt(pair[:1], shorter).beside(self.attempt(pair[1:], shorter))
        except IrreducibleError:
            return self._full_solver().attempt(pair, discretisation)

    def attempt(
        self,
        cases: np.ndarray,
        discretisation: Discretisation,
        moves: np.ndarray | None = None,
        *,
        schedule: Schedule | None = None,
        observers: Observers | None = None,
    ) -> Attempt:
        """Solve a batch once with this solver's scheme, or read the result from the replay."""
        solve = partial(self._attempt, cases, discretisation, moves, schedule, observers)
        if self._replay:
            return self._replay.attempt(discretisation, (cases, moves, self.scales), solve)
        return solve()

    def watch(
        self,
        case: np.ndarray,
        discretisation: Discretisation,
        moves: np.ndarray | None,
        *,
        schedule: Schedule,
        observers: Observers,
    ) -> Attempt:
        """Solve one case once for some observers, and so never from the replay.

        Where the reduced model fails, the full solve begins again with the same observers.
        """
        arguments = (case, discretisation, moves, schedule, observers)
        with petsc_errors(self.problem.study.model.petsc):
            if isinstance(self.backend, ReducedBackend):
                with suppress(IrreducibleError):
                    attempt = self._attempt(*arguments)
                    if not attempt.breakdowns:
                        return attempt
            return self._full_solver()._attempt(*arguments)

    def _attempt(
        self,
        cases: np.ndarray,
        discretisation: Discretisation,
        moves: np.ndarray | None,
        schedule: Schedule | None,
        observers: Observers | None,
    ) -> Attempt:
        on_progress = partial(self._progress, next(self._solve_numbers))
        attempt = solve_batch(
            self.backend,
            self.request,
            discretisation,
            cases,
            moves,
            parameter_scales=self.scales,
            schedule=schedule or Schedule(self.problem, cases),
            observers=replace(observers or Observers(), on_progress=on_progress),
            comm=self.comm,
        )
        if discretisation.first_work or len(attempt.breakdowns) == len(cases):
            return attempt
        budgeted = replace(attempt.discretisation, first_work=self.refiner.work(attempt))
        return replace(attempt, discretisation=budgeted)


def weak_form_signature(problem: PdeProblem) -> str:
    """Return a fingerprint of all that a problem's physics defines, wherever its code lives."""
    return _weak_form(problem, (), 1).signature()


def _weak_form(problem: PdeProblem, tangents: Sequence[str], degree: int) -> WeakForm:
    try:
        return WeakForm(problem, tangents, degree)
    except RecursionError:
        raise InputError("materials: the laws are nested too deeply") from None


def _take(moves: np.ndarray | None, cases: np.ndarray) -> np.ndarray | None:
    return None if moves is None else moves[cases]


def _unchecked(attempt: Attempt) -> Solved:
    """Accept an attempt as it is, with no estimate of its error."""
    solved = Solved()
    for case, breakdown in attempt.breakdowns.items():
        solved.failures[case] = FailedCase.after(breakdown)
    complete = np.flatnonzero(attempt.is_complete)
    if len(complete):
        unknown_errors = np.full(len(complete), np.nan)
        solved.solutions.append(Solution(complete, attempt.take(complete), unknown_errors))
    return solved


def _merge_retry(dry: Solved, wet: Solved, retried: np.ndarray) -> Solved:
    """Combine a solve with the retry of some of its failures by the scheme for liquid water."""
    final = {case: failed for case, failed in dry.failures.items() if not failed.may_be_wet}
    merged = Solved(list(dry.solutions), final)
    merged.include(wet, retried)
    for case in retried[list(wet.failures)].tolist():
        # If both schemes fail, the first cause is the more telling, unless it was saturation.
        if not dry.failures[case].saturates:
            merged.failures[case] = dry.failures[case]
    return merged
