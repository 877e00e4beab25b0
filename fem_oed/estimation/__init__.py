"""From readings to parameters, with their uncertainty."""

from fem_oed.estimation.results import (
    Cause,
    Estimate,
    EstimatedNoise,
    FitOutcome,
    Outlier,
    Prediction,
    Residuals,
    Verdict,
    Widening,
)

__all__ = [
    "Cause",
    "Estimate",
    "EstimatedNoise",
    "FitOutcome",
    "Outlier",
    "Prediction",
    "Residuals",
    "Verdict",
    "Widening",
]
