"""Time zones and clock changes."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from fem_oed.errors import InputError
from fem_oed.measurements.remarks import Remarks
from fem_oed.measurements.spelling import setting

EPOCH = datetime(1970, 1, 1)
_NIGHT = {(5, 23), *((6, hour) for hour in range(5))}  # from Saturday to Sunday
ADVICE = f"name the logger's zone, as in {setting('timezone', 'Europe/Paris')}"


def parse_zone(text: str) -> tzinfo:
    """A zone such as "Europe/Paris", or an offset such as "+01:00" or "GMT-5"."""
    if match := re.fullmatch(r"(?i)Z|(?:UTC|GMT)?\s*(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", text.strip()):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset else UTC
    try:
        return ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(f'unknown timezone "{text}"; write it like "Europe/Paris", "UTC" or "+01:00"') from None


def to_utc(wall: np.ndarray, zones: Sequence[tzinfo], lines: Sequence[int]) -> np.ndarray:
    """Seconds on the clock to seconds in UTC. The order of the rows tells the two passes of a repeated hour apart."""
    utc: list[float] = []
    for seconds, zone, line in zip(wall.tolist(), zones, lines, strict=True):
        shown = EPOCH + timedelta(seconds=seconds)
        first, second = (
            seconds - (zone.utcoffset(shown.replace(fold=fold)) or timedelta()).total_seconds() for fold in (0, 1)
        )
        if first > second:
            raise InputError(
                f"line {line}: clocks in {zone} skipped {shown}; if the logger ignores summer time, "
                f"give its fixed offset, as in {setting('timezone', '+01:00')}"
            )
        utc.append(second if utc and first <= utc[-1] else first)
    return np.array(utc)


def check_clock_changes(wall: np.ndarray, lines: Sequence[int], remarks: Remarks) -> None:
    """Speak up where a clock with no known zone moves by an hour on a night when clocks change."""
    steps = np.diff(wall)
    if len(steps) < 2:
        return
    usual = float(np.median(steps))
    for row in np.flatnonzero(np.abs(np.abs(steps - usual) - 3600) <= min(usual / 2, 60)).tolist():
        before, after = (EPOCH + timedelta(seconds=float(seconds)) for seconds in wall[row : row + 2])
        if after.month not in (3, 4, 9, 10, 11) or (after.weekday(), after.hour) not in _NIGHT:
            continue
        if steps[row] <= 0:
            raise InputError(f"line {lines[row + 1]}: {after} follows {before}, as when summer time ends; {ADVICE}")
        remarks.warn(
            f"line {lines[row + 1]}: {after} follows {before}, which is read as written; "
            f"if the clock changed for summer time, {ADVICE}"
        )
