"""The sensors that a design may use: those that are installed, and the candidates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.problem import Probe, require_noise, select_probes
from fem_oed.stats import Criterion, Spacing, select_subset
from fem_oed.study import Design


@dataclass(frozen=True, eq=False)
class SensorPool:
    """Sensors are given as indices of the study's probes.

    Attributes:
        installed: Those that are used in any case.
        candidates: Those to choose from. None is too near to an installed one.
        count: How many of the candidates to choose. Without `choose`, it is all of them.
        spacing: How far apart the chosen candidates must be.
    """

    installed: list[int]
    candidates: list[int]
    count: int
    spacing: Spacing

    @property
    def sensors(self) -> list[int]:
        """The installed sensors, and then the candidates."""
        return self.installed + self.candidates

    def positions_of(self, chosen: Sequence[int]) -> list[int]:
        """Return the places in `sensors` of the installed ones, and of some of the candidates."""
        installed = len(self.installed)
        return [*range(installed), *(installed + candidate for candidate in chosen)]


def sensor_pool(design: Design, probes: Sequence[Probe], dimension: int) -> SensorPool:
    """Return a design's pool among the study's probes, in a space of so many dimensions.

    Raises:
        InputError: If a sensor is unknown or cannot be weighted, or no choice is possible.
    """
    with at("installed"):
        installed = select_probes(probes, design.installed)
    with at("sensors"):
        listed = (
            select_probes(probes, design.sensors) if design.sensors else list(range(len(probes)))
        )
        if not listed:
            raise InputError("the study has no [[sensors]]")
    for i in listed + installed:
        _require_noise_model(probes[i])
    if design.spacing and not design.choose:
        raise InputError('spacing: has no effect without "choose"')

    points, distance = points_of(probes, dimension), design.spacing or 0.0
    conflicts = Spacing(points, distance).conflicts(
        np.array(listed)[:, None], np.array(installed, dtype=int)
    )
    candidates = np.array(listed)[~conflicts.any(axis=1)].tolist()
    count = design.choose or len(candidates)
    if count > len(candidates):
        raise InputError(
            f"choose: asks for {count} sensors, but there are {len(candidates)} candidates"
        )
    spacing = Spacing(points[candidates], distance)
    if design.spacing and not _has_room(len(candidates), count, spacing):
        raise InputError(
            f"spacing: found no room for {count} sensors that are {design.spacing} apart"
        )
    return SensorPool(installed, candidates, count, spacing)


def points_of(probes: Sequence[Probe], dimension: int) -> np.ndarray:
    """Return the probes' positions (probe, axis). A probe that is not at a point has NaN."""
    nowhere = [np.nan] * max(dimension, 1)
    return np.array([probe.point or nowhere for probe in probes])


def _require_noise_model(probe: Probe) -> None:
    sensor = probe.sensor
    require_noise(sensor)
    if sensor.correlation_time and not sensor.every:
        raise InputError(f'sensors: "{sensor.name}" has a correlation_time, so it needs "every"')


def _has_room(candidates: int, count: int, spacing: Spacing) -> bool:
    """Tell whether a selection is found when all candidates are equally good."""
    equal = np.ones((candidates, 1, 1, 1))
    return select_subset(equal, count, Criterion("D"), base=equal[0], spacing=spacing) is not None
