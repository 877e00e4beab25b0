"""The covariance of an estimate, and the noise behind it, against dense matrices."""

import numpy as np
import pytest
from scipy import stats as scipy_stats

from fem_oed.stats import (
    Linearisation,
    ParameterCovariance,
    find_overweighted_series,
    nominal_covariance,
    sandwich_covariance,
)
from fem_oed.stats.reml import estimate_noise


def correlation(times, correlation_time, share=1.0):
    decay = np.exp(-np.abs(times[:, None] - times) / correlation_time)
    return share * decay + (1 - share) * np.eye(len(times))


def draw(covariance):
    return np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=len(covariance))


def linear_fit(jacobian, errors):
    fitted = jacobian @ np.linalg.lstsq(jacobian, errors, rcond=None)[0]
    return Linearisation(fitted - errors, jacobian)


def test_the_nominal_covariance_of_a_straight_line_is_the_textbooks():
    x = 1e9 * np.arange(-5.0, 6)
    found = nominal_covariance(np.column_stack([np.ones(11), x]))
    assert found.std == pytest.approx([11**-0.5, (x @ x) ** -0.5], abs=0)
    assert found.coverage_factors() == pytest.approx([1.959964, 1.959964])


def test_coverage_factors_are_students_quantiles():
    found = ParameterCovariance(np.eye(2), np.array([4, np.inf])).coverage_factors(0.9)
    assert found == pytest.approx([scipy_stats.t.ppf(0.95, 4), scipy_stats.norm.ppf(0.95)])


def test_the_models_probabilities_follow_the_dense_restricted_likelihood():
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 150))
    fit = linear_fit(np.vander(times / 100, 2), 3 * draw(correlation(times, 5.0)))
    augmented = np.column_stack([fit.jacobian, fit.residuals])
    posterior = estimate_noise(augmented, [slice(0, 150)], [times])[0]
    plausible = np.flatnonzero(posterior.probabilities > 1e-6)

    log_posteriors = []
    for model in plausible:
        correlation_time = posterior.grid.correlation_times[model]
        matrix = correlation(times, correlation_time, posterior.grid.correlated_shares[model])
        weights = np.linalg.inv(matrix)
        fisher = fit.jacobian.T @ weights @ fit.jacobian
        gls = np.linalg.solve(fisher, fit.jacobian.T @ weights @ fit.residuals)
        residuals = fit.residuals - fit.jacobian @ gls
        variance = residuals @ weights @ residuals / 148
        assert posterior.variances[model] == pytest.approx(variance)
        logdets = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(fisher)[1]
        # The grid is geometric in one minus the correlation, and so are the widths of its cells.
        prior = -np.expm1(-np.median(np.diff(times)) / correlation_time)
        log_posteriors.append(np.log(prior) - (148 * np.log(variance) + logdets) / 2)
    assert len(plausible) > 5
    assert np.ptp(np.log(posterior.probabilities[plausible]) - log_posteriors) < 1e-6


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_a_long_record_gives_its_noise_and_the_true_sandwich(share):
    times = np.arange(1500.0)
    covariance = 4 * correlation(times, 5.0, share)
    fit = linear_fit(np.vander(times / 1500, 2), draw(covariance))
    found = sandwich_covariance(fit, [slice(0, 1500)], [times])
    estimator = np.linalg.pinv(fit.jacobian)
    assert found.std == pytest.approx(np.diag(estimator @ covariance @ estimator.T) ** 0.5, rel=0.2)
    noise = found.residual_noise[0]
    assert noise.std == pytest.approx(2, rel=0.1)
    assert noise.correlation_time == pytest.approx(5, rel=0.4)
    assert noise.correlated_share == share


def test_small_residuals_and_short_series_keep_the_nominal_covariance():
    errors = np.append(0.1 * draw(np.eye(50)), [9, -9, 9])
    fit = linear_fit(np.ones((53, 1)), errors - errors.mean())
    found = sandwich_covariance(fit, [slice(0, 50), slice(50, 53)], [np.arange(50), np.arange(3)])
    assert found.matrix.item() == pytest.approx(1 / 53)
    assert list(found.residual_noise) == [0]


def test_a_series_ten_times_noisier_than_assumed_inflates_a_mean():
    """With it the variance is (1 + 100) / (4 n), and without it 1 / n."""
    n = 2000
    errors = np.random.default_rng(0).normal(size=2 * n) * np.repeat([1, 10], n)
    fit = linear_fit(np.ones((2 * n, 1)), errors)
    rows = [slice(0, n), slice(n, 2 * n)]
    covariance = sandwich_covariance(fit, rows, [np.arange(n)] * 2)
    overweighted = find_overweighted_series(fit.jacobian, rows, covariance)
    assert list(overweighted) == [1]
    assert overweighted[1].factor == pytest.approx(101 / 4, rel=0.15)
    assert overweighted[1].noise_scale == pytest.approx(10, rel=0.1)


def test_a_series_that_a_parameter_needs_is_never_blamed():
    jacobian = np.repeat([[1.0, 0], [1, 1]], 50, axis=0)
    fit = linear_fit(jacobian, draw(np.eye(100)) * np.repeat([1, 10], 50))
    rows = [slice(0, 50), slice(50, 100)]
    covariance = sandwich_covariance(fit, rows, [np.arange(50)] * 2)
    assert find_overweighted_series(jacobian, rows, covariance) == {}


MEAN = Linearisation(np.zeros(3), np.ones((3, 1)))


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: nominal_covariance([[1, 0], [2, 0]]), "parameter 1 has no effect"),
        (lambda: nominal_covariance([[1, 2], [1, 2], [1, 2], [1, 2]]), "Singular"),
        (lambda: nominal_covariance(np.eye(2)).coverage_factors(95), "level"),
        (lambda: sandwich_covariance(MEAN, [slice(0, 3)], [[0, 1]]), "times"),
        (lambda: sandwich_covariance(MEAN, [slice(0, 3)], [[0, 1, 1]]), "rise"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()
