"""Simulate noisy replicates of one plan, and fit each of them.

The true parameters are the design's best guess. Each replicate has its own noise, its own offsets
and displacements of the sensors, and its own mean of the prior, since a prior is itself an earlier
measurement.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np

from fem_oed.doe import (
    DesignProblem,
    EvaluatedDesign,
    OptimalDesign,
    PlannedExperiment,
    sensors_of_plan,
)
from fem_oed.errors import InputError, listed
from fem_oed.estimation import (
    DescentResult,
    Objective,
    descend,
    make_experiment,
    make_objective,
    name_prefixes,
    unknown_of,
)
from fem_oed.expressions import Expression
from fem_oed.model import WHOLE_EXPERIMENT, Failure, FailureKind, ModelFactory
from fem_oed.problem import Probe, Problem
from fem_oed.runtime import Job
from fem_oed.stats import (
    Linearisation,
    Termination,
    identifiable_subset,
    is_estimable,
    nominal_covariance,
)
from fem_oed.study import expression_of, plan_of, quantity_gradient

# A fit starts up to this share of each parameter away from the truth. That is far enough not to be
# handed the answer, and near enough to need no multistart.
_START_SPREAD = 0.2
# A true value of zero has no size, so its fit starts within so many predicted standard errors.
_START_SPREAD_AT_ZERO = 3
_NORMAL_95 = 1.96  # standard deviations on either side


class Stage(StrEnum):
    """The step at which a replicate failed."""

    PLAN = "plan"
    """Simulating the plan with the sensors at their stated places."""
    READINGS = "readings"
    """Simulating it with the sensors displaced."""
    FIT = "fit"
    """Fitting the readings."""


@dataclass(frozen=True)
class FailureCause:
    """What replicates that failed alike have in common.

    Attributes:
        stage: Where they failed.
        termination: How their fits ended, or would have.
        kind: That of the model's `Failure`, or None if the model was not at fault.
        key: That of the model's `Failure`.
    """

    stage: Stage
    termination: Termination
    kind: FailureKind | None = None
    key: str = ""


@dataclass(frozen=True)
class FailedReplicate:
    """A replicate that gave no estimates, with the reason as a value and in words."""

    cause: FailureCause
    message: str


@dataclass(frozen=True, eq=False)
class ReplicateFits:
    """How some replicates of a trial went. It is plain data, to be sent to all ranks.

    Attributes:
        errors: Each estimate minus the truth, for the replicates that did not fail. The shape is
            (replicate, reported).
        is_covered: Whether its 95 % interval holds the truth, with the same shape.
        predicted_std: What the Fisher matrix at the truth predicts, with shape (reported,).
        failures: The other replicates.
    """

    errors: np.ndarray
    is_covered: np.ndarray
    predicted_std: np.ndarray
    failures: list[FailedReplicate]


@dataclass(frozen=True, eq=False)
class Trial:
    """One plan of one design, ready to be replicated. `make_trial` makes one.

    Attributes:
        design: The design's solution.
        plan: Its best plan, or a variation of that.
        objective: The plan's sensors and unknowns, without readings. Its guess is the truth.
        reported: The formulas of the parameters and quantities of interest, by name.
    """

    design: OptimalDesign
    plan: EvaluatedDesign
    objective: Objective
    reported: Mapping[str, Expression]

    def reported_at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the reported values at a point, and their gradients as (reported, unknown)."""
        names = self.objective.names
        study = self.objective.experiments[0].problem.study
        unknowns = dict(zip(names, point.tolist(), strict=True))
        values = {**self.design.values, **self.plan.variables, **unknowns}
        formulas = self.reported.values()
        gradients = [quantity_gradient(study, formula, values, names) for formula in formulas]
        return np.array([formula.evaluate(values) for formula in formulas]), np.array(gradients)


def make_trial(
    problem: Problem,
    job: Job,
    make_model: ModelFactory,
    *,
    design_problem: DesignProblem,
    design: OptimalDesign,
    plan: EvaluatedDesign,
) -> Trial:
    """Set up the fits for a plan. What the design cannot identify is held fixed. Collective."""
    study = problem.study
    free = [i for i, name in enumerate(design_problem.parameters) if name not in design.fix]
    names = [design_problem.parameters[i] for i in free]
    experiments = []
    for planned, prefix in zip(plan.experiments, name_prefixes(len(plan.experiments)), strict=True):
        (case,) = problem.cases(plan_of(planned.variables), design_problem.samples[0])
        make = partial(
            make_experiment,
            problem,
            make_model,
            probes=_probes_within_window(design_problem, planned),
            estimated={name: name for name in names},
            case=case,
            prefix=prefix,
        )
        experiments.append(job.in_turn(make))

    parameters = [
        replace(unknown_of(name, study.parameters[name]), guess=design.values[name])
        for name in names
    ]
    prior = design_problem.prior_fisher[np.ix_(free, free)]
    objective = make_objective(experiments, parameters, prior_information=prior)
    reported = [name for name in design.estimate if name not in design.fix]
    return Trial(design, plan, objective, {name: expression_of(study, name) for name in reported})


def _probes_within_window(design_problem: DesignProblem, planned: PlannedExperiment) -> list[Probe]:
    """Return the sensors that are read within an experiment's window, with just those times."""
    probes = []
    for probe in sensors_of_plan(design_problem.probes, planned):
        times = probe.times_within(*(planned.window or WHOLE_EXPERIMENT))
        if len(times):
            probes.append(replace(probe, times=times))
    if not probes:
        raise InputError(
            f'designs: "{design_problem.entry.name}": '
            f"none of {listed(planned.sensors)} is read within the window"
        )
    return probes


def fit_replicates(trial: Trial, numbers: range, seed: int) -> ReplicateFits:
    """Simulate and fit some replicates, as one batch.

    A replicate's draws depend only on the seed and its number. So they are the same in every trial,
    and however the replicates are shared among the ranks.
    """
    objective = trial.objective
    truth = objective.guess
    evaluation = objective.evaluate(truth)
    if isinstance(evaluation, Failure):
        return _all_unsolved(trial, len(numbers), evaluation)
    exact = objective.predict(evaluation)[..., 0]
    (at_truth,) = objective.with_replicates(exact, truth[None]).linearise(evaluation)
    assert isinstance(at_truth, Linearisation)

    # The draw from a nuisance parameter's prior is its true value. That from a parameter's prior
    # is the error of the prior's mean.
    generators = [np.random.default_rng([seed, number]) for number in numbers]
    draws = _draw_from_prior(objective, generators)
    is_parameter = np.arange(len(truth)) < objective.n_parameters
    prior_means = np.where(is_parameter, truth + draws, truth)
    if not is_parameter.all():
        true_points = np.where(is_parameter, truth, truth + draws)
        evaluation = objective.evaluate_like(evaluation, true_points)
        exact = objective.predict(evaluation)[..., 0]
    measured = exact + [_draw_noise(objective, generator) for generator in generators]
    starts = _draw_starts(objective, at_truth, generators)

    descents = descend(objective.with_replicates(measured, prior_means), evaluation, starts)
    return _compare_with_truth(trial, at_truth, descents.results, evaluation.failures)


def _draw_from_prior(objective: Objective, generators: Sequence[np.random.Generator]) -> np.ndarray:
    """Return deviations (replicate, unknown) from the prior's mean. They are zero without one."""
    root = objective.prior_root
    has_prior = root.any(axis=0)
    standard = np.array([generator.standard_normal(len(root)) for generator in generators])
    draws = np.zeros((len(generators), len(objective.unknowns)))
    draws[:, has_prior] = np.linalg.solve(root[:, has_prior], standard.T).T
    return draws


def _draw_noise(objective: Objective, generator: np.random.Generator) -> np.ndarray:
    """Return the stated noise of all the readings, with shape (reading,)."""
    by_series = [series.probe.noise.sample(series.times, generator) for series in objective.series]
    return np.concatenate(by_series)


def _draw_starts(
    objective: Objective, at_truth: Linearisation, generators: Sequence[np.random.Generator]
) -> np.ndarray:
    """Return starts (replicate, unknown) around the true parameters, with no nuisance assumed."""
    truth = objective.guess
    predicted_std = _std_of_functions(at_truth, np.eye(len(truth)))
    sizes_of_zeros = _START_SPREAD_AT_ZERO * predicted_std / _START_SPREAD
    sizes = np.where(truth == 0, np.minimum(objective.scales, sizes_of_zeros), np.abs(truth))
    sizes[objective.n_parameters :] = 0.0
    shares = [each.uniform(-_START_SPREAD, _START_SPREAD, len(truth)) for each in generators]
    return np.asarray(truth + np.array(shares) * sizes)


def _compare_with_truth(
    trial: Trial,
    at_truth: Linearisation,
    results: Sequence[DescentResult],
    unsimulated: Mapping[int, Failure],
) -> ReplicateFits:
    """Return the errors of the fits. Those to readings that could not be simulated are failures."""
    true_values, true_gradients = trial.reported_at(trial.objective.guess)
    errors = []
    is_covered = []
    failures = []
    for i, result in enumerate(results):
        if i in unsimulated:
            cause = _cause(Stage.READINGS, Termination.MODEL_FAILED, unsimulated[i])
            failures.append(FailedReplicate(cause, unsimulated[i].message))
        elif not result.converged or result.linearisation is None:
            cause = _cause(Stage.FIT, result.termination, result.failure)
            failures.append(FailedReplicate(cause, result.message))
        else:
            values, gradients = trial.reported_at(result.point)
            error = values - true_values
            half_widths = _NORMAL_95 * _std_of_functions(result.linearisation, gradients)
            errors.append(error)
            is_covered.append(np.abs(error) <= half_widths)

    shape = (len(errors), len(true_values))
    return ReplicateFits(
        errors=np.array(errors, dtype=float).reshape(shape),
        is_covered=np.array(is_covered, dtype=bool).reshape(shape),
        predicted_std=_std_of_functions(at_truth, true_gradients),
        failures=failures,
    )


def _all_unsolved(trial: Trial, count: int, failure: Failure) -> ReplicateFits:
    cause = _cause(Stage.PLAN, Termination.MODEL_FAILED, failure)
    failed = FailedReplicate(cause, f"the plan could not be solved: {failure.message}")
    n_reported = len(trial.reported)
    return ReplicateFits(
        errors=np.zeros((0, n_reported)),
        is_covered=np.zeros((0, n_reported), dtype=bool),
        predicted_std=np.full(n_reported, np.inf),
        failures=[failed] * count,
    )


def _cause(stage: Stage, termination: Termination, failure: Failure | None) -> FailureCause:
    if failure is None:
        return FailureCause(stage, termination)
    return FailureCause(stage, termination, failure.kind, failure.key)


def _std_of_functions(linearisation: Linearisation, gradients: np.ndarray) -> np.ndarray:
    """Return the standard deviations of functions with gradients of shape (function, unknown).

    They rest on the stated noise. That of a function which the readings do not determine is
    infinite.
    """
    fisher = linearisation.fisher
    free = identifiable_subset(fisher)
    if not free:
        return np.full(len(gradients), np.inf)
    covariance = nominal_covariance(linearisation.jacobian[:, free]).matrix
    variances = np.einsum("fi,ij,fj->f", gradients[:, free], covariance, gradients[:, free])
    return np.where(is_estimable(fisher, gradients), np.sqrt(variances), np.inf)
