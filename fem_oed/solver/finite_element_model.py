"""The finite element solver behind the `Model` interface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

from mpi4py import MPI

import numpy as np

from fem_oed import model
from fem_oed.model import WHOLE_EXPERIMENT, Envelope, Events, Frames, Request, Window
from fem_oed.problem import PdeProblem
from fem_oed.solver.adaptivity import compare, tangent_error
from fem_oed.solver.batching import group_similar_cases
from fem_oed.solver.fields import solve_fields
from fem_oed.solver.observations import Observations
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Discretisation, Solution, Solved
from fem_oed.solver.solver import SolveProgress, Solver
from fem_oed.solver.spatial import NoEstimateError, solve_in_two_spaces
from fem_oed.solver.trace import Trace

_REFERENCE_ACCURACY = 30  # times that of the model which it checks


class FiniteElementModel(model.Model):
    """A wall's equations, solved with exact tangents. `compile` makes one.

    Attributes:
        solver: What does the work.
        observations: The solver's probes for the request's sensors.
    """

    problem: PdeProblem

    def __init__(self, request: Request, solver: Solver, observations: Observations) -> None:
        self.request = request
        self.solver = solver
        self.observations = observations
        self.problem = solver.problem
        self.tolerance = solver.tolerance
        self.name = solver.backend.name
        self.why_full_solve = solver.why_full_solve

    @classmethod
    def compile(
        cls,
        problem: PdeProblem,
        request: Request,
        comm: MPI.Comm = MPI.COMM_SELF,
        *,
        progress: SolveProgress = lambda number, share: None,
        replay: Replay | None = None,
    ) -> "FiniteElementModel":
        """Compile a problem's weak form for a request. The other arguments are `Solver`'s."""
        observations = Observations(request)
        solver_request = _solver_request(request, observations)
        solver = Solver(problem, solver_request, comm, progress=progress, replay=replay)
        return cls(request, solver, observations)

    def evaluate(
        self,
        cases: np.ndarray,
        discretisation: model.Discretisation | None = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> "FiniteElementResponse":
        moves = self.observations.moves(displacements)
        if discretisation is None:
            return self._response(cases, self.solver.solve(cases, moves))
        return self._response(cases, self.solver.solve_on(_own(discretisation), cases, moves))

    def evaluate_coarsely(
        self,
        cases: np.ndarray,
        *,
        displacements: np.ndarray | None = None,
        tolerance: float | None = None,
    ) -> "FiniteElementResponse":
        solver = self.solver.for_request(self.solver.request, tolerance=tolerance)
        moves = self.observations.moves(displacements)
        return self._response(cases, solver.solve_coarsely(cases, moves))

    def evaluate_together(
        self, cases: np.ndarray, discretisation: model.Discretisation
    ) -> "FiniteElementResponse":
        solved = self.solver.solve_on(_own(discretisation), cases, together=True)
        return self._response(cases, solved)

    @property
    def has_smooth_differences(self) -> bool:
        """False on a mesh that several ranks share, where each case takes its own time steps."""
        return bool(self.solver.comm.size == 1)

    def fallback(
        self,
        cases: np.ndarray,
        discretisation: model.Discretisation,
        response: model.Response,
        *,
        displacements: np.ndarray | None = None,
    ) -> "FiniteElementResponse | None":
        """Go over to the scheme for liquid water, if a case saturated under the other."""
        saturates = _solved(response).saturates and self.problem.can_saturate
        if not saturates or _own(discretisation).scheme.passes_saturation:
            return None
        again = self.evaluate_coarsely(cases, displacements=displacements)
        if again.all_failed or not again.discretisation.scheme.passes_saturation:
            return None
        return again

    def finer(self, cases: np.ndarray, response: model.Response) -> Discretisation | None:
        solutions = _solved(response).solutions
        return self.solver.finer(cases, solutions[0]) if solutions else None

    def sensitivity_error(self, error: float) -> float:
        return tangent_error(self.problem, error)

    def with_request(self, request: Request) -> "FiniteElementModel":
        observations = Observations(request)
        solver = self.solver.for_request(_solver_request(request, observations))
        return FiniteElementModel(request, solver, observations)

    def near(self, cases: np.ndarray) -> "FiniteElementModel":
        return self._with_solver(self.solver.for_cases(cases))

    def reference(self) -> "FiniteElementModel":
        tolerance = self.tolerance / _REFERENCE_ACCURACY
        return self._with_solver(self.solver.for_request(self.solver.request, tolerance=tolerance))

    def compare_in_space(
        self,
        case: np.ndarray,
        answer: model.Response | None = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> model.SpatialComparison | None:
        if self.problem.wall or not self.problem.study.model.spatial_error:
            return None
        if answer is None:
            answer = self.evaluate_coarsely(case, displacements=displacements)
        moves = self.observations.moves(displacements)
        try:
            for failure in answer.failures.values():
                raise NoEstimateError(f"the solve failed: {failure.message}")
            found = solve_in_two_spaces(self.solver, case, moves, _solved(answer).only().attempt)
        except NoEstimateError as error:
            return model.SpatialComparison(model.SpatialError(None, why_unknown=str(error)))
        coarse, fine = (
            self._response(case, Solved([Solution(np.array([0]), attempt, np.array([np.nan]))]))
            for attempt in (found.coarse, found.fine)
        )
        return model.SpatialComparison(found.estimate, (coarse, fine), found.extrapolation)

    def fields(self, case: np.ndarray, discretisation: model.Discretisation) -> Frames:
        return solve_fields(self.solver, case, _own(discretisation))

    @property
    def batch_size(self) -> int:
        return self.solver.batch_size

    @property
    def least_batch(self) -> int:
        return self.solver.free_batch_size

    @property
    def lanes(self) -> int:
        return self.solver.free_batch_size if self.name == "kernel" else 1

    def batches(self, cases: np.ndarray, size: int) -> list[np.ndarray]:
        return group_similar_cases(self.problem, cases, size)

    def _with_solver(self, solver: Solver) -> "FiniteElementModel":
        return FiniteElementModel(self.request, solver, self.observations)

    def _response(self, cases: np.ndarray, solved: Solved) -> "FiniteElementResponse":
        return FiniteElementResponse(self, solved, len(cases))


@dataclass(frozen=True, eq=False)
class _Part:
    """Some cases of a response that share their time steps."""

    cases: np.ndarray
    trace: Trace


class FiniteElementResponse(model.Response):
    """Holds the sensors' values at the solver's steps, and interpolates between them.

    Attributes:
        solved: The solver's own answer.
    """

    def __init__(self, source: FiniteElementModel, solved: Solved, count: int) -> None:
        self.solved = solved
        self.request = source.request
        self.duration = source.problem.duration
        self.failures = {case: failed.failure for case, failed in solved.failures.items()}
        self.errors = solved.errors(count)
        self._model = source
        self._parts = [_Part(solution.cases, solution.trace) for solution in solved.solutions]

    @property
    def discretisation(self) -> Discretisation:
        return self.solved.finest()

    @property
    def events(self) -> Sequence[Events]:
        return self.solved.events(len(self))

    @property
    def size(self) -> tuple[int, int]:
        solutions = self.solved.solutions
        cells = max((len(each.discretisation.section.cells) for each in solutions), default=0)
        steps = max((len(each.trace.times) for each in solutions), default=0)
        return cells, steps

    def at(self, times: np.ndarray, sensors: Sequence[int]) -> np.ndarray:
        shape = (len(sensors), len(times), 1 + len(self.request.parameters))
        return self._gather(shape, lambda trace: trace.at(times, sensors))

    def linearise(self, times: np.ndarray, sensor: int) -> np.ndarray:
        nuisances = model.nuisances_of(self.request.probes[sensor])
        shape = (len(times), 1 + len(self.request.parameters) + len(nuisances))
        observations = self._model.observations
        return self._gather(shape, lambda trace: observations.linearise(trace, sensor, times))

    def fisher(self, sensors: Sequence[int], window: Window = WHOLE_EXPERIMENT) -> np.ndarray:
        count = self.request.fisher_size
        observations = self._model.observations
        return self._gather(
            (len(sensors), count, count), lambda trace: observations.fisher(trace, sensors, window)
        )

    def extremes(self, field: str) -> np.ndarray:
        return self._gather((2,), lambda trace: trace.range(field))

    def envelopes(self, field: str) -> list[Envelope]:
        return [
            Envelope(part.cases, part.trace.times, part.trace.extremes[field])
            for part in self._parts
        ]

    def select(self, case: int) -> "FiniteElementResponse":
        if case in self.failures:
            solved = Solved(failures={0: self.solved.failures[case]})
            return FiniteElementResponse(self._model, solved, 1)
        solution = next(each for each in self.solved.solutions if case in each.cases)
        position = np.flatnonzero(solution.cases == case)
        alone = Solution(np.array([0]), solution.attempt.take(position), solution.errors[position])
        return FiniteElementResponse(self._model, Solved([alone]), 1)

    def before_failure(self) -> "FiniteElementResponse | None":
        trace = self.solved.failures[0].trace
        if trace is None:
            return None
        partial = FiniteElementResponse(self._model, self.solved, 1)
        partial.duration = trace.times[-1]
        partial._parts = [_Part(np.array([0]), trace)]
        return partial

    def distance(self, reference: model.Response) -> float:
        traces = self.solved.only().trace, _solved(reference).only().trace
        tolerance = self._model.problem.study.model.tolerance
        return float(compare(*traces, self._model.solver.request, tolerance).required[0])

    def _gather(
        self, shape: tuple[int, ...], of_trace: Callable[[Trace], np.ndarray]
    ) -> np.ndarray:
        """Join the parts' arrays (case, *shape) in the order of the cases."""
        gathered = np.zeros((len(self), *shape))
        for part in self._parts:
            gathered[part.cases] = of_trace(part.trace)
        return gathered


def _solver_request(request: Request, observations: Observations) -> SolverRequest:
    solver_request = SolverRequest(
        request.parameters, observations.probes, request.requirements, request.limits
    )
    if any(0 not in requirement.blocks for requirement in request.requirements):
        return replace(solver_request, information=observations.fisher_of_parameters)
    return solver_request


def _own(discretisation: model.Discretisation) -> Discretisation:
    """Open a discretisation that this model handed out."""
    return cast(Discretisation, discretisation)


def _solved(response: model.Response) -> Solved:
    """Open a response that this model handed out."""
    return cast(FiniteElementResponse, response).solved
