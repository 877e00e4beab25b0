"""`check`: what a study will cost, and how accurate its simulations are, from a few trial plans."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe import Sweep, design_problems, plans_of
from fem_oed.model import Model, ModelFactory, Response, tolerance_warnings
from fem_oed.problem import PdeProblem, Problem, SimulatorProblem
from fem_oed.runtime import Job, peak_megabytes
from fem_oed.workflows.results import CheckOutcome
from fem_oed.workflows.simulation import simulation_request

_TRIED_TASKS = np.array([1, 3, 5]) / 6  # where in the sweep they are

# The memory that a design's part of the table of plans takes.
_BYTES_PER_MATRIX_ENTRY = 24
_BYTES_PER_PLAN = 200
_TABLE_COPIES = 2  # The tasks' tables, and the one that they are joined into.


@dataclass(frozen=True, eq=False)
class _Trial:
    """What one task of the sweep showed.

    Attributes:
        estimated_errors: The model's own estimate for each plan.
        error: That of its hardest case against a more accurate model. NaN if it was not measured.
        space_error: Likewise, against a model that is more accurate in space.
    """

    seconds_per_plan: float
    megabytes: float
    failures: tuple[str, ...]
    estimated_errors: np.ndarray
    cells: int = 0
    steps: int = 0
    error: float = np.nan
    space_error: float = np.nan


def check(problem: Problem, job: Job, make_model: ModelFactory) -> CheckOutcome:
    """Simulate a spread of the plans as a run would, and a few again more finely. Collective."""
    plans, sweep = plans_of(problem), None
    if problem.study.designs:
        sweep = Sweep(design_problems(problem), job, make_model)
        model, samples, tasks = sweep.model, sweep.samples, sweep.tasks(plans)
    else:
        request = simulation_request(problem, ())
        model = job.in_turn(lambda: make_model(problem, request))
        samples, tasks = problem.nominal[None], model.batches(problem.cases(plans), 1)
    tasks = [tasks[i] for i in np.unique((_TRIED_TASKS * (len(tasks) - 1)).round().astype(int))]
    reference, reference_in_space = model.reference(), job.in_turn(model.reference_in_space)

    def work(task: int) -> _Trial:
        own = plans[tasks[task]]
        cases, began = problem.cases(own[:, None], samples), time.perf_counter()
        response = model.evaluate(cases)
        if sweep:
            sweep.tabulate(own, response)  # This is part of what a plan costs.
        trial = _Trial(
            seconds_per_plan=(time.perf_counter() - began) / len(own),
            megabytes=peak_megabytes(),
            failures=tuple(failure.message for failure in response.failures.values()),
            estimated_errors=np.fmax.reduce(response.errors.reshape(len(own), -1), axis=1),
        )
        if response.all_failed:
            return trial
        case, hardest = _hardest_case(cases, response)
        cells, steps = hardest.size
        return replace(
            trial,
            cells=cells,
            steps=steps,
            error=_error_against(reference, case, hardest),
            space_error=_error_against(reference_in_space, case, hardest),
        )

    trials = job.share("trial plans", [len(task) for task in tasks], work)
    error = _largest([trial.error for trial in trials])
    space_error = _largest([trial.space_error for trial in trials])
    estimated = np.concatenate([trial.estimated_errors for trial in trials])
    warnings = (
        *problem.warnings,
        *tolerance_warnings(problem, estimated, "Fisher matrices" if sweep else "readings"),
        *_accuracy_warnings(model, error, space_error, has_reference=bool(reference_in_space)),
    )
    table_megabytes = _table_megabytes(sweep, len(plans)) if sweep else 0.0
    return CheckOutcome(
        problem=problem,
        plans=len(plans),
        rows=len(samples),
        sensors=len(model.request.probes),
        tangents=model.request.parameters,
        tried=sum(map(len, tasks)),
        cells=max(trial.cells for trial in trials),
        steps=max(trial.steps for trial in trials),
        error=error,
        space_error=space_error,
        failures=tuple(reason for trial in trials for reason in trial.failures),
        seconds=float(np.mean([trial.seconds_per_plan for trial in trials]) * len(plans)),
        megabytes=max(trial.megabytes for trial in trials) + table_megabytes,
        warnings=warnings,
        solver=model.name,
        why_not_kernel=model.why_full_solve,
    )


def _hardest_case(cases: np.ndarray, response: Response) -> tuple[np.ndarray, Response]:
    """Return the first of the solved cases that took the most work, with its response."""
    solved = {i: response.select(i) for i in range(len(cases)) if i not in response.failures}
    hardest = max(solved, key=lambda i: np.prod(solved[i].size))
    return cases[[hardest]], solved[hardest]


def _error_against(reference: Model | None, case: np.ndarray, response: Response) -> float:
    """Return how far one case's response is from a more accurate model's, or else NaN."""
    if reference is None:
        return np.nan
    better = reference.evaluate(case)
    return np.nan if better.failures else response.distance(better)


def _largest(errors: list[float]) -> float | None:
    return None if np.isnan(errors).all() else float(np.nanmax(errors))


def _accuracy_warnings(
    model: Model, error: float | None, space_error: float | None, *, has_reference: bool
) -> Iterator[str]:
    problem = model.problem
    if isinstance(problem, PdeProblem) and not problem.wall and not has_reference:
        yield "With liquid water the error in space is not measured: compare with a finer mesh."
    if space_error and space_error > model.tolerance:
        yield "The error in space is above the tolerance: refine the mesh, or raise model.degree."
    if isinstance(problem, SimulatorProblem) and error and error > model.tolerance:
        yield (
            f"The sensitivities differ from accurate finite differences by {error:.2g}, in the "
            "tolerance's measure. If the simulator returns its own, look for a mistake in them."
        )


def _table_megabytes(sweep: Sweep, plans: int) -> float:
    bytes_per_plan = 0
    for design in sweep.designs:
        entries = len(design.samples) * len(design.names) ** 2
        bytes_per_plan += _BYTES_PER_MATRIX_ENTRY * entries + _BYTES_PER_PLAN
    return _TABLE_COPIES * plans * bytes_per_plan / 1e6
