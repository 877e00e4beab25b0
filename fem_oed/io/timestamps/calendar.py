"""Dates on the real calendar, as seconds since 1970."""

from datetime import datetime

import numpy as np

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0

EPOCH = datetime(1970, 1, 1)
TIME_DECIMALS = 6  # seconds since 1970 hold no finer digits in double precision

NO_YEAR = "0000"  # stands in the text of a date that has no year
LEAP_YEAR = 2000  # in which every day and month exists


def full_year(two_digits: int) -> int:
    """Return the year from 1970 to 2069 that ends in these digits."""
    return two_digits + (2000 if two_digits < 70 else 1900)


def real_midnights(dates: np.ndarray) -> np.ndarray:
    """Return the seconds from 1970 to the beginning of each date.

    Args:
        dates: The year, month and day of each row, with shape (row, 3).

    Raises:
        ValueError: One of the days does not exist.
    """
    year, month, day = dates.T
    months = (12 * (year - EPOCH.year) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    leaves_its_month = days.astype("datetime64[M]") != months
    if ((month < 1) | (month > 12) | leaves_its_month).any():
        raise ValueError("there is no such day")
    return np.asarray(days.astype(int) * DAY)
