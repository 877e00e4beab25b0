"""A time that is one column of numbers, or a step that the preamble states."""

import math
import re
import time
from datetime import UTC

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.header import Layout
from fem_oed.io.tabular.numbers import Numbers
from fem_oed.io.tabular.tokens import setting, words_of
from fem_oed.io.timestamps.column_names import UNIX_WORDS, seconds_in
from fem_oed.io.timestamps.parse import FORMAT_ADVICE
from fem_oed.io.timestamps.time_axis import Clock

STEP_ADVICE = f"state the step between the rows, as in {setting('time_step', '10 min')}"
_EARLIEST_UNIX_TIME, _LATEST_UNIX_TIME = 5e8, 4e9  # 1985 and 2096
_YEAR = 365 * 86400
_SHORT_DATE = re.compile(r"\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])[0-5]\d")


def elapsed(
    layout: Layout, index: int, column: Numbers, unit: float | None, remarks: Remarks
) -> Clock:
    """`unit` is the one that the user gave."""
    title, values = layout.titles[index], column.values
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(
            f'line {layout.lines[row]}: "{title}" holds "{layout.columns[index][row]}", not a time'
        )
    written = column.unit or layout.units[index]
    stated = seconds_in(title, written)
    is_told = bool(UNIX_WORDS.intersection(words_of(title)))
    if unit is None and (is_told or "timestamp" in words_of(title) or not (stated or title == "t")):
        latest = (
            _LATEST_UNIX_TIME if is_told else time.time() + _YEAR
        )  # digits such as 2402132300 are a date's
        for per_second in (1, 1e3, 1e6, 1e9):
            if (
                _EARLIEST_UNIX_TIME
                < values.min() / per_second
                <= values.max() / per_second
                < latest
            ):
                remarks.note(f'the time is in "{title}", as Unix time')
                if not is_told and all(map(_SHORT_DATE.fullmatch, layout.columns[index])):
                    remarks.warn(
                        f'"{title}" is read as Unix time; if its digits are a date\'s, {FORMAT_ADVICE}'
                    )
                return Clock(values / per_second, (index,), dated=True, zone=UTC)
    native = title == "t" and not written and unit in (None, 1.0)
    if unit and stated and not math.isclose(unit, stated):
        remarks.warn(
            f'the file gives "{title}" in units of {stated:g} s, but it is read in units of {unit:g} s'
        )
    unit = unit or stated or (1.0 if native else None)
    if unit is None:
        raise InputError(
            f'the time in "{title}" has no known unit; give it, as in time = {{ column = "{title}", unit = "s" }} '
            'in [[data]] (--time-unit s), or "d" for the day numbers of a spreadsheet. '
            f"If its digits are a date's or a clock's, {FORMAT_ADVICE}"
        )
    remarks.note(f'the time is in "{title}", in units of {unit:g} s')
    return Clock(values * unit, (index,), native=native)


def from_interval(layout: Layout, remarks: Remarks) -> Clock | None:
    """Rows with no time of their own, under a preamble that states the step."""
    for line, (label, *cells) in layout.preamble:
        words = words_of(label)
        unit = seconds_in(label, "") or (1.0 if words == ["delta", "x"] else None)
        steps = {cell.replace(",", ".") for cell in cells if cell}
        if unit and {"delta", "dt", "interval"}.intersection(words) and len(steps) == 1:
            text = steps.pop()
            if re.fullmatch(r"\d+\.?\d*(?:[eE][-+]?\d\d?)?", text) and (step := float(text) * unit):
                if len(set(np.diff(layout.lines))) > 1:
                    raise InputError(
                        f"line {line} gives the time step, but the rows are interrupted; "
                        f"if no time was lost, {STEP_ADVICE}"
                    )
                remarks.note(
                    f'no column holds the time; rows are {step:g} s apart, from "{label}" on line {line}'
                )
                return Clock(step * np.arange(len(layout.lines)))
    return None
