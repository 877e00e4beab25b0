"""Read EnergyPlus weather files (.epw).

Eight lines of header are followed by rows without titles. Each row begins with its year, month,
day, hour and minute. The months may come from different years.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.formats.weather import Site, WeatherFile
from fem_oed.io.tabular.cells import RawTable, Row
from fem_oed.io.tabular.tokens import CellKind
from fem_oed.io.timestamps.calendar import DAY, real_midnights
from fem_oed.io.timestamps.time_axis import TimeAxis, typical_year_axis
from fem_oed.io.timestamps.typical_year import is_leap_day, is_typical_year, typical_midnights


class _Field(NamedTuple):
    """A column of the format. `WeatherFile` describes the last two attributes."""

    title: str
    position: int
    unit: str
    missing_from: float
    is_averaged: bool = False


_FIELDS = (
    _Field("dry_bulb_temperature", 6, "degC", 99.9),
    _Field("dew_point_temperature", 7, "degC", 99.9),
    _Field("relative_humidity", 8, "%", 999),
    _Field("pressure", 9, "Pa", 999999),
    _Field("horizontal_infrared_radiation", 12, "W/m^2", 9999, is_averaged=True),
    _Field("global_horizontal_radiation", 13, "W/m^2", 9999, is_averaged=True),
    _Field("direct_normal_radiation", 14, "W/m^2", 9999, is_averaged=True),
    _Field("diffuse_horizontal_radiation", 15, "W/m^2", 9999, is_averaged=True),
    _Field("wind_direction", 20, "deg", 999),
    _Field("wind_speed", 21, "m/s", 999),
    _Field("total_sky_cover", 22, "", 99),
    _Field("opaque_sky_cover", 23, "", 99),
    _Field("snow_depth", 30, "cm", 999),
    _Field("liquid_precipitation_depth", 33, "mm", 999, is_averaged=True),
)
_HEADER_LINES = 8

# Where things stand in the header's first line, LOCATION, and in its last, DATA PERIODS.
_CITY = 1
_SITE = slice(6, 10)
_UTC_OFFSET = 8
_ROWS_PER_HOUR = 2


def is_epw(rows: list[Row]) -> bool:
    """Return whether the rows start with the header of an EPW file, and go on after it."""
    if len(rows) <= _HEADER_LINES:
        return False
    first_label = rows[0].cells[0].upper()
    last_label = rows[_HEADER_LINES - 1].cells[0].upper()
    return first_label == "LOCATION" and last_label == "DATA PERIODS"


def read_epw(rows: list[Row], remarks: Remarks) -> WeatherFile:
    """Return the weather under descriptive titles, with each row at the end of its interval."""
    location = rows[0]
    data_periods = rows[_HEADER_LINES - 1]
    body = rows[_HEADER_LINES:]
    with _blaming(location):
        zone = timezone(timedelta(hours=float(location.cells[_UTC_OFFSET])))
    with _blaming(data_periods):
        rows_per_hour = int(data_periods.cells[_ROWS_PER_HOUR])
        interval = 3600 / rows_per_hour
    axis = _time_axis(body, rows_per_hour, zone, remarks)
    remarks.note(
        RemarkKind.STRUCTURE,
        f"EPW weather for {location.cells[_CITY]}: {len(body):,} rows, "
        "each at the end of its interval",
    )
    raw = RawTable(
        titles=[field.title for field in _FIELDS],
        units=[field.unit for field in _FIELDS],
        kinds=[CellKind.NUMBER for _ in _FIELDS],
        columns=[_column(body, field.position) for field in _FIELDS],
        lines=[row.line for row in body],
    )
    return WeatherFile(
        raw=raw,
        axis=axis,
        site=_site(location),
        interval=interval,
        averaged_titles=frozenset(field.title for field in _FIELDS if field.is_averaged),
        missing_from=[field.missing_from for field in _FIELDS],
    )


@contextmanager
def _blaming(row: Row) -> Iterator[None]:
    """Refuse the file at this row if a cell inside the block is missing or makes no sense."""
    try:
        yield
    except (ValueError, IndexError, OverflowError, ZeroDivisionError):
        raise _format_error(row) from None


def _format_error(row: Row) -> InputError:
    return InputError(f"line {row.line}: does not follow the EPW format")


def _time_axis(body: list[Row], rows_per_hour: int, zone: timezone, remarks: Remarks) -> TimeAxis:
    stamps = [_date_and_seconds(row, rows_per_hour) for row in body]
    with _blaming(body[0]):
        table = np.array(stamps)
        dates = table[:, :3]
        times_of_day = table[:, 3].astype(float)
        if is_typical_year(dates) or _is_leap_year_without_its_day(dates):
            return typical_year_axis(typical_midnights(dates) + times_of_day, remarks)
        local = real_midnights(dates) + times_of_day
    return TimeAxis(local - zone.utcoffset(None).total_seconds(), is_dated=True, zone=zone)


def _date_and_seconds(row: Row, rows_per_hour: int) -> tuple[int, int, int, int]:
    """Return a row's year, month and day, and the seconds from midnight to its interval's end."""
    try:
        year, month, day, hour, minute = map(int, row.cells[:5])
    except ValueError:
        raise _format_error(row) from None
    # Hour 1 lasts from midnight to one o'clock. Its end is written as minute 60 or as minute 0.
    if rows_per_hour == 1 or minute == 0:
        minute = 60
    return year, month, day, 3600 * (hour - 1) + 60 * minute


def _is_leap_year_without_its_day(dates: np.ndarray) -> bool:
    """Return whether 365 days fill a leap year but for 29 February, as a typical year may."""
    days = np.unique(real_midnights(dates))
    return len(days) == 365 and days[-1] - days[0] == 365 * DAY and not is_leap_day(dates).any()


def _column(body: list[Row], position: int) -> Sequence[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in body]


def _site(location: Row) -> Site | None:
    try:
        latitude, longitude, utc_offset, altitude = map(float, location.cells[_SITE])
    except ValueError:
        return None
    return Site(latitude, longitude, altitude, utc_offset)
