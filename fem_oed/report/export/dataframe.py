"""Tables of results as pandas DataFrames. Values are SI, unless a column's title gives a unit."""

from collections.abc import Callable, Mapping
from typing import Any

from fem_oed.errors import unknown
from fem_oed.report.export.csv import Rows

type Tables = dict[str, Callable[[], Rows]]
"""A result's tables by name, each as a function that makes its rows. The first is the main one."""

_INDEX_COLUMNS = {"sensors": "t", "sensitivities": "t", "estimates": "name"}


def estimate_rows(fit: Any) -> Rows:
    """Yield a table with a row for each quantity, parameter, sensor's unknown and predicted flow.

    Args:
        fit: The result of a fit, either new or opened from result.json.
    """
    yield ["name", "value", "std", "low", "high", "at_bound"]
    groups: list[Mapping[str, Any]] = [
        fit.quantities,
        fit.estimates,
        fit.sensor_estimates,
        fit.predicted_flows,
    ]
    for group in groups:
        for name, estimate in group.items():
            low, high = estimate.interval or (None, None)
            yield [name, estimate.value, estimate.std, low, high, estimate.at_bound]


def to_frame(tables: Tables, name: str | None) -> Any:
    """Return one of a result's tables as a DataFrame.

    Args:
        tables: The tables that the result has.
        name: The table's name, or None for the first.

    Raises:
        InputError: If the result has no such table.
    """
    import pandas as pd

    name = name or next(iter(tables), "")
    if name not in tables:
        raise unknown("table", name, tables)
    titles, *rows = tables[name]()
    frame = pd.DataFrame(rows, columns=titles)
    if name in _INDEX_COLUMNS:
        return frame.set_index(_INDEX_COLUMNS[name])
    return frame
