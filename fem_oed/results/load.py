"""A saved result, opened again. It needs neither the solver nor the study's files."""

import html
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.io import read_result
from fem_oed.report.export.csv import Rows, read_csv
from fem_oed.report.export.dataframe import estimate_rows, frame
from fem_oed.runtime import RESULT, author, latest_result

_TABLES = {
    "design": ("plans", "schedule"),
    "verify": ("plans", "schedule"),
    "fit": ("residuals", "predictions"),
    "simulate": ("sensors", "sensitivities"),
}
_RECORDS = ("best", "robust", "target", "search", "verdict")
_RECORDS_BY_NAME = ("estimates", "quantities", "sensor_estimates", "residuals", "held_out", "noise")


class StoredResult(SimpleNamespace):
    """The keys of result.json as attributes, shaped as on the result that was saved. `folder` is where it lies."""

    def to_frame(self, table: str | None = None) -> Any:
        """As on the result that was saved."""
        files = {name: self.folder / f"{name}.csv" for name in _TABLES[self.command]}
        tables: dict[str, Callable[[], Rows]] = {}
        if self.command == "fit":
            tables["estimates"] = partial(
                estimate_rows, self.quantities, self.estimates, self.sensor_estimates
            )
        return frame(
            tables
            | {name: partial(read_csv, path) for name, path in files.items() if path.is_file()},
            table,
        )

    def __repr__(self) -> str:
        return f"<the result of {self.command} in {self.folder}>"

    def _repr_html_(self) -> str:
        page = self.folder / "report.html"
        has_page = page.is_file() and self.command != "simulate"
        return framed(page.read_text("utf-8")) if has_page else str(self.to_frame()._repr_html_())


def framed(page: str) -> str:
    """A page for a notebook to show, apart from its own styles and scripts."""
    return f'<iframe sandbox srcdoc="{html.escape(page)}" style="width:100%;height:40em;border:0"></iframe>'


def load_result(path: str | PathLike[str], command: str | None = None) -> StoredResult:
    """Open a folder of results, or a result.json. With `command`, the newest result of that command there."""
    file = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    with at(path):
        if command not in (None, *_TABLES):
            raise InputError(f"command: expected one of {', '.join(_TABLES)}")
        if command == "simulate" or (
            not command and not file.exists() and Path(path, "sensors.csv").exists()
        ):
            return _simulation(file.parent)
        command = command or author(file) or "design"
        keys = read_result(file, command, partial(_shaped, command))
    commands = ["design", "verify"] if command == "design" else [command]
    return StoredResult(**keys, folder=latest_result(file, commands).parent)


def _simulation(folder: Path) -> StoredResult:
    result = StoredResult(command="simulate", folder=folder)
    table = result.to_frame("sensors")
    result.times, result.readings = (
        table.index.to_numpy(),
        {name: table[name].to_numpy() for name in table},
    )
    return result


def _shaped(command: str, document: dict[str, Any]) -> dict[str, Any]:
    keys = vars(_record({"quantities": {}} | document if command == "fit" else document))
    if command == "fit":
        keys["identified"] = tuple(document["covariance"]["parameters"])
        return keys | {
            key: np.array(document[key]["matrix"], dtype=float)
            for key in ("covariance", "correlation")
        }
    return keys | {"designs": {answer["name"]: _record(answer) for answer in document["designs"]}}


def _record(entries: dict[str, Any]) -> SimpleNamespace:
    record = dict(entries)
    for key, value in entries.items():
        if key in _RECORDS and isinstance(value, dict):
            record[key] = _record(value)
        elif key in _RECORDS_BY_NAME:
            record[key] = {
                name: _record(each) if isinstance(each, dict) else each
                for name, each in value.items()
            }
        elif key == "experiments":
            record[key] = tuple(map(_record, value))
        elif key == "fisher":
            record[key] = np.array(value, dtype=float)
        elif key in ("interval", "sensors", "estimate", "fix", "window", "warnings") and isinstance(
            value, list
        ):
            record[key] = tuple(value)
    return SimpleNamespace(**record)
