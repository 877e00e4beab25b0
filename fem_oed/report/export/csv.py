"""Tables of results as CSV files that a spreadsheet opens safely.

A table is an iterator of rows, of which the first holds the titles. Values are SI.
"""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

if TYPE_CHECKING:  # these load DOLFINx
    from fem_oed.doe import DesignOutcome
    from fem_oed.estimation import FitOutcome
    from fem_oed.workflows import SimulationOutcome

type Rows = Iterator[Sequence[object]]

# A spreadsheet would run a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
# These hold names and words, which stay text even if they look like numbers.
_TEXT_COLUMNS = ("design", "sensor", "sensors", "reason")


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV.

    Args:
        file: A text file that is open for writing.
        rows: The rows. Text that looks like a formula gets an apostrophe in front, and a number
            that is not finite leaves its cell empty.
    """
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(map(_format_cell, row) for row in rows)


def read_csv(path: Path) -> Rows:
    """Yield the rows of a file that `write_csv` wrote, with numbers as floats and gaps as NaN."""
    with path.open(encoding="utf-8", newline="") as file:
        titles, *rows = ([_unescape(cell) for cell in row] for row in csv.reader(file))
    text_columns = zip(*rows, strict=True)
    parsed_columns = map(_parse_column, titles, text_columns)
    yield titles
    yield from zip(*parsed_columns, strict=True)


def _format_cell(value: object) -> object:
    if isinstance(value, str) and _looks_like_formula(value):
        return f"'{value}"
    if isinstance(value, float):
        return f"{value:.15g}" if np.isfinite(value) else ""
    return value


def _looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA_STARTS)


def _unescape(cell: str) -> str:
    is_escaped = cell.startswith("'") and _looks_like_formula(cell[1:])
    return cell[1:] if is_escaped else cell


def _parse_column(title: str, cells: Sequence[str]) -> Sequence[object]:
    """Return a column as numbers if it is one of numbers, and as text otherwise."""
    if title in _TEXT_COLUMNS:
        return cells
    try:
        return [float(cell or "nan") for cell in cells]
    except ValueError:
        return cells


def series_rows(times: np.ndarray, series: Mapping[str, np.ndarray]) -> Rows:
    """Yield a table with the column `t`, and a column for each series.

    Args:
        times: The times in seconds, with shape (time,).
        series: The values at those times, by the title of their column.
    """
    yield ["t", *series]
    yield from zip(times, *series.values(), strict=True)


def sensitivity_rows(result: "SimulationOutcome") -> Rows:
    """Return the table of sensitivities.csv, with a column for each sensor and parameter."""
    series = {}
    for sensor, by_parameter in result.sensitivities.items():
        for parameter, values in by_parameter.items():
            series[f"d({sensor})/d({parameter})"] = values
    return series_rows(result.times, series)


def plan_rows(result: "DesignOutcome") -> Rows:
    """Yield the table of plans.csv, with a row for each design and plan."""
    has_windows = any(design.best.window for design in result.designs.values())
    variables = result.problem.study.variables
    titles = ["design", *variables, "status", "sensors", "det", "criterion", "reason"]
    if has_windows:
        titles.append("window_start")
    yield titles

    for design in result.designs.values():
        ranking = design.ranking
        for plan, status in enumerate(ranking.status):
            sensors = "" if status == "failed" else " ".join(ranking.sensor_names(plan))
            row = [design.name, *ranking.variables[plan], status, sensors]
            row += [ranking.det[plan], ranking.criterion[plan], ranking.reason[plan]]
            if has_windows:
                row.append(ranking.window[plan])
            yield row


def residual_rows(result: "FitOutcome") -> Rows:
    """Yield the table of residuals.csv, with a row for each reading that was fitted."""
    yield ["sensor", "t", "measured", "model", "residual"]
    for sensor, series in result.residuals.items():
        for row in zip(series.times, series.measured, series.model, series.values, strict=True):
            yield [sensor, *row]


def prediction_rows(result: "FitOutcome") -> Rows:
    """Yield the table of predictions.csv, with a row for each reading that was held out."""
    yield ["sensor", "t", "measured", "model", "low", "high"]
    for sensor, series in result.predictions.items():
        low = series.model - series.band
        high = series.model + series.band
        for row in zip(series.times, series.measured, series.model, low, high, strict=True):
            yield [sensor, *row]
