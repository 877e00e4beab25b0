"""The length and the order of each step.

TS proposes a length from its error estimate. That is changed in four ways: it is held constant
while the proposals stay near it, it is cut so that no feature of an input is stepped over, it is
kept above a minimum at kinks, and it is evened out to land on a stop.
"""

import math
from dataclasses import dataclass

from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.time_stepper import DEFAULT_ORDER

_FIRST_STEP = 0.3  # times the root of the accuracy, times the signals' time scale

# Just after a restart, the error estimate sees only what Newton's method left over. Steps must not
# shrink in answer to that, so this share of a piece is crossed in at most so many steps.
_START_UP = 1e-10
_START_UP_STEPS = 20

_MIN_REACH = 1e-11  # of the time, so that a step always advances the clock
_LANDING_STEPS = 8  # from so many steps before a stop, they are made equal so as to land on it
_ROUND_OFF = 1e-6  # in a count of steps

# Each swing of a signal sends a new front, whose steps must shrink with each refinement too.
_STEPS_PER_SWING = 8

# Around a brief input, a long record's minimum step gives way to error control.
_ROWS_OF_NOTICE = 2  # it does so this many rows before
_MIN_STEP_AFTER_BRIEF_INPUT = 0.125  # afterwards it is at most this share of the time since

# Equal steps share a factorisation and suit BDF's error estimate, so a length is kept unless TS
# proposes a real change. The factors are the proposed length over the last one.
_SAFETY = 0.92
_MUST_SHRINK = 0.95
_MUST_GROW = 1.7
_WORTH_GROWING = 1.15  # once the length has been held for `_STEPS_HELD` steps
_STEPS_HELD = 4

# High orders are stable only while steps grow slowly. These are a step's length over the time since
# the restart.
_TOO_FAST_FOR_ORDER_5 = 0.1
_TOO_FAST_FOR_ORDER_4 = 0.3


@dataclass(frozen=True)
class StepSettings:
    """How finely a solve steps.

    Error control would shorten the steps without end at two kinds of kink, though neither matters
    by the next reading. One is the bend at each row of a record. The other is the jump in a tangent
    as a front carries a node past a kink in a stored amount. So each kind sets a minimum step,
    which passes whatever its error. The comparison of two discretisations measures what that costs.

    Attributes:
        accuracy: The error allowed in a step, relative to the size of each field and tangent.
        steps_per_row: The most steps between two rows of a long record.
        steps_per_front: It sets the minimum step at fronts. A front advances with √t, so minimum
            steps are equal in √t, and twice this many fill `front_time`. Infinity sets no minimum.
        front_time: How long a front takes to cross the wall, in seconds.
        max_order: The highest order of BDF.
    """

    accuracy: float
    steps_per_row: int = 1
    steps_per_front: float = math.inf
    front_time: float = math.inf
    max_order: int = DEFAULT_ORDER


class StepControl:
    """Chooses the steps of one piece. Its methods count time from the beginning of the piece.

    They run at every step, so they use plain floats and make few calls.

    Args:
        schedule: What the inputs require of the steps.
        settings: How finely to step.
        start: The time at which the piece begins.
        span: Its duration.
        max_length: The longest step that the user allows.
    """

    def __init__(
        self,
        schedule: Schedule,
        settings: StepSettings,
        start: float,
        span: float,
        max_length: float,
    ) -> None:
        time_scale = min(span, schedule.time_scale)
        self._schedule = schedule
        self._start = start
        self._max_length = max_length
        self._max_order = settings.max_order
        self._start_up = _START_UP * span
        self._row_step = schedule.row_spacing / settings.steps_per_row
        self._front_time = min(time_scale, settings.front_time)
        self._front_share = 1 / settings.steps_per_front

        # The length of the next step, and for how many steps it has been the same.
        self._length = _FIRST_STEP * math.sqrt(settings.accuracy) * time_scale
        self._held = 0
        # The longest step that the inputs allow, and the time until which that holds.
        self._reach = schedule.horizon(start) - start
        self._horizon = 0.0
        # The end of the last brief input, or else the restart.
        self._calm_since = 0.0

    def next_step(self, now: float, stop: float) -> tuple[float, float, int]:
        """Return the length to try, the length that passes whatever its error, and the top order.

        Args:
            now: The time reached.
            stop: The next time at which a step must land.
        """
        if self._schedule.prescribes_steps:
            return stop - now, stop - now, self._stable_order(now, stop - now)
        min_length = self._min_length(now)
        length = self._length if self._length > min_length else min_length
        if now + length > self._horizon:
            self._look_ahead(now)
            length = min(length, self._reach)
            min_length = self._min_length(now)

        remaining = stop - now
        if remaining < _LANDING_STEPS * length:
            steps_left = max(math.ceil(remaining / length - _ROUND_OFF), 1)
            length = remaining / steps_left
        if min_length > length:
            min_length = length
        return length, min_length, self._stable_order(now, length)

    def _stable_order(self, now: float, length: float) -> int:
        """Return the highest order for a step of some length, so long after the restart."""
        if length > _TOO_FAST_FOR_ORDER_5 * now:
            return min(self._max_order, 3 if length > _TOO_FAST_FOR_ORDER_4 * now else 4)
        return self._max_order

    def learn(self, taken: float, proposed: float) -> None:
        """Note the length of the step that was accepted, and the one that TS proposes next."""
        change = proposed / taken
        is_time_to_grow = self._held >= _STEPS_HELD and change > _WORTH_GROWING
        if is_time_to_grow or not _MUST_SHRINK <= change <= _MUST_GROW:
            self._length = _SAFETY * proposed
            self._held = 0
        else:
            self._length = taken
            self._held += 1

    def _min_length(self, now: float) -> float:
        """Return the length of a step that passes whatever its error."""
        if now < self._start_up:
            return max(self._start_up / _START_UP_STEPS, self._min_length_at_fronts(now))
        calm_time = max(now - self._calm_since, 0.0)
        between_rows = min(self._row_step, _MIN_STEP_AFTER_BRIEF_INPUT * calm_time)
        if not self._front_share:
            return between_rows
        return max(between_rows, self._min_length_at_fronts(now))

    def _min_length_at_fronts(self, now: float) -> float:
        """Return a step that is constant in √t, or in proportion to t once the front is through."""
        age = min(now, self._schedule.time_scale)
        root_step = self._front_share * math.sqrt(max(self._front_time, age)) / 2
        length = root_step * (2 * math.sqrt(age) + root_step)  # (√age + root_step)² - age
        return min(length, _STEPS_PER_SWING * self._front_share * self._reach)

    def _look_ahead(self, now: float) -> None:
        """Find how long the next steps may be without stepping over a feature of an input."""
        schedule = self._schedule
        t = self._start + now
        reach = schedule.horizon(t) - t
        calm = schedule.calm_for(t)
        is_brief_input_near = calm < _ROWS_OF_NOTICE * schedule.row_spacing
        if not is_brief_input_near:
            # Steps land on a record's rows anyway, so one may span the gap between two.
            reach = max(reach, self._row_step)
            calm -= schedule.row_spacing  # so as to look again before the calm ends
        reach = min(reach, calm, self._max_length)
        self._reach = max(reach, _MIN_REACH * t)
        self._horizon = now + self._reach
        if is_brief_input_near:
            self._calm_since = self._horizon
