"""A logger's file as a table of numbers against time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from types import MappingProxyType

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.measurements import epw, wac
from fem_oed.measurements.cells import Cells, split
from fem_oed.measurements.clock import Clock, read_clock
from fem_oed.measurements.layout import Layout, arrange, find
from fem_oed.measurements.numbers import Numbers, read_numbers
from fem_oed.measurements.ordering import in_order
from fem_oed.measurements.remarks import Remarks, lines_of
from fem_oed.measurements.spelling import setting
from fem_oed.measurements.text import decode, read_bytes
from fem_oed.measurements.weather import Site, WeatherFile
from fem_oed.measurements.workbook import read_sheet
from fem_oed.measurements.zones import EPOCH

MAX_MEGABYTES = 50
SENTINELS = (-999.0, -999.9, -999.99, -888.88, -6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
OVERLOAD = 9e36  # instruments write about 9.9e37 for an open or overloaded channel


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
    calendar: datetime | None = None  # in a typical year, the first row's date; its year means nothing
    site: Site | None = None
    intervals: Mapping[str, float] = field(default_factory=dict)  # of the columns that hold a mean over the time before

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should check, in the file as a whole and in each column."""
        return (*self.file_warnings, *(line for lines in self.column_warnings.values() for line in lines))

    def title(self, column: str | int) -> str:
        """The title of a numeric column, given loosely or by its number from 1."""
        title = self.titles[find(column, self.titles)]
        if title not in self.columns:
            raise InputError(f'"{title}" is not a column of readings; those are {listed(self.columns)}')
        return title


def read_table(
    path: str | PathLike[str],
    *,
    time: Sequence[str | int] = (),
    time_unit: float | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Sequence[float] = (),
    content: bytes | None = None,
) -> Table:
    """Read a delimited text file, an .xlsx workbook or EPW weather. docs/data-files.md describes the settings."""
    remarks = Remarks()
    with at(path):
        cells = _cells(content or read_bytes(Path(path), MAX_MEGABYTES), encoding, sheet, decimal, remarks)
        weather = cells if isinstance(cells, WeatherFile) else None
        if isinstance(cells, WeatherFile):
            layout, clock, limits = cells.layout, cells.clock, cells.limits
            numbers = read_numbers(layout, decimal, ",", remarks)
            settings = {"time": time or time_unit, "date_order": date_order, "timezone": timezone}
            remarks.ignored("a weather file states its own times", settings)
        else:
            remarks.note(cells.note)
            layout = arrange(cells, remarks)
            numbers = read_numbers(layout, decimal, cells.separator, remarks)
            clock = read_clock(
                layout, numbers, remarks, time=time, unit=time_unit, date_order=date_order, timezone=timezone
            )
            if not clock.dated:
                remarks.ignored("the times have no dates", {"date_order": date_order, "timezone": timezone})
            limits = [OVERLOAD] * len(layout.titles)
        numbers = {i: column for i, column in numbers.items() if i not in clock.columns}
        if not numbers:
            raise InputError("has times, but no column of numbers")
        for i, column in numbers.items():
            column.values[np.isin(column.values, [*SENTINELS, *missing]) | (abs(column.values) >= limits[i])] = np.nan
            if weather and layout.titles[i] in weather.means:
                column.values[column.values < 0] = np.nan
        table = _table(layout, clock, numbers, remarks)
    return (
        replace(table, site=weather.site, intervals=dict.fromkeys(weather.means, weather.interval))
        if weather
        else table
    )


def _cells(
    content: bytes, encoding: str | None, sheet: str | None, decimal: str | None, remarks: Remarks
) -> Cells | WeatherFile:
    if content.startswith(b"PK\x03\x04"):
        remarks.ignored("the file is a workbook", {"encoding": encoding})
        return read_sheet(content, sheet, decimal)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
    try:
        text, assumed = decode(content, encoding)
    except InputError as error:
        advice = f"export it again as CSV, or name its encoding, as in {setting('encoding', 'cp1252')}"
        raise InputError(f"{error}; {advice}") from None
    remarks.ignored("the file is not a workbook", {"sheet": sheet})
    if wac.is_wac(text):
        return wac.read_wac(text, remarks)
    if assumed:
        remarks.warn(f"is not Unicode, and is read as {assumed}; if titles look wrong, set encoding (--encoding)")
    cells = split(text)
    return epw.read_epw(cells.rows, remarks) if epw.is_epw(cells.rows) else cells


def _table(layout: Layout, clock: Clock, numbers: Mapping[int, Numbers], remarks: Remarks) -> Table:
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
    if left_out := [title for i, title in enumerate(layout.titles) if i not in numbers and i not in clock.columns]:
        remarks.note(f"not numbers, so left out: {listed(left_out)}")
    titles = [layout.titles[i] for i in numbers]
    units = {layout.titles[i]: column.unit or layout.units[i] for i, column in numbers.items()}
    troubles = {layout.titles[i]: _review(layout, i, column, remarks) for i, column in numbers.items()}
    columns = np.ascontiguousarray(values[rows].T)
    columns.flags.writeable = t.flags.writeable = False
    return Table(
        t=t,
        columns=MappingProxyType(dict(zip(titles, columns, strict=True))),
        notes=tuple(remarks.notes),
        file_warnings=tuple(remarks.warnings),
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


def _review(layout: Layout, index: int, column: Numbers, remarks: Remarks) -> tuple[str, ...]:
    """Note a column's unit and gaps, and return the warnings about it."""
    title, cells = layout.titles[index], layout.columns[index]
    gaps = np.flatnonzero(np.isnan(column.values)).tolist()
    facts = [f"in {unit}"] if (unit := column.unit or layout.units[index]) else []
    if len(gaps):
        facts.append(f"{len(gaps):,} of {len(cells):,} values missing")
    if is_stuck(column.values):
        facts.append(f"always {np.nanmax(column.values):g}")
    if facts:
        remarks.note(f'"{title}": {", ".join(facts)}')
    warnings = []
    if column.words:
        where = lines_of([layout.lines[row] for row in column.words])
        warnings.append(f'"{title}" has text such as "{cells[column.words[0]][:40]}" on {where}, read as gaps')
    if 2 * (failed := sum(bool(cells[row]) for row in gaps)) > len(cells):
        warnings.append(f'"{title}" looks like a dead channel: {failed:,} of {len(cells):,} readings failed')
    return tuple(warnings)


def is_stuck(values: np.ndarray) -> bool:
    """Whether a column has several readings, all the same."""
    readings = values[~np.isnan(values)]
    return len(readings) > 2 and bool(np.ptp(readings) == 0)
