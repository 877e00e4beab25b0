"""Predict the readings that were held out of a fit, each with a 95 % prediction interval."""

import numpy as np
from scipy import special

from fem_oed.errors import RunError
from fem_oed.estimation.confidence_intervals import Uncertainty
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.objective import Objective
from fem_oed.estimation.results import Prediction

_NORMAL_95 = special.ndtri(0.975)  # standard deviations on either side


def predict_held_out(
    held_out: Objective, minimum: Minimum, uncertainty: Uncertainty
) -> dict[str, Prediction]:
    """Return the prediction for each sensor that has held-out readings, by its name.

    A prediction's variance is that of the model's value, by the delta method, plus that of the
    noise. The noise is as found in the fit's residuals, but no less than stated.

    Args:
        held_out: The objective of just those readings. It may have none.
        minimum: The fit to the others.
        uncertainty: That fit's covariance and noise.

    Raises:
        RunError: If the model fails.
    """
    evaluation = minimum.evaluation_for(held_out)
    if evaluation.failures:
        reason = evaluation.failures[0].message
        raise RunError(f"the readings after fit.until could not be predicted: {reason}")
    (predicted,) = held_out.predict(evaluation)
    jacobian = predicted[:, 1:]
    covariance = uncertainty.covariance_under_noise
    model_variances = np.einsum("ri,ij,rj->r", jacobian, covariance, jacobian)

    predictions = {}
    for series in held_out.series:
        noise = series.probe.noise.std
        if series.name in uncertainty.noise:
            noise = max(noise, uncertainty.noise[series.name].size)
        rows = series.rows
        band = _NORMAL_95 * np.sqrt(model_variances[rows] + noise**2)
        measured = held_out.measured[rows]
        predictions[series.name] = Prediction(series.times, measured, predicted[rows, 0], band)
    return predictions
