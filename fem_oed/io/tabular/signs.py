"""Signs that stand apart from their digits, as balances write them.

A lone dash may also mark a gap, so each function here looks for evidence that it is a sign.
"""

import re
from collections import Counter
from dataclasses import replace

from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.tabular.cells import RawTable, Row, default_title
from fem_oed.io.tabular.tokens import UNIT, CellKind, word_set, words_of

_SIGNS = frozenset("+-−–")
_SIGN_TITLES = word_set("sign polarity vorzeichen signe signo")


def join_lone_signs(rows: list[Row]) -> list[Row]:
    """Join each lone sign to the number after it, in rows that were split at spaces.

    The signs are joined if that gives more rows of one width. In a tie they are joined if there is
    a plus sign, or if a unit follows the numbers.
    """
    if all(_SIGNS.isdisjoint(row.cells) for row in rows):
        return rows
    joined = [_join_signs_in(row) for row in rows]
    regular_as_signs = _count_of_commonest_width(joined)
    regular_as_gaps = _count_of_commonest_width(rows)
    if regular_as_signs != regular_as_gaps:
        return joined if regular_as_signs > regular_as_gaps else rows
    changed = [row.cells for row, other in zip(rows, joined, strict=True) if row != other]
    has_plus = any("+" in cells for cells in changed)
    return joined if has_plus or all(map(_has_sign_number_and_unit, changed)) else rows


def apply_sign_columns(raw: RawTable, remarks: Remarks) -> RawTable:
    """Move each column of signs into the numbers beside it, and leave it empty."""
    columns = list(raw.columns)
    kinds = list(raw.kinds)
    for i, title in enumerate(raw.titles):
        target = column_signed_by(raw, i)
        if target is None or not _is_meant_as_signs(raw, i, target):
            continue
        pairs = zip(columns[i], columns[target], strict=True)
        columns[target] = [sign + cell if _is_unsigned(cell) else cell for sign, cell in pairs]
        columns[i] = [""] * len(raw.lines)
        kinds[i] = CellKind.TEXT
        remarks.note(RemarkKind.COLUMN, f'"{title}" holds the signs of "{raw.titles[target]}"')
    return replace(raw, columns=columns, kinds=kinds)


def column_signed_by(raw: RawTable, index: int) -> int | None:
    """If a column holds nothing but signs, return the one beside it whose numbers have none."""
    cells = raw.columns[index]
    if cells[0] and cells[0] not in _SIGNS:  # which spares most columns the pass below
        return None
    marks = set(cells) - {""}
    if not marks or not marks <= _SIGNS:
        return None
    for other in (index + 1, index - 1):
        if 0 <= other < len(raw.kinds) and raw.kinds[other] is CellKind.NUMBER:
            numbers = set(raw.columns[other])
            has_own_signs = any(len(cell) > 1 and cell[0] in _SIGNS for cell in numbers)
            if any(map(_is_unsigned, numbers)) and not has_own_signs:
                return other
    return None


def _is_meant_as_signs(raw: RawTable, index: int, target: int) -> bool:
    """Return whether a column of signs and dashes is more than a dead channel."""
    title = raw.titles[index]
    marks = set(raw.columns[index])
    if "+" in marks or not _SIGN_TITLES.isdisjoint(words_of(title)):
        return True
    is_untitled = title == default_title(index)
    target_has_title = raw.titles[target] != default_title(target)
    return is_untitled and ("" in marks or target_has_title)


def _is_unsigned(cell: str) -> bool:
    """Return whether a cell begins like a number without a sign."""
    return bool(re.match(r"[.,]?\d", cell))


def _join_signs_in(row: Row) -> Row:
    if _SIGNS.isdisjoint(row.cells):
        return row
    cells: list[str] = []
    for cell in row.cells:
        if cells and cells[-1] in _SIGNS and _is_unsigned(cell):
            cells[-1] += cell
        else:
            cells.append(cell)
    return Row(row.line, cells)


def _count_of_commonest_width(rows: list[Row]) -> int:
    return max(Counter(len(row.cells) for row in rows).values())


def _has_sign_number_and_unit(cells: list[str]) -> bool:
    pairs_two_apart = zip(cells, cells[2:], strict=False)
    return any(sign in _SIGNS and re.fullmatch(UNIT, unit) for sign, unit in pairs_two_apart)
