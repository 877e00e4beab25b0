"""The time loop.

A step does as little as it can in Python: it calls TS and copies the readings. Everything else
waits for the *tolerance update* that comes every so many steps. That measures how far the fields
have moved, sets the error allowed in the next steps from it, and looks for cases that have failed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.solver.forms import Slot
from fem_oed.solver.petsc_options import stepper_options
from fem_oed.solver.stages import COMPUTED, NEWEST, Stage
from fem_oed.solver.stepping.breakdown import Breakdown, fields_of, find_cause
from fem_oed.solver.stepping.error_scales import ErrorScales
from fem_oed.solver.stepping.recorder import Recorder
from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.steady import find_steady_state
from fem_oed.solver.stepping.step_control import StepControl, StepSettings
from fem_oed.solver.stepping.time_stepper import UNLIMITED, TimeStepper

# A solve may take so many steps, and more for each switch, data row and radian of a signal.
_MAX_STEPS = 100_000
_MAX_STEPS_PER_INPUT_CHANGE = 300

_INSTANT = 1e-9  # a time this short, as a share of its piece, counts as none
_LANDED = 1e-6  # a step that ends within this share of its length from a stop has reached it

# The step size has collapsed once it is below the sum of these shares of two times.
_COLLAPSED = 1e-11  # of the time since the restart
_ROUND_OFF = 1e-14  # of the time since the start

# A tolerance update costs as much as several steps. It is needed often only after a restart, while
# the sizes are being learnt, so the interval grows with the number of steps since then.
_FIRST_UPDATE_INTERVAL = 10
_STEPS_PER_LONGER_INTERVAL = 3
_MAX_UPDATE_INTERVAL = 250
_MAX_UNREVIEWED_BYTES = 2_000_000  # of the profiles that the recorder holds until an update


@dataclass(frozen=True, eq=False)
class Observers:
    """Callbacks that hear from a solve while it runs.

    Attributes:
        on_progress: It is called now and then with the share of the duration that is done.
        frames: Times in seconds at which a step must land, for the sake of `on_frame`.
        on_frame: It is called with the stage and the time, at t = 0 and at each of the `frames`.
    """

    on_progress: Callable[[float], None] = lambda share: None
    frames: np.ndarray = field(default_factory=lambda: np.empty(0))
    on_frame: Callable[[Stage, float], None] = lambda stage, t: None


class Integration:
    """Steps a batch through its schedule. All methods are collective.

    Args:
        stage: It holds the batch's state, and solves the equations of each step.
        schedule: Where to restart and to land.
        settings: How finely to step.
        parameter_scales: What counts as 100 % of each parameter, with shape (tangent,).
        sizes: How far the fields and tangents moved in an earlier solve, if there was one.
        limited: The fields whose extremes are to be recorded.
        observers: The callbacks.

    Attributes:
        error_scales: The sizes of the fields and tangents, and the error indicator in space.
        recorder: The readings, extremes and events.
        breakdowns: The cases that have been set aside, by their index in the batch.
    """

    def __init__(
        self,
        stage: Stage,
        schedule: Schedule,
        settings: StepSettings,
        *,
        parameter_scales: np.ndarray,
        sizes: np.ndarray | None,
        limited: Sequence[str],
        observers: Observers,
    ) -> None:
        self._stage = stage
        self._schedule = schedule
        self._settings = settings
        self._observers = observers
        self._t = 0.0
        self.error_scales = ErrorScales(stage, parameter_scales, sizes)
        self.recorder = Recorder(stage, limited)
        self.breakdowns: dict[int, Breakdown] = {}

    def run(self) -> None:
        """Go from the initial state to the end, or until every case has broken down."""
        options = stepper_options(self._stage.problem.study.model.petsc)
        self._stepper = TimeStepper(self._stage, options, self.recorder.totals.keep)
        try:
            self._set_initial_state()
            for end in self._schedule.ends.tolist():
                # After a breakdown, the other cases restart from the time that was reached.
                while self._has_survivors and self._t < end:
                    if self._restart(end):
                        self._advance(end)
        finally:
            self._stepper.close()

    @property
    def _has_survivors(self) -> bool:
        return len(self.breakdowns) < len(self._stage.batch.cases)

    def _set_initial_state(self) -> None:
        """Take the initial values, or else the steady state, as the first step."""
        stage = self._stage
        stage.numbers.set_time(0.0)
        stage.start()
        stage.bdf.keep()
        self.error_scales.take_as_rest()
        if stage.problem.study.model.initial is None:
            self._go_to_steady_state()
        self.recorder.record(0.0, restart=True)
        self._observers.on_frame(stage, 0.0)
        self.error_scales.take_as_rest()
        self._update_tolerances_and_check()

    def _go_to_steady_state(self) -> None:
        """Find the steady state of every case that has one, and set the others aside."""
        while self._has_survivors:
            self._stage.set_tolerances(self.error_scales.allowed_when_steady())
            breakdowns = find_steady_state(self._stage)
            if not breakdowns:
                return
            self._set_aside(breakdowns)

    def _restart(self, end: float) -> bool:
        """Begin a piece that lasts until `end`. Return whether no case broke down in that."""
        stage = self._stage
        span = end - self._t
        stage.numbers.set_time(self._t)
        stage.numbers.values[Slot.PIECE] = self._t + span / 2

        # One very short step of backward Euler imposes the Dirichlet values, and conserves what it
        # can. Its flow is the impulse of any jump, so a second step gives the flow just after that.
        stage.bdf.set_backward_euler(1 / (_INSTANT * span))
        for _ in range(2):
            if math.isnan(stage.solve(stage.state(), from_afar=True)):
                self._set_aside_culprits("the boundary values could not be imposed", COMPUTED)
                return False
            self.recorder.totals.keep()
        self.recorder.record(self._t, restart=True)

        self.error_scales.predict(min(span, self._schedule.time_scale))
        if not self._update_tolerances_and_check():
            return False
        self._stepper.restart(self._t)
        return True

    def _advance(self, end: float) -> None:
        """Step from a restart to `end`, or until a case breaks down. This is the hot loop."""
        stepper = self._stepper
        recorder = self.recorder
        start = self._t
        span = end - start
        control = StepControl(self._schedule, self._settings, start, span, stepper.max_length)
        now = 0.0  # counted from the restart, so that tiny first steps are not lost in round-off
        insists = self._schedule.insists_on_steps
        steps = 0
        next_update = _FIRST_UPDATE_INTERVAL

        for stop in self._stops(span):
            while now < stop:
                outcome = stepper.step(*control.next_step(now, stop), insists=insists)
                if outcome is None:
                    self._set_aside_culprits("the time step collapsed", COMPUTED)
                    return
                reached, proposed = outcome
                taken = reached - now
                control.learn(taken, proposed)
                now = stop if stop - reached < _LANDED * taken else reached
                self._t = end if now == span else start + now
                recorder.record(self._t)
                if proposed < _COLLAPSED * now + _ROUND_OFF * self._t:
                    self._set_aside_culprits("the time step collapsed", NEWEST)
                    return
                steps += 1
                if steps == next_update:
                    next_update += self._update_interval(steps)
                    if not self._update_tolerances_and_check():
                        return
            if len(self._observers.frames):
                self._report_frame_if_due(span)
        self._update_tolerances_and_check()

    def _stops(self, span: float) -> list[float]:
        """Return the times at which steps must land in this piece, counted from its beginning."""
        instant = _INSTANT * span
        stops = np.union1d(self._schedule.rows, self._observers.frames) - self._t
        is_inside = (stops > instant) & (stops < (1 - _INSTANT) * span)
        stops = np.append(stops[is_inside], span)
        is_distinct = np.diff(stops, append=np.inf) > instant
        return list(stops[is_distinct].tolist())

    def _report_frame_if_due(self, span: float) -> None:
        if np.isclose(self._observers.frames, self._t, rtol=0, atol=2 * _INSTANT * span).any():
            self._observers.on_frame(self._stage, self._t)

    def _update_interval(self, steps: int) -> int:
        """Return how many steps to take before the next tolerance update."""
        bytes_per_step = self._stage.batch.max_over_ranks(self._stage.profiles.nbytes)
        fit_in_memory = _MAX_UNREVIEWED_BYTES // max(bytes_per_step, 1) + 1
        wanted = _FIRST_UPDATE_INTERVAL + steps // _STEPS_PER_LONGER_INTERVAL
        return int(min(wanted, fit_in_memory, _MAX_UPDATE_INTERVAL))

    def _update_tolerances_and_check(self) -> bool:
        """Update the error allowed in a step. Return whether no further case has broken down."""
        self.error_scales.update(self._t)
        self._observers.on_progress(self._t / self._schedule.ends[-1])
        found = self.recorder.review() or self._check_step_count()
        has_new_breakdown = self._set_aside(found)
        self._apply_tolerances()
        return not has_new_breakdown

    def _apply_tolerances(self) -> None:
        errors = self.error_scales.allowed(self._settings.accuracy)
        errors[list(self.breakdowns)] = UNLIMITED
        self._stepper.allow(errors)

    def _check_step_count(self) -> dict[int, Breakdown]:
        """Return a breakdown for the cases most to blame, if there have been too many steps."""
        schedule = self._schedule
        users_limit = self._stepper.max_steps
        input_changes = len(schedule.rows) + schedule.ends[-1] / schedule.time_scale
        limit = users_limit or int(_MAX_STEPS + _MAX_STEPS_PER_INPUT_CHANGE * input_changes)
        if len(self.recorder.times) <= limit:
            return {}
        key = ""
        message = f"it needs more than {limit:,} time steps"
        if users_limit:
            key = "model.petsc.ts_max_steps"
            message += f", which {key} allows"
        failure = Failure(FailureKind.STEP_FAILED, key, message)
        return dict.fromkeys(self._culprits(), Breakdown(failure, self._t, is_explained=False))

    def _culprits(self) -> list[int]:
        """Return the surviving cases that are most to blame for the last step's trouble."""
        trouble = self._stage.error_by_case()
        trouble[list(self.breakdowns)] = -1
        return list(np.flatnonzero(trouble == trouble.max()).tolist())

    def _set_aside_culprits(self, symptom: str, position: int) -> None:
        """Set aside the cases that keep the batch from going on.

        Args:
            symptom: What went wrong, for a case in which no cause is found.
            position: The state of the stage's history in which a cause is sought first.
        """
        stage = self._stage
        if self._set_aside(self.recorder.review()):
            return
        message = f"{stage.failure_cause or symptom} at {stage.problem.when(self._t)}"
        failure = Failure(FailureKind.STEP_FAILED, "", message)
        unexplained = Breakdown(failure, self._t, is_explained=False)
        suspect = fields_of(stage, position)
        newest = fields_of(stage, NEWEST)
        found = {}
        for case in self._culprits():
            found[case] = (
                find_cause(stage, case, suspect[..., case], self._t)
                or find_cause(stage, case, newest[..., case], self._t)
                or unexplained
            )
        self._set_aside(found)

    def _set_aside(self, found: dict[int, Breakdown]) -> bool:
        """Note some breakdowns, and return whether any of them is new.

        A batch keeps its shape, so each failed case goes on as a copy of a surviving one.
        """
        is_new = not found.keys() <= self.breakdowns.keys()
        self.breakdowns = found | self.breakdowns  # a case's first breakdown is the one that counts
        if is_new and self._has_survivors:
            self.error_scales.freeze_indicators(self.breakdowns)
            cases = range(len(self._stage.batch.cases))
            survivor = next(case for case in cases if case not in self.breakdowns)
            for case in self.breakdowns:
                self._stage.replace_case(case, survivor)
            self._apply_tolerances()
        return is_new
