"""Put a file's rows in order of time, with one row for each instant."""

from collections.abc import Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, describe_lines
from fem_oed.io.timestamps.elapsed import STEP_ADVICE
from fem_oed.io.timestamps.time_axis import TimeAxis
from fem_oed.io.timestamps.timezones import ZONE_ADVICE


def sort_and_merge_rows(
    axis: TimeAxis, values: np.ndarray, lines: Sequence[int], remarks: Remarks
) -> np.ndarray:
    """Return the indices of the rows to keep, oldest first.

    A file may run backwards as a whole, and it may repeat rows. Any other disorder is refused,
    since it more often means a clock that was reset than rows that were shuffled.

    Args:
        axis: The time of each row.
        values: The readings, with shape (row, column). They are changed in place: a repeated row
            fills the gaps in the row that is kept.
        lines: The line of each row.
        remarks: Takes the notes and warnings.
    """
    has_time = ~np.isnan(axis.seconds)
    has_readings = ~np.isnan(values).all(axis=1)
    untimed_readings = np.flatnonzero(has_readings & ~has_time)
    if len(untimed_readings):
        raise InputError(
            f"line {lines[untimed_readings[0]]}: has readings and a date, but no time of day, "
            "unlike other rows"
        )

    rows = np.flatnonzero(has_time)
    steps = np.diff(axis.seconds[rows])
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows = rows[::-1]
        remarks.note(
            RemarkKind.TIME_AXIS, "the newest row comes first in the file; the rows are reversed"
        )
    if np.all(np.diff(axis.seconds[rows]) > 0):
        return rows
    return _merge_repeated_rows(axis, rows.tolist(), values, lines, remarks)


def _merge_repeated_rows(
    axis: TimeAxis, rows: list[int], values: np.ndarray, lines: Sequence[int], remarks: Remarks
) -> np.ndarray:
    seconds = axis.seconds
    zone_advice = ""
    if axis.is_dated and not axis.zone:
        zone_advice = f"; if the logger's clock changed for summer time, {ZONE_ADVICE}"

    row_at_time: dict[float, int] = {}
    merged_lines = []
    latest = rows[0]
    for row in rows:
        twin = row_at_time.get(seconds[row])
        if twin is not None:
            if np.any(np.abs(values[row] - values[twin]) > 0):  # a gap contradicts nothing
                raise InputError(
                    f"line {lines[row]}: has the time of line {lines[twin]}, but other readings; "
                    "if another column completes the time, list both in time (--time), "
                    "and if one names the sensor, set sensor_column (--sensor-column); "
                    f"if the times were rounded, {STEP_ADVICE}{zone_advice}"
                )
            values[twin] = np.fmax(values[twin], values[row])
            merged_lines.append(lines[row])
        elif seconds[row] < seconds[latest]:
            raise InputError(
                f"line {lines[row]}: the time goes back by {seconds[latest] - seconds[row]:g} s "
                f"from line {lines[latest]}; "
                "if a column names the sensor of each row, set sensor_column (--sensor-column); "
                f"otherwise sort the rows, or split the file where the clock was reset{zone_advice}"
            )
        else:
            row_at_time[seconds[row]] = row
            latest = row
    remarks.warn(
        f"merged {describe_lines(merged_lines)} into earlier rows with the same time and readings"
    )
    return np.array(list(row_at_time.values()))
