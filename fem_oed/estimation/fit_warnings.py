"""The sentences that tell the user what to know before trusting the estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_oed.errors import listed
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.multistart import CoarseEnd
from fem_oed.estimation.parameters import Unknown
from fem_oed.estimation.results import FitOutcome, OverweightedSensor, Verdict
from fem_oed.estimation.search import WEAK_RELATIVE_STD
from fem_oed.expressions import BARE
from fem_oed.model import event_warnings, tolerance_warnings

# With a bias of so many standard errors, a 95 % interval still covers 92 times in 100.
NOTABLE_BIAS = 0.5
# Correlated readings leave a 95 % band in runs, so only a share below this counts against a model.
_POOR_COVERAGE = 0.75
_EXCUSABLE_MISSES = 3  # Among few readings, so many may miss by chance.
_MAX_LISTED_LINES = 5


def start_warnings(ends: Sequence[CoarseEnd]) -> Iterator[str]:
    """Yield a warning if any of the starts that the user asked for did not converge."""
    failed = [end for end in ends if not end.converged]
    if failed:
        yield f"{len(failed)} of {len(ends)} starts did not converge: {failed[0].message}."


def minimum_warnings(minimum: Minimum, alternatives: Sequence[np.ndarray]) -> Iterator[str]:
    """Yield the warnings about the solves at a minimum, and about the first alternative to it."""
    solves = minimum.last_evaluation.solves.values()
    for solve in solves:
        what = "model's readings" if solve.model.discretises_readings else "sensitivities"
        yield from tolerance_warnings(solve.model.problem, np.array([solve.error]), what)
    for solve in solves:
        yield from event_warnings(solve.response.events[0], "The fitted wall")
    if minimum.bias > NOTABLE_BIAS:
        yield (
            f"The solver's own error may move the estimates by {minimum.bias:.1f} "
            "standard deviations."
        )
    if alternatives:
        values = minimum.objective.parameter_values(alternatives[0])
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        yield (
            f"Another minimum fits the data as well, at {where} (in SI). "
            "The intervals do not allow for it."
        )


def outcome_warnings(
    outcome: FitOutcome,
    parameters: Sequence[Unknown],
    overweighted_sensors: Sequence[OverweightedSensor],
) -> Iterator[str]:
    """Yield the warnings about the estimates, the predictions and the residuals."""
    yield from _estimate_warnings(outcome, parameters)
    has_fitted_outliers = bool(outcome.verdict.without_outliers)
    if not has_fitted_outliers:  # They would explain a wide interval, and have their own warning.
        for overweighted in overweighted_sensors:
            yield _overweighted_warning(outcome, overweighted)
    yield from _prediction_warnings(outcome)
    yield from _outlier_warnings(outcome.verdict)
    yield from _residual_warnings(outcome)


def _estimate_warnings(outcome: FitOutcome, parameters: Sequence[Unknown]) -> Iterator[str]:
    confounded = [name for name, estimate in outcome.estimates.items() if estimate.std is None]
    if confounded:
        yield (
            f"The data do not determine {listed(confounded)}: "
            "the values given are only where the search stopped."
        )
    for unknown in parameters:
        estimate = outcome.estimates[unknown.name]
        is_weak = unknown.is_positive and (estimate.std or 0) > WEAK_RELATIVE_STD * estimate.value
        if estimate.at_bound:
            yield (
                f"{unknown.name} is at the end of its range, so its interval and those that "
                "correlate with it are approximate."
            )
        elif is_weak and not outcome.profiled:
            yield (
                f"The data hardly determine {unknown.name}, so a symmetric interval misleads; "
                "use --profile."
            )


def _overweighted_warning(outcome: FitOutcome, overweighted: OverweightedSensor) -> str:
    stated = outcome.residuals[overweighted.sensor].sensor.noise
    unit = stated.unit if stated else BARE
    fair_noise = unit.show(overweighted.noise, difference=True, digits=2)
    return (
        f'"{overweighted.sensor}" makes the interval of {overweighted.parameter} '
        f"{overweighted.factor:.2g} times as wide as the other sensors alone would. "
        "Readings are weighed by their stated noise, "
        "and its residuals are larger or last longer than the others'. "
        f"State its noise as {fair_noise}, or leave its column out."
    )


def _prediction_warnings(outcome: FitOutcome) -> Iterator[str]:
    for name, prediction in outcome.predictions.items():
        misses = round((1 - prediction.coverage) * len(prediction.times))
        if prediction.coverage < _POOR_COVERAGE and misses > _EXCUSABLE_MISSES:
            yield (
                f'Only {100 * prediction.coverage:.0f} % of the held-out readings of "{name}" lie '
                "within their 95 % band, so the fitted model does not predict them."
            )


def _outlier_warnings(verdict: Verdict) -> Iterator[str]:
    lines_by_column: dict[tuple[str, str], list[int]] = {}
    for outlier in verdict.outliers:
        lines_by_column.setdefault((outlier.file, outlier.sensor), []).append(outlier.line)

    for (file, sensor), lines in lines_by_column.items():
        finding = f'{file}, {_listed_lines(lines)}: "{sensor}" lies far from the model'
        if verdict.outliers_left_out:
            yield f"{finding}, and was left out there."
        else:
            yield (
                f"{finding}, and pulls the estimates. Empty the cell, list a logger's error code "
                'under missing in [[data]], or set loss = "robust" in [fit].'
            )


def _listed_lines(lines: Sequence[int]) -> str:
    """Return words such as "line 7", or "lines 2, 3, 5, 8, 13 and 4 more"."""
    if len(lines) == 1:
        return f"line {lines[0]}"
    text = "lines " + ", ".join(str(line) for line in lines[:_MAX_LISTED_LINES])
    if len(lines) > _MAX_LISTED_LINES:
        text += f" and {len(lines) - _MAX_LISTED_LINES} more"
    return text


def _residual_warnings(outcome: FitOutcome) -> Iterator[str]:
    verdict = outcome.verdict
    if outcome.noise_model == "white":
        consequence = 'So "white" intervals are too narrow.'
    elif verdict.systematic:
        consequence = (
            "The intervals allow for correlated noise, but not for a wrong model, "
            "and may miss the truth."
        )
    else:
        consequence = "The intervals allow for that."

    if verdict.systematic:
        yield (
            f"The misfit is systematic: the residuals of {listed(verdict.systematic)} are not what "
            f"the stated noise would give. {consequence}"
        )
    elif verdict.noisy:
        yield (
            f"The residuals of {listed(verdict.noisy)} are random, but larger than the stated "
            f"noise. {consequence}"
        )
