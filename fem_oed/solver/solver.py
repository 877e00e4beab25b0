"""The solver: it compiles a problem for a request, and solves cases in batches."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Literal

from mpi4py import MPI

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem import PdeProblem, signal_faults, with_initial_roots
from fem_oed.solver.adaptivity import low_order as wet_levels
from fem_oed.solver.adaptivity import meshing
from fem_oed.solver.adaptivity.high_order import Levels
from fem_oed.solver.adaptivity.loop import refine
from fem_oed.solver.adaptivity.norms import negligible
from fem_oed.solver.adaptivity.parameter_scales import natural_scales
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.petsc_options import idle_option_warnings, petsc_errors
from fem_oed.solver.placed_probes import PlacedProbes
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt, Failed, Level, Solution, Solved
from fem_oed.solver.stages import Batch, Outputs, ProbeWeights, choose_method
from fem_oed.solver.stepping import Integration, Observers, Schedule
from fem_oed.solver.trace import Trace

_MESH_DEGREE = 2
_CELLS_PER_LAYER, _WET_CELLS_PER_LAYER = 4, 100  # roughly, before a wall is meshed
_LEAST_UNKNOWNS = 4_000  # below this the interpreter's time for a step outweighs the arithmetic
_BATCH_UNKNOWNS = 24_000  # beyond this a batch falls out of the processor's cache
_MOST_CASES = 96
_TRACE_BYTES = 50e6
_USUAL_STEPS, _USUAL_STEPS_PER_ROW = 500, 5
_TRACES_AT_ONCE = 3  # two levels, and their difference

type GivenLevel = Level | Literal["first"]
type SolveProgress = Callable[[int, float], None]
"""Called now and then with the number of the solve, and the share of its duration that is done."""


def _weak_form(problem: PdeProblem, tangents: Sequence[str], degree: int) -> WeakForm:
    try:
        return WeakForm(problem, tangents, degree)
    except RecursionError:
        raise InputError("materials: the laws are nested too deeply") from None


def weak_form_signature(problem: PdeProblem) -> str:
    """A fingerprint of all that a problem's physics has defined, wherever its code lives."""
    return _weak_form(problem, (), 1).signature()


class Solver:
    """Solves cases of one problem for one request. Methods are collective on `comm`, which shares a mesh."""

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
        """`everywhere` names readings that are wanted at every node, beside those that the request needs."""
        self.problem, self.request, self.comm, self._progress = problem, request, comm, progress
        self._replay, model = replay if comm.size == 1 else None, problem.study.model
        problem.warnings += [
            warning
            for warning in idle_option_warnings(model.petsc)
            if warning not in problem.warnings
        ]
        self.tolerance = tolerance or model.tolerance
        self.degree = degree or (meshing.DEGREE if problem.wall else model.degree or _MESH_DEGREE)
        if problem.is_wet:
            self.degree = wet_levels.DEGREE
        form = _weak_form(problem, request.tangents, self.degree)
        outputs = Outputs.needed(form, request.probes, [*request.limits, *everywhere])
        self.method, self.why_not_kernel = choose_method(form, outputs, comm.size)
        self._solves = 0
        self._wetted: list[Solver] = []
        """The solver for liquid water, once it has been compiled. Copies of this solver share it."""
        self._suit(
            problem.cases(
                np.array([values[len(values) // 2] for values in problem.study.variables.values()])
            )
        )

    def _suit(self, typical: np.ndarray) -> None:
        problem, tangents = self.problem, self.request.tangents
        sizes = np.abs(typical[:, [problem.names.index(name) for name in tangents]]).max(axis=0)
        self.scales = np.where(
            sizes > 0, sizes, [problem.study.parameters[name].scale for name in tangents]
        )
        """Of the parameters: what "100 %" of each means."""
        self.levels, self._typical = Levels(self.method, typical), typical

    def _wet(self) -> "Solver":
        if not self._wetted:
            wetted = self.problem.wetted()
            self._wetted.append(
                Solver(
                    wetted, self.request, self.comm, progress=self._progress, replay=self._replay
                )
            )
        return self._wetted[0].asking(self.request, tolerance=self.tolerance).near(self._typical)

    def on(self, level: GivenLevel | None) -> "Solver":
        """This solver, or for a level of the method for liquid water, the one that has that method."""
        return (
            self._wet()
            if isinstance(level, Level) and level.is_wet and not self.problem.is_wet
            else self
        )

    def near(self, typical: np.ndarray) -> "Solver":
        """The same solver, for cases like these, which may be far from the study's own values."""
        other = copy.copy(self)
        other._suit(typical)
        return other

    def asking(self, request: SolverRequest, *, tolerance: float | None = None) -> "Solver":
        """A solver for other probes or demands and the same tangents, on this compiled code if it can serve."""
        tolerance = tolerance or self.tolerance
        if not self.method.outputs.covers(
            Outputs.needed(self.method.form, request.probes, request.limits)
        ):
            return Solver(
                self.problem, request, self.comm, tolerance=tolerance, progress=self._progress
            )
        other = copy.copy(self)
        other.request, other.tolerance = request, tolerance
        return other

    @property
    def _unknowns(self) -> float:
        """About how many a case has."""
        section, form = self.problem.section, self.method.form
        per_layer = _WET_CELLS_PER_LAYER if self.problem.is_wet else _CELLS_PER_LAYER
        cells = len(section.cells) * (per_layer if self.problem.wall else 1 / section.dim)
        return float(cells * self.degree**section.dim * len(form.fields) * form.blocks)

    @property
    def least_batch(self) -> int:
        """How many cases take hardly longer together than one alone."""
        return int(np.clip(_LEAST_UNKNOWNS / self._unknowns, 1, self.batch_size))

    @property
    def batch_size(self) -> int:
        """How many cases are best solved together."""
        problem = self.problem
        rows = max((len(problem.records.series[name][0]) for name in problem.signals), default=0)
        numbers = (
            (_USUAL_STEPS + _USUAL_STEPS_PER_ROW * rows)
            * max(len(self.request.probes), 1)
            * self.method.form.blocks
        )
        trace_bytes = _TRACES_AT_ONCE * numbers * np.dtype(float).itemsize
        return int(
            np.clip(
                min(_BATCH_UNKNOWNS / self._unknowns, _TRACE_BYTES / trace_bytes), 1, _MOST_CASES
            )
        )

    def solve(
        self, cases: np.ndarray, moves: np.ndarray | None = None, *, level: GivenLevel | None = None
    ) -> Solved:
        """Solve (case, name) to the tolerance, or else once on a `level`, with no check of the error.

        `moves` (case, probe, axis) displaces the probes. Unless a level is given, a case that saturates is solved
        again by the method for liquid water.
        """
        solved = self.on(level)._solve(cases, moves, level)
        again = np.array(
            [case for case, failure in solved.failures.items() if failure.may_be_wet], dtype=int
        )
        if (
            isinstance(level, Level)
            or self.problem.is_wet
            or not self.problem.can_saturate
            or not len(again)
        ):
            return solved
        if level:  # the cases are to share it
            is_needed = not solved.parts or any(
                failure.saturates for failure in solved.failures.values()
            )
            return self._wet()._solve(cases, moves, level) if is_needed else solved
        wet = self._wet()._solve(cases[again], None if moves is None else moves[again], None)
        failures = {
            case: failure for case, failure in solved.failures.items() if not failure.may_be_wet
        }
        for i, failure in wet.failures.items():
            first = solved.failures[int(again[i])]
            failures[int(again[i])] = failure if first.saturates else first
        return Solved(
            [*solved.parts, *(replace(part, cases=again[part.cases]) for part in wet.parts)],
            failures,
        )

    def solve_together(self, cases: np.ndarray, level: Level) -> Solved:
        """Solve once, as one batch of any size. The cases share their steps, so their differences are smooth."""
        return self.on(level)._solve(cases, None, level, size=len(cases))

    def _solve(
        self, cases: np.ndarray, moves: np.ndarray | None, level: GivenLevel | None, size: int = 0
    ) -> Solved:
        solved = Solved(
            failures={
                case: Failed(fault) for case, fault in signal_faults(self.problem, cases).items()
            }
        )
        sound = np.setdiff1d(np.arange(len(cases)), list(solved.failures))
        size = 1 if self.comm.size > 1 else size or self.batch_size
        if not len(sound):
            return solved
        with petsc_errors(self.problem.study.model.petsc):
            for batch in np.array_split(sound, math.ceil(len(sound) / size)):
                if level is None:
                    refine(self, cases, moves, batch, solved)
                else:
                    self._solve_once(cases, moves, batch, level, solved)
        return solved

    def _solve_once(
        self,
        cases: np.ndarray,
        moves: np.ndarray | None,
        batch: np.ndarray,
        level: GivenLevel,
        solved: Solved,
    ) -> None:
        own, moved = cases[batch], None if moves is None else moves[batch]
        if level == "first":
            attempt = self.first_attempt(own, moved, Schedule(self.problem, own))
        else:
            attempt = self.attempt(own, level, moved)
        for i, failure in attempt.failures.items():
            solved.failures[int(batch[i])] = Failed(
                failure.reason, None, failure.may_be_wet, failure.saturates
            )
        if len(done := np.delete(np.arange(len(batch)), list(attempt.failures))):
            solved.parts.append(
                Solution(batch[done], attempt.take(done), np.full(len(done), np.nan))
            )

    def finer(self, cases: np.ndarray, solution: Solution) -> Level | None:
        """The level after a solution's; None if that would cost too much."""
        levels = self.on(solution.level).levels
        return (
            None
            if levels.is_last(solution.attempt)
            else levels.finer(cases, solution.attempt, any_solved=True)
        )

    def first_attempt(
        self, cases: np.ndarray, moves: np.ndarray | None, schedule: Schedule
    ) -> Attempt:
        """Solve a batch on a rough level; and again, if that shows a parameter's value to be no measure of its size."""
        level = self.levels.first(cases, schedule, self.request, self.tolerance)
        first = self.attempt(cases, level, moves, schedule=schedule)
        found = natural_scales(
            self.problem,
            self.request,
            self.scales,
            cases,
            first,
            partial(self.attempt, level=level),
        )
        if not found.any():
            return first
        return self.attempt(cases, replace(level, natural_scales=found), moves, schedule=schedule)

    def attempt(
        self,
        cases: np.ndarray,
        level: Level,
        moves: np.ndarray | None = None,
        *,
        schedule: Schedule | None = None,
        observers: Observers | None = None,
    ) -> Attempt:
        """Solve a batch on one level, with no check of the error."""
        solve = partial(self._attempt, cases, level, moves, schedule, observers)
        return (
            self._replay.attempt(level, (cases, moves, self.scales), solve)
            if self._replay
            else solve()
        )

    def _attempt(
        self,
        cases: np.ndarray,
        level: Level,
        moves: np.ndarray | None,
        schedule: Schedule | None,
        observers: Observers | None,
    ) -> Attempt:
        problem, request, method = self.problem, self.request, self.method
        self._solves += 1
        observers = replace(
            observers or Observers(), on_progress=partial(self._progress, self._solves)
        )
        placed = PlacedProbes(problem, request.probes, cases, moves, request.tangents)
        probes = ProbeWeights(
            method.form, method.outputs, level.section, placed.probes, len(cases), placed.moves
        )
        watched = tuple(map(method.outputs.quantities.index, {**problem.ranges, **request.limits}))
        batch = Batch(level.section, with_initial_roots(problem, cases), probes, watched, self.comm)
        parameter_scales = np.maximum(self.scales, level.natural_scales)
        with np.errstate(all="ignore"), closing(method.stage(batch)) as stage:
            integration = Integration(
                stage,
                schedule or Schedule(problem, cases),
                level.steps,
                parameter_scales=parameter_scales,
                sizes=level.sizes,
                limited=list(request.limits),
                observers=observers,
            )
            integration.run()
            recorder, scales = integration.recorder, integration.error_scales
            peaks = np.where(probes.is_local[:, None], scales.peaks[:, probes.quantities], np.nan)
            floors, round_off = negligible(
                problem, request.probes, peaks[:, : len(request.probes)], parameter_scales
            )
            steps = recorder.steps()
            trace = Trace(
                steps, placed.restore(recorder.values()), recorder.extremes(), floors, round_off
            )
            has_ended = len(integration.failures) < len(cases)
            first_work = level.first_work or has_ended * self.levels.work(level, trace)
            level = replace(level, sizes=scales.sizes, first_work=first_work)
            return Attempt(
                trace,
                level,
                scales.indicator(),
                scales.effects(),
                recorder.cautions(),
                integration.failures,
            )
