"""Expand the study's sensors into probes: what is read, where and when.

A *sensor* is an entry of the study. With `along` or `region` it stands for many *candidates*, of
which a design may choose some. A *probe* is one sensor or one candidate. With `region` and `on` the
sensor is a *camera*, whose candidates are pixels on that boundary.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError, at, unknown
from fem_oed.problem.geometry.mesh import AXES, Section
from fem_oed.problem.geometry.pixels import project_grid, viewing_axes
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.stats import Noise, noise_model
from fem_oed.study import MAX_ALL_READINGS, MAX_READINGS, Sensor, candidate_name

type _Point = tuple[float, ...]

_SAME_TIME = 1e-12  # relative: a smaller difference is round-off
_ROUND_OFF = 1e-9  # relative, in a count of readings
_POSITION_BY_DIMENSION = {1: "a depth", 2: "[x, y]", 3: "[x, y, z]"}


@dataclass(frozen=True, eq=False)
class Probe:
    """One series of readings.

    Attributes:
        name: The sensor's name, or for a candidate one such as "probe[3]".
        sensor: The study's entry, with the field and the noise.
        point: The position in metres. It is None for a reading of a whole boundary, for a total
            over the sample, and for a simulator's sensor.
        times: The times of the readings in seconds, or None if it is read continuously, so that its
            information is an integral over time.
        slope: The index of an axis, to read the field's derivative along it in place of its value.
    """

    name: str
    sensor: Sensor
    point: _Point | None
    times: np.ndarray | None
    slope: int | None = None

    @property
    def noise(self) -> Noise:
        """The noise that the study states. Without a stated size, it is taken as one."""
        return noise_model(float(self.sensor.noise or 1.0), self.sensor.correlation_time)

    def times_within(self, start: float, end: float) -> np.ndarray:
        """Return the times of the readings in (start, end], for a probe that has `times`."""
        times = np.asarray(self.times)
        return times[(times > start * (1 + _SAME_TIME)) & (times <= end * (1 + _SAME_TIME))]


def reading_times(sensor: Sensor, duration: float) -> np.ndarray | None:
    """Return the multiples of a sensor's `every`, up to and including the duration, in seconds.

    The result is None for a sensor without `every`.

    Raises:
        InputError: If there would be no reading, or too many.
    """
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


def expand_sensors(problem: Problem) -> tuple[Probe, ...]:
    """Return a probe for each sensor and each candidate, in the study's order.

    A region's candidates that are outside the mesh, or miss its boundary, are left out with a
    warning.

    Raises:
        InputError: If any other position is outside the mesh, or there are too many readings.
    """
    probes: list[Probe] = []
    for i, sensor in enumerate(problem.study.sensors):
        try:
            times = reading_times(sensor, problem.duration)
        except InputError as error:
            raise InputError(f"sensors[{i}].{error}") from None
        position_key = _position_key(sensor)
        if position_key and isinstance(problem, PdeProblem):
            with at(f"sensors[{i}].{position_key}"):
                points = _points_by_name(problem, sensor)
            probes += [Probe(name, sensor, point, times) for name, point in points.items()]
        else:
            probes.append(Probe(sensor.name, sensor, None, times))

    readings = sum(len(probe.times) for probe in probes if probe.times is not None)
    if readings > MAX_ALL_READINGS:
        raise InputError(
            f"sensors: {readings:,} readings for each plan; the limit is {MAX_ALL_READINGS:,}"
        )
    if len({probe.name for probe in probes}) < len(probes):
        raise InputError("sensors: one sensor has the name of another's candidate")
    _require_consistent_shared_offsets(problem.study.sensors)
    return tuple(probes)


def _require_consistent_shared_offsets(sensors: Sequence[Sensor]) -> None:
    first_of: dict[str, Sensor] = {}
    for i, sensor in enumerate(sensors):
        if not sensor.shared_offset:
            continue
        first = first_of.setdefault(sensor.instrument, sensor)
        if (first.shared_offset, first.field) != (sensor.shared_offset, sensor.field):
            raise InputError(
                f'sensors[{i}].shared_offset: "{sensor.name}" shares it with "{first.name}", '
                "so they need the same shared_offset and field"
            )
    for i, sensor in enumerate(sensors):
        namesake = first_of.get(sensor.name, sensor)
        if sensor.offset and namesake is not sensor:
            raise InputError(
                f'sensors[{i}].name: "{sensor.name}" also names the shared offset of '
                f'"{namesake.name}"; rename one'
            )


def shared_offsets_of(probes: Iterable[Probe]) -> dict[str, float]:
    """Return the standard deviation of each offset that some probes share, by `Sensor.instrument`.

    It is infinite for one that is "unknown".
    """
    sensors = (probe.sensor for probe in probes)
    return {each.instrument: float(each.shared_offset) for each in sensors if each.shared_offset}


def _position_key(sensor: Sensor) -> str | None:
    """Return the key that gives a sensor's position, if it has one."""
    return next((key for key in ("at", "along", "region") if getattr(sensor, key)), None)


def _positions(sensor: Sensor) -> np.ndarray:
    """Return the position of a sensor or of each of its candidates, with shape (point, axis)."""
    if sensor.along:
        return np.linspace(sensor.along.start, sensor.along.to, sensor.along.count[0])
    if sensor.region:
        ticks = map(np.linspace, sensor.region.start, sensor.region.to, sensor.region.count)
        grid = np.meshgrid(*ticks, indexing="ij")
        return np.stack([coordinate.ravel() for coordinate in grid], axis=1)
    return np.array([sensor.at], dtype=float)


def _points_by_name(problem: PdeProblem, sensor: Sensor) -> dict[str, _Point]:
    """Return the positions of a sensor's probes that are inside the mesh."""
    points = _positions(sensor)
    if points.shape[1] != problem.dimension:
        wanted = _POSITION_BY_DIMENSION[problem.dimension]
        raise InputError(f"the wall is {problem.dimension}-D, so a position is {wanted}")
    if sensor.on:
        return _pixels_by_name(problem, sensor, points)

    cells, _ = problem.section.locate(points)
    is_inside = cells >= 0
    outside = points[~is_inside]
    if len(outside):
        if not (sensor.region and is_inside.any()):
            raise _outside_error(problem.section, sensor, outside[0])
        problem.warnings.append(
            f'{len(outside)} candidates of "{sensor.name}" are outside the mesh and left out.'
        )

    if sensor.at:
        return {sensor.name: tuple(points[0].tolist())}
    inside = np.flatnonzero(is_inside).tolist()
    return {candidate_name(sensor.name, i): tuple(points[i].tolist()) for i in inside}


def _pixels_by_name(problem: PdeProblem, sensor: Sensor, grid: np.ndarray) -> dict[str, _Point]:
    """Return the positions of a camera's pixels on its boundary."""
    assert sensor.region and sensor.on
    section = problem.section
    pixels = project_grid(section, sensor.on, sensor.region, grid)
    kept = np.flatnonzero(np.isfinite(pixels).all(axis=1)).tolist()
    if not kept:
        cells, reference, _ = section.facet_quadrature(section.boundaries[sensor.on], 1)
        centres, _ = section.map(cells, reference[:, 0])
        raise InputError(
            f'no pixel of "{sensor.name}" meets "{sensor.on}", whose facets have their centres at '
            f"{_spans(centres)}; make the box flat and parallel to that boundary, or enclose it"
        )
    # Of a grid that encloses the boundary, most points are not meant to meet it.
    if len(kept) < len(grid) and viewing_axes(sensor.region):
        problem.warnings.append(
            f'{len(grid) - len(kept)} pixels of "{sensor.name}" miss "{sensor.on}", '
            "or repeat another, and are left out."
        )
    return {candidate_name(sensor.name, i): tuple(pixels[i].tolist()) for i in kept}


def _spans(points: np.ndarray) -> str:
    """Describe the bounding box of some points."""
    return ", ".join(
        f"{axis} from {coordinates.min():g} to {coordinates.max():g} m"
        for axis, coordinates in zip(AXES, points.T, strict=False)
    )


def _outside_error(section: Section, sensor: Sensor, point: np.ndarray) -> InputError:
    position = ", ".join(f"{coordinate:g}" for coordinate in point)
    return InputError(
        f'"{sensor.name}" at {position} m is outside the wall, which spans {_spans(section.points)}'
    )


def select_probes(probes: Sequence[Probe], names: Sequence[str]) -> list[int]:
    """Return the indices of the probes that some names stand for.

    Args:
        probes: All the probes.
        names: Names of probes, or of sensors. A sensor's name stands for all its candidates.

    Raises:
        InputError: If a name is unknown, or a probe is named twice.
    """
    indices_by_name: dict[str, list[int]] = {}
    for i, probe in enumerate(probes):
        indices_by_name.setdefault(probe.sensor.name, []).append(i)
        if probe.name != probe.sensor.name:
            indices_by_name.setdefault(probe.name, []).append(i)
    chosen = []
    for name in names:
        if name not in indices_by_name:
            raise unknown("sensor", name, indices_by_name)
        chosen += indices_by_name[name]
    if len(set(chosen)) < len(chosen):
        raise InputError("names a sensor twice")
    return chosen


def group_by_times(probes: Sequence[Probe], chosen: Sequence[int]) -> list[list[int]]:
    """Group the indices of some probes, so that each group can be read and weighted at once.

    The probes of a group share one sensor and one array of times, as a sensor's candidates do.
    """
    groups: dict[tuple[int, int], list[int]] = {}
    for i in chosen:
        groups.setdefault((id(probes[i].sensor), id(probes[i].times)), []).append(i)
    return list(groups.values())
