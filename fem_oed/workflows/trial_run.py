"""What a study will cost, and how accurate its solves are."""

import time
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.driver import plans_of
from fem_oed.doe.evaluate import Sweep, questions_of
from fem_oed.problem import PdeProblem
from fem_oed.runtime import Job, peak_megabytes
from fem_oed.solver import (
    FiniteElementModel,
    Solver,
    Trace,
    by_likeness,
    compare,
    tolerance_warnings,
)
from fem_oed.workflows.results import CheckOutcome
from fem_oed.workflows.simulation import simulation_request

_TIGHTER = 30  # times the tolerance, for the solve that measures the error
_TRIED_TASKS = np.array([1, 3, 5]) / 6  # where in the sweep
_TABLE_COPIES = 2
_BYTES_PER_ENTRY, _BYTES_PER_PLAN = 24, 200  # of a design's part of the table


@dataclass(frozen=True, eq=False)
class _Trial:
    """One task of the sweep. The errors are NaN where they could not be measured."""

    seconds_per_plan: float
    megabytes: float
    failures: tuple[str, ...]
    estimated_errors: np.ndarray
    cells: int = 0
    steps: int = 0
    error: float = np.nan
    space_error: float = np.nan


def check(problem: PdeProblem, job: Job) -> CheckOutcome:
    """Solve a spread of the plans as a run would, and a few of them again more finely. Collective."""
    plans = plans_of(problem)
    if problem.study.designs:
        instruments, questions = questions_of(problem)
        sweep = job.in_turn(lambda: Sweep(problem, instruments, questions, job))
        solver, rows = sweep.solver, sweep.rows
    else:
        sweep, rows, request = None, problem.nominal[None], simulation_request(problem, ())
        solver = job.in_turn(lambda: FiniteElementModel.compile(problem, request, job.group).solver)
    tighter = solver.asking(solver.request, tolerance=solver.tolerance / _TIGHTER)
    higher = None
    if not problem.wall and not problem.is_wet:
        higher = job.in_turn(
            lambda: Solver(problem, solver.request, job.group, degree=solver.degree + 1)
        )
    tasks = sweep.tasks(plans) if sweep else by_likeness(problem, problem.cases(plans), 1)
    tasks = [tasks[i] for i in np.unique((_TRIED_TASKS * (len(tasks) - 1)).round().astype(int))]

    def work(task: int) -> _Trial:
        cases, began = problem.cases(plans[tasks[task], None], rows), time.perf_counter()
        solved = solver.solve(cases)
        if sweep:
            sweep.tabulate(plans[tasks[task]], solved)
        trial = _Trial(
            seconds_per_plan=(time.perf_counter() - began) / len(tasks[task]),
            megabytes=peak_megabytes(),
            failures=tuple(failure.reason for failure in solved.failures.values()),
            estimated_errors=np.fmax.reduce(
                solved.errors(len(cases)).reshape(-1, len(rows)), axis=1
            ),
        )
        if not solved.parts:
            return trial
        hardest = solved.parts[-1]
        case, trace = cases[hardest.cases[:1]], hardest.trace.take([0])
        return replace(
            trial,
            cells=len(hardest.level.section.cells),
            steps=len(trace.times),
            error=_error_against(tighter, case, trace),
            space_error=_error_against(higher, case, trace) if higher else np.nan,
        )

    trials = job.share("trial plans", [len(task) for task in tasks], work)
    space_error = _largest([trial.space_error for trial in trials])
    estimated = np.concatenate([trial.estimated_errors for trial in trials])
    warnings = [
        *problem.warnings,
        *tolerance_warnings(problem, estimated, "Fisher matrices" if sweep else "readings"),
    ]
    if not problem.wall and problem.is_wet:
        warnings.append(
            "With liquid water the error in space is not measured: compare with a finer mesh."
        )
    if space_error and space_error > solver.tolerance:
        warnings.append(
            "The error in space is above the tolerance: refine the mesh, or raise model.degree."
        )
    entries = [
        len(question.rows) * len(question.names) ** 2
        for question in (sweep.questions if sweep else ())
    ]
    table_bytes = len(plans) * sum(_BYTES_PER_ENTRY * count + _BYTES_PER_PLAN for count in entries)
    return CheckOutcome(
        problem=problem,
        plans=len(plans),
        rows=len(rows),
        sensors=sum(probe.slope is None for probe in solver.request.probes),
        tangents=solver.request.tangents,
        tried=sum(map(len, tasks)),
        cells=max(trial.cells for trial in trials),
        steps=max(trial.steps for trial in trials),
        error=_largest([trial.error for trial in trials]),
        space_error=space_error,
        failures=tuple(reason for trial in trials for reason in trial.failures),
        seconds=float(np.mean([trial.seconds_per_plan for trial in trials]) * len(plans)),
        megabytes=max(trial.megabytes for trial in trials) + _TABLE_COPIES * table_bytes / 1e6,
        warnings=tuple(warnings),
        solver=solver.method.name,
        why_not_kernel=solver.why_not_kernel,
    )


def _error_against(finer: Solver, case: np.ndarray, trace: Trace) -> float:
    """How far a case's trace is from what a finer solver gives."""
    again = finer.solve(case)
    if not again.parts:
        return np.nan
    differences = compare(
        trace, again.parts[0].trace, finer.request, finer.problem.study.model.tolerance
    )
    return float(differences.promised[0])


def _largest(errors: list[float]) -> float | None:
    return None if np.isnan(errors).all() else float(np.nanmax(errors))
