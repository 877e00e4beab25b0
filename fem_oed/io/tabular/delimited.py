"""Split text into cells, at whichever separator its readings use."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from fem_oed.errors import InputError
from fem_oed.io.tabular.cells import Cells, Row
from fem_oed.io.tabular.tokens import FULL_WIDTH_TO_ASCII, VALUE_KINDS, CellKind, cell_kind

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT_MARKS = "#%"
# A cell between spaces. A bracketed unit stays with its title, and AM or PM with its time.
_QUOTED_OR_BARE_WORD = re.compile(r'"([^"]*)"|(\S+(?: [AP]M\b| ?[(\[][^)\]]*[)\]])?)')

# The separator is judged on a sample, which bounds the cost for a large file.
_SAMPLE_LINES = 200
_SAMPLE_LINE_LENGTH = 5000


class _Score(NamedTuple):
    """How well a separator fits. Scores compare by their first field, then by their second."""

    rows_of_readings: int
    values_minus_words: int


def split_text(text: str) -> Cells:
    """Detect the separator of a text, and split the text into cells."""
    text = text.translate(FULL_WIDTH_TO_ASCII)
    separator = _detect_separator(text)
    rows = list(_split(text, separator))
    return Cells(rows, separator, f"cells are separated by {_SEPARATOR_NAMES[separator]}")


def _detect_separator(text: str) -> str:
    filled = [line for line in text.split("\n") if line.strip()]
    sample = filled[:: max(1, len(filled) // _SAMPLE_LINES)]
    scores = {separator: _score(sample, separator) for separator in _SEPARATOR_NAMES}
    most_rows = max(score.rows_of_readings for score in scores.values())
    # Commas and spaces also occur inside numbers and dates, so the other separators go first.
    for separator in ("\t", ";", "|"):
        if scores[separator].rows_of_readings > most_rows / 2:
            return separator
    return " " if scores[" "] > scores[","] else ","


def _score(lines: list[str], separator: str) -> _Score:
    """Count the lines that a separator splits into readings, and how cleanly it does so."""
    rows_of_readings = 0
    values_minus_words = 0
    for line in lines:
        for row in _split(line[:_SAMPLE_LINE_LENGTH], separator):
            kinds = [cell_kind(cell) for cell in row.cells]
            values = sum(kind in VALUE_KINDS for kind in kinds)
            words = [row.cells[i] for i, kind in enumerate(kinds) if kind is CellKind.TEXT]
            leaves_commas = separator == " " and any("," in word for word in words)
            if len(row.cells) > 1 and values and not leaves_commas:
                rows_of_readings += 1
                values_minus_words += values - len(words)
    return _Score(rows_of_readings, values_minus_words)


def _split(text: str, separator: str) -> Iterator[Row]:
    return _split_at_spaces(text) if separator == " " else _split_as_csv(text, separator)


def _split_at_spaces(text: str) -> Iterator[Row]:
    """Split at runs of spaces. The mark of a comment is no cell, but joins the first one as "#"."""
    for number, line in enumerate(text.split("\n"), 1):
        words = _QUOTED_OR_BARE_WORD.findall(line.lstrip(_COMMENT_MARKS + " "))
        cells = [quoted.strip() or bare for quoted, bare in words]
        if not cells:
            continue
        if line.lstrip()[0] in _COMMENT_MARKS:
            cells[0] = "#" + cells[0]
        yield Row(number, cells)


def _split_as_csv(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > number
            if spans_lines and any(_swallows_readings(cell, separator) for cell in cells):
                raise InputError(f"line {number}: a quotation mark is opened and not closed")
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                yield Row(number, stripped)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {number}: a cell is too long; is a quotation mark not closed?"
        ) from None


def _swallows_readings(cell: str, separator: str) -> bool:
    """Return whether a quoted cell of several lines has taken in rows of readings."""
    rows = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(row) > 1 and cell_kind(row[0].strip()) in VALUE_KINDS for row in rows)
