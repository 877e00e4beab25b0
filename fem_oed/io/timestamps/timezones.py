"""Convert a logger's local times to UTC, and notice where its clock changed for summer time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.diagnostics import Remarks, setting_hint
from fem_oed.io.timestamps.calendar import EPOCH, HOUR, MINUTE

ZONE_ADVICE = f"name the logger's zone, as in {setting_hint('timezone', 'Europe/Paris')}"

# CST and IST are left out, since each has several meanings.
_HOURS_AHEAD_OF_UTC = {
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_OFFSET = re.compile(
    r"(?i)Z|(?:UTC|GMT)?\s*(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)

_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
_SATURDAY, _SUNDAY = 5, 6


def is_known_zone(text: str) -> bool:
    """Return whether what follows a time tells its offset from UTC."""
    return text in _HOURS_AHEAD_OF_UTC or bool(text and _OFFSET.fullmatch(text))


def to_utc(
    local: np.ndarray,
    written_zones: Sequence[str],
    default_zone: str,
    lines: Sequence[int],
    remarks: Remarks,
) -> tuple[np.ndarray, tzinfo | None]:
    """Apply each row's zone to its time.

    Args:
        local: The seconds since 1970 on the logger's clock.
        written_zones: What each row states as its zone, or "".
        default_zone: The zone for rows that state no known one, or "".
        lines: The line of each row.
        remarks: Takes the warnings.

    Returns:
        The seconds since 1970 in UTC, and the first row's zone. If no zone is known, the times are
        returned as they are, with None.
    """
    oldest_first = slice(None, None, -1 if local[-1] < local[0] else 1)
    names = dict.fromkeys(written_zones)
    meanings = {name: name if is_known_zone(name) else default_zone for name in names}

    # Some loggers write their winter zone's name all year, and move their clock none the less. So
    # one abbreviation throughout is trusted no more than no zone at all.
    first_name = written_zones[0]
    is_unreliable = not meanings[first_name] or first_name in _HOURS_AHEAD_OF_UTC
    if len(meanings) == 1 and is_unreliable:
        if default_zone:
            meanings[first_name] = default_zone
        else:
            _check_clock_changes(local[oldest_first], lines[oldest_first], remarks)
            if not meanings[first_name]:
                return local, None

    zones = {}
    for name, meaning in meanings.items():
        if not meaning:
            raise _no_zone_error(name, lines[written_zones.index(name)])
        zones[name] = _parse_zone(meaning) if meaning == default_zone else _written_zone(meaning)

    if all(isinstance(zone, timezone) for zone in zones.values()):
        offsets = {name: _utc_offset(zone, None) for name, zone in zones.items()}
        utc = local - np.array([offsets[name] for name in written_zones])
    else:
        row_zones = [zones[name] for name in written_zones[oldest_first]]
        utc = _apply_summer_time(local[oldest_first], row_zones, lines[oldest_first])[oldest_first]
    return utc, zones[first_name]


def _no_zone_error(name: str, line: int) -> InputError:
    fault = f'the zone "{name}" is ambiguous' if name else "has no UTC offset, unlike other rows"
    return InputError(f"line {line}: {fault}; {ZONE_ADVICE}")


def _written_zone(text: str) -> tzinfo:
    """Return the fixed offset that a row states. In a row, even "CET" has no summer time."""
    if text in _HOURS_AHEAD_OF_UTC:
        return timezone(timedelta(hours=_HOURS_AHEAD_OF_UTC[text]))
    return _parse_zone(text)


def _parse_zone(text: str) -> tzinfo:
    """Parse a zone such as "Europe/Paris", or an offset such as "+01:00" or "GMT-5"."""
    match = _OFFSET.fullmatch(text.strip())
    if match:
        offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        if not offset:
            return UTC
        return timezone(-offset if match["sign"] == "-" else offset)
    try:
        return ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'unknown timezone "{text}"; write it like "Europe/Paris", "UTC" or "+01:00"'
        ) from None


def _utc_offset(zone: tzinfo, moment: datetime | None) -> float:
    return (zone.utcoffset(moment) or timedelta()).total_seconds()


def _apply_summer_time(
    local: np.ndarray, zones: Sequence[tzinfo], lines: Sequence[int]
) -> np.ndarray:
    """Convert times, oldest first, to UTC by the rules of their zones.

    When summer time ends the clock passes through one hour twice. A row is in the second pass if
    the first would put it no later than the row before.
    """
    utc: list[float] = []
    for seconds, zone, line in zip(local.tolist(), zones, lines, strict=True):
        shown = EPOCH + timedelta(seconds=seconds)
        first_pass = seconds - _utc_offset(zone, shown)
        second_pass = seconds - _utc_offset(zone, shown.replace(fold=1))
        if first_pass > second_pass:
            raise InputError(
                f"line {line}: clocks in {zone} skipped {shown}; if the logger ignores summer "
                f"time, give its fixed offset, as in {setting_hint('timezone', '+01:00')}"
            )
        utc.append(second_pass if utc and first_pass <= utc[-1] else first_pass)
    return np.array(utc)


def _check_clock_changes(local: np.ndarray, lines: Sequence[int], remarks: Remarks) -> None:
    """Look for a step that is off by an hour, on a night when clocks change.

    A clock that goes back is refused. One that skips ahead gets a warning, since it may be a gap.
    """
    steps = np.diff(local)
    if len(steps) < 2:
        return
    usual_step = float(np.median(steps))
    excess = np.abs(steps - usual_step)
    is_off_by_an_hour = np.abs(excess - HOUR) <= min(usual_step / 2, MINUTE)
    for row in np.flatnonzero(is_off_by_an_hour).tolist():
        before = EPOCH + timedelta(seconds=float(local[row]))
        after = EPOCH + timedelta(seconds=float(local[row + 1]))
        if not _may_be_clock_change(after):
            continue
        jump = f"line {lines[row + 1]}: {after} follows {before}"
        if steps[row] <= 0:
            raise InputError(f"{jump}, as when summer time ends; {ZONE_ADVICE}")
        remarks.warn(
            f"{jump}, which is read as written; if the clock changed for summer time, {ZONE_ADVICE}"
        )


def _may_be_clock_change(moment: datetime) -> bool:
    """Return whether a moment is in a night from Saturday to Sunday, in spring or autumn."""
    is_late_saturday = moment.weekday() == _SATURDAY and moment.hour == 23
    is_early_sunday = moment.weekday() == _SUNDAY and moment.hour < 5
    return moment.month in _MONTHS_OF_CLOCK_CHANGES and (is_late_saturday or is_early_sunday)
