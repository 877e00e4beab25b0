"""CSV that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

type Rows = Iterator[Sequence[object]]

_TEXT_COLUMNS = ("design", "sensor", "sensors", "reason")


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts like a formula.
        return (
            f"'{value}"
            if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
            else value
        )
    if isinstance(value, float):
        return f"{value:.15g}" if np.isfinite(value) else ""
    return value


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Write rows in which text stays text, and what is not a number is empty."""
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def columns(times: np.ndarray, series: Mapping[str, np.ndarray]) -> Rows:
    """Series against `t`."""
    yield ["t", *series]
    yield from zip(times, *series.values(), strict=True)


def read_csv(path: Path) -> Rows:
    """Undo `write_csv`."""
    with path.open(encoding="utf-8", newline="") as file:
        titles, *rows = ([_without_guard(cell) for cell in row] for row in csv.reader(file))
    yield titles
    yield from zip(*map(_as_numbers, titles, zip(*rows, strict=True)), strict=True)


def _without_guard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _cell(cell[1:]) == cell else cell


def _as_numbers(title: str, cells: Sequence[str]) -> Sequence[object]:
    try:
        return cells if title in _TEXT_COLUMNS else [float(cell or "nan") for cell in cells]
    except ValueError:
        return cells
