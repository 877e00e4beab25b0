"""What a study will cost, and how accurate its solves are."""

import resource
import time
from dataclasses import dataclass

import numpy as np

from fem_oed.parallel import Job
from fem_oed.planning.design import plans_of
from fem_oed.planning.simulate import simulation_request
from fem_oed.planning.sweep import Sweep, questions_of
from fem_oed.solver.accuracy import disagreement
from fem_oed.solver.problem import Problem
from fem_oed.solver.schedule import by_likeness
from fem_oed.solver.solver import Solved, Solver
from fem_oed.storage import Record

_TIGHTER = 30


@dataclass(frozen=True, eq=False)
class Checked:
    """A study's size, and what a trial of some of its plans showed."""

    problem: Problem
    plans: int
    rows: int
    """Sets of parameter values that each plan is solved for."""
    sensors: int
    tangents: tuple[str, ...]
    tried: int
    cells: int
    steps: int
    error: float | None
    """Against a finer solve: of the Fisher matrices in the tolerance's measure, or without designs, of the readings."""
    space_error: float | None
    """On a user's mesh, the same against elements of one degree more."""
    failures: tuple[str, ...]
    seconds: float
    """Of the whole sweep on one rank, or one group of ranks."""
    megabytes: float
    warnings: tuple[str, ...]


def check(problem: Problem, job: Job) -> Checked:
    """Solve a spread of the plans as a run would, and a few of them again more finely. Collective."""
    plans = plans_of(problem)
    if problem.study.designs:
        instruments, questions = questions_of(problem)
        sweep = job.in_turn(lambda: Sweep(problem, instruments, questions, job))
        solver, rows = sweep.solver, sweep.rows
    else:
        sweep, rows = None, problem.nominal[None]
        solver = job.in_turn(lambda: Solver(problem, simulation_request(problem, ()), job.group))
    finer = [solver.asking(solver.request)]
    finer[0].tolerance = solver.tolerance / _TIGHTER
    if not problem.wall:
        degree = solver.forms.symbols.degree + 1
        finer.append(job.in_turn(lambda: Solver(problem, solver.request, job.group, degree=degree)))
    tasks = sweep.tasks(plans) if sweep else by_likeness(problem, problem.cases(plans), 1)
    tasks = [tasks[i] for i in np.unique(np.linspace(0, len(tasks) - 1, 7)[1::2].round().astype(int))]

    def difference(solved: Solved, finer: Solved) -> float:
        (_, one), (_, other) = solved.parts[0], finer.parts[0]
        if sweep is None:
            return float(disagreement(one.trace, other.trace, solver.request, solver.scales, 1.0)[0])
        worst = 0.0
        for question, columns in zip(sweep.questions, sweep.columns_of, strict=True):
            each = (sweep.instruments.information(a.trace, question.pool, solver.scales) for a in (one, other))
            rough, exact = (part[0].sum(axis=0)[np.ix_(columns, columns)] for part in each)
            sizes = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
            worst = max(worst, float((np.abs(rough - exact) / np.where(sizes > 0, sizes, np.inf)).max()))
        return worst

    def work(task: int) -> Record:
        cases, began = problem.cases(plans[tasks[task], None], rows), time.perf_counter()
        solved = solver.solve(cases)
        if sweep:
            sweep.tabulate(solved, len(tasks[task]))
        seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        errors, cells, steps = [np.nan, np.nan], 0, 0
        if solved.parts:
            indices, attempt = solved.parts[-1]
            one = Solved([(indices[:1], attempt.take(np.array([0])))])
            cells, steps = len(attempt.level.section.cells), len(attempt.trace.times)
            for i, other in enumerate(finer):
                again = other.solve(cases[indices[:1]])
                errors[i] = difference(one, again) if again.parts else np.nan
        figures = [seconds / len(tasks[task]), peak, cells, steps, *errors]
        return {"figures": np.array(figures), "failures": np.array(list(solved.failures.values()), dtype=str)}

    records = job.share("trial plans", [len(task) for task in tasks], work)
    figures = np.array([record["figures"] for record in records])
    _, peak, cells, steps, *errors = np.fmax.reduce(figures, axis=0).tolist()
    error, space_error = (None if np.isnan(value) else value for value in errors)
    table = sum(8 * 3 * len(q.rows) * len(q.names) ** 2 + 200 for q in (sweep.questions if sweep else ())) * len(plans)
    warnings = list(problem.warnings)
    if space_error and space_error > solver.tolerance:
        warnings.append("The error in space is above the tolerance: refine the mesh, or raise model.degree.")
    return Checked(
        problem=problem,
        plans=len(plans),
        rows=len(rows),
        sensors=sum(probe.slope is None for probe in solver.request.probes),
        tangents=solver.request.tangents,
        tried=sum(map(len, tasks)),
        cells=int(cells),
        steps=int(steps),
        error=error,
        space_error=space_error,
        failures=tuple(reason for record in records for reason in record["failures"].tolist()),
        seconds=float(figures[:, 0].mean() * len(plans)),
        megabytes=peak + 2 * table / 1e6,
        warnings=tuple(warnings),
    )
