"""Choose the columns that hold the time, where the user has named none.

The first candidate is put together from all the parts of a time that the file has. Failing that,
it is the first column of numbers whose title is that of a time. Every other column that could be
the time then challenges it, and the user is warned where two of them disagree.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.tokens import CellKind
from fem_oed.io.timestamps.calendar import DAY
from fem_oed.io.timestamps.candidates import (
    Candidate,
    TimeSource,
    first_disagreement,
    is_monotonic,
    may_count_rows,
)
from fem_oed.io.timestamps.column_names import names_time, time_unit_of
from fem_oed.io.timestamps.elapsed import STEP_ADVICE, axis_from_preamble
from fem_oed.io.timestamps.parse import FORMAT_ADVICE
from fem_oed.io.timestamps.time_axis import TimeAxis


def detect_time(source: TimeSource) -> Candidate:
    """Return the best way to read a file's time."""
    titled = _numbers_titled_as_time(source)
    assembled = source.from_parts(range(len(source.raw.titles)))
    if assembled:
        best = _better_than_parts(source, assembled, titled) or assembled
    elif titled:
        best = source.from_numbers(titled[0])
    else:
        return _without_time_title(source)

    for alternative in _alternatives(source, best, titled):
        best = _choose(source, best, alternative)
    if best is assembled:
        source.warn_of_unused_unit(best.remarks)
    if best.axis.is_time_of_day:
        _warn_of_day_counts(source, best)
    return best


def _numbers_titled_as_time(source: TimeSource) -> list[int]:
    """Return the columns of numbers whose title is that of a time, with the likeliest first."""
    titles = source.raw.titles
    units = source.raw.units

    def rank(column: int) -> int:
        if column == 0 and titles[column] == "t":  # as this program writes it
            return 0
        return 1 if time_unit_of(titles[column], units[column]) else 2

    return sorted((i for i in source.numbers if names_time(titles[i], units[i])), key=rank)


def _better_than_parts(
    source: TimeSource, assembled: Candidate, titled: Sequence[int]
) -> Candidate | None:
    """Return a column that tells the time by itself, if parts that are all numbers are in doubt.

    Readings can look like days or hours. Such parts are trusted only if they make dates that run
    one way.
    """
    axis = assembled.axis
    if not all(column in source.numbers for column in axis.columns):
        return None
    is_sound = is_monotonic(axis)
    if is_sound and (axis.is_dated or axis.typical_start):
        return None
    for column in titled:
        if is_sound and column in axis.columns:
            continue
        try:
            single = source.from_numbers(column)
        except InputError:
            continue
        is_row_number = may_count_rows(single.axis) and (is_sound or axis.is_dated)
        if is_monotonic(single.axis) and not is_row_number:
            return single
    return None


def _alternatives(source: TimeSource, best: Candidate, titled: Sequence[int]) -> list[Candidate]:
    """Return the other columns that could be the time. Warn of timestamps that cannot be read."""
    alternatives = []
    for column, kind in enumerate(source.raw.kinds):
        has_timestamps = kind is CellKind.TIMESTAMP
        if column in best.axis.columns or not (has_timestamps or column in titled):
            continue
        try:
            found = source.from_parts([column]) if has_timestamps else source.from_numbers(column)
        except InputError:
            found = None
        if found and (has_timestamps or is_monotonic(found.axis)):
            alternatives.append(found)
        elif has_timestamps:
            best.remarks.warn(
                f"there are also times in {source.titles([column])}; "
                "to use those, set time (--time)"
            )
    return alternatives


def _choose(source: TimeSource, best: Candidate, alternative: Candidate) -> Candidate:
    """Return the better of two candidates, with a warning if they disagree."""
    row = first_disagreement(best.axis, alternative.axis)
    is_finer = _is_inadequate(source, best.axis) and _tells_rows_apart(alternative.axis)
    if is_finer or _prefers_model_time(best, alternative.axis, they_agree=row is None):
        winner, loser = alternative, best
    else:
        winner, loser = best, alternative
    if row is None:
        return winner

    winner.remarks.warn(
        f"{source.titles(winner.axis.columns)} and {source.titles(loser.axis.columns)} could each "
        f"be the time, and disagree from line {source.raw.lines[row]} on; the first is used. "
        "To choose, set time (--time)"
    )
    if loser.axis.is_model_time:
        # As a column of readings, "t" would clash with the time's own title in the output.
        columns = winner.axis.columns + loser.axis.columns
        return replace(winner, axis=replace(winner.axis, columns=columns))
    return winner


def _is_inadequate(source: TimeSource, axis: TimeAxis) -> bool:
    """Return whether half the steps are zero, or a lone column of numbers goes up and down."""
    steps = np.diff(axis.seconds)
    is_coarse = len(steps) > 0 and np.sum(steps == 0) >= len(steps) / 2
    is_lone_number = (
        len(axis.columns) == 1 and axis.columns[0] in source.numbers and not axis.is_model_time
    )
    return bool(is_coarse or (is_lone_number and not is_monotonic(axis)))


def _tells_rows_apart(axis: TimeAxis) -> bool:
    """Return whether each row has a time of its own, in order, which is more than its number."""
    return is_monotonic(axis) and bool(np.diff(axis.seconds).all()) and not may_count_rows(axis)


def _prefers_model_time(best: Candidate, other: TimeAxis, *, they_agree: bool) -> bool:
    """Return whether the other axis is this program's own `t`, and is to be believed.

    Written dates always come first. Dates made from numbers do so where `t` contradicts them.
    """
    if not other.is_model_time or other.columns != (0,) or best.has_written_dates:
        return False
    return they_agree or not (best.axis.is_dated or may_count_rows(other))


def _warn_of_day_counts(source: TimeSource, best: Candidate) -> None:
    """Warn of a column that seems to count the days, and tells of more than the clock does."""
    passes_midnight = np.diff(best.axis.seconds // DAY) > 0
    if not passes_midnight.any():
        return
    clock = source.raw.titles[best.axis.columns[0]]
    for i, column in source.numbers.items():
        if _counts_more_days(column.values, passes_midnight):
            title = source.raw.titles[i]
            best.remarks.warn(
                f'"{title}" may count the days, and then some are missing; to use it, set '
                f'time = ["{clock}", {{ column = "{title}", unit = "d" }}] in [[data]] '
                f'(--time "{clock}" --time "{title}" --time-unit d)'
            )


def _counts_more_days(values: np.ndarray, passes_midnight: np.ndarray) -> bool:
    """Return whether whole numbers rise at each midnight and seldom else, but not just by one."""
    steps = np.diff(values)
    is_count = not (values % 1).any() and (steps >= 0).all() and (steps[passes_midnight] >= 1).all()
    most_changes = min(2 * passes_midnight.sum() + 1, len(steps) / 2)
    changes_seldom = np.count_nonzero(steps) <= most_changes
    return bool(is_count and changes_seldom and (steps != passes_midnight).any())


def _without_time_title(source: TimeSource) -> Candidate:
    """Find the time in a file that has no timestamps, and no title that names a time."""
    raw = source.raw
    remarks = Remarks()
    axis = axis_from_preamble(raw, remarks)
    if axis:
        source.warn_of_unused_unit(remarks, because="the preamble gives the time step")
        return Candidate(axis, remarks)
    if source.settings.unit and source.numbers:
        return source.from_numbers(min(source.numbers))
    if raw.titles[0] == "T" and not raw.units[0] and 0 in source.numbers:
        values = source.numbers[0].values
        if values[0] == 0 and (np.diff(values) > 0).all():
            remarks.warn(
                '"T" rises from 0, so it is read as the time in seconds; '
                "if it is not, set time (--time)"
            )
            return Candidate(TimeAxis(values, (0,), is_model_time=True), remarks)
    raise InputError(
        f"cannot tell which column holds the time, among {listed(raw.titles, 6)}. "
        "For an elapsed time, name it and its unit, "
        'as in time = { column = 1, unit = "s" } in [[data]] (--time 1 --time-unit s). '
        f"For a date, {FORMAT_ADVICE}. If there is none, {STEP_ADVICE}"
    )
