"""Arrange a file's rows as a table: a preamble, a header of titles and units, and the readings."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import RemarkKind, Remarks, describe_lines
from fem_oed.io.tabular.cells import Cells, RawTable, Row, default_title, padded
from fem_oed.io.tabular.reading_rows import RowPattern, find_pattern, first_reading
from fem_oed.io.tabular.signs import join_lone_signs
from fem_oed.io.tabular.tokens import NUMBER, UNIT, CellKind, cell_kind, unit_in_title

_MAX_HEADER_ROWS = 6

# What a logger writes under its titles: units, formats such as hh:mm:ss, or statistics.
_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}")
_FORMAT_CELL = re.compile(r"(?i)[(\[]?[ymdhs]{1,4}(?:[-/.: ][ymdhs]{1,4})+[)\]]?")
_STATISTIC_CELL = re.compile(r"(?i)avg|smp|min|max|tot|std|mean|average|sample|inst")
_MIN_SHARE_OF_UNITS = 0.3  # low, because many units are not known here


@dataclass(frozen=True)
class _Sections:
    """The rows of a file by their role. The stray ones have none, and are left out."""

    preamble: list[Row]
    header: list[Row]
    body: list[Row]
    stray: list[Row]


def arrange(cells: Cells, remarks: Remarks) -> RawTable:
    """Find the readings among a file's rows, and put them in columns under their titles."""
    remarks.note(RemarkKind.STRUCTURE, cells.description)
    is_split_at_spaces = cells.separator == " "
    rows = join_lone_signs(cells.rows) if is_split_at_spaces else cells.rows
    pattern = find_pattern(rows)
    sections = _sections(rows, pattern)
    header, body = sections.header, sections.body
    _remark_on_sections(sections, remarks)

    titles = header[0].cells if header else []
    if header and is_split_at_spaces:
        titles = _titles_between_spaces(header[0], body, pattern)
    _check_widths(body, len(titles), pattern, remarks)

    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    titles = padded(titles, len(columns), "")
    return RawTable(
        titles=_distinct_titles(titles, remarks),
        units=_units(titles, header),
        kinds=padded(pattern.kinds, len(columns), CellKind.EMPTY),
        columns=list(columns),
        lines=[row.line for row in body],
        separator=cells.separator,
        preamble=sections.preamble,
    )


def _sections(rows: list[Row], pattern: RowPattern) -> _Sections:
    is_reading = [pattern.matches(row) for row in rows]
    start = first_reading(rows, is_reading, pattern)
    body = [rows[i] for i in range(start, len(rows)) if is_reading[i]]
    among_readings = [rows[i] for i in range(start, len(rows)) if not is_reading[i]]

    above = [row for row in rows[:start] if not pattern.nearly_matches(row, body[0])]
    header = _find_header(above, pattern)
    preamble = [row for row in above if not header or row.line < header[0].line]

    placed_lines = {row.line for row in preamble + header}
    stray = [row for row in rows[:start] if row.line not in placed_lines]
    # A logger that is started again repeats its header, which needs no warning.
    placed_cells = {tuple(row.cells) for row in preamble + header}
    stray += [row for row in among_readings if tuple(row.cells) not in placed_cells]
    return _Sections(preamble, header, body, stray)


def _remark_on_sections(sections: _Sections, remarks: Remarks) -> None:
    if sections.stray:
        where = describe_lines([row.line for row in sections.stray])
        example = " ".join(sections.stray[0].cells).strip()[:60]
        remarks.warn(f'left out {where}, not readings with a time: "{example}"')
    if sections.header:
        remarks.note(RemarkKind.STRUCTURE, f"titles are on line {sections.header[0].line}")
    else:
        remarks.note(RemarkKind.STRUCTURE, 'no titles; columns are "column 1" and so on')
    if sections.preamble:
        where = describe_lines([row.line for row in sections.preamble])
        remarks.note(RemarkKind.STRUCTURE, f"skipped {where} above the readings")
    body = sections.body
    remarks.note(
        RemarkKind.STRUCTURE, f"{len(body):,} rows, on lines {body[0].line} to {body[-1].line}"
    )


def _find_header(above: list[Row], pattern: RowPattern) -> list[Row]:
    """Return the row of titles and the subtitle rows under it, searching up from the readings."""
    value_count = len(pattern.value_columns)
    header: list[Row] = []
    for row in reversed(above[-_MAX_HEADER_ROWS:]):
        filled = [cell for cell in pattern.value_cells(row) if cell]
        kinds = [cell_kind(cell) for cell in filled]
        if CellKind.TEXT not in kinds:
            continue
        if not header and kinds.count(CellKind.NUMBER) >= len(filled) / 2:
            # Channel numbers can be titles, but under a row of titles this is a damaged reading.
            higher = _header_over(row, above, pattern)
            if higher:
                return higher

        is_subtitle = _is_subtitle(row)
        is_caption = len(row.cells) < 2 or len(filled) < value_count / 2 or filled == row.cells[:1]
        if is_caption and not is_subtitle:
            if header:
                break
            continue
        if header and len(row.cells) < len(header[0].cells) and len(filled) < value_count:
            break  # too narrow to belong to the rows below it
        header.insert(0, row)
        is_mostly_distinct = len(set(filled)) > len(filled) / 2
        if is_mostly_distinct and not is_subtitle:
            break  # these are the titles
    return header


def _header_over(row: Row, above: list[Row], pattern: RowPattern) -> list[Row]:
    """Return a header further up, if its titles are as many as the row's cells and no numbers."""
    further_up = above[: above.index(row)]
    header = _find_header(further_up[-(_MAX_HEADER_ROWS - 1) :], pattern)
    if header and len(header[0].cells) == len(row.cells) and _share(header[0], NUMBER) == 0:
        return header
    return []


def _is_subtitle(row: Row) -> bool:
    """Return whether a row holds units, statistics or formats."""
    return _holds_units(row) or _share(row, _STATISTIC_CELL) > 0.5 or _share(row, _FORMAT_CELL) > 0


def _holds_units(row: Row) -> bool:
    return _share(row, _UNIT_CELL) >= _MIN_SHARE_OF_UNITS


def _share(row: Row, regex: re.Pattern[str]) -> float:
    """Return the share of a row's filled cells that match."""
    filled = [cell for cell in row.cells if cell]
    return sum(1 for cell in filled if regex.fullmatch(cell)) / len(filled)


def _units(titles: list[str], header: list[Row]) -> list[str]:
    """Return each column's unit, from a row of units or else from its title."""
    unit_cells = next((row.cells for row in header[1:] if _holds_units(row)), [])
    units = []
    for title, cell in zip(titles, padded(unit_cells, len(titles), ""), strict=True):
        without_brackets = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell)
        units.append(without_brackets or unit_in_title(title))
    return units


def _titles_between_spaces(title_row: Row, body: list[Row], pattern: RowPattern) -> list[str]:
    """Return the titles of a file that is split at spaces.

    Spaces cannot mark an empty cell or a title of two words, so every row must have a cell for each
    title. The one exception is a date and a clock under a single title.
    """
    titles = list(title_row.cells)
    key = pattern.key_column
    has_date_and_clock = pattern.kinds[key : key + 2] == [CellKind.TIMESTAMP, CellKind.TIMESTAMP]
    if has_date_and_clock and len(titles) == len(body[0].cells) - 1:
        titles.insert(key + 1, "")
    for row in body:
        if len(row.cells) != len(titles):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells separated by spaces, but line "
                f"{title_row.line} has {len(titles)} titles; separate the cells with tabs or commas"
            )
    return titles


def _check_widths(body: list[Row], title_count: int, pattern: RowPattern, remarks: Remarks) -> None:
    """Refuse a row with numbers beyond the last title, and warn of rows that are too short."""
    usual_width, _ = Counter(len(row.cells) for row in body).most_common(1)[0]
    width = title_count or usual_width
    for row in body:
        if len(row.cells) > width and CellKind.NUMBER in map(cell_kind, row.cells[width:]):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells where {width} are expected; "
                "a title is missing, or the separator also occurs inside a value"
            )
    needed_width = min(usual_width, pattern.value_columns[-1] + 1)
    short_lines = [row.line for row in body if len(row.cells) < needed_width]
    if short_lines:
        remarks.warn(
            f"too few cells on {describe_lines(short_lines)}; "
            "the last columns are taken to be empty there"
        )


def _distinct_titles(titles: list[str], remarks: Remarks) -> list[str]:
    """Tidy the titles, and give the column's number to those that are empty or repeated."""
    titles = [" ".join(title.split()) for title in titles]
    titles[0] = re.sub(r"^#\s*(?=\w)", "", titles[0])  # the header may be written as a comment
    counts = Counter(titles)
    for title, count in counts.items():
        if title and count > 1:
            remarks.note(
                RemarkKind.COLUMN,
                f'{count} columns are called "{title}"; their numbers tell them apart',
            )
    distinct = []
    for i, title in enumerate(titles):
        if not title:
            distinct.append(default_title(i))
        elif counts[title] > 1:
            distinct.append(f"{title} ({default_title(i)})")
        else:
            distinct.append(title)
    return distinct
