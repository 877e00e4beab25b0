"""The cells of a workbook, spelt as a text file would spell them."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta

from fem_oed.errors import InputError, listed, unknown
from fem_oed.io.tabular.delimited import Cells, Row
from fem_oed.io.tabular.tokens import Kind, fold, kind, setting

MAX_UNPACKED_MEGABYTES = 400
_ARCHIVE, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAY_ZERO, _DAY_ZERO_ON_A_MAC = datetime(1899, 12, 30), datetime(1904, 1, 1)
_AFTER_FALSE_LEAP_DAY = datetime(1900, 3, 1)  # Excel counts a 29 February in 1900


def is_workbook(content: bytes) -> bool:
    """Whether it begins like .xlsx, .xls or .ods."""
    return content.startswith((_ARCHIVE, _OLD_EXCEL))


def read_sheet(content: bytes, sheet: str | None, decimal: str | None) -> Cells:
    """The named sheet, or else the only one with readings."""
    try:
        sheets = _sheets(content, sheet, decimal or ".")
    except (InputError, KeyboardInterrupt):
        raise
    except (
        BaseException
    ):  # the libraries pass on whatever their parsers raise, and a panic in Rust is no Exception
        raise InputError(
            "is not a readable workbook, or has a password; save it as .xlsx or CSV"
        ) from None
    names = [name for name, rows in sheets.items() if _has_readings(rows)] or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(
            f"has readings on the sheets {listed(names)}; choose with {setting('sheet', names[0])}"
        )
    return Cells(sheets[names[0]], None, f'the readings are on the sheet "{names[0]}"')


def _sheets(content: bytes, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    entries = (
        zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(_ARCHIVE) else []
    )
    if sum(entry.file_size for entry in entries) > MAX_UNPACKED_MEGABYTES * 1e6:
        raise InputError(
            f"unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB; save it as CSV"
        )
    if not any(entry.filename.endswith("workbook.xml") for entry in entries):
        from python_calamine import CalamineWorkbook

        other = CalamineWorkbook.from_filelike(io.BytesIO(content))
        pages = {name: other.get_sheet_by_name(name) for name in _chosen(other.sheet_names, sheet)}
        return {
            name: _rows(page.to_python(skip_empty_area=False), decimal)
            for name, page in pages.items()
        }

    # Unlike Calamine, this streams the rows, and so survives a stray cell in a sheet's far corner.
    import openpyxl  # type: ignore[import-untyped]

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
        names = _chosen([page.title for page in book.worksheets], sheet)
        return {name: _rows(book[name].values, decimal) for name in names}


def _chosen(names: Sequence[str], sheet: str | None) -> list[str]:
    if not (found := [name for name in names if sheet is None or fold(name) == fold(sheet)]):
        raise unknown("sheet", sheet or "", names)
    return found


def _rows(values: Iterable[Sequence[object]], decimal: str) -> list[Row]:
    rows = (
        Row(line, [_spell(value, decimal) for value in row]) for line, row in enumerate(values, 1)
    )
    return [row for row in rows if any(row.cells)]


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, date):
        value = _date_or_duration(
            value if isinstance(value, datetime) else datetime.combine(value, time())
        )
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value).strip()


def _date_or_duration(moment: datetime) -> datetime | timedelta:
    """A clock that passes 24 h becomes a date just after the workbook's day zero."""
    if moment.year > _DAY_ZERO_ON_A_MAC.year:
        return moment
    if moment >= _DAY_ZERO_ON_A_MAC:
        return moment - _DAY_ZERO_ON_A_MAC
    return (
        moment
        - _DAY_ZERO
        - timedelta(days=_DAY_ZERO + timedelta(days=1) <= moment < _AFTER_FALSE_LEAP_DAY)
    )


def _has_readings(rows: list[Row]) -> bool:
    return (
        sum(
            sum(kind(cell) in (Kind.NUMBER, Kind.STAMP) for cell in row.cells) > 1
            for row in rows[-200:]
        )
        > 1
    )
