"""Add columns of hours, minutes, seconds and milliseconds to a time."""

from typing import NamedTuple

import numpy as np

from fem_oed.io.tabular.tokens import normalise_title
from fem_oed.io.timestamps.calendar import DAY, HOUR, MINUTE
from fem_oed.io.timestamps.column_names import Part, names_clock, names_time
from fem_oed.io.timestamps.from_columns.parts import TimeParts


class _Duration(NamedTuple):
    """A part of the time, the seconds in its unit, and the seconds in the next coarser part."""

    part: Part
    unit: float
    period: float


_DURATIONS = (
    _Duration(Part.HOUR, HOUR, DAY),
    _Duration(Part.MINUTE, MINUTE, HOUR),
    _Duration(Part.SECOND, 1.0, MINUTE),
    _Duration(Part.MILLISECOND, 1e-3, 1.0),
)


def take_durations(parts: TimeParts) -> None:
    """Take at most one column for each of the four parts, and then those that have a unit."""
    follows_duration = False
    for part, unit, period in _DURATIONS:
        if not parts.has_room_within(period) or (part is Part.HOUR and parts.has_clock):
            continue
        for i in parts.free_numbers():
            is_part = _holds_part(parts, i, part, follows_duration=follows_duration)
            if is_part and _stays_within(parts, i, unit, period):
                _add(parts, i, unit)
                follows_duration = True
                break

    for i in parts.free_numbers():
        own_unit = parts.stated_unit(i) or parts.written_unit(i)
        if own_unit and (i in parts.stated or _is_time_of_day(parts, i, own_unit)):
            _add(parts, i, own_unit)


def _add(parts: TimeParts, column: int, unit: float) -> None:
    parts.seconds = parts.seconds + parts.values[column] * unit
    parts.used.append(column)


def _holds_part(parts: TimeParts, column: int, part: Part, *, follows_duration: bool) -> bool:
    """Return whether a column without a unit from the user is the given part of the time."""
    named_part = parts.named_part(column)
    if parts.stated_unit(column):
        return False
    if column in parts.stated:
        # After a date, the user's columns that say nothing themselves are the parts in turn.
        says_nothing = named_part is None and not parts.written_unit(column)
        return named_part is part or (says_nothing and bool(parts.dates))
    if named_part is not part:
        return part is Part.HOUR and parts.is_next(column) and _guess_hour(parts, column)

    is_spelt_out = normalise_title(parts.raw.titles[column]) == part.value
    if is_spelt_out and (follows_duration or (part is Part.HOUR and parts.dates)):
        return True
    return _bears_out_title(parts, column, part, follows_duration=follows_duration)


def _bears_out_title(parts: TimeParts, column: int, part: Part, *, follows_duration: bool) -> bool:
    """Return whether a column's place and values show that it is the part that its title names.

    A short title may mean something else: a minimum, millimetres, or the humidity in French.
    """
    title = parts.raw.titles[column]
    is_whole = not (parts.values[column] % 1).any()
    if not parts.used:
        return is_whole and part is Part.HOUR
    if not parts.is_next(column):
        return False
    is_needed = parts.has_repeats()
    if not (is_whole or part is Part.SECOND or is_needed):
        return False
    if normalise_title(title) in ("min", "mm"):
        has_maximum = "max" in map(normalise_title, parts.raw.titles)
        if has_maximum or not follows_duration:
            return False
    continues_numeric_date = bool(parts.dates) and (follows_duration or not parts.has_written_dates)
    # In capitals, "mS" is a conductance.
    refines_clock = part is Part.MILLISECOND and title.islower() and parts.has_clock
    return is_needed or continues_numeric_date or refines_clock


def _guess_hour(parts: TimeParts, column: int) -> bool:
    """Return whether a column after a date has whole numbers up to 24 that rise within each day.

    If so, warn that it is taken for the hour.
    """
    title = parts.raw.titles[column]
    unit = parts.raw.units[column]
    is_only_reading = len(parts.free_numbers()) < 2
    if unit or names_time(title, unit) or not parts.dates or is_only_reading:
        return False
    hours = parts.integers(column, 0, 24)
    if hours is None:
        return False
    is_same_day = parts.is_same_day()
    if not (is_same_day.any() and (np.diff(hours)[is_same_day] > 0).all()):
        return False
    parts.remarks.warn(f'"{title}" is read as the hour; if it is not, set time (--time)')
    return True


def _stays_within(parts: TimeParts, column: int, unit: float, period: float) -> bool:
    """Return whether a column stays within the coarser part, and does not count that again."""
    seconds = parts.values[column] * unit
    if not ((seconds >= 0) & (seconds <= period)).all():
        return False
    if column in parts.stated or parts.dates:
        return True
    # Beside the days 0, 0, 1, the hours 0, 12, 24 are the whole time by themselves.
    is_whole_time = (
        (np.diff(seconds) > 0).all() and seconds[-1] == period and np.ptp(parts.seconds) == period
    )
    return not is_whole_time


def _is_time_of_day(parts: TimeParts, column: int, unit: float) -> bool:
    """Return whether a column such as "Time (s)" beside a date starts again each day."""
    lacks_time_of_day = (
        parts.used and not parts.has_clock and parts.has_repeats() and parts.has_room_within(DAY)
    )
    if not lacks_time_of_day or not names_clock(parts.raw.titles[column]):
        return False
    starts_again = (np.diff(parts.values[column] * unit) < 0).any()
    return bool(starts_again) and _stays_within(parts, column, unit, DAY)
