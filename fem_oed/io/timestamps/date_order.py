"""Dates to seconds, with the order of day, month and year settled from the whole column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.tokens import MONTHS, setting
from fem_oed.io.timestamps.typical_year import DAY, is_typical, real_seconds, typical_seconds

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
NO_YEAR = "0000"
_NO_DATE = (-1, 1, 1)
_LEAP_YEAR = 2000


@dataclass(frozen=True)
class Dated:
    """Seconds since 1970, as the logger's clock showed them; in a typical year, in one that stands for it."""

    seconds: np.ndarray
    is_typical: bool = False
    doubt: str = ""
    """Set where the date is ambiguous, but the steps between the rows are not."""


def with_dates(
    dates: Sequence[str],
    clocks: np.ndarray,
    lines: Sequence[int],
    given: str | None,
    remarks: Remarks,
) -> Dated:
    """`clocks` count from the midnight that begins each date."""
    if given is not None and (given := given.lower()) not in ORDERS:
        raise InputError(f'the date order is "dmy", "mdy" or "ymd", not "{given}"')
    texts = np.array(dates, dtype=object)
    is_new = np.append(True, texts[1:] != texts[:-1])
    texts, run = texts[is_new], np.cumsum(is_new) - 1
    readings: dict[str, Dated] = {}
    for order in [given] if given else ORDERS:
        known = {text: _numbers(text, order) for text in set(texts)}
        midnights, typical = _midnights(np.array([known[text] for text in texts]))
        found = Dated(midnights[run] + clocks, typical)
        if not any(
            np.array_equal(found.seconds, other.seconds, equal_nan=True)
            for other in readings.values()
        ):
            readings[order] = found
    valid = {
        order: each.seconds for order, each in readings.items() if not np.isnan(each.seconds).any()
    }
    if not valid:
        row = max(int(np.isnan(each.seconds).argmax()) for each in readings.values())
        why = (
            f'with date_order = "{given}" (--date-order)'
            if given
            else "in an order that fits the rows above it"
        )
        raise InputError(f'line {lines[row]}: "{dates[row]}" is not a date {why}')
    merits = {order: (_in_stride(seconds), _one_way(seconds)) for order, seconds in valid.items()}
    valid = {
        order: seconds for order, seconds in valid.items() if merits[order] == max(merits.values())
    }
    (order, seconds), *others = valid.items()
    if not others:
        if len(readings) > 1:
            remarks.note(
                f"dates are {ORDERS[order]}: in any other order they are impossible or jump about"
            )
        return readings[order]
    first_days = {
        order: date(1970, 1, 1) + timedelta(seconds=each[0] - clocks[0])
        for order, each in valid.items()
    }
    meanings = " or ".join(f'{day} ("{order}")' for order, day in first_days.items())
    doubt = f'line {lines[0]}: "{dates[0]}" may be {meanings}; choose with {setting("date_order", order)}'
    if any(np.ptp(other - seconds) > 1 for _, other in others):
        raise InputError(doubt)
    return Dated(seconds, readings[order].is_typical, doubt)


def _midnights(dates: np.ndarray) -> tuple[np.ndarray, bool]:
    """Of (row, year or month or day), with NaN for what is no date; and whether they make a typical year."""
    is_wrong = dates[:, 0] < 0
    if is_wrong.any():
        return np.where(is_wrong, np.nan, 0.0), False
    return (typical_seconds(dates), True) if is_typical(dates) else (real_seconds(dates), False)


def _numbers(text: str, order: str) -> tuple[int, int, int]:
    """The year, the month and the day."""
    parts = (
        [text[:4], text[4:6], text[6:]]
        if text.isdigit()
        else re.findall(r"\d+|[a-z]+", text.lower())
    )
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not re.fullmatch(rf"(?:19|20|21)?\d\d|{NO_YEAR}", year):
        return _NO_DATE
    number = int(year) if len(year) == 4 else full_year(int(year))
    try:
        found = date(
            number or _LEAP_YEAR,
            MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(day),
        )
    except ValueError:
        return _NO_DATE
    return number, found.month, found.day


def full_year(two_digits: int) -> int:
    """From 1970 to 2069."""
    return two_digits + (2000 if two_digits < 70 else 1900)


def _one_way(seconds: np.ndarray) -> bool:
    steps = np.diff(seconds // DAY)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _in_stride(seconds: np.ndarray) -> int:
    """How often midnight is crossed at the usual pace. Daily rows prove nothing: they could be monthly ones."""
    steps = np.abs(np.diff(seconds))
    if not len(steps):
        return 0
    return int(
        np.sum((np.diff(seconds // DAY) != 0) & (steps <= min(3 * np.median(steps), 0.75 * DAY)))
    )
