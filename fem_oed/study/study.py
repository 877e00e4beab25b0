"""A whole study, from a file or from code."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationError, model_validator

from fem_oed.errors import InputError, at, listed, unknown
from fem_oed.expressions import (
    BARE,
    RESERVED,
    Expression,
    Quantity,
    Unit,
    parse_quantity,
    parse_unit,
    require_dimension,
)
from fem_oed.io import WESTERN, decode, read_bytes, western_tables
from fem_oed.study import schema
from fem_oed.study.schema_base import (
    Duration,
    Formula,
    Frozen,
    Switch,
    Table,
    explain,
    require_alike,
)
from fem_oed.study.schema_variables import Free, Variable
from fem_oed.study.simulator import fill_in_wall_keys, names_a_simulator, refuse_wall_keys


class Study(Table):
    """One experiment: a wall, what is unknown about it, and what may be done to it.

    The keyword arguments are the keys and tables of a study file, as dictionaries and lists.
    """

    title: str = ""
    duration: Duration | None = None
    dimensionless: Switch = False
    parameters: Frozen[schema.Parameter] = {}
    variables: Frozen[Variable] = {}
    model: schema.Model
    materials: Frozen[schema.Material]
    boundaries: Frozen[Frozen[Formula]] = {}
    sensors: tuple[schema.Sensor, ...] = ()
    designs: tuple[schema.Design, ...] = ()
    data: tuple[schema.Data, ...] = ()
    fit: schema.Fit | None = None
    quantities: Frozen[schema.Derived] = {}

    _source: dict[str, Any] = PrivateAttr()
    _path: Path | None = PrivateAttr(None)
    _warnings: tuple[str, ...] = PrivateAttr(())
    _weather: dict[str, schema.Weather] = PrivateAttr()

    def __init__(self, /, **tables: Any) -> None:
        plain = _copy(tables)
        if names_a_simulator(plain):
            refuse_wall_keys(plain)
            fill_in_wall_keys(plain)
        weather = _take_weather(plain.get("boundaries"))
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise explain(error) from None
        self._source, self._weather = _copy(tables), weather

    @property
    def weather(self) -> Mapping[str, schema.Weather]:
        """By boundary. Their other keys, which are expressions, are in `boundaries`."""
        return dict(self._weather)

    @property
    def warnings(self) -> tuple[str, ...]:
        """About how its file was read."""
        return self._warnings

    @property
    def source(self) -> dict[str, Any]:
        """A copy of the tables as they were written."""
        return _copy(self._source)

    @property
    def label(self) -> str:
        """What messages call this study."""
        return str(self._path or "study")

    def locate(self, file: str | PathLike[str]) -> Path:
        """The path of a file that the study names."""
        path = Path(str(file).replace("\\", "/"))
        return self._path.parent / path if self._path else path

    def replace(self, **tables: Any) -> "Study":
        """The study with whole keys or tables replaced."""
        return self._rebuilt({**self._source, **tables})

    def _rebuilt(self, tables: Mapping[str, Any]) -> "Study":
        with at(self.label):
            study = Study(**tables)
        study._path, study._warnings = self._path, self._warnings
        return study

    def change(self, key: str, value: Any) -> "Study":
        """The study with one nested value set, as in `change("model.layers[0].thickness", "5 cm")`; None removes it.

        An entry of a list may be given by its name too, as in "sensors.probe.noise".
        """
        source = self.source
        *path, last = re.findall(r'"([^"]*)"|([^.\[\]]+)', key) or [("", "")]
        with at(f"{self.label}: change {key}"):
            table: Any = source
            for part in path:
                place = _place_in(table, "".join(part))
                if isinstance(table, dict) and place not in table:
                    if table is not source or place not in type(self).model_fields:
                        raise unknown("key", str(place), table)
                    table[place] = {}
                is_parameter = table is source.get("parameters", ())
                if is_parameter and not isinstance(table[place], dict):
                    table[place] = {"value": table[place]}
                table = table[place]
            table[place := _place_in(table, "".join(last))] = value
            if value is None:
                del table[place]
        return self._rebuilt(source)

    def set(self, /, **values: Any) -> "Study":
        """The study with variables fixed, or parameters' values replaced. A programme takes a level, or a list."""
        changed: dict[str, Any] = {"parameters": {}, "variables": {}} | self.source
        for name, given in values.items():
            with at(f"{self.label}: set {name}"):
                if name not in (known := [*self.variables, *self.parameters]):
                    raise unknown("variable or parameter", name, known)
                old = (
                    self.variables[name][0]
                    if name in self.variables
                    else self.parameters[name].value
                )
                if isinstance(self.variables.get(name), Free):
                    levels = given if np.ndim(given) else [given]
                    changed["variables"][name]["values"] = [_like(old, level) for level in levels]
                elif name in self.variables:
                    changed["variables"][name] = [_like(old, given)]
                elif isinstance(entry := changed["parameters"][name], dict):
                    entry["value"] = _like(old, given)
                else:
                    changed["parameters"][name] = _like(old, given)
        return self.replace(**changed)

    @property
    def columns(self) -> dict[str, schema.Readings]:
        """The data columns of all files, by the name that the study gives them."""
        return {name: column for data in self.data for name, column in data.columns.items()}

    def stated_unit(self, sensor: schema.Sensor) -> Unit:
        """Return the unit in which the study speaks of a sensor's readings.

        It is that of the sensor's data column, or else of its `noise`, or else of its `offset`.
        A simulator's sensor has no other unit. If none of them has one, the result is `BARE`.
        """
        units = self._stated_units(sensor)
        return next(iter(units.values()), BARE)

    def _stated_units(self, sensor: schema.Sensor) -> dict[str, Unit]:
        """Return each unit that is stated for a sensor's readings, by the key that states it."""
        units = {}
        column = self.columns.get(sensor.name)
        if column and column.unit and column.unit.text:
            units[f"data: columns.{sensor.name}.unit"] = column.unit
        for key, spread in (("noise", sensor.noise), ("offset", sensor.offset)):
            if spread is not None and spread.unit.text:
                # A spread in degC has lost the zero of its scale, which a reading needs.
                units[key] = parse_unit(spread.unit.text)
        return units

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every expression, with its key."""
        for i, layer in enumerate(self.model.layers or ()):
            yield from (
                (f"model.layers[{i}].{key}", law)
                for key, law in layer
                if isinstance(law, Expression)
            )
        for name, material in self.materials.items():
            yield from ((f"materials.{name}.{key}", law) for key, law in material.laws.items())
            yield from (
                (f"materials.{name}.where.{key}", law) for key, law in material.where.items()
            )
        for name, boundary in self.boundaries.items():
            yield from ((f"boundaries.{name}.{key}", value) for key, value in boundary.items())
        for key, value in (self.model.initial or {}).items():
            by_material = value.items() if isinstance(value, Mapping) else [("", value)]
            yield from (
                (f"model.initial.{key}" + f"[{name}]" * bool(name), law)
                for name, law in by_material
            )
        if self.model.latent_heat:
            yield "model.latent_heat", self.model.latent_heat

    @model_validator(mode="after")
    def _check(self) -> Self:
        defined = [(f"parameters.{name}", name) for name in self.parameters]
        defined += [(f"variables.{name}", name) for name in self.variables]
        defined += [(f"quantities.{name}", name) for name in self.quantities]
        for key, name in defined:
            if name in RESERVED or not re.fullmatch(r"[^\W\d]\w*", name):
                why = (
                    "has a meaning of its own in expressions"
                    if name in RESERVED
                    else "is not a plain word"
                )
                raise InputError(f'{key}: "{name}" {why}; choose another name')
        columns = [
            (f"data[{i}].columns.{name}", name)
            for i, data in enumerate(self.data)
            for name in data.columns
        ]
        sensors = {sensor.name for sensor in self.sensors}
        for key, name in columns:
            if name in ("t", "pi") and name not in sensors:
                raise InputError(
                    f'{key}: "{name}" has a meaning of its own in expressions; choose another name'
                )
        _require_distinct(defined + columns)
        _require_distinct(
            [(f"sensors[{i}].name", sensor.name) for i, sensor in enumerate(self.sensors)]
        )
        _require_distinct(
            [(f"designs[{i}].name", design.name) for i, design in enumerate(self.designs)]
        )
        for i, design in enumerate(self.designs):
            self._require_parameters(f"designs[{i}].estimate", design.estimate, [*self.quantities])
            self._require_parameters(f"designs[{i}].nuisance", design.nuisance)
            _require_distinct(
                [(f"designs[{i}].nuisance", name) for name in design.estimate + design.nuisance]
            )
            for name in design.target.keys() - (known := [*design.estimate, *self.quantities]):
                raise InputError(
                    f"designs[{i}].target: {unknown('estimated parameter', name, known)}"
                )
        if self.fit:
            self._require_parameters("fit.estimate", self.fit.estimate)
            self._require_parameters("fit.own", self.fit.own)
        if self.model.simulator is not None:
            for i, sensor in enumerate(self.sensors):
                needed = self.stated_unit(sensor).text
                for key, unit in self._stated_units(sensor).items():
                    with at(f"sensors[{i}].{key}"):
                        require_dimension(unit, needed)
        if self.dimensionless:
            for key, unit in _units(self, ""):
                if unit.dimension:
                    raise InputError(
                        f'{key}: has the unit "{unit.text}", but the study is dimensionless'
                    )
        return self

    def _require_parameters(
        self, key: str, names: Sequence[str], others: Sequence[str] = ()
    ) -> None:
        _require_distinct([(key, name) for name in names])
        for name in names:
            if name not in (known := [*self.parameters, *others]):
                raise InputError(f"{key}: {unknown('parameter', name, known)}")


def _like(old: Quantity, given: Any) -> Any:
    """A value that replaces another. A bare number is SI, and is shown in the other's unit."""
    value = parse_quantity(given)
    require_alike(old, value)
    if value.unit.text:
        return given
    if old.unit.offset and value < 150:
        raise InputError(f'a bare {value} is {value} K; did you mean "{value} {old.unit.text}"?')
    return Quantity(value, old.unit)


def _place_in(table: Any, part: str) -> Any:
    """A table's key, or the index of a list's entry."""
    if isinstance(table, dict):
        return part
    if not isinstance(table, list):
        raise InputError(f'"{part}" is sought in a plain value, {table!r:.40}')
    names = [entry.get("name", "") if isinstance(entry, dict) else "" for entry in table]
    if part in names or (part.isdecimal() and int(part) < len(table)):
        return names.index(part) if part in names else int(part)
    raise unknown("entry", part, [name or str(i) for i, name in enumerate(names)])


def key_name(key: str) -> str:
    """The last word of a key of `Study.expressions`, such as "T_air"."""
    return (key.partition("[")[0] if key.startswith("model.initial") else key).rpartition(".")[2]


def _take_weather(boundaries: Any) -> dict[str, schema.Weather]:
    """Remove the `weather` tables from the boundaries as written, and return them."""
    if not isinstance(boundaries, dict):
        return {}
    found = {}
    for name, keys in boundaries.items():
        if isinstance(keys, dict) and "weather" in keys:
            with at(f"boundaries.{name}.weather"):
                try:
                    found[name] = schema.Weather.model_validate(keys.pop("weather"))
                except ValidationError as error:
                    raise explain(error) from None
    return found


def _require_distinct(names: Sequence[tuple[str, str]]) -> None:
    first_at: dict[str, str] = {}
    for key, name in names:
        if name in first_at:
            elsewhere = f"; it is also {first_at[name]}" if first_at[name] != key else ""
            raise InputError(f'{key}: "{name}" appears twice{elsewhere}')
        first_at[name] = key


def _units(value: Any, key: str) -> Iterator[tuple[str, Unit]]:
    if isinstance(value, Quantity | Expression):
        yield key.lstrip("."), (value.number if isinstance(value, Expression) else value).unit
    elif isinstance(value, Table | Mapping):
        for name, entry in dict(value).items():
            yield from _units(entry, f"{key}.{name}")
    elif isinstance(value, tuple):
        for i, entry in enumerate(value):
            yield from _units(entry, f"{key}[{i}]")


def _copy(value: Any) -> Any:
    """Copy the containers only: a physics or a mesh given in code stays the same object."""
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items()}
    return [_copy(entry) for entry in value] if isinstance(value, list | tuple) else value


def load(path: str | PathLike[str]) -> Study:
    """Read a study file. Its physics, mesh and data files are opened later, by the command that needs them."""
    with at(path):
        content = read_bytes(Path(path), megabytes=10)
        text, assumed = decode(content)
        try:
            tables, accented = western_tables(content) if assumed else (tomllib.loads(text), [])
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}") from None
        advice = f"The file was read as {WESTERN}; save it as UTF-8"
        try:
            study = Study(**tables)
        except InputError as error:
            raise InputError(
                f"{error}. {advice}" if assumed and not str(error).isascii() else str(error)
            ) from None
    study._path = Path(path)
    if accented:
        study._warnings = (
            f"{path} is not Unicode, and is read as {WESTERN}, with {listed(accented, 3)}. Save it as UTF-8.",
        )
    return study
