"""What `fit` and `verify` find. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_oed.problem import PdeProblem
from fem_oed.stats import Noise, noise_model
from fem_oed.study import Sensor


@dataclass(frozen=True)
class EstimatedNoise:
    """One sensor's errors: white noise, plus a part whose correlation decays exponentially. All is SI."""

    sensor: str
    field: str
    size: float
    """The standard deviation of both together."""
    correlated_share: float
    """Of the variance."""
    correlation_time: float
    every: float
    """The usual time between the readings that it was found in."""
    skip: float
    """The warm-up that was left out of them."""
    as_stated: bool
    """Whether those residuals were what the stated noise would give."""

    def __post_init__(self) -> None:
        are_sizes = min(self.size, self.correlation_time, self.skip) >= 0 and self.every > 0
        if not (are_sizes and 0 <= self.correlated_share <= 1):
            raise ValueError(f"{self} cannot be a sensor's noise")

    @property
    def model(self) -> Noise:
        """The same, as a noise model."""
        return noise_model(self.size, self.correlation_time, self.correlated_share)

    @property
    def long_run_variance(self) -> float:
        """The variance of the mean of a long record, times the record's length."""
        return self.size**2 * (self.every + 2 * self.correlated_share * self.correlation_time)


@dataclass(frozen=True)
class Estimate:
    """One unknown. Where the data cannot identify it, `std` and `interval` are None."""

    value: float
    std: float | None
    interval: tuple[float, float] | None
    """95 %, cut off at the parameter's range."""
    at_bound: bool


@dataclass(frozen=True, eq=False)
class Residuals:
    """One sensor's readings beside the fitted model's."""

    name: str
    problem: PdeProblem
    sensor: Sensor
    times: np.ndarray
    measured: np.ndarray
    model: np.ndarray
    rms: float
    lag_one: float

    @property
    def values(self) -> np.ndarray:
        """Measured minus model."""
        return self.measured - self.model


@dataclass(frozen=True, eq=False)
class Prediction:
    """One sensor's readings after `until`, beside what the fit expects of them."""

    times: np.ndarray
    measured: np.ndarray
    model: np.ndarray
    band: np.ndarray
    """Half the width within which 95 % of them should lie, from the estimates' uncertainty and the noise found."""

    @property
    def rms(self) -> float:
        """Of measured minus model."""
        return float(np.sqrt(np.mean((self.measured - self.model) ** 2)))

    @property
    def bias(self) -> float:
        """The mean of measured minus model."""
        return float(np.mean(self.measured - self.model))

    @property
    def coverage(self) -> float:
        """The share that lies within the band."""
        return float(np.mean(np.abs(self.measured - self.model) <= self.band))


@dataclass(frozen=True)
class Cause:
    """Something that would explain a systematic misfit."""

    kind: str
    """Of one sensor: "lag", "offset", "drift", "gain", "sign" or "position". Of a study: "clock" or "start"."""
    sensor: str
    size: float
    """In s, the reading's unit, that per s, as a share, or in m. For "start", the time by which the misfit fades."""
    share: float
    """Of the systematic misfit that it would explain."""


@dataclass(frozen=True)
class Outlier:
    """A reading far from all the rest."""

    sensor: str
    t: float
    measured: float
    model: float
    file: str
    line: int


@dataclass(frozen=True)
class Verdict:
    """Whether the residuals, outliers apart, are what the stated noise would give."""

    kind: str
    """Either "consistent"; "noisy" if they are random but larger; or "systematic"."""
    chi_square: float
    readings: int
    noisy: tuple[str, ...]
    systematic: tuple[str, ...]
    """The sensors that fail each test."""
    causes: tuple[Cause, ...]
    outliers: tuple[Outlier, ...]
    outliers_left_out: bool
    without_outliers: Mapping[str, float]
    """The estimates that leaving them out would give, if they were not."""


@dataclass(frozen=True)
class Widening:
    """A sensor that makes an interval wider than it would be without it."""

    sensor: str
    parameter: str
    factor: float
    noise: float
    """What its noise should be stated as, to weigh it fairly against the others."""


@dataclass(frozen=True, eq=False)
class FitOutcome:
    """A fit that converged."""

    problems: tuple[PdeProblem, ...]
    estimates: Mapping[str, Estimate]
    sensor_estimates: Mapping[str, Estimate]
    """The sensors' offsets and displacements."""
    quantities: Mapping[str, Estimate]
    """By the delta method. One that depends on nothing estimated has a `std` of zero, and no interval."""
    identified: tuple[str, ...]
    """The parameters that have an interval: the axes of `covariance` and `correlation`."""
    covariance: np.ndarray
    trade_offs: tuple[tuple[str, ...], ...]
    residuals: Mapping[str, Residuals]
    noise_model: str
    """Either "correlated" or "white"."""
    profiled: bool
    iterations: int
    starts: int
    starts_agreeing: int
    warnings: tuple[str, ...]
    estimated_error: float
    """Of the solve at the answer, in the tolerance's measure."""
    further_starts: int
    """How many more the search tried, because the first answer was in doubt."""
    verdict: Verdict
    noise: Mapping[str, EstimatedNoise]
    """By sensor."""
    covariance_under_noise: np.ndarray
    """The `covariance` that follows from that noise, even if the intervals take it as white."""
    predictions: Mapping[str, Prediction]
    """By sensor, with `until`."""

    @property
    def correlation(self) -> np.ndarray:
        """The correlations between the `identified` parameters."""
        size = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(size, size)
