"""Files in long format, which have a row for each sensor and time.

One or two label columns name the sensor of each row. This file finds such columns, and pivots the
sensors' series into wide format, which has a column for each sensor.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from types import MappingProxyType

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.table import Table
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.tokens import CellKind, normalise_title, word_set, words_of
from fem_oed.io.timestamps.calendar import TIME_DECIMALS
from fem_oed.io.timestamps.column_names import part_named_by

_SENSOR_WORDS = word_set(
    "sensor channel entity device probe variable parameter quantity metric field measurement tag "
    "name id kanal messstelle capteur voie ch station"
)
_MAX_SENSORS = 500
_MAX_CELLS = 50_000_000  # of the wide table, which then takes 400 MB
_MAX_CANDIDATES = 4

# Sensors take turns if this share of the rows have another label than the row before.
_MIN_SHARE_OF_CHANGES = 0.75
# A column zigzags if sorting its rows by label cuts its total variation to this share.
_ZIGZAG_VARIATION = 0.5
# Series overlap if their durations add up to this many times the span of them all.
_MIN_COVERAGE = 1.5


class Evidence(Enum):
    """How sure it is that a file which can be read as wide is in fact long."""

    NONE = auto()
    WEAK = auto()
    """Enough for a warning."""
    STRONG = auto()
    """Enough to read the file as long."""


def rows_by_label(raw: RawTable, label_columns: Sequence[int]) -> dict[str, list[int]]:
    """Return the rows of each sensor, with the sensors in the order in which they first appear."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, label in enumerate(_labels(raw, label_columns)):
        rows.setdefault(label, []).append(row)
    if len(rows) > _MAX_SENSORS:
        raise InputError(f"names {len(rows):,} sensors; the limit is {_MAX_SENSORS}")
    return {" ".join(label).strip() or "unnamed": own for label, own in rows.items()}


def label_candidates(raw: RawTable) -> Iterator[tuple[int, ...]]:
    """Yield the columns, alone or in pairs, that could name the sensors. The likeliest is first."""
    columns = [i for i in range(len(raw.columns)) if _could_hold_labels(raw, i)]
    columns.sort(key=lambda i: not _has_sensor_title(raw, i))
    columns = columns[:_MAX_CANDIDATES]

    counts = {i: len(set(raw.columns[i])) for i in columns}
    pairs = []
    for first, second in itertools.combinations(columns, 2):
        # A pair is of use only if it tells more sensors apart than either column does alone.
        count_together = len(set(_labels(raw, (first, second))))
        if max(counts[first], counts[second]) < count_together <= _MAX_SENSORS:
            pairs.append((first, second))

    for pair in pairs:
        if all(_has_sensor_title(raw, i) for i in pair):
            yield pair
    for i in columns:
        yield (i,)
    yield from pairs


def weigh_evidence(raw: RawTable, label_columns: Sequence[int], wide: Table) -> Evidence:
    """Judge whether some columns name sensors, in a file that has been read as `wide`."""
    labels = list(_labels(raw, label_columns))
    sensor_count = len(set(labels))
    is_text = all(raw.kinds[i] is CellKind.TEXT for i in label_columns)
    if is_text and len(wide.t) * sensor_count == len(labels):
        return Evidence.STRONG  # the rows were merged, since the sensors happen to read alike

    changes = sum(before != after for before, after in itertools.pairwise(labels))
    if changes <= sensor_count:
        return Evidence.NONE  # the labels follow each other, as the phases of a test do
    takes_turns = changes >= _MIN_SHARE_OF_CHANGES * (len(labels) - 1)
    if all(_has_sensor_title(raw, i) for i in label_columns) and (is_text or takes_turns):
        return Evidence.STRONG

    zigzags = _zigzags(raw, label_columns, labels, wide)
    if not any(zigzags):
        return Evidence.NONE
    if takes_turns and is_text:
        return Evidence.STRONG
    return Evidence.WEAK if all(zigzags) else Evidence.NONE


def overlap_in_time(tables: Sequence[Table]) -> bool:
    """Return whether the series ran at the same time, and not one after the other."""
    starts = np.array([table.first_time for table in tables])
    ends = np.array([table.first_time + table.t[-1] for table in tables])
    is_covered_often = np.sum(ends - starts) > _MIN_COVERAGE * (ends.max() - starts.min())
    start_together_and_one_ends_there = starts.max() <= ends.min() <= starts.min()
    return bool(is_covered_often or start_together_and_one_ends_there)


def pivot(tables: Mapping[str, Table], remarks: Remarks) -> Table:
    """Join the sensors' tables into one, with NaN where a sensor has no row at another's time."""
    ambiguities = [table.date_ambiguity for table in tables.values() if table.date_ambiguity]
    if 0 < len(ambiguities) < len(tables):
        raise InputError(ambiguities[0])
    earliest = min(tables.values(), key=lambda table: table.first_time)
    times = {
        label: (table.t + (table.first_time - earliest.first_time)).round(TIME_DECIMALS)
        for label, table in tables.items()
    }
    t = np.unique(np.concatenate(list(times.values())))
    titles = [title for table in tables.values() for title in table.columns]
    if len(t) * len(titles) > _MAX_CELLS:
        raise InputError(
            f"has {len(tables)} sensors at {len(t):,} different times, which is too many; "
            "split the file"
        )

    has_one_quantity = len(set(titles)) == 1
    lines = np.zeros(len(t), dtype=int)
    columns = {}
    sensor_lines = {}
    units = {}
    warnings = {}
    for label, table in tables.items():
        rows = np.searchsorted(t, times[label])
        lines[rows] = table.lines
        label_warnings = _warn_of_similar_labels(label, tables)
        for title, values in table.columns.items():
            name = label if has_one_quantity else f"{label} {title}"
            columns[name] = np.full(len(t), np.nan)
            columns[name][rows] = values
            sensor_lines[name] = np.zeros(len(t), dtype=int)
            sensor_lines[name][rows] = table.lines
            units[name] = table.units[title]
            warnings[name] = (*table.column_warnings[title], *label_warnings)
            in_unit = f", in {units[name]}" if units[name] else ""
            remarks.note(RemarkKind.COLUMN, f'"{name}": {len(rows):,} rows{in_unit}')
    return replace(
        earliest,
        t=t,
        columns=MappingProxyType(columns),
        units=MappingProxyType(units),
        titles=tuple(columns),
        lines=lines,
        sensor_lines=sensor_lines,
        column_warnings=MappingProxyType(warnings),
    )


def _warn_of_similar_labels(label: str, labels: Iterable[str]) -> list[str]:
    """Return a warning if other labels differ from this one only as a slip of typing would."""
    plain = _plain_label(label)
    similar = [other for other in labels if other != label and _plain_label(other) == plain]
    if not similar:
        return []
    return [
        f'"{label}" is read as another sensor than {listed(similar)}; '
        "if they are the same, spell them alike in the file"
    ]


def _plain_label(label: str) -> str:
    return normalise_title(label).rstrip(".")


def _labels(raw: RawTable, label_columns: Sequence[int]) -> Iterator[tuple[str, ...]]:
    """Return the label of each row, as its cells in the label columns."""
    return zip(*(raw.columns[i] for i in label_columns), strict=True)


def _has_sensor_title(raw: RawTable, column: int) -> bool:
    """Return whether a column has a title such as "Sensor", "entity_id" or "Channel no."."""
    title = raw.titles[column]
    if raw.kinds[column] is CellKind.NUMBER and part_named_by(title):
        return False  # a "Tag" is a day in German
    words = words_of(title)
    if not words:
        return False
    is_numbering = words[0] in _SENSOR_WORDS and words[-1] in ("no", "number")
    return words[-1] in _SENSOR_WORDS or is_numbering


def _could_hold_labels(raw: RawTable, column: int) -> bool:
    """Return whether a column is filled with a few names or, under a fitting title, numbers."""
    cells = raw.columns[column]
    if raw.kinds[column] is CellKind.NUMBER:
        if not (_has_sensor_title(raw, column) and all(map(str.isdecimal, cells))):
            return False
    elif raw.kinds[column] is not CellKind.TEXT:
        return False
    labels = set(cells)
    return "" not in labels and 1 < len(labels) <= min(len(cells) / 2, _MAX_SENSORS)


def _zigzags(
    raw: RawTable, label_columns: Sequence[int], labels: Sequence[tuple[str, ...]], wide: Table
) -> list[bool]:
    """Return for each column of readings whether it jumps far more between labels than within."""
    code_of = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    raw_rows = np.searchsorted(raw.lines, wide.lines).tolist()
    codes = np.array([code_of[labels[row]] for row in raw_rows])
    by_label = np.argsort(codes, kind="stable")
    is_same_label = np.diff(codes[by_label]) == 0

    label_titles = {raw.titles[i] for i in label_columns}
    zigzags = []
    for title, values in wide.columns.items():
        if title not in label_titles:
            variation_within = np.nansum(np.abs(np.diff(values[by_label]))[is_same_label])
            total_variation = np.nansum(np.abs(np.diff(values)))
            zigzags.append(variation_within < _ZIGZAG_VARIATION * total_variation)
    return zigzags
