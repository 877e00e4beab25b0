"""The Monte Carlo check: fit many synthetic experiments, to test the errors that a design predicts.

A *trial* is one plan of one design: the best, or a variation of it. A *replicate* is one synthetic
experiment under that plan, which the user's options call a run. replicates.py simulates and fits
them, and this file chooses the trials, shares the work and sums up.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_oed.doe import DesignProblem, EvaluatedDesign, OptimalDesign, design, design_problems
from fem_oed.errors import InputError, listed, unknown
from fem_oed.model import ModelFactory
from fem_oed.problem import Problem
from fem_oed.runtime import Job
from fem_oed.study import InputLevel, Study, require_affordable
from fem_oed.workflows.replicates import (
    FailedReplicate,
    FailureCause,
    ReplicateFits,
    Trial,
    fit_replicates,
    make_trial,
)
from fem_oed.workflows.results import MonteCarloSummary, VerifyOutcome

MAX_REPLICATES = 100_000

_MAX_REPLICATES_PER_TASK = 100  # A batch iterates until its slowest fit is done.
_MAX_WARNED_CAUSES = 3  # of failure, for each design. The result lists them all.


def verify(
    problem: Problem,
    job: Job,
    make_model: ModelFactory,
    *,
    runs: int,
    seed: int,
    over: str | None,
) -> VerifyOutcome:
    """Solve a study's design problems, and check each by fitting synthetic data. Collective.

    Args:
        problem: The study.
        job: The ranks that share the work.
        make_model: Makes the models that simulate it.
        runs: The number of replicates in each trial.
        seed: That of their random draws.
        over: A variable, or "sensors". Each of its values gets a trial, besides the best plan.

    Returns:
        The designs, each with the errors and the coverage that its fits showed.

    Raises:
        InputError: If an option or a design makes no sense, or a design cannot be replicated.
        RunError: If every plan of a design failed.
    """
    _require_valid_options(problem, runs=runs, seed=seed, over=over)
    problems = design_problems(problem)
    _require_reading_times(problems)
    _require_truth_within_ranges(problem.study, problems)
    trials_per_design = 1 + len(problem.study.variables.get(over or "", ()))
    require_affordable(len(problems) * trials_per_design, "trials", runs, "--runs")
    designed = design(problem, job, make_model)

    trials = []
    values = []
    for design_problem in problems:
        optimal = designed.designs.get(design_problem.entry.name)
        if optimal is None or optimal.rank == 0:
            continue
        for plan, value in [(optimal.best, None), *_variations(problem.study, optimal, over)]:
            trial = make_trial(
                problem, job, make_model, design_problem=design_problem, design=optimal, plan=plan
            )
            trials.append(trial)
            values.append(value)

    summaries: dict[str, list[MonteCarloSummary]] = {}
    failures: dict[str, list[FailedReplicate]] = {}
    for trial, value, fits in zip(trials, values, _run(trials, job, runs, seed), strict=True):
        summaries.setdefault(trial.design.name, []).append(_summary(trial, value, fits))
        failures.setdefault(trial.design.name, []).extend(fits.failures)

    warnings = (
        *designed.warnings,
        *_pilot_noise_warnings(problems),
        *_failure_warnings(summaries, failures),
    )
    return VerifyOutcome(
        **vars(replace(designed, warnings=warnings)),
        seed=seed,
        over=over,
        at_best={name: each[0] for name, each in summaries.items()},
        series={name: tuple(each[1:]) for name, each in summaries.items()},
    )


def _require_valid_options(problem: Problem, *, runs: int, seed: int, over: str | None) -> None:
    if not 1 <= runs <= MAX_REPLICATES:
        raise InputError(f"--runs: expected 1 to {MAX_REPLICATES:,}, got {runs}")
    if seed < 0:
        raise InputError("--seed: must not be negative")
    if over in problem.programmes:
        raise InputError(
            f'--over: "{over}" is a programme, which has no list of values to step through'
        )
    variables = problem.study.variables
    known = [name for name, each in variables.items() if not isinstance(each, InputLevel)]
    known.append("sensors")
    if over is not None and over not in known:
        raise InputError(f"--over: {unknown('variable', over, known)}")


def _require_reading_times(problems: Sequence[DesignProblem]) -> None:
    for design_problem in problems:
        for index in design_problem.pool.sensors:
            probe = design_problem.probes[index]
            if probe.times is None:
                raise InputError(
                    f'sensors: "{probe.sensor.name}" needs "every" '
                    "before its readings can be simulated"
                )


def _require_truth_within_ranges(study: Study, problems: Sequence[DesignProblem]) -> None:
    """Refuse a truth that an earlier fit has put outside its range, where no fit could reach it."""
    for d, design_problem in enumerate(problems):
        truth = design_problem.samples[0]
        for (name, parameter), value in zip(study.parameters.items(), truth, strict=True):
            if name not in design_problem.parameters or not parameter.range:
                continue
            lower, upper = parameter.range
            if not lower <= value <= upper:
                raise InputError(
                    f"designs[{d}].prior: {name} = {parameter.value.unit.show(value)} is outside "
                    f"its range, which bounds the fits; widen parameters.{name}.range"
                )


def _variations(
    study: Study, optimal: OptimalDesign, over: str | None
) -> Iterator[tuple[EvaluatedDesign, float]]:
    """Yield the best plan with each value of a variable, or number of sensors, and that value."""
    best = optimal.best
    if over is None:
        return
    if over in study.variables:
        for value in map(float, study.variables[over]):
            yield replace(best, variables={**best.variables, over: value}), value
        return
    sensor_sets = list(optimal.evidence.gain_sensors.values())
    if not sensor_sets:  # The design chose none, so add them in the study's order.
        sensor_sets = [best.sensors[:count] for count in range(1, len(best.sensors) + 1)]
    for sensors in sensor_sets:
        yield replace(best, sensors=sensors), float(len(sensors))


def _run(trials: Sequence[Trial], job: Job, n_replicates: int, seed: int) -> list[ReplicateFits]:
    """Fit all the replicates of each trial. Each batch of them is a task. Collective."""
    batch_sizes = [trial.objective.experiments[0].model.batch_size for trial in trials]
    size = min([_MAX_REPLICATES_PER_TASK, *batch_sizes])
    numbers = range(n_replicates)
    batches = [numbers[first : first + size] for first in numbers[::size]]
    tasks = [(trial, batch) for trial in trials for batch in batches]

    def do(task: int) -> ReplicateFits:
        trial, batch = tasks[task]
        return fit_replicates(trial, batch, seed)

    by_task = job.share("synthetic fits", [len(batch) for _, batch in tasks], do)
    first_tasks = range(0, len(tasks), len(batches))
    return [_joined(by_task[first : first + len(batches)]) for first in first_tasks]


def _joined(batches: Sequence[ReplicateFits]) -> ReplicateFits:
    return ReplicateFits(
        errors=np.concatenate([batch.errors for batch in batches]),
        is_covered=np.concatenate([batch.is_covered for batch in batches]),
        predicted_std=batches[0].predicted_std,
        failures=[failure for batch in batches for failure in batch.failures],
    )


def _summary(trial: Trial, value: float | None, fits: ReplicateFits) -> MonteCarloSummary:
    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(trial.reported, values.tolist(), strict=True))

    n_converged = len(fits.errors)
    divisor = n_converged or np.nan
    return MonteCarloSummary(
        value=value,
        variables=trial.plan.variables,
        sensors=trial.plan.sensors,
        runs=n_converged + len(fits.failures),
        failures=_count_by_cause(fits.failures),
        predicted=by_name(fits.predicted_std),
        rmse=by_name(np.sqrt((fits.errors**2).sum(axis=0) / divisor)),
        coverage=by_name(fits.is_covered.sum(axis=0) / divisor),
    )


def _count_by_cause(failures: Iterable[FailedReplicate]) -> Counter[str]:
    """Count the failures of each cause, under the message of the first that had it."""
    messages: dict[FailureCause, str] = {}
    counts: Counter[str] = Counter()
    for failure in failures:
        message = messages.setdefault(failure.cause, failure.message)
        counts[message] += 1
    return counts


def _pilot_noise_warnings(problems: Sequence[DesignProblem]) -> Iterator[str]:
    piloted = [each.entry.name for each in problems if each.assigned_noise]
    if piloted:
        yield (
            f"The synthetic experiments of {listed(piloted)} have the stated noise, "
            "not their prior's."
        )


def _failure_warnings(
    summaries: Mapping[str, Sequence[MonteCarloSummary]],
    failures: Mapping[str, Sequence[FailedReplicate]],
) -> Iterator[str]:
    """Yield the commonest causes of failure in all the trials of each design."""
    for name, of_design in summaries.items():
        total = sum(summary.runs for summary in of_design)
        for message, count in _count_by_cause(failures[name]).most_common(_MAX_WARNED_CAUSES):
            yield f'"{name}": {count} of {total} fits did not converge: {message}.'
