"""The part of a record that a study uses: from its `start` to its `end`, and again if it repeats."""

import contextlib
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.io import DAY, EPOCH, MONTHS, Remarks, Table, split_stamps, with_dates
from fem_oed.study import Data

MAX_ROWS = 5_000_000  # of a record once it is repeated
YEAR = 365 * DAY
_SAME_TIME = 1e-6  # s
_DAY_AND_MONTH = re.compile(r"(\d\d?) ?([a-z]{3})[a-z]*|([a-z]{3})[a-z]* (\d\d?)")


def later(moment: datetime, seconds: float) -> datetime:
    """Adding to an aware datetime would count on the wall clock, across a clock change."""
    if moment.tzinfo:
        return (moment.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(moment.tzinfo)
    return moment + timedelta(seconds=seconds)


def period(table: Table) -> float:
    """After which a record starts again: one usual step after its last row."""
    if len(table.t) < 2:
        raise InputError("repeat: needs two rows or more")
    return float(table.t[-1] + np.median(np.diff(table.t)))


def trimmed(table: Table, data: Data) -> Table:
    """The rows from `start` to `end`."""
    with at("start"):
        start = -np.inf if data.start is None else _from_first_row(table, data.start, data)
    with at("end"):
        end = np.inf if data.end is None else _from_first_row(table, data.end, data, after=start)
    rows = np.flatnonzero((table.t >= start - _SAME_TIME) & (table.t <= end + _SAME_TIME))
    if not len(rows):
        first = table.start or table.calendar
        ends = (later(first, t) if first else f"{table.first + t:g} s" for t in (0.0, table.t[-1]))
        raise InputError(
            "no row lies between start and end; the record runs from {} to {}".format(*ends)
        )
    return table if len(rows) == len(table.t) else _rows(table, rows, table.t[rows])


def repeated(table: Table, duration: float) -> Table:
    """With enough copies of its rows after them to last for a duration."""
    copies = int(np.ceil(duration / (length := period(table)))) + 1
    if copies * len(table.t) > MAX_ROWS:
        raise InputError(
            f"repeat: would make {copies * len(table.t):,} rows; the limit is {MAX_ROWS:,}"
        )
    times = (table.t + length * np.arange(copies)[:, None]).ravel()
    return _rows(table, np.tile(np.arange(len(table.t)), copies), times)


def beside_dated(typical: Table, dated: Table, duration: float | None) -> tuple[Table, bool]:
    """A typical year, put in a real one; and whether a run from its first row reaches the dated record.

    That is the year in which a run of this duration covers most of the record. Without a duration, the record itself
    starts the run, and it is the last year that has begun by then.
    """
    assert typical.calendar and dated.start
    if dated.doubt:
        raise InputError(dated.doubt)
    zone = dated.start.tzinfo
    if zone and typical.site:
        zone = timezone(timedelta(hours=typical.site.zone))
    years = range(dated.start.year + 1, dated.start.year - 2, -1)
    starts = [_in_year(typical.calendar, year).replace(tzinfo=zone) for year in years]
    leads = np.array([(dated.start - start).total_seconds() for start in starts])
    overlaps = np.minimum(duration or 0.0, leads + dated.t[-1]) - np.maximum(leads, 0.0)
    overlaps_any = bool(overlaps.max() > 0)
    chosen = int(np.argmax(overlaps if overlaps_any else leads > -DAY))
    placed = replace(
        typical, start=starts[chosen], first=dated.first - leads[chosen], calendar=None
    )
    return placed, overlaps_any or duration is None


def _in_year(moment: datetime, year: int) -> datetime:
    """The same day and month in another year, in which 29 February may be 1 March."""
    return moment.replace(year=year, day=1) + timedelta(days=moment.day - 1)


def _rows(table: Table, rows: np.ndarray, times: np.ndarray) -> Table:
    first = float(times[0])
    return replace(
        table,
        t=times - first,
        columns={title: values[rows] for title, values in table.columns.items()},
        lines=table.lines[rows],
        own_lines={title: lines[rows] for title, lines in table.own_lines.items()},
        first=table.first + first,
        start=table.start and later(table.start, first),
        calendar=table.calendar and later(table.calendar, first),
    )


def _from_first_row(
    table: Table, moment: float | str, data: Data, after: float | None = None
) -> float:
    """An elapsed time counts as the file's own do, or from the first row of a dated one.

    An end comes `after` its start, and as a day it lasts until midnight.
    """
    if not isinstance(moment, str):
        return moment - (0.0 if table.start or table.calendar else table.first)
    if (first := table.start or table.calendar) is None:
        raise InputError(
            f'"{moment}" is a date, but the file has none; give an elapsed time, such as "2 h"'
        )
    if table.doubt:
        raise InputError(table.doubt)
    wanted = _next_such_day(moment, later(first, max(after or 0.0, 0.0))) if table.start else None
    wanted = wanted or _date(moment, data.date_order, None if table.start else first.year)
    if after is not None and not re.search(r"\d:\d", moment):
        wanted += timedelta(seconds=DAY - 2 * _SAME_TIME)
    if wanted.tzinfo and not first.tzinfo:
        raise InputError("has a time zone, but the file has none; leave it out, or set timezone")
    wanted = wanted.replace(tzinfo=wanted.tzinfo or first.tzinfo)
    return (
        wanted.timestamp() - first.timestamp() if first.tzinfo else (wanted - first).total_seconds()
    )


def _day_and_month(text: str, year: int) -> datetime | None:
    """Of "1 October" or "Oct 1"."""
    with contextlib.suppress(ValueError):
        if match := _DAY_AND_MONTH.fullmatch(text.strip().lower()):
            return datetime(year, MONTHS.index(match[2] or match[3]) + 1, int(match[1] or match[4]))
    return None


def _next_such_day(text: str, first: datetime) -> datetime | None:
    """In a record with real dates, a day without a year is the first such from a given day on."""
    days = (_day_and_month(text, year) for year in (first.year, first.year + 1))
    return next((day for day in days if day and day.date() >= first.date()), None)


def _date(text: str, order: str | None, typical_year: int | None) -> datetime:
    words = text.strip().lower()
    if typical_year and (day := _day_and_month(text, typical_year)):
        return day
    try:
        if typical_year and re.match(r"\d\d-\d\d($|[ t])", words):
            text = f"{typical_year}-{text.strip()}"
        found = datetime.fromisoformat(text.strip())
    except ValueError:
        if (seconds := _like_a_file(text.strip(), order)) is None:
            example = "1 October" if typical_year else "2024-02-13 21:00"
            raise InputError(
                f'expected a date such as "{example}", or an elapsed time; got "{text}"'
            ) from None
        found = EPOCH + timedelta(seconds=seconds)
    return found.replace(year=typical_year) if typical_year else found


def _like_a_file(text: str, order: str | None) -> float | None:
    """A date in any form that a logger may write, unless it is in doubt."""
    with contextlib.suppress(InputError):
        stamps = split_stamps([text], [0])
        if stamps.dates[0] and not stamps.zones[0]:
            dated = with_dates(stamps.dates, np.nan_to_num(stamps.seconds), [0], order, Remarks())
            return None if dated.doubt else float(dated.seconds[0])
    return None
