"""Tell the rows of readings from the rest of a file.

The bulk of a file is readings. So its later rows show what a row of readings looks like, and every
row is then compared with that pattern.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from fem_oed.errors import InputError
from fem_oed.io.tabular.cells import Row, padded
from fem_oed.io.tabular.tokens import VALUE_KINDS, CellKind, cell_kind

_SAMPLE_ROWS = 400  # spread over the file
_SMALL_SAMPLE_ROWS = 50  # fewer than this may be mostly preamble
_CLOCK_AFTER_MIDNIGHT = re.compile(r"[1-9]\d*:|:\d*[1-9]")
_NO_TABLE = "holds no table of readings"


@dataclass(frozen=True)
class RowPattern:
    """What a row of readings looks like in one file.

    Attributes:
        kinds: The usual kind of cell in each column.
        value_columns: The columns that hold numbers or timestamps.
        key_column: The column that every reading fills. It is a timestamp if there is one, and
            else the first number.
    """

    kinds: list[CellKind]
    value_columns: list[int]
    key_column: int

    def value_cells(self, row: Row) -> list[str]:
        """Return a row's cells in the value columns, with "" where the row is too short."""
        cells = padded(row.cells, self.value_columns[-1] + 1, "")
        return [cells[i] for i in self.value_columns]

    def matches(self, row: Row) -> bool:
        """Return whether a row is one of readings."""
        cells = row.cells
        key = self.key_column
        if len(cells) <= key or (key > 0 and self._starts_with_label(cells)):
            return False
        kind = cell_kind(cells[key])
        if self.kinds[key] is CellKind.NUMBER and kind in (CellKind.EMPTY, CellKind.GAP):
            return _has_number(cells)
        return kind is self.kinds[key]

    def nearly_matches(self, row: Row, reading: Row) -> bool:
        """Return whether a row could be one like `reading`, with a time that is not understood."""
        if len(row.cells) != len(reading.cells) or row.cells[0].startswith("#"):
            return False
        key = self.key_column
        starts_with_text = cell_kind(row.cells[0]) is CellKind.TEXT
        if key > 0 and starts_with_text and self.kinds[0] is not CellKind.TEXT:
            return False  # the label of a setting

        has_enough_digits = _digit_count(row.cells[key]) >= _digit_count(reading.cells[key]) / 2
        may_be_time = (
            self.kinds[key] is CellKind.TIMESTAMP or cell_kind(row.cells[key]) is CellKind.NUMBER
        )
        in_number_columns = [
            cell_kind(cell)
            for i, cell in enumerate(row.cells[: len(self.kinds)])
            if self.kinds[i] is CellKind.NUMBER and i != key
        ]
        has_readings = (
            CellKind.NUMBER in in_number_columns
            and in_number_columns.count(CellKind.TEXT) < len(in_number_columns) / 2
        )
        return has_enough_digits and may_be_time and has_readings

    def _starts_with_label(self, cells: list[str]) -> bool:
        """Return whether text ahead of the key column shows a line of the preamble or the footer.

        Text in a column that is mostly empty may instead mark an event among dated readings.
        """
        usual_kinds_under_text = {
            self.kinds[i] for i in range(self.key_column) if cell_kind(cells[i]) is CellKind.TEXT
        }
        unexpected = usual_kinds_under_text - {CellKind.TEXT}
        if not unexpected:
            return False
        is_event = (
            unexpected == {CellKind.EMPTY}
            and self.kinds[self.key_column] is CellKind.TIMESTAMP
            and _has_number(cells)
        )
        return not is_event


def find_pattern(rows: list[Row]) -> RowPattern:
    """Learn from a file's rows what a row of readings looks like."""
    if not rows:
        raise InputError("is empty")
    sample = _sample_of_readings(rows)
    kinds = [_usual_kind(column) for column in zip_longest(*sample, fillvalue=CellKind.EMPTY)]
    value_columns = [i for i, kind in enumerate(kinds) if kind in VALUE_KINDS]
    if not value_columns:
        raise InputError(_NO_TABLE)
    return RowPattern(kinds, value_columns, _key_column(rows, kinds, value_columns))


def first_reading(rows: list[Row], is_reading: list[bool], pattern: RowPattern) -> int:
    """Return the index of the row at which the table begins.

    A line of the preamble can look like a reading. It shows by the titles that follow it. If more
    than one full reading stands above such titles, the file has two tables and is refused.
    """
    if not any(is_reading):
        raise InputError(_NO_TABLE)
    start = is_reading.index(True)
    last = len(rows) - 1 - is_reading[::-1].index(True)
    seen_above = {tuple(row.cells) for row in rows[:start]}

    def repeats_header(index: int) -> bool:
        return not is_reading[index] and tuple(rows[index].cells) in seen_above

    skipped_readings = 0
    for i in range(start, last):
        if is_reading[i] or repeats_header(i):
            continue
        if not _looks_like_titles(rows[i], pattern) or repeats_header(i + 1):
            continue
        next_start = is_reading.index(True, i)
        for j in range(start, i):
            if is_reading[j] and _is_full_reading(rows[j], rows[next_start], pattern):
                skipped_readings += 1
        if skipped_readings > 1:
            raise InputError(
                f"line {rows[i].line}: other titles or units stand between the readings; "
                "give a second table its own file, or delete the line"
            )
        seen_above.update(tuple(row.cells) for row in rows[start:next_start])
        start = next_start
    return start


def _sample_of_readings(rows: list[Row]) -> list[list[CellKind]]:
    """Return the kinds of the cells in some rows with values, from the later half of the file."""
    later = rows[len(rows) // 2 :: _stride(rows)]
    sample = [[cell_kind(cell) for cell in row.cells] for row in later]
    sample = [row for row in sample if CellKind.NUMBER in row or CellKind.TIMESTAMP in row]
    # In a short file the preamble reaches into the later half, but its lines start with a label.
    unlabelled = [row for row in sample if row[0] is not CellKind.TEXT]
    if unlabelled and (len(sample) < _SMALL_SAMPLE_ROWS or len(unlabelled) > len(sample) / 2):
        return unlabelled
    return sample


def _usual_kind(column: Sequence[CellKind]) -> CellKind:
    """Return the commonest kind among a column's filled cells. A gap counts as a number."""
    counts = Counter(column)
    counts[CellKind.NUMBER] += counts[CellKind.GAP]
    usual = max((CellKind.TIMESTAMP, CellKind.NUMBER, CellKind.TEXT), key=counts.__getitem__)
    if not counts[usual]:
        return CellKind.EMPTY
    if usual is CellKind.TIMESTAMP and counts[usual] <= len(column) / 2:
        return CellKind.TEXT  # such as a date that is written only when it changes
    return usual


def _key_column(rows: list[Row], kinds: list[CellKind], value_columns: list[int]) -> int:
    if CellKind.TIMESTAMP not in kinds:
        return value_columns[0]
    first = kinds.index(CellKind.TIMESTAMP)
    if first + 1 in value_columns and _is_sparse_date(rows, first, kinds[first + 1]):
        return first + 1
    return first


def _is_sparse_date(rows: list[Row], column: int, next_kind: CellKind) -> bool:
    """Return whether a column has bare dates, and is left empty where the date stays the same."""
    pairs = [row.cells[column : column + 2] for row in rows[:: _stride(rows)]]
    cells = [pair[0] for pair in pairs if len(pair) == 2 and cell_kind(pair[1]) is next_kind]
    # A last row without a date may be one of means, unless it has a time of day.
    readings = cells if next_kind is CellKind.TIMESTAMP else cells[:-1]
    if "" not in readings:
        return False
    dates = [cell for cell in cells if cell_kind(cell) is CellKind.TIMESTAMP]
    return not any(map(_CLOCK_AFTER_MIDNIGHT.search, dates))


def _looks_like_titles(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row that is no comment has text in most of the value columns."""
    texts = sum(cell_kind(cell) is CellKind.TEXT for cell in pattern.value_cells(row))
    return texts > max(1, len(pattern.value_columns) / 2) and not row.cells[0].startswith("# ")


def _is_full_reading(row: Row, reading: Row, pattern: RowPattern) -> bool:
    """Return whether a row is as wide as a true reading, and has no text among its values."""
    if len(row.cells) != len(reading.cells):
        return False
    return all(cell_kind(cell) is not CellKind.TEXT for cell in pattern.value_cells(row))


def _stride(rows: list[Row]) -> int:
    return max(1, len(rows) // _SAMPLE_ROWS)


def _has_number(cells: list[str]) -> bool:
    return any(cell_kind(cell) is CellKind.NUMBER for cell in cells)


def _digit_count(cell: str) -> int:
    return sum(map(str.isdigit, cell))
