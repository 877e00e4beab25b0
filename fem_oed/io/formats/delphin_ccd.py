"""DELPHIN's climate files: a quantity and its unit on one line, then rows of a day, a clock and a value."""

import re

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.tokens import Kind

_REMARKS = r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*"
_QUANTITY = r"[A-Za-z_]\w*[ \t]+\S+[ \t]*\n"
_ROW = r"\d{1,5}[ \t]+\d+:\d\d(?::\d\d)?[ \t]+\S+[ \t]*(?:\n|$)"
_OPENING = re.compile(_REMARKS + _QUANTITY + _REMARKS + _ROW)


def is_ccd(text: str) -> bool:
    """Whether it begins like one."""
    return bool(_OPENING.match(text))


def read_ccd(text: str, remarks: Remarks) -> Layout:
    """The column of readings is titled with the quantity."""
    lines = {
        number: line.partition("#")[0].split() for number, line in enumerate(text.split("\n"), 1)
    }
    (_, (quantity, unit)), *body = ((number, cells) for number, cells in lines.items() if cells)
    for number, cells in body:
        if len(cells) != 3 or not cells[0].isdecimal():
            raise InputError(
                f"line {number}: a DELPHIN climate file needs a day, a time and a value on each line"
            )
    remarks.note(f"DELPHIN climate data: {len(body):,} rows")
    columns = list(zip(*(cells for _, cells in body), strict=True))
    kinds = [Kind.NUMBER, Kind.STAMP, Kind.NUMBER]
    lines_read = [number for number, _ in body]
    return Layout(
        ["day", "time", quantity], ["", "", unit], kinds, list(columns), lines_read, [], (1, 2)
    )
