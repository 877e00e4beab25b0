"""A table of numbers against time, and what is to be said of each column."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from types import MappingProxyType

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks, lines_of
from fem_oed.io.formats.weather import Site
from fem_oed.io.tabular.header import Layout, find
from fem_oed.io.tabular.numbers import Numbers
from fem_oed.io.tabular.sign_columns import doubts_beside, unit_beside
from fem_oed.io.timestamps.sort import in_order
from fem_oed.io.timestamps.time_axis import Clock
from fem_oed.io.timestamps.timezones import EPOCH


@dataclass(frozen=True, eq=False)
class Table:
    """Readings against time, in the file's own units."""

    t: np.ndarray  # seconds from the first row, strictly rising
    columns: Mapping[str, np.ndarray]  # NaN for a gap
    notes: tuple[str, ...]
    file_warnings: tuple[str, ...]
    column_warnings: Mapping[str, tuple[str, ...]]
    titles: tuple[str, ...]  # of all the file's columns, numeric or not
    units: Mapping[str, str]  # as the file states them
    lines: np.ndarray  # of each row in the file
    first: float  # the first row's time on the file's clock, in seconds
    start: datetime | None  # the first row's timestamp; aware if the zone is known
    doubt: str  # why `start` may be another day, if so
    native: bool  # whether the time is the bare `t` of this program's own files
    calendar: datetime | None = (
        None  # in a typical year, the first row's date; its year means nothing
    )
    site: Site | None = None
    intervals: Mapping[str, float] = field(
        default_factory=dict
    )  # of the columns that hold a mean over the time before
    own_lines: Mapping[str, np.ndarray] = field(
        default_factory=dict
    )  # with a row per sensor; zero at others' times

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should check, in the file as a whole and in each column."""
        return (
            *self.file_warnings,
            *(line for lines in self.column_warnings.values() for line in lines),
        )

    def title(self, column: str | int) -> str:
        """The title of a numeric column, given loosely or by its number from 1."""
        title = self.titles[find(column, self.titles)]
        if title not in self.columns:
            raise InputError(
                f'"{title}" is not a column of readings; those are {listed(self.columns)}'
            )
        return title


def tabulate(
    layout: Layout, clock: Clock, numbers: Mapping[int, Numbers], remarks: Remarks
) -> Table:
    """The numbers in order of time."""
    values = np.column_stack([column.values for column in numbers.values()])
    rows = in_order(clock, values, layout.lines, remarks)
    first = float(clock.seconds[rows[0]])
    t = clock.seconds[rows] - first
    start = None
    if clock.dated:
        t = t.round(6)  # seconds since 1970 hold no finer digits
        start = EPOCH + timedelta(seconds=first)
        start = start.replace(tzinfo=UTC).astimezone(clock.zone) if clock.zone else start
        if clock.doubt:
            remarks.warn(f"{clock.doubt}; the times from the first row are the same either way")
        else:
            remarks.note(f"the first row is at {start}")
    if left_out := [
        title
        for i, title in enumerate(layout.titles)
        if i not in numbers and i not in clock.columns
    ]:
        remarks.note(f"not numbers, so left out: {listed(left_out)}")
    titles = [layout.titles[i] for i in numbers]
    units = {layout.titles[i]: _unit(layout, i, column) for i, column in numbers.items()}
    troubles = {
        layout.titles[i]: _review(layout, i, column, remarks) for i, column in numbers.items()
    }
    columns = np.ascontiguousarray(values[rows].T)
    columns.flags.writeable = t.flags.writeable = False
    return Table(
        t=t,
        columns=MappingProxyType(dict(zip(titles, columns, strict=True))),
        notes=(),
        file_warnings=(),
        column_warnings=MappingProxyType(troubles),
        titles=tuple(layout.titles),
        units=MappingProxyType(units),
        lines=np.array(layout.lines)[rows],
        first=first,
        start=start,
        doubt=clock.doubt,
        native=clock.native,
        calendar=None if clock.calendar is None else EPOCH + timedelta(seconds=clock.calendar),
    )


def _unit(layout: Layout, index: int, column: Numbers) -> str:
    return column.unit or layout.units[index] or next(iter(unit_beside(layout, index)), "")


def _review(layout: Layout, index: int, column: Numbers, remarks: Remarks) -> tuple[str, ...]:
    """Note a column's unit and gaps, and return the warnings about it."""
    title, cells = layout.titles[index], layout.columns[index]
    gaps = np.flatnonzero(np.isnan(column.values)).tolist()
    facts = [f"in {unit}"] if (unit := _unit(layout, index, column)) else []
    if len(gaps):
        facts.append(f"{len(gaps):,} of {len(cells):,} values missing")
    if is_stuck(column.values):
        facts.append(f"always {np.nanmax(column.values):g}")
    if facts:
        remarks.note(f'"{title}": {", ".join(facts)}')
    warnings = doubts_beside(layout, index)
    if column.words:
        where = lines_of([layout.lines[row] for row in column.words])
        warnings.append(
            f'"{title}" has text such as "{cells[column.words[0]][:40]}" on {where}, read as gaps'
        )
    if 2 * (failed := sum(bool(cells[row]) for row in gaps)) > len(cells):
        warnings.append(
            f'"{title}" looks like a dead channel: {failed:,} of {len(cells):,} readings failed'
        )
    return tuple(warnings)


def is_stuck(values: np.ndarray) -> bool:
    """Whether a column has several readings, all the same."""
    readings = values[~np.isnan(values)]
    return len(readings) > 2 and bool(np.ptp(readings) == 0)
