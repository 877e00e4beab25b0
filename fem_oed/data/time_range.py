"""Choose the times that a table covers: cut it to `start` and `end`, repeat it, or date it."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.io import DAY, MONTHS, Table, parse_datetime
from fem_oed.study import Data

MAX_ROWS = 5_000_000  # of a table once it is repeated
YEAR = 365 * DAY

_SAME_TIME = 1e-6  # s; the resolution of a dated table's times
_DAY_THEN_MONTH = re.compile(r"(?P<day>\d\d?) ?(?P<month>[a-z]{3})[a-z]*")
_MONTH_THEN_DAY = re.compile(r"(?P<month>[a-z]{3})[a-z]* (?P<day>\d\d?)")
_ISO_WITHOUT_YEAR = re.compile(r"\d\d-\d\d($|[ tT])")
_CLOCK = re.compile(r"\d:\d")


def add_seconds(moment: datetime, seconds: float) -> datetime:
    """Return the moment at which so many seconds have passed, in the same zone.

    Plain addition to an aware datetime counts on the wall clock, and is an hour off across a change
    to or from summer time.

    Args:
        moment: A naive or an aware datetime.
        seconds: The time that passes, which may be negative.
    """
    if moment.tzinfo:
        return (moment.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(moment.tzinfo)
    return moment + timedelta(seconds=seconds)


def trim(table: Table, entry: Data) -> Table:
    """Return the rows from the entry's `start` to its `end`."""
    start = -np.inf
    end = np.inf
    if entry.start is not None:
        with at("start"):
            start = _seconds_from_first_row(table, entry.start, entry.date_order)
    if entry.end is not None:
        with at("end"):
            end = _seconds_from_first_row(
                table, entry.end, entry.date_order, not_before=max(start, 0.0), is_end=True
            )
    rows = np.flatnonzero((table.t >= start - _SAME_TIME) & (table.t <= end + _SAME_TIME))
    if not len(rows):
        raise InputError(
            "no row lies between start and end; the record runs from "
            f"{_describe_time(table, 0.0)} to {_describe_time(table, table.t[-1])}"
        )
    if len(rows) == len(table.t):
        return table
    return _select_rows(table, rows, table.t[rows])


def repeat_period(table: Table) -> float:
    """Return the time after which a table starts again: one usual step after its last row."""
    if len(table.t) < 2:
        raise InputError("repeat: needs two rows or more")
    return float(table.t[-1] + np.median(np.diff(table.t)))


def repeat(table: Table, duration: float) -> Table:
    """Return a table with enough copies of its rows to last for a duration in seconds."""
    period = repeat_period(table)
    copies = int(np.ceil(duration / period)) + 1
    row_count = copies * len(table.t)
    if row_count > MAX_ROWS:
        raise InputError(f"repeat: would make {row_count:,} rows; the limit is {MAX_ROWS:,}")
    times = (table.t + period * np.arange(copies)[:, None]).ravel()
    return _select_rows(table, np.tile(np.arange(len(table.t)), copies), times)


def place_typical_year(typical: Table, dated: Table, duration: float | None) -> tuple[Table, bool]:
    """Give a typical year the real year that suits a dated table.

    Args:
        typical: The typical year.
        dated: The table with real dates.
        duration: The length of a run that starts at the first row of `typical`. The year is chosen
            in which that run covers most of `dated`. With None, `dated` starts the run, and the
            last year is chosen that has begun by then.

    Returns:
        The typical year with real dates, and whether the run reaches `dated` at all.
    """
    assert typical.typical_start and dated.start
    if dated.date_ambiguity:
        raise InputError(dated.date_ambiguity)
    zone = dated.start.tzinfo
    if zone and typical.site:
        zone = timezone(timedelta(hours=typical.site.utc_offset))
    years = (dated.start.year + 1, dated.start.year, dated.start.year - 1)
    starts = [_in_year(typical.typical_start, year).replace(tzinfo=zone) for year in years]

    # On the clock of a run that begins at each of those starts:
    dated_begins = np.array([(dated.start - start).total_seconds() for start in starts])
    dated_ends = dated_begins + dated.t[-1]
    overlaps = np.minimum(duration or 0.0, dated_ends) - np.maximum(dated_begins, 0.0)
    has_overlap = bool(overlaps.max() > 0)
    has_begun = dated_begins > -DAY  # the same day counts, whatever the hour
    chosen = int(overlaps.argmax() if has_overlap else has_begun.argmax())
    placed = replace(
        typical,
        start=starts[chosen],
        first_time=dated.first_time - dated_begins[chosen],
        typical_start=None,
    )
    return placed, has_overlap or duration is None


def _in_year(moment: datetime, year: int) -> datetime:
    """Return the same day and month in another year, in which 29 February may be 1 March."""
    return moment.replace(year=year, day=1) + timedelta(days=moment.day - 1)


def _select_rows(table: Table, rows: np.ndarray, times: np.ndarray) -> Table:
    """Return a table of some rows, at new times that count from the old first row."""
    offset = float(times[0])
    return replace(
        table,
        t=times - offset,
        columns={title: values[rows] for title, values in table.columns.items()},
        lines=table.lines[rows],
        sensor_lines={title: lines[rows] for title, lines in table.sensor_lines.items()},
        first_time=table.first_time + offset,
        start=add_seconds(table.start, offset) if table.start else None,
        typical_start=add_seconds(table.typical_start, offset) if table.typical_start else None,
    )


def _describe_time(table: Table, t: float) -> str:
    """Write a time from the first row as the file does: as a date, or as an elapsed time."""
    first = table.start or table.typical_start
    return str(add_seconds(first, t)) if first else f"{table.first_time + t:g} s"


def _seconds_from_first_row(
    table: Table,
    moment: float | str,
    date_order: str | None,
    *,
    not_before: float = 0.0,
    is_end: bool = False,
) -> float:
    """Convert a `start` or an `end` to the time since the table's first row.

    Args:
        table: The table.
        moment: A date as text, or an elapsed time. The latter counts as the file's own times do,
            or from the first row if the file has dates.
        date_order: The order of day, month and year, if the user gave it.
        not_before: In real dates, a day without a year is the first such day from this time on.
        is_end: Whether a day without a clock means its end, and not its beginning.
    """
    first = table.start or table.typical_start
    if not isinstance(moment, str):
        return float(moment) if first else moment - table.first_time
    if first is None:
        raise InputError(
            f'"{moment}" is a date, but the file has none; give an elapsed time, such as "2 h"'
        )
    if table.date_ambiguity:
        raise InputError(table.date_ambiguity)

    if table.start:
        wanted = _parse_real_date(moment, date_order, add_seconds(first, not_before))
    else:
        wanted = _parse_typical_date(moment, date_order, first.year)
    if is_end and not _CLOCK.search(moment):
        wanted += timedelta(seconds=DAY - 2 * _SAME_TIME)  # just short of the next midnight's row

    if first.tzinfo:
        return wanted.replace(tzinfo=wanted.tzinfo or first.tzinfo).timestamp() - first.timestamp()
    if wanted.tzinfo:
        raise InputError("has a time zone, but the file has none; leave it out, or set timezone")
    return (wanted - first).total_seconds()


def _parse_real_date(text: str, date_order: str | None, not_before: datetime) -> datetime:
    for year in (not_before.year, not_before.year + 1):
        day = _parse_day_and_month(text, year)
        if day and day.date() >= not_before.date():
            return day
    return _parse_full_date(text, date_order, example="2024-02-13 21:00")


def _parse_typical_date(text: str, date_order: str | None, year: int) -> datetime:
    """Parse a date, with or without a year, and put it in the typical year's stand-in."""
    day = _parse_day_and_month(text, year)
    if day:
        return day
    if _ISO_WITHOUT_YEAR.match(text.strip()):
        text = f"{year}-{text.strip()}"
    return _parse_full_date(text, date_order, example="1 October").replace(year=year)


def _parse_day_and_month(text: str, year: int) -> datetime | None:
    """Parse such as "1 October" or "Oct 1". Return None for other text, or for no such day."""
    words = text.strip().lower()
    match = _DAY_THEN_MONTH.fullmatch(words) or _MONTH_THEN_DAY.fullmatch(words)
    if not match:
        return None
    try:
        return datetime(year, MONTHS.index(match["month"]) + 1, int(match["day"]))
    except ValueError:
        return None


def _parse_full_date(text: str, date_order: str | None, *, example: str) -> datetime:
    """Parse a date in ISO 8601, or in any form that a logger may write."""
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        moment = parse_datetime(text.strip(), date_order)
    if moment is None:
        raise InputError(f'expected a date such as "{example}", or an elapsed time; got "{text}"')
    return moment
