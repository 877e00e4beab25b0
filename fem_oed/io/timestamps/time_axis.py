"""The time of each row of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.timestamps.date_order import with_dates
from fem_oed.io.timestamps.parse import Stamps
from fem_oed.io.timestamps.timezones import in_utc
from fem_oed.io.timestamps.typical_year import DAY


@dataclass(frozen=True)
class TimeSettings:
    """What the user has said of the time."""

    columns: Sequence[str | int] = ()
    units: Sequence[float | None] = ()
    """One for each column; or one in all, for those that hold numbers and do not tell."""
    date_order: str | None = None
    timezone: str | None = None
    format: str | None = None
    step: float | None = None


@dataclass(frozen=True)
class Clock:
    """If `dated`, seconds since 1970 (in UTC if the `zone` is known); else as written. NaN if a row is no reading.

    `native` marks the bare `t` of this program's own files, and `doubt` a date that could be another.
    """

    seconds: np.ndarray
    columns: tuple[int, ...] = ()
    dated: bool = False
    zone: tzinfo | None = None
    native: bool = False
    doubt: str = ""
    calendar: float | None = None
    """For a typical year: the first row's date, as seconds since 1970 in a year that stands for it."""
    is_time_of_day: bool = False
    """Whether only a clock that goes back tells of a new day."""


def clock_of(
    stamps: Stamps, columns: Sequence[int], layout: Layout, settings: TimeSettings, remarks: Remarks
) -> Clock:
    """From dates and times of day. A date that is left out is the one above it."""
    titles = [layout.titles[i] for i in columns]
    remarks.note(f"the time is in {listed(titles)}")
    is_reading, dates, seconds = ~np.isnan(stamps.seconds), stamps.dates, stamps.seconds
    if not is_reading.all():
        if unknown := [
            row for row in np.flatnonzero(~is_reading).tolist() if not dates or not dates[row]
        ]:
            raise InputError(f"line {layout.lines[unknown[0]]}: has no time in {listed(titles)}")
        seconds = np.nan_to_num(seconds)
    if not any(dates):
        return Clock(
            _past_midnight(seconds, np.zeros(len(seconds), bool), remarks),
            tuple(columns),
            is_time_of_day=True,
        )
    if not all(dates):
        is_given = np.array(list(map(bool, dates)))
        dates = np.array(dates, dtype=object)[
            np.maximum.accumulate(is_given * np.arange(len(dates)))
        ].tolist()
        seconds = _past_midnight(seconds, is_given, remarks)
    dated = with_dates(dates, seconds, layout.lines, settings.date_order, remarks)
    if dated.is_typical:
        remarks.note("the months are joined into one typical year, which has no real dates")
        clock = Clock(
            dated.seconds - dated.seconds[0], tuple(columns), calendar=float(dated.seconds[0])
        )
    else:
        titled = re.search(r"(?:GMT|UTC)(?:\s*[-+]\d\d?(?::?\d\d)?)?", " ".join(titles))
        default = settings.timezone or (titled[0] if titled else "")
        seconds, zone = in_utc(dated.seconds, stamps.zones, default, layout.lines, remarks)
        clock = Clock(seconds, tuple(columns), dated=True, zone=zone, doubt=dated.doubt)
    return replace(clock, seconds=np.where(is_reading, clock.seconds, np.nan))


def _past_midnight(seconds: np.ndarray, has_date: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Count the midnights since the last row that has a date."""
    wraps = (np.diff(seconds, prepend=seconds[0]) < -DAY / 2) & ~has_date
    if wraps.any():
        remarks.note(
            f"where the times have no date, midnight is taken to pass {wraps.sum()} time(s)"
        )
    passed = np.cumsum(wraps)
    return np.asarray(seconds + DAY * (passed - np.maximum.accumulate(passed * has_date)))
