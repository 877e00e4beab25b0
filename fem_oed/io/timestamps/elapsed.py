"""Read a time that is one column of numbers, or a fixed step that the preamble states."""

import math
import re
import time
from datetime import UTC

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, setting_hint
from fem_oed.io.tabular.cells import RawTable, Row
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.tabular.tokens import word_set, words_of
from fem_oed.io.timestamps.calendar import DAY
from fem_oed.io.timestamps.column_names import names_unix_time, time_unit_of
from fem_oed.io.timestamps.parse import FORMAT_ADVICE
from fem_oed.io.timestamps.time_axis import TimeAxis

STEP_ADVICE = f"state the step between the rows, as in {setting_hint('time_step', '10 min')}"

_EARLIEST_UNIX_TIME = 5e8  # 1985
_LATEST_UNIX_TIME = 4e9  # 2096
_UNIX_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
# yymmddHHMM has as many digits as a Unix time.
_PACKED_SHORT_DATE = re.compile(
    r"\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])[0-5]\d"
)

_STEP_WORDS = word_set("delta dt interval")
_LABVIEW_STEP_WORDS = ["delta", "x"]  # its unit is the second
_STEP_NUMBER = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d\d?)?")


def axis_from_numbers(
    raw: RawTable, index: int, column: NumericColumn, given_unit: float | None, remarks: Remarks
) -> TimeAxis:
    """Read one column as elapsed or Unix time. `given_unit` is the user's, in seconds."""
    title = raw.titles[index]
    is_finite = np.isfinite(column.values)
    if not is_finite.all():
        row = int(is_finite.argmin())
        raise InputError(
            f'line {raw.lines[row]}: "{title}" holds "{raw.columns[index][row]}", not a time'
        )
    written_unit = column.unit or raw.units[index]
    file_unit = time_unit_of(title, written_unit)

    looks_elapsed = file_unit or title == "t"
    may_be_unix = names_unix_time(title) or "timestamp" in words_of(title) or not looks_elapsed
    if given_unit is None and may_be_unix:
        axis = _as_unix_time(raw, index, column.values, remarks)
        if axis:
            return axis

    if given_unit and file_unit and not math.isclose(given_unit, file_unit):
        remarks.warn(
            f'the file gives "{title}" in units of {file_unit:g} s, '
            f"but it is read in units of {given_unit:g} s"
        )
    is_model_time = title == "t" and not written_unit and given_unit in (None, 1.0)
    unit = 1.0 if is_model_time else given_unit or file_unit
    if unit is None:
        raise InputError(
            f'the time in "{title}" has no known unit; give it, as in '
            f'time = {{ column = "{title}", unit = "s" }} in [[data]] (--time-unit s), '
            'or "d" for the day numbers of a spreadsheet. '
            f"If its digits are a date's or a clock's, {FORMAT_ADVICE}"
        )
    remarks.note(RemarkKind.TIME_COLUMNS, f'the time is in "{title}", in units of {unit:g} s')
    return TimeAxis(column.values * unit, (index,), is_model_time=is_model_time)


def axis_from_preamble(raw: RawTable, remarks: Remarks) -> TimeAxis | None:
    """Space the rows by a step that the preamble states. Return None if it states none."""
    for row in raw.preamble:
        step = _step_in(row)
        if not step:
            continue
        if lines_after_interruptions(raw):
            raise InputError(
                f"line {row.line} gives the time step, but the rows are interrupted; "
                f"if no time was lost, {STEP_ADVICE}"
            )
        remarks.note(
            RemarkKind.TIME_AXIS,
            f"no column holds the time; rows are {step:g} s apart, "
            f'from "{row.cells[0]}" on line {row.line}',
        )
        return TimeAxis(step * np.arange(len(raw.lines)))
    return None


def lines_after_interruptions(raw: RawTable) -> list[int]:
    """Return the lines of readings that stand further below the last than the closest ones do."""
    spacing = np.diff(raw.lines)
    if not len(spacing):
        return []
    return [raw.lines[row + 1] for row in np.flatnonzero(spacing > spacing.min())]


def _as_unix_time(
    raw: RawTable, index: int, values: np.ndarray, remarks: Remarks
) -> TimeAxis | None:
    """Read the values as Unix time, if some usual unit puts them all in plausible years."""
    title = raw.titles[index]
    is_declared = names_unix_time(title)
    # Without a title to say so, digits such as 2402132300 are a date's and not a time to come.
    latest = _LATEST_UNIX_TIME if is_declared else time.time() + 365 * DAY
    for ticks_per_second in _UNIX_TICKS_PER_SECOND:
        seconds = values / ticks_per_second
        if seconds.min() > _EARLIEST_UNIX_TIME and seconds.max() < latest:
            remarks.note(RemarkKind.TIME_COLUMNS, f'the time is in "{title}", as Unix time')
            if not is_declared and all(map(_PACKED_SHORT_DATE.fullmatch, raw.columns[index])):
                remarks.warn(
                    f'"{title}" is read as Unix time; if its digits are a date\'s, {FORMAT_ADVICE}'
                )
            return TimeAxis(seconds, (index,), is_dated=True, zone=UTC)
    return None


def _step_in(row: Row) -> float | None:
    """Return the seconds in a row such as "Interval (min), 10", or None for any other row."""
    label, *cells = row.cells
    words = words_of(label)
    unit = 1.0 if words == _LABVIEW_STEP_WORDS else time_unit_of(label, "")
    numbers = {cell.replace(",", ".") for cell in cells if cell}  # it may stand once per channel
    if not unit or _STEP_WORDS.isdisjoint(words) or len(numbers) != 1:
        return None
    number = numbers.pop()
    return float(number) * unit if _STEP_NUMBER.fullmatch(number) else None
