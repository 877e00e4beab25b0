"""The noise models, against their dense covariance matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from fem_oed.stats import AR1, White, WhitePlusAR1, noise_model
from fem_oed.stats.noise import whiten_for_shares

MODELS = [White(0.3), AR1(0.3, 2.0), WhitePlusAR1(0.3, 2.0, 0.6)]


def dense_covariance(times, std, correlation_time, share):
    correlation = np.exp(-np.abs(times[:, None] - times) / correlation_time)
    return std**2 * (share * correlation + (1 - share) * np.eye(len(times)))


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 30),
    std=st.floats(1e-3, 1e3),
    correlation_time=st.floats(1e-2, 1e2),
    share=st.sampled_from([0.0, 0.01, 0.5, 0.99, 1.0]),
)
def test_every_method_equals_dense_linear_algebra(seed, count, std, correlation_time, share):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.05, 2, count))
    series = random.normal(size=(count, 3))
    covariance = dense_covariance(times, std, correlation_time, share)
    cholesky = np.linalg.cholesky(covariance)
    density = multivariate_normal(cov=covariance).logpdf(std * series.T)

    for noise in (
        noise_model(std, correlation_time, share),
        WhitePlusAR1(std, correlation_time, share),
    ):
        for method, expected in [
            (noise.whiten, np.linalg.solve(cholesky, series)),
            (noise.colour, cholesky @ series),
            (noise.apply_covariance, covariance @ series),
            (noise.apply_precision, np.linalg.solve(covariance, series)),
        ]:
            assert method(times, series) == pytest.approx(expected, abs=1e-9 * abs(expected).max())
        assert noise.logdet(times) == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-8)
        assert noise.log_likelihood(times, std * series) == pytest.approx(density)


def test_a_seeded_sample_follows_the_autoregressive_recursion():
    times = np.array([0.0, 0.1, 1.0, 1.5, 9.0])
    expected = 0.3 * np.random.default_rng(7).standard_normal(5)
    for i in range(1, 5):
        memory = np.exp(-(times[i] - times[i - 1]) / 2.0)
        expected[i] = memory * expected[i - 1] + np.sqrt(1 - memory**2) * expected[i]
    drawn = AR1(0.3, 2.0).sample(times, np.random.default_rng(7))
    assert drawn == pytest.approx(expected, rel=1e-12)


def test_the_sparse_whitening_matrix_inverts_the_cholesky_factor():
    times = np.array([0.0, 0.1, 1.0, 1.5, 9.0])
    cholesky = np.linalg.cholesky(dense_covariance(times, 0.3, 2.0, 1.0))
    assert AR1(0.3, 2.0).whitening_matrix(times) @ cholesky == pytest.approx(np.eye(5))


def test_several_shares_at_once_equal_dense_linear_algebra():
    times = np.array([0.0, 0.1, 1.0, 1.5, 9.0])
    series = np.random.default_rng(0).normal(size=(5, 2))
    shares = [1.0, 0.5, 0.05]
    results = whiten_for_shares(times, series, 2.0, shares)
    for share, (whitened, logdet) in zip(shares, results, strict=True):
        covariance = dense_covariance(times, 1.0, 2.0, share)
        assert np.linalg.cholesky(covariance) @ whitened == pytest.approx(series)
        assert logdet == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("noise", MODELS, ids=repr)
def test_further_axes_are_separate_series_and_the_input_is_left_alone(noise):
    times = np.arange(4.0)
    series = np.random.default_rng(0).normal(size=(4, 2, 3))
    before = series.copy()
    for method in (noise.whiten, noise.colour, noise.apply_covariance, noise.apply_precision):
        assert method(times, series)[:, 1, 2] == pytest.approx(method(times, series[:, 1, 2]))
    assert (series == before).all()


@pytest.mark.parametrize("noise", MODELS, ids=repr)
def test_lists_and_empty_series_are_taken(noise):
    assert noise.whiten([0], [3]) == pytest.approx([10])
    assert noise.sample([], np.random.default_rng(0)).shape == (0,)
    assert noise.log_likelihood([], []) == 0


@pytest.mark.parametrize("noise", MODELS, ids=repr)
def test_a_series_must_have_a_row_for_each_time(noise):
    for method in (noise.whiten, noise.colour, noise.apply_covariance, noise.apply_precision):
        with pytest.raises(ValueError, match="series must have shape"):
            method(np.arange(4.0), np.ones((2, 4)))


@pytest.mark.parametrize("times", [[0, 1, 1], [0, 2, 1], [0, np.nan, 1]])
def test_correlated_noise_needs_rising_times(times):
    with pytest.raises(ValueError, match="rising"):
        AR1(1.0, 1.0).whiten(times, np.ones(3))


@pytest.mark.parametrize(
    ("arguments", "at_fault"),
    [
        ((0.0,), "std"),
        ((np.nan,), "std"),
        ((1.0, -1.0), "correlation_time"),
        ((1.0, np.inf), "correlation_time"),
        ((1.0, 1.0, 1.5), "correlated_share"),
    ],
)
def test_values_out_of_range_are_refused(arguments, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        noise_model(*arguments)
