"""The parts of a time that have been taken so far, and the columns that are still free."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.tabular.tokens import CellKind
from fem_oed.io.timestamps.column_names import Part, part_named_by, time_unit_of
from fem_oed.io.timestamps.time_axis import fill_forward

DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-4])\.[0-5]\d(?:\.[0-5]\d)?")
"""Such as 9.30, which could be a number, or 21.10.20, which could be a date."""


class TimeParts:
    """A time that is being put together. The steps of `gather_parts` add to it in turn.

    Attributes:
        raw: The file's cells.
        columns: The columns to look through.
        stated: The columns that the user named as the time, each with its unit or None.
        remarks: Takes the warnings.
        values: The numbers in each of the columns that has them.
        used: The columns that have been taken, in that order.
        dates: Each row's date as text. The list is empty if no date has been taken.
        seconds: Each row's sum of durations, with NaN for a row that only announces a date.
        zones: Each row's zone as text, or "".
        has_written_dates: Whether the dates are written as such, and not made from numbers.
        counts_days: Whether `seconds` includes a count of days.
        has_clock: Whether `seconds` includes the time of day.
    """

    def __init__(
        self,
        raw: RawTable,
        numbers: Mapping[int, NumericColumn],
        columns: Sequence[int],
        stated: Mapping[int, float | None],
        remarks: Remarks,
    ) -> None:
        self.raw = raw
        self.columns = columns
        self.stated = stated
        self.remarks = remarks
        self.values = {i: numbers[i].values for i in columns if i in numbers}
        # A unit from the user makes a column a duration, whatever its title says.
        self._named = {
            i: part_named_by(raw.titles[i]) for i in self.values if not self.stated_unit(i)
        }

        self.used: list[int] = []
        self.dates: list[str] = []
        self.seconds = np.zeros(len(raw.lines))
        self.zones = [""] * len(raw.lines)
        self.has_written_dates = False
        self.counts_days = False
        self.has_clock = False

    def stated_unit(self, column: int) -> float | None:
        """Return the seconds in the unit that the user gave for a column."""
        return self.stated.get(column)

    def written_unit(self, column: int) -> float | None:
        """Return the seconds in the unit of time that the file gives for a column."""
        return time_unit_of(self.raw.titles[column], self.raw.units[column])

    def named_part(self, column: int) -> Part | None:
        """Return the part that the title of a column of numbers names."""
        return self._named.get(column)

    def holds_timestamps(self, column: int) -> bool:
        """Return whether most of a column is timestamps, or the user has named it as the time."""
        return self.raw.kinds[column] is CellKind.TIMESTAMP or column in self.stated

    def free_numbers(self) -> list[int]:
        """Return the columns of numbers that have not been taken."""
        return [i for i in self.values if i not in self.used]

    def free_texts(self) -> list[int]:
        """Return the other columns that have not been taken."""
        return [i for i in self.columns if i not in self.values and i not in self.used]

    def first_named(self, part: Part) -> int | None:
        """Return the first free column of numbers whose title names a part."""
        return next((i for i in self.free_numbers() if self.named_part(i) is part), None)

    def is_next(self, column: int) -> bool:
        """Return whether a column stands just after the rightmost one that has been taken."""
        return bool(self.used) and column == max(self.used) + 1

    def integers(self, column: int, lowest: int, highest: float) -> np.ndarray | None:
        """Return a column's values if all are whole numbers in a range, and else None.

        An empty cell repeats the one above it.
        """
        if column not in self.values:
            return None
        values = fill_forward(self.values[column], ~np.isnan(self.values[column]))
        fits = (values >= lowest) & (values <= highest) & (values == values.round())
        return values.astype(int) if fits.all() else None

    def is_same_day(self) -> np.ndarray:
        """Return for each row after the first whether it keeps the date of the row before."""
        dates = np.array(self.dates, dtype=object)
        return np.asarray((dates[1:] == dates[:-1]) | (dates[1:] == ""))

    def has_repeats(self) -> bool:
        """Return whether the parts so far give two successive rows the same time."""
        is_same = np.diff(self.seconds) == 0
        if self.dates:
            is_same &= self.is_same_day()
        return bool(is_same.any())

    def has_room_within(self, period: float) -> bool:
        """Return whether the parts so far are whole multiples of a period, in seconds."""
        return not np.nan_to_num(self.seconds % period).any()
