"""Read DELPHIN's climate files (.ccd).

One line gives a quantity and its unit. Each later line has a day, a clock and a value. A comment
begins with "#".
"""

import re

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.tabular.cells import RawTable, Row
from fem_oed.io.tabular.tokens import CellKind

_COMMENTS = r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*"
_QUANTITY_AND_UNIT = r"[A-Za-z_]\w*[ \t]+\S+[ \t]*\n"
_READING = r"\d{1,5}[ \t]+\d+:\d\d(?::\d\d)?[ \t]+\S+[ \t]*(?:\n|$)"
_OPENING = re.compile(_COMMENTS + _QUANTITY_AND_UNIT + _COMMENTS + _READING)


def is_ccd(text: str) -> bool:
    """Return whether the text begins like a DELPHIN climate file."""
    return bool(_OPENING.match(text))


def read_ccd(text: str, remarks: Remarks) -> RawTable:
    """Return the columns "day" and "time", and one that is titled with the quantity."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.partition("#")[0].split()
        if cells:
            rows.append(Row(number, cells))
    header, *body = rows
    quantity, unit = header.cells
    for row in body:
        if len(row.cells) != 3 or not row.cells[0].isdecimal():
            raise InputError(
                f"line {row.line}: a DELPHIN climate file needs a day, a time and a value "
                "on each line"
            )
    remarks.note(RemarkKind.STRUCTURE, f"DELPHIN climate data: {len(body):,} rows")
    return RawTable(
        titles=["day", "time", quantity],
        units=["", "", unit],
        kinds=[CellKind.NUMBER, CellKind.TIMESTAMP, CellKind.NUMBER],
        columns=list(zip(*(row.cells for row in body), strict=True)),
        lines=[row.line for row in body],
        time_columns=(1, 2),
    )
