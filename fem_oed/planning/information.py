"""Each sensor's Fisher matrix, with its correlated noise, its offset and its uncertain position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.planning.criteria import marginalise
from fem_oed.solver.accuracy import chunks, resolution
from fem_oed.solver.probes import Probe, by_times
from fem_oed.solver.trace import Trace
from fem_oed.study.schema import Sensor


def require_noise(sensor: Sensor) -> None:
    """Refuse a sensor whose readings cannot be weighed."""
    if sensor.noise is None:
        raise InputError(f'sensors: "{sensor.name}" needs "noise", the standard deviation of its readings')


def whiten(series: np.ndarray, times: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Transform (..., time, column) so that the sensor's noise would be independent and of size one."""
    white = series / sensor.noise
    if sensor.correlation_time:
        gaps = np.diff(times)[:, None] / sensor.correlation_time
        white[..., 1:, :] = (white[..., 1:, :] - np.exp(-gaps) * white[..., :-1, :]) / np.sqrt(-np.expm1(-2 * gaps))
    return white


def colour(white: np.ndarray, times: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Undo `whiten` for one series."""
    noise = white * (sensor.noise or 0.0)
    if sensor.correlation_time:
        for i, memory in enumerate(np.exp(-np.diff(times) / sensor.correlation_time)):
            noise[i + 1] = memory * noise[i] + np.sqrt(1 - memory**2) * noise[i + 1]
    return noise


def draw_noise(times: np.ndarray, sensor: Sensor, random: np.random.Generator) -> np.ndarray:
    """Errors of one sensor's readings: its noise, and an offset where its size is stated."""
    noise = colour(random.standard_normal(len(times)), times, sensor)
    offset = random.normal(0, sensor.offset) if sensor.offset and np.isfinite(sensor.offset) else 0.0
    return noise + offset


def draw_moves(probes: Sequence[Probe], dim: int, random: np.random.Generator) -> np.ndarray:
    """How far each sensor is from where it was meant to be: (probe, axis)."""
    return np.array([random.normal(0, probe.sensor.position_error or 0.0, dim) for probe in probes]).reshape(-1, dim)


class Instruments:
    """Sensors, followed in `probes` by the slopes in space that their uncertain positions call for."""

    def __init__(self, sensors: Sequence[Probe]) -> None:
        probes, self.sensors = list(sensors), tuple(sensors)
        self.slopes: list[list[int]] = []
        for probe in sensors:
            axes = range(len(probe.point or ()) if probe.sensor.position_error else 0)
            self.slopes.append([len(probes) + axis for axis in axes])
            probes += [replace(probe, slope=axis) for axis in axes]
        self.probes = tuple(probes)

    def spread(self, moves: np.ndarray) -> np.ndarray:
        """Moves of the sensors (case, sensor, axis) as moves of all the probes."""
        return moves[:, [*range(len(self.sensors)), *(i for i, slopes in enumerate(self.slopes) for _ in slopes)]]

    def own_sigmas(self, index: int) -> list[float]:
        """The prior deviations of a sensor's own unknowns: its offset, then its position on each axis."""
        sensor = self.sensors[index].sensor
        return [*filter(None, [sensor.offset]), *[sensor.position_error or 0.0] * len(self.slopes[index])]

    def series(self, trace: Trace, group: Sequence[int], times: np.ndarray) -> np.ndarray:
        """(case, sensor, time, column): the reading, then its derivatives by parameters and own unknowns."""
        columns = [trace.at(times, group)]
        if self.sensors[group[0]].sensor.offset:
            columns.append(np.ones_like(columns[0][..., :1]))
        columns += [trace.at(times, axis)[..., :1] for axis in zip(*(self.slopes[i] for i in group), strict=True)]
        return np.concatenate(columns, axis=-1) if len(columns) > 1 else columns[0]

    def information(
        self, trace: Trace, chosen: Sequence[int], scales: np.ndarray, start: float = 0.0, end: float = np.inf
    ) -> np.ndarray:
        """The Fisher matrix of each chosen sensor's readings in (start, end]: (case, sensor, tangent, tangent).

        A sensor's own unknowns are marginalised here, so the matrices of a set of sensors still add up.
        """
        cases, count = trace.values.shape[1], len(scales)
        fisher, position = np.zeros((cases, len(chosen), count, count)), {index: i for i, index in enumerate(chosen)}
        for group in by_times(self.probes, chosen):
            probe, sigmas = self.probes[group[0]], np.array(self.own_sigmas(group[0]))
            if probe.times is None:
                times, weights = trace.quadrature(start, end)
            else:
                times = probe.times_within(start, end)
                weights = None
            for part in chunks(group, len(times) * cases * (count + 1)) if len(times) else ():
                series = self.series(trace, part, times)
                white = whiten(series[..., 1:], times, probe.sensor)
                gram = white.swapaxes(-1, -2) @ (white if weights is None else white * weights[:, None])
                raw = np.einsum("...ii->...i", gram)[..., :count].copy()
                gram[..., count:, count:] += np.diag(sigmas**-2.0)
                matrix = marginalise(gram, count)
                # What is lost in round-off is no information at all, and must not count towards the rank.
                least = (resolution(probe, series[..., 0])[..., None] / scales / probe.sensor.noise) ** 2
                total = len(times) if weights is None else weights.sum()
                real = (raw > least * total) & (np.einsum("...ii->...i", matrix) > 1e-9 * raw)
                fisher[:, [position[i] for i in part]] = matrix * real[..., None] * real[..., None, :]
        return fisher
