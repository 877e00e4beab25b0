"""Gather a time from whichever columns hold its parts.

Whatever its form, a time is a date, which may be missing, and a sum of durations from that date's midnight. The parts
are taken from the coarsest to the finest, each only if those before it leave room for it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.numbers import Numbers
from fem_oed.io.tabular.tokens import STAMP, ZONE, Kind, fold, words_of
from fem_oed.io.timestamps.column_names import (
    UNIX_WORDS,
    Part,
    names_clock,
    names_time,
    part_named,
    seconds_in,
)
from fem_oed.io.timestamps.date_order import NO_YEAR, full_year
from fem_oed.io.timestamps.parse import FORMAT_ADVICE, split_stamps
from fem_oed.io.timestamps.timezones import is_known_zone
from fem_oed.io.timestamps.typical_year import DAY

_PACKED_DATE = re.compile(
    r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
)
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-4])\.[0-5]\d(?:\.[0-5]\d)?")
_NO_DATE = re.compile(r"0\.|\d+\.(?:00|3[2-9]|[45]\d)\.")
_MINUTES_AND_SECONDS = re.compile(r"(?i)(?<![:\w])m(?:m|in)?:s")
_DURATIONS = {
    Part.HOUR: (3600.0, DAY),
    Part.MINUTE: (60.0, 3600.0),
    Part.SECOND: (1.0, 60.0),
    Part.MILLISECOND: (1e-3, 1.0),
}
"""Each one's unit, and how far it may count."""
_PERIODS = (28, 29, 30, 31, 365, 366)  # after which a count of days may start again
_YEARS = (1900, 2199)


class TimeParts:
    """What some columns say of each row's time. `used` is empty if they say nothing."""

    def __init__(
        self,
        layout: Layout,
        numbers: Mapping[int, Numbers],
        among: Sequence[int],
        remarks: Remarks,
        stated: Mapping[int, float | None] | None = None,
    ) -> None:
        """`stated` has the columns that the user named as the time, each with its unit if they gave one."""
        self._layout, self._remarks, self._among, self._stated = (
            layout,
            remarks,
            among,
            stated or {},
        )
        self._values = {i: numbers[i].values for i in among if i in numbers}
        self._named = {
            i: part_named(layout.titles[i]) for i in self._values if not self._stated.get(i)
        }
        self.used: list[int] = []
        self.dates: list[str] = []
        self.seconds = np.zeros(len(layout.lines))
        """NaN for a row that only announces a date."""
        self.zones = [""] * len(layout.lines)
        self.has_stamps = self.counts_days = self.has_clock = False

        has_date = (
            self._take_stamps(dotted=False) or self._take_calendar() or self._take_packed_date()
        )
        if not (has_date or self._take_stamps(dotted=True)):
            self._take_day_count()
        if not self.has_clock:
            self._take_clock()
        self._take_durations()
        self._take_zone()
        if left := [layout.titles[i] for i in self._stated if i not in self.used]:
            raise InputError(
                f"cannot tell which part of the time {listed(left)} holds; give its unit, or {FORMAT_ADVICE}"
            )

    def _free(self, part: Part | None = None) -> Iterator[int]:
        """The unused numeric columns; with a part, those of its title."""
        return (
            i
            for i in self._values
            if i not in self.used and (part is None or self._named.get(i) is part)
        )

    def _texts(self) -> Iterator[tuple[int, Sequence[str]]]:
        return (
            (i, self._layout.columns[i])
            for i in self._among
            if i not in self._values and i not in self.used
        )

    def _whole(self, column: int | None, low: int, high: float) -> np.ndarray | None:
        """A column's whole numbers, if they lie in a range. An empty cell repeats the one above it."""
        if column not in self._values:
            return None
        values = self._values[column]
        values = values[
            np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        ]
        return (
            values.astype(int)
            if ((values >= low) & (values <= high) & (values == values.round())).all()
            else None
        )

    # The date.

    def _take_stamps(self, *, dotted: bool) -> bool:
        """Such as 21.10.20 could be a clock's, so they are taken for dates only if nothing else gives the date."""
        for i, cells in self._texts():
            if not (match := STAMP.fullmatch(cells[0])) or not match["date"]:
                continue
            may_be_clock = all(map(_DOTTED_CLOCK.fullmatch, cells))
            is_clock = may_be_clock and any(map(_NO_DATE.match, cells))
            is_full = self._layout.kinds[i] is Kind.STAMP or i in self._stated
            if (
                may_be_clock == dotted
                and not is_clock
                and (is_full or all(map(_is_bare_date, set(cells) - {""})))
            ):
                self._use_stamps(i, cells)
                self.has_stamps = True
                return True
        return False

    def _use_stamps(self, column: int, cells: Sequence[str]) -> None:
        stamps = split_stamps(cells, self._layout.lines)
        self.used.append(column)
        self.dates, self.zones, self.seconds = (
            stamps.dates,
            stamps.zones,
            np.nan_to_num(stamps.seconds),
        )
        self.has_clock = bool(
            self.seconds.any()
        )  # a spreadsheet stores a bare date as its midnight
        if self.has_clock and not all(self.dates):
            self.seconds = stamps.seconds

    def _take_packed_date(self) -> bool:
        for i in self._free():
            cells, title = self._layout.columns[i], self._layout.titles[i]
            if (
                not _PACKED_DATE.fullmatch(cells[0])
                or self._stated.get(i)
                or UNIX_WORDS.intersection(words_of(title))
            ):
                continue
            distinct = set(cells) - {""}
            is_meant = (
                len(distinct) > 1
                or i in self._stated
                or names_time(title, "")
                or "datum" in words_of(title)
            )
            if is_meant and all(
                len(cell) == len(cells[0]) and _PACKED_DATE.fullmatch(cell) for cell in distinct
            ):
                self._use_stamps(i, [cell and f"{cell[:8]} {cell[8:]:0<6}" for cell in cells])
                return True
        return False

    def _take_calendar(self) -> bool:
        year, month, day, count = (next(self._free(part), None) for part in list(Part)[:4])
        if month is None and count is None and (unknown := self._untitled_calendar()):
            return unknown
        years = self._whole(year, 0, _YEARS[1])
        if month is not None and day is not None:
            return self._use_calendar(year, month, day)
        day = day if count is None else count
        if (
            years is None
            or day is None
            or not (np.nan_to_num(days := self._values[day], nan=1) >= 1).all()
        ):
            return False
        if (whole := self._whole(day, 1, _PERIODS[-1])) is None:
            if not (days < _PERIODS[-1] + 1).all():
                return False
            whole, self.seconds, self.has_clock = days.astype(int), (days % 1 * DAY).round(3), True
        years = np.array(
            [each if each >= _YEARS[0] else full_year(each) for each in years.tolist()]
        )
        self.dates = (
            ((years - 1970).astype("datetime64[Y]") + (whole - 1).astype("timedelta64[D]"))
            .astype(str)
            .tolist()
        )
        self.used += [i for i in (year, day) if i is not None]
        return True

    def _use_calendar(self, year: int | None, month: int, day: int) -> bool:
        years, months, days = (
            self._whole(year, 0, _YEARS[1]),
            self._whole(month, 1, 99),
            self._whole(day, 1, 99),
        )
        if months is None or days is None or (years is None) != (year is None):
            return False
        years = np.zeros(len(days), dtype=int) if years is None else years
        codes, row = np.unique((years * 100 + months) * 100 + days, return_inverse=True)
        texts = [
            f"{_year_text(code // 10_000)}-{code // 100 % 100}-{code % 100}"
            for code in codes.tolist()
        ]
        self.dates = np.array(texts, dtype=object)[row].tolist()
        self.used += [i for i in (year, month, day) if i is not None]
        return True

    def _untitled_calendar(self) -> bool:
        """Three columns side by side, in any language, of which the first or the last holds years."""
        order = [i for i in self._among if not self._stated.get(i)]
        for first, second, third in zip(order, order[1:], order[2:], strict=False):
            is_stated = (
                first == order[0] and first in self._stated and self._named.get(first) is None
            )
            if self._whole(first, 0 if is_stated else _YEARS[0], _YEARS[1]) is not None:
                is_calendar = (
                    self._whole(second, 1, 12) is not None and self._whole(third, 1, 31) is not None
                )
                if (
                    is_calendar
                    and self._named.get(third) in (None, Part.DAY)
                    and self._use_calendar(first, second, third)
                ):
                    return True
            parts = [
                self._whole(first, 1, 31),
                self._whole(second, 1, 31),
                self._whole(third, *_YEARS),
            ]
            are_years = parts[-1] is not None and np.abs(np.diff(parts[-1])).max(initial=0) <= 1
            if (
                are_years
                and all(part is not None for part in parts)
                and any(self._layout.kinds[i] is Kind.STAMP for i in order)
            ):
                self.dates = ["{}/{}/{}".format(*row) for row in zip(*parts, strict=True)]  # type: ignore[arg-type]
                self.used += [first, second, third]
                return True
        return False

    def _take_day_count(self) -> None:
        stated = (i for i in self._free() if self._stated.get(i) == DAY)
        column = next(chain(stated, self._free(Part.DAY_OF_YEAR), self._free(Part.DAY)), None)
        if column is None or (days := self._whole(column, 0, np.inf)) is None:
            return
        starts_again = (days[1:] == 1) & np.isin(days[:-1], _PERIODS)
        self.seconds, self.counts_days = (
            DAY * (days + np.cumsum(np.append(0, starts_again * days[:-1]))),
            True,
        )
        self.used.append(column)

    # The time of day.

    def _take_clock(self) -> None:
        column, cells = next(self._written_clocks(), None) or next(
            self._numeric_clocks(), (None, ())
        )
        if column is None:
            return
        self.used.append(column)
        for i, halves in self._texts():
            if halves[0].upper().replace(".", "") in ("AM", "PM"):
                cells = [f"{cell} {half}" for cell, half in zip(cells, halves, strict=True)]
                self.used.append(i)
                break
        stamps = split_stamps(cells, self._layout.lines)
        if any(stamps.dates):
            row = list(map(bool, stamps.dates)).index(True)
            raise InputError(
                f'line {self._layout.lines[row]}: "{cells[row]}" has a date, but the first row has none'
            )
        if self.counts_days and not self._stated and not _adds_days(self.seconds, stamps.seconds):
            self.seconds, self.counts_days, self.used = 0 * self.seconds, False, self.used[1:]
        self.seconds, self.zones, self.has_clock = self.seconds + stamps.seconds, stamps.zones, True

    def _written_clocks(self) -> Iterator[tuple[int, Sequence[str]]]:
        for i, cells in self._texts():
            if not (match := STAMP.fullmatch(cells[0])) or not (
                self._layout.kinds[i] is Kind.STAMP or i in self._stated
            ):
                continue
            is_meant = self.used or names_clock(self._layout.titles[i])
            if is_meant and all(map(_DOTTED_CLOCK.fullmatch, set(cells))):
                yield i, [cell.replace(".", ":") for cell in cells]
            elif match["clock"] and not match["date"]:
                if (
                    _MINUTES_AND_SECONDS.search(self._layout.titles[i] + self._layout.units[i])
                    and not self.used
                ):
                    cells = [f"0:{cell}" for cell in cells]
                elif cells[0].count(":") == 1 and not self.used:
                    self._remarks.warn(f'times such as "{cells[0]}" are read as hours and minutes')
                yield i, cells

    def _numeric_clocks(self) -> Iterator[tuple[int, Sequence[str]]]:
        """Such as 0930, or 9.30."""
        for i in self._free():
            title, cells, values = self._layout.titles[i], self._layout.columns[i], self._values[i]
            is_told = self._named.get(i) is Part.PACKED_CLOCK
            has_unit = self._stated.get(i) or (
                seconds_in(title, self._layout.units[i]) and not self._named.get(i)
            )
            if has_unit or not (
                is_told or (self.used and (names_clock(title) or i in self._stated))
            ):
                continue
            if all(map(_DOTTED_CLOCK.fullmatch, set(cells))):
                as_clock = 3600 * (values // 1) + 60 * (100 * (values % 1)).round()
                if _evenness(self.seconds + as_clock) > _evenness(self.seconds + 3600 * values):
                    yield i, [cell.replace(".", ":") for cell in cells]
            elif all(map(str.isdecimal, set(cells))) and (
                digits := self._packed_digits(i, is_told)
            ):
                yield i, [":".join(re.findall("..", cell.zfill(digits))) for cell in cells]

    def _packed_digits(self, column: int, is_told: bool) -> int:
        """Four or six, if the column holds a clock's digits."""
        title, values, widths = (
            self._layout.titles[column],
            self._values[column],
            set(map(len, self._layout.columns[column])),
        )
        digits = 6 if max(widths) > 4 or "hhmmss" in title.lower() else 4
        is_padded = widths == {digits} and values.min() < 10 ** (digits - 1)
        pairs = [values % 100, values // 100 % 100][: digits // 2 - 1]
        if max(map(np.max, pairs)) >= 60 or values.max() > 24 * 10 ** (digits - 2):
            return 0
        if not (is_told or is_padded):
            if values.max() < 100 or (not self.dates and (np.diff(values) > 0).all()):
                return 0
            example, form = self._layout.columns[column][int(values.argmax())], "hhmmss"[:digits]
            self._remarks.warn(
                f'times such as "{example}" in "{title}" are read as {form}; if not, give their unit'
            )
        return digits

    def _take_durations(self) -> None:
        follows_number = False
        for part, (unit, reach) in _DURATIONS.items():
            has_room = not np.nan_to_num(self.seconds % reach).any() and not (
                part is Part.HOUR and self.has_clock
            )
            if not has_room:
                continue
            for i in self._free():
                if self._is_duration(i, part, follows_number) and self._fits(
                    self._values[i] * unit, reach, i
                ):
                    self.seconds, follows_number = self.seconds + self._values[i] * unit, True
                    self.used.append(i)
                    break
        for i in list(self._free()):
            written = seconds_in(self._layout.titles[i], self._layout.units[i])
            unit = self._stated.get(i) or written or 0.0
            if unit and (i in self._stated or self._is_time_of_day(i, unit)):
                self.seconds = self.seconds + self._values[i] * unit
                self.used.append(i)

    def _is_duration(self, column: int, part: Part, follows_number: bool) -> bool:
        named, is_next = self._named.get(column), bool(self.used) and column == max(self.used) + 1
        if self._stated.get(column):
            return False
        if column in self._stated:
            has_unit = seconds_in(self._layout.titles[column], self._layout.units[column])
            return named is part or (named is None and not has_unit and bool(self.dates))
        if named is not part:
            return part is Part.HOUR and is_next and self._is_untitled_hour(column)
        title, is_whole = self._layout.titles[column], not (self._values[column] % 1).any()
        if fold(title) == part.name.lower() and (
            follows_number or (part is Part.HOUR and self.dates)
        ):
            return True
        # A short title may mean something else: a minimum, millimetres, or the humidity in French.
        if not self.used:
            return is_whole and part is Part.HOUR
        if not is_next or not (is_whole or part is Part.SECOND or self._has_repeats()):
            return False
        if fold(title) in ("min", "mm") and (
            not follows_number or "max" in map(fold, self._layout.titles)
        ):
            return False
        is_calendar = bool(self.dates) and (follows_number or not self.has_stamps)
        return (
            self._has_repeats()
            or is_calendar
            or (part is Part.MILLISECOND and title.islower() and self.has_clock)
        )

    def _has_repeats(self) -> bool:
        """Whether the parts so far give two rows in a row the same time."""
        is_same = np.diff(self.seconds) == 0
        return bool((is_same & self._is_same_day() if self.dates else is_same).any())

    def _is_same_day(self) -> np.ndarray:
        dates = np.array(self.dates, dtype=object)
        return np.asarray((dates[1:] == dates[:-1]) | (dates[1:] == ""))

    def _is_untitled_hour(self, column: int) -> bool:
        """After a date, whole numbers up to 24 that rise within each day."""
        if (
            names_time(self._layout.titles[column], self._layout.units[column])
            or self._layout.units[column]
        ):
            return False
        if (
            not self.dates
            or len(list(self._free())) < 2
            or (hours := self._whole(column, 0, 24)) is None
        ):
            return False
        same_day = self._is_same_day()
        if not (same_day.any() and (np.diff(hours)[same_day] > 0).all()):
            return False
        self._remarks.warn(
            f'"{self._layout.titles[column]}" is read as the hour; if it is not, set time (--time)'
        )
        return True

    def _fits(self, seconds: np.ndarray, reach: float, column: int) -> bool:
        """Whether durations stay within the coarser part, and do not count it again."""
        if not ((seconds >= 0) & (seconds <= reach)).all():
            return False
        is_whole_time = (
            (np.diff(seconds) > 0).all() and seconds[-1] == reach and np.ptp(self.seconds) == reach
        )
        return column in self._stated or bool(self.dates) or not is_whole_time

    def _is_time_of_day(self, column: int, unit: float) -> bool:
        """Such as "Time (s)" beside a date, if it starts again each day."""
        if (
            not self.used
            or self.has_clock
            or not self._has_repeats()
            or np.nan_to_num(self.seconds % DAY).any()
        ):
            return False
        seconds = self._values[column] * unit
        return (
            names_clock(self._layout.titles[column])
            and (np.diff(seconds) < 0).any()
            and self._fits(seconds, DAY, column)
        )

    def _take_zone(self) -> None:
        if not self.dates or any(self.zones):
            return
        for i, cells in self._texts():
            is_beside = i == max(self.used) + 1 or i in self._stated
            if is_beside and all(
                re.fullmatch(ZONE, cell) and is_known_zone(cell) for cell in set(cells)
            ):
                self.zones = list(cells)
                self.used.append(i)
                return


def _adds_days(days: np.ndarray, clocks: np.ndarray) -> bool:
    """Whether a count of days moves on at each midnight, and tells of more than the clock does by itself."""
    passed, midnights = np.abs(np.diff(days)) / DAY, np.diff(clocks) < -DAY / 2
    return bool(
        passed[midnights].all() and (passed != midnights).any() and not (clocks > DAY).any()
    )


def _is_bare_date(cell: str) -> bool:
    match = STAMP.fullmatch(cell)
    return bool(match and match["date"] and not re.search("[1-9]", match["clock"] or ""))


def _year_text(year: int) -> str:
    """Years 0 and 1 stand for none."""
    return NO_YEAR if year <= 1 else str(year if year >= 100 else full_year(year))


def _evenness(seconds: np.ndarray) -> int:
    """How many steps have the commonest length."""
    return int(np.unique((np.diff(seconds) % DAY).round(), return_counts=True)[1].max(initial=0))
