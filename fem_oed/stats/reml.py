"""Estimate the noise of each series from a fit's residuals, by restricted maximum likelihood.

Residuals look less correlated than the errors were, because the fit has absorbed their slow part.
The restricted likelihood (REML) corrects for that, by integrating over the parameters.

The noise of a series is modelled as `WhitePlusAR1`. The likelihood is evaluated on a grid of
correlation times and correlated shares, with the variance fitted at each grid point. The result is
a probability for each model, so that intervals can allow for how poorly a short record fixes it.

Two tests come before that averaging. If the residuals' autocorrelations are within chance
(`_looks_white`), white noise is the only model. And the models with a white part count only if the
best of them beats the best pure AR(1) model by a penalty on the deviance (`_WHITE_PART_PENALTY`).

Throughout, `augmented` is the matrix [J r] of the Jacobian with the residuals as a last column, and
its Gram matrix under a noise of covariance C is [J r]ᵀ C⁻¹ [J r].
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.stats.noise import AR1, whiten_for_shares
from fem_oed.stats.residual_tests import autocorrelation

_LEAST_READINGS = 8  # a shorter series keeps the noise that was assumed

# The grid of models.
_N_CORRELATION_TIMES = 32
_CORRELATED_SHARES = 1 - np.array([0.0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95])

# Models with a white part count only if the best of them lowers the deviance by this much.
_WHITE_PART_PENALTY = 6.0
_VARIANCE_ITERATIONS = 3
_SMALLEST_VARIANCE = 1e-12  # of the assumed one; it keeps a perfect fit finite
_LAG_GROWTH = 4  # the test for whiteness sums over 1, 4, 16, ... lags


@dataclass(frozen=True, eq=False)
class NoiseGrid:
    """The noise models that are tried for one series, each with a variance of one.

    The first axis of each array counts the models.

    Attributes:
        n_readings: The length of the series.
        correlation_times: Those of the AR(1) parts. Zero means white noise.
        correlated_shares: The shares of the variance in the AR(1) parts.
        grams: The Gram matrices [J r]ᵀ C⁻¹ [J r].
        meats: The matrices Jᵀ C J, which are the series' part of a sandwich covariance's meat.
        deviance_offsets: log det C, minus twice the logarithm of the model's prior probability.
    """

    n_readings: int
    correlation_times: np.ndarray
    correlated_shares: np.ndarray
    grams: np.ndarray
    meats: np.ndarray
    deviance_offsets: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisePosterior:
    """How well each model of a grid explains the residuals of one series.

    Attributes:
        grid: The models.
        probabilities: The probability of each. They add up to one.
        variances: The variance that each model estimates, over the assumed one.
    """

    grid: NoiseGrid
    probabilities: np.ndarray
    variances: np.ndarray

    def most_probable_gram(self) -> np.ndarray:
        """Return the Gram matrix under the most probable model, with its estimated variance."""
        best = self.probabilities.argmax()
        return self.grid.grams[best] / self.variances[best]


def estimate_noise(
    augmented: np.ndarray, rows: Sequence[slice], times: Sequence[np.ndarray]
) -> dict[int, NoisePosterior]:
    """Return the posterior of the noise of each series that is long enough, by its index.

    The series share the parameters, so each is estimated in turn, given the others' latest noise.
    """
    grids = {}
    grams = {}
    is_assumed = np.ones(len(augmented), dtype=bool)
    for index, (series, series_times) in enumerate(zip(rows, times, strict=True)):
        if len(series_times) >= _LEAST_READINGS:
            grids[index] = _noise_grid(augmented[series], series_times)
            grams[index] = augmented[series].T @ augmented[series]
            is_assumed[series] = False
    assumed_rows = augmented[is_assumed]
    assumed_gram = assumed_rows.T @ assumed_rows

    posteriors = {}
    n_sweeps = 2 if len(grids) > 1 else 1
    for _ in range(n_sweeps):
        for index, grid in grids.items():
            posteriors[index] = _posterior(grid, _sum_of_others(grams, index, assumed_gram))
            grams[index] = posteriors[index].most_probable_gram()
    return posteriors


def _sum_of_others(grams: Mapping[int, np.ndarray], index: int, start: np.ndarray) -> np.ndarray:
    return sum((gram for other, gram in grams.items() if other != index), start)


def _looks_white(residuals: np.ndarray) -> bool:
    """Return whether the sums of the first 1, 4, 16, ... autocorrelations are within chance."""
    sums = np.cumsum(autocorrelation(residuals, len(residuals) // 4)[1:])
    n_tests = int(np.log2(len(sums)) / np.log2(_LAG_GROWTH)) + 1
    lags = _LAG_GROWTH ** np.arange(n_tests)
    standard_errors = np.sqrt(lags / len(residuals))
    return bool((sums[lags - 1] < 2 * standard_errors).all())


def _noise_grid(augmented: np.ndarray, times: np.ndarray) -> NoiseGrid:
    """Return the models to try for one series: white noise alone, if its residuals look white."""
    n_readings = len(augmented)
    jacobian = augmented[:, :-1]
    white_meat = jacobian.T @ jacobian
    if _looks_white(augmented[:, -1]):
        return NoiseGrid(
            n_readings,
            correlation_times=np.zeros(1),
            correlated_shares=np.zeros(1),
            grams=(augmented.T @ augmented)[None],
            meats=white_meat[None],
            deviance_offsets=np.zeros(1),
        )

    # The prior is uniform in the correlation between neighbouring readings. Its cells get narrower
    # towards one, up to a correlation time of about twice the record.
    edges = 1 - np.geomspace(1, 0.5 / n_readings, _N_CORRELATION_TIMES + 1)
    correlations = (edges[1:] + edges[:-1]) / 2
    correlation_times = -np.median(np.diff(times)) / np.log(correlations)
    prior_probabilities = np.diff(edges)

    grams = []
    meats = []
    deviance_offsets = []
    for correlation_time, prior in zip(correlation_times, prior_probabilities, strict=True):
        correlated_meat = jacobian.T @ AR1(1.0, correlation_time).apply_covariance(times, jacobian)
        models = whiten_for_shares(times, augmented, correlation_time, _CORRELATED_SHARES)
        for share, (whitened, logdet) in zip(_CORRELATED_SHARES, models, strict=True):
            grams.append(whitened.T @ whitened)
            meats.append(share * correlated_meat + (1 - share) * white_meat)
            deviance_offsets.append(logdet - 2 * np.log(prior))
    return NoiseGrid(
        n_readings,
        correlation_times=np.repeat(correlation_times, len(_CORRELATED_SHARES)),
        correlated_shares=np.tile(_CORRELATED_SHARES, _N_CORRELATION_TIMES),
        grams=np.array(grams),
        meats=np.array(meats),
        deviance_offsets=np.array(deviance_offsets),
    )


def _posterior(grid: NoiseGrid, others_gram: np.ndarray) -> NoisePosterior:
    """Weigh the models of one series, given the Gram matrix of all other rows."""
    variances = np.maximum(grid.grams[:, -1, -1] / grid.n_readings, _SMALLEST_VARIANCE)
    for _ in range(_VARIANCE_ITERATIONS):
        deviances, variances = _reml_iteration(grid, others_gram, variances)

    is_pure_ar1 = grid.correlated_shares == 1
    if is_pure_ar1.any() and deviances.min() > deviances[is_pure_ar1].min() - _WHITE_PART_PENALTY:
        deviances[~is_pure_ar1] = np.inf
    likelihoods = np.exp((deviances.min() - deviances) / 2)
    return NoisePosterior(grid, likelihoods / likelihoods.sum(), variances)


def _reml_iteration(
    grid: NoiseGrid, others_gram: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's deviance (-2 log probability) at these variances, and better variances.

    Each model refits the parameters by generalised least squares (GLS).
    """
    gram = grid.grams / variances[:, None, None] + others_gram
    fisher = gram[:, :-1, :-1]
    covariance = np.linalg.inv(fisher)
    gls_coefficients = (covariance @ gram[:, :-1, -1:])[..., 0]
    # The GLS residuals are [J r] times this vector.
    to_residuals = np.column_stack([-gls_coefficients, np.ones(len(gram))])

    logdet_noise = grid.n_readings * np.log(variances) + grid.deviance_offsets
    logdet_fisher = np.linalg.slogdet(fisher)[1]
    total_squares = np.einsum("mi,mij,mj->m", to_residuals, gram, to_residuals)
    deviances = logdet_noise + logdet_fisher + total_squares

    own_squares = np.einsum("mi,mij,mj->m", to_residuals, grid.grams, to_residuals)
    leverage = np.einsum("mij,mji->m", covariance, grid.grams[:, :-1, :-1]) / variances
    degrees_of_freedom = np.maximum(grid.n_readings - leverage, 1)
    return deviances, np.maximum(own_squares / degrees_of_freedom, _SMALLEST_VARIANCE)
