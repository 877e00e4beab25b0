"""Statistics on NumPy and SciPy alone."""

from fem_oed.stats.noise import AR1, Noise, White, WhitePlusAR1, noise_model
from fem_oed.stats.reml import autocorrelation

__all__ = ["AR1", "Noise", "White", "WhitePlusAR1", "autocorrelation", "noise_model"]
