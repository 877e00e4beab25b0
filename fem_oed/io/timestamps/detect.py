"""Which columns hold the time: those that the user names, or else the best of the candidates."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks, lines_of
from fem_oed.io.tabular.header import Layout, find
from fem_oed.io.tabular.numbers import Numbers
from fem_oed.io.tabular.tokens import Kind
from fem_oed.io.timestamps.column_names import names_time, seconds_in
from fem_oed.io.timestamps.elapsed import STEP_ADVICE, elapsed, from_interval
from fem_oed.io.timestamps.from_columns import TimeParts
from fem_oed.io.timestamps.parse import FORMAT_ADVICE, Stamps
from fem_oed.io.timestamps.time_axis import Clock, TimeSettings, clock_of
from fem_oed.io.timestamps.time_format import formatted
from fem_oed.io.timestamps.typical_year import DAY


@dataclass(frozen=True)
class _Candidate:
    clock: Clock
    remarks: Remarks
    has_stamps: bool = False


def read_clock(
    layout: Layout, numbers: Mapping[int, Numbers], settings: TimeSettings, remarks: Remarks
) -> Clock:
    """The time of each row."""
    reader = _Reader(layout, numbers, settings)
    chosen = [_given(column, layout) for column in settings.columns]
    if settings.step:
        found = reader.by_step(chosen)
    elif settings.format:
        found = reader.by_format(chosen)
    else:
        found = reader.stated(chosen) if chosen else reader.detected()
    remarks.take(found.remarks)
    if not found.clock.dated:
        order = None if found.clock.calendar else settings.date_order
        remarks.ignored(
            "the times have no dates", {"date_order": order, "timezone": settings.timezone}
        )
    return found.clock


def _given(column: str | int, layout: Layout) -> int:
    # On a command line a column's number arrives as text.
    if isinstance(column, str) and column.isdecimal() and column not in layout.titles:
        column = int(column)
    return find(column, layout.titles)


class _Reader:
    def __init__(
        self, layout: Layout, numbers: Mapping[int, Numbers], settings: TimeSettings
    ) -> None:
        self._layout, self._numbers, self._settings = layout, numbers, settings
        self._unit = next(filter(None, settings.units), None)

    def by_step(self, chosen: Sequence[int]) -> _Candidate:
        step, lines, remarks = self._settings.step or 0.0, self._layout.lines, Remarks()
        remarks.note(f"rows are {step:g} s apart, as time_step says")
        remarks.ignored(
            "time_step is given",
            {"time_format": self._settings.format, "the unit of time": self._unit},
        )
        if len(set(np.diff(lines))) > 1:
            breaks = np.array(lines[1:])[np.diff(lines) > np.diff(lines).min()]
            remarks.warn(
                f"the rows are interrupted before {lines_of(breaks.tolist())}, and no time is taken to be lost"
            )
        stepped = Clock(step * np.arange(len(lines)), tuple(chosen))
        try:
            written = (self.stated(chosen) if chosen else self.detected()).clock
        except InputError:
            return _Candidate(stepped, remarks)
        # The file's own times, rounded as they may be, still tell when it began.
        sense = -1 if written.seconds[-1] < written.seconds[0] else 1
        stepped = replace(written, seconds=written.seconds[0] + sense * stepped.seconds)
        if (row := _first_disagreement(stepped, written)) is not None:
            remarks.warn(
                f"time_step disagrees with {self._titles(written.columns)} from line {lines[row]} on"
            )
        return _Candidate(stepped, remarks)

    def by_format(self, chosen: Sequence[int]) -> _Candidate:
        layout, pattern, remarks = self._layout, self._settings.format or "", Remarks()
        remarks.ignored(
            "time_format is given",
            {"date_order": self._settings.date_order, "the unit of time": self._unit},
        )
        chosen = chosen or self._fitting(pattern)
        return _Candidate(
            clock_of(formatted(layout, chosen, pattern), chosen, layout, self._settings, remarks),
            remarks,
        )

    def _fitting(self, pattern: str) -> Sequence[int]:
        """The first columns side by side that the format can read."""
        first_row, count = self._layout.take([0]), len(self._layout.titles)
        for start in range(count):
            for end in range(start + 1, min(start + len(pattern.split()), count) + 1):
                with contextlib.suppress(InputError):
                    formatted(first_row, range(start, end), pattern)
                    return range(start, end)
        cells = " ".join(column[0] for column in first_row.columns)[:80]
        raise InputError(
            f'line {first_row.lines[0]}: nothing in "{cells}" fits time_format = "{pattern}" (--time-format)'
        )

    def stated(self, chosen: Sequence[int]) -> _Candidate:
        units = (
            dict(zip(chosen, self._settings.units, strict=False))
            if len(self._settings.units) > 1
            else {}
        )
        numeric = [i for i in chosen if i in self._numbers]
        units = dict.fromkeys(chosen) | (units or dict.fromkeys(numeric[-1:], self._unit))
        if len(chosen) == 1 and numeric:
            with contextlib.suppress(InputError):
                if (found := self._assembled(chosen, units)) and (
                    found.clock.dated or found.clock.is_time_of_day
                ):
                    return found
            return self._elapsed(chosen[0])
        found = self._assembled(chosen, units)
        assert found is not None
        if not numeric:
            found.remarks.ignored(
                "the times are dates or times of day", {"the unit of time": self._unit}
            )
        return found

    def _assembled(
        self, among: Sequence[int], stated: Mapping[int, float | None] | None = None
    ) -> _Candidate | None:
        """None if the columns hold no more than one number of hours or days."""
        parts = TimeParts(self._layout, self._numbers, among, remarks := Remarks(), stated)
        if parts.dates or (parts.has_clock and not parts.counts_days):
            stamps = Stamps(parts.dates, parts.seconds, parts.zones)
            return _Candidate(
                clock_of(stamps, parts.used, self._layout, self._settings, remarks),
                remarks,
                parts.has_stamps,
            )
        if len(parts.used) < 2:
            return None
        if np.isnan(parts.seconds).any():
            raise InputError(
                f"line {self._layout.lines[int(np.isnan(parts.seconds).argmax())]}: has no time"
            )
        remarks.note(f"the time is the sum of {self._titles(parts.used)}")
        return _Candidate(Clock(parts.seconds, tuple(parts.used)), remarks)

    def _elapsed(self, column: int) -> _Candidate:
        return _Candidate(
            elapsed(self._layout, column, self._numbers[column], self._unit, remarks := Remarks()),
            remarks,
        )

    def _titles(self, columns: Sequence[int]) -> str:
        return listed(self._layout.titles[i] for i in columns)

    def detected(self) -> _Candidate:
        layout, everything = self._layout, range(len(self._layout.titles))
        named = [i for i in self._numbers if names_time(layout.titles[i], layout.units[i])]
        named.sort(
            key=lambda i: (
                (i, layout.titles[i]) != (0, "t")
                and 1 + (not seconds_in(layout.titles[i], layout.units[i]))
            )
        )
        best = assembled = self._assembled(everything)
        if best is None and not named:
            return self._without_a_title()
        best = self._instead_of_a_sum(best, named) or best or self._elapsed(named[0])
        for rival in list(self._rivals(best, named)):
            best = self._better(best, rival)
        if best is assembled:
            best.remarks.ignored(
                "the times are dates or times of day", {"the unit of time": self._unit}
            )
        if best.clock.is_time_of_day:
            self._look_for_days(best)
        return best

    def _instead_of_a_sum(
        self, found: _Candidate | None, named: Sequence[int]
    ) -> _Candidate | None:
        """Readings can look like days or hours, so a column that tells the time by itself may be the better choice."""
        if found is None or not set(found.clock.columns) <= self._numbers.keys():
            return None
        is_sound = _is_monotonic(found.clock.seconds)
        for column in () if is_sound and (found.clock.dated or found.clock.calendar) else named:
            if column not in found.clock.columns or not is_sound:
                with contextlib.suppress(InputError):
                    clock = (single := self._elapsed(column)).clock
                    may_count_rows = _is_counter(clock) and (is_sound or found.clock.dated)
                    if _is_monotonic(clock.seconds) and not may_count_rows:
                        return single
        return None

    def _rivals(self, best: _Candidate, named: Sequence[int]) -> Iterator[_Candidate]:
        """The other columns that could be the time."""
        others = [i for i in range(len(self._layout.titles)) if i not in best.clock.columns]
        stamped = [i for i in others if self._layout.kinds[i] is Kind.STAMP]
        for column in (i for i in others if i in named or i in stamped):
            try:
                rival = self._assembled([column]) if column in stamped else self._elapsed(column)
            except InputError:
                rival = None
            if rival and (column in stamped or _is_monotonic(rival.clock.seconds)):
                yield rival
            elif column in stamped:
                best.remarks.warn(
                    f"there are also times in {self._titles([column])}; to use those, set time (--time)"
                )

    def _better(self, best: _Candidate, rival: _Candidate) -> _Candidate:
        """Dates come first. This program's own `t` is believed as long as it does not contradict them."""
        ours, theirs, row = best.clock, rival.clock, _first_disagreement(best.clock, rival.clock)
        is_counter = _is_counter(theirs)
        is_coarse = bool(2 * np.sum(np.diff(ours.seconds) == 0) >= len(ours.seconds) - 1 > 0)
        is_lone_number = (
            len(ours.columns) == 1 and ours.columns[0] in self._numbers and not ours.native
        )
        is_unfit = is_coarse or (is_lone_number and not _is_monotonic(ours.seconds))
        is_fit = _is_monotonic(theirs.seconds) and np.diff(theirs.seconds).all() and not is_counter
        is_own = theirs.native and theirs.columns == (0,) and not best.has_stamps
        is_coarse = is_coarse or (
            set(ours.columns) <= self._numbers.keys()
            and not ours.dated
            and not ours.native
            and not _is_monotonic(ours.seconds)
            and _is_monotonic(theirs.seconds)
        )
        if (is_unfit and is_fit) or (is_own and (row is None or not (ours.dated or is_counter))):
            best, rival = rival, best
        if row is None:
            return best
        best.remarks.warn(
            f"{self._titles(best.clock.columns)} and {self._titles(rival.clock.columns)} could each be the time, and "
            f"disagree from line {self._layout.lines[row]} on; the first is used. To choose, set time (--time)"
        )
        if rival.clock.native:  # as a column of readings it would clash with the time's own title
            return replace(
                best, clock=replace(best.clock, columns=best.clock.columns + rival.clock.columns)
            )
        return best

    def _look_for_days(self, found: _Candidate) -> None:
        """Warn of a column that changes at each midnight and seldom else, and that tells of more days than those."""
        midnights = np.diff(found.clock.seconds // DAY) > 0
        if not midnights.any():
            return
        for i, column in self._numbers.items():
            steps = np.diff(column.values)
            is_count = (
                (steps[midnights] >= 1).all()
                and (steps >= 0).all()
                and not (column.values % 1).any()
            )
            if (
                is_count
                and np.count_nonzero(steps) <= min(2 * midnights.sum() + 1, len(steps) / 2)
                and (steps != midnights).any()
            ):
                title, clock = self._layout.titles[i], self._layout.titles[found.clock.columns[0]]
                found.remarks.warn(
                    f'"{title}" may count the days, and then some are missing; to use it, set time = ["{clock}", '
                    f'{{ column = "{title}", unit = "d" }}] in [[data]] '
                    f'(--time "{clock}" --time "{title}" --time-unit d)'
                )

    def _without_a_title(self) -> _Candidate:
        layout, numbers, remarks = self._layout, self._numbers, Remarks()
        if clock := from_interval(layout, remarks):
            remarks.ignored("the preamble gives the time step", {"the unit of time": self._unit})
            return _Candidate(clock, remarks)
        if self._unit and numbers:
            return self._elapsed(min(numbers))
        is_capital_t = layout.titles[0] == "T" and not layout.units[0] and 0 in numbers
        if is_capital_t and numbers[0].values[0] == 0 and (np.diff(numbers[0].values) > 0).all():
            remarks.warn(
                '"T" rises from 0, so it is read as the time in seconds; if it is not, set time (--time)'
            )
            return _Candidate(Clock(numbers[0].values, (0,), native=True), remarks)
        raise InputError(
            f"cannot tell which column holds the time, among {listed(layout.titles, 6)}. For an elapsed time, name it "
            'and its unit, as in time = { column = 1, unit = "s" } in [[data]] (--time 1 --time-unit s). '
            f"For a date, {FORMAT_ADVICE}. If there is none, {STEP_ADVICE}"
        )


def _is_counter(clock: Clock) -> bool:
    """A `t` that may only number the rows."""
    return clock.native and bool((np.diff(clock.seconds) == 1).all())


def _is_monotonic(seconds: np.ndarray) -> bool:
    steps = np.diff(seconds)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _first_disagreement(one: Clock, other: Clock) -> int | None:
    """The first row at which two clocks differ by more than their rounding can explain."""
    gap = one.seconds - other.seconds
    gap = gap if one.dated and other.dated else gap - gap[0]
    if (one.is_time_of_day or other.is_time_of_day) and one.dated != other.dated:
        gap = (gap + DAY / 2) % DAY - DAY / 2
    steps = [np.abs(np.diff(clock.seconds)) for clock in (one, other)]
    rounding = max(
        (each[each > 0].min() for each in steps if each.any() and not each.all()), default=0.0
    )
    slack = max(rounding, np.median(steps[0]) / 2 if len(gap) > 1 else 0.0)
    if not (is_off := np.abs(gap) > slack).any() or not (steps[0].any() and steps[1].any()):
        return None
    return int(is_off.argmax())
