"""Years, months and days as seconds since 1970: on the real calendar, or joined into a typical year."""

import numpy as np

DAY = 86400.0
_TYPICAL_YEAR, _TYPICAL_LEAP_YEAR = 2001, 2004  # these stand for the year of a record that has none
_EARLIEST_YEAR = 1800
_SHORTEST_MONTH = 28


def real_seconds(dates: np.ndarray) -> np.ndarray:
    """Of the midnights that begin (row, year or month or day). Raises ValueError for a day that does not exist."""
    year, month, day = dates.T
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    if ((month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)).any():
        raise ValueError("there is no such day")
    return np.asarray(days.astype(int) * DAY)


def is_typical(dates: np.ndarray) -> bool:
    """Whether there is no year; or the year jumps as a month begins which is not January, and the days run on."""
    years, months, days = dates.T
    hands_over = (np.diff(months) == 1) & (days[:-1] >= _SHORTEST_MONTH)
    has_just_begun = (np.diff(months) == 0) & (days[:-1] == 1) & (months[1:] > 1)
    runs_on = (days[1:] == 1) & (hands_over | has_just_begun)
    return bool(years.min() < _EARLIEST_YEAR or (runs_on & (np.diff(years) != 0)).any())


def typical_seconds(dates: np.ndarray) -> np.ndarray:
    """Like `real_seconds`, with the months in one year, in the order given."""
    has_leap_day = (dates[:, 1:] == (2, 29)).all(axis=1)
    years = np.cumsum(np.diff(dates[:, 1], prepend=0) < 0)
    first = (
        _TYPICAL_LEAP_YEAR - years[has_leap_day.argmax()] if has_leap_day.any() else _TYPICAL_YEAR
    )
    return real_seconds(np.column_stack([first + years, dates[:, 1:]]))
