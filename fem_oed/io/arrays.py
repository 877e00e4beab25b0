"""Readings that are given in Python. They go through the same reader as a file, and get the same checks."""

from typing import Any

from fem_oed.errors import InputError


def as_csv(table: Any) -> bytes:
    """A pandas DataFrame, or arrays by their titles. An index that has a name, dates or durations is a column too."""
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"expected a DataFrame, or arrays of one length by their titles ({error})"
        ) from None
    if frame.index.name or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.rename_axis(frame.index.name or "time").reset_index()
    for title in frame.select_dtypes("timedelta"):
        frame = frame.assign(**{title: frame[title].dt.total_seconds()}).rename(
            columns={title: f"{title} (s)"}
        )
    return str(frame.to_csv(index=False, lineterminator="\n")).encode()
