"""A passage: one section of a summary, as plain text."""

from dataclasses import dataclass, field

type Table = list[list[str]]
"""Rows of cells, of which the first holds the titles. An empty list is no table."""

_INDENT = "  "
_COLUMN_GAP = "   "


@dataclass(frozen=True)
class Passage:
    """One section of a summary. The terminal and the page each lay it out in their own way.

    Attributes:
        heading: What it is about.
        lines: The main statements, which come first.
        table: The numbers.
        remarks: Lesser statements, which follow the table.
    """

    heading: str
    lines: list[str] = field(default_factory=list)
    table: Table = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def as_text(passage: Passage) -> str:
    """Lay a passage out for a terminal, indented below its heading and with aligned columns."""
    body = [*passage.lines, *_aligned(passage.table), *passage.remarks]
    return "\n".join([passage.heading, *(_INDENT + line for line in body)])


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append(_INDENT + _COLUMN_GAP.join(cells).rstrip())
    return lines
