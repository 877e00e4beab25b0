"""A fit from beginning to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.estimation.confidence_intervals import Uncertainty, uncertainty_at
from fem_oed.estimation.fit_warnings import minimum_warnings, outcome_warnings, start_warnings
from fem_oed.estimation.mesh_bias import MeshBias, mesh_bias
from fem_oed.estimation.multistart import (
    CoarseEnd,
    batches_of_starts,
    descend_coarsely,
    descend_from_guess,
)
from fem_oed.estimation.objective import Objective
from fem_oed.estimation.outliers import fit_without_outliers, no_outliers
from fem_oed.estimation.prediction import predict_held_out
from fem_oed.estimation.results import Estimate, FitOutcome, Prediction, Residuals, Verdict
from fem_oed.estimation.search import find_minimum, require_minimum
from fem_oed.estimation.setup import common_settings, is_held_out, objective_of_studies
from fem_oed.estimation.verdict import verdict_on
from fem_oed.model import ModelFactory
from fem_oed.problem import Problem
from fem_oed.runtime import Job
from fem_oed.stats import autocorrelation
from fem_oed.study import Fit

MAX_STARTS = 10_000

# A start ends on a coarse discretisation, so it agrees with the answer if it is within this share
# of each estimate, or within its standard deviation.
_AGREEING_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class _Findings:
    """All that follows from the coarse descents. It is plain data, to be sent to all ranks.

    Attributes:
        is_fitted: For each reading that is not held out, false if it was left out as an outlier.
        fitted_readings: The model's values of those that were fitted.
        warnings: Those about the minimum itself.
    """

    uncertainty: Uncertainty
    verdict: Verdict
    predictions: dict[str, Prediction]
    is_fitted: np.ndarray
    fitted_readings: np.ndarray
    iterations: int
    further_starts: int
    estimated_error: float
    mesh_bias: MeshBias
    warnings: list[str]


def fit(
    problems: Sequence[Problem], job: Job, make_model: ModelFactory, *, starts: int, profiled: bool
) -> FitOutcome:
    """Estimate parameters from the data files of one or more studies. Collective.

    Args:
        problems: The studies. They share the parameters of the same name.
        job: The ranks that share the work.
        make_model: Makes the models that simulate the studies.
        starts: How many points to start from. With one, the search adds its own as needed.
        profiled: Whether the parameters get profile-likelihood intervals.

    Returns:
        The estimates with their intervals, the residuals, and the verdict on them.

    Raises:
        InputError: If a study or its data make no sense for a fit.
        RunError: If the fit does not converge.
    """
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"--starts: expected 1 to {MAX_STARTS:,}, got {starts}")
    settings = common_settings([problem.study for problem in problems])
    of_all_readings = objective_of_studies(problems, job, make_model)
    is_after_until = is_held_out(of_all_readings)
    objective = of_all_readings.keeping(~is_after_until)
    held_out = of_all_readings.keeping(is_after_until)

    ends = _multistart(objective, job, starts, wide=settings.search == "wide")
    (findings,) = job.share(
        "concluding",
        [1],
        lambda _: _conclude(objective, held_out, ends, settings, profiled=profiled),
    )

    outcome = _outcome(problems, objective, findings, settings, profiled=profiled)
    warnings = [warning for problem in problems for warning in problem.warnings]
    if starts > 1:
        agreeing = sum(_agrees(end, findings.uncertainty.estimates) for end in ends)
        outcome = replace(outcome, starts=starts, starts_agreeing=agreeing)
        warnings += start_warnings(ends)
    warnings += findings.warnings
    warnings += findings.mesh_bias.warnings
    warnings += outcome_warnings(
        outcome, objective.parameters, findings.uncertainty.overweighted_sensors
    )
    return replace(outcome, warnings=tuple(warnings))


def _multistart(objective: Objective, job: Job, starts: int, *, wide: bool) -> list[CoarseEnd]:
    """Return the ends of the first coarse descents. Each batch of starts is a task. Collective."""
    if starts == 1:
        (ends,) = job.share("fitting", [1], lambda _: descend_from_guess(objective, wide=wide))
        return ends
    batches = batches_of_starts(objective, starts)
    sizes = [len(batch) for batch in batches]
    by_batch = job.share("fitting", sizes, lambda task: descend_coarsely(objective, batches[task]))
    return [end for ends in by_batch for end in ends]


def _conclude(
    objective: Objective,
    held_out: Objective,
    ends: Sequence[CoarseEnd],
    settings: Fit,
    *,
    profiled: bool,
) -> _Findings:
    """Find the minimum, with and without the outliers, and draw all conclusions from it."""
    wide = settings.search == "wide"
    drop_outliers = settings.loss == "robust"
    full = find_minimum(objective, ends, wide=wide)
    cleaned = fit_without_outliers(full, only_spikes=not drop_outliers, wide=wide)

    # The estimates leave the outliers out only if the loss is robust. The verdict always does,
    # unless no minimum was found without them.
    reported = cleaned if drop_outliers else no_outliers(full)
    minimum = require_minimum(reported.search, has_outliers=reported.search is not cleaned.search)
    if cleaned.search.minimum is None:
        cleaned = reported
    outliers = objective.keeping(cleaned.is_outlier)
    verdict = verdict_on(cleaned.search.minimum or minimum, outliers, drop_outliers=drop_outliers)

    uncertainty = uncertainty_at(minimum, white=settings.residuals == "white", profiled=profiled)
    return _Findings(
        uncertainty=uncertainty,
        verdict=verdict,
        predictions=predict_held_out(held_out, minimum, uncertainty),
        is_fitted=~reported.is_outlier,
        fitted_readings=minimum.fitted_readings(),
        iterations=minimum.iterations,
        further_starts=reported.search.further_starts,
        estimated_error=minimum.estimated_error,
        mesh_bias=mesh_bias(minimum, uncertainty),
        warnings=list(minimum_warnings(minimum, reported.search.alternative_minima())),
    )


def _outcome(
    problems: Sequence[Problem],
    objective: Objective,
    findings: _Findings,
    settings: Fit,
    *,
    profiled: bool,
) -> FitOutcome:
    """Return the outcome as that of a single start, and without its warnings."""
    uncertainty = findings.uncertainty
    parameters = objective.names[: objective.n_parameters]
    nuisances = objective.names[objective.n_parameters :]
    identified_block = np.ix_(uncertainty.identified, uncertainty.identified)
    return FitOutcome(
        problems=tuple(problems),
        estimates={name: uncertainty.estimates[name] for name in parameters},
        sensor_estimates={name: uncertainty.estimates[name] for name in nuisances},
        quantities=uncertainty.quantities,
        predicted_flows=uncertainty.predicted_flows,
        identified=tuple(parameters[i] for i in uncertainty.identified),
        covariance=uncertainty.covariance[identified_block],
        trade_offs=uncertainty.trade_offs,
        residuals=_residuals(objective.keeping(findings.is_fitted), findings.fitted_readings),
        noise_model=settings.residuals,
        profiled=profiled,
        iterations=findings.iterations,
        starts=1,
        starts_agreeing=1,
        warnings=(),
        estimated_error=findings.estimated_error,
        further_starts=findings.further_starts,
        verdict=findings.verdict,
        noise=uncertainty.noise,
        covariance_under_noise=uncertainty.covariance_under_noise[identified_block],
        predictions=findings.predictions,
        spatial_estimate=findings.mesh_bias.estimate,
        spatial_shifts=findings.mesh_bias.shifts,
    )


def _residuals(objective: Objective, fitted_readings: np.ndarray) -> dict[str, Residuals]:
    by_sensor = {}
    for series in objective.series:
        measured = objective.measured[series.rows]
        model = fitted_readings[series.rows]
        by_sensor[series.name] = Residuals(
            name=series.name,
            problem=series.problem,
            sensor=series.sensor,
            times=series.times,
            measured=measured,
            model=model,
            rms=float(np.sqrt(np.mean((measured - model) ** 2))),
            lag_one=float(autocorrelation(measured - model, 1)[-1]),
        )
    return by_sensor


def _agrees(end: CoarseEnd, estimates: Mapping[str, Estimate]) -> bool:
    """Tell whether a start converged to the answer, in all the unknowns that the data determine."""
    for value, estimate in zip(end.point, estimates.values(), strict=True):
        if estimate.std is None:
            continue
        allowed = max(_AGREEING_SHARE * abs(estimate.value), estimate.std)
        if abs(value - estimate.value) > allowed:
            return False
    return end.converged
