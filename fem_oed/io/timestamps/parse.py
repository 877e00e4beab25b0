"""Timestamps, taken apart into the date as it is written, the time of day, and the zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.tabular.tokens import STAMP, setting
from fem_oed.io.timestamps.typical_year import DAY

FORMAT_ADVICE = f"state how the time is written, as in {setting('time_format', '%d.%m.%Y %H:%M')}"


@dataclass(frozen=True)
class Stamps:
    """For each row. A date or a zone that is not given is empty, and such a time of day is NaN."""

    dates: list[str]
    seconds: np.ndarray
    zones: list[str]


def split_stamps(cells: Sequence[str], lines: Sequence[int]) -> Stamps:
    """Understand a column of dates, times of day, or both."""
    dates, clocks, zones, seconds_of = [], [], [], cache(_seconds)
    for cell, line in zip(cells, lines, strict=True):
        date, clock, half, zone = (
            match.group("date", "clock", "half", "zone")
            if (match := STAMP.fullmatch(cell))
            else [""] * 4
        )
        seconds = seconds_of(clock, half) if match else None
        if seconds is None or (date and seconds > DAY):
            raise InputError(
                f'line {line}: "{cell}" is not a date or time; if it is, {FORMAT_ADVICE}'
            )
        dates.append(date or "")
        clocks.append(seconds)
        zones.append(zone or "")
    return Stamps(dates, np.array(clocks), zones)


def _seconds(clock: str | None, half: str | None) -> float | None:
    if not clock:
        return np.nan
    parts = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hour, minute, second = map(int, [*parts, "0"][:3])
    if minute > 59 or second > 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    # After a colon come milliseconds, which some loggers do not pad with zeros.
    digits = len(parts[-1]) if clock.count(":") < 3 else max(3, len(parts[-1]))
    return (
        3600 * hour + 60 * minute + second + (int(parts[3]) / 10**digits if len(parts) > 3 else 0.0)
    )
