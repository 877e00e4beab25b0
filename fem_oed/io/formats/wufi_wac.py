"""WUFI's weather files, which have no time column: the step is in the preamble, and the year begins on 1 January."""

import re

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.formats.weather import Site, WeatherFile
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.tokens import Kind
from fem_oed.io.timestamps.time_axis import Clock
from fem_oed.io.timestamps.typical_year import typical_seconds

_RADIATION = ("ISGH", "ISDH", "ISD", "ISM", "ILAH", "ILTH", "ILAM")
_UNITS = {
    "TA": "degC",
    "WS": "m/s",
    "WV": "m/s",
    "WD": "deg",
    "RN": "l/m^2/h",
    "RM": "l/m^2/h",
    "PSTA": "hPa",
}
_UNITS |= dict.fromkeys(_RADIATION, "W/m^2")
_MEANS = frozenset((*_RADIATION, "RN", "RM"))
_SETTINGS = (
    7  # the lines above the titles: longitude, latitude, altitude, zone, step, rows, columns
)


def is_wac(text: str) -> bool:
    """Whether it starts with WUFI's mark."""
    return bool(re.match(r"\s*WUFI.{0,3}_WAC_", text))


def read_wac(text: str, remarks: Remarks) -> WeatherFile:
    """Each row stands at the end of its interval, as in EPW."""
    lines, index = [line.split() for line in text.split("\n")], 1
    try:
        titles_at = int(lines[1][0]) + 1
        settings = []
        for index in range(titles_at - _SETTINGS, titles_at):
            settings.append(float(lines[index][0].replace(",", ".")))
        index, titles = titles_at, lines[titles_at]
    except (ValueError, IndexError):
        raise InputError(f"line {index + 1}: does not follow the WAC format") from None
    longitude, latitude, altitude, zone, hours, count, _ = settings
    body = {
        number: cells for number, cells in enumerate(lines[titles_at + 1 :], titles_at + 2) if cells
    }
    for number, cells in body.items():
        if len(cells) != len(titles):
            raise InputError(
                f"line {number}: has {len(cells)} cells, but there are {len(titles)} titles"
            )
    if len(body) != count or not count > 0 < hours:
        raise InputError(
            f"has {len(body):,} rows, but its preamble announces {count:g}, every {hours:g} h"
        )
    remarks.note(f"WUFI weather: {len(body):,} rows, {hours:g} h apart from 1 January")
    units, columns = (
        [_UNITS.get(title, "") for title in titles],
        list(zip(*body.values(), strict=True)),
    )
    layout = Layout(titles, units, [Kind.NUMBER] * len(titles), list(columns), list(body), [])
    interval, new_year = 3600 * hours, typical_seconds(np.array([[0, 1, 1]])).item()
    clock = Clock(interval * np.arange(len(body)), calendar=new_year + interval)
    return WeatherFile(
        layout,
        clock,
        Site(latitude, longitude, altitude, zone),
        interval,
        _MEANS,
        [np.inf] * len(titles),
    )
