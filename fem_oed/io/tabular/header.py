"""Tell the preamble, the titles, the units and the readings apart."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from fem_oed.errors import InputError, unknown
from fem_oed.io.diagnostics import Remarks, lines_of
from fem_oed.io.tabular.delimited import Cells, Row
from fem_oed.io.tabular.signs import with_signs_joined
from fem_oed.io.tabular.tokens import NUMBER, UNIT, Kind, fold, kind, unit_in

_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}")
_FORMAT = re.compile(r"(?i)[(\[]?[ymdhs]{1,4}(?:[-/.: ][ymdhs]{1,4})+[)\]]?")
_STATISTIC = re.compile(r"(?i)avg|smp|min|max|tot|std|mean|average|sample|inst")


@dataclass(frozen=True)
class Layout:
    """The readings as columns of cells, and what stands above them."""

    titles: list[str]
    units: list[str]
    kinds: list[Kind]
    columns: list[Sequence[str]]
    lines: list[int]
    preamble: list[Row]
    time_columns: tuple[int, ...] = ()
    """Numbered from 1, if the format says which they are."""

    def take(self, rows: Sequence[int]) -> "Layout":
        """Some of the readings."""
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def find(column: str | int, titles: Sequence[str]) -> int:
    """The index of a column, given by its number from 1, its title, or its title without the unit."""
    if isinstance(column, int):
        if not 1 <= column <= len(titles):
            raise InputError(
                f"there is no column {column}; the file has columns 1 to {len(titles)}"
            )
        return column - 1
    for found in (
        [i for i, title in enumerate(titles) if title == column],
        [i for i, title in enumerate(titles) if fold(title) == fold(column)],
        [
            i
            for i, title in enumerate(titles)
            if fold(re.split(r"[(\[,]", title)[0]) == fold(column)
        ],
    ):
        if len(found) > 1:
            choices = " and ".join(f'"{titles[i]}" (column {i + 1})' for i in found[:2])
            raise InputError(
                f'"{column}" matches both {choices}; give the whole title or the number'
            )
        if found:
            return found[0]
    raise unknown("column", column, titles)


def arrange(cells: Cells, remarks: Remarks) -> Layout:
    """The bulk of the rows shows what a row of readings looks like; the rest is placed around those."""
    rows = with_signs_joined(cells.rows) if cells.separator == " " else cells.rows
    kinds = _column_kinds(rows)
    used = [i for i, found in enumerate(kinds) if found in (Kind.NUMBER, Kind.STAMP)]
    if not used:
        raise InputError("holds no table of readings" if rows else "is empty")
    anchor = _anchor(rows, kinds, used)
    is_reading = [_is_reading(row.cells, kinds, anchor) for row in rows]
    if not any(is_reading):
        raise InputError("holds no table of readings")
    start = _first_reading(rows, is_reading, used)
    body = [row for row, reading in zip(rows[start:], is_reading[start:], strict=True) if reading]
    unlike = [row for row in rows[:start] if not _resembles(row, body[0], kinds, anchor)]
    header = _header(unlike, used)
    preamble = [row for row in unlike if not header or row.line < header[0].line]
    placed = {row.line for row in preamble + header}
    stray = [row for row in rows[:start] if row.line not in placed]
    above = {tuple(row.cells) for row in preamble + header}
    stray += [
        rows[i]
        for i in range(start, len(rows))
        if not is_reading[i] and tuple(rows[i].cells) not in above
    ]
    if stray:
        example = " ".join(stray[0].cells).strip()[:60]
        remarks.warn(
            f'left out {lines_of([row.line for row in stray])}, not readings with a time: "{example}"'
        )

    titles = header[0].cells if header else []
    if header and cells.separator == " ":
        titles = _align_words(header[0], body, kinds, anchor)
    _check_widths(body, len(titles), used, remarks)
    columns: list[Sequence[str]] = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    units = next((row.cells for row in header[1:] if _share(row, _UNIT_CELL) >= 0.3), [])
    titles, units = (_padded(row, len(columns)) for row in (titles, units))
    remarks.note(
        f"titles are on line {header[0].line}"
        if header
        else 'no titles; columns are "column 1" and so on'
    )
    if preamble:
        remarks.note(f"skipped {lines_of([row.line for row in preamble])} above the readings")
    remarks.note(f"{len(body):,} rows, on lines {body[0].line} to {body[-1].line}")
    return Layout(
        _distinct(titles, remarks),
        [
            re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) or unit_in(title)
            for title, unit in zip(titles, units, strict=True)
        ],
        (kinds + [Kind.EMPTY] * len(columns))[: len(columns)],
        columns,
        [row.line for row in body],
        preamble,
    )


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _column_kinds(rows: list[Row]) -> list[Kind]:
    """The usual kind of each column, in the later rows that hold values."""
    later = rows[len(rows) // 2 :: max(1, len(rows) // 400)]
    sample = [[kind(cell) for cell in row.cells] for row in later]
    sample = [row for row in sample if Kind.NUMBER in row or Kind.STAMP in row]
    # In a short file the preamble reaches into the later half, but its lines start with a label.
    if unlabelled := [row for row in sample if row[0] is not Kind.TEXT]:
        sample = unlabelled if len(sample) < 50 or 2 * len(unlabelled) > len(sample) else sample
    kinds: list[Kind] = []
    for column in zip_longest(*sample, fillvalue=Kind.EMPTY):
        counts: Counter[Kind] = Counter(
            Kind.NUMBER if found is Kind.GAP else found
            for found in column
            if found is not Kind.EMPTY
        )
        usual = max((Kind.EMPTY, Kind.STAMP, Kind.NUMBER, Kind.TEXT), key=counts.__getitem__)
        kinds.append(
            Kind.TEXT if usual is Kind.STAMP and 2 * counts[usual] <= len(sample) else usual
        )
    return kinds


def _anchor(rows: list[Row], kinds: list[Kind], used: list[int]) -> int:
    """The column that every reading has: of the times, one that is not left empty where it stays the same."""
    first = next((i for i in used if kinds[i] is Kind.STAMP), None)
    if first is None or first + 1 not in used:
        return used[0] if first is None else first
    sample = [row.cells[first : first + 2] for row in rows[:: max(1, len(rows) // 400)]]
    timed = [cells for cells in sample if len(cells) == 2 and kind(cells[1]) is kinds[first + 1]]
    dates = [cells[0] for cells in timed if kind(cells[0]) is Kind.STAMP]
    # A last row without a date may be one of means, unless it has a time of day.
    is_sparse = any(
        not cells[0] for cells in (timed if kinds[first + 1] is Kind.STAMP else timed[:-1])
    )
    return first + (
        is_sparse and not any(re.search(r"[1-9]\d*:|:\d*[1-9]", cell) for cell in dates)
    )


def _resembles(row: Row, reading: Row, kinds: list[Kind], anchor: int) -> bool:
    """Whether a row above the readings could be one of them, with a time that is not understood."""
    if len(row.cells) != len(reading.cells) or row.cells[0].startswith("#"):
        return False
    if (
        anchor and kind(row.cells[0]) is Kind.TEXT and kinds[0] is not Kind.TEXT
    ):  # the label of a setting
        return False
    numeric = [
        kind(cell)
        for i, cell in enumerate(row.cells[: len(kinds)])
        if kinds[i] is Kind.NUMBER and i != anchor
    ]
    digits, usual = (sum(map(str.isdigit, each.cells[anchor])) for each in (row, reading))
    has_time = 2 * digits >= usual and (
        kinds[anchor] is Kind.STAMP or kind(row.cells[anchor]) is Kind.NUMBER
    )
    return has_time and Kind.NUMBER in numeric and 2 * numeric.count(Kind.TEXT) < len(numeric)


def _is_reading(cells: list[str], kinds: list[Kind], anchor: int) -> bool:
    if len(cells) <= anchor:
        return False
    labels = {kinds[i] for i in range(anchor) if kind(cells[i]) is Kind.TEXT} - {Kind.TEXT}
    # Text ahead of the time is a label of the preamble or the footer, unless it marks an event among readings.
    if labels and not (
        labels == {Kind.EMPTY} and kinds[anchor] is Kind.STAMP and Kind.NUMBER in map(kind, cells)
    ):
        return False
    found = kind(cells[anchor])
    if kinds[anchor] is Kind.NUMBER and found in (Kind.EMPTY, Kind.GAP):
        return any(kind(cell) is Kind.NUMBER for cell in cells)
    return found is kinds[anchor]


def _first_reading(rows: list[Row], is_reading: list[bool], used: list[int]) -> int:
    """Skip lines of a preamble that look like readings, and refuse a second table."""
    start = is_reading.index(True)
    last = len(rows) - is_reading[::-1].index(True) - 1
    seen = {tuple(row.cells) for row in rows[:start]}
    passed = 0
    for i in range(start, last):
        if is_reading[i] or tuple(rows[i].cells) in seen:
            continue
        cells = _padded(rows[i].cells, used[-1] + 1)
        if sum(kind(cells[j]) is Kind.TEXT for j in used) > max(1, len(used) / 2) and not cells[
            0
        ].startswith("# "):
            if not is_reading[i + 1] and tuple(rows[i + 1].cells) in seen:
                continue
            following = is_reading.index(True, i)
            passed += sum(
                _alike(rows[j], rows[following], used) for j in range(start, i) if is_reading[j]
            )
            if passed > 1:
                raise InputError(
                    f"line {rows[i].line}: other titles or units stand between the readings; "
                    "give a second table its own file, or delete the line"
                )
            seen.update(tuple(row.cells) for row in rows[start:following])
            start = following
    return start


def _alike(row: Row, reading: Row, used: list[int]) -> bool:
    cells = _padded(row.cells, used[-1] + 1)
    return len(row.cells) == len(reading.cells) and all(
        kind(cells[i]) is not Kind.TEXT for i in used
    )


def _share(row: Row, pattern: re.Pattern[str]) -> float:
    filled = [cell for cell in row.cells if cell]
    return sum(bool(pattern.fullmatch(cell)) for cell in filled) / len(filled)


def _header(above: list[Row], used: list[int]) -> list[Row]:
    """The row of titles, then the rows of units and statistics under it."""
    block: list[Row] = []
    for row in above[:-7:-1]:
        filled = [cell for cell in (_padded(row.cells, used[-1] + 1)[i] for i in used) if cell]
        if all(kind(cell) is not Kind.TEXT for cell in filled):
            continue
        if 2 * sum(kind(cell) is Kind.NUMBER for cell in filled) >= len(filled) and not block:
            # Channel numbers can be titles, but under a full row of titles this is a damaged reading.
            higher = _header(above[: above.index(row)][-5:], used)
            if higher and len(higher[0].cells) == len(row.cells) and _share(higher[0], NUMBER) == 0:
                return higher
        secondary = (
            _share(row, _UNIT_CELL) >= 0.3
            or _share(row, _STATISTIC) > 0.5
            or _share(row, _FORMAT) > 0
        )
        if not secondary and (
            len(row.cells) < 2 or 2 * len(filled) < len(used) or filled == row.cells[:1]
        ):
            if block:
                break
            continue
        if block and len(row.cells) < len(block[0].cells) and len(filled) < len(used):
            break
        block.insert(0, row)
        if not secondary and 2 * len(set(filled)) > len(filled):
            break
    return block


def _align_words(header: Row, body: list[Row], kinds: list[Kind], anchor: int) -> list[str]:
    """Spaces cannot mark an empty cell or a title of two words, so the counts have to agree."""
    titles = list(header.cells)
    if kinds[anchor : anchor + 2] == [Kind.STAMP] * 2 and len(titles) == len(body[0].cells) - 1:
        titles.insert(anchor + 1, "")
    for row in body:
        if len(row.cells) != len(titles):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells separated by spaces, but line {header.line} has "
                f"{len(titles)} titles; separate the cells with tabs or commas"
            )
    return titles


def _check_widths(body: list[Row], titles: int, used: list[int], remarks: Remarks) -> None:
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = titles or usual
    for row in body:
        if len(row.cells) > width and any(kind(cell) is Kind.NUMBER for cell in row.cells[width:]):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells where {width} are expected; "
                "a title is missing, or the separator also occurs inside a value"
            )
    if short := [row.line for row in body if len(row.cells) < min(usual, used[-1] + 1)]:
        remarks.warn(
            f"too few cells on {lines_of(short)}; the last columns are taken to be empty there"
        )


def _distinct(titles: list[str], remarks: Remarks) -> list[str]:
    titles = [" ".join(title.split()) for title in titles]
    titles[0] = re.sub(r"^#\s*(?=\w)", "", titles[0])
    counts = Counter(titles)
    for title in counts:
        if title and counts[title] > 1:
            remarks.note(
                f'{counts[title]} columns are called "{title}"; their numbers tell them apart'
            )
    return [
        f"column {i}" if not title else f"{title} (column {i})" if counts[title] > 1 else title
        for i, title in enumerate(titles, 1)
    ]
