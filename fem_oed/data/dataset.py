"""The columns of a study's data files, in SI and on one clock."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from fem_oed.data.align import align
from fem_oed.data.coverage import check_coverage, readable_time
from fem_oed.data.files import DataFile, read_file
from fem_oed.data.series import Series, take_series
from fem_oed.data.time_range import add_seconds
from fem_oed.errors import InputError, at
from fem_oed.expressions import Expression, Quantity, field_of
from fem_oed.study import Study


class Dataset:
    """Every column of every `[[data]]` of a study. The files are read when it is made.

    Args:
        study: The study, whose weather has been turned into entries of `data`.
        signals: The names that the study's expressions use. Those that are no column are ignored.

    Attributes:
        series: The times in seconds and the values in SI, by column name. Both have shape
            (reading,) and no gaps. Readings from before t = 0 have negative times.
        span: How long all signals last. Without signals, it is the time of the last reading.
        start: The timestamp of t = 0, if the files have real dates.
        typical_start: The date of t = 0 in a typical year, if a file is one. Its year means
            nothing.
        warnings: What the user should check, each with its key in the study.

    Raises:
        InputError: A file cannot be read, the files cannot be lined up, or a signal does not cover
            the run.
    """

    def __init__(self, study: Study, signals: Iterable[str]) -> None:
        signals = frozenset(signals).intersection(study.columns)
        self.warnings: list[str] = []
        self._missing_files: list[InputError] = []
        files = self._read_files(study, signals)
        unaligned = _take_columns(study, files, self.warnings)
        alignment = align(study, files, unaligned, self.warnings)

        self._columns = alignment.series
        self.series = {name: (each.times, each.values) for name, each in self._columns.items()}
        self.start = alignment.start
        self.typical_start = alignment.typical_start
        self.span = _span(study, self._columns, signals)

        for file in files:
            for name in file.signals:
                with at(file.column_key(name)):
                    check_coverage(self._columns[name], file.entry, study, self.span, self.start)
        if files and not (self.span or study.duration):
            raise InputError(
                "duration: is missing, and the data have no reading after t = 0 to take it from"
            )

    def require_all(self) -> None:
        """Raise the InputError of the first file of observations that does not exist, if any."""
        if self._missing_files:
            raise self._missing_files[0]

    def mean(self, expression: Expression, values: Mapping[str, Any], end: float) -> float:
        """Average an expression of the columns over time, by the trapezoidal rule.

        Args:
            expression: What to average.
            values: The values of its names that are no columns.
            end: The average is from t = 0 to this time, as far as all its columns reach.
        """
        used = {name: self._columns[name] for name in expression.names & self._columns.keys()}
        own_times = [column.times for column in used.values()]
        first = max([0.0, *(times[0] for times in own_times)])
        last = min([end, *(times[-1] for times in own_times)])
        nodes = np.unique(np.clip(np.concatenate([[first, last], *own_times]), first, last))
        at_nodes = {name: np.interp(nodes, each.times, each.values) for name, each in used.items()}
        integrand = expression.evaluate({**values, **at_nodes})
        if not np.ndim(integrand):
            return float(integrand)
        return float(np.average((integrand[1:] + integrand[:-1]) / 2, weights=np.diff(nodes)))

    def date(self, t: float) -> datetime | None:
        """Return the timestamp of a time in seconds, or None if the files have no real dates."""
        return add_seconds(self.start, t) if self.start else None

    def source(self, name: str, t: float) -> tuple[str, int]:
        """Return the file and the line that a column's reading at a time in seconds comes from."""
        column = self._columns[name]
        return column.file_name, int(column.lines[np.searchsorted(column.times, t)])

    def _read_files(self, study: Study, signals: frozenset[str]) -> list[DataFile]:
        files = []
        for index, entry in enumerate(study.data):
            try:
                files.append(read_file(study, index, signals, self.warnings))
            except InputError as error:
                # A design may be driven by one file, and not need that which its experiment makes.
                holds_only_observations = signals and signals.isdisjoint(entry.columns)
                if not holds_only_observations or study.locate(entry.file).exists():
                    raise
                self._missing_files.append(error)
        return files


def _take_columns(study: Study, files: list[DataFile], warnings: list[str]) -> dict[str, Series]:
    """Return each column in SI, with its times from the first row of its own file."""
    humidities = {
        expression.name for key, expression in study.expressions() if field_of(key.name) == "RH"
    }
    series = {}
    for file in files:
        for name in file.entry.columns:
            series[name] = take_series(
                file,
                name,
                warnings,
                is_humidity=name in humidities,
                is_dimensionless=study.dimensionless,
            )
    return series


def _span(study: Study, columns: Mapping[str, Series], signals: frozenset[str]) -> Quantity:
    ends = {name: float(column.times[-1]) for name, column in columns.items()}
    seconds = min(ends[name] for name in signals) if signals else max([0, *ends.values()])
    return readable_time(seconds, study)
