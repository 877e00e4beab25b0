"""Time zones and clock changes."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks
from fem_oed.io.tabular.tokens import setting

EPOCH = datetime(1970, 1, 1)
_NIGHT = {(5, 23), *((6, hour) for hour in range(5))}  # from Saturday to Sunday
ADVICE = f"name the logger's zone, as in {setting('timezone', 'Europe/Paris')}"
_ABBREVIATIONS = {
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "BST": 1,
}
_ABBREVIATIONS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ABBREVIATIONS |= {"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
"""Hours ahead of UTC. CST and IST are left out, since each has several meanings."""
_OFFSET = re.compile(r"(?i)Z|(?:UTC|GMT)?\s*(?:([-+])([01]?\d)(?::?([0-5]\d))?)?")


def is_known_zone(text: str) -> bool:
    """Whether what follows a time tells its offset."""
    return text in _ABBREVIATIONS or bool(text and _OFFSET.fullmatch(text))


def in_utc(
    wall: np.ndarray, written: Sequence[str], default: str, lines: Sequence[int], remarks: Remarks
) -> tuple[np.ndarray, tzinfo | None]:
    """Seconds on the clock as seconds in UTC, and the first row's zone; or as they are, if no zone is known."""
    forward, distinct = slice(None, None, -1 if wall[-1] < wall[0] else 1), set(written)
    names = {name: name if is_known_zone(name) else default for name in distinct}
    if len(distinct) == 1 and (not any(names.values()) or distinct <= _ABBREVIATIONS.keys()):
        # Some loggers write their winter zone's name all year, and move their clock none the less.
        if default:
            names = dict.fromkeys(distinct, default)
        else:
            check_clock_changes(wall[forward], lines[forward], remarks)
            if not any(names.values()):
                return wall, None
    if unknown := [name for name in distinct if not names[name]]:
        what = (
            f'the zone "{unknown[0]}" is ambiguous'
            if unknown[0]
            else "has no UTC offset, unlike other rows"
        )
        raise InputError(f"line {lines[written.index(unknown[0])]}: {what}; {ADVICE}")
    zones = {
        name: parse_zone(meant) if meant == default else _fixed_zone(meant)
        for name, meant in names.items()
    }
    if all(isinstance(zone, timezone) for zone in zones.values()):
        offsets = {
            name: (zone.utcoffset(None) or timedelta()).total_seconds()
            for name, zone in zones.items()
        }
        return wall - np.array([offsets[name] for name in written]), zones[written[0]]
    return _by_rules(wall[forward], [zones[name] for name in written[forward]], lines[forward])[
        forward
    ], zones[written[0]]


def _fixed_zone(text: str) -> tzinfo:
    return (
        timezone(timedelta(hours=_ABBREVIATIONS[text]))
        if text in _ABBREVIATIONS
        else parse_zone(text)
    )


def parse_zone(text: str) -> tzinfo:
    """A zone such as "Europe/Paris", or an offset such as "+01:00" or "GMT-5"."""
    if match := _OFFSET.fullmatch(text.strip()):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset else UTC
    try:
        return ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'unknown timezone "{text}"; write it like "Europe/Paris", "UTC" or "+01:00"'
        ) from None


def _by_rules(wall: np.ndarray, zones: Sequence[tzinfo], lines: Sequence[int]) -> np.ndarray:
    """Seconds on the clock to seconds in UTC. The order of the rows tells the two passes of a repeated hour apart."""
    utc: list[float] = []
    for seconds, zone, line in zip(wall.tolist(), zones, lines, strict=True):
        shown = EPOCH + timedelta(seconds=seconds)
        first, second = (
            seconds - (zone.utcoffset(shown.replace(fold=fold)) or timedelta()).total_seconds()
            for fold in (0, 1)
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
        before, after = (
            EPOCH + timedelta(seconds=float(seconds)) for seconds in wall[row : row + 2]
        )
        if after.month not in (3, 4, 9, 10, 11) or (after.weekday(), after.hour) not in _NIGHT:
            continue
        if steps[row] <= 0:
            raise InputError(
                f"line {lines[row + 1]}: {after} follows {before}, as when summer time ends; {ADVICE}"
            )
        remarks.warn(
            f"line {lines[row + 1]}: {after} follows {before}, which is read as written; "
            f"if the clock changed for summer time, {ADVICE}"
        )
