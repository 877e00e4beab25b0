"""Signs that stand apart from their digits, between spaces. A lone dash may also mark a gap."""

import re
from collections import Counter

from fem_oed.io.tabular.delimited import Row
from fem_oed.io.tabular.tokens import UNIT

SIGNS = frozenset("+-−–")


def is_unsigned(cell: str) -> bool:
    """Whether it begins like a number without a sign."""
    return bool(re.match(r"[.,]?\d", cell))


def with_signs_joined(rows: list[Row]) -> list[Row]:
    """The rows with each lone sign put before the number that follows it, if that makes better sense of them."""
    if all(SIGNS.isdisjoint(row.cells) for row in rows):
        return rows
    joined = [
        row if SIGNS.isdisjoint(row.cells) else Row(row.line, _joined(row.cells)) for row in rows
    ]
    as_signs, as_gaps = (
        Counter(len(row.cells) for row in each).most_common(1)[0][1] for each in (joined, rows)
    )
    changed = [row.cells for row, other in zip(rows, joined, strict=True) if row != other]
    if not changed or as_signs != as_gaps:
        return joined if as_signs > as_gaps else rows
    is_sign = any("+" in cells for cells in changed) or all(map(_has_unit, changed))
    return joined if is_sign else rows


def _joined(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1] in SIGNS and is_unsigned(cell):
            cell = joined.pop() + cell
        joined.append(cell)
    return joined


def _has_unit(cells: list[str]) -> bool:
    return any(
        sign in SIGNS and re.fullmatch(UNIT, unit)
        for sign, unit in zip(cells, cells[2:], strict=False)
    )
