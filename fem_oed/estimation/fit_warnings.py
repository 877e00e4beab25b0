"""A fit's warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_oed.errors import listed
from fem_oed.estimation.conclusion import Conclusion
from fem_oed.estimation.multistart import WEAK
from fem_oed.estimation.parameters import Unknown
from fem_oed.estimation.results import FitOutcome
from fem_oed.expressions import BARE
from fem_oed.solver import caution_warnings, tolerance_warnings

_NOTABLE_BIAS = 0.5  # standard errors
_POOR_COVERAGE = 0.75  # of the held-out readings; correlated ones leave a 95 % band in runs
_LEAST_MISSES = 3
_NAMED_LINES = 5


def doubts(result: FitOutcome, found: Conclusion, parameters: Sequence[Unknown]) -> Iterator[str]:
    """What the user should know before trusting the estimates."""
    yield from _of_the_solves(result, found)
    yield from _of_the_estimates(result, found, parameters)
    for widening in () if result.verdict.without_outliers else found.intervals.widenings:
        stated = result.residuals[widening.sensor].sensor.noise
        fair = (stated.unit if stated else BARE).show(widening.noise, difference=True, digits=2)
        yield (
            f'"{widening.sensor}" makes the interval of {widening.parameter} {widening.factor:.2g} times as wide as '
            "the other sensors alone would. Readings are weighed by their stated noise, and its residuals are larger "
            f"or last longer than the others'. State its noise as {fair}, or leave its column out."
        )
    for name, prediction in result.predictions.items():
        if (
            prediction.coverage < _POOR_COVERAGE
            and (1 - prediction.coverage) * len(prediction.times) > _LEAST_MISSES
        ):
            yield (
                f'Only {100 * prediction.coverage:.0f} % of the held-out readings of "{name}" lie within their 95 % '
                "band, so the fitted model does not predict them."
            )
    yield from _of_the_outliers(result)
    yield from _of_the_residuals(result)


def _of_the_solves(result: FitOutcome, found: Conclusion) -> Iterator[str]:
    for problem, error in zip(result.problems, found.errors, strict=True):
        yield from tolerance_warnings(problem, np.array([error]), "model's readings")
    for cautions in found.cautions:
        yield from caution_warnings(cautions, "The fitted wall")
    if found.bias > _NOTABLE_BIAS:
        yield f"The solver's own error may move the estimates by {found.bias:.1f} standard deviations."


def _of_the_estimates(
    result: FitOutcome, found: Conclusion, parameters: Sequence[Unknown]
) -> Iterator[str]:
    for rival in found.rivals[:1]:
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(result.estimates, rival, strict=False)
        )
        yield f"Another minimum fits the data as well, at {values} (in SI). The intervals do not allow for it."
    if entangled := [name for name, estimate in result.estimates.items() if estimate.std is None]:
        yield f"The data do not determine {listed(entangled)}: the values given are only where the search stopped."
    for unknown, estimate in zip(parameters, result.estimates.values(), strict=True):
        if estimate.at_bound:
            yield (
                f"{unknown.name} is at the end of its range, so its interval and those that correlate with it are "
                "approximate."
            )
        elif (
            unknown.is_positive
            and (estimate.std or 0) > WEAK * estimate.value
            and not result.profiled
        ):
            yield f"The data hardly determine {unknown.name}, so a symmetric interval misleads; use --profile."


def _of_the_outliers(result: FitOutcome) -> Iterator[str]:
    verdict = result.verdict
    for name, file in dict.fromkeys((outlier.sensor, outlier.file) for outlier in verdict.outliers):
        lines = [str(outlier.line) for outlier in verdict.outliers if outlier.sensor == name]
        more = f" and {len(lines) - _NAMED_LINES} more" * (len(lines) > _NAMED_LINES)
        named = f"line{'s' * (len(lines) > 1)} {', '.join(lines[:_NAMED_LINES])}{more}"
        where = f'{file}, {named}: "{name}" lies far from the model'
        if verdict.outliers_left_out:
            yield f"{where}, and was left out there."
        else:
            yield (
                f"{where}, and pulls the estimates. Empty the cell, list a logger's error code under missing in "
                '[[data]], or set loss = "robust" in [fit].'
            )


def _of_the_residuals(result: FitOutcome) -> Iterator[str]:
    verdict = result.verdict
    if result.noise_model == "white":
        consequence = 'So "white" intervals are too narrow.'
    elif verdict.systematic:
        consequence = "The intervals allow for correlated noise, but not for a wrong model, and may miss the truth."
    else:
        consequence = "The intervals allow for that."
    if verdict.systematic:
        yield (
            f"The misfit is systematic: the residuals of {listed(verdict.systematic)} are not what the stated noise "
            f"would give. {consequence}"
        )
    elif verdict.noisy:
        yield f"The residuals of {listed(verdict.noisy)} are random, but larger than the stated noise. {consequence}"
