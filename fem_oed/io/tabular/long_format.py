"""Files with a row for each sensor and time: which columns name the sensor, and the series on one clock."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.table import Table
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.tokens import Kind, words_of
from fem_oed.io.timestamps.column_names import part_named

_SENSOR_WORDS = {
    "sensor",
    "channel",
    "entity",
    "device",
    "probe",
    "variable",
    "parameter",
    "quantity",
    "metric",
}
_SENSOR_WORDS |= {
    "field",
    "measurement",
    "tag",
    "name",
    "id",
    "kanal",
    "messstelle",
    "capteur",
    "voie",
    "ch",
    "station",
}
_MOST_SENSORS = 500
_MOST_CELLS = 50_000_000
_TAKING_TURNS = 0.75  # of the rows have another label than the row before
_ZIGZAG = 0.5  # the series' own movement, over that of the column as a whole
_MOST_CANDIDATES = 4

type Series = dict[str, np.ndarray]
"""The rows of each label."""


def series_of(layout: Layout, columns: Sequence[int]) -> Series:
    """In the order in which they first appear."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*(layout.columns[i] for i in columns), strict=True)):
        rows.setdefault(key, []).append(row)
    if len(rows) > _MOST_SENSORS:
        raise InputError(f"names {len(rows):,} sensors; the limit is {_MOST_SENSORS}")
    return {" ".join(key).strip() or "unnamed": np.array(each) for key, each in rows.items()}


def is_titled(layout: Layout, column: int) -> bool:
    """Whether a column's title says that it names a sensor."""
    words = words_of(layout.titles[column])
    if layout.kinds[column] is Kind.NUMBER and part_named(
        layout.titles[column]
    ):  # a "Tag" is a day in German
        return False
    return bool(words) and (
        words[-1] in _SENSOR_WORDS or (words[0] in _SENSOR_WORDS and words[-1] in ("no", "number"))
    )


def label_columns(layout: Layout) -> Iterator[tuple[int, ...]]:
    """The columns, alone or in twos, that could name the sensors; the likeliest first."""
    found = []
    for i, cells in enumerate(layout.columns):
        is_number = layout.kinds[i] is Kind.NUMBER and is_titled(layout, i) and cells[0].isdecimal()
        if layout.kinds[i] is Kind.TEXT or is_number:
            labels = set(cells)
            if "" not in labels and 1 < len(labels) <= min(len(cells) / 2, _MOST_SENSORS):
                found += [i] * (not is_number or all(map(str.isdecimal, labels)))
    found = sorted(found, key=lambda i: not is_titled(layout, i))[:_MOST_CANDIDATES]
    counts = {i: len(set(layout.columns[i])) for i in found}
    pairs = [
        (i, j)
        for i, j in itertools.combinations(found, 2)
        if max(counts[i], counts[j])
        < len(set(zip(layout.columns[i], layout.columns[j], strict=True)))
        <= _MOST_SENSORS
    ]
    yield from (pair for pair in pairs if all(is_titled(layout, i) for i in pair))
    yield from ((i,) for i in found)
    yield from pairs


def evidence(layout: Layout, columns: Sequence[int], whole: Table) -> str:
    """That a file which reads as one series holds several: "strong", "weak" or none."""
    labels = list(zip(*(layout.columns[i] for i in columns), strict=True))
    changes, count = sum(a != b for a, b in itertools.pairwise(labels)), len(set(labels))
    if len(whole.t) * count == len(labels) and all(layout.kinds[i] is Kind.TEXT for i in columns):
        return "strong"  # its rows were merged, since the sensors happen to read alike
    if changes < count + 1:  # they follow each other, as the phases of a test do
        return ""
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    codes = np.array(
        [numbers[labels[row]] for row in np.searchsorted(layout.lines, whole.lines).tolist()]
    )
    order, titles = np.argsort(codes, kind="stable"), {layout.titles[i] for i in columns}
    is_same = np.diff(codes[order]) == 0
    zigzags = [
        np.nansum(np.abs(np.diff(values[order]))[is_same])
        < _ZIGZAG * np.nansum(np.abs(np.diff(values)))
        for title, values in whole.columns.items()
        if title not in titles
    ]
    is_text = all(layout.kinds[i] is Kind.TEXT for i in columns)
    takes_turns = changes >= _TAKING_TURNS * (len(labels) - 1)
    if all(is_titled(layout, i) for i in columns) and (is_text or takes_turns):
        return "strong"
    if not any(zigzags):
        return ""
    return "strong" if takes_turns and is_text else "weak" if all(zigzags) else ""


def overlap(tables: Sequence[Table]) -> bool:
    """Whether series ran at the same time."""
    starts, ends = np.array([(table.first, table.first + table.t[-1]) for table in tables]).T
    return bool(
        np.sum(ends - starts) > 1.5 * (ends.max() - starts.min())
        or starts.max() <= ends.min() <= starts.min()
    )


def side_by_side(tables: dict[str, Table], label_titles: str, remarks: Remarks) -> Table:
    """A column for each sensor and each column of readings, empty at the others' times."""
    if len({bool(table.doubt) for table in tables.values()}) > 1:
        raise InputError(next(table.doubt for table in tables.values() if table.doubt))
    earliest = min(tables.values(), key=lambda table: table.first)
    times = {
        label: (table.t + (table.first - earliest.first)).round(6)
        for label, table in tables.items()
    }
    t = np.unique(np.concatenate(list(times.values())))
    if len(t) * sum(len(table.columns) for table in tables.values()) > _MOST_CELLS:
        raise InputError(
            f"has {len(tables)} sensors at {len(t):,} different times, which is too many; split the file"
        )
    is_single = len({title for table in tables.values() for title in table.columns}) == 1
    columns, own_lines, units, warnings, lines = {}, {}, {}, {}, np.zeros(len(t), dtype=int)
    for label, table in tables.items():
        rows = np.searchsorted(t, times[label])
        lines[rows] = table.lines
        for title, values in table.columns.items():
            name = label if is_single else f"{label} {title}"
            columns[name], own_lines[name] = np.full(len(t), np.nan), np.zeros(len(t), dtype=int)
            columns[name][rows], own_lines[name][rows] = values, table.lines
            units[name], warnings[name] = table.units[title], table.column_warnings[title]
            remarks.note(
                f'"{name}": {len(rows):,} rows' + f", in {units[name]}" * bool(units[name])
            )
    remarks.note(
        f"each row is of the sensor that {label_titles} names; each sensor has become a column"
    )
    return replace(
        earliest,
        t=t,
        columns=MappingProxyType(columns),
        column_warnings=MappingProxyType(warnings),
        titles=tuple(columns),
        units=MappingProxyType(units),
        lines=lines,
        own_lines=own_lines,
    )
