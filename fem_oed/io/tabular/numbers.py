"""Turn cells into numbers, whatever their decimal mark, thousands separator and unit.

The decimal mark is chosen for each column. A cell such as "1.250" fits both marks, so the choice
rests on the column's other cells, then on the other columns, and then on the separator.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, setting_hint
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.tokens import NUMBER, CellKind, cell_kind

# This replaces typographic minus signs and Fortran's exponent, and drops what groups digits.
_TO_PLAIN = str.maketrans("−–dD", "--ee", " '’\t\u00a0\u2009\u202f")
_NUMBER_WITH_MARK = {
    ".": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE].*)?"),
    ",": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE].*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumericColumn:
    """A column of numbers.

    Attributes:
        values: The number in each row, or NaN where there is none.
        unit: The unit that is written in the cells, or "".
        text_rows: The rows that hold text which is no known mark of a gap.
    """

    values: np.ndarray
    unit: str
    text_rows: list[int]


class _Spellings:
    """How the distinct cells of a column are spelt. Each is examined once, however often it occurs.

    Attributes:
        numbers: For each cell that is a number, its digits and marks without the unit.
        texts: The cells that are neither numbers nor gaps.
        cell_with_unit: A cell for each unit that occurs.
        cell_with_mark: The first cell that contains each mark, if any does.
        cell_against_mark: For each mark that cannot be the decimal one, the first cell to show it.
        possible_marks: The marks that could be the decimal one.
    """

    def __init__(self, title: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        self._title = title
        self._cells = cells
        self._lines = lines
        self.numbers: dict[str, str] = {}
        self.texts: set[str] = set()
        self.cell_with_unit: dict[str, str] = {}
        for cell in dict.fromkeys(cells):
            match = NUMBER.fullmatch(cell)
            if match:
                number, unit = match.group("number", "unit")
                self.numbers[cell] = number.translate(_TO_PLAIN)
                if unit:
                    self.cell_with_unit[unit] = cell
            elif cell_kind(cell) not in (CellKind.EMPTY, CellKind.GAP):
                self.texts.add(cell)

        self.cell_with_mark: dict[str, str] = {}
        self.cell_against_mark: dict[str, str] = {}
        for mark, form in _NUMBER_WITH_MARK.items():
            for cell in self.numbers:
                if mark in cell:
                    self.cell_with_mark[mark] = cell
                    break
            for cell, number in self.numbers.items():
                if not form.fullmatch(number):
                    self.cell_against_mark[mark] = cell
                    break
        self.possible_marks = [
            mark for mark in _NUMBER_WITH_MARK if mark not in self.cell_against_mark
        ]

    def locate(self, cell: str) -> str:
        """Say where a cell first occurs, to begin a message."""
        return f'line {self._lines[self._cells.index(cell)]}: "{cell}" in "{self._title}"'

    def looks_like_thousands(self, mark: str) -> bool:
        """Return whether the column has cells such as 950 and 1.200.

        A program that writes decimals keeps trailing zeros in all cells or in none.
        """
        numbers = self.numbers.values()
        if not any(mark in number and number.endswith("0") for number in numbers):
            return False
        unmarked = (float(number.replace(",", ".")) for number in numbers if mark not in number)
        return any(0 < abs(value) < 1000 for value in unmarked)

    def read(self, decimal_mark: str) -> NumericColumn:
        """Convert the cells."""
        if len(self.cell_with_unit) > 1:
            first, second, *_ = self.cell_with_unit.values()
            raise InputError(f'{self.locate(second)} has another unit than "{first}"')
        thousands_mark = _OTHER_MARK[decimal_mark]
        value_of = {
            cell: float(number.replace(thousands_mark, "").replace(",", "."))
            for cell, number in self.numbers.items()
        }
        values = np.array([value_of.get(cell, np.nan) for cell in self._cells])
        text_rows = []
        if self.texts:
            text_rows = [row for row, cell in enumerate(self._cells) if cell in self.texts]
        return NumericColumn(values, next(iter(self.cell_with_unit), ""), text_rows)


def read_numbers(raw: RawTable, decimal: str | None, remarks: Remarks) -> dict[int, NumericColumn]:
    """Return every column of numbers by its index. `decimal` is the mark that the user gave."""
    if decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark is "." or ",", not "{decimal}"')
    columns = _numeric_columns(raw)
    proven_marks = {
        column.possible_marks[0] for column in columns.values() if len(column.possible_marks) == 1
    }
    marks = {}
    for i, column in columns.items():
        _require_possible_mark(column, decimal)
        marks[i] = decimal or _detect_mark(column, proven_marks, raw.separator, remarks)
    if any(marks[i] == "," and "," in column.cell_with_mark for i, column in columns.items()):
        remarks.note(RemarkKind.DECIMAL_MARK, "numbers have a decimal comma")
    return {i: column.read(marks[i]) for i, column in columns.items()}


def _numeric_columns(raw: RawTable) -> dict[int, _Spellings]:
    """Return the columns that usually hold numbers, or that hold more distinct ones than texts."""
    columns = {}
    for i, cells in enumerate(raw.columns):
        is_usually_number = raw.kinds[i] is CellKind.NUMBER
        is_sparse_date = not is_usually_number and cell_kind(cells[0]) is CellKind.TIMESTAMP
        if raw.kinds[i] is CellKind.TIMESTAMP or is_sparse_date:
            continue
        column = _Spellings(raw.titles[i], cells, raw.lines)
        if is_usually_number or len(column.numbers) > len(column.texts):
            columns[i] = column
    return columns


def _require_possible_mark(column: _Spellings, decimal: str | None) -> None:
    """Refuse a column that fits neither decimal mark, or not the one that the user gave."""
    if not column.possible_marks:
        against_point = column.cell_against_mark["."]
        against_comma = column.cell_against_mark[","]
        if against_point == against_comma:
            fault = "is not a number"
        else:
            fault = f'has another decimal mark than "{against_comma}"'
        raise InputError(f"{column.locate(against_point)} {fault}; correct the file")
    if decimal and decimal not in column.possible_marks:
        place = column.locate(column.cell_against_mark[decimal])
        raise InputError(f'{place} does not fit decimal = "{decimal}" (--decimal)')


def _detect_mark(
    column: _Spellings, proven_marks: set[str], separator: str | None, remarks: Remarks
) -> str:
    """Choose a column's decimal mark. `proven_marks` are those that other columns must have."""
    if len(column.possible_marks) == 1 or not column.cell_with_mark:
        return column.possible_marks[0]

    # Each mark in the column has three digits after it, so it may as well separate thousands.
    mark, example = next(iter(column.cell_with_mark.items()))
    other_mark = _OTHER_MARK[mark]
    place = column.locate(example)
    if len(column.cell_with_mark) == 1:
        if proven_marks == {mark}:
            return mark
        # In a worksheet the point is this program's own spelling of a number.
        is_own_point = separator is None and mark == "."
        if proven_marks == {other_mark} and not is_own_point:
            remarks.warn(
                f"{place} is read as thousands, "
                f'because other columns have "{other_mark}" as the decimal mark'
            )
            return other_mark
        is_customary = mark == "." or separator == ";"
        if is_customary and (separator == "," or not column.looks_like_thousands(mark)):
            return mark
    raise InputError(
        f'{place} is ambiguous: "{mark}" may mark decimals or thousands; '
        f'for decimals set {setting_hint("decimal", mark)}, and for thousands "{other_mark}"'
    )
