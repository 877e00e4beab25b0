"""Convert one column of a file to a series in SI, and warn of its faults."""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.data.files import DataFile
from fem_oed.errors import InputError, at
from fem_oed.expressions import BARE, Unit, parse_unit
from fem_oed.io import Table, describe_lines, is_stuck
from fem_oed.study import WeatherData

_HIGHEST_HUMIDITY = 1.1  # a hygrometer in fog may read this much
_EVEN_STEPS = 1e-3  # the relative spread of steps that rounded times can explain
_LOGGERS_UNIT_NAMES = {"C": "degC", "F": "degF", "Celsius": "degC"}  # not coulomb and farad


@dataclass(frozen=True)
class Series:
    """The readings of one column, without its gaps. Each array has shape (reading,).

    Attributes:
        times: In seconds, rising.
        values: In SI.
        lines: The line of the file that each reading comes from.
        file_name: The file, as the study names it.
    """

    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    file_name: str


def take_series(
    file: DataFile, name: str, warnings: list[str], *, is_humidity: bool, is_dimensionless: bool
) -> Series:
    """Return the column that the study calls `name`, with its times from the file's first row.

    Args:
        file: The file that has the column.
        name: Its name in the study.
        warnings: Takes the column's warnings.
        is_humidity: Whether it is used as a relative humidity, which cannot exceed 1.
        is_dimensionless: Whether the study has no units to compare with those of the file.
    """
    table = file.table
    column = file.entry.columns[name]
    unit = column.unit or BARE
    with at(f"{file.column_key(name)}: {file.entry.file}"):
        title = table.title(column.column)
        times, numbers, lines = _own_rows(table, title)
        is_read = ~np.isnan(numbers)
        if not is_read.any():
            raise InputError(
                f'"{title}" is a dead channel: all its {len(numbers):,} values are missing'
            )
    values = numbers[is_read] * column.scale * unit.scale + unit.offset
    series = Series(times[is_read], values, lines[is_read], file.entry.file)
    interval = table.averaging_intervals.get(title)
    if interval:
        series = _at_interval_middles(series, interval)

    faults = list(table.column_warnings[title])
    if is_humidity and 1 < series.values.max() <= _HIGHEST_HUMIDITY:
        where = describe_lines(np.unique(series.lines[series.values > 1]).tolist())
        faults.append(f"RH is above 100 % on {where}, and capped there")
        series = replace(series, values=np.minimum(series.values, 1.0))
    # In this program's own files, sensors with different intervals leave regular blanks.
    if not is_read.all() and not (table.is_model_time and _is_evenly_spaced(times[is_read])):
        faults.append(f'{np.sum(~is_read):,} of {len(numbers):,} values of "{title}" are missing')
    if is_stuck(numbers) and not isinstance(file.entry, WeatherData):
        faults.append(f'"{title}" is always {numbers[is_read][0]:g}; is the channel dead?')
    # A scale converts the file's numbers, so that their unit no longer applies.
    should_agree = not is_dimensionless and abs(column.scale) == 1
    if should_agree and _contradicts(table.units[title], unit):
        assumed = f'"{unit.text}"' if unit.text else "SI, having no unit for it"
        faults.append(
            f'the file gives "{title}" in "{table.units[title]}", '
            f"but the study reads it as {assumed}"
        )
    warnings += [f"{file.column_key(name)}: {fault}" for fault in faults]
    return series


def _own_rows(table: Table, title: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a column's times, numbers and lines, without the rows of other sensors."""
    lines = table.sensor_lines.get(title, table.lines)
    is_own = lines > 0
    return table.t[is_own], table.columns[title][is_own], lines[is_own]


def _at_interval_middles(series: Series, interval: float) -> Series:
    """Move each mean to the middle of its interval, and hold the last until its interval ends."""
    return replace(
        series,
        times=np.append(series.times - interval / 2, series.times[-1]),
        values=np.append(series.values, series.values[-1]),
        lines=np.append(series.lines, series.lines[-1]),
    )


def _is_evenly_spaced(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return len(steps) < 2 or bool(np.ptp(steps) < _EVEN_STEPS * steps[0])


def _contradicts(written: str, unit: Unit) -> bool:
    """Return whether the unit that a file states is understood, and differs from the study's."""
    try:
        in_file = parse_unit(_LOGGERS_UNIT_NAMES.get(written, written))
    except InputError:
        return False
    if not in_file.text:
        return False
    converts_alike = np.allclose(
        [in_file.scale, in_file.offset], [unit.scale, unit.offset], rtol=1e-9, atol=0
    )
    has_other_dimension = bool(unit.text) and in_file.dimension != unit.dimension
    return not converts_alike or has_other_dimension
