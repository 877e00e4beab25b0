"""Read one file of a study, and keep the rows that the study uses."""

from collections.abc import Set
from dataclasses import dataclass, replace

from fem_oed.data.facade_climate import climate_at_face
from fem_oed.data.time_range import YEAR, repeat, repeat_period, trim
from fem_oed.errors import InputError, at
from fem_oed.expressions import require_dimension
from fem_oed.io import Table, read_table
from fem_oed.runtime import displaced_by
from fem_oed.study import Data, Study, WeatherData


@dataclass(frozen=True)
class DataFile:
    """An entry of a study's `data`, with what was read for it.

    Attributes:
        key: What the study calls the entry, such as "data[0]" or "boundaries.left.weather".
        entry: Its settings.
        signals: The names of those of its columns that drive the model.
        table: Its rows.
    """

    key: str
    entry: Data
    signals: tuple[str, ...]
    table: Table

    @property
    def place(self) -> str:
        """The key and the file's name, to begin a message."""
        return f"{self.key}: {self.entry.file}"

    @property
    def shift(self) -> float:
        """The seconds that the user adds to its times."""
        return float(self.entry.shift or 0.0)

    @property
    def is_seasonal(self) -> bool:
        """Whether it is a typical year whose day of the year matters to the study."""
        starts_on_a_date = isinstance(self.entry.start, str)
        is_weather = isinstance(self.entry, WeatherData)
        return self.table.typical_start is not None and (is_weather or starts_on_a_date)

    def column_key(self, name: str) -> str:
        """Return what the study calls one of its columns."""
        if isinstance(self.entry, WeatherData):
            return f"{self.key}, {self.entry.columns[name].column}"
        return f"{self.key}.columns.{name}"


def read_file(study: Study, index: int, signals: Set[str], warnings: list[str]) -> DataFile:
    """Read `study.data[index]`, and cut or repeat it as the study asks.

    `signals` names the columns of all files that drive the model. The file's warnings are added to
    `warnings`.
    """
    entry = study.data[index]
    key = f"data[{index}]"
    if isinstance(entry, WeatherData):
        key = f"boundaries.{entry.face}.weather"
    for column in entry.time:
        if column.unit:
            with at(f"{key}.time"):
                require_dimension(column.unit, "s")

    with at(key):
        own_signals = tuple(name for name in entry.columns if name in signals)
        file = DataFile(key, entry, own_signals, _read_whole(study, entry))
        # Another file's signals may begin on any day of a typical year, which must then go on.
        has_other_signals = len(signals) > len(own_signals)
        longest_wait = YEAR if file.is_seasonal and has_other_signals else 0.0
        if isinstance(entry, WeatherData):
            table = _weather_rows(file, entry, study.duration, longest_wait, warnings)
        else:
            table = _logger_rows(file, study.duration, longest_wait)

    backup = displaced_by(study.locate(entry.file))
    if backup:
        warnings.append(
            f"data[{index}]: {entry.file} was written by fem-oed; "
            f"the file that it replaced is {backup}"
        )
    warnings += [f"{file.place}: {warning}" for warning in table.file_warnings]
    return replace(file, table=table)


def _read_whole(study: Study, entry: Data) -> Table:
    return read_table(
        study.locate(entry.file),
        time=[column.column for column in entry.time],
        time_unit=[column.unit.scale if column.unit else None for column in entry.time],
        time_format=entry.time_format,
        time_step=entry.time_step,
        sensor_column=entry.sensor_column,
        date_order=entry.date_order,
        timezone=entry.timezone,
        decimal=entry.decimal,
        encoding=entry.encoding,
        sheet=entry.sheet,
        missing=entry.missing,
        content=entry.table,
    )


def _logger_rows(file: DataFile, duration: float | None, longest_wait: float) -> Table:
    """Return the rows from `start` to `end`, repeated to outlast the run if `repeat` is set."""
    entry = file.entry
    if not entry.repeat:
        return trim(file.table, entry)
    if not duration:
        raise InputError("repeat: the record then has no end, so the study needs a duration")
    for name in entry.columns:
        if name not in file.signals:
            raise InputError(
                f'repeat: is for signals, but "{name}" is in no expression; '
                "give it its own [[data]]"
            )
    margin = abs(file.shift) + longest_wait
    return repeat(trim(file.table, entry), duration + margin)


def _weather_rows(
    file: DataFile,
    entry: WeatherData,
    duration: float | None,
    longest_wait: float,
    warnings: list[str],
) -> Table:
    """Return the climate at the face from `start` on. A whole year repeats as often as it must."""
    quantities = [str(column.column) for column in entry.columns.values()]
    with at(entry.file):
        whole = climate_at_face(
            file.table, quantities, azimuth=entry.weather.azimuth or 0.0, tilt=entry.weather.tilt
        )
    from_start = trim(whole, entry)
    if not duration:
        return from_start
    needed = duration + longest_wait
    if needed <= from_start.t[-1] or repeat_period(whole) < YEAR:
        return from_start
    if whole.start:
        warnings.append(f"{file.place} ends before the run does, and is repeated")
    return trim(repeat(whole, needed + whole.t[-1] - from_start.t[-1]), entry)
