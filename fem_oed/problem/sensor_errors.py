"""Random draws of a sensor's errors: its noise, its offset and its misplacement."""

from collections.abc import Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.sensors import Probe
from fem_oed.study import Sensor


def require_noise(sensor: Sensor) -> None:
    """Raise an InputError if the sensor states no noise, without which it cannot be weighted."""
    if sensor.noise is None:
        raise InputError(
            f'sensors: "{sensor.name}" needs "noise", the standard deviation of its readings'
        )


def draw_noise(times: np.ndarray, probe: Probe, random: np.random.Generator) -> np.ndarray:
    """Draw the errors of one probe's readings: its noise, and an offset if its size is stated.

    Args:
        times: The strictly rising times of the readings, in seconds.
        probe: What is read. Its sensor must state its noise.
        random: The source of random numbers.

    Returns:
        An error for each time, in the SI unit of the readings.
    """
    errors = probe.noise.sample(times, random)
    offset_std = probe.sensor.offset
    if offset_std and np.isfinite(offset_std):
        errors += random.normal(0, offset_std)
    return errors


def draw_moves(probes: Sequence[Probe], dim: int, random: np.random.Generator) -> np.ndarray:
    """Draw how far each probe is from where it was meant to be.

    Args:
        probes: The probes. One whose sensor has no `position_error` does not move.
        dim: The number of space dimensions.
        random: The source of random numbers.

    Returns:
        The displacements in metres, with shape (probe, axis).
    """
    moves = [random.normal(0, probe.sensor.position_error or 0.0, dim) for probe in probes]
    return np.array(moves).reshape(len(probes), dim)
