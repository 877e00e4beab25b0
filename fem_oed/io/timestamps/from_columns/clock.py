"""Take the time of day from a column of its own, and the zone."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.tabular.tokens import TIMESTAMP, ZONE
from fem_oed.io.timestamps.calendar import DAY, HOUR, MINUTE
from fem_oed.io.timestamps.column_names import Part, names_clock
from fem_oed.io.timestamps.from_columns.parts import DOTTED_CLOCK, TimeParts
from fem_oed.io.timestamps.parse import parse_timestamps
from fem_oed.io.timestamps.timezones import is_known_zone

_MINUTES_AND_SECONDS = re.compile(r"(?i)(?<![:\w])m(?:m|in)?:s")  # in a title, as "mm:ss"


class _ClockColumn(NamedTuple):
    """A column's index, and its cells spelt as `parse_timestamps` reads them."""

    column: int
    cells: Sequence[str]


def take_clock(parts: TimeParts) -> None:
    """Take the time of day, unless it came with the date."""
    if parts.has_clock:
        return
    clock = _find_written_clock(parts) or _find_numeric_clock(parts)
    if clock is None:
        return
    parts.used.append(clock.column)
    cells = _take_am_pm(parts, clock.cells)
    timestamps = parse_timestamps(cells, parts.raw.lines)
    if any(timestamps.dates):
        row = next(row for row, date in enumerate(timestamps.dates) if date)
        raise InputError(
            f'line {parts.raw.lines[row]}: "{cells[row]}" has a date, but the first row has none'
        )

    has_guessed_day_count = parts.counts_days and not parts.stated
    if has_guessed_day_count and not _completes_clock(parts.seconds, timestamps.seconds):
        # The count of days was taken first. It is given back, to be a column of readings.
        del parts.used[0]
        parts.seconds = np.zeros(len(parts.seconds))
        parts.counts_days = False
    parts.seconds = parts.seconds + timestamps.seconds
    parts.zones = timestamps.zones
    parts.has_clock = True


def take_zone(parts: TimeParts) -> None:
    """Take a column of zones that follows the dated time, unless that has zones of its own."""
    if not parts.dates or any(parts.zones):
        return
    for i in parts.free_texts():
        cells = parts.raw.columns[i]
        if (parts.is_next(i) or i in parts.stated) and all(map(_is_zone, set(cells))):
            parts.zones = list(cells)
            parts.used.append(i)
            return


def _is_zone(cell: str) -> bool:
    return bool(re.fullmatch(ZONE, cell)) and is_known_zone(cell)


def _take_am_pm(parts: TimeParts, clocks: Sequence[str]) -> Sequence[str]:
    """Return the clocks with AM or PM after each, if a column holds those."""
    for i in parts.free_texts():
        cells = parts.raw.columns[i]
        if cells[0].upper().replace(".", "") in ("AM", "PM"):
            parts.used.append(i)
            return [f"{clock} {am_pm}" for clock, am_pm in zip(clocks, cells, strict=True)]
    return clocks


def _completes_clock(day_seconds: np.ndarray, clock_seconds: np.ndarray) -> bool:
    """Return whether a count of days moves on at each midnight, and says more than the clock."""
    days_passed = np.abs(np.diff(day_seconds)) / DAY
    passes_midnight = np.diff(clock_seconds) < -DAY / 2
    moves_at_midnight = days_passed[passes_midnight].all()
    says_more = (days_passed != passes_midnight).any()
    clock_counts_days = (clock_seconds > DAY).any()
    return bool(moves_at_midnight and says_more and not clock_counts_days)


def _find_written_clock(parts: TimeParts) -> _ClockColumn | None:
    """Find a column such as 21:30 or 21.30.00."""
    for i in parts.free_texts():
        cells = parts.raw.columns[i]
        title = parts.raw.titles[i]
        match = TIMESTAMP.fullmatch(cells[0])
        if not match or not parts.holds_timestamps(i):
            continue
        is_expected = parts.used or names_clock(title)
        if is_expected and all(map(DOTTED_CLOCK.fullmatch, set(cells))):
            return _ClockColumn(i, _with_colons(cells))
        if match["date"] or not match["clock"]:
            continue
        # After a date, two fields are hours and minutes. Alone they may be minutes and seconds.
        if not parts.used:
            if _MINUTES_AND_SECONDS.search(title + parts.raw.units[i]):
                return _ClockColumn(i, [f"0:{cell}" for cell in cells])
            if cells[0].count(":") == 1:
                parts.remarks.warn(f'times such as "{cells[0]}" are read as hours and minutes')
        return _ClockColumn(i, cells)
    return None


def _find_numeric_clock(parts: TimeParts) -> _ClockColumn | None:
    """Find a column of numbers that are clocks, such as 0930 or 9.30."""
    for i in parts.free_numbers():
        if not _may_be_numeric_clock(parts, i):
            continue
        cells = parts.raw.columns[i]
        distinct = set(cells)
        if all(map(DOTTED_CLOCK.fullmatch, distinct)):
            if _is_steadier_as_clock(parts, parts.values[i]):
                return _ClockColumn(i, _with_colons(cells))
        elif all(map(str.isdecimal, distinct)):
            unpacked = _unpack_clocks(parts, i)
            if unpacked:
                return _ClockColumn(i, unpacked)
    return None


def _may_be_numeric_clock(parts: TimeParts, column: int) -> bool:
    """Return whether a column has no unit, and its title or the user suggests a clock."""
    named_part = parts.named_part(column)
    if parts.stated_unit(column) or (parts.written_unit(column) and not named_part):
        return False
    if named_part is Part.PACKED_CLOCK:
        return True
    return bool(parts.used) and (names_clock(parts.raw.titles[column]) or column in parts.stated)


def _with_colons(cells: Sequence[str]) -> list[str]:
    return [cell.replace(".", ":") for cell in cells]


def _is_steadier_as_clock(parts: TimeParts, values: np.ndarray) -> bool:
    """Return whether such as 9.30 gives more even steps as 9 h 30 min than as 9.3 h."""
    minutes = (100 * (values % 1)).round()
    as_clock = parts.seconds + (HOUR * (values // 1) + MINUTE * minutes)
    as_hours = parts.seconds + HOUR * values
    return _count_of_commonest_step(as_clock) > _count_of_commonest_step(as_hours)


def _count_of_commonest_step(seconds: np.ndarray) -> int:
    _, counts = np.unique((np.diff(seconds) % DAY).round(), return_counts=True)
    return int(counts.max(initial=0))


def _unpack_clocks(parts: TimeParts, column: int) -> list[str] | None:
    """Put colons into whole numbers that are hhmm or hhmmss. Return None if they are neither."""
    title = parts.raw.titles[column]
    cells = parts.raw.columns[column]
    values = parts.values[column]
    widths = set(map(len, cells))
    has_seconds = max(widths) > len("hhmm") or "hhmmss" in title.lower()
    form = "hhmmss" if has_seconds else "hhmm"
    one_hour = 10_000 if has_seconds else 100

    has_sixty = (values % 100).max() >= 60 or (has_seconds and (values // 100 % 100).max() >= 60)
    if has_sixty or values.max() > 24 * one_hour:
        return None
    has_leading_zeros = widths == {len(form)} and values.min() < 10 * one_hour
    if parts.named_part(column) is not Part.PACKED_CLOCK and not has_leading_zeros:
        may_be_hours = values.max() < 100
        may_be_elapsed = not parts.dates and (np.diff(values) > 0).all()
        if may_be_hours or may_be_elapsed:
            return None
        parts.remarks.warn(
            f'times such as "{cells[int(values.argmax())]}" in "{title}" are read as {form}; '
            "if not, give their unit"
        )
    return [":".join(re.findall("..", cell.zfill(len(form)))) for cell in cells]
