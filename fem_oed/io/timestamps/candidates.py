"""Ways to read a file's time, and the tests by which they are compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import RemarkKind, Remarks
from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.tabular.numbers import NumericColumn
from fem_oed.io.timestamps.calendar import DAY
from fem_oed.io.timestamps.elapsed import axis_from_numbers
from fem_oed.io.timestamps.from_columns import gather_parts
from fem_oed.io.timestamps.parse import Timestamps
from fem_oed.io.timestamps.time_axis import TimeAxis, TimeSettings, axis_from_timestamps


@dataclass(frozen=True)
class Candidate:
    """One way to read the time.

    Attributes:
        axis: The times that it gives.
        remarks: What the user is told if it is chosen.
        has_written_dates: Whether its dates are written as such, and not made from numbers.
    """

    axis: TimeAxis
    remarks: Remarks
    has_written_dates: bool = False


@dataclass(frozen=True)
class TimeSource:
    """A file whose time is to be read. It makes candidates from its columns.

    Attributes:
        raw: The file's cells.
        numbers: Its columns of numbers, by their index.
        settings: What the user has said of the time.
    """

    raw: RawTable
    numbers: Mapping[int, NumericColumn]
    settings: TimeSettings

    def from_numbers(self, column: int) -> Candidate:
        """Read one column as an elapsed time or as Unix time."""
        remarks = Remarks()
        unit = self.settings.unit
        axis = axis_from_numbers(self.raw, column, self.numbers[column], unit, remarks)
        return Candidate(axis, remarks)

    def from_parts(
        self, columns: Sequence[int], stated: Mapping[int, float | None] | None = None
    ) -> Candidate | None:
        """Put a time together from those of the columns that hold its parts.

        Args:
            columns: The columns to look through.
            stated: The columns that the user named as the time, each with its unit in seconds if
                they gave one.

        Returns:
            None if the columns hold no time, or no more than one number of hours or days.
        """
        remarks = Remarks()
        parts = gather_parts(self.raw, self.numbers, columns, stated or {}, remarks)
        if parts.dates or (parts.has_clock and not parts.counts_days):
            timestamps = Timestamps(parts.dates, parts.seconds, parts.zones)
            axis = axis_from_timestamps(timestamps, parts.used, self.raw, self.settings, remarks)
            return Candidate(axis, remarks, parts.has_written_dates)
        if len(parts.used) < 2:
            return None
        lacks_time = np.isnan(parts.seconds)
        if lacks_time.any():
            raise InputError(f"line {self.raw.lines[int(lacks_time.argmax())]}: has no time")
        remarks.note(RemarkKind.TIME_COLUMNS, f"the time is the sum of {self.titles(parts.used)}")
        return Candidate(TimeAxis(parts.seconds, tuple(parts.used)), remarks)

    def titles(self, columns: Sequence[int]) -> str:
        """Quote the titles of some columns for a message."""
        return listed(self.raw.titles[i] for i in columns)

    def warn_of_unused_unit(
        self, remarks: Remarks, *, because: str = "the times are dates or times of day"
    ) -> None:
        """Warn that the unit of time has no effect, if the user gave one."""
        remarks.warn_if_given({"the unit of time": self.settings.unit}, because=because)


def is_monotonic(axis: TimeAxis) -> bool:
    """Return whether the time moves, and only one way. Rows may share a time."""
    steps = np.diff(axis.seconds)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def may_count_rows(axis: TimeAxis) -> bool:
    """Return whether the time is a `t` that may only number the rows."""
    return axis.is_model_time and bool((np.diff(axis.seconds) == 1).all())


def first_disagreement(one: TimeAxis, other: TimeAxis) -> int | None:
    """Return the first row at which two axes differ by more than their rounding can explain.

    Unless both have dates, they are compared from their first row on. An axis that stands still
    disagrees with none.
    """
    difference = one.seconds - other.seconds
    if not (one.is_dated and other.is_dated):
        difference = difference - difference[0]
    if (one.is_time_of_day or other.is_time_of_day) and one.is_dated != other.is_dated:
        difference = (difference + DAY / 2) % DAY - DAY / 2  # a clock misses whole days

    own_steps = np.abs(np.diff(one.seconds))
    other_steps = np.abs(np.diff(other.seconds))
    if not (own_steps.any() and other_steps.any()):
        return None
    tolerance = max(_rounding(own_steps), _rounding(other_steps), np.median(own_steps) / 2)
    differs = np.abs(difference) > tolerance
    return int(differs.argmax()) if differs.any() else None


def _rounding(steps: np.ndarray) -> float:
    """Return to what an axis is rounded: its smallest step if it repeats times, and else zero."""
    moves = steps[steps > 0]
    return float(moves.min()) if len(moves) and (steps == 0).any() else 0.0
