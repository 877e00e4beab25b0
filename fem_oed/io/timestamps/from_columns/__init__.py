"""Put a time together from whichever columns hold its parts.

Whatever its form, a time is a date, which may be missing, and a sum of durations from that date's
midnight. The parts are taken from the coarsest to the finest, each only if those before it leave
room for it. Start with `gather_parts` below, which runs the steps in that order.

    parts.py      `TimeParts`, which holds what has been taken so far
    date.py       a written date, a year with a month and a day, packed digits, or a count of days
    clock.py      the time of day, and the zone
    durations.py  columns of hours, minutes, seconds and milliseconds
"""

from collections.abc import Mapping, Sequence

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.timestamps.from_columns.clock import take_clock, take_zone
from fem_oed.io.timestamps.from_columns.date import take_date
from fem_oed.io.timestamps.from_columns.durations import take_durations
from fem_oed.io.timestamps.from_columns.parts import TimeParts
from fem_oed.io.timestamps.parse import FORMAT_ADVICE

__all__ = ["gather_parts"]


def gather_parts(
    raw: RawTable,
    numbers: Mapping[int, NumericColumn],
    columns: Sequence[int],
    stated: Mapping[int, float | None],
    remarks: Remarks,
) -> TimeParts:
    """Collect what some columns say of each row's time.

    Args:
        raw: The file's cells.
        numbers: Its columns of numbers, by their index.
        columns: The columns to look through.
        stated: The columns that the user named as the time, each with its unit in seconds if they
            gave one.
        remarks: Takes the warnings.

    Returns:
        The parts that were found. Their `used` is empty if there are none.

    Raises:
        InputError: A stated column has no place in the time, or a timestamp is invalid.
    """
    parts = TimeParts(raw, numbers, columns, stated, remarks)
    take_date(parts)
    take_clock(parts)
    take_durations(parts)
    take_zone(parts)
    left_over = [raw.titles[i] for i in stated if i not in parts.used]
    if left_over:
        raise InputError(
            f"cannot tell which part of the time {listed(left_over)} holds; "
            f"give its unit, or {FORMAT_ADVICE}"
        )
    return parts
