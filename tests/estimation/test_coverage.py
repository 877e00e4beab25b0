"""The default 95 % intervals hold the truth that often, even if the noise is correlated.

The study states the size of the noise and not its correlation, which each fit must find in its
own residuals. benchmarks/coverage.py makes many more whole fits than these tests do.
"""

import numpy as np
import pytest
from conftest import study
from heated_slab import SLAB, slab_sensitivities, slab_series
from scipy.linalg import cholesky, toeplitz

import fem_oed
from fem_oed.stats import Linearisation, sandwich_covariance

TIMES = np.arange(250, 36001, 250.0)
DEPTH = 0.013
TRUTH = {"c": 4e5, "k0": 0.12}


def ar1_noise(autocorrelation, n_series):
    """Return seeded AR(1) series of unit variance, with shape (series, time)."""
    correlation = toeplitz(autocorrelation ** np.arange(len(TIMES)))
    return np.random.default_rng(0).standard_normal((n_series, len(TIMES))) @ cholesky(correlation)


@pytest.mark.parametrize("autocorrelation", [0.0, 0.9])
def test_the_linearised_slabs_intervals_cover_the_truth_95_times_in_100(autocorrelation):
    jacobian = slab_sensitivities(DEPTH, TIMES, *TRUTH.values()) * list(TRUTH.values())
    is_covered = []
    for noise in ar1_noise(autocorrelation, 500):
        error = np.linalg.lstsq(jacobian, noise, rcond=None)[0]
        linearisation = Linearisation(jacobian @ error - noise, jacobian)
        covariance = sandwich_covariance(linearisation, [slice(0, len(TIMES))], [TIMES])
        is_covered.append(np.abs(error) <= covariance.coverage_factors() * covariance.std)
    # Chance alone gives these shares a standard deviation of 0.01.
    assert np.mean(is_covered, axis=0) == pytest.approx(0.95, abs=0.03)


def test_whole_fits_cover_the_truth_under_correlated_noise_where_white_intervals_do_not():
    exact = 293.15 + slab_series(DEPTH, TIMES, *TRUTH.values())
    slab = study(SLAB, fit={"estimate": list(TRUTH), "search": "local"})
    jacobian = slab_sensitivities(DEPTH, TIMES, *TRUTH.values()) / 0.05
    white_half_widths = 1.96 * np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))

    is_covered = []
    would_be_covered_if_white = []
    for noise in ar1_noise(0.9, 40):
        data = {"table": {"t": TIMES, "T": exact + 0.05 * noise}, "columns": {"T": "T"}}
        estimates = fem_oed.fit(slab.replace(data=[data])).estimates
        for (name, truth), half_width in zip(TRUTH.items(), white_half_widths, strict=True):
            low, high = estimates[name].interval
            is_covered.append(low < truth < high)
            would_be_covered_if_white.append(abs(estimates[name].value - truth) < half_width)
    # Chance alone gives the first share a standard deviation of about 0.03.
    assert np.mean(is_covered) >= 0.875
    assert np.mean(would_be_covered_if_white) < 0.6
