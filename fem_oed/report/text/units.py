"""Show SI values in the units that the study's author wrote."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fem_oed.data import add_seconds
from fem_oed.expressions import BARE, Quantity, Unit, field_of, parse_unit
from fem_oed.problem import PdeProblem, Problem
from fem_oed.report.signals import Signal, SignalKind
from fem_oed.report.text.typeset import in_words
from fem_oed.study import Design, Sensor, is_candidate_of

_MINUTE = 60.0
_HOUR = 3600.0
_DAY = 86400.0
_YEAR = 365 * _DAY
# Each unit of time, with the shortest span that is shown in it.
_SPAN_UNITS = {"d": 3 * _DAY, "h": 2 * _HOUR, "min": 2 * _MINUTE, "s": 0.0}
_RAIN_GAUGE = Unit("mm/h", 1 / _HOUR, 0.0, ())  # a millimetre of water weighs 1 kg/m²
_USUAL_UNITS = {"T": "degC", "RH": "%"}
_MAX_SIMULATOR_PANELS = 6  # more would not fit on a printed page
_ROUND_OFF = 1e-9  # a time this close to a whole number of its unit is that number
_NEGLIGIBLE = 1e-12  # of a variable's smallest value on the grid


def in_unit(values: Any, unit: Unit, *, difference: bool = False) -> np.ndarray:
    """Convert SI values to a unit. With `difference`, the unit's zero point is ignored."""
    zero = 0.0 if difference else unit.offset
    return (np.asarray(values, dtype=float) - zero) / unit.scale


def difference_unit(unit: Unit) -> Unit:
    """Return the unit for a difference of two values: K for °C, and otherwise the same unit."""
    is_celsius = unit.offset and unit.scale == 1
    return parse_unit("K") if is_celsius else unit


def format_difference(size: float, unit: Unit, *, digits: int = 4) -> str:
    """Format an error or another difference of values that are shown in `unit`."""
    return difference_unit(unit).show(size, difference=True, digits=digits)


def format_number(value: float, unit: Unit, *, digits: int = 4) -> str:
    """Format an SI value as a number of `unit`, without the unit's name."""
    return unit.show(value, digits=digits).split()[0]


def column_title(name: str, unit: Unit) -> str:
    """Return the title for a column of numbers, as in "power [W/m^2]"."""
    return f"{name} [{unit.text}]" if unit.text else name


def percent(share: float) -> str:
    """Format a share as a percentage, to two significant digits."""
    if not np.isfinite(share):
        return "unbounded"
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g} %"


def _first_written_unit(values: Iterable[Quantity], *, default: Unit) -> Unit:
    return next((value.unit for value in values if value.unit.text), default)


class Display:
    """Picks a unit for everything that a study's results show, and formats values in it.

    The rule is to use the unit in which the study wrote the thing itself, or else something of its
    kind. Failing that, temperatures are in °C, humidities in per cent, and the rest in SI.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.study = problem.study

    # The study's tables

    def sensor(self, name: str) -> Sensor:
        """Return the sensor that has this name, or a candidate or a shared offset of this name."""
        sensors = {sensor.instrument: sensor for sensor in self.study.sensors}
        sensors |= {sensor.name: sensor for sensor in self.study.sensors}
        if name in sensors:
            return sensors[name]
        return next(sensor for sensor in sensors.values() if is_candidate_of(name, sensor.name))

    def design(self, name: str) -> Design:
        """Return the study's table for the design with this name."""
        return next(design for design in self.study.designs if design.name == name)

    # Units

    def _default_unit(self, text: str | None) -> Unit:
        """Return a unit that the study did not write. A dimensionless study gets none."""
        if self.study.dimensionless or not text:
            return BARE
        return parse_unit(text)

    def unit_of(self, name: str) -> Unit:
        """Return the unit of a parameter, a variable or a derived quantity."""
        if name in self.study.quantities:
            return self.study.quantities[name].unit
        if name in self.problem.programmes:
            return self.problem.programmes[name].programme.ends[0].unit
        if name in self.study.variables:
            return self.study.variables[name][0].unit
        return self.study.parameters[name].value.unit

    def is_temperature(self, name: str) -> bool:
        """Tell whether this is an absolute temperature, of which a percentage would mean little."""
        if self.study.dimensionless:
            return False
        keys_set_to_it = [key for key, law in self.study.expressions() if law.name == name]
        sets_a_temperature = any(field_of(key.name) == "T" for key in keys_set_to_it)
        return bool(self.unit_of(name).offset) or sets_a_temperature

    @property
    def time_unit(self) -> Unit:
        """The unit of the duration."""
        return _first_written_unit([self.problem.duration], default=self._default_unit("s"))

    def length_unit(self, sensor: Sensor | None = None) -> Unit:
        """Return the unit of a sensor's position, or else that of the wall's size."""
        lengths: list[Quantity] = []
        if sensor is not None:
            candidates = sensor.along or sensor.region
            lengths += candidates.to if candidates else sensor.at or ()
        if self.problem.wall:
            for thickness in self.problem.wall.thicknesses:
                if isinstance(thickness, Quantity):
                    lengths.append(thickness)
                elif thickness.name:
                    lengths.append(Quantity(0.0, self.unit_of(thickness.name)))
        for block in self.study.model.blocks or ():
            lengths += block.x
        default = self.study.model.mesh_unit or self._default_unit("m")
        return _first_written_unit(lengths, default=default)

    def field_unit(self, name: str) -> Unit:
        """Return the unit of a field such as "T", or of a boundary's key such as "T_air"."""
        if not isinstance(self.problem, PdeProblem):
            return self._series_unit(name)
        field = field_of(name)
        if field == "rain":
            return _RAIN_GAUGE
        default = self._default_unit(_USUAL_UNITS.get(field, self.problem.unit(field)))
        return _first_written_unit(self._written_values(field), default=default)

    def _series_unit(self, name: str) -> Unit:
        """Return the unit of a series that a simulator returns, which need not be a sensor's."""
        sensors = {sensor.name: sensor for sensor in self.study.sensors}
        stated = self.study.stated_unit(sensors[name]) if name in sensors else BARE
        return _first_written_unit(self._written_values(name), default=stated)

    def _written_values(self, field: str) -> list[Quantity]:
        """Return the values of a field that the study's limits, laws and programmes hold."""
        study = self.study
        limits = [design.limits[field][0] for design in study.designs if field in design.limits]
        laws = [law for key, law in study.expressions() if field_of(key.name) == field]
        programmes = [each for each in self.problem.programmes.values() if each.signal in laws]
        return [
            *limits,
            *(law.number for law in laws),
            *(each.programme.ends[0] for each in programmes),
        ]

    def sensor_unit(self, sensor: Sensor) -> Unit:
        """Return the unit of a sensor's readings."""
        column = self.study.columns.get(sensor.name)
        # A file in SI, such as one that `simulate` wrote, says nothing of what the user prefers.
        if column and column.unit and (column.unit.scale != 1 or column.unit.offset):
            return column.unit
        if not isinstance(self.problem, PdeProblem):
            return self._series_unit(sensor.name)
        # A noise in K does not mean that temperatures are wanted in K.
        if sensor.noise and sensor.noise.unit.text and sensor.field not in _USUAL_UNITS:
            return sensor.noise.unit
        is_integral = sensor.field in self.problem.flows and (sensor.on or sensor.cumulative)
        if is_integral:
            return self._default_unit(self.problem.sensor_unit(sensor))
        return self.field_unit(sensor.field)

    def signal_unit(self, signal: Signal) -> Unit:
        """Return the unit of a boundary value, a source or a programme."""
        match signal.kind:
            case SignalKind.BOUNDARY_VALUE:
                return self.field_unit(signal.name)
            case SignalKind.HEATER:
                return self._default_unit("W/m^2")
            case SignalKind.MATERIAL_SOURCE:
                return self._default_unit("W/m^3")
            case SignalKind.PROGRAMME:
                return self.unit_of(signal.name)

    # Errors

    def absolute_error(self, name: str, size: float, *, digits: int = 2) -> str:
        """Format an error in a parameter or a quantity, with its unit."""
        return format_difference(size, self.unit_of(name), digits=digits)

    def relative_error(self, name: str, size: float, value: float) -> str:
        """Format an error as a share of the value. It is empty for a temperature and for zero."""
        if self.is_temperature(name) or not value:
            return ""
        return percent(size / abs(value))

    # Times

    @property
    def first_day(self) -> datetime | None:
        """The date of t = 0, if weather drives the study. A typical year's has no real year."""
        if not self.study.weather:
            return None
        return self.problem.records.start or self.problem.records.typical_start

    def time(self, t: float) -> str:
        """Format a time in the unit of the duration, as in "2.5 h"."""
        return self.time_unit.show(t)

    def day(self, t: float) -> str:
        """Format a time as a date, as in "3 March". The study must have a `first_day`."""
        assert self.first_day is not None
        moment = add_seconds(self.first_day, t)
        date = f"{moment.day} {moment:%B}"
        if self.problem.records.start:
            return f"{date} {moment.year}"
        if self.problem.duration > _YEAR or t >= _YEAR:
            return f"{date} of year {int(t // _YEAR) + 1}"
        return date

    def moment(self, t: float) -> str:
        """Format a time for a timetable: as a date if there is one, or else as in "2 h 30 min"."""
        if self.first_day:
            return self.day(t)
        is_whole = abs(t / self.time_unit.scale % 1) < _ROUND_OFF
        if self.study.dimensionless or t < _MINUTE or is_whole:
            return self.time(t)
        parts = []
        seconds_left = round(t)
        for unit in map(parse_unit, _SPAN_UNITS):
            if unit.scale <= self.time_unit.scale:
                count, seconds_left = divmod(seconds_left, round(unit.scale))
                if count:
                    parts.append(f"{count} {unit.text}")
        return " ".join(parts)

    def span(self, seconds: float) -> str:
        """Format a length of time to two significant digits, in the unit that suits it."""
        unit = next(unit for unit, shortest in _SPAN_UNITS.items() if abs(seconds) >= shortest)
        return self._default_unit(unit).show(seconds, digits=2)

    # Plans, signals and sensors

    def plan(self, variables: Mapping[str, Any]) -> str:
        """Format a plan, as in "power = 60 W/m^2, period = 19 h"."""
        settings = [f"{name} = {self._setting(name, value)}" for name, value in variables.items()]
        return ", ".join(settings)

    def _setting(self, name: str, value: Any) -> str:
        unit = self.unit_of(name)
        if name in self.problem.programmes:
            if np.ptp(value):
                return f"a programme of {len(value)} intervals"
            return unit.show(value[0])
        # Refinement leaves round-off where it means zero.
        smallest = min((abs(each) for each in self.study.variables[name] if each), default=0)
        is_zero = abs(value) <= _NEGLIGIBLE * smallest
        return unit.show(0.0 if is_zero else value)

    def signal(self, signal: Signal) -> str:
        """Name a signal, as in "air temperature (left)"."""
        if signal.kind is SignalKind.PROGRAMME:
            return signal.name
        words = "heater" if signal.kind is SignalKind.HEATER else in_words(signal.name)
        return f"{words} ({signal.place})"

    def reading(self, sensor: Sensor) -> str:
        """Name what a sensor reads. In a figure, sensors that read the same share a panel."""
        if isinstance(self.problem, PdeProblem):
            return in_words(sensor.field, cumulative=sensor.cumulative)
        # Of a simulator's sensor, nothing is known but its name and its unit.
        has_few_sensors = len(self.study.sensors) <= _MAX_SIMULATOR_PANELS
        return sensor.name if has_few_sensors else "reading"

    def position(self, sensor: Sensor, point: Sequence[float]) -> str:
        """Format a sensor's position, as in "3 cm" or "(50, 10) mm"."""
        unit = self.length_unit(sensor)
        # Rounding drops round-off, and adding zero turns -0 into 0.
        coordinates = [round(coordinate / unit.scale, 9) + 0.0 for coordinate in point]
        numbers = ", ".join(f"{coordinate:.4g}" for coordinate in coordinates)
        if len(point) > 1:
            numbers = f"({numbers})"
        return f"{numbers} {unit.text}".strip()
