"""The columns of a study's data files, in SI and on one clock."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from fem_oed.data.facade_climate import on_face
from fem_oed.data.time_range import YEAR, beside_dated, later, period, repeated, trimmed
from fem_oed.errors import InputError, at
from fem_oed.expressions import (
    BARE,
    Expression,
    Quantity,
    Unit,
    field_of,
    parse_unit,
    require_dimension,
)
from fem_oed.io import Table, is_stuck, lines_of, read_table
from fem_oed.runtime import displaced_by
from fem_oed.study import Study, key_name, schema

MAX_GAP_IN_STEPS = 6
_HIGHEST_HUMIDITY = 1.1  # a hygrometer in fog may read this much
_DISPLAY = (
    ("d", 86400.0, 5),
    ("h", 3600.0, 2),
    ("min", 60.0, 2),
    ("s", 1.0, 0),
)  # unit, seconds, used from


class Records:
    """Every `columns.NAME` of every `[[data]]`. `signals` names those that expressions use.

    series: name to (times, values), without gaps. Readings from before t = 0 have negative times.
    span: how long all signals last, or else the time of the last reading.
    start: the timestamp of t = 0, if the files tell it.
    calendar: the like in a typical year, whose number means nothing.
    """

    def __init__(self, study: Study, signals: Iterable[str]) -> None:
        self.series: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.warnings: list[str] = []
        self.start: datetime | None = None
        self.calendar: datetime | None = None
        self._study = study
        self._signals = set(signals) & study.columns.keys()
        self._humidities = {
            law.name for key, law in study.expressions() if field_of(key_name(key)) == "RH"
        }
        self._places: dict[
            str, tuple[int, np.ndarray]
        ] = {}  # the file's index and the readings' lines
        tables: dict[int, Table] = {}
        self._absent: list[InputError] = []
        for i, data in enumerate(study.data):
            try:
                tables[i] = self._read(i, data)
            except InputError as error:
                # A design may be driven by one file, and not need that which its experiment will make.
                if (
                    not self._signals
                    or self._signals & data.columns.keys()
                    or study.locate(data.file).exists()
                ):
                    raise
                self._absent.append(error)
        for i, table in tables.items():
            for name, column in study.data[i].columns.items():
                with at(f"{self._key(i, name)}: {study.data[i].file}"):
                    self._take(i, table, name, column)
        if tables:
            self._line_up(tables)
        ends = {name: float(times[-1]) for name, (times, _) in self.series.items()}
        self.span = self._time(
            min(ends[name] for name in self._signals) if self._signals else max([0, *ends.values()])
        )
        for name in self.series:
            if name in self._signals:
                with at(self._key(self._places[name][0], name)):
                    self._check_signal(name)
        if tables and not (self.span or study.duration):
            raise InputError(
                "duration: is missing, and the data have no reading after t = 0 to take it from"
            )

    def require_all(self) -> None:
        """Refuse to go on without a file of readings."""
        for error in self._absent:
            raise error

    def mean(self, expression: Expression, values: Mapping[str, Any], end: float) -> float:
        """Over time, of an expression of the columns: from t = 0 to `end`, as far as they all reach."""
        used = {name: self.series[name] for name in expression.names & self.series.keys()}
        first, last = (
            max([0.0, *(t[0] for t, _ in used.values())]),
            min([end, *(t[-1] for t, _ in used.values())]),
        )
        times = np.unique(
            np.clip(np.concatenate([[first, last], *(t for t, _ in used.values())]), first, last)
        )
        series = expression.evaluate(
            {**values, **{name: np.interp(times, *pair) for name, pair in used.items()}}
        )
        return (
            float(np.average((series[1:] + series[:-1]) / 2, weights=np.diff(times)))
            if np.ndim(series)
            else float(series)
        )

    def date(self, t: float) -> datetime | None:
        """The timestamp of a time, if the files tell it."""
        return self.start and later(self.start, t)

    def _key(self, i: int, column: str = "") -> str:
        """What the study calls a record, or one of its columns."""
        if isinstance(data := self._study.data[i], schema.WeatherData):
            return f"boundaries.{data.face}.weather" + f", {column.partition(': ')[2]}" * bool(
                column
            )
        return f"data[{i}]" + f".columns.{column}" * bool(column)

    def source(self, name: str, t: float) -> tuple[str, int]:
        """The file that a reading comes from, and its line there."""
        i, lines = self._places[name]
        return self._study.data[i].file, int(lines[np.searchsorted(self.series[name][0], t)])

    def _read(self, i: int, data: schema.Data) -> Table:
        for unit in filter(None, (column.unit for column in data.time)):
            with at(f"data[{i}].time"):
                require_dimension(unit, "s")
        with at(self._key(i)):
            table = read_table(
                self._study.locate(data.file),
                time=[column.column for column in data.time],
                time_unit=[column.unit.scale if column.unit else None for column in data.time],
                time_format=data.time_format,
                time_step=data.time_step,
                sensor_column=data.sensor_column,
                date_order=data.date_order,
                timezone=data.timezone,
                decimal=data.decimal,
                encoding=data.encoding,
                sheet=data.sheet,
                missing=data.missing,
                content=data.table,
            )
            table = (
                self._of_weather(data, table)
                if isinstance(data, schema.WeatherData)
                else self._part(data, table)
            )
        if kept := displaced_by(self._study.locate(data.file)):
            self.warnings.append(
                f"data[{i}]: {data.file} was written by fem-oed; the file that it replaced is {kept}"
            )
        self.warnings += [
            f"{self._key(i)}: {data.file}: {warning}" for warning in table.file_warnings
        ]
        return table

    def _part(self, data: schema.Data, table: Table) -> Table:
        if not data.repeat:
            return trimmed(table, data)
        if not self._study.duration:
            raise InputError("repeat: the record then has no end, so the study needs a duration")
        if measured := [name for name in data.columns if name not in self._signals]:
            raise InputError(
                f'repeat: is for signals, but "{measured[0]}" is in no expression; give it its own [[data]]'
            )
        lead = abs(data.shift or 0.0) + self._longest_wait(data, table)
        return repeated(trimmed(table, data), self._study.duration + lead)

    def _longest_wait(self, data: schema.Data, table: Table) -> float:
        """For which a typical year must go on, since another file's signals may begin on any of its days."""
        has_other_signals = bool(self._signals - data.columns.keys())
        return YEAR if table.calendar and _has_a_day(data) and has_other_signals else 0.0

    def _of_weather(self, data: schema.WeatherData, table: Table) -> Table:
        """A whole year goes round as often as it must, from any day."""
        signals, duration = (
            [str(column.column) for column in data.columns.values()],
            self._study.duration,
        )
        with at(data.file):
            table = on_face(table, data.weather.azimuth or 0.0, data.weather.tilt, signals)
        rest = trimmed(table, data)
        duration = duration and Quantity(duration + self._longest_wait(data, table))
        if not duration or duration <= rest.t[-1] or period(table) < YEAR:
            return rest
        if table.start:
            self.warnings.append(
                f"boundaries.{data.face}.weather: {data.file} ends before the run does, and is repeated"
            )
        return trimmed(repeated(table, duration + table.t[-1] - rest.t[-1]), data)

    def _take(self, i: int, table: Table, name: str, column: schema.Readings) -> None:
        title = table.title(column.column)
        own_lines, unit = table.own_lines.get(title, table.lines), column.unit or BARE
        t, raw, own_lines = (
            series[own_lines > 0] for series in (table.t, table.columns[title], own_lines)
        )
        known = ~np.isnan(raw)
        if not known.any():
            raise InputError(
                f'"{title}" is a dead channel: all its {len(raw):,} values are missing'
            )
        times, lines = t[known], own_lines[known]
        values = raw[known] * column.scale * unit.scale + unit.offset
        if interval := table.intervals.get(title):  # a mean belongs to the middle of its interval
            times = np.append(times - interval / 2, times[-1])
            values, lines = np.append(values, values[-1]), np.append(lines, lines[-1])
        warnings = list(table.column_warnings[title])
        if name in self._humidities and 1 < values.max() <= _HIGHEST_HUMIDITY:
            warnings.append(
                f"RH is above 100 % on {lines_of(np.unique(lines[values > 1]).tolist())}, and capped there"
            )
            values = np.minimum(values, 1.0)
        self.series[name], self._places[name] = (times, values), (i, lines)
        # In this program's own files, sensors with different intervals leave regular blanks.
        if not known.all() and not (table.native and _is_regular(t[known])):
            warnings.append(f'{np.sum(~known):,} of {len(raw):,} values of "{title}" are missing')
        if is_stuck(raw) and not isinstance(self._study.data[i], schema.WeatherData):
            warnings.append(f'"{title}" is always {raw[known][0]:g}; is the channel dead?')
        is_converted = abs(column.scale) != 1
        if not (self._study.dimensionless or is_converted) and _contradicts(
            table.units[title], unit
        ):
            assumed = f'"{unit.text}"' if unit.text else "SI, having no unit for it"
            warnings.append(
                f'the file gives "{title}" in "{table.units[title]}", but the study reads it as {assumed}'
            )
        self.warnings += [f"{self._key(i, name)}: {warning}" for warning in warnings]

    def _with_real_dates(
        self, tables: dict[int, Table], dated: dict[int, Table]
    ) -> dict[int, Table]:
        """Beside dated files, a typical year whose days matter is given a real year."""
        data, placed = self._study.data, dict(tables)
        driving = [j for j in dated if self._signals & data[j].columns.keys()]
        j = (
            max(driving, key=lambda j: dated[j].first)
            if driving
            else min(dated, key=lambda j: dated[j].first)
        )
        for i, table in tables.items():
            if not (table.calendar and _has_a_day(data[i])):
                continue
            duration = None if driving else self._study.duration or table.t[-1]
            with at(f"{self._key(j)}: {data[j].file}"):
                placed[i], is_covered = beside_dated(table, dated[j], duration)
            self.warnings.append(
                f"{self._key(i)}: {data[i].file} is a typical year. It is lined up with {data[j].file} "
                f"by day and month, from {placed[i].start:%Y-%m-%d %H:%M}"
                + (
                    ""
                    if is_covered
                    else ". The run ends before that file begins; change start or duration"
                )
            )
        return placed

    def _line_up(self, tables: dict[int, Table]) -> None:
        """Move each series from its file's first row to the common clock."""
        dated = {i: table for i, table in tables.items() if table.start}
        self._require_comparable(dated)
        earliest = min(dated.values(), key=lambda table: table.first, default=None)
        tables = self._with_real_dates(tables, dated) if dated else tables
        firsts = {
            i: table.first - (earliest.first if earliest and table.start else 0.0)
            for i, table in tables.items()
        }
        firsts |= {i: 0.0 for i, table in tables.items() if table.calendar}
        shifts = [float(data.shift or 0.0) for data in self._study.data]
        # Simulated readings already count from the model's t = 0.
        free = [
            i
            for i, table in tables.items()
            if not table.native or self._signals & {*self._study.data[i].columns}
        ]
        if self._signals:
            files = {name: self._places[name][0] for name in self._signals}
            zero = max(
                firsts[i] + shifts[i] + max(self.series[name][0][0], 0) for name, i in files.items()
            )
            if len(shifts) == 1 and shifts[0]:
                self.warnings.append(
                    "data[0].shift has no effect: t = 0 is where this file's signals begin; see start"
                )
        else:
            zero = min((firsts[i] for i in free), default=0.0)
            if zero and not any(data.start is not None for data in self._study.data):
                self.warnings.append(
                    f"data: t = 0 is the first row, at {self._time(zero)}; shift moves a file's times"
                )
        for name, (times, values) in self.series.items():
            i = self._places[name][0]
            self.series[name] = (
                times + (firsts[i] + shifts[i]) - (zero if i in free else 0.0),
                values,
            )
        for i, table in tables.items():
            if table.calendar and not self.calendar:
                self.calendar = later(table.calendar, float(zero - shifts[i]))
        if not earliest or not earliest.start:
            return
        for i in free:
            if (
                not tables[i].start
                and self._study.data[i].shift is None
                and self._study.data[i].start is None
            ):
                self.warnings.append(
                    f"{self._key(i)}: {self._study.data[i].file} has no dates, so its time 0 is taken to be "
                    f"{earliest.start}, the first row of the dated files; "
                    + (
                        "start chooses the day of the year"
                        if tables[i].calendar
                        else "shift moves it"
                    )
                )
        if not earliest.doubt:
            self.start = later(earliest.start, float(zero))

    def _require_comparable(self, dated: dict[int, Table]) -> None:
        zoned = [i for i, table in dated.items() if table.start and table.start.tzinfo]
        for i, table in dated.items():
            with at(f"{self._key(i)}: {self._study.data[i].file}"):
                if table.doubt and len(dated) > 1:
                    raise InputError(table.doubt)
                if zoned and i not in zoned:
                    raise InputError(
                        f"has no time zone, so it cannot be lined up with {self._key(zoned[0])}, which has one; "
                        'give it, as in timezone = "Europe/Paris" or timezone = "+01:00"'
                    )

    def _check_signal(self, name: str) -> None:
        times = self.series[name][0]
        i, lines = self._places[name]
        data, duration = self._study.data[i], self._study.duration
        if times[-1] <= 0:
            raise InputError(
                f"ends {self._time(abs(times[-1]))} before all signals have started, so there is no time to simulate; "
                "check the files' dates, timezone and shift"
            )
        if duration and duration > times[-1] * (1 + 1e-9):
            raise InputError(
                f"lasts {self._time(times[-1])}, but duration is {duration}; shorten it or leave it out"
            )
        steps = np.diff(times)
        limit = data.max_gap or MAX_GAP_IN_STEPS * _usual_steps(steps)
        needed = (times[1:] > 0) & (times[:-1] < (duration or self.span))
        if len(gaps := np.flatnonzero(needed & (steps > limit * (1 + 1e-9)))):
            row = gaps[steps[gaps].argmax()]
            when = f" ({self.date(times[row]):%Y-%m-%d %H:%M})" if self.start else ""
            others = f", the longest of {len(gaps)}" if len(gaps) > 1 else ""
            unit = self._time(steps[row]).unit
            enough = f"{np.ceil(steps[row] / unit.scale):.0f}"
            raise InputError(
                f"{data.file}: no reading for {self._time(steps[row])} from t = {self._time(times[row])}{when}, "
                f"between lines {lines[row]} and {lines[row + 1]}{others}; to bridge it with a straight line, "
                "set max_gap = " + (f'"{enough} {unit.text}"' if unit.text else enough)
            )

    def _time(self, seconds: float) -> Quantity:
        if self._study.dimensionless:
            return Quantity(seconds)
        text, scale = next(
            (text, scale) for text, scale, least in _DISPLAY if abs(seconds) >= least * scale
        )
        return Quantity(seconds, Unit(text, scale, 0.0, (("[time]", 1),)))


def _has_a_day(data: schema.Data) -> bool:
    return isinstance(data, schema.WeatherData) or isinstance(data.start, str)


def _usual_steps(steps: np.ndarray) -> np.ndarray:
    """The pace around each step, so that a logger may slow down in the course of a test."""
    if len(steps) < 20:
        return np.full(len(steps), np.median(steps))
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(steps, 9, constant_values=np.median(steps)), 9
    )
    medians = np.median(windows, axis=1)
    return np.maximum(medians[: len(steps)], medians[10:])


def _is_regular(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return len(steps) < 2 or bool(np.ptp(steps) < 1e-3 * steps[0])


def _contradicts(stated: str, unit: Unit) -> bool:
    try:
        found = parse_unit({"C": "degC", "F": "degF", "Celsius": "degC"}.get(stated, stated))
    except InputError:
        return False
    if not found.text:
        return False
    same_numbers = np.allclose(
        [found.scale, found.offset], [unit.scale, unit.offset], rtol=1e-9, atol=0
    )
    return not same_numbers or (bool(unit.text) and found.dimension != unit.dimension)
