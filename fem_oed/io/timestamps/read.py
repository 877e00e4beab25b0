"""Read the time of each row, as far as possible by what the user has stated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, describe_lines
from fem_oed.io.tabular.cells import RawTable, find_column
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.timestamps.candidates import Candidate, TimeSource, first_disagreement
from fem_oed.io.timestamps.detect import detect_time
from fem_oed.io.timestamps.elapsed import lines_after_interruptions
from fem_oed.io.timestamps.parse import parse_with_format
from fem_oed.io.timestamps.time_axis import TimeAxis, TimeSettings, axis_from_timestamps


def read_time_axis(
    raw: RawTable, numbers: Mapping[int, NumericColumn], settings: TimeSettings, remarks: Remarks
) -> TimeAxis:
    """Return the time of each row.

    A stated step comes first, then a stated format, then stated columns. What is not stated is
    detected.
    """
    source = TimeSource(raw, numbers, settings)
    columns = [_find_time_column(column, raw) for column in settings.columns]
    if settings.step:
        chosen = _by_step(source, columns, settings.step)
    elif settings.format:
        chosen = _by_format(source, columns, settings.format)
    else:
        chosen = _by_columns(source, columns)
    remarks.merge(chosen.remarks)

    if not chosen.axis.is_dated:
        reason = "the times have no dates"
        if not chosen.axis.typical_start:
            remarks.warn_if_given({"date_order": settings.date_order}, because=reason)
        remarks.warn_if_given({"timezone": settings.timezone}, because=reason)
    return chosen.axis


def _find_time_column(column: str | int, raw: RawTable) -> int:
    # On a command line a column's number arrives as text.
    if isinstance(column, str) and column.isdecimal() and column not in raw.titles:
        column = int(column)
    return find_column(column, raw.titles)


def _by_step(source: TimeSource, columns: Sequence[int], step: float) -> Candidate:
    """Space the rows evenly. Any times in the file, rounded as they may be, tell when it began."""
    lines = source.raw.lines
    remarks = Remarks()
    remarks.note(RemarkKind.TIME_AXIS, f"rows are {step:g} s apart, as time_step says")
    remarks.warn_if_given({"time_format": source.settings.format}, because="time_step is given")
    source.warn_of_unused_unit(remarks, because="time_step is given")
    interrupted = lines_after_interruptions(source.raw)
    if interrupted:
        remarks.warn(
            f"the rows are interrupted before {describe_lines(interrupted)}, "
            "and no time is taken to be lost"
        )

    elapsed = step * np.arange(len(lines))
    try:
        written = _by_columns(source, columns).axis
    except InputError:
        return Candidate(TimeAxis(elapsed, tuple(columns)), remarks)
    direction = -1 if written.seconds[-1] < written.seconds[0] else 1
    stepped = replace(written, seconds=written.seconds[0] + direction * elapsed)
    row = first_disagreement(stepped, written)
    if row is not None:
        remarks.warn(
            f"time_step disagrees with {source.titles(written.columns)} from line {lines[row]} on"
        )
    return Candidate(stepped, remarks)


def _by_format(source: TimeSource, columns: Sequence[int], time_format: str) -> Candidate:
    raw = source.raw
    remarks = Remarks()
    reason = "time_format is given"
    remarks.warn_if_given({"date_order": source.settings.date_order}, because=reason)
    source.warn_of_unused_unit(remarks, because=reason)
    columns = columns or _columns_that_fit(raw, time_format)
    timestamps = parse_with_format(raw, columns, time_format)
    axis = axis_from_timestamps(timestamps, columns, raw, source.settings, remarks)
    return Candidate(axis, remarks)


def _columns_that_fit(raw: RawTable, time_format: str) -> Sequence[int]:
    """Return the first neighbouring columns whose first row the format can read."""
    first_row = raw.select_rows([0])
    column_count = len(raw.titles)
    most_columns = len(time_format.split())
    for start in range(column_count):
        for end in range(start + 1, min(start + most_columns, column_count) + 1):
            try:
                parse_with_format(first_row, range(start, end), time_format)
            except InputError:
                continue
            return range(start, end)
    cells = " ".join(column[0] for column in raw.columns)[:80]
    raise InputError(
        f'line {raw.lines[0]}: nothing in "{cells}" fits time_format = "{time_format}" '
        "(--time-format)"
    )


def _by_columns(source: TimeSource, columns: Sequence[int]) -> Candidate:
    """Read the time from the columns that the user named, or detect it if they named none."""
    if not columns:
        return detect_time(source)
    numeric = [i for i in columns if i in source.numbers]
    units: dict[int, float | None] = dict.fromkeys(columns)
    if len(source.settings.units) > 1:
        units.update(zip(columns, source.settings.units, strict=False))
    elif numeric:
        units[numeric[-1]] = source.settings.unit

    if len(columns) == 1 and numeric:
        return _packed_timestamps(source, units) or source.from_numbers(columns[0])
    assembled = source.from_parts(columns, units)
    if assembled is None:  # every stated column is used, so these are all the same one
        raise InputError(f"{source.titles(columns[:1])} is named more than once in time (--time)")
    if not numeric:
        source.warn_of_unused_unit(assembled.remarks)
    return assembled


def _packed_timestamps(source: TimeSource, units: Mapping[int, float | None]) -> Candidate | None:
    """Read one column of numbers as the digits of dates or clocks, if that is what they are."""
    try:
        found = source.from_parts(list(units), units)
    except InputError:
        return None
    if found and (found.axis.is_dated or found.axis.is_time_of_day):
        return found
    return None
