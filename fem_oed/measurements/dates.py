"""Timestamps to seconds, with the order of day, month and year settled from the whole column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from fem_oed.errors import InputError
from fem_oed.measurements.remarks import Remarks
from fem_oed.measurements.spelling import MONTHS, STAMP, setting

DAY = 86400.0
ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Stamps:
    """Seconds as the logger's clock showed them: since 1970 if `dated`, else since midnight.

    `doubt` is set where the date is ambiguous but the steps between the rows are not.
    """

    seconds: np.ndarray
    dated: bool
    zones: list[str]
    doubt: str = ""


def read_stamps(cells: Sequence[str], lines: Sequence[int], order: str | None, remarks: Remarks) -> Stamps:
    """Understand a column of dates, times of day, or both."""
    if order is not None and order.lower() not in ORDERS:
        raise InputError(f'the date order is "dmy", "mdy" or "ymd", not "{order}"')
    dates, clocks, zones = [], [], []
    for cell, line in zip(cells, lines, strict=True):
        match = STAMP.fullmatch(cell)
        clock = _seconds(match["clock"], match["half"]) if match and match.lastindex else None
        if not match or clock is None or (match["date"] and clock > DAY):
            raise InputError(f'line {line}: "{cell}" is not a date or time')
        dates.append(match["date"])
        clocks.append(clock)
        zones.append(match["zone"] or "")
    seconds = np.array(clocks)
    if not any(dates):
        if cells[0].count(":") == 1:
            remarks.warn(f'times such as "{cells[0]}" are read as hours and minutes')
        return Stamps(_past_midnight(seconds, remarks), False, zones)
    if None in dates:
        raise InputError(f'line {lines[dates.index(None)]}: "{cells[dates.index(None)]}" has no date')
    seconds, doubt = _with_dates(dates, seconds, lines, order and order.lower(), remarks)
    return Stamps(seconds, True, zones, doubt)


def _seconds(clock: str | None, half: str | None) -> float | None:
    if not clock:
        return 0.0
    parts = re.findall("..", clock) if clock.isdigit() else re.split("[:.,]", clock)
    hour, minute, second = (int(part) for part in [*parts, "0"][:3])
    if minute > 59 or second > 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    # After a colon come milliseconds, which some loggers do not pad with zeros.
    digits = len(parts[-1]) if clock.count(":") < 3 else max(3, len(parts[-1]))
    return 3600 * hour + 60 * minute + second + (int(parts[3]) / 10**digits if len(parts) > 3 else 0.0)


def _past_midnight(seconds: np.ndarray, remarks: Remarks) -> np.ndarray:
    wraps = np.diff(seconds, prepend=seconds[0]) < -DAY / 2
    if wraps.any():
        remarks.note(f"the times have no date; midnight is taken to pass {wraps.sum()} time(s)")
    return seconds + DAY * np.cumsum(wraps)


def _day(text: str, order: str) -> float:
    """Seconds from 1970 to a date, or NaN if there is no such date in this order."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not re.fullmatch(r"(?:19|20|21)?\d\d", year):
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))
    except ValueError:
        return np.nan
    return (found.toordinal() - _EPOCH) * DAY


def _with_dates(
    dates: list[str], clocks: np.ndarray, lines: Sequence[int], given: str | None, remarks: Remarks
) -> tuple[np.ndarray, str]:
    readings: dict[str, np.ndarray] = {}
    for order in [given] if given else ORDERS:
        days = {text: _day(text, order) for text in set(dates)}
        seconds = np.array([days[text] for text in dates]) + clocks
        if not any(np.array_equal(seconds, other, equal_nan=True) for other in readings.values()):
            readings[order] = seconds
    valid = {order: seconds for order, seconds in readings.items() if not np.isnan(seconds).any()}
    if not valid:
        row = max(int(np.isnan(seconds).argmax()) for seconds in readings.values())
        why = f'with date_order = "{given}" (--date-order)' if given else "in an order that fits the rows above it"
        raise InputError(f'line {lines[row]}: "{dates[row]}" is not a date {why}')
    merits = {order: (_in_stride(seconds), _one_way(seconds)) for order, seconds in valid.items()}
    valid = {order: seconds for order, seconds in valid.items() if merits[order] == max(merits.values())}
    (order, seconds), *others = valid.items()
    if not others:
        if len(readings) > 1:
            remarks.note(f"dates are {ORDERS[order]}: in any other order they are impossible or jump about")
        return seconds, ""
    meanings = " or ".join(f'{date.fromordinal(int(s[0] // DAY) + _EPOCH)} ("{o}")' for o, s in valid.items())
    doubt = f'line {lines[0]}: "{dates[0]}" may be {meanings}; choose with {setting("date_order", order)}'
    if any(np.ptp(other - seconds) > 1 for _, other in others):
        raise InputError(doubt)
    return seconds, doubt


def _one_way(seconds: np.ndarray) -> bool:
    steps = np.diff(seconds // DAY)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _in_stride(seconds: np.ndarray) -> int:
    """How often midnight is crossed at the usual pace. Daily rows prove nothing: they could be monthly ones."""
    steps = np.abs(np.diff(seconds))
    if not len(steps):
        return 0
    return int(np.sum((np.diff(seconds // DAY) != 0) & (steps <= min(3 * np.median(steps), 0.75 * DAY))))
