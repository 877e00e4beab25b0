"""Take the date of a time.

Each `_take` function looks for one form of date, and returns whether it has found and taken it.
"""

import re
from collections.abc import Sequence

import numpy as np

from fem_oed.io.tabular.tokens import TIMESTAMP, CellKind, words_of
from fem_oed.io.timestamps.calendar import DAY, EPOCH, NO_YEAR, full_year
from fem_oed.io.timestamps.column_names import Part, names_time, names_unix_time
from fem_oed.io.timestamps.from_columns.parts import DOTTED_CLOCK, TimeParts
from fem_oed.io.timestamps.parse import parse_timestamps

# yyyymmdd, which HH, HHMM or HHMMSS may follow.
_PACKED_DATE = re.compile(
    r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
)
# A dotted clock with a field that is no day or month, such as 0.10.20 or 21.45.20.
_ONLY_A_CLOCK = re.compile(r"0\.|\d+\.(?:00|3[2-9]|[45]\d)\.")

_EARLIEST_YEAR = 1900
_LATEST_YEAR = 2199
_LONGEST_YEAR = 366
_LAST_DAYS = (28, 29, 30, 31, 365, 366)  # after which a count of days may start again


def take_date(parts: TimeParts) -> None:
    """Take the first form of date that the columns have, or else a count of days."""
    if _take_written_date(parts, may_be_clock=False):
        return
    if _take_calendar_columns(parts) or _take_packed_date(parts):
        return
    # Such as 21.10.20 are taken for dates only if nothing else gives the date.
    if not _take_written_date(parts, may_be_clock=True):
        _take_day_count(parts)


def _take_written_date(parts: TimeParts, *, may_be_clock: bool) -> bool:
    """Take a column of dates or timestamps, among those that could be clocks or among the rest."""
    for i in parts.free_texts():
        cells = parts.raw.columns[i]
        match = TIMESTAMP.fullmatch(cells[0])
        if not match or not match["date"]:
            continue
        is_dotted = all(map(DOTTED_CLOCK.fullmatch, cells))
        if is_dotted != may_be_clock or (is_dotted and any(map(_ONLY_A_CLOCK.match, cells))):
            continue
        if parts.holds_timestamps(i) or all(map(_is_bare_date, set(cells) - {""})):
            _use_timestamps(parts, i, cells)
            parts.has_written_dates = True
            return True
    return False


def _is_bare_date(cell: str) -> bool:
    """Return whether a cell is a date, with no clock or one that shows midnight."""
    match = TIMESTAMP.fullmatch(cell)
    return bool(match and match["date"] and not re.search("[1-9]", match["clock"] or ""))


def _use_timestamps(parts: TimeParts, column: int, cells: Sequence[str]) -> None:
    timestamps = parse_timestamps(cells, parts.raw.lines)
    parts.used.append(column)
    parts.dates = timestamps.dates
    parts.zones = timestamps.zones
    parts.seconds = np.nan_to_num(timestamps.seconds)
    parts.has_clock = bool(parts.seconds.any())  # a spreadsheet stores a bare date as its midnight
    if parts.has_clock and not all(parts.dates):
        # Among bare clocks, a bare date is no reading at midnight. It announces the next day.
        parts.seconds = timestamps.seconds


def _take_packed_date(parts: TimeParts) -> bool:
    """Take a column of numbers such as 20240213 or 202402132130."""
    for i in parts.free_numbers():
        cells = parts.raw.columns[i]
        title = parts.raw.titles[i]
        if not _PACKED_DATE.fullmatch(cells[0]) or parts.stated_unit(i) or names_unix_time(title):
            continue
        distinct = set(cells) - {""}
        # One number throughout may be a serial number.
        is_declared = i in parts.stated or names_time(title, "") or "datum" in words_of(title)
        if len(distinct) == 1 and not is_declared:
            continue
        if all(len(cell) == len(cells[0]) and _PACKED_DATE.fullmatch(cell) for cell in distinct):
            spaced = [f"{cell[:8]} {cell[8:]:0<6}" if cell else "" for cell in cells]
            _use_timestamps(parts, i, spaced)
            return True
    return False


def _take_calendar_columns(parts: TimeParts) -> bool:
    """Take a date whose year, month and day have a column each, or a year and its day."""
    year = parts.first_named(Part.YEAR)
    month = parts.first_named(Part.MONTH)
    day = parts.first_named(Part.DAY)
    day_of_year = parts.first_named(Part.DAY_OF_YEAR)
    if month is None and day_of_year is None and _take_untitled_calendar(parts):
        return True
    if month is not None and day is not None:
        return _take_year_month_day(parts, year, month, day)
    if day_of_year is None:
        day_of_year = day
    if year is None or day_of_year is None:
        return False
    return _take_year_and_day(parts, year, day_of_year)


def _take_year_month_day(parts: TimeParts, year: int | None, month: int, day: int) -> bool:
    # The ranges are wide, so that an impossible date is refused later with its line.
    months = parts.integers(month, 1, 99)
    days = parts.integers(day, 1, 99)
    years: np.ndarray | None = np.zeros(len(parts.raw.lines), dtype=int)
    if year is not None:
        years = parts.integers(year, 0, _LATEST_YEAR)
    if years is None or months is None or days is None:
        return False
    # Each distinct date is written out once, from its number yyyymmdd.
    numbers, date_of_row = np.unique(10_000 * years + 100 * months + days, return_inverse=True)
    texts = [_date_text(number) for number in numbers.tolist()]
    parts.dates = np.array(texts, dtype=object)[date_of_row].tolist()
    parts.used += [i for i in (year, month, day) if i is not None]
    return True


def _date_text(yyyymmdd: int) -> str:
    """Write a date with its year first and in four digits. Years 0 and 1 stand for none."""
    year, mmdd = divmod(yyyymmdd, 10_000)
    month, day = divmod(mmdd, 100)
    if year <= 1:
        return f"{NO_YEAR}-{month}-{day}"
    return f"{full_year(year) if year < 100 else year}-{month}-{day}"


def _take_year_and_day(parts: TimeParts, year: int, day_of_year: int) -> bool:
    """Take a year and the day within it, from 1. A fraction of a day is the time of day."""
    years = parts.integers(year, 0, _LATEST_YEAR)
    values = parts.values[day_of_year]
    if years is None or (values < 1).any():
        return False
    days = parts.integers(day_of_year, 1, _LONGEST_YEAR)
    if days is None:
        if not (values < _LONGEST_YEAR + 1).all():
            return False
        days = values.astype(int)
        parts.seconds = (values % 1 * DAY).round(3)
        parts.has_clock = True
    years = np.array([y if y >= _EARLIEST_YEAR else full_year(y) for y in years.tolist()])
    new_years = (years - EPOCH.year).astype("datetime64[Y]")
    parts.dates = (new_years + (days - 1).astype("timedelta64[D]")).astype(str).tolist()
    parts.used += [year, day_of_year]
    return True


def _take_untitled_calendar(parts: TimeParts) -> bool:
    """Take three neighbouring columns, in any language, whose first or last holds years."""
    columns = [i for i in parts.columns if not parts.stated_unit(i)]
    has_timestamps = any(parts.raw.kinds[i] is CellKind.TIMESTAMP for i in columns)
    for first, second, third in zip(columns, columns[1:], columns[2:], strict=False):
        # A year of two digits looks like any reading, so the user must have listed it first.
        is_listed_first = first == columns[0] and first in parts.stated
        may_be_short = is_listed_first and parts.named_part(first) is None
        is_year_month_day = (
            parts.integers(first, 0 if may_be_short else _EARLIEST_YEAR, _LATEST_YEAR) is not None
            and parts.integers(second, 1, 12) is not None
            and parts.integers(third, 1, 31) is not None
            and parts.named_part(third) in (None, Part.DAY)
        )
        if is_year_month_day:
            return _take_year_month_day(parts, first, second, third)
        # A year at the end is weaker evidence, so it needs a clock somewhere in the row.
        if has_timestamps and _take_date_with_year_last(parts, first, second, third):
            return True
    return False


def _take_date_with_year_last(parts: TimeParts, first: int, second: int, year: int) -> bool:
    """Take a day and a month, whose order is settled later, and a year."""
    firsts = parts.integers(first, 1, 31)
    seconds = parts.integers(second, 1, 31)
    years = parts.integers(year, _EARLIEST_YEAR, _LATEST_YEAR)
    if firsts is None or seconds is None or years is None or (np.abs(np.diff(years)) > 1).any():
        return False
    parts.dates = ["{}/{}/{}".format(*row) for row in zip(firsts, seconds, years, strict=True)]
    parts.used += [first, second, year]
    return True


def _take_day_count(parts: TimeParts) -> None:
    """Take whole days as a duration. The count may start again with a new month or year."""
    stated = next((i for i in parts.free_numbers() if parts.stated_unit(i) == DAY), None)
    by_preference = (stated, parts.first_named(Part.DAY_OF_YEAR), parts.first_named(Part.DAY))
    column = next((i for i in by_preference if i is not None), None)
    if column is None:
        return
    days = parts.integers(column, 0, np.inf)
    if days is None:
        return
    starts_again = (days[1:] == 1) & np.isin(days[:-1], _LAST_DAYS)
    completed_days = np.cumsum(np.append(0, np.where(starts_again, days[:-1], 0)))
    parts.seconds = DAY * (days + completed_days)
    parts.counts_days = True
    parts.used.append(column)
