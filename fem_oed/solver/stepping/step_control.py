"""The length and the order of each step, from what TS proposes and what the signals demand."""

import math
from dataclasses import dataclass

from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.time_stepper import HIGHEST_ORDER

_FIRST_STEP = 0.3  # times the root of the accuracy, times the signals' time scale
_START_UP, _START_UP_STEPS = 1e-10, 20  # of a piece, and how many steps that may take
_LEAST_HORIZON = 1e-11  # of the time
_LANDING = 8  # from so many steps before a stop, they are made equal so as to land on it
_STEPS_PER_SWING = (
    8  # a signal's swing sends a new front, whose steps must shrink from level to level too
)
_ROUND_OFF = 1e-6  # in a count of steps
_ROWS_OF_NOTICE = (
    2  # so long before a brief event, error control takes over from a record's shortest step
)
_AFTER_EVENT = 0.125  # for a record, the shortest step is at most this share of the time since a restart or an event

# Equal steps share a factorisation and suit BDF's error estimate, so a length is kept unless TS proposes a real change.
_SAFETY = 0.92
_MUST_SHRINK = 0.95
_MUST_GROW = 1.7
_WORTH_GROWING = 1.15
_STEPS_HELD = 4

# High orders are stable only while steps grow slowly. These are a step's length over the time since the restart.
_TOO_FAST_FOR_ORDER_5 = 0.1
_TOO_FAST_FOR_ORDER_4 = 0.3


@dataclass(frozen=True)
class StepSettings:
    """How finely a solve steps.

    Error control would chase two kinds of kink for ever, though neither matters at the next reading: the bend at each
    row of a record, and the jump in a tangent as a node passes a corner of a stored amount. So each sets a shortest
    step, which passes whatever its error. The comparison of levels measures what that costs.
    """

    accuracy: float
    """The error allowed in a step, relative to each unknown's size."""
    steps_per_row: int = 1
    """The most steps between the rows of a long record."""
    steps_per_front: float = math.inf
    """A front advances with √t, so the shortest steps are equal in √t, with twice this many in `front_time`."""
    front_time: float = math.inf
    """How long a front takes to cross the wall."""
    highest_order: int = HIGHEST_ORDER


class StepControl:
    """Chooses the steps of one piece. Times are counted from the restart at its beginning."""

    def __init__(
        self, schedule: Schedule, settings: StepSettings, start: float, span: float, longest: float
    ) -> None:
        self._schedule, self._start, self._longest = schedule, start, longest
        time_scale = min(span, schedule.time_scale)
        self._start_up = _START_UP * span
        self._row_step = schedule.row_spacing / settings.steps_per_row
        self._front_time = min(time_scale, settings.front_time)
        self._front_share = 1 / settings.steps_per_front
        self._highest_order = settings.highest_order
        self._length = _FIRST_STEP * math.sqrt(settings.accuracy) * time_scale
        self._horizon, self._reach, self._held = 0.0, schedule.horizon(start) - start, 0
        self._calm_since = 0.0

    def _shortest(self, now: float) -> float:
        # Just after a restart the error estimate sees only what that Newton solve left, so do not shrink further.
        if now < self._start_up:
            return max(self._start_up / _START_UP_STEPS, self._shortest_for_fronts(now))
        for_rows = min(self._row_step, _AFTER_EVENT * max(now - self._calm_since, 0.0))
        return max(for_rows, self._shortest_for_fronts(now)) if self._front_share else for_rows

    def _shortest_for_fronts(self, now: float) -> float:
        # Equal steps in the root of the time, and once the front is through, steps in proportion to the time.
        age = min(now, self._schedule.time_scale)
        root_step = self._front_share * math.sqrt(max(self._front_time, age)) / 2
        length = root_step * (2 * math.sqrt(age) + root_step)
        return min(length, _STEPS_PER_SWING * self._front_share * self._reach)

    def _look_ahead(self, now: float) -> None:
        """Find how far the next steps may go. A record's rows are landed on, so a step may span the gap between two."""
        schedule, t = self._schedule, self._start + now
        reach, calm = schedule.horizon(t) - t, schedule.calm_for(t)
        is_event = calm < _ROWS_OF_NOTICE * schedule.row_spacing
        if not is_event:
            reach = max(reach, self._row_step)
            calm -= schedule.row_spacing  # so as to look again before it ends
        reach = min(reach, calm, self._longest)
        self._reach = max(reach, _LEAST_HORIZON * t)
        self._horizon = now + self._reach
        if is_event:
            self._calm_since = self._horizon

    def next_step(self, now: float, stop: float) -> tuple[float, float, int]:
        """The length to try, the length that passes whatever its error, and the highest order to use."""
        shortest = self._shortest(now)
        length = self._length if self._length > shortest else shortest
        if now + length > self._horizon:
            self._look_ahead(now)
            length, shortest = min(length, self._reach), self._shortest(now)
        remaining = stop - now
        if remaining < _LANDING * length:
            length = remaining / max(math.ceil(remaining / length - _ROUND_OFF), 1)
        order = self._highest_order
        if length > _TOO_FAST_FOR_ORDER_5 * now:
            order = min(order, 3 if length > _TOO_FAST_FOR_ORDER_4 * now else 4)
        return length, (shortest if shortest < length else length), order

    def learn(self, taken: float, proposed: float) -> None:
        """Note the length of the step that was accepted, and the one that TS proposes."""
        change = proposed / taken
        is_due = self._held >= _STEPS_HELD and change > _WORTH_GROWING
        if is_due or not _MUST_SHRINK <= change <= _MUST_GROW:
            self._length, self._held = _SAFETY * proposed, 0
        else:
            self._length, self._held = taken, self._held + 1
