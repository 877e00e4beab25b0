"""Find the columns that hold the time, and turn them into seconds."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.measurements.dates import read_stamps
from fem_oed.measurements.layout import Layout, find
from fem_oed.measurements.numbers import Numbers
from fem_oed.measurements.remarks import Remarks
from fem_oed.measurements.spelling import SECONDS, STAMP, Kind, fold, setting
from fem_oed.measurements.zones import check_clock_changes, parse_zone, to_utc

_TIME_WORDS = {"time", "timestamp", "elapsed", "runtime", "date", "datetime", "zeit", "temps", "tiempo", "tempo"}
_UNIX_WORDS = {"unix", "epoch", "unixtime"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Clock:
    """The time of each row: if `dated`, seconds since 1970 (in UTC if the `zone` is known); else as written.

    `native` marks the bare `t` of this program's own files, and `doubt` a date that could be another.
    """

    seconds: np.ndarray
    columns: tuple[int, ...] = ()
    dated: bool = False
    zone: tzinfo | None = None
    native: bool = False
    doubt: str = ""
    calendar: float | None = None
    """For a typical year: the first row's date, as seconds since 1970 in a year that stands for it."""


def read_clock(
    layout: Layout,
    numbers: Mapping[int, Numbers],
    remarks: Remarks,
    *,
    time: Sequence[str | int],
    unit: float | None,
    date_order: str | None,
    timezone: str | None,
) -> Clock:
    """The time of each row, from the given columns or from those that evidently hold it."""
    chosen = [_given(column, layout) for column in time] or _detect(layout, numbers)
    if not chosen:
        if clock := _from_interval(layout, remarks):
            remarks.ignored("the preamble gives the time step", {"the unit of time": unit})
            return clock
        if unit is None and _counts_from_zero(layout, numbers):
            remarks.warn('"T" rises from 0, so it is read as the time in seconds; if it is not, set time (--time)')
            return Clock(numbers[0].values, (0,), native=True)
        if unit is None:
            raise InputError(
                f"cannot tell which column holds the time, among {listed(layout.titles, 6)}; name it and its unit, "
                'as in time = { column = 1, unit = "s" } in [[data]] (--time 1 --time-unit s)'
            )
        chosen = [min(numbers, default=0)]
    if len(chosen) == 1 and chosen[0] in numbers:
        return _elapsed(layout, chosen[0], numbers[chosen[0]], unit, remarks)
    remarks.note(f"the time is in {listed(layout.titles[i] for i in chosen)}")
    remarks.ignored("the times are dates or times of day", {"the unit of time": unit})
    others = [title for i, title in enumerate(layout.titles) if layout.kinds[i] is Kind.STAMP and i not in chosen]
    if others and not time:
        remarks.warn(f"there are also times in {listed(others)}; to use those, set time (--time)")
    stamps = read_stamps(_joined(layout, chosen, numbers), layout.lines, date_order, remarks)
    if not stamps.dated:
        return Clock(stamps.seconds, tuple(chosen))
    titled = re.search(r"(?:GMT|UTC)(?:\s*[-+]\d\d?(?::?\d\d)?)?", " ".join(layout.titles[i] for i in chosen))
    default = timezone or (titled[0] if titled else "")
    names = [zone or default for zone in stamps.zones]
    forward = slice(None, None, -1 if stamps.seconds[-1] < stamps.seconds[0] else 1)
    if not any(names):
        check_clock_changes(stamps.seconds[forward], layout.lines[forward], remarks)
        return Clock(stamps.seconds, tuple(chosen), dated=True, doubt=stamps.doubt)
    if not all(names):
        line = layout.lines[names.index("")]
        raise InputError(f"line {line}: has no UTC offset, unlike other rows; set {setting('timezone', 'UTC')}")
    zones = {name: parse_zone(name) for name in set(names)}
    seconds = to_utc(stamps.seconds[forward], [zones[name] for name in names[forward]], layout.lines[forward])[forward]
    return Clock(seconds, tuple(chosen), dated=True, zone=zones[names[0]], doubt=stamps.doubt)


def _counts_from_zero(layout: Layout, numbers: Mapping[int, Numbers]) -> bool:
    """Whether the first column is a `t` that was saved in capitals, rather than a temperature."""
    if layout.titles[0] != "T" or layout.units[0] or 0 not in numbers:
        return False
    return bool(numbers[0].values[0] == 0 and np.all(np.diff(numbers[0].values) > 0))


def _given(column: str | int, layout: Layout) -> int:
    # On a command line a column's number arrives as text.
    if isinstance(column, str) and column.isdecimal() and column not in layout.titles:
        column = int(column)
    return find(column, layout.titles)


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def _detect(layout: Layout, numbers: Mapping[int, Numbers]) -> list[int]:
    stamps = {i: STAMP.fullmatch(layout.columns[i][0]) for i, kind in enumerate(layout.kinds) if kind is Kind.STAMP}
    dates = [i for i, match in stamps.items() if match and match["date"]]
    clocks = [i for i, match in stamps.items() if match and not match["date"]]
    if dates:
        # A spreadsheet stores a bare date as its midnight.
        bare = not any(re.search(r"[1-9]\d*:|:\d*[1-9]", cell) for cell in layout.columns[dates[0]])
        clocks += [i for i in numbers if fold(layout.titles[i]) == "hour"]
        if not (bare and clocks):
            return dates[:1]
        halves = [i for i, column in enumerate(layout.columns) if column[0].upper() in ("AM", "PM")]
        return [dates[0], clocks[0], *halves[:1]]
    if layout.titles[0] == "t" and 0 in numbers:
        return [0]
    folded = [fold(title) for title in layout.titles]
    if {*_CALENDAR[:3]} <= {*folded}:
        return [folded.index(part) for part in _CALENDAR if part in folded]
    named = [i for i in numbers if _names_time(layout.titles[i], layout.units[i])]
    return (clocks or sorted(named, key=lambda i: not _seconds_in(layout.titles[i], layout.units[i])))[:1]


def _names_time(title: str, unit: str) -> bool:
    words = _words(title)
    if title == "t" or (_TIME_WORDS | _UNIX_WORDS).intersection(words):
        return True
    if words[:1] == ["t"]:
        # "T_min" and "T_s" are temperatures.
        return _seconds_in(title, unit) is not None and (bool(unit) or title[0] == "t")
    return len(words) == 1 and len(words[0]) > 3 and words[0] in SECONDS


def _seconds_in(title: str, unit: str) -> float | None:
    if unit:
        return SECONDS.get(unit.casefold())
    if re.search(r"\d\s*[a-z]", title):  # a multiple, as in "time (10 min)"
        return None
    stated = {SECONDS[word] for word in _words(title) if word in SECONDS}
    return stated.pop() if len(stated) == 1 else None


def _joined(layout: Layout, chosen: list[int], numbers: Mapping[int, Numbers]) -> Sequence[str]:
    if len(chosen) >= 3 and all(i in numbers for i in chosen):
        parts = [*(layout.columns[i] for i in chosen), *[["0"] * len(layout.lines)] * 3][:6]
        return ["{}-{}-{} {}:{}:{}".format(*row) for row in zip(*parts, strict=True)]
    first, *rest = (layout.columns[i] for i in chosen)
    if not rest:
        described = layout.titles[chosen[0]] + layout.units[chosen[0]]
        return [f"0:{cell}" for cell in first] if re.search(r"(?i)(?<![:\w])m(?:m|in)?:s", described) else first
    if chosen[1] in numbers:
        rest[0] = [f"{hour}:00" for hour in rest[0]]
    first = [re.sub(r"[T ]0?0:00(?::00)?$", "", cell) for cell in first]
    return [" ".join(row).strip() for row in zip(first, *rest, strict=True)]


def _elapsed(layout: Layout, index: int, column: Numbers, unit: float | None, remarks: Remarks) -> Clock:
    title, values = layout.titles[index], column.values
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(f'line {layout.lines[row]}: "{title}" holds "{layout.columns[index][row]}", not a time')
    written = column.unit or layout.units[index]
    stated = _seconds_in(title, written)
    if unit is None and (_UNIX_WORDS | {"timestamp"}).intersection(_words(title)):
        for per_second in (1, 1000):
            if 5e8 < values.min() / per_second <= values.max() / per_second < 4e9:
                remarks.note(f'the time is in "{title}", as Unix time')
                return Clock(values / per_second, (index,), dated=True, zone=UTC)
    native = title == "t" and not written and unit in (None, 1.0)
    if unit and stated and not math.isclose(unit, stated):
        remarks.warn(f'the file gives "{title}" in units of {stated:g} s, but it is read in units of {unit:g} s')
    unit = unit or stated or (1.0 if native else None)
    if unit is None:
        raise InputError(
            f'the time in "{title}" has no known unit; give it, as in time = {{ column = "{title}", unit = "s" }} '
            'in [[data]] (--time-unit s), or "d" for the day numbers of a spreadsheet'
        )
    remarks.note(f'the time is in "{title}", in units of {unit:g} s')
    return Clock(values * unit, (index,), native=native)


def _from_interval(layout: Layout, remarks: Remarks) -> Clock | None:
    """Rows with no time of their own, under a preamble that states the step."""
    for line, (label, *cells) in layout.preamble:
        words = _words(label)
        unit = _seconds_in(label, "") or (1.0 if words == ["delta", "x"] else None)
        steps = {cell.replace(",", ".") for cell in cells if cell}
        if unit and {"delta", "dt", "interval"}.intersection(words) and len(steps) == 1:
            text = steps.pop()
            if re.fullmatch(r"\d+\.?\d*(?:[eE][-+]?\d\d?)?", text) and (step := float(text) * unit):
                if len(set(np.diff(layout.lines))) > 1:
                    raise InputError(
                        f"line {line} gives the time step, but the rows are interrupted; add a time column"
                    )
                remarks.note(f'no column holds the time; rows are {step:g} s apart, from "{label}" on line {line}')
                return Clock(step * np.arange(len(layout.lines)))
    return None
