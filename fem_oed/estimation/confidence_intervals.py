"""From a minimum to its intervals, and to the noise that they rest on."""

from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.delta_method import quantities_at
from fem_oed.estimation.mesh_convergence import Polish
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.profile_likelihood import profile
from fem_oed.estimation.results import Estimate, EstimatedNoise, Widening
from fem_oed.stats import (
    Linearisation,
    ParameterCovariance,
    confounded_groups,
    identifiable_subset,
    is_estimable,
    is_overdispersed,
    is_systematic,
    nominal_covariance,
    resolve_rank,
    sandwich_covariance,
    variance_inflation,
)

_AT_BOUND = 1e-9  # of an unknown's scale
_WIDENED = 1.3


@dataclass(frozen=True, eq=False)
class Intervals:
    """Matrices are over all unknowns, and zero for those that were held fixed."""

    estimates: dict[str, Estimate]
    quantities: dict[str, Estimate]
    trade_offs: tuple[tuple[str, ...], ...]
    covariance: np.ndarray
    covariance_under_noise: np.ndarray
    noise: dict[str, EstimatedNoise]
    widenings: list[Widening]


def intervals(
    estimator: Estimator, measured: np.ndarray, polish: Polish, *, white: bool, profiled: bool
) -> Intervals:
    """Leaves the experiments on the minimum's levels."""
    best, count = polish.best, len(estimator.names)
    assert best.linearisation is not None
    error = max(experiment.tangent_error for experiment in estimator.experiments)
    fisher, threshold = resolve_rank(
        best.linearisation.fisher, count, error=error, refinements=polish.finer_fishers()
    )
    polish.resume()
    # Of parameters that trade off against a sensor's own unknowns, it is the sensor's that are held fixed.
    free = identifiable_subset(fisher, count, threshold=threshold)
    groups = confounded_groups(fisher, count, threshold=threshold)
    entangled = {i for group in groups for i in group}

    at = Linearisation(best.linearisation.residuals, best.linearisation.jacobian[:, free])
    rows, times = [c.rows for c in estimator.channels], [c.times for c in estimator.channels]
    plain, correlated = nominal_covariance(at.jacobian), sandwich_covariance(at, rows, times)
    found = plain if white else correlated
    covariance, under_noise = np.zeros((2, count, count))
    covariance[np.ix_(free, free)], under_noise[np.ix_(free, free)] = (
        found.matrix,
        correlated.matrix,
    )
    deviations, ends = np.sqrt(np.diag(covariance)), np.zeros((count, 2))
    ends[free] = best.point[free, None] + np.outer(
        found.coverage_factors() * deviations[free], [-1, 1]
    )
    identified = [i for i in free if i < len(estimator.parameters) and i not in entangled]
    if profiled and identified:
        rises = found.coverage_factors() ** 2 * np.diag(found.matrix) / np.diag(plain.matrix)
        ends[identified] = profile(
            estimator, measured, best, identified, rises[np.searchsorted(free, identified)]
        )

    estimates = {}
    for i, (unknown, value) in enumerate(zip(estimator.unknowns, best.point.tolist(), strict=True)):
        at_bound = min(value - unknown.low, unknown.high - value) <= _AT_BOUND * min(
            unknown.scale, abs(value) or 1
        )
        low, high = np.clip(ends[i], unknown.low, unknown.high).tolist()
        std, interval = (None, None) if i in entangled else (float(deviations[i]), (low, high))
        estimates[unknown.name] = Estimate(value, std, interval, at_bound)
    quantities, factors = {}, np.zeros(count)
    factors[free] = found.coverage_factors()
    for name, value, slopes in quantities_at(estimator, best.point):
        quantities[name] = Estimate(value, None, None, False)
        if slopes.any() and is_estimable(fisher, slopes[None], threshold=threshold)[0]:
            deviation = float(np.sqrt(slopes @ covariance @ slopes))
            half = deviation * float(factors[slopes != 0].max())
            at_bound = any(estimates[estimator.names[i]].at_bound for i in np.flatnonzero(slopes))
            quantities[name] = Estimate(value, deviation, (value - half, value + half), at_bound)
        elif not slopes.any():
            quantities[name] = Estimate(value, 0.0, None, False)
    names = {free.index(i): estimator.names[i] for i in identified}
    return Intervals(
        estimates=estimates,
        quantities=quantities,
        trade_offs=tuple(tuple(estimator.names[i] for i in group) for group in groups),
        covariance=covariance,
        covariance_under_noise=under_noise,
        noise=_found_noise(estimator, at, correlated),
        widenings=[] if white or not names else _widenings(estimator, at, correlated, names),
    )


def _found_noise(
    estimator: Estimator, at: Linearisation, of_whitened: ParameterCovariance
) -> dict[str, EstimatedNoise]:
    channels, found, raw = estimator.channels, of_whitened.residual_noise, estimator.unwhitened(at)
    if any(channel.sensor.correlation_time for channel in channels):
        rows, times = [c.rows for c in channels], [c.times for c in channels]
        found = sandwich_covariance(raw, rows, times).residual_noise
    noise = {}
    for i, errors in found.items():
        channel = channels[i]
        tests = (
            test(at.residuals[channel.rows], n_series=len(channels))
            for test in (is_overdispersed, is_systematic)
        )
        settings = channel.experiment.solver.problem.study.fit
        # The likelihood may blame a misfit on another sensor, but these readings are that far off all the same.
        size = max(errors.std, float(np.sqrt(np.mean(raw.residuals[channel.rows] ** 2))))
        noise[channel.name] = EstimatedNoise(
            sensor=channel.probe.name,
            field=channel.sensor.field,
            size=size * (channel.sensor.noise or 1.0),
            correlated_share=errors.correlated_share,
            correlation_time=errors.correlation_time,
            every=float(np.median(np.diff(channel.times))),
            skip=float(settings.skip if settings else 0.0),
            as_stated=not any(tests),
        )
    return noise


def _widenings(
    estimator: Estimator, at: Linearisation, found: ParameterCovariance, names: dict[int, str]
) -> list[Widening]:
    """Readings are weighed by their stated noise, so a sensor that misfits badly can do more harm than good."""
    widenings, rows = [], [channel.rows for channel in estimator.channels]
    for i, harm in variance_inflation(at.jacobian, rows, found, parameters=list(names)).items():
        channel, factor = estimator.channels[i], float(np.sqrt(harm.factor))
        if factor > _WIDENED:
            fair = channel.probe.noise.std * harm.noise_scale
            widenings.append(Widening(channel.name, names[harm.parameter], factor, fair))
    return widenings
