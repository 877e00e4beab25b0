"""Make a `Table` from a file's numbers and times, and review each of its columns."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from types import MappingProxyType

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import RemarkKind, Remarks, describe_lines
from fem_oed.io.table import Table
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.tabular.signs import column_signed_by
from fem_oed.io.tabular.tokens import UNIT, CellKind
from fem_oed.io.timestamps.calendar import EPOCH, TIME_DECIMALS
from fem_oed.io.timestamps.sort import sort_and_merge_rows
from fem_oed.io.timestamps.time_axis import TimeAxis


def tabulate(
    raw: RawTable, axis: TimeAxis, readings: Mapping[int, NumericColumn], remarks: Remarks
) -> Table:
    """Put the columns of readings, given by their index in `raw`, in order of time."""
    values = np.column_stack([column.values for column in readings.values()])
    rows = sort_and_merge_rows(axis, values, raw.lines, remarks)
    first_time = float(axis.seconds[rows[0]])
    t = axis.seconds[rows] - first_time
    start = typical_start = None
    if axis.is_dated:
        t = t.round(TIME_DECIMALS)
        start = _start(axis, first_time, raw.lines[rows[0]], remarks)
    if axis.typical_start is not None:
        typical_start = EPOCH + timedelta(seconds=axis.typical_start)

    used = {*readings, *axis.columns}
    left_out = [title for i, title in enumerate(raw.titles) if i not in used]
    if left_out:
        remarks.note(RemarkKind.COLUMN, f"not numbers, so left out: {listed(left_out)}")
    units = {}
    warnings = {}
    for i, column in readings.items():
        title = raw.titles[i]
        units[title] = _stated_unit(raw, i, column)
        _note_column(title, units[title], column.values, remarks)
        warnings[title] = (*_neighbour_warnings(raw, i), *_cell_warnings(raw, i, column))

    titles = [raw.titles[i] for i in readings]
    columns = np.ascontiguousarray(values[rows].T)
    columns.flags.writeable = False
    t.flags.writeable = False
    return Table(
        t=t,
        columns=MappingProxyType(dict(zip(titles, columns, strict=True))),
        units=MappingProxyType(units),
        titles=tuple(raw.titles),
        lines=np.array(raw.lines)[rows],
        first_time=first_time,
        start=start,
        typical_start=typical_start,
        date_ambiguity=axis.date_ambiguity,
        is_model_time=axis.is_model_time,
        column_warnings=MappingProxyType(warnings),
    )


def is_stuck(values: np.ndarray) -> bool:
    """Return whether a column has three readings or more, all the same.

    Args:
        values: The column, with NaN for a gap.
    """
    readings = values[~np.isnan(values)]
    return len(readings) > 2 and bool(np.ptp(readings) == 0)


def _start(axis: TimeAxis, first_time: float, line: int, remarks: Remarks) -> datetime:
    """Return the timestamp of the first row, and tell the user of it."""
    try:
        start = EPOCH + timedelta(seconds=first_time)
    except OverflowError:
        raise InputError(
            f"line {line}: the time lies beyond the calendar; check time (--time) and its unit"
        ) from None
    if axis.zone:
        start = start.replace(tzinfo=UTC).astimezone(axis.zone)
    if axis.date_ambiguity:
        remarks.warn(f"{axis.date_ambiguity}; the times from the first row are the same either way")
    else:
        remarks.note(RemarkKind.TIME_AXIS, f"the first row is at {start}")
    return start


def _stated_unit(raw: RawTable, index: int, column: NumericColumn) -> str:
    """Return the unit from a column's cells, or else its header, or else the next column."""
    return column.unit or raw.units[index] or next(iter(_units_beside(raw, index)), "")


def _units_beside(raw: RawTable, index: int) -> list[str]:
    """Return the distinct units in the next column, if that holds nothing but units."""
    beside = index + 1
    if beside == len(raw.kinds) or raw.kinds[beside] is not CellKind.TEXT:
        return []
    cells = raw.columns[beside]
    if not re.fullmatch(UNIT, cells[0]):
        return []
    units = [cell for cell in dict.fromkeys(cells) if cell]
    return units if all(re.fullmatch(UNIT, unit) for unit in units) else []


def _note_column(title: str, unit: str, values: np.ndarray, remarks: Remarks) -> None:
    """Note a column's unit, its gaps, and whether it is constant."""
    facts = []
    if unit:
        facts.append(f"in {unit}")
    gaps = int(np.isnan(values).sum())
    if gaps:
        facts.append(f"{gaps:,} of {len(values):,} values missing")
    if is_stuck(values):
        facts.append(f"always {np.nanmax(values):g}")
    if facts:
        remarks.note(RemarkKind.COLUMN, f'"{title}": {", ".join(facts)}')


def _neighbour_warnings(raw: RawTable, index: int) -> list[str]:
    """Warn of signs before a column, or units after it, that were not applied to its numbers."""
    title = raw.titles[index]
    warnings = []
    if index > 0 and column_signed_by(raw, index - 1) == index:
        warnings.append(
            f'"{raw.titles[index - 1]}" holds only dashes, which are read as gaps; '
            f'if they are the signs of "{title}", give that column the title "sign"'
        )
    units = _units_beside(raw, index)
    if len(units) > 1:
        line = raw.lines[raw.columns[index + 1].index(units[1])]
        warnings.append(
            f'the unit beside "{title}" changes from {units[0]} to {units[1]} on line {line}, '
            "and is not applied"
        )
    return warnings


def _cell_warnings(raw: RawTable, index: int, column: NumericColumn) -> list[str]:
    """Warn of text among a column's numbers, and of a channel that mostly failed."""
    title = raw.titles[index]
    cells = raw.columns[index]
    warnings = []
    if column.text_rows:
        example = cells[column.text_rows[0]][:40]
        where = describe_lines([raw.lines[row] for row in column.text_rows])
        warnings.append(f'"{title}" has text such as "{example}" on {where}, read as gaps')
    # An empty cell is no failure: the channel may be logged less often than the others.
    gap_rows = np.flatnonzero(np.isnan(column.values)).tolist()
    failed = sum(1 for row in gap_rows if cells[row])
    if failed > len(cells) / 2:
        warnings.append(
            f'"{title}" looks like a dead channel: {failed:,} of {len(cells):,} readings failed'
        )
    return warnings
