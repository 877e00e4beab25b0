"""Split a text file or a worksheet into cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fem_oed.errors import InputError
from fem_oed.io.tabular.tokens import Kind, kind

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NARROW = str.maketrans("０１２３４５６７８９．－＋：／", "0123456789.-+:/")
# A bracketed unit stays with its title, and AM or PM with its time.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [AP]M\b| ?[(\[][^)\]]*[)\]])?)')


class Row(NamedTuple):
    """The stripped cells of a row that is not empty, and its line in the file."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Cells:
    """The rows of a file. A worksheet has no separator."""

    rows: list[Row]
    separator: str | None
    note: str


def split(text: str) -> Cells:
    """Split at whichever separator the lines of readings use."""
    text = text.translate(_NARROW)
    filled = [line for line in text.split("\n") if line.strip()]
    sample = filled[:: max(1, len(filled) // 200)]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    most = max(rows for rows, _ in scores.values())
    # Commas and spaces also occur inside numbers and dates, so the other separators go first.
    separator = next((mark for mark in "\t;|" if scores[mark][0] > most / 2), None) or max(
        ", ", key=scores.__getitem__
    )
    return Cells(
        list(_rows(text, separator)), separator, f"cells are separated by {SEPARATORS[separator]}"
    )


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines split into readings, and how cleanly."""
    rows = balance = 0
    for line in lines:
        for _, cells in _rows(line[:5000], separator, strict=False):
            kinds = [kind(cell) for cell in cells]
            values = kinds.count(Kind.NUMBER) + kinds.count(Kind.STAMP)
            words = [cell for cell, found in zip(cells, kinds, strict=True) if found is Kind.TEXT]
            if (
                len(cells) > 1
                and values
                and not (separator == " " and any("," in word for word in words))
            ):
                rows += 1
                balance += values - len(words)
    return rows, balance


def _rows(text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            if words := [
                quoted.strip() or bare for quoted, bare in _WORD.findall(line.lstrip("#% "))
            ]:
                yield Row(
                    number, ["#" + words[0], *words[1:]] if line.lstrip()[0] in "#%" else words
                )
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if (
                strict
                and reader.line_num > number
                and any(_swallows(cell, separator) for cell in cells)
            ):
                raise InputError(f"line {number}: a quotation mark is opened and not closed")
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {number}: a cell is too long; is a quotation mark not closed?"
        ) from None


def _swallows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines has taken in rows of readings."""
    rows = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(row) > 1 and kind(row[0].strip()) in (Kind.NUMBER, Kind.STAMP) for row in rows)
