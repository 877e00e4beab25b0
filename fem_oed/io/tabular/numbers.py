"""Cells to numbers: the decimal mark, thousands separators, and units written in the cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.tokens import NUMBER, Kind, kind, setting

_PLAIN = str.maketrans("−–dD", "--ee", " '’\t\u00a0\u2009\u202f")
_FORMS = {
    ".": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE].*)?"),
    ",": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE].*)?"),
}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Numbers:
    """A column's numbers, with NaN for any other cell. `words` are the rows whose text is no known mark of a gap."""

    values: np.ndarray
    unit: str
    words: list[int]


class _Spelt:
    """The distinct numbers in a column, and the decimal marks under which each makes sense."""

    def __init__(self, title: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.title, self.cells, self.lines = title, cells, lines
        matches = {cell: NUMBER.fullmatch(cell) for cell in dict.fromkeys(cells)}
        self.plain = {cell: match[1].translate(_PLAIN) for cell, match in matches.items() if match}
        self.words = {
            cell for cell in matches.keys() - self.plain if kind(cell) not in (Kind.EMPTY, Kind.GAP)
        }
        self.units = {match[2]: cell for cell, match in matches.items() if match and match[2]}
        self.against = {
            mark: next(
                (cell for cell, plain in self.plain.items() if not form.fullmatch(plain)), None
            )
            for mark, form in _FORMS.items()
        }
        self.marks = [mark for mark, cell in self.against.items() if cell is None]
        self.using = {
            mark: next((cell for cell in self.plain if mark in cell), None) for mark in _FORMS
        }

    def place(self, cell: str | None) -> str:
        return f'line {self.lines[self.cells.index(cell)]}: "{cell}" in "{self.title}"'

    def looks_grouped(self, mark: str) -> bool:
        """As in 950 and 1.200: a writer of decimals would keep trailing zeros in all cells or in none."""
        plain = self.plain.values()
        return any(mark in cell and cell.endswith("0") for cell in plain) and any(
            mark not in cell and 0 < abs(float(cell.replace(",", "."))) < 1000 for cell in plain
        )

    def read(self, mark: str) -> Numbers:
        if len(self.units) > 1:
            first, second, *_ = self.units.values()
            raise InputError(f'{self.place(second)} has another unit than "{first}"')
        numbers = {
            cell: float(text.replace(_OTHER[mark], "").replace(",", "."))
            for cell, text in self.plain.items()
        }
        values = np.array([numbers.get(cell, np.nan) for cell in self.cells])
        words = [i for i, cell in enumerate(self.cells) if cell in self.words] if self.words else []
        return Numbers(values, next(iter(self.units), ""), words)


def read_numbers(
    layout: Layout, decimal: str | None, separator: str | None, remarks: Remarks
) -> dict[int, Numbers]:
    """Every numeric column, by its index."""
    if decimal not in (None, *_FORMS):
        raise InputError(f'the decimal mark is "." or ",", not "{decimal}"')
    columns = {}
    for i, cells in enumerate(layout.columns):
        is_sparse_date = layout.kinds[i] is not Kind.NUMBER and kind(cells[0]) is Kind.STAMP
        if layout.kinds[i] is not Kind.STAMP and not is_sparse_date:
            column = _Spelt(layout.titles[i], cells, layout.lines)
            if layout.kinds[i] is Kind.NUMBER or len(column.plain) > len(column.words):
                columns[i] = column
    settled = {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    marks = {
        i: _mark(column, decimal, settled, separator, remarks) for i, column in columns.items()
    }
    if any(mark == "," and columns[i].using[","] for i, mark in marks.items()):
        remarks.note("numbers have a decimal comma")
    return {i: column.read(marks[i]) for i, column in columns.items()}


def _mark(
    column: _Spelt, decimal: str | None, settled: set[str], separator: str | None, remarks: Remarks
) -> str:
    if not column.marks:
        point, comma = column.against["."], column.against[","]
        clash = "is not a number" if point == comma else f'has another decimal mark than "{comma}"'
        raise InputError(f"{column.place(point)} {clash}; correct the file")
    if decimal:
        if decimal not in column.marks:
            raise InputError(
                f'{column.place(column.against[decimal])} does not fit decimal = "{decimal}" (--decimal)'
            )
        return decimal
    used = [mark for mark, cell in column.using.items() if cell]
    if len(column.marks) == 1 or not used:
        return column.marks[0]
    mark = used[0]
    place = column.place(column.using[mark])
    if len(used) == 1 and settled == {mark}:
        return mark
    if len(used) == 1 and settled == {_OTHER[mark]} and (separator or mark == ","):
        remarks.warn(
            f'{place} is read as thousands, because other columns have "{_OTHER[mark]}" as the decimal mark'
        )
        return _OTHER[mark]
    likely = mark == "." or separator == ";"
    if len(used) == 1 and likely and (separator == "," or not column.looks_grouped(mark)):
        return mark
    raise InputError(
        f'{place} is ambiguous: "{mark}" may mark decimals or thousands; '
        f'for decimals set {setting("decimal", mark)}, and for thousands "{_OTHER[mark]}"'
    )
