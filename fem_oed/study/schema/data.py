"""The entries of `[[data]]`, and a boundary's `weather`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from fem_oed.errors import InputError
from fem_oed.io import as_csv
from fem_oed.study.schema.base import Table
from fem_oed.study.schema.values import (
    Bearing,
    Duration,
    FileName,
    Formula,
    Frozen,
    Moment,
    Name,
    Switch,
    Time,
    UnitName,
    as_list,
    parse_degrees,
)

DateOrder = Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(lambda text: str(text).lower())]


class Column(Table):
    """A column of a data file. A plain title or number is short for `column`.

    Attributes:
        column: Its title, or its number from 1.
        unit: The unit of its numbers, if that is not SI.
    """

    column: str | int
    unit: UnitName | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str | int) else value


class Readings(Column):
    """A column of readings.

    Attributes:
        scale: A factor on the file's numbers, which are then in `unit`.
    """

    scale: Annotated[float, Field(strict=True, allow_inf_nan=False)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise InputError("scale: must not be zero")
        return self


class Data(Table):
    """A logger's file, and whatever about its format cannot be detected.

    Attributes:
        file: The file's path, relative to the study. With `table`, what messages call that.
        table: Readings that were given in Python, as the content of a CSV file.
        columns: The columns to read, by the names that the study gives them.
        time: The columns that hold the time or its parts.
        time_format: How the time is written, as for `strptime`.
        time_step: The step between rows that have no time, or a rounded one, in s.
        sensor_column: The columns that name each row's sensor, in a file of long format.
        date_order: The order of day, month and year.
        timezone: The zone of timestamps that carry no offset.
        decimal: The decimal mark.
        encoding: The code page of a file that is not Unicode.
        sheet: The sheet of a workbook.
        missing: Further numbers that mark a gap.
        shift: What is added to the file's times, in s.
        max_gap: The longest gap to bridge in a column that drives the model, in s.
        start: The start of the part of the record to use.
        end: Its end.
        repeat: Whether the record starts again after its last row.
    """

    file: FileName = "table"
    table: Annotated[bytes, PlainValidator(as_csv)] | None = None
    columns: Annotated[Frozen[Readings], Field(min_length=1)]
    time: Annotated[tuple[Column, ...], BeforeValidator(as_list)] = ()
    time_format: Name | None = None
    time_step: Duration | None = None
    sensor_column: Annotated[tuple[str | int, ...], BeforeValidator(as_list)] = ()
    date_order: DateOrder | None = None
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[float, ...] = ()
    shift: Time | None = None
    max_gap: Duration | None = None
    start: Moment | None = None
    end: Moment | None = None
    repeat: Switch = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_file = "file" in self.model_fields_set
        has_table = self.table is not None
        if has_file and has_table:
            raise InputError('give either "file" or "table", not both')
        if not has_file and not has_table:
            raise InputError("file: is missing")
        return self


class Weather(Table):
    """A weather file, and how a face is exposed to that weather.

    Attributes:
        file: The file's path, relative to the study.
        azimuth: The way that the face looks, in degrees clockwise from north.
        tilt: Its angle from the horizontal, in degrees: 0 for a flat roof, and 90 for a wall.
        absorptance: The fraction of the sunshine that it absorbs.
        emissivity: Its long-wave emissivity.
        rain_exposure: The fraction of the driving rain that reaches it.
        start: The moment of the file at which the experiment starts.
        max_gap: The longest gap in the file to bridge, in s.
    """

    file: FileName
    azimuth: Bearing | None = None
    tilt: Annotated[float, BeforeValidator(parse_degrees), Field(ge=0, le=180)] = 90.0
    absorptance: Formula | None = None
    emissivity: Formula | None = None
    rain_exposure: Formula | None = None
    start: Moment | None = None
    max_gap: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_horizontal = self.tilt in (0, 180)
        if self.azimuth is None and not is_horizontal:
            raise InputError(
                'azimuth: is missing; give the way that the face looks, such as "south" or 180'
            )
        return self


class WeatherData(Data):
    """The entry of `data` that a boundary's `weather` stands for. Users do not write one.

    Its columns are not the file's own, but the climate on the face, which `fem_oed.data` derives.

    Attributes:
        face: The name of the boundary.
        weather: That boundary's `weather` table.
    """

    face: str
    weather: Weather
