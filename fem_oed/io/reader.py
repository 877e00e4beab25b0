"""Read a logger's file or a weather file into a `Table`, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.io import long_format
from fem_oed.io.diagnostics import RemarkKind, Remarks, setting_hint
from fem_oed.io.encoding import decode, read_bytes
from fem_oed.io.formats import delphin_ccd, epw, wufi_wac
from fem_oed.io.formats.weather import WeatherFile
from fem_oed.io.long_format import Evidence
from fem_oed.io.table import Table
from fem_oed.io.tabular.cells import RawTable, find_column
from fem_oed.io.tabular.delimited import split_text
from fem_oed.io.tabular.header import arrange
from fem_oed.io.tabular.numbers import NumericColumn, read_numbers
from fem_oed.io.tabular.signs import apply_sign_columns
from fem_oed.io.tabular.workbook import is_workbook, read_sheet
from fem_oed.io.tabulate import tabulate
from fem_oed.io.timestamps.calendar import DAY
from fem_oed.io.timestamps.read import read_time_axis
from fem_oed.io.timestamps.time_axis import TimeAxis, TimeSettings

MAX_MEGABYTES = 50

# The numbers that loggers commonly write in place of a reading that failed.
_SENTINELS = (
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
_OVERLOAD = 9e36  # instruments write about 9.9e37 for an open or overloaded channel
_NO_SENSOR_COLUMN = "none"
_NO_READINGS = "has times, but no column of numbers"

# When each sensor's rows are read apart, these remarks hold for the file. The rest hold for one
# sensor, and would stand once for each.
_KINDS_SHARED_BY_SENSORS = frozenset(
    {RemarkKind.TIME_COLUMNS, RemarkKind.DATE_ORDER, RemarkKind.DECIMAL_MARK, RemarkKind.WARNING}
)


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
    """Read delimited text, a workbook or a weather file.

    Most files need no setting. Columns are given by their title or by their number from 1.
    docs/data-files.md describes the settings as a user meets them.

    Args:
        path: The file, which also begins every error message.
        time: The columns that together hold the time.
        time_unit: The seconds in one unit of a numeric time, or one such value for each of `time`.
        time_format: How the time is written, in the codes of `datetime.strptime`.
        time_step: The seconds between rows, which replace any times in the file.
        date_order: "dmy", "mdy" or "ymd".
        timezone: The zone of the logger's clock, such as "Europe/Paris" or "+01:00".
        sensor_column: The columns that name the sensor of each row, or ["none"] if none does.
        decimal: The decimal mark, "." or ",".
        encoding: The name of a Python codec.
        sheet: The name of a workbook's sheet.
        missing: Numbers that mark a gap, besides the common ones such as -9999.
        content: The bytes to read in place of the file at `path`.

    Returns:
        The readings in the file's own units, with the notes and warnings about the file.

    Raises:
        InputError: The file cannot be read, or it could mean two things.
    """
    settings = TimeSettings(
        columns=time,
        units=time_unit if isinstance(time_unit, Sequence) else [time_unit],
        date_order=date_order,
        timezone=timezone,
        format=time_format,
        step=time_step,
    )
    remarks = Remarks()
    with at(path):
        content = content or read_bytes(Path(path), MAX_MEGABYTES)
        opened = _open(content, remarks, encoding=encoding, sheet=sheet, decimal=decimal)
        if isinstance(opened, WeatherFile):
            _warn_of_settings_for_weather(settings, sensor_column, remarks)
            table = _Reader(settings, decimal, missing).read_weather(opened, remarks)
        else:
            settings = replace(settings, columns=time or opened.time_columns)
            raw = apply_sign_columns(opened, remarks)
            table = _Reader(settings, decimal, missing).read_log(raw, sensor_column, remarks)
    return replace(table, remarks=tuple(remarks))


def as_csv(table: Any) -> bytes:
    """Write readings that are given in Python as CSV, so that they get the same checks as a file.

    Args:
        table: A pandas DataFrame, or arrays of one length by their titles. An index that has a
            name, dates or durations becomes a column.

    Returns:
        The `content` for `read_table`.

    Raises:
        InputError: pandas can make no DataFrame of it.
    """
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
        frame = frame.assign(**{title: frame[title].dt.total_seconds()})
        frame = frame.rename(columns={title: f"{title} (s)"})
    return str(frame.to_csv(index=False, lineterminator="\n")).encode()


def _open(
    content: bytes,
    remarks: Remarks,
    *,
    encoding: str | None,
    sheet: str | None,
    decimal: str | None,
) -> RawTable | WeatherFile:
    """Tell the format from the content, and arrange the cells in columns."""
    if is_workbook(content):
        remarks.warn_if_given({"encoding": encoding}, because="the file is a workbook")
        return arrange(read_sheet(content, sheet=sheet, decimal=decimal), remarks)

    try:
        text, guessed_code_page = decode(content, encoding)
    except InputError as error:
        raise InputError(
            f"{error}; export it again as CSV, or name its encoding, "
            f"as in {setting_hint('encoding', 'cp1252')}"
        ) from None
    remarks.warn_if_given({"sheet": sheet}, because="the file is not a workbook")
    if wufi_wac.is_wac(text):
        return wufi_wac.read_wac(text, remarks)
    if delphin_ccd.is_ccd(text):
        return delphin_ccd.read_ccd(text, remarks)
    if guessed_code_page:
        remarks.warn(
            f"is not Unicode, and is read as {guessed_code_page}; "
            "if titles look wrong, set encoding (--encoding)"
        )
    cells = split_text(text)
    if epw.is_epw(cells.rows):
        return epw.read_epw(cells.rows, remarks)
    return arrange(cells, remarks)


def _warn_of_settings_for_weather(
    settings: TimeSettings, sensor_column: Sequence[str | int], remarks: Remarks
) -> None:
    unused = {
        "time": settings.columns or settings.unit,
        "time_format": settings.format,
        "time_step": settings.step,
        "date_order": settings.date_order,
        "timezone": settings.timezone,
        "sensor_column": sensor_column,
    }
    remarks.warn_if_given(unused, because="a weather file states its own times")


@dataclass(frozen=True)
class _Reader:
    """Turns cells into a `Table`, under the user's settings."""

    time: TimeSettings
    decimal: str | None
    missing: Sequence[float]

    def read_weather(self, weather: WeatherFile, remarks: Remarks) -> Table:
        numbers = read_numbers(weather.raw, self.decimal, remarks)
        for i, column in numbers.items():
            is_gap = abs(column.values) >= weather.missing_from[i]
            if weather.raw.titles[i] in weather.averaged_titles:
                is_gap |= column.values < 0  # neither radiation nor rain can be negative
            column.values[is_gap] = np.nan
        table = self._tabulate(weather.raw, weather.axis, numbers, remarks)
        intervals = dict.fromkeys(weather.averaged_titles, weather.interval)
        return replace(table, site=weather.site, averaging_intervals=intervals)

    def read_log(
        self, raw: RawTable, sensor_column: Sequence[str | int], remarks: Remarks
    ) -> Table:
        if list(sensor_column) == [_NO_SENSOR_COLUMN]:
            return self._read_wide(raw, remarks)
        if sensor_column:
            label_columns = [find_column(column, raw.titles) for column in sensor_column]
            return self._read_long(raw, label_columns, remarks)
        return self._read_wide_or_long(raw, remarks)

    def _read_wide_or_long(self, raw: RawTable, remarks: Remarks) -> Table:
        """Read the file as wide, unless that fails or there is strong evidence that it is long."""
        wide_remarks = Remarks()
        try:
            wide = self._read_wide(raw, wide_remarks)
        except InputError:
            long = self._try_long(raw, remarks)
            if long is None:
                raise
            return long
        for label_columns in long_format.label_candidates(raw):
            evidence = long_format.weigh_evidence(raw, label_columns, wide)
            if evidence is Evidence.STRONG:
                return self._read_long(raw, label_columns, remarks)
            if evidence is Evidence.WEAK:
                title = raw.titles[label_columns[0]]
                wide_remarks.warn(
                    f'the readings jump whenever "{title}" changes; if it names the sensor of each '
                    f"row, set {setting_hint('sensor_column', title)}, "
                    f'and if not, "{_NO_SENSOR_COLUMN}"'
                )
                break
        remarks.merge(wide_remarks)
        return wide

    def _try_long(self, raw: RawTable, remarks: Remarks) -> Table | None:
        """Read the file by the first label columns that give sensors which ran at the same time."""
        for label_columns in long_format.label_candidates(raw):
            attempt = Remarks()
            try:
                table = self._read_long(raw, label_columns, attempt, must_overlap=True)
            except InputError:
                continue
            remarks.merge(attempt)
            return table
        return None

    def _read_wide(self, raw: RawTable, remarks: Remarks) -> Table:
        """Read a file that has a column for each sensor."""
        numbers = read_numbers(raw, self.decimal, remarks)
        axis = read_time_axis(raw, numbers, self.time, remarks)
        return self._tabulate(raw, axis, numbers, remarks)

    def _read_long(
        self,
        raw: RawTable,
        label_columns: Sequence[int],
        remarks: Remarks,
        *,
        must_overlap: bool = False,
    ) -> Table:
        """Read a file that has a row for each sensor and time."""
        tables = self._read_each_sensor(raw, label_columns, remarks)
        if not tables or (must_overlap and not long_format.overlap_in_time(list(tables.values()))):
            raise InputError(_NO_READINGS)
        table = long_format.pivot(tables, remarks)
        label_titles = listed(raw.titles[i] for i in label_columns)
        remarks.note(
            RemarkKind.STRUCTURE,
            f"each row is of the sensor that {label_titles} names; each sensor has become a column",
        )
        if table.start and not table.date_ambiguity:
            remarks.note(RemarkKind.TIME_AXIS, f"the first row is at {table.start}")
        return table

    def _read_each_sensor(
        self, raw: RawTable, label_columns: Sequence[int], remarks: Remarks
    ) -> dict[str, Table]:
        """Read each sensor's rows as a file of their own."""
        tables = {}
        first_time = None
        for label, rows in long_format.rows_by_label(raw, label_columns).items():
            part = raw.select_rows(rows)
            own_remarks = Remarks()
            with at(f'the rows of "{label}"'):
                numbers = _without(read_numbers(part, self.decimal, own_remarks), label_columns)
                axis = read_time_axis(part, numbers, self.time, own_remarks)
                if first_time is None:
                    first_time = axis.seconds[0]
                if axis.is_time_of_day and axis.seconds[0] < first_time - DAY / 2:
                    # Midnight passed between the file's first row and this sensor's.
                    axis = replace(axis, seconds=axis.seconds + DAY)
                readings = _without(numbers, axis.columns).values()
                if all(np.isnan(column.values).all() for column in readings):
                    remarks.note(RemarkKind.COLUMN, f'not numbers, so left out: "{label}"')
                else:
                    tables[label] = self._tabulate(part, axis, numbers, own_remarks)
            remarks.merge(each for each in own_remarks if each.kind in _KINDS_SHARED_BY_SENSORS)
        return tables

    def _tabulate(
        self, raw: RawTable, axis: TimeAxis, numbers: Mapping[int, NumericColumn], remarks: Remarks
    ) -> Table:
        """Make a table of the numbers that are not the time, with NaN for each mark of a gap."""
        readings = _without(numbers, axis.columns)
        if not readings:
            raise InputError(_NO_READINGS)
        for column in readings.values():
            is_sentinel = np.isin(column.values, [*_SENTINELS, *self.missing])
            is_overloaded = abs(column.values) >= _OVERLOAD
            column.values[is_sentinel | is_overloaded] = np.nan
        return tabulate(raw, axis, readings, remarks)


def _without(
    numbers: Mapping[int, NumericColumn], columns: Sequence[int]
) -> dict[int, NumericColumn]:
    return {i: column for i, column in numbers.items() if i not in columns}
