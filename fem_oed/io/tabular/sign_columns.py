"""Columns that belong to the number beside them: its sign, or its unit."""

import re
from dataclasses import replace

from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.signs import SIGNS, is_unsigned
from fem_oed.io.tabular.tokens import UNIT, Kind, words_of

_SIGN_TITLES = {"sign", "polarity", "vorzeichen", "signe", "signo"}


def with_sign_columns(layout: Layout, remarks: Remarks) -> Layout:
    """Each column of signs is put into its numbers, and left as text."""
    columns, kinds = list(layout.columns), list(layout.kinds)
    for i, title in enumerate(layout.titles):
        if (digits := _signed_by(layout, i)) is None:
            continue
        marks = set(columns[i])
        is_untitled = title == f"column {i + 1}" and (
            "" in marks or layout.titles[digits] != f"column {digits + 1}"
        )
        if "+" in marks or is_untitled or _SIGN_TITLES.intersection(words_of(title)):
            pairs = zip(columns[i], columns[digits], strict=True)
            columns[digits] = [sign + cell if is_unsigned(cell) else cell for sign, cell in pairs]
            columns[i], kinds[i] = [""] * len(layout.lines), Kind.TEXT
            remarks.note(f'"{title}" holds the signs of "{layout.titles[digits]}"')
    return replace(layout, columns=columns, kinds=kinds)


def _signed_by(layout: Layout, index: int) -> int | None:
    """If a column holds nothing but signs, the column beside it whose numbers have none."""
    cells = layout.columns[index]
    if (cells[0] and cells[0] not in SIGNS) or not {*cells} - {""} or not {*cells} <= {*SIGNS, ""}:
        return None
    for other in (index + 1, index - 1):
        if 0 <= other < len(layout.kinds) and layout.kinds[other] is Kind.NUMBER:
            numbers = set(layout.columns[other])
            if any(map(is_unsigned, numbers)) and not any(
                cell[:1] in SIGNS and cell[1:] for cell in numbers
            ):
                return other
    return None


def unit_beside(layout: Layout, index: int) -> list[str]:
    """The distinct units in the column after this one, if it holds units."""
    if index + 1 == len(layout.kinds) or layout.kinds[index + 1] is not Kind.TEXT:
        return []
    cells = layout.columns[index + 1]
    units = [cell for cell in dict.fromkeys(cells) if cell] if re.fullmatch(UNIT, cells[0]) else []
    return units if all(re.fullmatch(UNIT, unit) for unit in units) else []


def doubts_beside(layout: Layout, index: int) -> list[str]:
    """Warnings for a column of numbers, about its neighbours."""
    title, doubts = layout.titles[index], []
    if index and _signed_by(layout, index - 1) == index:
        doubts.append(
            f'"{layout.titles[index - 1]}" holds only dashes, which are read as gaps; '
            f'if they are the signs of "{title}", give that column the title "sign"'
        )
    if len(units := unit_beside(layout, index)) > 1:
        line = layout.lines[layout.columns[index + 1].index(units[1])]
        doubts.append(
            f'the unit beside "{title}" changes from {units[0]} to {units[1]} on line {line}, and is not applied'
        )
    return doubts
