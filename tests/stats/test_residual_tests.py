"""The tests on residuals: their false alarms, and what they must find."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from fem_oed.stats import (
    Linearisation,
    autocorrelation,
    find_outliers,
    is_consistent_with_noise,
    is_overdispersed,
    is_systematic,
)

NOISE = np.random.default_rng(0).standard_normal(100)


def straight_line_fit(errors):
    jacobian = np.vander(np.linspace(0, 1, len(errors)), 2)
    fitted = jacobian @ np.linalg.lstsq(jacobian, errors, rcond=None)[0]
    return Linearisation(errors - fitted, jacobian)


def test_the_autocorrelation_equals_the_lagged_sums():
    centred = NOISE[:6] - NOISE[:6].mean()
    sums = np.correlate(centred, centred, "full")[5:]
    assert autocorrelation(NOISE[:6], 19) == pytest.approx(np.pad(sums / sums[0], (0, 14)))
    assert autocorrelation([3.0], 1).tolist() == [0, 0]


@pytest.mark.parametrize("n_series", [1, 5])
def test_overdispersion_begins_at_the_chi_squared_quantile(n_series):
    at_limit = np.full(20, np.sqrt(chi2.isf(0.01 / n_series, 20) / 20))
    assert is_overdispersed(1.001 * at_limit, n_series=n_series)
    assert not is_overdispersed(0.999 * at_limit, n_series=n_series)


def test_a_significant_but_tiny_excess_is_let_pass():
    assert not is_overdispersed(np.full(100_000, 1.05))


def test_a_slow_wave_is_systematic_and_large_white_noise_is_not():
    assert is_systematic(NOISE + np.sin(np.linspace(0, 6, 100)))
    assert not is_systematic(50 * NOISE)


@pytest.mark.parametrize("count", [8, 150, 5000])
def test_white_noise_is_faulted_in_under_3_percent_of_fits(count):
    rows = [slice(0, count), slice(count, 2 * count)]
    draws = np.random.default_rng(0).standard_normal((1000, 2 * count))
    assert np.mean([is_consistent_with_noise(noise, rows) for noise in draws]) > 0.97


@given(st.integers(0, 10**6), st.sets(st.integers(0, 99), max_size=8), st.floats(15, 1e6))
def test_any_few_spikes_are_found_and_nothing_else(seed, spikes, size):
    errors = np.random.default_rng(seed).standard_normal(100)
    errors[list(spikes)] += size
    found = find_outliers(straight_line_fit(errors), only_spikes=True)
    assert set(np.flatnonzero(found)) == spikes


def test_a_bump_that_builds_up_is_outlying_but_no_spike():
    fit = straight_line_fit(0.1 * NOISE + 20 * np.exp(-(((np.arange(100) - 50) / 6) ** 2)))
    assert find_outliers(fit)[50]
    assert not find_outliers(fit, only_spikes=True).any()


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: autocorrelation(NOISE, -1), "lags"),
        (lambda: is_systematic(np.eye(9)), "residuals"),
        (lambda: is_overdispersed([1.0, np.nan]), "finite"),
        (lambda: is_overdispersed(NOISE, n_series=0), "n_series"),
        (lambda: is_overdispersed(NOISE, significance=5), "significance"),
        (lambda: is_consistent_with_noise(NOISE, [slice(0, 101)]), "rows"),
        (lambda: is_consistent_with_noise(NOISE, [slice(0, 60), slice(50, 100)]), "rows"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()
