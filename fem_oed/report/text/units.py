"""Values in the units that the user wrote."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from fem_oed.data import later
from fem_oed.expressions import BARE, Quantity, Unit, field_of, parse_unit
from fem_oed.problem import PdeProblem
from fem_oed.report.text.typeset import as_difference, in_words
from fem_oed.study import Sensor, key_name

PROGRAMME = "variables"
"""In place of a boundary's name, for the signal of a programme itself."""
_RAIN_GAUGE = Unit("mm/h", 1 / 3600, 0.0, ())  # as a mass of water
_MINUTE, _ROUND_OFF = 60.0, 1e-9
_YEAR = 365 * 86400.0
_TIME_UNITS = (("d", 3 * 86400), ("h", 7200), ("min", 120), ("s", 0))  # each from so many seconds


class Display:
    """Picks a unit for everything that a study shows."""

    def __init__(self, problem: PdeProblem) -> None:
        self.problem, self.study = problem, problem.study

    def _si(self, unit: str | None) -> Unit:
        return BARE if self.study.dimensionless or not unit else parse_unit(unit)

    def sensor(self, name: str) -> Sensor:
        """The sensor of this name, or the one that has a candidate of this name."""
        sensors = {sensor.name: sensor for sensor in self.study.sensors}
        return sensors.get(name) or sensors[name.rpartition("[")[0]]

    def of_name(self, name: str) -> Unit:
        """A parameter's, a variable's or a quantity's unit."""
        if name in self.study.quantities:
            return self.study.quantities[name].unit
        if name in self.problem.programmes:
            return self.problem.programmes[name].programme.ends[0].unit
        if name in self.study.variables:
            return self.study.variables[name][0].unit
        return self.study.parameters[name].value.unit

    def is_temperature(self, name: str) -> bool:
        """Whether it is an absolute temperature, of which a percentage would mean nothing."""
        unit = self.of_name(name)
        stands_for = {
            field_of(key_name(key)) for key, law in self.study.expressions() if law.name == name
        }
        return not self.study.dimensionless and (bool(unit.offset) or "T" in stands_for)

    def error(self, name: str, size: float, value: float) -> str:
        """A standard deviation as a share of the value, where that has a meaning; otherwise as it is."""
        if self.is_temperature(name) or not value:
            return self.difference(name, size)
        return percent(size / abs(value))

    def difference(self, name: str, size: float, digits: int = 2) -> str:
        """An error in a parameter or a quantity."""
        return as_difference(self.of_name(name)).show(size, difference=True, digits=digits)

    @property
    def time(self) -> Unit:
        """The unit of the duration."""
        return self.problem.duration.unit if self.problem.duration.unit.text else self._si("s")

    @property
    def first_day(self) -> datetime | None:
        """The date of t = 0, where weather drives the study. That of a typical year has no real year."""
        return (
            (self.problem.records.start or self.problem.records.calendar)
            if self.study.weather
            else None
        )

    def day(self, t: float) -> str:
        """The date of a time, if there is a `first_day`."""
        assert self.first_day is not None
        moment = later(self.first_day, t)
        has_second_year = self.problem.duration > _YEAR or t >= _YEAR
        nth_year = f" of year {int(t // _YEAR) + 1}" if has_second_year else ""
        return f"{moment.day} {moment:%B}" + (
            f" {moment.year}" if self.problem.records.start else nth_year
        )

    def moment(self, t: float) -> str:
        """A time, as a date where there is one."""
        if self.first_day:
            return self.day(t)
        if self.study.dimensionless or t < _MINUTE or abs(t / self.time.scale % 1) < _ROUND_OFF:
            return self.time.show(t)
        parts, rest = [], round(t)
        for unit in (
            unit
            for unit in map(parse_unit, ("d", "h", "min", "s"))
            if unit.scale <= self.time.scale
        ):
            count, rest = divmod(rest, round(unit.scale))
            parts += [f"{count} {unit.text}"] * bool(count)
        return " ".join(parts)

    def span(self, seconds: float) -> str:
        """A length of time to two figures, in the unit that suits it."""
        unit = next(text for text, least in _TIME_UNITS if abs(seconds) >= least)
        return self._si(unit).show(seconds, digits=2)

    def length(self, sensor: Sensor | None = None) -> Unit:
        """The unit of a sensor's position, or of the wall's size."""
        place = sensor and (sensor.along or sensor.region)
        given = [*(place.to if place else sensor.at or () if sensor else ())]
        thicknesses = self.problem.wall.thicknesses if self.problem.wall else ()
        for size in thicknesses:
            if isinstance(size, Quantity):
                given.append(size)
            elif size.name:
                given.append(Quantity(0.0, self.of_name(size.name)))
        return next(
            (value.unit for value in given if value.unit.text),
            self.study.model.mesh_unit or self._si("m"),
        )

    def of_field(self, field: str) -> Unit:
        """The unit of a field or boundary key: as the study writes it, or else degC, % or SI."""
        field, study = field_of(field), self.study
        given = [design.limits[field][0] for design in study.designs if field in design.limits]
        laws = [law for key, law in study.expressions() if field_of(key_name(key)) == field]
        given += [law.number for law in laws]
        given += [
            each.programme.ends[0]
            for each in self.problem.programmes.values()
            if each.signal in laws
        ]
        if field == "rain":
            return _RAIN_GAUGE
        usual = {"T": "degC", "RH": "%"}.get(field, self.problem.unit(field))
        return next((value.unit for value in given if value.unit.text), self._si(usual))

    def of_sensor(self, sensor: Sensor) -> Unit:
        """The unit of a sensor's readings."""
        column = self.study.columns.get(sensor.name)
        if (
            column and column.unit and (column.unit.scale, column.unit.offset) != (1, 0)
        ):  # a file in SI is no wish
            return column.unit
        is_summed = sensor.field in self.problem.flows and (sensor.on or sensor.cumulative)
        if sensor.field in ("T", "RH") or not (sensor.noise and sensor.noise.unit.text):
            return (
                self._si(self.problem.sensor_unit(sensor))
                if is_summed
                else self.of_field(sensor.field)
            )
        return sensor.noise.unit

    def of_signal(self, key: str) -> Unit:
        """The unit of a boundary value or a source, by its key in `tables.excitation`."""
        place, _, field = key.rpartition(".")
        if place == PROGRAMME:
            return self.of_name(field)
        if field != "heat_source":
            return self.of_field(field)
        return self._si("W/m^2" if place.startswith("model.layers") else "W/m^3")

    def signal(self, key: str) -> str:
        """The like in words."""
        place, _, field = key.rpartition(".")
        if place == PROGRAMME:
            return field
        if place.startswith("model.layers"):
            return f"heater (layer {int(place.partition('[')[2][:-1]) + 1})"
        return f"{in_words(field)} ({place.removeprefix('materials.')})"

    def reading(self, sensor: Sensor) -> str:
        """What a sensor reads, in words."""
        return in_words(sensor.field, cumulative=sensor.cumulative)

    def plan(self, variables: Mapping[str, Any]) -> str:
        """A plan in words."""
        return ", ".join(
            f"{name} = {self._setting(name, value)}" for name, value in variables.items()
        )

    def _setting(self, name: str, value: Any) -> str:
        if name in self.problem.programmes:
            return (
                f"a programme of {len(value)} intervals"
                if np.ptp(value)
                else self.of_name(name).show(value[0])
            )
        # Refinement leaves round-off where it means zero.
        zero = 1e-12 * min(filter(None, map(abs, self.study.variables[name])), default=0)
        return self.of_name(name).show(value * (abs(value) > zero))

    def position(self, sensor: Sensor, point: tuple[float, ...]) -> str:
        """A position in words."""
        unit = self.length(sensor)
        numbers = ", ".join(f"{round(value / unit.scale, 9) + 0.0:.4g}" for value in point)
        return f"{numbers if len(point) == 1 else f'({numbers})'} {unit.text}".strip()


def percent(share: float) -> str:
    """A share to two figures."""
    return f"{float(f'{100 * share:.2g}'):g} %" if np.isfinite(share) else "unbounded"
