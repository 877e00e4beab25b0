"""EnergyPlus weather files, whose columns have no titles and whose months may come from different years."""

import contextlib
from datetime import timedelta, timezone

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.formats.weather import Site, WeatherFile
from fem_oed.io.tabular.delimited import Row
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.tokens import Kind
from fem_oed.io.timestamps.time_axis import Clock
from fem_oed.io.timestamps.typical_year import is_typical, real_seconds, typical_seconds

# title: (index, unit, the value from which on a reading is missing)
FIELDS = {
    "dry_bulb_temperature": (6, "degC", 99.9),
    "dew_point_temperature": (7, "degC", 99.9),
    "relative_humidity": (8, "%", 999),
    "pressure": (9, "Pa", 999999),
    "horizontal_infrared_radiation": (12, "W/m^2", 9999),
    "global_horizontal_radiation": (13, "W/m^2", 9999),
    "direct_normal_radiation": (14, "W/m^2", 9999),
    "diffuse_horizontal_radiation": (15, "W/m^2", 9999),
    "wind_direction": (20, "deg", 999),
    "wind_speed": (21, "m/s", 999),
    "total_sky_cover": (22, "", 99),
    "opaque_sky_cover": (23, "", 99),
    "snow_depth": (30, "cm", 999),
    "liquid_precipitation_depth": (33, "mm", 999),
}
_MEANS = frozenset(
    title for title in FIELDS if title.endswith(("radiation", "precipitation_depth"))
)
_HEADER_LINES = 8


def is_epw(rows: list[Row]) -> bool:
    """Whether the rows start with the eight lines of an EPW header."""
    return len(rows) > 8 and (rows[0].cells[0].upper(), rows[7].cells[0].upper()) == (
        "LOCATION",
        "DATA PERIODS",
    )


def read_epw(rows: list[Row], remarks: Remarks) -> WeatherFile:
    """The weather under descriptive titles, with each row at the end of its interval."""
    body, line = rows[_HEADER_LINES:], rows[0].line
    try:
        zone = timezone(timedelta(hours=float(rows[0].cells[8])))
        line = rows[7].line
        per_hour, stamps = int(rows[7].cells[2]), []
        interval = 3600 / per_hour
        for row in body:
            line = row.line
            year, month, day, hour, minute = map(int, row.cells[:5])
            stamps.append(
                (
                    year,
                    month,
                    day,
                    60 * (60 * hour if per_hour == 1 else 60 * (hour - 1) + (minute or 60)),
                )
            )
        line, dates, clocks = (
            body[0].line,
            np.array(stamps)[:, :3],
            np.array(stamps)[:, 3].astype(float),
        )
        if is_typical(dates) or _lacks_only_leap_days(dates):
            remarks.note("the months are joined into one typical year, which has no real dates")
            seconds = typical_seconds(dates) + clocks
            clock = Clock(seconds - seconds[0], calendar=float(seconds[0]))
        else:
            clock = Clock(
                real_seconds(dates) + clocks - zone.utcoffset(None).total_seconds(),
                dated=True,
                zone=zone,
            )
    except (ValueError, IndexError, OverflowError, ZeroDivisionError):
        raise InputError(f"line {line}: does not follow the EPW format") from None
    remarks.note(
        f"EPW weather for {rows[0].cells[1]}: {len(body):,} rows, each at the end of its interval"
    )
    layout = Layout(
        list(FIELDS),
        [unit for _, unit, _ in FIELDS.values()],
        [Kind.NUMBER] * len(FIELDS),
        [
            [row.cells[i] if i < len(row.cells) else "" for row in body]
            for i, _, _ in FIELDS.values()
        ],
        [row.line for row in body],
        [],
    )
    return WeatherFile(
        layout,
        clock,
        _site(rows[0].cells),
        interval,
        _MEANS,
        [limit for *_, limit in FIELDS.values()],
    )


def _site(cells: list[str]) -> Site | None:
    with contextlib.suppress(ValueError):
        latitude, longitude, zone, altitude = map(float, cells[6:10])
        return Site(latitude, longitude, altitude, zone)
    return None


def _lacks_only_leap_days(dates: np.ndarray) -> bool:
    """A whole year of 365 days, under the number of a leap year, is a typical one."""
    days = np.unique(real_seconds(dates))
    return (
        len(days) == 365
        and days[-1] - days[0] == 365 * 86400
        and not ((dates[:, 1:] == (2, 29)).all(axis=1)).any()
    )
