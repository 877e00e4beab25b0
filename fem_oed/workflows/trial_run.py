"""`check`: what a study will cost, and how accurate its simulations are, from a few trial plans."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe import PlanTable, Sweep, design_problems, plans_of
from fem_oed.model import (
    NOTABLE_IN_INFORMATION,
    NOTABLE_IN_READINGS,
    Model,
    ModelFactory,
    Response,
    SpatialError,
    spatial_warnings,
    tolerance_warnings,
    worst_spatial_error,
)
from fem_oed.problem import Problem, SimulatorProblem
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
        spatial_estimate: Its error in space, if it is on a mesh.
    """

    seconds_per_plan: float
    megabytes: float
    failures: tuple[str, ...]
    estimated_errors: np.ndarray
    cells: int = 0
    steps: int = 0
    error: float = np.nan
    spatial_estimate: SpatialError | None = None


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
    reference = model.reference()

    def work(task: int) -> _Trial:
        own = plans[tasks[task]]
        cases, began = problem.cases(own[:, None], samples), time.perf_counter()
        response = model.evaluate(cases)
        table = sweep.tabulate(own, response) if sweep else None  # It is part of a plan's cost.
        trial = _Trial(
            seconds_per_plan=(time.perf_counter() - began) / len(own),
            megabytes=peak_megabytes(),
            failures=tuple(failure.message for failure in response.failures.values()),
            estimated_errors=np.fmax.reduce(response.errors.reshape(len(own), -1), axis=1),
        )
        if response.all_failed:
            return trial
        i, hardest = _hardest_case(response)
        case, of_chosen = cases[[i]], model
        if sweep and table:
            of_chosen = _model_of_chosen(sweep, table, plan=i // len(samples))
        cells, steps = hardest.size
        return replace(
            trial,
            cells=cells,
            steps=steps,
            error=_error_against(reference, case, hardest),
            spatial_estimate=of_chosen.spatial_error(case, hardest),
        )

    trials = job.share("trial plans", [len(task) for task in tasks], work)
    error = _largest([trial.error for trial in trials])
    spatial_estimate = worst_spatial_error(trial.spatial_estimate for trial in trials)
    outputs = "Fisher matrices" if sweep else "readings"
    notable = NOTABLE_IN_INFORMATION if sweep else NOTABLE_IN_READINGS
    estimated = np.concatenate([trial.estimated_errors for trial in trials])
    warnings = (
        *problem.warnings,
        *tolerance_warnings(problem, estimated, outputs),
        *spatial_warnings(problem, spatial_estimate, f"the {outputs}", notable),
        *_simulator_warnings(model, error),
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
        spatial_estimate=spatial_estimate,
        failures=tuple(reason for trial in trials for reason in trial.failures),
        seconds=float(np.mean([trial.seconds_per_plan for trial in trials]) * len(plans)),
        megabytes=max(trial.megabytes for trial in trials) + table_megabytes,
        warnings=warnings,
        solver=model.name,
        why_not_kernel=model.why_full_solve,
    )


def _hardest_case(response: Response) -> tuple[int, Response]:
    """Return the index of the first solved case that took the most work, with its response."""
    solved = {i: response.select(i) for i in range(len(response)) if i not in response.failures}
    hardest = max(solved, key=lambda i: np.prod(solved[i].size))
    return hardest, solved[hardest]


def _model_of_chosen(sweep: Sweep, table: PlanTable, plan: int) -> Model:
    """Return the sweep's model, requiring only the sensors that are chosen under one plan."""
    requirements = tuple(
        replace(sweep.requirement(d), probes=choices.sensors[plan].tolist(), summed=True)
        for d, choices in enumerate(table.choices)
    )
    return sweep.model.with_request(replace(sweep.model.request, requirements=requirements))


def _error_against(reference: Model, case: np.ndarray, response: Response) -> float:
    """Return how far one case's response is from a more accurate model's, or else NaN."""
    better = reference.evaluate(case)
    return np.nan if better.failures else response.distance(better)


def _largest(errors: list[float]) -> float | None:
    return None if np.isnan(errors).all() else float(np.nanmax(errors))


def _simulator_warnings(model: Model, error: float | None) -> Iterator[str]:
    if isinstance(model.problem, SimulatorProblem) and error and error > model.tolerance:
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
