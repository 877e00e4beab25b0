"""The records in which `fit` reports what it found. All values are SI.

`FitOutcome` holds the others. Users read these records' attributes, so the names are public. A
record's `to_dict` spells out what result.json stores of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_oed.model import WithSpatialError
from fem_oed.problem import Problem
from fem_oed.stats import Noise, noise_model
from fem_oed.study import Sensor


@dataclass(frozen=True)
class EstimatedNoise:
    """The noise found in one sensor's residuals: white noise plus an AR(1) process.

    Attributes:
        sensor: The sensor's name.
        field: What the sensor reads.
        size: The standard deviation of both parts together.
        correlated_share: The share of the variance that is in the AR(1) part.
        correlation_time: The time over which that part's correlation falls by a factor of e.
        every: The usual time between the readings in which the noise was found.
        skip: The warm-up that was left out of those readings.
        as_stated: Whether the residuals were what the study's stated noise would give.
    """

    sensor: str
    field: str
    size: float
    correlated_share: float
    correlation_time: float
    every: float
    skip: float
    as_stated: bool

    def __post_init__(self) -> None:
        """Refuse impossible values, which a stored result that was edited may hold."""
        has_valid_sizes = min(self.size, self.correlation_time, self.skip) >= 0 and self.every > 0
        has_valid_share = 0 <= self.correlated_share <= 1
        if not (has_valid_sizes and has_valid_share):
            raise ValueError(f"{self} cannot be a sensor's noise")

    @property
    def model(self) -> Noise:
        """The noise model with these values."""
        return noise_model(self.size, self.correlation_time, self.correlated_share)

    @property
    def long_run_variance(self) -> float:
        """The variance of the mean of a long record, multiplied by the record's duration."""
        return self.size**2 * (self.every + 2 * self.correlated_share * self.correlation_time)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "sensor": self.sensor,
            "field": self.field,
            "size": self.size,
            "correlated_share": self.correlated_share,
            "correlation_time": self.correlation_time,
            "every": self.every,
            "skip": self.skip,
            "as_stated": self.as_stated,
        }


@dataclass(frozen=True)
class Estimate:
    """The estimate of one unknown.

    Attributes:
        value: The value that fits best.
        std: Its standard deviation, or None if the data cannot identify it.
        interval: Its 95 % confidence interval, cut off at the parameter's range, or None likewise.
        at_bound: Whether the value lies at an end of the parameter's range.
    """

    value: float
    std: float | None
    interval: tuple[float, float] | None
    at_bound: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "value": self.value,
            "std": self.std,
            "interval": self.interval,
            "at_bound": self.at_bound,
        }


@dataclass(frozen=True, eq=False)
class Residuals:
    """One sensor's readings beside those of the fitted model.

    Attributes:
        name: What the fit calls the sensor.
        problem: The study that the sensor belongs to, bound to its model.
        sensor: The sensor's table in that study.
        times: The times of the readings that were fitted, with shape (reading,).
        measured: The measured readings, with the same shape.
        model: The fitted model's readings, with the same shape.
        rms: The root mean square of the residuals.
        lag_one: The residuals' autocorrelation at a lag of one reading.
    """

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
        """The residuals: measured minus model."""
        return self.measured - self.model

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores. The series go to residuals.csv."""
        return {"count": len(self.times), "rms": self.rms, "lag_one": self.lag_one}


@dataclass(frozen=True, eq=False)
class Prediction:
    """One sensor's held-out readings, after `fit.until`, beside what the fitted model predicts.

    Attributes:
        times: The times of the readings, with shape (reading,).
        measured: The measured readings, with the same shape.
        model: The predicted readings, with the same shape.
        band: The half-width of the 95 % prediction interval of each. It allows for the uncertainty
            of the estimates and for the noise that was found.
    """

    times: np.ndarray
    measured: np.ndarray
    model: np.ndarray
    band: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The prediction errors: measured minus model."""
        return self.measured - self.model

    @property
    def rms(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def bias(self) -> float:
        """The mean of the errors."""
        return float(np.mean(self.errors))

    @property
    def coverage(self) -> float:
        """The share of the readings that lie within the band."""
        return float(np.mean(np.abs(self.errors) <= self.band))

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores. The series go to predictions.csv."""
        return {
            "count": len(self.times),
            "rms": self.rms,
            "bias": self.bias,
            "coverage": self.coverage,
        }


@dataclass(frozen=True)
class Cause:
    """A fault in the measurement that would explain a systematic misfit.

    Attributes:
        kind: "lag", "offset", "drift", "gain", "sign" or "position" for a fault of one sensor, and
            "clock" or "start" for one of a whole study.
        sensor: What the fit calls the sensor, or the study's first sensor.
        size: A time for "lag" and "clock", a reading for "offset", a reading per second for
            "drift", a share for "gain", and a length for "position". For "start" it is the time by
            which the misfit fades, and for "sign" it is -1.
        share: The share of the systematic misfit that the fault would explain.
    """

    kind: str
    sensor: str
    size: float
    share: float

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {"kind": self.kind, "sensor": self.sensor, "size": self.size, "share": self.share}


@dataclass(frozen=True)
class Outlier:
    """A reading that lies much farther from the model than the others do.

    Attributes:
        sensor: What the fit calls the sensor.
        t: The time of the reading.
        measured: The measured reading.
        model: The fitted model's reading.
        file: The data file that holds the reading.
        line: Its line in that file.
    """

    sensor: str
    t: float
    measured: float
    model: float
    file: str
    line: int

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "sensor": self.sensor,
            "t": self.t,
            "measured": self.measured,
            "model": self.model,
            "file": self.file,
            "line": self.line,
        }


@dataclass(frozen=True)
class Verdict:
    """The goodness of fit: whether the residuals, outliers apart, are what the stated noise gives.

    Attributes:
        kind: "consistent" if they are, "noisy" if they are random but larger, or "systematic".
        chi_square: The sum of the squared residuals, whitened with the stated noise.
        readings: The number of readings in that sum.
        noisy: The sensors whose residuals are random, but too large.
        systematic: The sensors whose residuals have a pattern.
        causes: The faults that would explain the pattern, the likeliest first.
        outliers: The outliers that were found.
        outliers_left_out: Whether the estimates were made without them.
        without_outliers: If not, the estimates that leaving them out would give.
    """

    kind: str
    chi_square: float
    readings: int
    noisy: tuple[str, ...]
    systematic: tuple[str, ...]
    causes: tuple[Cause, ...]
    outliers: tuple[Outlier, ...]
    outliers_left_out: bool
    without_outliers: Mapping[str, float]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "kind": self.kind,
            "chi_square": self.chi_square,
            "readings": self.readings,
            "noisy": self.noisy,
            "systematic": self.systematic,
            "causes": [cause.to_dict() for cause in self.causes],
            "outliers": [outlier.to_dict() for outlier in self.outliers],
            "outliers_left_out": self.outliers_left_out,
            "without_outliers": self.without_outliers,
        }


@dataclass(frozen=True)
class OverweightedSensor:
    """A sensor that inflates an estimate's variance, because its stated noise is too small.

    Attributes:
        sensor: What the fit calls the sensor.
        parameter: The parameter whose interval it widens.
        factor: How many times as wide the interval is as it would be without the sensor.
        noise: The noise that should be stated for it, to weigh it fairly against the others.
    """

    sensor: str
    parameter: str
    factor: float
    noise: float


@dataclass(frozen=True, eq=False)
class FitOutcome(WithSpatialError):
    """A fit that converged.

    In a fit of several studies, a name that belongs to one of them alone has that study's number
    in front, as in "2: probe". The methods below translate between such names and the studies'.

    Attributes:
        problems: The studies, each bound to its model.
        estimates: The estimate of each parameter.
        sensor_estimates: The estimates of the sensors' offsets and displacements, with names such
            as "probe offset" and "probe shift in x". A shared offset appears once, under the name
            of the sensor whose candidates share it.
        quantities: The estimate of each derived quantity, by the delta method. One that depends
            on nothing estimated has a `std` of zero, and no interval.
        predicted_flows: Likewise, for each sensor of a flow through a boundary that has no data
            column: its mean from `fit.skip` to the end, or its last reading if it is cumulative.
        identified: The parameters that have an interval. They are the axes of `covariance` and
            `correlation`.
        covariance: The covariance matrix of those estimates.
        trade_offs: The groups of parameters whose effects the readings cannot tell apart.
        residuals: The readings that were fitted, by sensor.
        noise_model: "correlated" or "white": what the intervals assume of the noise.
        profiled: Whether the intervals come from the profile likelihood.
        iterations: The number of iterations of the least-squares search.
        starts: The number of starting points that were asked for.
        starts_agreeing: How many of them led to these estimates.
        warnings: What the user should know before trusting the result.
        estimated_error: The solver's error at the estimates, measured as `model.tolerance` is.
        further_starts: How many more starts were tried because the first minimum was in doubt.
        verdict: The goodness of fit.
        noise: The noise found in the residuals, by sensor.
        covariance_under_noise: The covariance that follows from that noise, even if the intervals
            take the noise as white.
        predictions: The held-out readings, by sensor. It is empty without `fit.until`.
        spatial_shifts: How far the `spatial_error` of the readings may move each estimate,
            quantity and predicted flow, in its standard deviations. It is empty without that error.
    """

    problems: tuple[Problem, ...]
    estimates: Mapping[str, Estimate]
    sensor_estimates: Mapping[str, Estimate]
    quantities: Mapping[str, Estimate]
    predicted_flows: Mapping[str, Estimate]
    identified: tuple[str, ...]
    covariance: np.ndarray
    trade_offs: tuple[tuple[str, ...], ...]
    residuals: Mapping[str, Residuals]
    noise_model: str
    profiled: bool
    iterations: int
    starts: int
    starts_agreeing: int
    warnings: tuple[str, ...]
    estimated_error: float
    further_starts: int
    verdict: Verdict
    noise: Mapping[str, EstimatedNoise]
    covariance_under_noise: np.ndarray
    predictions: Mapping[str, Prediction]
    spatial_shifts: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    @property
    def correlation(self) -> np.ndarray:
        """The correlation matrix of the `identified` parameters."""
        deviations = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(deviations, deviations)

    def _prefix(self, index: int) -> str:
        """Return what stands before the names that belong to the study with this index alone."""
        return f"{index + 1}: " if len(self.problems) > 1 else ""

    def estimated_parameters(self, index: int) -> dict[str, str]:
        """Map each estimated parameter of the study with this index to its key in `estimates`."""
        study = self.problems[index].study
        unshared = study.fit.own if study.fit else ()
        keys = {}
        for name in study.parameters:
            key = self._prefix(index) + name if name in unshared else name
            if key in self.estimates:
                keys[name] = key
        return keys

    def locate_parameter(self, key: str) -> tuple[Problem, str]:
        """Return the first study that has this estimate or quantity, and its name there."""
        for index, problem in enumerate(self.problems):
            name = key.removeprefix(self._prefix(index))
            if name in problem.study.parameters or name in problem.study.quantities:
                return problem, name
        raise KeyError(key)

    def locate_sensor(self, key: str) -> tuple[Problem, str]:
        """Return the study that has the sensor which the fit calls `key`, and its name there."""
        for index, problem in enumerate(self.problems):
            if key.startswith(self._prefix(index)):
                return problem, key.removeprefix(self._prefix(index))
        raise KeyError(key)

    def locate_sensor_estimate(self, key: str) -> tuple[str, str | None]:
        """Return the sensor that a key of `sensor_estimates` is about, and the displacement's axis.

        The axis is None for an offset.
        """
        for axis in "xyz":
            if key.endswith(f" shift in {axis}"):
                return key.removesuffix(f" shift in {axis}"), axis
        return key.removesuffix(" offset"), None

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json that are particular to `fit`."""
        first_study, *other_studies = (problem.study.source for problem in self.problems)
        return {
            "command": "fit",
            "converged": True,
            "estimates": _to_dicts(self.estimates),
            "quantities": _to_dicts(self.quantities),
            "predicted_flows": _to_dicts(self.predicted_flows),
            "sensor_estimates": _to_dicts(self.sensor_estimates),
            "trade_offs": self.trade_offs,
            "noise_model": self.noise_model,
            "profiled": self.profiled,
            "iterations": self.iterations,
            "starts": self.starts,
            "starts_agreeing": self.starts_agreeing,
            "further_starts": self.further_starts,
            "verdict": self.verdict.to_dict(),
            "noise": _to_dicts(self.noise),
            "covariance": {
                "parameters": self.identified,
                "matrix": self.covariance,
                "under_noise": self.covariance_under_noise,
            },
            "correlation": {"parameters": self.identified, "matrix": self.correlation},
            "residuals": _to_dicts(self.residuals),
            "held_out": _to_dicts(self.predictions),
            "spatial_shifts": self.spatial_shifts,
            "study": first_study,
            "other_studies": other_studies,
        }


def _to_dicts(
    records: Mapping[str, Estimate | EstimatedNoise | Residuals | Prediction],
) -> dict[str, dict[str, Any]]:
    return {name: record.to_dict() for name, record in records.items()}
