"""The top level of a study file, and the checks that span several of its tables."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import model_validator

from fem_oed.errors import InputError, at, unknown
from fem_oed.expressions import (
    BARE,
    RESERVED,
    Expression,
    Quantity,
    Unit,
    parse_unit,
    require_dimension,
)
from fem_oed.study.schema.base import Table
from fem_oed.study.schema.data import Data, Readings
from fem_oed.study.schema.designs import Design
from fem_oed.study.schema.fit import Fit
from fem_oed.study.schema.model import Material, Model
from fem_oed.study.schema.parameters import DerivedQuantity, Parameter
from fem_oed.study.schema.sensors import Sensor
from fem_oed.study.schema.values import Duration, Formula, Frozen, Switch
from fem_oed.study.schema.variables import Variable

_HAS_OWN_MEANING = "has a meaning of its own in expressions; choose another name"


class StudyTables(Table):
    """The keys and tables of a study file. `Study` adds what can be done with them."""

    title: str = ""
    duration: Duration | None = None
    dimensionless: Switch = False
    parameters: Frozen[Parameter] = {}
    variables: Frozen[Variable] = {}
    model: Model
    materials: Frozen[Material]
    boundaries: Frozen[Frozen[Formula]] = {}
    sensors: tuple[Sensor, ...] = ()
    designs: tuple[Design, ...] = ()
    data: tuple[Data, ...] = ()
    fit: Fit | None = None
    quantities: Frozen[DerivedQuantity] = {}

    @property
    def columns(self) -> dict[str, Readings]:
        """The data columns of all files, by the names that the study gives them."""
        return {name: column for data in self.data for name, column in data.columns.items()}

    def stated_unit(self, sensor: Sensor) -> Unit:
        """Return the unit in which the study speaks of a sensor's readings.

        It is that of the sensor's data column, or else of its `noise`, or else of its `offset`.
        A simulator's sensor has no other unit. If none of them has one, the result is `BARE`.
        """
        return next(iter(_stated_units(self, sensor).values()), BARE)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_names(self)
        for i, design in enumerate(self.designs):
            _check_design(self, design, f"designs[{i}]")
        if self.fit:
            _require_parameters("fit.estimate", self.fit.estimate, [*self.parameters])
            _require_parameters("fit.own", self.fit.own, [*self.parameters])
        if self.model.simulator is not None:
            _check_stated_units(self)
        if self.dimensionless:
            _refuse_dimensions(self)
        return self


def _check_names(study: StudyTables) -> None:
    """Refuse a name that is taken, or that an expression could not use."""
    symbols = []
    for table in ("parameters", "variables", "quantities"):
        symbols += [(f"{table}.{name}", name) for name in getattr(study, table)]
    for key, name in symbols:
        if name in RESERVED:
            raise InputError(f'{key}: "{name}" {_HAS_OWN_MEANING}')
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError(f'{key}: "{name}" is not a plain word; choose another name')

    columns = []
    for i, data in enumerate(study.data):
        columns += [(f"data[{i}].columns.{name}", name) for name in data.columns]
    sensor_names = {sensor.name for sensor in study.sensors}
    for key, name in columns:
        if name in ("t", "pi") and name not in sensor_names:
            raise InputError(f'{key}: "{name}" {_HAS_OWN_MEANING}')

    _require_distinct(symbols + columns)
    _require_distinct((f"sensors[{i}].name", each.name) for i, each in enumerate(study.sensors))
    _require_distinct((f"designs[{i}].name", each.name) for i, each in enumerate(study.designs))


def _check_design(study: StudyTables, design: Design, key: str) -> None:
    """Refuse a design that names a parameter that the study lacks, or names one twice."""
    _require_parameters(f"{key}.estimate", design.estimate, [*study.parameters, *study.quantities])
    _require_parameters(f"{key}.nuisance", design.nuisance, [*study.parameters])
    _require_distinct((f"{key}.nuisance", name) for name in design.estimate + design.nuisance)
    reported = [*design.estimate, *study.quantities]
    for name in design.target:
        if name not in reported:
            raise InputError(f"{key}.target: {unknown('estimated parameter', name, reported)}")


def _require_parameters(key: str, names: Sequence[str], known: Sequence[str]) -> None:
    _require_distinct((key, name) for name in names)
    for name in names:
        if name not in known:
            raise InputError(f"{key}: {unknown('parameter', name, known)}")


def _require_distinct(keys_and_names: Iterable[tuple[str, str]]) -> None:
    first_key_of: dict[str, str] = {}
    for key, name in keys_and_names:
        if name in first_key_of:
            first_key = first_key_of[name]
            elsewhere = f"; it is also {first_key}" if first_key != key else ""
            raise InputError(f'{key}: "{name}" appears twice{elsewhere}')
        first_key_of[name] = key


def _stated_units(study: StudyTables, sensor: Sensor) -> dict[str, Unit]:
    """Return each unit that is stated for a sensor's readings, by what states it."""
    units = {}
    column = study.columns.get(sensor.name)
    if column and column.unit and column.unit.text:
        units["column"] = column.unit
    for key in ("noise", "offset", "shared_offset"):
        spread = getattr(sensor, key)
        if spread is not None and spread.unit.text:
            # A spread in degC has lost the zero of its scale, which a reading needs.
            units[key] = parse_unit(spread.unit.text)
    return units


def _check_stated_units(study: StudyTables) -> None:
    """Refuse a sensor whose data column, noise and offset differ in dimension."""
    for i, sensor in enumerate(study.sensors):
        needed = study.stated_unit(sensor).text
        for key, unit in _stated_units(study, sensor).items():
            with at(f"sensors[{i}].{key}"):
                require_dimension(unit, needed)


def _refuse_dimensions(study: StudyTables) -> None:
    for table, content in study:
        for key, unit in _units_in(content, table):
            if unit.dimension:
                raise InputError(
                    f'{key}: has the unit "{unit.text}", but the study is dimensionless'
                )


def _units_in(value: Any, key: str) -> Iterator[tuple[str, Unit]]:
    """Yield the key and the unit of every quantity in a value, however deeply it is nested."""
    if isinstance(value, Quantity):
        yield key, value.unit
    elif isinstance(value, Expression):
        yield key, value.number.unit
    elif isinstance(value, Table | Mapping):
        for name, entry in dict(value).items():
            yield from _units_in(entry, f"{key}.{name}")
    elif isinstance(value, tuple):
        for i, entry in enumerate(value):
            yield from _units_in(entry, f"{key}[{i}]")
