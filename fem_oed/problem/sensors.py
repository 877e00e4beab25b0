"""Probes: what is read, where and when."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError, at, unknown
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.stats import Noise, noise_model
from fem_oed.study import MAX_ALL_READINGS, MAX_READINGS, Sensor

_SAME_TIME = 1e-12  # relative
_ROUND_OFF = 1e-9  # in a count of readings


@dataclass(frozen=True, eq=False)
class Probe:
    """One sensor or candidate. Without a point, it reads a flow through a boundary or a total."""

    name: str
    sensor: Sensor
    point: tuple[float, ...] | None
    times: np.ndarray | None
    """When it is read; None for the integral over time."""
    slope: int | None = None
    """An axis, to read the derivative along it instead of the value."""

    @property
    def noise(self) -> Noise:
        """The noise that the study states. Without a stated size, it is taken as one."""
        return noise_model(float(self.sensor.noise or 1.0), self.sensor.correlation_time)

    def times_within(self, start: float, end: float) -> np.ndarray:
        """The readings in (start, end], for a probe that has `times`."""
        times = np.asarray(self.times)
        return times[(times > start * (1 + _SAME_TIME)) & (times <= end * (1 + _SAME_TIME))]


def reading_times(sensor: Sensor, duration: float) -> np.ndarray | None:
    """t = every, 2 every, ... up to and including the duration."""
    if sensor.every is None:
        return None
    count = duration / sensor.every * (1 + _ROUND_OFF)
    if count < 1:
        raise InputError(
            f"every: {sensor.every} is longer than the experiment, so it would never be read"
        )
    if count > MAX_READINGS + 1:
        raise InputError(
            f"every: {sensor.every} makes {count:.3g} readings; the limit is {MAX_READINGS:,}"
        )
    return np.minimum(sensor.every * np.arange(1, int(count) + 1), duration)


def _points(sensor: Sensor) -> np.ndarray:
    if sensor.along:
        return np.linspace(sensor.along.start, sensor.along.to, sensor.along.count[0])
    if sensor.region:
        axes = map(np.linspace, sensor.region.start, sensor.region.to, sensor.region.count)
        return np.stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")], axis=1)
    return np.array([sensor.at], dtype=float)


def expand_sensors(problem: Problem) -> tuple[Probe, ...]:
    """A probe for each sensor and candidate of the study."""
    probes: list[Probe] = []
    readings = 0
    for i, sensor in enumerate(problem.study.sensors):
        try:
            times = reading_times(sensor, problem.duration)
        except InputError as error:
            raise InputError(f"sensors[{i}].{error}") from None
        found = _place(problem, i, sensor)
        probes += [Probe(name, sensor, point, times) for name, point in found.items()]
        readings += len(found) * (0 if times is None else len(times))
    if readings > MAX_ALL_READINGS:
        raise InputError(
            f"sensors: {readings:,} readings for each plan; the limit is {MAX_ALL_READINGS:,}"
        )
    if len({probe.name for probe in probes}) < len(probes):
        raise InputError("sensors: one sensor has the name of another's candidate")
    return tuple(probes)


def _place(problem: Problem, index: int, sensor: Sensor) -> Mapping[str, tuple[float, ...] | None]:
    key = next((key for key in ("at", "along", "region") if getattr(sensor, key)), None)
    if key is None:
        return {sensor.name: None}
    assert isinstance(problem, PdeProblem)
    section, points = problem.section, _points(sensor)
    with at(f"sensors[{index}].{key}"):
        if points.shape[1] != section.dim:
            wanted = ("a depth", "[x, y]", "[x, y, z]")[section.dim - 1]
            raise InputError(f"the wall is {section.dim}-D, so a position is {wanted}")
        inside = section.locate(points)[0] >= 0
        if not (inside.any() if sensor.region else inside.all()):
            ends = zip("xyz", section.points.min(axis=0), section.points.max(axis=0), strict=False)
            extent = ", ".join(f"{axis} from {low:g} to {high:g} m" for axis, low, high in ends)
            place = ", ".join(f"{coordinate:g}" for coordinate in points[~inside][0])
            raise InputError(
                f'"{sensor.name}" at {place} m is outside the wall, which spans {extent}'
            )
    if not inside.all():
        problem.warnings.append(
            f'{(~inside).sum()} candidates of "{sensor.name}" are outside the mesh and left out.'
        )
    names = [sensor.name] if sensor.at else [f"{sensor.name}[{i}]" for i in range(len(points))]
    return {names[i]: tuple(points[i].tolist()) for i in np.flatnonzero(inside)}


def select(probes: Sequence[Probe], names: Sequence[str]) -> list[int]:
    """The probes that the names stand for; a line's or region's name stands for all its candidates."""
    known: dict[str, list[int]] = {}
    for i, probe in enumerate(probes):
        for name in dict.fromkeys((probe.sensor.name, probe.name)):
            known.setdefault(name, []).append(i)
    for name in names:
        if name not in known:
            raise unknown("sensor", name, known)
    chosen = [i for name in names for i in known[name]]
    if len(set(chosen)) < len(chosen):
        raise InputError("names a sensor twice")
    return chosen


def by_times(probes: Sequence[Probe], chosen: Sequence[int]) -> list[list[int]]:
    """The chosen probes, in groups of one sensor entry read at the same times."""
    groups: dict[tuple[int, int], list[int]] = {}
    for i in chosen:
        groups.setdefault((id(probes[i].sensor), id(probes[i].times)), []).append(i)
    return list(groups.values())
