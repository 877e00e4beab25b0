"""A typical meteorological year, whose months come from different years and are joined into one.

In this file `dates` holds the year, month and day of each row, with shape (row, 3).
"""

import numpy as np

from fem_oed.io.timestamps.calendar import real_midnights

# The years in which a typical year is placed, without a 29 February and with one.
_STAND_IN_YEAR = 2001
_STAND_IN_LEAP_YEAR = 2004
_EARLIEST_REAL_YEAR = 1800  # a lower number, such as 0 or 1, means that there is no year
_SHORTEST_MONTH = 28


def is_typical_year(dates: np.ndarray) -> bool:
    """Return whether the dates have no year, or it jumps as a month other than January begins."""
    years, months, days = dates.T
    if years.min() < _EARLIEST_REAL_YEAR:
        return True
    month_has_ended = (np.diff(months) == 1) & (days[:-1] >= _SHORTEST_MONTH)
    # A month's last row may be stamped with the next month's first midnight, in its own year.
    month_has_just_begun = (np.diff(months) == 0) & (days[:-1] == 1) & (months[1:] > 1)
    days_run_on = (days[1:] == 1) & (month_has_ended | month_has_just_begun)
    return bool((days_run_on & (np.diff(years) != 0)).any())


def typical_midnights(dates: np.ndarray) -> np.ndarray:
    """Return the seconds from 1970 to the beginning of each date, in a year that stands in.

    The written years are ignored. A new year begins wherever the month goes back.

    Raises:
        ValueError: A day does not exist, such as 29 February in two years running.
    """
    years_passed = np.cumsum(np.diff(dates[:, 1], prepend=0) < 0)
    leap_days = is_leap_day(dates)
    first_year = _STAND_IN_YEAR
    if leap_days.any():
        first_year = _STAND_IN_LEAP_YEAR - years_passed[leap_days.argmax()]
    return real_midnights(np.column_stack([first_year + years_passed, dates[:, 1:]]))


def is_leap_day(dates: np.ndarray) -> np.ndarray:
    """Return for each row whether it is on 29 February."""
    return np.asarray((dates[:, 1:] == (2, 29)).all(axis=1))
