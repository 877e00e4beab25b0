"""Settle the order of day, month and year from a whole column of dates.

The column is read in each order. Orders that give an impossible date are dropped. Of the rest, the
one wins in which midnight is most often crossed at the logger's usual pace, and then one in which
the days run one way. A tie is refused, unless the steps between the rows are the same either way.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, setting_hint
from fem_oed.io.tabular.tokens import MONTHS
from fem_oed.io.timestamps.calendar import (
    DAY,
    EPOCH,
    LEAP_YEAR,
    NO_YEAR,
    full_year,
    real_midnights,
)
from fem_oed.io.timestamps.parse import parse_timestamps
from fem_oed.io.timestamps.typical_year import is_typical_year, typical_midnights

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_YEAR = re.compile(rf"(?:19|20|21)?\d\d|{NO_YEAR}")

# A step is at the usual pace up to this many median steps. It must also be well under a day,
# because daily rows prove nothing: in another order they are monthly ones.
_USUAL_STEP_IN_MEDIANS = 3
_LONGEST_USUAL_STEP = 0.75 * DAY
_SAME_STEPS = 1.0  # s


@dataclass(frozen=True)
class LocalTimes:
    """The times that a logger's clock showed, before any zone is applied.

    Attributes:
        seconds: For each row, the seconds since 1970 on that clock.
        is_typical: Whether the dates make a typical year, and were moved to a year that stands in.
        ambiguity: Why the dates may be other ones, with the same steps between the rows. It is
            empty if they are certain.
    """

    seconds: np.ndarray
    is_typical: bool = False
    ambiguity: str = ""


def resolve_dates(
    dates: Sequence[str],
    times_of_day: np.ndarray,
    lines: Sequence[int],
    given_order: str | None,
    remarks: Remarks,
) -> LocalTimes:
    """Add each row's time of day, in seconds, to its date.

    Raises:
        InputError: No order fits the dates, or several do and they give different steps.
    """
    if given_order is not None:
        given_order = given_order.lower()
        if given_order not in _ORDERS:
            raise InputError(f'the date order is "dmy", "mdy" or "ymd", not "{given_order}"')
    options = _distinct_options(dates, times_of_day, [given_order] if given_order else [*_ORDERS])
    possible = {order: each for order, each in options.items() if not np.isnan(each.seconds).any()}
    if not possible:
        # Blame the row at which the order that lasted longest failed.
        row = max(int(np.isnan(each.seconds).argmax()) for each in options.values())
        if given_order:
            why = f'with date_order = "{given_order}" (--date-order)'
        else:
            why = "in an order that fits the rows above it"
        raise InputError(f'line {lines[row]}: "{dates[row]}" is not a date {why}')

    best = _most_plausible(possible)
    order, chosen = next(iter(best.items()))
    if len(best) == 1:
        if len(options) > 1:
            remarks.note(
                RemarkKind.DATE_ORDER,
                f"dates are {_ORDERS[order]}: in any other order they are impossible or jump about",
            )
        return chosen

    ambiguity = (
        f'line {lines[0]}: "{dates[0]}" may be {_list_first_days(best, times_of_day[0])}; '
        f"choose with {setting_hint('date_order', order)}"
    )
    if any(np.ptp(other.seconds - chosen.seconds) > _SAME_STEPS for other in best.values()):
        raise InputError(ambiguity)
    return replace(chosen, ambiguity=ambiguity)


def parse_datetime(text: str, date_order: str | None) -> datetime | None:
    """Parse one date, with or without a time of day, in any form that a logger may write.

    Args:
        text: Such as "13.02.2024 21:00" or "Feb 13, 2024".
        date_order: "dmy", "mdy" or "ymd", if it is known.

    Returns:
        A naive datetime, or None if the text is no date, is ambiguous, or has a zone.
    """
    lines = [0]
    try:
        parts = parse_timestamps([text], lines)
        if not parts.dates[0] or parts.zones[0]:
            return None
        times_of_day = np.nan_to_num(parts.seconds)
        local = resolve_dates(parts.dates, times_of_day, lines, date_order, Remarks())
    except InputError:
        return None
    return None if local.ambiguity else EPOCH + timedelta(seconds=float(local.seconds[0]))


def _distinct_options(
    dates: Sequence[str], times_of_day: np.ndarray, orders: Sequence[str]
) -> dict[str, LocalTimes]:
    """Read the dates in each order, and keep the first of any orders that give the same times."""
    texts = np.array(dates, dtype=object)
    starts_a_day = np.append(True, texts[1:] != texts[:-1])
    days = texts[starts_a_day].tolist()
    day_of_row = np.cumsum(starts_a_day) - 1

    options: dict[str, LocalTimes] = {}
    for order in orders:
        midnights = _midnights(days, order)
        seconds = midnights.seconds[day_of_row] + times_of_day
        earlier = (option.seconds for option in options.values())
        if not any(np.array_equal(seconds, other, equal_nan=True) for other in earlier):
            options[order] = replace(midnights, seconds=seconds)
    return options


def _midnights(days: list[str], order: str) -> LocalTimes:
    """Return when each day begins. If some are impossible, they have NaN and the rest have zero."""
    parsed = {text: _parse_date(text, order) for text in set(days)}
    if None in parsed.values():
        return LocalTimes(np.array([0.0 if parsed[text] else np.nan for text in days]))
    dates = np.array([parsed[text] for text in days])
    if not is_typical_year(dates):
        return LocalTimes(real_midnights(dates))
    try:
        return LocalTimes(typical_midnights(dates), is_typical=True)
    except ValueError:
        raise InputError(
            "the dates have no real year, and 29 February comes again too soon to be in a leap "
            "year; add a column of years, or delete those rows"
        ) from None


def _parse_date(text: str, order: str) -> tuple[int, int, int] | None:
    """Return the year, month and day, or None if there is no such date. No year is year 0."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if text.isdigit():  # yyyymmdd
        parts = [text[:4], text[4:6], text[6:]]
    order = _order_shown_by(parts, order)
    year_text, month_text, day_text = (parts[order.index(letter)] for letter in "ymd")
    if not _YEAR.fullmatch(year_text):
        return None
    year = int(year_text) if len(year_text) == 4 else full_year(int(year_text))
    try:
        month = MONTHS.index(month_text[:3]) + 1 if month_text.isalpha() else int(month_text)
        valid = date(year or LEAP_YEAR, month, int(day_text))
    except ValueError:
        return None
    return year, valid.month, valid.day


def _order_shown_by(parts: list[str], order: str) -> str:
    """Overrule an order where a leading year, or the name of a month, shows another."""
    if len(parts[0]) == 4 and parts[0].isdigit():
        return "ymd"
    if parts[0].isalpha():
        return "mdy"
    if parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        return "dmy"
    return order


def _most_plausible(options: Mapping[str, LocalTimes]) -> dict[str, LocalTimes]:
    """Return the best of the options, or several if they tie."""
    merits = {
        order: (_midnights_at_usual_pace(option.seconds), _days_run_one_way(option.seconds))
        for order, option in options.items()
    }
    highest = max(merits.values())
    return {order: option for order, option in options.items() if merits[order] == highest}


def _midnights_at_usual_pace(seconds: np.ndarray) -> int:
    steps = np.abs(np.diff(seconds))
    if not len(steps):
        return 0
    crosses_midnight = np.diff(seconds // DAY) != 0
    is_usual = steps <= min(_USUAL_STEP_IN_MEDIANS * np.median(steps), _LONGEST_USUAL_STEP)
    return int(np.sum(crosses_midnight & is_usual))


def _days_run_one_way(seconds: np.ndarray) -> bool:
    steps = np.diff(seconds // DAY)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _list_first_days(options: Mapping[str, LocalTimes], first_time_of_day: float) -> str:
    """Say what the first date means in each order."""
    meanings = []
    for order, option in options.items():
        day = EPOCH.date() + timedelta(seconds=option.seconds[0] - first_time_of_day)
        meanings.append(f'{day} ("{order}")')
    return " or ".join(meanings)
