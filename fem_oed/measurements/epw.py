"""EnergyPlus weather files, whose columns have no titles and whose months come from different years."""

from datetime import datetime, timedelta, timezone

import numpy as np

from fem_oed.errors import InputError
from fem_oed.measurements.cells import Row
from fem_oed.measurements.clock import Clock
from fem_oed.measurements.layout import Layout
from fem_oed.measurements.remarks import Remarks
from fem_oed.measurements.spelling import Kind
from fem_oed.measurements.zones import EPOCH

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


def is_epw(rows: list[Row]) -> bool:
    """Whether the rows start with the eight lines of an EPW header."""
    return len(rows) > 8 and (rows[0].cells[0].upper(), rows[7].cells[0].upper()) == ("LOCATION", "DATA PERIODS")


def read_epw(rows: list[Row], remarks: Remarks) -> tuple[Layout, Clock]:
    """The weather under descriptive titles, with each row at the end of its interval."""
    body = rows[8:]
    line = rows[0].line
    try:
        zone = timezone(timedelta(hours=float(rows[0].cells[8])))
        line = rows[7].line
        per_hour = int(rows[7].cells[2])
        stamps = []
        for row in body:
            line = row.line
            year, month, day, hour, minute = map(int, row.cells[:5])
            stamps.append((year, month, day, 60 * hour if per_hour == 1 else 60 * (hour - 1) + (minute or 60)))
        line = body[0].line
        seconds, typical = _seconds(stamps), _seconds(_one_year(stamps))
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"line {line}: does not follow the EPW format") from None
    remarks.note(f"EPW weather for {rows[0].cells[1]}: {len(body):,} rows, each at the end of its interval")
    layout = Layout(
        list(FIELDS),
        [unit for _, unit, _ in FIELDS.values()],
        [Kind.NUMBER] * len(FIELDS),
        [[row.cells[i] if i < len(row.cells) else "" for row in body] for i, _, _ in FIELDS.values()],
        [row.line for row in body],
        [],
    )
    if len(set(np.diff(seconds))) > 1:
        remarks.note("the months are joined into one typical year, which has no real dates")
        return layout, Clock(typical - typical[0])
    return layout, Clock(seconds - zone.utcoffset(None).total_seconds(), dated=True, zone=zone)


def _one_year(stamps: list[tuple[int, int, int, int]]) -> list[tuple[int, int, int, int]]:
    leap = any(stamp[1:3] == (2, 29) for stamp in stamps)
    new_years = np.cumsum(np.diff([stamp[1] for stamp in stamps], prepend=0) < 0)
    return [((2004 if leap else 2001) + int(n), *stamp[1:]) for n, stamp in zip(new_years, stamps, strict=True)]


def _seconds(stamps: list[tuple[int, int, int, int]]) -> np.ndarray:
    return np.array([(datetime(*stamp[:3]) - EPOCH).total_seconds() + 60 * stamp[3] for stamp in stamps])
