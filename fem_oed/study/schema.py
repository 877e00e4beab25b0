"""The tables of a study file. docs/study-file.md describes each key."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    model_validator,
)

from fem_oed.errors import InputError, at
from fem_oed.expressions import (
    Expression,
    Quantity,
    Unit,
    is_quantity,
    parse_expression,
    parse_quantity,
    parse_unit,
    require_dimension,
)
from fem_oed.io import as_csv
from fem_oed.study import schema_base as tables
from fem_oed.study.schema_base import (
    Count,
    Duration,
    Formula,
    Frozen,
    Interval,
    Name,
    Spread,
    Switch,
    Table,
    Value,
)
from fem_oed.study.simulator import parse_simulator

MAX_CANDIDATES = 100_000
MAX_READINGS = 2_000_000  # of one sensor
MAX_ALL_READINGS = 100_000_000
MAX_EXPERIMENTS = 20
MAX_SAMPLES = 10_000
MAX_SOLVES = 20_000_000  # in one command: plans times samples, or trials times runs

Names = Annotated[
    tuple[Name, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _only_one(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise InputError(f'give either "{given[0]}" or "{given[1]}", not both')


class Parameter(Table):
    """A property that is known roughly."""

    value: Value
    range: Interval | None = None
    sigma: Spread | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Parameter) else {"value": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables.require_alike(self.value, *(self.range or ()), *([self.sigma] if self.sigma else []))
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise InputError(
                f"the value {self.value} is outside its range, {self.range[0]} to {self.range[1]}"
            )
        return self

    @property
    def scale(self) -> float:
        """The size against which errors are called relative: the value, unless that is zero."""
        return (
            abs(self.value) or self.sigma or (self.range[1] - self.range[0] if self.range else 1.0)
        )


def _thickness(value: Any) -> Quantity | Expression:
    if not is_quantity(value):
        return parse_expression(value)
    require_dimension((thickness := parse_quantity(value)).unit, "m")
    if thickness <= 0:
        raise InputError(f"must be positive, got {thickness}")
    return thickness


class Layer(Table):
    """One layer of a wall."""

    material: Name
    thickness: Annotated[Any, PlainValidator(_thickness)]
    """A Quantity, or an expression of parameters and variables."""


class Sheet(Table):
    """A contact, a cavity, a foil or a heater. It has no thickness, and its values are per m²."""

    resistance: Formula | None = None
    sd: Formula | None = None
    heat_source: Formula | None = None
    heat_capacity: Formula | None = None

    @property
    def laws(self) -> dict[str, Expression]:
        """Those that are given."""
        return {key: law for key, law in self if law is not None}


def _layer_kind(value: Any) -> str:
    is_sheet = isinstance(value, Mapping) and value and not value.keys() & Layer.model_fields.keys()
    return "(sheet)" if is_sheet or isinstance(value, Sheet) else "(layer)"


LayerOrSheet = Annotated[
    Annotated[Layer, Tag("(layer)")] | Annotated[Sheet, Tag("(sheet)")], Discriminator(_layer_kind)
]


def _initial_value(value: Any) -> Expression | Mapping[str, Expression]:
    if not isinstance(value, Mapping):
        return parse_expression(value)
    by_material = {}
    for material, entry in value.items():
        with at(material):
            by_material[str(material)] = parse_expression(entry)
    return MappingProxyType(by_material)


InitialValue = Annotated[Any, PlainValidator(_initial_value)]
"""An expression, or one for each material."""


class Model(Table):
    """The physics, the geometry and the initial state. `initial` is None for a steady start."""

    physics: Any
    simulator: Annotated[Any, AfterValidator(parse_simulator)] = None
    """A function or "file.py:function". With it, every other key but `tolerance` is unused."""
    layers: Annotated[tuple[LayerOrSheet, ...], Field(min_length=1, max_length=100)] | None = None
    geometry: Literal["plane", "cylinder", "sphere"] = "plane"
    inner_radius: Annotated[tables.Value, AfterValidator(tables.radius)] | None = None
    mesh: Any = None
    mesh_unit: Annotated[Unit, PlainValidator(lambda text: parse_unit(str(text)))] | None = None
    initial: Annotated[
        Frozen[InitialValue] | None,
        BeforeValidator(lambda value: None if value == "steady" else value),
    ]
    latent_heat: Formula | None = None
    tolerance: Annotated[float, Field(strict=True, ge=1e-7, le=0.1)] = 1e-3
    degree: Annotated[Count, Field(le=3)] | None = None
    solver: Literal["auto", "kernel", "dolfinx"] = "auto"
    petsc: Frozen[str | bool | int | float] = {}

    @model_validator(mode="before")
    @classmethod
    def _initial_is_a_table(cls, value: Any) -> Any:
        initial = value.get("initial", "steady") if isinstance(value, Mapping) else "steady"
        if not isinstance(initial, Mapping) and initial != "steady":
            raise InputError(
                f'initial: expected "steady" or a table such as {{ T = "20 degC" }}, got {initial!r}'
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.simulator is not None:
            return self
        _only_one(self, "layers", "mesh")
        if self.layers is None and self.mesh is None:
            raise InputError('needs "layers" or "mesh"')
        if self.layers and (self.mesh_unit or self.degree):
            raise InputError('"mesh_unit" and "degree" go with "mesh", not with "layers"')
        if self.layers and not any(isinstance(layer, Layer) for layer in self.layers):
            raise InputError("layers: needs a layer of some material beside the sheets")
        if self.inner_radius is not None and (self.geometry == "plane" or not self.layers):
            raise InputError('inner_radius: goes with "layers" of a "cylinder" or a "sphere"')
        if self.solver == "kernel" and not self.layers:
            raise InputError('solver: "kernel" solves "layers" only; a mesh takes "dolfinx"')
        return self


class Material(Table):
    """Laws by name, which the physics defines, and the shorthands that they use."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Expression, PlainValidator(parse_expression)]]
    where: Annotated[Frozen[Formula], Field(max_length=100)] = {}
    base: Annotated[str, BeforeValidator(str)] | None = Field(None, alias="from")
    """A bundled material's name, or a DELPHIN file."""

    @property
    def laws(self) -> dict[str, Expression]:
        """The material's properties."""
        return dict(self.__pydantic_extra__)


class Candidates(Table):
    """Evenly spaced points on a line (one count) or in a box (a count per axis)."""

    start: tables.Point = Field(alias="from")
    to: tables.Point
    count: Annotated[tuple[Count, ...], BeforeValidator(_listed)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.start) != len(self.to):
            raise InputError('"from" and "to" have different numbers of coordinates')
        if math.prod(self.count) > MAX_CANDIDATES:
            raise InputError(
                f"count: {math.prod(self.count):,} candidates; the limit is {MAX_CANDIDATES:,}"
            )
        return self


class Sensor(Table):
    """One sensor, or a set of candidates for one."""

    name: Name
    field: Name
    noise: Spread | None = None
    every: Duration | None = None
    at: tables.Point | None = None
    along: Candidates | None = None
    region: Candidates | None = None
    on: Name | None = None
    material: Name | None = None
    cumulative: Switch = False
    correlation_time: Duration | None = None
    offset: Annotated[
        Quantity | None,
        PlainValidator(lambda value: Quantity(math.inf) if value == "unknown" else _offset(value)),
    ] = None
    position_error: tables.Length | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _only_one(self, "at", "along", "region", "on")
        if self.along and len(self.along.count) != 1:
            raise InputError(
                'along.count: expected one number; for a box of candidates use "region"'
            )
        if self.region and len(self.region.count) != len(self.region.start):
            raise InputError("region.count: expected a count for each axis, such as [20, 10]")
        if self.position_error and not (self.at or self.along or self.region):
            raise InputError("position_error: this sensor has no position")
        return self


def _offset(value: Any) -> Quantity:
    spread = parse_quantity(value).as_difference()
    if spread <= 0:
        raise InputError('expected a positive standard deviation, or "unknown"')
    return spread


class Robust(Table):
    """How the parameters' ranges are sampled, and what is asked of a plan across the samples."""

    aim: Literal["average", "worst"] = "average"
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] = 16
    method: Literal["halton", "latin"] = "halton"
    seed: Annotated[int, Field(strict=True, ge=0)] = 0

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if isinstance(value, int):
            return {} if value is True else {"samples": value}
        return {"aim": value} if isinstance(value, str) else value


class Design(Table):
    """A question: which plan and sensors pin these parameters down best?"""

    name: Name
    estimate: Annotated[Names, Field(min_length=1)]
    nuisance: Names = ()
    sensors: Annotated[Names, Field(min_length=1)] | None = None
    choose: Count | None = None
    installed: Names = ()
    spacing: tables.Length | None = None
    limits: Frozen[Interval] = {}
    criterion: Literal["D", "A", "E"] = "D"
    robust: Annotated[
        Robust | None, BeforeValidator(lambda value: None if value is False else value)
    ] = None
    refine: Switch = False
    target: Frozen[Spread] = {}
    prior: Annotated[str, BeforeValidator(str)] | None = None
    prior_noise: Switch = True
    window: Duration | None = None
    experiments: Annotated[Count, Field(le=MAX_EXPERIMENTS)] = 1


class Column(Table):
    """A column of a data file, by its title or its number from 1."""

    column: str | int
    unit: Annotated[Unit, PlainValidator(lambda text: parse_unit(str(text)))] | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str | int) else value


class Readings(Column):
    """A column of readings. `scale` multiplies the file's numbers, which are then in `unit`."""

    scale: Annotated[float, Field(strict=True, allow_inf_nan=False)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.scale:
            raise InputError("scale: must not be zero")
        return self


Moment = Annotated[Any, PlainValidator(tables.moment)]
"""An elapsed time as a Quantity, or a date as text."""


class Data(Table):
    """A logger's file, and whatever about it cannot be detected."""

    file: Annotated[str, BeforeValidator(str)] = "table"
    table: Annotated[bytes, PlainValidator(as_csv)] | None = None
    """Readings given in Python, as the file that they would make."""
    columns: Annotated[Frozen[Readings], Field(min_length=1)]
    time: Annotated[tuple[Column, ...], BeforeValidator(_listed)] = ()
    time_format: Name | None = None
    time_step: Duration | None = None
    sensor_column: Annotated[tuple[str | int, ...], BeforeValidator(_listed)] = ()
    date_order: (
        Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(lambda v: str(v).lower())] | None
    ) = None
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[float, ...] = ()
    shift: tables.Time | None = None
    max_gap: Duration | None = None
    start: Moment | None = None
    end: Moment | None = None
    repeat: Switch = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if ("file" in self.model_fields_set) == (self.table is not None):
            raise InputError(
                'give either "file" or "table", not both' if self.table else "file: is missing"
            )
        return self


class Weather(Table):
    """A weather file, and how a face stands in it. Angles are in degrees."""

    file: Annotated[str, BeforeValidator(str)]
    azimuth: Annotated[float, PlainValidator(tables.bearing)] | None = None
    tilt: Annotated[float, BeforeValidator(tables.degrees), Field(ge=0, le=180)] = 90.0
    absorptance: Formula | None = None
    emissivity: Formula | None = None
    rain_exposure: Formula | None = None
    start: Moment | None = None
    max_gap: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.azimuth is None and self.tilt % 180:
            raise InputError(
                'azimuth: is missing; give the way that the face looks, such as "south" or 180'
            )
        return self


class WeatherData(Data):
    """What a boundary's `weather` reads. Its columns are those of `measurements.facade.on_face`."""

    face: str
    weather: Weather


class Fit(Table):
    """What `fit` estimates, and how it reads the residuals."""

    estimate: Annotated[Names, Field(min_length=1)]
    skip: Annotated[tables.Time, Field(ge=0)] = Quantity(0.0)
    until: Duration | None = None
    residuals: Literal["correlated", "white"] = "correlated"
    loss: Literal["squares", "robust"] = "squares"
    search: Literal["wide", "local"] = "wide"
    own: Names = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.until and self.until <= self.skip:
            raise InputError(
                f"until: {self.until} is not after skip, {self.skip}, so nothing would be fitted"
            )
        return self


class Derived(Table):
    """An entry of [quantities]: a function of the parameters, in SI, and the unit to show it in."""

    value: Formula
    unit: Annotated[Unit, PlainValidator(lambda text: parse_unit(str(text)))] = Unit()

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Derived) else {"value": value}
