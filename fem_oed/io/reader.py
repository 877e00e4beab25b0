"""Read a logger's file, whatever its format."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.encoding import decode, read_bytes
from fem_oed.io.formats import delphin_ccd as ccd
from fem_oed.io.formats import epw
from fem_oed.io.formats import wufi_wac as wac
from fem_oed.io.formats.weather import WeatherFile
from fem_oed.io.table import Table, is_stuck, tabulate
from fem_oed.io.tabular import long_format
from fem_oed.io.tabular.delimited import split
from fem_oed.io.tabular.header import Layout, arrange, find
from fem_oed.io.tabular.numbers import Numbers, read_numbers
from fem_oed.io.tabular.sign_columns import with_sign_columns
from fem_oed.io.tabular.tokens import setting
from fem_oed.io.tabular.workbook import is_workbook, read_sheet
from fem_oed.io.timestamps.detect import read_clock
from fem_oed.io.timestamps.time_axis import Clock, TimeSettings
from fem_oed.io.timestamps.typical_year import DAY

__all__ = ["Table", "is_stuck", "read_table"]

MAX_MEGABYTES = 50
SENTINELS = (
    -999.0,
    -999.9,
    -999.99,
    -888.88,
    -6999.0,
    -7999.0,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -999999.0,
)
OVERLOAD = 9e36  # instruments write about 9.9e37 for an open or overloaded channel
_NO_COLUMN = "none"


def read_table(
    path: str | PathLike[str],
    *,
    time: Sequence[str | int] = (),
    time_unit: float | Sequence[float | None] | None = None,
    time_format: str | None = None,
    time_step: float | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    sensor_column: Sequence[str | int] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Sequence[float] = (),
    content: bytes | None = None,
) -> Table:
    """Read delimited text, a workbook or a weather file. docs/data-files.md describes the settings."""
    remarks, units = Remarks(), time_unit if isinstance(time_unit, Sequence) else [time_unit]
    settings = TimeSettings(time, units, date_order, timezone, time_format, time_step)
    with at(path):
        found, separator = _open(
            content or read_bytes(Path(path), MAX_MEGABYTES), encoding, sheet, decimal, remarks
        )
        if isinstance(found, Layout) and found.time_columns and not time:
            settings = replace(settings, columns=found.time_columns)
        reader = _Reader(settings, decimal, separator, missing)
        if isinstance(found, WeatherFile):
            idle = {"time": time or any(units), "time_format": time_format, "time_step": time_step}
            idle |= {"date_order": date_order, "timezone": timezone, "sensor_column": sensor_column}
            remarks.ignored("a weather file states its own times", idle)
            table = reader.of_weather(found, remarks)
        else:
            table = reader.of_logger(with_sign_columns(found, remarks), sensor_column, remarks)
    return replace(table, notes=tuple(remarks.notes), file_warnings=tuple(remarks.warnings))


def _open(
    content: bytes, encoding: str | None, sheet: str | None, decimal: str | None, remarks: Remarks
) -> tuple[Layout | WeatherFile, str | None]:
    """The file's cells in order, and what separated them."""
    if is_workbook(content):
        remarks.ignored("the file is a workbook", {"encoding": encoding})
        cells = read_sheet(content, sheet, decimal)
    else:
        try:
            text, assumed = decode(content, encoding)
        except InputError as error:
            advice = f"export it again as CSV, or name its encoding, as in {setting('encoding', 'cp1252')}"
            raise InputError(f"{error}; {advice}") from None
        remarks.ignored("the file is not a workbook", {"sheet": sheet})
        if wac.is_wac(text):
            return wac.read_wac(text, remarks), ","
        if ccd.is_ccd(text):
            return ccd.read_ccd(text, remarks), ","
        if assumed:
            remarks.warn(
                f"is not Unicode, and is read as {assumed}; if titles look wrong, set encoding (--encoding)"
            )
        if epw.is_epw((cells := split(text)).rows):
            return epw.read_epw(cells.rows, remarks), ","
    remarks.note(cells.note)
    return arrange(cells, remarks), cells.separator


@dataclass(frozen=True)
class _Reader:
    time: TimeSettings
    decimal: str | None
    separator: str | None
    missing: Sequence[float]

    def of_weather(self, weather: WeatherFile, remarks: Remarks) -> Table:
        numbers = read_numbers(weather.layout, self.decimal, self.separator, remarks)
        for i, column in numbers.items():
            is_negative = (column.values < 0) & (weather.layout.titles[i] in weather.means)
            column.values[is_negative | (abs(column.values) >= weather.limits[i])] = np.nan
        table = self._tabulate(weather.layout, weather.clock, numbers, remarks)
        return replace(
            table, site=weather.site, intervals=dict.fromkeys(weather.means, weather.interval)
        )

    def of_logger(
        self, layout: Layout, sensor_column: Sequence[str | int], remarks: Remarks
    ) -> Table:
        if list(sensor_column) == [_NO_COLUMN]:
            return self._one_series(layout, remarks)
        if sensor_column:
            return self._by_sensor(
                layout, [find(column, layout.titles) for column in sensor_column], remarks
            )
        own = Remarks()
        try:
            whole = self._one_series(layout, own)
        except InputError:
            for columns in long_format.label_columns(layout):
                with contextlib.suppress(InputError):
                    table = self._by_sensor(layout, columns, own := Remarks(), must_overlap=True)
                    remarks.take(own)
                    return table
            raise
        for columns in long_format.label_columns(layout):
            if (evidence := long_format.evidence(layout, columns, whole)) == "strong":
                return self._by_sensor(layout, columns, remarks)
            if evidence:
                title = layout.titles[columns[0]]
                own.warn(
                    f'the readings jump whenever "{title}" changes; if it names the sensor of each row, set '
                    f'{setting("sensor_column", title)}, and if not, "{_NO_COLUMN}"'
                )
                break
        remarks.take(own)
        return whole

    def _one_series(self, layout: Layout, remarks: Remarks) -> Table:
        numbers = read_numbers(layout, self.decimal, self.separator, remarks)
        return self._tabulate(
            layout, read_clock(layout, numbers, self.time, remarks), numbers, remarks
        )

    def _by_sensor(
        self,
        layout: Layout,
        columns: Sequence[int],
        remarks: Remarks,
        *,
        must_overlap: bool = False,
    ) -> Table:
        """Each sensor's rows are read as a file of their own."""
        tables: dict[str, Table] = {}
        titles, began = listed(layout.titles[i] for i in columns), None
        for label, rows in long_format.series_of(layout, columns).items():
            part, own = layout.take(rows.tolist()), Remarks()
            with at(f'the rows of "{label}"'):
                numbers = read_numbers(part, self.decimal, self.separator, own)
                numbers = {i: column for i, column in numbers.items() if i not in columns}
                clock = read_clock(part, numbers, self.time, own)
                began = clock.seconds[0] if began is None else began
                if clock.is_time_of_day and clock.seconds[0] < began - DAY / 2:
                    clock = replace(clock, seconds=clock.seconds + DAY)
                if any(
                    not np.isnan(column.values).all()
                    for i, column in numbers.items()
                    if i not in clock.columns
                ):
                    tables[label] = self._tabulate(part, clock, numbers, own)
                else:
                    remarks.note(f'not numbers, so left out: "{label}"')
            own.notes = [
                note
                for note in own.notes
                if note.startswith(("the time", "dates are", "numbers have"))
            ]
            remarks.take(own)
        if not tables or (must_overlap and not long_format.overlap(list(tables.values()))):
            raise InputError("has times, but no column of numbers")
        table = long_format.side_by_side(tables, titles, remarks)
        if table.start and not table.doubt:
            remarks.note(f"the first row is at {table.start}")
        return table

    def _tabulate(
        self, layout: Layout, clock: Clock, numbers: Mapping[int, Numbers], remarks: Remarks
    ) -> Table:
        numbers = {i: column for i, column in numbers.items() if i not in clock.columns}
        if not numbers:
            raise InputError("has times, but no column of numbers")
        for column in numbers.values():
            is_gap = np.isin(column.values, [*SENTINELS, *self.missing]) | (
                abs(column.values) >= OVERLOAD
            )
            column.values[is_gap] = np.nan
        return tabulate(layout, clock, numbers, remarks)
