"""Random draws of a sensor's errors: its noise, its offsets and its misplacement."""

from collections.abc import Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.sensors import Probe, shared_offsets_of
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


def draw_shared_offsets(probes: Sequence[Probe], random: np.random.Generator) -> np.ndarray:
    """Draw each shared offset once, if its size is stated.

    Args:
        probes: The probes. One that shares no such offset gets zero.
        random: The source of random numbers.

    Returns:
        Each probe's offset in the SI unit of its readings, with shape (probe,).
    """
    stds = shared_offsets_of(probes)
    drawn = {name: random.normal(0, std) for name, std in stds.items() if np.isfinite(std)}
    offsets = np.zeros(len(probes))
    for i, probe in enumerate(probes):
        if probe.sensor.shared_offset:
            offsets[i] = drawn.get(probe.sensor.instrument, 0.0)
    return offsets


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
