"""Times in a format that the user states, as for Python's `strptime`."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.tabular.header import Layout
from fem_oed.io.timestamps.date_order import NO_YEAR
from fem_oed.io.timestamps.parse import Stamps

_WIDTHS = {"Y": 4, "j": 3, **dict.fromkeys("ymdHIMS", 2)}
_LEAP_YEAR = 2000


def formatted(layout: Layout, columns: Sequence[int], pattern: str) -> Stamps:
    """The cells of several columns are joined by spaces."""
    parts = pattern.split() if len(pattern.split()) == len(columns) else [""] * len(columns)
    padded = [_with_zeros(layout.columns[i], part) for i, part in zip(columns, parts, strict=True)]
    has_year, has_day = (bool(re.search(f"%[{codes}]", pattern)) for codes in ("Yy", "dj"))
    year = "" if has_year else f"{_LEAP_YEAR + ('%j' in pattern)} "
    dates, seconds, zones = [], [], []
    for line, cells in zip(layout.lines, zip(*padded, strict=True), strict=True):
        text = " ".join(cells)
        try:
            moment = datetime.strptime(year + text, "%Y " * bool(year) + pattern)
        except (ValueError, re.error):
            raise InputError(
                f'line {line}: "{text}" does not fit time_format = "{pattern}" (--time-format)'
            ) from None
        dates.append(
            f"{moment.year if has_year else NO_YEAR}-{moment.month}-{moment.day}"
            * (has_year or has_day)
        )
        seconds.append(
            3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
        )
        zones.append(f"{moment:%z}")
    return Stamps(dates, np.array(seconds, dtype=float), zones)


def _with_zeros(cells: Sequence[str], pattern: str) -> Sequence[str]:
    """A spreadsheet makes 0130 into 130, which would be read as 13:00."""
    if not re.fullmatch(f"(?:%[{''.join(_WIDTHS)}])+", pattern):
        return cells
    width = sum(_WIDTHS[code] for code in pattern[1::2])
    return [cell.zfill(width) if cell.isdecimal() else cell for cell in cells]
