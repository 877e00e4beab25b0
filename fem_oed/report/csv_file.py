"""CSV that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np

type Rows = Iterator[Sequence[object]]


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts like a formula.
        return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else value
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
