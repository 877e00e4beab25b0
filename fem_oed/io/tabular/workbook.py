"""Read the cells of a workbook, and spell them as a text file would.

From there on a workbook takes the same path as text.
"""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta

from fem_oed.errors import InputError, listed, unknown
from fem_oed.io.diagnostics import setting_hint
from fem_oed.io.tabular.cells import Cells, Row
from fem_oed.io.tabular.tokens import FULL_WIDTH_TO_ASCII, VALUE_KINDS, cell_kind, normalise_title

MAX_UNPACKED_MEGABYTES = 400

_ZIP_SIGNATURE = b"PK\x03\x04"  # of .xlsx and .ods
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_SAMPLE_ROWS = 200

# A workbook stores a time as the days since its day zero.
_DAY_ZERO = datetime(1899, 12, 30)
_DAY_ZERO_ON_A_MAC = datetime(1904, 1, 1)
_AFTER_FALSE_LEAP_DAY = datetime(1900, 3, 1)  # Excel counts a 29 February in 1900
_ONE_DAY = timedelta(days=1)


def is_workbook(content: bytes) -> bool:
    """Return whether the content begins like .xlsx, .xls or .ods."""
    return content.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_sheet(content: bytes, *, sheet: str | None, decimal: str | None) -> Cells:
    """Read the named sheet, or else the only one that has readings.

    Numbers are spelt with the decimal mark that the user gave, so that they agree with any numbers
    which the sheet holds as text.
    """
    try:
        sheets = _read_sheets(content, sheet, decimal or ".")
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:
        # The libraries pass on whatever their parsers raise, and a panic in Rust is no Exception.
        raise InputError(
            "is not a readable workbook, or has a password; save it as .xlsx or CSV"
        ) from None
    with_readings = [name for name, rows in sheets.items() if _has_readings(rows)]
    if len(with_readings) > 1:
        raise InputError(
            f"has readings on the sheets {listed(with_readings)}; "
            f"choose with {setting_hint('sheet', with_readings[0])}"
        )
    name = with_readings[0] if with_readings else next(iter(sheets))
    return Cells(sheets[name], None, f'the readings are on the sheet "{name}"')


def _read_sheets(content: bytes, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    """Return the rows of the named sheet, or of all sheets."""
    members = []
    if content.startswith(_ZIP_SIGNATURE):
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(member.file_size for member in members) > MAX_UNPACKED_MEGABYTES * 1e6:
        raise InputError(
            f"unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB; save it as CSV"
        )
    if any(member.filename.endswith("workbook.xml") for member in members):
        return _read_xlsx(content, sheet, decimal)
    return _read_xls_or_ods(content, sheet, decimal)


def _read_xlsx(content: bytes, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    # Unlike Calamine, this streams the rows, and so survives a stray cell in a sheet's far corner.
    import openpyxl  # type: ignore[import-untyped]

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for worksheet in book.worksheets:
            # Some programs state a wrong size, which would cut the sheet short.
            worksheet.reset_dimensions()
        names = _matching_sheets([worksheet.title for worksheet in book.worksheets], sheet)
        return {name: _spell_rows(book[name].values, decimal) for name in names}


def _read_xls_or_ods(content: bytes, sheet: str | None, decimal: str) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for name in _matching_sheets(book.sheet_names, sheet):
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        sheets[name] = _spell_rows(values, decimal)
    return sheets


def _matching_sheets(names: Sequence[str], sheet: str | None) -> Sequence[str]:
    matching = names
    if sheet is not None:
        matching = [name for name in names if normalise_title(name) == normalise_title(sheet)]
    if not matching:
        raise unknown("sheet", sheet or "", names)
    return matching


def _spell_rows(values: Iterable[Sequence[object]], decimal: str) -> list[Row]:
    rows = []
    for line, row in enumerate(values, 1):
        cells = [_spell(value, decimal) for value in row]
        if any(cells):
            rows.append(Row(line, cells))
    return rows


def _spell(value: object, decimal: str) -> str:
    """Write the value of one cell as text, without losing a digit."""
    if isinstance(value, datetime):
        value = _date_or_duration(value)
    elif isinstance(value, date):
        value = _date_or_duration(datetime.combine(value, time()))

    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours:.0f}:{minutes:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else _spell_text(str(value).strip())


def _spell_text(text: str) -> str:
    """Write a number or a time that was typed in full-width characters in ASCII."""
    if text.isascii():
        return text
    narrow = text.translate(FULL_WIDTH_TO_ASCII)
    return narrow if cell_kind(narrow) in VALUE_KINDS else text


def _date_or_duration(moment: datetime) -> datetime | timedelta:
    """Recover a clock that passed 24 h, which arrives as a date just after day zero."""
    if moment.year > _DAY_ZERO_ON_A_MAC.year:
        return moment
    if moment >= _DAY_ZERO_ON_A_MAC:
        return moment - _DAY_ZERO_ON_A_MAC
    if _DAY_ZERO + _ONE_DAY <= moment < _AFTER_FALSE_LEAP_DAY:
        return moment - _DAY_ZERO - _ONE_DAY
    return moment - _DAY_ZERO


def _has_readings(rows: list[Row]) -> bool:
    """Return whether two of the last rows have two values each."""
    value_counts = [
        sum(cell_kind(cell) in VALUE_KINDS for cell in row.cells) for row in rows[-_SAMPLE_ROWS:]
    ]
    return sum(count > 1 for count in value_counts) > 1
