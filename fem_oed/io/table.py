"""The result of reading a file: columns of numbers against time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remark, RemarkKind
from fem_oed.io.formats.weather import Site
from fem_oed.io.tabular.cells import find_column


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Readings against time, in the file's own units. Every array has shape (row,).

    A table has real dates (`start`), or is a typical year (`typical_start`), or has elapsed times
    alone (neither).

    Attributes:
        t: The seconds since the first row, strictly rising.
        columns: The readings by title, with NaN for a gap.
        units: The unit that the file states for each column, or "".
        titles: The titles of all the file's columns, numeric or not.
        lines: The line of the file that each row comes from.
        first_time: The first row's time on the file's clock, in seconds. With real dates these
            count from 1970.
        start: The first row's timestamp, with its zone if that is known.
        typical_start: The first row's date in a typical year. Its year means nothing.
        date_ambiguity: Why `start` may be another day, for a message. It is empty if the date is
            certain. `t` is the same either way.
        is_model_time: Whether the time is the bare `t` that this program writes.
        site: Where a weather file was recorded.
        averaging_intervals: The interval in seconds, for each column that holds a mean over the
            interval before its row.
        sensor_lines: For a file with a row per sensor, the lines of each column's own readings,
            with 0 in the rows of other sensors.
        remarks: The notes on the file, and the warnings about it as a whole.
        column_warnings: The warnings about each column, which matter only if it is used.
    """

    t: np.ndarray
    columns: Mapping[str, np.ndarray]
    units: Mapping[str, str]
    titles: tuple[str, ...]
    lines: np.ndarray
    first_time: float
    start: datetime | None
    typical_start: datetime | None
    date_ambiguity: str
    is_model_time: bool
    site: Site | None = None
    averaging_intervals: Mapping[str, float] = field(default_factory=dict)
    sensor_lines: Mapping[str, np.ndarray] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    column_warnings: Mapping[str, tuple[str, ...]]

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file was understood."""
        return tuple(each.text for each in self.remarks if each.kind is not RemarkKind.WARNING)

    @property
    def file_warnings(self) -> tuple[str, ...]:
        """What the user should check in the file as a whole."""
        return tuple(each.text for each in self.remarks if each.kind is RemarkKind.WARNING)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should check, in the file as a whole and then in each column."""
        warnings = list(self.file_warnings)
        for of_column in self.column_warnings.values():
            warnings.extend(of_column)
        return tuple(warnings)

    def title(self, column: str | int) -> str:
        """Return the exact title of a column of readings.

        Args:
            column: Its number from 1, or its title. Case, spaces and the unit need not match.

        Raises:
            InputError: No column matches, or several do, or the one that does holds no readings.
        """
        title = self.titles[find_column(column, self.titles)]
        if title not in self.columns:
            raise InputError(
                f'"{title}" is not a column of readings; those are {listed(self.columns)}'
            )
        return title
