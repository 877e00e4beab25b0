"""Results as pandas DataFrames. All values are SI, unless a column's title gives a unit."""

from collections.abc import Callable, Mapping
from typing import Any

from fem_oed.errors import unknown
from fem_oed.report.export.csv import Rows

_INDEXES = {"sensors": "t", "sensitivities": "t", "estimates": "name"}


def estimate_rows(*groups: Mapping[str, Any]) -> Rows:
    """A row for each estimate."""
    yield ["name", "value", "std", "low", "high", "at_bound"]
    for name, each in (pair for group in groups for pair in group.items()):
        yield [name, each.value, each.std, *(each.interval or (None, None)), each.at_bound]


def frame(tables: Mapping[str, Callable[[], Rows]], name: str | None) -> Any:
    """One of the tables, by default the first."""
    import pandas as pd

    if (name := name or next(iter(tables), "")) not in tables:
        raise unknown("table", name, tables)
    titles, *rows = tables[name]()
    table = pd.DataFrame(rows, columns=titles)
    return table.set_index(_INDEXES[name]) if name in _INDEXES else table
