"""Read WUFI's weather files (.wac).

They have no column of times. The preamble gives the step, and the year begins on 1 January.
"""

import re
from typing import NamedTuple

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.formats.weather import Site, WeatherFile
from fem_oed.io.tabular.cells import RawTable, Row
from fem_oed.io.tabular.tokens import CellKind
from fem_oed.io.timestamps.calendar import HOUR
from fem_oed.io.timestamps.time_axis import TimeAxis
from fem_oed.io.timestamps.typical_year import typical_midnights

_RADIATION = ("ISGH", "ISDH", "ISD", "ISM", "ILAH", "ILTH", "ILAM")
_RAIN = ("RN", "RM")
_UNITS = {
    "TA": "degC",
    "WS": "m/s",
    "WV": "m/s",
    "WD": "deg",
    "PSTA": "hPa",
    **dict.fromkeys(_RAIN, "l/m^2/h"),
    **dict.fromkeys(_RADIATION, "W/m^2"),
}


class _Preamble(NamedTuple):
    """The numbers that begin the lines just above the titles, in their order."""

    longitude: float
    latitude: float
    altitude: float
    utc_offset: float
    step_in_hours: float
    row_count: float
    column_count: float


def is_wac(text: str) -> bool:
    """Return whether the text starts with WUFI's mark."""
    return bool(re.match(r"\s*WUFI.{0,3}_WAC_", text))


def read_wac(text: str, remarks: Remarks) -> WeatherFile:
    """Return the weather under WUFI's titles, with each row at the end of its interval."""
    rows = [Row(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    preamble, title_row = _read_header(rows)
    titles = title_row.cells
    body = [row for row in rows[title_row.line :] if row.cells]
    for row in body:
        if len(row.cells) != len(titles):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells, but there are {len(titles)} titles"
            )
    hours = preamble.step_in_hours
    if not (body and len(body) == preamble.row_count and hours > 0):
        raise InputError(
            f"has {len(body):,} rows, but its preamble announces {preamble.row_count:g}, "
            f"every {hours:g} h"
        )
    remarks.note(
        RemarkKind.STRUCTURE, f"WUFI weather: {len(body):,} rows, {hours:g} h apart from 1 January"
    )

    raw = RawTable(
        titles=titles,
        units=[_UNITS.get(title, "") for title in titles],
        kinds=[CellKind.NUMBER for _ in titles],
        columns=list(zip(*(row.cells for row in body), strict=True)),
        lines=[row.line for row in body],
    )
    interval = HOUR * hours
    new_year = typical_midnights(np.array([[0, 1, 1]])).item()
    return WeatherFile(
        raw=raw,
        axis=TimeAxis(interval * np.arange(len(body)), typical_start=new_year + interval),
        site=Site(preamble.latitude, preamble.longitude, preamble.altitude, preamble.utc_offset),
        interval=interval,
        averaged_titles=frozenset(_RADIATION + _RAIN),
        missing_from=[np.inf for _ in titles],
    )


def _read_header(rows: list[Row]) -> tuple[_Preamble, Row]:
    """Return the preamble and the row of titles. The second line says how far below it that is."""
    index = 1  # of the row being read, which is named if it fails
    try:
        title_index = index + int(rows[index].cells[0])
        numbers = []
        for index in range(title_index - len(_Preamble._fields), title_index):
            numbers.append(float(rows[index].cells[0].replace(",", ".")))
        index = title_index
        return _Preamble(*numbers), rows[index]
    except (ValueError, IndexError):
        raise InputError(f"line {index + 1}: does not follow the WAC format") from None
