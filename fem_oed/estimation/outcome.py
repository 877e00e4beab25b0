"""What `fit` and `verify` find. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_oed.planning.outcome import Designed
from fem_oed.problem import Problem
from fem_oed.study.schema import Sensor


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
    problem: Problem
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
class Fitted:
    """A fit that converged."""

    problems: tuple[Problem, ...]
    estimates: Mapping[str, Estimate]
    sensor_estimates: Mapping[str, Estimate]
    """The sensors' offsets and displacements."""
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

    @property
    def correlation(self) -> np.ndarray:
        """The correlations between the `identified` parameters."""
        size = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(size, size)


@dataclass(frozen=True, eq=False)
class Trial:
    """Many synthetic experiments under one plan."""

    value: float | None
    """Of the variable, or the number of sensors, that is being stepped through."""
    variables: Mapping[str, float]
    sensors: tuple[str, ...]
    runs: int
    failures: Mapping[str, int]
    """How many fits did not converge, by cause. `rmse` and `coverage` are of the others."""
    predicted: Mapping[str, float]
    """The Fisher matrix's standard deviations; infinite where it is singular."""
    rmse: Mapping[str, float]
    coverage: Mapping[str, float]
    """The share of the runs whose 95 % interval, from the stated noise, holds the truth."""

    @property
    def failed(self) -> int:
        """How many fits did not converge."""
        return sum(self.failures.values())


@dataclass(frozen=True, eq=False)
class Verified(Designed):
    """A design, with the errors seen in fits to synthetic data."""

    seed: int
    over: str | None
    at_best: Mapping[str, Trial]
    """By design."""
    series: Mapping[str, tuple[Trial, ...]]
    """By design: a trial for each value of `over`; empty without it."""
