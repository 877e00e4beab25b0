"""The Monte Carlo check: fit many noisy synthetic experiments, and compare their errors with the prediction."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe import DesignProblem, OptimalDesign, Plan, design, design_problems, sensors_of_plan
from fem_oed.errors import InputError, listed, unknown
from fem_oed.estimation.experiment import experiment_of
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.parameters import unknown_of
from fem_oed.expressions import Expression
from fem_oed.model import ModelFactory
from fem_oed.problem import Problem
from fem_oed.runtime import Job
from fem_oed.stats import identifiable_subset, is_estimable, nominal_covariance
from fem_oed.study import Study, expression_of, gradient, plan_of, require_affordable
from fem_oed.workflows.results import MonteCarloSummary, VerifyOutcome

MAX_RUNS = 100_000
_RUNS_PER_TASK = 100
_PERTURBATION = 0.2  # of each parameter's size, at most


@dataclass(frozen=True, eq=False)
class Setting:
    """A design's estimator under one plan."""

    answer: OptimalDesign
    plan: Plan
    value: float | None
    estimator: Estimator
    reported: dict[str, Expression]
    """The parameters and quantities of interest."""

    def values(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is `reported` at a point, and its gradients by the unknowns."""
        names, study = self.estimator.names, self.estimator.experiments[0].solver.problem.study
        values = {
            **self.answer.values,
            **self.plan.variables,
            **dict(zip(names, point.tolist(), strict=True)),
        }
        slopes = [
            gradient(study, expression, values, names) for expression in self.reported.values()
        ]
        return np.array(
            [expression.evaluate(values) for expression in self.reported.values()]
        ), np.array(slopes)


@dataclass(frozen=True, eq=False)
class Runs:
    """How some synthetic experiments went."""

    errors: np.ndarray  # (run, unknown)
    covered: np.ndarray  # (run, unknown)
    predicted: np.ndarray  # (unknown,)
    failures: np.ndarray  # (run,): why, or empty


def setting(
    problem: Problem,
    question: DesignProblem,
    answer: OptimalDesign,
    plan: Plan,
    value: float | None,
    job: Job,
) -> Setting:
    """Set up the fits for a plan. What cannot be identified is fixed, as the design advises. Collective."""
    study, runs = problem.study, [plan.run, *plan.experiments[1:]]
    free = [i for i, name in enumerate(question.parameters) if name not in answer.fix]
    names, parts = [question.parameters[i] for i in free], []
    for number, run in enumerate(runs, start=1):
        start, end = run.window or (0.0, np.inf)
        sensors = [
            replace(probe, times=probe.times_within(start, end))
            for probe in sensors_of_plan(question.probes, run)
        ]
        if not (sensors := [probe for probe in sensors if len(probe.times_within(start, end))]):
            raise InputError(
                f'designs: "{answer.name}": none of {listed(run.sensors)} is read within the window'
            )
        case = problem.cases(plan_of(run.variables), question.samples[0])[0]
        experiment = experiment_of(problem, sensors, {name: name for name in names}, case, job)  # type: ignore[arg-type]
        parts.append(replace(experiment, prefix=f"{number}: " * (len(runs) > 1)))
    unknowns = [
        replace(unknown_of(name, study.parameters[name]), start=answer.values[name])
        for name in names
    ]
    estimator = Estimator(parts, unknowns, question.prior[np.ix_(free, free)])
    reported = {
        name: expression_of(study, name) for name in answer.estimate if name not in answer.fix
    }
    return Setting(answer, plan, value, estimator, reported)


def experiments(setting: Setting, runs: range, seed: tuple[int, ...]) -> Runs:
    """Simulate and fit some runs. A run's noise depends on the seed and its number alone."""
    estimator, kept = setting.estimator, len(setting.reported)
    truth, root = estimator.start, estimator.prior_root
    errors, covered = np.full((len(runs), kept), np.nan), np.zeros((len(runs), kept), dtype=bool)
    if reason := estimator.choose_levels(truth):
        unsolved = np.array([f"the plan could not be solved: {reason}"] * len(runs))
        return Runs(errors, covered, np.full(kept, np.inf), unsolved)
    exact = estimator.predict(truth[None])[0]
    rows = [
        channel.probe.noise.whiten(channel.times, exact[0, channel.rows, 1:])
        for channel in estimator.channels
    ]
    jacobian, (true_values, slopes) = np.vstack([*rows, root]), setting.values(truth)
    predicted = _deviations(jacobian, np.eye(len(truth)))

    # A prior is itself a measurement, so its mean is drawn anew in each run. The sensors are really misplaced.
    randoms = [np.random.default_rng([*seed, run]) for run in runs]
    parameters = np.array([name in setting.answer.values for name in estimator.names])
    known = root.any(axis=0)
    draws = np.zeros((len(runs), len(truth)))
    draws[:, known] = np.linalg.solve(
        root[:, known], np.array([r.standard_normal(len(root)) for r in randoms]).T
    ).T
    failures: dict[int, str] = {}
    if not parameters.all():
        exact, failures = estimator.predict(truth + draws * ~parameters)
    measured = exact[..., 0] + [
        np.concatenate([c.probe.noise.sample(c.times, random) for c in estimator.channels])
        for random in randoms
    ]
    shifts = np.array(
        [random.uniform(-_PERTURBATION, _PERTURBATION, len(truth)) for random in randoms]
    )
    # A zero has no size of its own, so it starts within three standard errors.
    sizes = np.where(
        truth == 0, np.minimum(estimator.scales, 3 * predicted / _PERTURBATION), np.abs(truth)
    )
    minima = estimator.fit(
        measured, truth + shifts * sizes * parameters, means=truth + draws * parameters
    )
    for run, found in enumerate(minima):
        if not found.converged or found.linearisation is None:
            failures.setdefault(run, found.message)
        elif run not in failures:
            values, gradients = setting.values(found.point)
            errors[run] = values - true_values
            covered[run] = np.abs(errors[run]) <= 1.96 * _deviations(
                found.linearisation.jacobian, gradients
            )
    reasons = np.array([failures.get(run, "") for run in range(len(runs))])
    return Runs(errors, covered, _deviations(jacobian, slopes), reasons)


def _deviations(jacobian: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Of some linear functions of the unknowns; infinite for one that the readings do not determine."""
    fisher = jacobian.T @ jacobian
    if not (free := identifiable_subset(fisher, len(fisher))):
        return np.full(len(gradients), np.inf)
    covariance = nominal_covariance(jacobian[:, free]).matrix
    deviations = np.sqrt(
        np.einsum("fi,ij,fj->f", gradients[:, free], covariance, gradients[:, free])
    )
    return np.where(is_estimable(fisher, gradients), deviations, np.inf)


def _plans(
    problem: Problem, answer: OptimalDesign, over: str | None
) -> list[tuple[Plan, float | None]]:
    """The best plan, then its variations over a variable or over the number of sensors."""
    best = answer.best
    plans: list[tuple[Plan, float | None]] = [(best, None)]
    if over and over in problem.study.variables:
        values = problem.study.variables[over]
        return plans + [
            (replace(best, variables={**best.variables, over: float(v)}), float(v)) for v in values
        ]
    if over:
        sets = list(answer.evidence.gain_sensors.values()) or [
            best.sensors[: n + 1] for n in range(len(best.sensors))
        ]
        plans += [(replace(best, sensors=names), float(len(names))) for names in sets]
    return plans


def _require_readings(questions: list[DesignProblem]) -> None:
    for probe in (question.probes[i] for question in questions for i in question.pool.sensors):
        if probe.times is None:
            raise InputError(
                f'sensors: "{probe.sensor.name}" needs "every" before its readings can be simulated'
            )


def _require_within_ranges(study: Study, questions: list[DesignProblem]) -> None:
    """A fit cannot reach a truth that an earlier fit's estimate has put outside its bounds."""
    for i, question in enumerate(questions):
        for (name, parameter), value in zip(
            study.parameters.items(), question.samples[0], strict=True
        ):
            if (
                name in question.parameters
                and parameter.range
                and not parameter.range[0] <= value <= parameter.range[1]
            ):
                raise InputError(
                    f"designs[{i}].prior: {name} = {parameter.value.unit.show(value)} is outside its range, "
                    f"which bounds the fits; widen parameters.{name}.range"
                )


def verify(
    problem: Problem,
    job: Job,
    make_model: ModelFactory,
    *,
    runs: int,
    seed: int,
    over: str | None,
) -> VerifyOutcome:
    """Design, then fit `runs` synthetic experiments for each design. Collective."""
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs: expected 1 to {MAX_RUNS:,}, got {runs}")
    if seed < 0:
        raise InputError("--seed: must not be negative")
    if over in problem.programmes:
        raise InputError(
            f'--over: "{over}" is a programme, which has no list of values to step through'
        )
    if over is not None and over not in (
        known := [*(n for n in problem.study.variables if "[" not in n), "sensors"]
    ):
        raise InputError(f"--over: {unknown('variable', over, known)}")
    questions = design_problems(problem)
    _require_readings(questions)
    _require_within_ranges(problem.study, questions)
    trials_per_design = 1 + len(problem.study.variables.get(over or "", ()))
    require_affordable(len(questions) * trials_per_design, "trials", runs, "--runs")
    designed = design(problem, job, make_model)
    settings = [
        setting(problem, question, answer, plan, value, job)
        for question in questions
        if (answer := designed.designs.get(question.entry.name)) and answer.rank
        for plan, value in _plans(problem, answer, over)
    ]
    size = min([_RUNS_PER_TASK, *(s.estimator.experiments[0].solver.batch_size for s in settings)])
    parts = [range(start, min(start + size, runs)) for start in range(0, runs, size)]
    tasks = [(number, part) for number in range(len(settings)) for part in parts]
    records = job.share(
        "synthetic fits",
        [len(part) for _, part in tasks],
        lambda task: experiments(settings[tasks[task][0]], tasks[task][1], (seed,)),
    )
    trials: dict[str, list[MonteCarloSummary]] = {}
    for number, each in enumerate(settings):
        trials.setdefault(each.answer.name, []).append(
            _trial(each, records[number * len(parts) :][: len(parts)])
        )
    warnings = list(designed.warnings)
    if piloted := [question.entry.name for question in questions if question.assigned_noise]:
        warnings.append(
            f"The synthetic experiments of {listed(piloted)} have the stated noise, not their prior's."
        )
    for name, series in trials.items():
        for cause, count in sum(
            (Counter(trial.failures) for trial in series), Counter()
        ).most_common(3):
            warnings.append(
                f'"{name}": {count} of {runs * len(series)} fits did not converge: {cause}.'
            )
    return VerifyOutcome(
        **{**vars(designed), "warnings": tuple(warnings)},
        seed=seed,
        over=over,
        at_best={name: series[0] for name, series in trials.items()},
        series={name: tuple(series[1:]) for name, series in trials.items()},
    )


def _trial(setting: Setting, records: list[Runs]) -> MonteCarloSummary:
    errors, covered, failures = (
        np.concatenate([getattr(r, key) for r in records])
        for key in ("errors", "covered", "failures")
    )
    names, sound = list(setting.reported), failures == ""

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    count = sound.sum() or np.nan
    return MonteCarloSummary(
        value=setting.value,
        variables=setting.plan.variables,
        sensors=setting.plan.sensors,
        runs=len(failures),
        failures=Counter(failure.partition(";")[0] for failure in failures[~sound].tolist()),
        predicted=by_name(records[0].predicted),
        rmse=by_name(np.sqrt((errors[sound] ** 2).sum(axis=0) / count)),
        coverage=by_name(covered[sound].sum(axis=0) / count),
    )
