"""All that follows the first descents: the search, outliers, intervals, the verdict, and the held-out readings."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fem_oed.errors import RunError
from fem_oed.estimation.confidence_intervals import Intervals, intervals
from fem_oed.estimation.multistart import End, Search, descend_from_guess, weak_unknowns
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.results import Outlier, Prediction, Verdict
from fem_oed.estimation.score_tests import likely_causes
from fem_oed.model import Events
from fem_oed.stats import (
    LeastSquaresResult,
    Linearisation,
    find_outliers,
    is_consistent_with_noise,
    is_overdispersed,
    is_systematic,
)
from fem_oed.study import Fit

_MOST_REFITS = 3  # leaving outliers out may show others, or clear some
_UNMOVED = 1e-9  # relative
_NORMAL_95 = special.ndtri(0.975)


@dataclass(frozen=True, eq=False)
class Conclusion:
    """Plain data, which can be sent to the other ranks."""

    intervals: Intervals
    verdict: Verdict
    is_fitted: np.ndarray
    """For each reading: false if it is held out, or left out as an outlier."""
    model: np.ndarray
    """Of the readings that were fitted."""
    predictions: dict[str, Prediction]
    rivals: list[np.ndarray]
    iterations: int
    further_starts: int
    errors: list[float]
    """Each experiment's estimated error."""
    cautions: list[Events]
    bias: float
    """How far that may move the estimates, in standard errors."""


@dataclass(frozen=True, eq=False)
class _Subset:
    """A search on some of the readings."""

    is_kept: np.ndarray
    estimator: Estimator
    search: Search


def conclude(
    whole: Estimator,
    measured: np.ndarray,
    is_held_out: np.ndarray,
    ends: list[End],
    settings: Fit,
    *,
    profiled: bool,
) -> Conclusion:
    """`ends` are of descents on all the readings that are not held out."""

    def searched(is_kept: np.ndarray, ends: list[End] | None = None) -> _Subset:
        estimator, wide = whole.keeping(is_kept), settings.search == "wide"
        ends = ends or descend_from_guess(estimator, measured[is_kept], wide=wide)
        return _Subset(is_kept, estimator, Search(estimator, measured[is_kept], ends, wide=wide))

    clean = plain = searched(~is_held_out, ends)
    for _ in range(_MOST_REFITS):
        is_kept = plain.is_kept.copy()
        is_kept[plain.is_kept] = ~_outliers(
            plain, clean, measured, only_spikes=settings.loss == "squares"
        )
        if np.array_equal(is_kept, clean.is_kept):
            break
        clean = searched(is_kept)
    final = clean if settings.loss == "robust" else plain
    _require_convergence(final, clean is not final)
    if not clean.search.best.converged:
        clean = plain

    verdict = _verdict(whole, measured, plain, clean, left_out=final is clean)
    estimator, polish = final.estimator, final.search.polish
    assert polish is not None and polish.best.linearisation is not None
    polish.resume()
    errors = [experiment.error for experiment in whole.experiments]
    found = intervals(
        estimator,
        measured[final.is_kept],
        polish,
        white=settings.residuals == "white",
        profiled=profiled,
    )
    noises = np.concatenate([np.full(len(c.times), c.sensor.noise) for c in estimator.channels])
    return Conclusion(
        intervals=found,
        verdict=verdict,
        is_fitted=final.is_kept,
        model=measured[final.is_kept]
        + estimator.unwhitened(polish.best.linearisation).residuals[: len(noises)] * noises,
        predictions=_predictions(
            whole.keeping(is_held_out), measured[is_held_out], polish.best.point, found
        ),
        rivals=[rival.point for rival in final.search.rivals()],
        iterations=polish.best.iterations,
        further_starts=final.search.further_starts,
        errors=errors,
        cautions=polish.cautions,
        bias=polish.bias,
    )


def _outliers(
    plain: _Subset, clean: _Subset, measured: np.ndarray, *, only_spikes: bool
) -> np.ndarray:
    """Among the `plain` readings, at the `clean` minimum."""
    estimator, best = plain.estimator, clean.search.best
    at: Linearisation | str | None = best.linearisation
    if clean is not plain and best.converged:
        (at,) = estimator.linearise(measured[plain.is_kept], best.point[None], estimator.start)
    elif clean is not plain:
        at = None
    if not isinstance(at, Linearisation):
        return ~clean.is_kept[plain.is_kept]
    rows = [channel.rows for channel in estimator.channels]
    return find_outliers(estimator.unwhitened(at), rows, only_spikes=only_spikes)


def _require_convergence(subset: _Subset, has_outliers: bool) -> None:
    estimator, best = subset.estimator, subset.search.best
    if not (failure := best.message or _stall(estimator, best)):
        return
    values = zip(estimator.parameters, best.point, strict=False)
    where = (
        f" It stopped at {', '.join(f'{unknown.name} = {value:.5g}' for unknown, value in values)}."
    )
    advice = 'Some readings lie far from the rest; try loss = "robust" in [fit].' * has_outliers
    advice = advice or "Try other values, ranges, or --starts."
    raise RunError(
        f"the fit did not converge: {failure}.{where * bool(best.linearisation)} {advice}"
    )


def _stall(estimator: Estimator, best: LeastSquaresResult) -> str:
    """Where the readings do not depend on the parameters, a fit stops without having found anything."""
    assert best.linearisation is not None
    count, rows = len(estimator.parameters), [channel.rows for channel in estimator.channels]
    if not best.linearisation.jacobian[:, :count].any():
        return "no parameter has any effect on the readings"
    is_unmoved = np.allclose(best.point[:count], estimator.start[:count], rtol=_UNMOVED, atol=0)
    is_weak = weak_unknowns(estimator, best)[:count].all()
    if is_unmoved and is_weak and not is_consistent_with_noise(best.linearisation.residuals, rows):
        return "it never moved from the guess, where the parameters have almost no effect on the readings"
    return ""


def _verdict(
    whole: Estimator, measured: np.ndarray, plain: _Subset, clean: _Subset, *, left_out: bool
) -> Verdict:
    estimator, polish = clean.estimator, clean.search.polish
    assert polish is not None and polish.best.linearisation is not None
    polish.resume()
    best, residuals, count = (
        polish.best,
        polish.best.linearisation.residuals,
        len(estimator.channels),
    )
    noisy, systematic = (
        tuple(
            channel.name
            for channel in estimator.channels
            if test(residuals[channel.rows], n_series=count)
        )
        for test in (is_overdispersed, is_systematic)
    )
    is_outlier = plain.is_kept & ~clean.is_kept
    without = dict(
        zip(estimator.names[: len(estimator.parameters)], best.point.tolist(), strict=False)
    )
    return Verdict(
        kind="systematic" if systematic else "noisy" if noisy else "consistent",
        chi_square=float(np.sum(residuals[: estimator.readings] ** 2)),
        readings=estimator.readings,
        noisy=noisy,
        systematic=systematic,
        causes=likely_causes(estimator, best, measured[clean.is_kept]) if systematic else (),
        outliers=_described(whole.keeping(is_outlier), measured[is_outlier], best.point),
        outliers_left_out=bool(left_out and is_outlier.any()),
        without_outliers=without if is_outlier.any() and not left_out else {},
    )


def _described(
    estimator: Estimator, measured: np.ndarray, point: np.ndarray
) -> tuple[Outlier, ...]:
    """All of an estimator's readings, as outliers."""
    outliers = []
    model = estimator.predict(point[None])[0][0, :, 0] if len(measured) else measured
    for channel in estimator.channels:
        records = channel.experiment.solver.problem.records
        for t, value, expected in np.column_stack(
            [channel.times, measured[channel.rows], model[channel.rows]]
        ).tolist():
            outliers.append(
                Outlier(channel.name, t, value, expected, *records.source(channel.probe.name, t))
            )
    return tuple(outliers)


def _predictions(
    estimator: Estimator, measured: np.ndarray, point: np.ndarray, found: Intervals
) -> dict[str, Prediction]:
    if not len(measured):
        return {}
    (table,), failures = estimator.predict(point[None])
    if failures:
        raise RunError(f"the readings after fit.until could not be predicted: {failures[0]}")
    variances = np.einsum("ri,ij,rj->r", table[:, 1:], found.covariance_under_noise, table[:, 1:])
    predictions = {}
    for channel in estimator.channels:
        noise, rows = found.noise.get(channel.name), channel.rows
        size = max(noise.size if noise else 0.0, channel.sensor.noise or 0.0)
        band = _NORMAL_95 * np.sqrt(variances[rows] + size**2)
        predictions[channel.name] = Prediction(channel.times, measured[rows], table[rows, 0], band)
    return predictions
