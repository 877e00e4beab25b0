"""The cells of an Excel workbook, spelt as a text file would spell them."""

import io
import warnings
import zipfile
from datetime import datetime, time, timedelta
from typing import Any

from fem_oed.errors import InputError, listed, unknown
from fem_oed.measurements.cells import Cells, Row
from fem_oed.measurements.spelling import Kind, fold, kind, setting

MAX_UNPACKED_MEGABYTES = 400


def read_sheet(content: bytes, sheet: str | None, decimal: str | None) -> Cells:
    """The named sheet, or else the only one with readings."""
    try:
        sheets = _sheets(content, sheet, decimal or ".")
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError("is an archive, but not a readable .xlsx workbook; save it as .xlsx or CSV") from None
    names = [name for name, rows in sheets.items() if _has_readings(rows)] or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(f"has readings on the sheets {listed(names)}; choose with {setting('sheet', names[0])}")
    return Cells(sheets[names[0]], None, f'the readings are on the sheet "{names[0]}"')


def _sheets(content: bytes, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    import openpyxl  # type: ignore[import-untyped]

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED_MEGABYTES * 1e6:
        raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB; save it as CSV")
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = [page for page in book.worksheets if sheet is None or fold(page.title) == fold(sheet)]
        if not pages:
            raise unknown("sheet", sheet or "", book.sheetnames)
        return {page.title: _rows(page, decimal) for page in pages}


def _rows(page: Any, decimal: str) -> list[Row]:
    page.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    rows = (Row(line, [_spell(value, decimal) for value in row]) for line, row in enumerate(page.values, 1))
    return [row for row in rows if any(row.cells)]


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value).strip()


def _has_readings(rows: list[Row]) -> bool:
    return sum(sum(kind(cell) in (Kind.NUMBER, Kind.STAMP) for cell in row.cells) > 1 for row in rows[-200:]) > 1
