"""Open a saved result again. This needs neither the solver nor the study's files.

The records of a new result hold a bound problem and whole histories, which result.json does not.
So a stored result is a namespace of the stored keys, with the types that the records give them.
"""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.io import read_result
from fem_oed.report import Tables, embedded_page, estimate_rows, read_csv, to_frame
from fem_oed.runtime import RESULT, command_of_result, latest_result

_CSV_TABLES = {
    "design": ("plans", "schedule"),
    "verify": ("plans", "schedule"),
    "fit": ("residuals", "predictions"),
    "simulate": ("sensors", "sensitivities"),
}


class StoredResult(SimpleNamespace):
    """A saved result, with the keys of its result.json as attributes.

    A simulation has no result.json. Its `times` and `readings` come from sensors.csv.

    Attributes:
        command: The command that made it.
        folder: The folder that holds its files.
    """

    def to_frame(self, table: str | None = None) -> Any:
        """Return one of the result's tables as a pandas DataFrame.

        Args:
            table: The name that the result which was saved takes. The default is the first.

        Raises:
            InputError: If the result has no such table.
        """
        tables: Tables = {}
        if self.command == "fit":
            tables["estimates"] = partial(estimate_rows, self)
        for name in _CSV_TABLES[self.command]:
            path = self.folder / f"{name}.csv"
            if path.is_file():
                tables[name] = partial(read_csv, path)
        return to_frame(tables, table)

    def __repr__(self) -> str:
        return f"<the result of {self.command} in {self.folder}>"

    def _repr_html_(self) -> str:
        page = self.folder / "report.html"
        # A page beside a simulation's files is that of another command.
        if page.is_file() and self.command != "simulate":
            return embedded_page(page.read_text("utf-8"))
        return str(self.to_frame()._repr_html_())


def load_result(path: str | PathLike[str], command: str | None = None) -> StoredResult:
    """Open a saved result.

    Args:
        path: A folder of results, or a result.json.
        command: "design", "verify", "fit" or "simulate", for the newest result of that command in
            the folder. The default is the command that wrote result.json.

    Returns:
        The result, with the keys of result.json as attributes. All values are SI.

    Raises:
        InputError: If there is no such result, or it is damaged or has a later format.
    """
    file = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    with at(path):
        if command not in (None, *_CSV_TABLES):
            raise InputError(f"command: expected one of {', '.join(_CSV_TABLES)}")
        has_only_a_simulation = not file.exists() and Path(path, "sensors.csv").exists()
        if command == "simulate" or (command is None and has_only_a_simulation):
            return _load_simulation(file.parent)
        command = command or command_of_result(file) or "design"
        restore = _restore_fit if command == "fit" else _restore_design
        stored = read_result(file, command, restore)
    # The result of `verify` holds that of `design`.
    commands = ["design", "verify"] if command == "design" else [command]
    return StoredResult(**vars(stored), folder=latest_result(file, commands).parent)


def _load_simulation(folder: Path) -> StoredResult:
    result = StoredResult(command="simulate", folder=folder)
    frame = result.to_frame("sensors")
    result.times = frame.index.to_numpy()
    result.readings = {name: frame[name].to_numpy() for name in frame}
    return result


def _restore_design(document: dict[str, Any]) -> SimpleNamespace:
    result = _restore_record({"spatial_error": None} | document)
    result.designs = {design["name"]: _restore_record(design) for design in document["designs"]}
    return result


def _restore_fit(document: dict[str, Any]) -> SimpleNamespace:
    # Older files may lack these keys.
    empty: dict[str, Any] = {"quantities": {}, "predicted_flows": {}, "spatial_shifts": {}}
    result = _restore_record(empty | {"spatial_error": None} | document)
    result.identified = tuple(document["covariance"]["parameters"])
    result.covariance = _restore_matrix(document["covariance"]["matrix"])
    result.correlation = _restore_matrix(document["correlation"]["matrix"])
    return result


def _restore_record(entries: dict[str, Any]) -> SimpleNamespace:
    """Undo a record's `to_dict`, as far as result.json allows."""
    record = dict(entries)
    for key, value in entries.items():
        if key in _RESTORERS:
            record[key] = _RESTORERS[key](value)
    return SimpleNamespace(**record)


def _restore_if_record(value: Any) -> Any:
    return _restore_record(value) if isinstance(value, dict) else value


def _restore_records_by_name(records: dict[str, Any]) -> dict[str, Any]:
    return {name: _restore_if_record(value) for name, value in records.items()}


def _restore_records(records: list[dict[str, Any]]) -> tuple[SimpleNamespace, ...]:
    return tuple(map(_restore_record, records))


def _restore_if_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _restore_matrix(rows: list[list[float | None]]) -> np.ndarray:
    return np.array(rows, dtype=float)


# What turns the value of a key back into the type that it has in a record, wherever the key stands.
# A key that is not listed keeps its JSON type.
_RESTORERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["best", "robust", "target", "search", "verdict"], _restore_if_record),
    **dict.fromkeys(
        ["estimates", "quantities", "sensor_estimates", "residuals", "held_out", "noise"],
        _restore_records_by_name,
    ),
    **dict.fromkeys(
        ["interval", "sensors", "estimate", "fix", "window", "warnings"], _restore_if_tuple
    ),
    "predicted_flows": _restore_records_by_name,
    "experiments": _restore_records,
    "fisher": _restore_matrix,
}
