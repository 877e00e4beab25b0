"""Put rows in order of time, one for each instant."""

from collections.abc import Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks, lines_of
from fem_oed.io.timestamps.elapsed import STEP_ADVICE
from fem_oed.io.timestamps.time_axis import Clock
from fem_oed.io.timestamps.timezones import ADVICE


def in_order(
    clock: Clock, values: np.ndarray, lines: Sequence[int], remarks: Remarks
) -> np.ndarray:
    """The rows to keep, oldest first. values: (row, column); rows of one instant are merged into the kept one."""
    seconds = clock.seconds
    rows = np.flatnonzero(~np.isnan(seconds))
    if announced := [
        lines[row]
        for row in np.flatnonzero(np.isnan(seconds) & ~np.isnan(values).all(axis=1)).tolist()
    ]:
        raise InputError(
            f"line {announced[0]}: has readings and a date, but no time of day, unlike other rows"
        )
    steps = np.diff(seconds[rows])
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows = rows[::-1]
        remarks.note("the newest row comes first in the file; the rows are reversed")
    if np.all(np.diff(seconds[rows]) > 0):
        return rows
    advice = (
        f"; if the logger's clock changed for summer time, {ADVICE}"
        if clock.dated and not clock.zone
        else ""
    )
    kept: dict[float, int] = {}
    repeats = []
    latest = int(rows[0])
    for row in rows.tolist():
        if (twin := kept.get(seconds[row])) is not None:
            if np.any(np.abs(values[row] - values[twin]) > 0):
                raise InputError(
                    f"line {lines[row]}: has the time of line {lines[twin]}, but other readings; "
                    f"if another column completes the time, list both in time (--time), and if one names the sensor, "
                    f"set sensor_column (--sensor-column); if the times were rounded, {STEP_ADVICE}{advice}"
                )
            values[twin] = np.fmax(values[twin], values[row])
            repeats.append(lines[row])
        elif seconds[row] < seconds[latest]:
            raise InputError(
                f"line {lines[row]}: the time goes back by {seconds[latest] - seconds[row]:g} s from line "
                f"{lines[latest]}; if a column names the sensor of each row, set sensor_column (--sensor-column); "
                f"otherwise sort the rows, or split the file where the clock was reset{advice}"
            )
        else:
            kept[seconds[row]] = latest = row
    remarks.warn(f"merged {lines_of(repeats)} into earlier rows with the same time and readings")
    return np.array(list(kept.values()))
