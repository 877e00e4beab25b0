"""A file's cells as text: first row by row as they stand, then as columns under their titles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from fem_oed.errors import InputError, unknown
from fem_oed.io.tabular.tokens import CellKind, normalise_title


class Row(NamedTuple):
    """A row that is not empty: its line in the file, from 1, and its cells without outer spaces."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Cells:
    """All the rows of a file, with the preamble and the header still among them.

    Attributes:
        rows: The rows, which may differ in length.
        separator: What stood between the cells. A worksheet has None.
        description: Where the cells came from, for a note to the user.
    """

    rows: list[Row]
    separator: str | None
    description: str


@dataclass(frozen=True, kw_only=True)
class RawTable:
    """The readings of a file as columns of text, all of one length.

    Attributes:
        titles: A distinct title for each column.
        units: The unit that the header states for each column, or "".
        kinds: The usual kind of cell in each column.
        columns: The cells, by column and then by row.
        lines: The line of the file that each row comes from.
        separator: What stood between the cells, which hints at the decimal mark. A worksheet has
            None. A format that prescribes a decimal point has a comma.
        preamble: The rows above the header.
        time_columns: The columns that hold the time, numbered from 1, if the format fixes them.
    """

    titles: list[str]
    units: list[str]
    kinds: list[CellKind]
    columns: list[Sequence[str]]
    lines: list[int]
    separator: str | None = ","
    preamble: list[Row] = field(default_factory=list)
    time_columns: tuple[int, ...] = ()

    def select_rows(self, rows: Sequence[int]) -> Self:
        """Return a table of some of the rows."""
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def find_column(column: str | int, titles: Sequence[str]) -> int:
    """Return the index of a column that is given by its number from 1, or by its title.

    An exact title wins over one that differs in case or spaces. That wins over one with a unit or
    a remark at its end.
    """
    if isinstance(column, int):
        if not 1 <= column <= len(titles):
            raise InputError(
                f"there is no column {column}; the file has columns 1 to {len(titles)}"
            )
        return column - 1

    wanted = normalise_title(column)
    exact = [i for i, title in enumerate(titles) if title == column]
    loose = [i for i, title in enumerate(titles) if normalise_title(title) == wanted]
    by_stem = [i for i, title in enumerate(titles) if normalise_title(_stem(title)) == wanted]
    matches = exact or loose or by_stem
    if not matches:
        raise unknown("column", column, titles)
    if len(matches) > 1:
        choices = " and ".join(f'"{titles[i]}" (column {i + 1})' for i in matches[:2])
        raise InputError(f'"{column}" matches both {choices}; give the whole title or the number')
    return matches[0]


def default_title(index: int) -> str:
    """Return the title of a column that has none in the file."""
    return f"column {index + 1}"


def padded[T](cells: list[T], width: int, filler: T) -> list[T]:
    """Return a row that is cut or filled to a width."""
    return (cells + [filler] * width)[:width]


def _stem(title: str) -> str:
    """Return a title up to its first bracket or comma."""
    return re.split(r"[(\[,]", title)[0]
