"""A sensor's errors: noise that may be correlated in time, an offset, and a misplacement."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fem_oed.errors import InputError
from fem_oed.problem.sensors import Probe
from fem_oed.study import Sensor


def require_noise(sensor: Sensor) -> None:
    """Refuse a sensor whose readings cannot be weighed."""
    if sensor.noise is None:
        raise InputError(
            f'sensors: "{sensor.name}" needs "noise", the standard deviation of its readings'
        )


def noise_memory(gaps: np.ndarray, correlation_time: float) -> tuple[np.ndarray, np.ndarray]:
    """The noise is autoregressive. For a reading so long after the last: the share of that one's error that it
    keeps, and the size of its new error."""
    return np.exp(-gaps / correlation_time), np.sqrt(-np.expm1(-2 * gaps / correlation_time))


def whiten(series: np.ndarray, times: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Transform (..., time, column) so that the sensor's noise would be independent and of size one."""
    white = series / sensor.noise
    if sensor.correlation_time:
        kept, new = noise_memory(np.diff(times), sensor.correlation_time)
        white[..., 1:, :] = (white[..., 1:, :] - kept[:, None] * white[..., :-1, :]) / new[:, None]
    return white


def whitening_matrix(times: np.ndarray, correlation_time: float) -> sparse.csr_array:
    """What `whiten` does to noise of size one, as a matrix."""
    kept, new = noise_memory(np.diff(times), correlation_time)
    diagonal = np.append(1.0, 1 / new)
    below = np.append(-kept / new, 0.0)  # by column
    return sparse.dia_array(([diagonal, below], [0, -1]), shape=(len(times), len(times))).tocsr()


def colour(white: np.ndarray, times: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Undo `whiten` for (time, ...)."""
    noise = white * (sensor.noise or 0.0)
    if sensor.correlation_time:
        for i, (kept, new) in enumerate(
            zip(*noise_memory(np.diff(times), sensor.correlation_time), strict=True)
        ):
            noise[i + 1] = kept * noise[i] + new * noise[i + 1]
    return noise


def draw_noise(times: np.ndarray, sensor: Sensor, random: np.random.Generator) -> np.ndarray:
    """Errors of one sensor's readings: its noise, and an offset where its size is stated."""
    noise = colour(random.standard_normal(len(times)), times, sensor)
    offset = (
        random.normal(0, sensor.offset) if sensor.offset and np.isfinite(sensor.offset) else 0.0
    )
    return noise + offset


def draw_moves(probes: Sequence[Probe], dim: int, random: np.random.Generator) -> np.ndarray:
    """How far each sensor is from where it was meant to be: (probe, axis)."""
    moves = [random.normal(0, probe.sensor.position_error or 0.0, dim) for probe in probes]
    return np.array(moves).reshape(-1, dim)
