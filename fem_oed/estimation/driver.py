"""Estimate parameters from the data files of one or more studies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.estimation.conclusion import Conclusion, conclude
from fem_oed.estimation.fit_warnings import doubts
from fem_oed.estimation.multistart import MOST_STARTS, End, descend, descend_from_guess
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.results import FitOutcome, Residuals
from fem_oed.estimation.setup import assemble, common_settings, is_held_out
from fem_oed.estimation.starts import spread_starts
from fem_oed.problem import PdeProblem
from fem_oed.runtime import Job
from fem_oed.stats import autocorrelation

MAX_STARTS = 10_000
_AGREEING = 0.1  # of an estimate, or its standard deviation if that is larger; the starts end on a rough level


def fit(problems: Sequence[PdeProblem], job: Job, *, starts: int, profiled: bool) -> FitOutcome:
    """Fit the studies together; they share the parameters of the same name. Collective."""
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"--starts: expected 1 to {MAX_STARTS:,}, got {starts}")
    settings = common_settings([problem.study for problem in problems])
    whole, measured = assemble(problems, job)
    held_out = is_held_out(whole)
    ends = _first_descents(
        whole.keeping(~held_out), measured[~held_out], starts, settings.search == "wide", job
    )
    (found,) = job.share(
        "concluding",
        [1],
        lambda _: conclude(whole, measured, held_out, ends, settings, profiled=profiled),
    )

    estimates, count = found.intervals.estimates, len(whole.parameters)
    identified = [
        i for i, name in enumerate(whole.names[:count]) if estimates[name].std is not None
    ]
    result = FitOutcome(
        problems=tuple(problems),
        estimates={name: estimates[name] for name in whole.names[:count]},
        sensor_estimates={name: estimates[name] for name in whole.names[count:]},
        quantities=found.intervals.quantities,
        identified=tuple(whole.names[i] for i in identified),
        covariance=found.intervals.covariance[np.ix_(identified, identified)],
        trade_offs=found.intervals.trade_offs,
        residuals=_residuals(
            whole.keeping(found.is_fitted), measured[found.is_fitted], found.model
        ),
        noise_model=settings.residuals,
        profiled=profiled,
        iterations=found.iterations,
        starts=starts,
        starts_agreeing=1 if starts == 1 else sum(_agrees(end, found) for end in ends),
        warnings=(),
        estimated_error=max(found.errors),
        further_starts=found.further_starts,
        verdict=found.verdict,
        noise=found.intervals.noise,
        covariance_under_noise=found.intervals.covariance_under_noise[
            np.ix_(identified, identified)
        ],
        predictions=found.predictions,
    )
    warnings = [warning for problem in problems for warning in problem.warnings]
    if failures := [end.failure for end in ends if end.failure and starts > 1]:
        warnings.append(f"{len(failures)} of {starts} starts did not converge: {failures[0]}.")
    return replace(result, warnings=(*warnings, *doubts(result, found, whole.parameters)))


def _first_descents(
    estimator: Estimator, measured: np.ndarray, starts: int, wide: bool, job: Job
) -> list[End]:
    if starts == 1:
        return job.share(
            "fitting", [1], lambda _: descend_from_guess(estimator, measured, wide=wide)
        )[0]
    points = np.tile(estimator.start, (starts, 1))
    points[:, : len(estimator.parameters)] = spread_starts(estimator.parameters, starts)
    tasks = np.array_split(points, -(-starts // MOST_STARTS))
    parts = job.share(
        "fitting",
        [len(task) for task in tasks],
        lambda task: descend(estimator, measured, tasks[task]),
    )
    return [end for part in parts for end in part]


def _agrees(end: End, found: Conclusion) -> bool:
    pairs = zip(end.point, found.intervals.estimates.values(), strict=True)
    is_near = (
        estimate.std is None
        or abs(value - estimate.value) <= max(_AGREEING * abs(estimate.value), estimate.std)
        for value, estimate in pairs
    )
    return not end.failure and all(is_near)


def _residuals(
    estimator: Estimator, measured: np.ndarray, model: np.ndarray
) -> dict[str, Residuals]:
    residuals = {}
    for channel in estimator.channels:
        misfit = measured[channel.rows] - model[channel.rows]
        residuals[channel.name] = Residuals(
            name=channel.name,
            problem=channel.experiment.solver.problem,
            sensor=channel.sensor,
            times=channel.times,
            measured=measured[channel.rows],
            model=model[channel.rows],
            rms=float(np.sqrt(np.mean(misfit**2))),
            lag_one=float(autocorrelation(misfit, 1)[-1]),
        )
    return residuals
