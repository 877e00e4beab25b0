"""Put the series of all a study's files on the model's clock.

The files are first placed on a common clock. Dated files line up by their timestamps, with zero at
the earliest row. The others keep their own elapsed times. Each file's `shift` is then added.

The model's t = 0 is the moment at which all signals have begun, or without signals the first row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from fem_oed.data.coverage import readable_time
from fem_oed.data.files import DataFile
from fem_oed.data.series import Series
from fem_oed.data.time_range import add_seconds, place_typical_year
from fem_oed.errors import InputError, at
from fem_oed.study import Study


@dataclass(frozen=True)
class Alignment:
    """The series with their times from t = 0, and the date of t = 0 as `Dataset` describes it."""

    series: dict[str, Series]
    start: datetime | None
    typical_start: datetime | None


def align(
    study: Study, files: Sequence[DataFile], series: Mapping[str, Series], warnings: list[str]
) -> Alignment:
    """Move each series from the first row of its file to the model's clock."""
    dated = [file for file in files if file.table.start]
    _require_comparable(dated)
    earliest = min(dated, key=_first_time, default=None)
    if dated:
        files = [_with_real_year(file, dated, study.duration, warnings) for file in files]
    origin = _first_time(earliest) if earliest else 0.0
    zero = _model_zero(study, files, series, origin, warnings)

    aligned = {}
    for file in files:
        first_row = _on_common_clock(file, origin) + file.shift
        own_zero = 0.0 if _is_on_model_clock(file) else zero
        for name in file.entry.columns:
            aligned[name] = replace(series[name], times=series[name].times + first_row - own_zero)

    start = None
    if earliest and earliest.table.start:
        _warn_of_undated(files, earliest.table.start, warnings)
        if not earliest.table.date_ambiguity:
            start = add_seconds(earliest.table.start, zero)
    return Alignment(aligned, start, _typical_start(files, zero))


def _first_time(file: DataFile) -> float:
    return file.table.first_time


def _on_common_clock(file: DataFile, origin: float) -> float:
    """Return the time of a file's first row, before its shift. Dates count from `origin`."""
    if file.table.typical_start:
        return 0.0
    if file.table.start:
        return file.table.first_time - origin
    return file.table.first_time


def _is_on_model_clock(file: DataFile) -> bool:
    """Return whether a file holds simulated observations, which already count from t = 0."""
    return file.table.is_model_time and not file.signals


def _model_zero(
    study: Study,
    files: Sequence[DataFile],
    series: Mapping[str, Series],
    origin: float,
    warnings: list[str],
) -> float:
    """Return where t = 0 lies on the common clock."""
    signal_starts = []
    for file in files:
        for name in file.signals:
            # The mean of the interval before the first row does not begin the run any earlier.
            first_reading = max(series[name].times[0], 0)
            signal_starts.append(_on_common_clock(file, origin) + file.shift + first_reading)
    if signal_starts:
        if len(study.data) == 1 and study.data[0].shift:
            warnings.append(
                "data[0].shift has no effect: t = 0 is where this file's signals begin; see start"
            )
        return float(max(signal_starts))

    first_rows = [_on_common_clock(file, origin) for file in files if not _is_on_model_clock(file)]
    zero = float(min(first_rows, default=0.0))
    if zero and all(entry.start is None for entry in study.data):
        warnings.append(
            f"data: t = 0 is the first row, at {readable_time(zero, study)}; "
            "shift moves a file's times"
        )
    return zero


def _typical_start(files: Sequence[DataFile], zero: float) -> datetime | None:
    """Return the date of t = 0 in the first file that is a typical year."""
    for file in files:
        if file.table.typical_start:
            return add_seconds(file.table.typical_start, zero - file.shift)
    return None


def _require_comparable(dated: Sequence[DataFile]) -> None:
    """Refuse dated files that cannot be lined up, for an ambiguous date or a missing zone."""
    with_zone = [file for file in dated if _has_zone(file)]
    for file in dated:
        with at(file.place):
            if file.table.date_ambiguity and len(dated) > 1:
                raise InputError(file.table.date_ambiguity)
            if with_zone and not _has_zone(file):
                raise InputError(
                    f"has no time zone, so it cannot be lined up with {with_zone[0].key}, which "
                    'has one; give it, as in timezone = "Europe/Paris" or timezone = "+01:00"'
                )


def _has_zone(file: DataFile) -> bool:
    return bool(file.table.start and file.table.start.tzinfo)


def _with_real_year(
    file: DataFile, dated: Sequence[DataFile], duration: float | None, warnings: list[str]
) -> DataFile:
    """Give a typical year whose season matters a real year, to line it up with the dated files.

    It is placed by the dated file whose signals begin last, since that starts the run. If no dated
    file has signals, the typical year starts the run, and is placed by the earliest file.
    """
    if not file.is_seasonal:
        return file
    driving = [each for each in dated if each.signals]
    if driving:
        reference = max(driving, key=_first_time)
        run_length = None
    else:
        reference = min(dated, key=_first_time)
        run_length = duration or file.table.t[-1]
    with at(reference.place):
        table, is_reached = place_typical_year(file.table, reference.table, run_length)
    warning = (
        f"{file.place} is a typical year. It is lined up with {reference.entry.file} "
        f"by day and month, from {table.start:%Y-%m-%d %H:%M}"
    )
    if not is_reached:
        warning += ". The run ends before that file begins; change start or duration"
    warnings.append(warning)
    return replace(file, table=table)


def _warn_of_undated(files: Sequence[DataFile], origin: datetime, warnings: list[str]) -> None:
    """Tell where each file without dates lies among the dated ones, unless the user placed it."""
    for file in files:
        is_placed_by_user = file.entry.shift is not None or file.entry.start is not None
        if file.table.start or is_placed_by_user or _is_on_model_clock(file):
            continue
        if file.table.typical_start:
            remedy = "start chooses the day of the year"
        else:
            remedy = "shift moves it"
        warnings.append(
            f"{file.place} has no dates, so its time 0 is taken to be {origin}, "
            f"the first row of the dated files; {remedy}"
        )
