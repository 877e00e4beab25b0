"""What the residuals say about each sensor's noise, as against what its study states."""

from collections.abc import Mapping

import numpy as np

from fem_oed.estimation.objective import Objective
from fem_oed.estimation.results import EstimatedNoise, OverweightedSensor
from fem_oed.stats import (
    Linearisation,
    ParameterCovariance,
    White,
    find_overweighted_series,
    is_overdispersed,
    is_systematic,
    sandwich_covariance,
)

# An interval that is less than this many times too wide is not worth a warning.
_NOTABLE_WIDENING = 1.3


def noise_by_sensor(
    objective: Objective, whitened: Linearisation, sandwich: ParameterCovariance
) -> dict[str, EstimatedNoise]:
    """Return the noise that was found in each sensor's residuals, by the sensor's name.

    Args:
        objective: What was fitted.
        whitened: Its linearisation at the minimum.
        sandwich: The covariance of that, with the noise in the whitened residuals.
    """
    standardised = objective.standardised(whitened)
    if not all(isinstance(series.probe.noise, White) for series in objective.series):
        # Whitening took the stated correlation out, but the result is to describe the readings.
        sandwich = sandwich_covariance(standardised, objective.rows, objective.times)

    n_series = len(objective.series)
    noise = {}
    for i, found in sandwich.residual_noise.items():
        series = objective.series[i]
        residuals = whitened.residuals[series.rows]
        is_larger = is_overdispersed(residuals, n_series=n_series)
        has_pattern = is_systematic(residuals, n_series=n_series)
        # The likelihood may blame a misfit on another sensor, but these readings are that far off.
        rms = float(np.sqrt(np.mean(standardised.residuals[series.rows] ** 2)))
        settings = series.problem.study.fit
        noise[series.name] = EstimatedNoise(
            sensor=series.probe.name,
            field=series.sensor.field,
            size=max(found.std, rms) * series.probe.noise.std,
            correlated_share=found.correlated_share,
            correlation_time=found.correlation_time,
            every=float(np.median(np.diff(series.times))),
            skip=float(settings.skip if settings else 0.0),
            as_stated=not (is_larger or has_pattern),
        )
    return noise


def find_overweighted_sensors(
    objective: Objective,
    whitened: Linearisation,
    sandwich: ParameterCovariance,
    parameters: Mapping[int, str],
) -> list[OverweightedSensor]:
    """Return the sensors without which some interval would be notably narrower.

    Readings are weighed by their stated noise, so a sensor that misfits badly can inflate the
    variance of an estimate.

    Args:
        objective: What was fitted.
        whitened: Its linearisation at the minimum.
        sandwich: The covariance of that.
        parameters: The names of those to look at, by their columns in that Jacobian.
    """
    overweighted = find_overweighted_series(
        whitened.jacobian, objective.rows, sandwich, parameters=list(parameters)
    )
    overweighted_sensors = []
    for i, harm in overweighted.items():
        series = objective.series[i]
        factor = float(np.sqrt(harm.factor))
        if factor > _NOTABLE_WIDENING:
            fair_noise = series.probe.noise.std * harm.noise_scale
            parameter = parameters[harm.parameter]
            overweighted_sensors.append(
                OverweightedSensor(series.name, parameter, factor, fair_noise)
            )
    return overweighted_sensors
