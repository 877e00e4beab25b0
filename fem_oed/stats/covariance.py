"""The covariance of a least-squares estimate, also when the noise is not as the weights assume.

With the whitened Jacobian J, the nominal covariance is H⁻¹, where H = JᵀJ. If the whitened errors
really have the covariance C, the same estimate has the sandwich covariance H⁻¹ (Jᵀ C J) H⁻¹. H⁻¹ is
called the bread, and Jᵀ C J the meat.

C is estimated from the residuals (see reml.py), so the variances are uncertain themselves.
Satterthwaite's approximation turns that into degrees of freedom for Student's t. Its factor is
tuned, so they are no count of anything, and they can exceed the number of readings. For a series of
fewer than eight readings nothing is estimated, and the stated noise is trusted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from fem_oed.stats._matrices import equilibrated_inverse, positive_part
from fem_oed.stats.identifiability import numerical_rank
from fem_oed.stats.linearisation import Linearisation, series_rows
from fem_oed.stats.noise import Noise, noise_model
from fem_oed.stats.reml import NoisePosterior, estimate_noise

# The degrees of freedom are this times variance² / (variance of the variance). Satterthwaite's
# factor of 2 makes the intervals too wide here, because the uncertainty is mostly upwards.
_SATTERTHWAITE_FACTOR = 2.5
_DEGREES_OF_FREEDOM_RANGE = (2, 1e6)
# A noise model is plausible if it has this share of the most probable one's probability.
_PLAUSIBLE = 0.05
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """The noise that the residuals of one series show.

    Attributes:
        std: Its standard deviation, in units of the assumed one.
        correlation_time: That of its AR(1) part, in the unit of the times. Zero means white noise.
        correlated_share: The share of its variance that is in the AR(1) part.
        excess_meat: What it adds to the meat beyond the assumed noise, with shape
            (parameter, parameter).
    """

    std: float
    correlation_time: float
    correlated_share: float
    excess_meat: np.ndarray

    @property
    def model(self) -> Noise:
        """The same as a noise model."""
        return noise_model(self.std, self.correlation_time, self.correlated_share)


@dataclass(frozen=True, eq=False)
class ParameterCovariance:
    """The covariance of an estimate, and how well it is known.

    Attributes:
        matrix: The covariance, with shape (parameter, parameter).
        degrees_of_freedom: Those of each parameter's variance. They are infinite if the noise is
            taken as known.
        residual_noise: The noise that was estimated, by the index of its series.
    """

    matrix: np.ndarray
    degrees_of_freedom: np.ndarray
    residual_noise: Mapping[int, ResidualNoise] = field(default_factory=dict)

    @property
    def std(self) -> np.ndarray:
        """The standard error of each parameter."""
        return np.sqrt(np.diag(self.matrix))

    def coverage_factors(self, level: float = 0.95) -> np.ndarray:
        """Return the half-width of each parameter's confidence interval, in standard errors.

        Args:
            level: The probability that an interval covers the true value.

        Raises:
            ValueError: If the level is not between 0 and 1.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level}")
        quantile = (1 + level) / 2
        factors = np.full(len(self.matrix), special.ndtri(quantile))
        is_estimated = np.isfinite(self.degrees_of_freedom)
        factors[is_estimated] = special.stdtrit(self.degrees_of_freedom[is_estimated], quantile)
        return factors


@dataclass(frozen=True)
class OverweightedSeries:
    """A series that a fit gives too much weight, and how much harm that does.

    Attributes:
        parameter: The index of the parameter that suffers most.
        factor: Its variance with the series, over its variance without.
        noise_scale: The factor on the series' assumed standard deviation that would give it a fair
            weight among the others.
    """

    parameter: int
    factor: float
    noise_scale: float


def nominal_covariance(jacobian: np.ndarray) -> ParameterCovariance:
    """Return the covariance (JᵀJ)⁻¹ that an estimate has if the noise is as assumed.

    Args:
        jacobian: The whitened Jacobian J, with shape (reading, parameter) and of full rank. Use
            `identifiable_subset` to pick its columns if it may not be.

    Raises:
        ValueError: If it has another shape, or JᵀJ is exactly singular.
    """
    jacobian = np.asarray(jacobian, dtype=float)
    _require_effects(jacobian)
    matrix = equilibrated_inverse(jacobian.T @ jacobian)
    return ParameterCovariance(matrix, np.full(len(matrix), np.inf))


def sandwich_covariance(
    linearisation: Linearisation, rows: Sequence[slice], times: Sequence[np.ndarray]
) -> ParameterCovariance:
    """Return the covariance of an estimate under the noise that its residuals show.

    The noise of each series is estimated by restricted maximum likelihood, as white noise plus an
    AR(1) part. Series are taken as independent of each other. The result is never smaller than
    `nominal_covariance`.

    Args:
        linearisation: The fit at its minimum. The Jacobian must have full rank.
        rows: The rows of each series. Further rows, such as a prior's, keep the assumed noise. So
            does a series of fewer than eight readings.
        times: The strictly rising times of each series.

    Raises:
        ValueError: If the rows and times do not match, or JᵀJ is exactly singular.
    """
    rows = series_rows(rows, len(linearisation.residuals))
    _require_times(rows, times)
    _require_effects(linearisation.jacobian)

    # Work with columns of length one, so that the parameters' units do no harm.
    norms = np.linalg.norm(linearisation.jacobian, axis=0)
    scale = np.outer(norms, norms)
    jacobian = linearisation.jacobian / norms
    meat = jacobian.T @ jacobian
    bread = equilibrated_inverse(meat)
    posteriors = estimate_noise(np.column_stack([jacobian, linearisation.residuals]), rows, times)

    variance_of_variance = np.zeros(len(norms))
    residual_noise = {}
    for index, posterior in posteriors.items():
        average = _average_over_models(posterior, bread)
        own_jacobian = jacobian[rows[index]]
        excess_meat = positive_part(average.meat - own_jacobian.T @ own_jacobian)
        meat = meat + excess_meat
        variance_of_variance += average.variance_of_variance
        residual_noise[index] = ResidualNoise(
            std=float(np.sqrt(posterior.variances[average.representative])),
            correlation_time=float(posterior.grid.correlation_times[average.representative]),
            correlated_share=float(posterior.grid.correlated_shares[average.representative]),
            excess_meat=excess_meat * scale,
        )

    covariance = bread @ meat @ bread
    squared_variances = np.diag(covariance) ** 2
    degrees_of_freedom = np.clip(
        _SATTERTHWAITE_FACTOR * squared_variances / np.maximum(variance_of_variance, _TINY),
        *_DEGREES_OF_FREEDOM_RANGE,
    )
    return ParameterCovariance(covariance / scale, degrees_of_freedom, residual_noise)


def find_overweighted_series(
    jacobian: np.ndarray,
    rows: Sequence[slice],
    covariance: ParameterCovariance,
    *,
    parameters: Sequence[int] | None = None,
) -> dict[int, OverweightedSeries]:
    """Find the series without which a fit would be more precise.

    Readings are weighted by their assumed noise, so a series that is far noisier than assumed can
    do more harm than good. Each series is left out in turn, and the sandwich is formed again.

    Args:
        jacobian: The whitened Jacobian, with shape (reading, parameter).
        rows: The rows of each series.
        covariance: What `sandwich_covariance` returned for these.
        parameters: The indices of the parameters whose variances count. None means all.

    Returns:
        Each series that raises a variance, by its index. A series that is
        needed to identify the parameters is not among them.

    Raises:
        ValueError: If the shapes do not match, or `parameters` is empty or out of range.
    """
    jacobian = np.asarray(jacobian, dtype=float)
    n_parameters = len(covariance.matrix)
    if jacobian.shape[1:] != (n_parameters,):
        raise ValueError(
            f"jacobian must have shape (reading, {n_parameters}), got {jacobian.shape}"
        )
    rows = series_rows(rows, len(jacobian))
    if any(index >= len(rows) for index in covariance.residual_noise):
        raise ValueError("rows must be those that the covariance was estimated with")
    judged = list(range(n_parameters) if parameters is None else parameters)
    if not judged or not all(0 <= index < n_parameters for index in judged):
        raise ValueError(f"parameters must be indices below {n_parameters}, got {parameters}")

    total_excess = sum(noise.excess_meat for noise in covariance.residual_noise.values())
    meat = jacobian.T @ jacobian + total_excess
    overweighted = {}
    for index, noise in covariance.residual_noise.items():
        others_jacobian = np.delete(jacobian, rows[index], axis=0)
        others_fisher = others_jacobian.T @ others_jacobian
        others_bread = _inverse_where_informed(others_fisher, judged)
        if others_bread is None:
            continue
        own_fisher = jacobian[rows[index]].T @ jacobian[rows[index]]
        others_meat = meat - own_fisher - noise.excess_meat
        variances_without = np.diag(others_bread @ others_meat @ others_bread)
        factors = np.diag(covariance.matrix)[judged] / variances_without[judged]
        if not factors.max() > 1:
            continue

        worst = judged[factors.argmax()]
        entry = (worst, worst)
        own_meat_ratio = 1 + noise.excess_meat[entry] / max(own_fisher[entry], _TINY)
        others_meat_ratio = others_meat[entry] / others_fisher[entry]
        noise_scale = float(np.sqrt(own_meat_ratio / others_meat_ratio))
        overweighted[index] = OverweightedSeries(worst, float(factors.max()), noise_scale)
    return overweighted


@dataclass(frozen=True, eq=False)
class _ModelAverage:
    """One series' part of the sandwich, averaged over its noise models.

    Attributes:
        meat: The average of Jᵀ C J.
        variance_of_variance: The variance of the series' part of each parameter's variance.
        representative: The plausible model whose variances are nearest to the average.
    """

    meat: np.ndarray
    variance_of_variance: np.ndarray
    representative: int


def _average_over_models(posterior: NoisePosterior, bread: np.ndarray) -> _ModelAverage:
    """Average geometrically, since a few slowly correlated models would swamp an ordinary mean."""
    probabilities = posterior.probabilities
    meats = posterior.grid.meats * posterior.variances[:, None, None]
    log_variances = np.log(np.einsum("ij,mjk,ik->mi", bread, meats, bread) + _TINY)
    mean_log_variance = probabilities @ log_variances
    deviations = log_variances - mean_log_variance  # (model, parameter)

    # A model's size is the geometric mean of the variances that it gives the parameters. Rescale
    # each meat to the models' geometric mean size, and then average the meats by probability.
    log_sizes = log_variances.mean(axis=1)
    mean_log_size = mean_log_variance.mean()
    relative_sizes = np.exp(log_sizes - mean_log_size)
    rescaling_weights = probabilities / relative_sizes
    meat = np.tensordot(rescaling_weights, meats, 1)

    between_models = probabilities @ deviations**2
    sampling = 2 / posterior.grid.n_readings
    variance_of_variance = np.exp(2 * mean_log_variance) * (between_models + sampling)

    is_plausible = probabilities > _PLAUSIBLE * probabilities.max()
    distances = np.where(is_plausible, np.abs(deviations).max(axis=1), np.inf)
    return _ModelAverage(meat, variance_of_variance, int(distances.argmin()))


def _inverse_where_informed(fisher: np.ndarray, needed: Sequence[int]) -> np.ndarray | None:
    """Invert a Fisher matrix over the parameters that have an effect, with zero for the others.

    The result is None if a needed parameter has no effect, or those with one are not identifiable.
    """
    is_informed = np.diag(fisher) > 0
    block = np.ix_(is_informed, is_informed)
    if not is_informed[needed].all() or numerical_rank(fisher[block]) < is_informed.sum():
        return None
    inverse = np.zeros(fisher.shape)
    inverse[block] = equilibrated_inverse(fisher[block])
    return inverse


def _require_effects(jacobian: np.ndarray) -> None:
    if jacobian.ndim != 2:
        raise ValueError(f"jacobian must have shape (reading, parameter), got {jacobian.shape}")
    without_effect = np.flatnonzero(~jacobian.any(axis=0))
    if len(without_effect):
        raise ValueError(f"parameter {without_effect[0]} has no effect on the residuals")


def _require_times(rows: Sequence[slice], times: Sequence[np.ndarray]) -> None:
    n_rows = [series.stop - series.start for series in rows]
    n_times = [len(series_times) for series_times in times]
    if n_rows != n_times:
        raise ValueError(f"the series have {n_rows} rows, but {n_times} times")
    if not all((np.diff(series_times) > 0).all() for series_times in times):
        raise ValueError("the times of each series must rise strictly")
