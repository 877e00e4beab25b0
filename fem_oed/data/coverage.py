"""Check that a signal covers the run: it must last long enough, and have no long gap."""

from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fem_oed.data.series import Series
from fem_oed.data.time_range import add_seconds
from fem_oed.errors import InputError
from fem_oed.expressions import Quantity, Unit
from fem_oed.study import Data, Study

MAX_GAP_IN_STEPS = 6  # the longest gap that is bridged unless the user sets `max_gap`

_ROUND_OFF = 1e-9  # relative
# The usual step is the median of this many on either side. A shorter series has a single median.
_WINDOW = 9
_FEWEST_STEPS_FOR_WINDOWS = 20
# A unit, its seconds, and the number from which on a time is shown in it.
_LONG_TIME_UNITS = (("d", 86400.0, 5), ("h", 3600.0, 2), ("min", 60.0, 2))


def check_coverage(
    signal: Series, entry: Data, study: Study, span: float, start: datetime | None
) -> None:
    """Refuse a signal that ends too early, or has a gap that is too long to bridge.

    Args:
        signal: The signal, on the model's clock.
        entry: The settings of its file.
        study: The study, which may state a duration.
        span: The length of the run if it does not.
        start: The timestamp of t = 0, if it is known.
    """
    times = signal.times
    if times[-1] <= 0:
        raise InputError(
            f"ends {readable_time(abs(times[-1]), study)} before all signals have started, "
            "so there is no time to simulate; check the files' dates, timezone and shift"
        )
    if study.duration and study.duration > times[-1] * (1 + _ROUND_OFF):
        raise InputError(
            f"lasts {readable_time(times[-1], study)}, but duration is {study.duration}; "
            "shorten it or leave it out"
        )
    steps = np.diff(times)
    longest_allowed = entry.max_gap or MAX_GAP_IN_STEPS * _usual_steps(steps)
    is_in_run = (times[1:] > 0) & (times[:-1] < (study.duration or span))
    gaps = np.flatnonzero(is_in_run & (steps > longest_allowed * (1 + _ROUND_OFF)))
    if len(gaps):
        raise InputError(_describe_longest_gap(signal, gaps, study, start))


def readable_time(seconds: float, study: Study) -> Quantity:
    """Return a time with the unit in which it reads best. A dimensionless study's has none."""
    if study.dimensionless:
        return Quantity(seconds)
    dimension = (("[time]", 1),)
    for name, scale, least in _LONG_TIME_UNITS:
        if abs(seconds) >= least * scale:
            return Quantity(seconds, Unit(name, scale, 0.0, dimension))
    return Quantity(seconds, Unit("s", 1.0, 0.0, dimension))


def _usual_steps(steps: np.ndarray) -> np.ndarray:
    """Return the usual length around each step, so that a logger may slow down during a test.

    It is the larger of two running medians: that of the steps before, and that of the steps after.
    """
    overall = np.median(steps)
    if len(steps) < _FEWEST_STEPS_FOR_WINDOWS:
        return np.full(len(steps), overall)
    padded = np.pad(steps, _WINDOW, constant_values=overall)
    medians = np.median(sliding_window_view(padded, _WINDOW), axis=1)
    before = medians[: len(steps)]
    after = medians[_WINDOW + 1 :]
    return np.maximum(before, after)


def _describe_longest_gap(
    signal: Series, gaps: np.ndarray, study: Study, start: datetime | None
) -> str:
    """Say where the longest gap is, and how to bridge it. `gaps` are the readings before each."""
    steps = np.diff(signal.times)
    row = gaps[steps[gaps].argmax()]
    length = readable_time(steps[row], study)
    beginning = f"t = {readable_time(signal.times[row], study)}"
    if start:
        beginning += f" ({add_seconds(start, signal.times[row]):%Y-%m-%d %H:%M})"
    lines = f"between lines {signal.lines[row]} and {signal.lines[row + 1]}"
    if len(gaps) > 1:
        lines += f", the longest of {len(gaps)}"
    enough = f"{np.ceil(steps[row] / length.unit.scale):.0f}"
    if length.unit.text:
        enough = f'"{enough} {length.unit.text}"'
    return (
        f"{signal.file_name}: no reading for {length} from {beginning}, {lines}; "
        f"to bridge it with a straight line, set max_gap = {enough}"
    )
