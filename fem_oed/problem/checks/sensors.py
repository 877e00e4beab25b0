"""Check the sensors and the designs' limits against what the physics can read."""

from collections.abc import Sequence

from fem_oed.errors import InputError, at, unknown
from fem_oed.expressions import require_dimension, require_plausible
from fem_oed.problem.checks.common import check_sensor_name
from fem_oed.problem.pde import PdeProblem
from fem_oed.study import Sensor


def check_sensors(problem: PdeProblem, readable: Sequence[str]) -> None:
    """Check each sensor's field, place and units. `readable` are the fields at a point."""
    for i, sensor in enumerate(problem.study.sensors):
        key = f"sensors[{i}]"
        _check_field(problem, key, sensor, readable)
        _check_place(problem, key, sensor)
        check_sensor_name(key, sensor)
        _check_units(problem, key, sensor)


def check_limits(problem: PdeProblem, readable: Sequence[str]) -> None:
    """Check that each design's limits are on fields at a point, and in their units."""
    for i, design in enumerate(problem.study.designs):
        for field, ends in design.limits.items():
            with at(f"designs[{i}].limits.{field}"):
                if field not in readable:
                    raise unknown("field", field, readable)
                if problem.study.dimensionless:
                    continue
                for end in ends:
                    require_dimension(end.unit, problem.unit(field) or end.unit.text)
                    require_plausible(end, field)


def _check_field(problem: PdeProblem, key: str, sensor: Sensor, readable: Sequence[str]) -> None:
    integrals = problem.flows if sensor.on else problem.physics.totals
    known = dict.fromkeys([*readable, *integrals])
    if sensor.field not in known:
        raise InputError(f"{key}.field: {unknown('field', sensor.field, known)}")
    if sensor.cumulative and not problem.is_flow(sensor):
        raise InputError(f'{key}.cumulative: is for a flow, and "{sensor.field}" is none')


def _check_place(problem: PdeProblem, key: str, sensor: Sensor) -> None:
    is_total = sensor.field in problem.physics.totals
    has_position = sensor.at or sensor.along or sensor.region
    if is_total and has_position:
        raise InputError(f'{key}: "{sensor.field}" is of the whole sample, and has no position')
    if not (is_total or has_position or sensor.on):
        raise InputError(f'{key}: needs a place: "at", "along", "region" or "on"')
    if sensor.region and sensor.on:
        _check_camera(problem, key, sensor)
    boundary = problem.study.boundaries.get(sensor.on or "", {})
    if sensor.field == "run_off" and "rain" not in boundary:
        raise InputError(f'{key}: nothing runs off "{sensor.on}", which has no rain')
    if sensor.material and not is_total:
        raise InputError(
            f"{key}.material: goes with a reading of the whole sample, such as moisture_mass"
        )
    if sensor.material and sensor.material not in problem.material_of.values():
        cause = unknown("material", sensor.material, problem.materials)
        raise InputError(f"{key}.material: {cause}")


def _check_camera(problem: PdeProblem, key: str, sensor: Sensor) -> None:
    if problem.dimension == 1:
        raise InputError(
            f'{key}.region: "{sensor.on}" is a single point of a 1-D wall, so no grid fits on it; '
            'give "on" alone, or candidates "along" the depth'
        )
    if problem.is_flow(sensor):
        raise InputError(
            f'{key}.field: a grid on a boundary reads a value at each point, and "{sensor.field}" '
            f'is a flow; leave out "region" for the flow through all of "{sensor.on}"'
        )


def _check_units(problem: PdeProblem, key: str, sensor: Sensor) -> None:
    """Check that a sensor's noise, offset and data column have the dimension of its readings."""
    needed = problem.sensor_unit(sensor)
    if not needed or problem.study.dimensionless:
        return
    for name in ("noise", "offset", "shared_offset"):
        spread = getattr(sensor, name)
        if spread is not None:
            with at(f"{key}.{name}"):
                require_dimension(spread.unit, needed)
    column = problem.study.columns.get(sensor.name)
    if column and column.unit:
        with at(f"data: columns.{sensor.name}.unit"):
            require_dimension(column.unit, needed)
