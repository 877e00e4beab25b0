"""Take timestamps apart into the date as it is written, the time of day, and the zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import setting_hint
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.tokens import TIMESTAMP
from fem_oed.io.timestamps.calendar import DAY, HOUR, LEAP_YEAR, MINUTE, NO_YEAR

FORMAT_ADVICE = (
    f"state how the time is written, as in {setting_hint('time_format', '%d.%m.%Y %H:%M')}"
)

# The codes of `strptime` that stand for a fixed number of digits.
_DIGITS_OF_CODE = {"Y": 4, "j": 3, "y": 2, "m": 2, "d": 2, "H": 2, "I": 2, "M": 2, "S": 2}
_ONLY_DIGIT_CODES = re.compile(f"(?:%[{''.join(_DIGITS_OF_CODE)}])+")


@dataclass(frozen=True)
class Timestamps:
    """The parts of each row's time.

    Attributes:
        dates: The date as text, with the order of its parts still open, or "" if it is not given.
            The list is empty if no column holds dates.
        seconds: The time since midnight, or NaN if it is not given.
        zones: The zone or UTC offset as text, or "" if it is not given.
    """

    dates: list[str]
    seconds: np.ndarray
    zones: list[str]


def parse_timestamps(cells: Sequence[str], lines: Sequence[int]) -> Timestamps:
    """Parse a column of dates, times of day, or both, in any usual form."""
    parse_clock = cache(_parse_clock)  # the same clocks come again every day
    dates, times_of_day, zones = [], [], []
    for cell, line in zip(cells, lines, strict=True):
        match = TIMESTAMP.fullmatch(cell)
        if match is None:
            raise _not_a_timestamp(cell, line)
        date, clock, am_pm, zone = match.group("date", "clock", "am_pm", "zone")
        seconds = parse_clock(clock, am_pm)
        if seconds is None or (date and seconds > DAY):
            raise _not_a_timestamp(cell, line)
        dates.append(date or "")
        times_of_day.append(seconds)
        zones.append(zone or "")
    return Timestamps(dates, np.array(times_of_day), zones)


def parse_with_format(raw: RawTable, columns: Sequence[int], time_format: str) -> Timestamps:
    """Parse some columns, joined by spaces, in a format of `datetime.strptime`."""
    cells = [raw.columns[i] for i in columns]
    column_formats = time_format.split()
    if len(column_formats) == len(columns):
        cells = list(map(_restore_leading_zeros, cells, column_formats))

    has_year = "%Y" in time_format or "%y" in time_format
    has_day = "%d" in time_format or "%j" in time_format
    year_text = year_format = ""
    if not has_year:
        # 29 February must exist, but a day of the year is counted as in a common year.
        year_text = f"{LEAP_YEAR + 1 if '%j' in time_format else LEAP_YEAR} "
        year_format = "%Y "

    dates, seconds, zones = [], [], []
    for line, row in zip(raw.lines, zip(*cells, strict=True), strict=True):
        text = " ".join(row)
        try:
            moment = datetime.strptime(year_text + text, year_format + time_format)
        except (ValueError, re.error):
            raise InputError(
                f'line {line}: "{text}" does not fit time_format = "{time_format}" (--time-format)'
            ) from None
        year = moment.year if has_year else NO_YEAR
        dates.append(f"{year}-{moment.month}-{moment.day}" if has_year or has_day else "")
        whole_seconds = HOUR * moment.hour + MINUTE * moment.minute + moment.second
        seconds.append(whole_seconds + moment.microsecond / 1e6)
        zones.append(f"{moment:%z}")
    return Timestamps(dates, np.array(seconds, dtype=float), zones)


def _parse_clock(clock: str | None, am_pm: str | None) -> float | None:
    """Return the seconds since midnight: NaN if there is no clock, and None if it is impossible."""
    if not clock:
        return np.nan
    parts = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hour, minute, second = map(int, [*parts, "0"][:3])
    if minute > 59 or second > 60 or (am_pm and hour > 12):
        return None
    if am_pm:
        hour = hour % 12 + (12 if am_pm.lower() == "p" else 0)
    fraction = 0.0
    if len(parts) > 3:
        decimals = len(parts[-1])
        if clock.count(":") >= 3:
            # After a colon come milliseconds, which some loggers do not pad with zeros.
            decimals = max(3, decimals)
        fraction = int(parts[3]) / 10**decimals
    return 3600 * hour + 60 * minute + second + fraction


def _restore_leading_zeros(cells: Sequence[str], column_format: str) -> Sequence[str]:
    """Pad packed digits. A spreadsheet makes 0130 into 130, which would be read as 13:00."""
    if not _ONLY_DIGIT_CODES.fullmatch(column_format):
        return cells
    width = sum(_DIGITS_OF_CODE[code] for code in column_format[1::2])
    return [cell.zfill(width) if cell.isdecimal() else cell for cell in cells]


def _not_a_timestamp(cell: str, line: int) -> InputError:
    return InputError(f'line {line}: "{cell}" is not a date or time; if it is, {FORMAT_ADVICE}')
