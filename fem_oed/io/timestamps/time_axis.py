"""The time of each row of a file, and how timestamps become it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.timestamps.calendar import DAY
from fem_oed.io.timestamps.date_order import resolve_dates
from fem_oed.io.timestamps.parse import Timestamps
from fem_oed.io.timestamps.timezones import to_utc

_ZONE_IN_TITLE = re.compile(r"(?:GMT|UTC)(?:\s*[-+]\d\d?(?::?\d\d)?)?")


@dataclass(frozen=True, kw_only=True)
class TimeSettings:
    """What the user has said of the time. See `read_table` for the meaning of each.

    Attributes:
        columns: The setting `time`.
        units: The setting `time_unit`, in seconds. There is one for each column, or else a single
            one, which is for the last column that holds numbers.
        date_order: The setting of that name.
        timezone: The setting of that name.
        format: The setting `time_format`.
        step: The setting `time_step`, in seconds.
    """

    columns: Sequence[str | int] = ()
    units: Sequence[float | None] = ()
    date_order: str | None = None
    timezone: str | None = None
    format: str | None = None
    step: float | None = None

    @property
    def unit(self) -> float | None:
        """The first unit that is given, if any is."""
        return next((unit for unit in self.units if unit), None)


@dataclass(frozen=True)
class TimeAxis:
    """The time of each row, in the order of the file.

    Attributes:
        seconds: The times, with NaN for a row that only announces a date. Real dates count from
            1970, in UTC if the zone is known. Other times are as the file gives them.
        columns: The indices of the columns that hold the time.
        is_dated: Whether the times have real dates.
        zone: The zone of the first row, if it is known.
        date_ambiguity: Why the dates may be other ones, or "" if they are certain.
        typical_start: For a typical year, the first row's time in a year that stands in for it, in
            seconds since 1970.
        is_time_of_day: Whether there is a clock alone, so that a new day shows only by its going
            back.
        is_model_time: Whether the time is the bare `t` that this program writes.
    """

    seconds: np.ndarray
    columns: tuple[int, ...] = ()
    is_dated: bool = False
    zone: tzinfo | None = None
    date_ambiguity: str = ""
    typical_start: float | None = None
    is_time_of_day: bool = False
    is_model_time: bool = False


def axis_from_timestamps(
    timestamps: Timestamps,
    columns: Sequence[int],
    raw: RawTable,
    settings: TimeSettings,
    remarks: Remarks,
) -> TimeAxis:
    """Turn the dates, times of day and zones from some columns into a time axis."""
    columns = tuple(columns)
    titles = [raw.titles[i] for i in columns]
    remarks.note(RemarkKind.TIME_COLUMNS, f"the time is in {listed(titles)}")
    dates = timestamps.dates
    seconds = timestamps.seconds

    lacks_clock = np.isnan(seconds)
    if lacks_clock.any():
        for row in np.flatnonzero(lacks_clock).tolist():
            if not dates or not dates[row]:
                raise InputError(f"line {raw.lines[row]}: has no time in {listed(titles)}")
        seconds = np.nan_to_num(seconds)

    if not any(dates):
        seconds = _unwrap_midnights(seconds, np.zeros(len(seconds), bool), remarks)
        return TimeAxis(seconds, columns, is_time_of_day=True)
    if not all(dates):
        has_date = np.array([bool(date) for date in dates])
        dates = fill_forward(np.array(dates, dtype=object), has_date).tolist()
        seconds = _unwrap_midnights(seconds, has_date, remarks)

    local = resolve_dates(dates, seconds, raw.lines, settings.date_order, remarks)
    if local.is_typical:
        axis = replace(typical_year_axis(local.seconds, remarks), columns=columns)
    else:
        default_zone = settings.timezone or _zone_in_titles(titles)
        utc, zone = to_utc(local.seconds, timestamps.zones, default_zone, raw.lines, remarks)
        axis = TimeAxis(utc, columns, is_dated=True, zone=zone, date_ambiguity=local.ambiguity)
    return replace(axis, seconds=np.where(lacks_clock, np.nan, axis.seconds))


def typical_year_axis(seconds: np.ndarray, remarks: Remarks) -> TimeAxis:
    """Return the axis of a typical year, from its times in a year that stands in for it."""
    remarks.note(
        RemarkKind.TIME_AXIS, "the months are joined into one typical year, which has no real dates"
    )
    return TimeAxis(seconds - seconds[0], typical_start=float(seconds[0]))


def fill_forward(values: np.ndarray, is_given: np.ndarray) -> np.ndarray:
    """Replace each value that is not given by the last one that is, or else by the first value."""
    given_rows = np.where(is_given, np.arange(len(values)), 0)
    return np.asarray(values[np.maximum.accumulate(given_rows)])


def _unwrap_midnights(seconds: np.ndarray, has_date: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Add a day for each midnight since the last row that has a date.

    Midnight is taken to pass where the clock goes back by more than half a day.
    """
    passes_midnight = (np.diff(seconds, prepend=seconds[0]) < -DAY / 2) & ~has_date
    if passes_midnight.any():
        count = passes_midnight.sum()
        remarks.note(
            RemarkKind.TIME_AXIS,
            f"where the times have no date, midnight is taken to pass {count} time(s)",
        )
    midnights = np.cumsum(passes_midnight)
    return np.asarray(seconds + DAY * (midnights - fill_forward(midnights, has_date)))


def _zone_in_titles(titles: Sequence[str]) -> str:
    """Return the zone in a title such as "Date Time, GMT+01:00", or ""."""
    match = _ZONE_IN_TITLE.search(" ".join(titles))
    return match[0] if match else ""
