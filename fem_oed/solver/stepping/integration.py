"""The time loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.solver.forms import Slot
from fem_oed.solver.petsc_options import stepper_options
from fem_oed.solver.stages import COMPUTED, NEWEST, Stage
from fem_oed.solver.stepping.diagnosis import Breakdown, fields_of, find_cause
from fem_oed.solver.stepping.error_scales import ErrorScales
from fem_oed.solver.stepping.recorder import Recorder
from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.steady import find_steady_state
from fem_oed.solver.stepping.step_control import StepControl, StepSettings
from fem_oed.solver.stepping.time_stepper import TimeStepper

MAX_STEPS = (
    100_000  # and _STEPS_PER_EVENT for each switch, each data row and each radian of a signal
)
_STEPS_PER_EVENT = 300
_INSTANT = 1e-9  # of a piece
_LANDED = 1e-6  # of a step
_COLLAPSED = 1e-11  # of the time since the restart
_ROUND_OFF = 1e-14  # of the time
_UNLIMITED = 1e100

# A survey, `_rescale_and_check`, costs several steps' time.
# It is needed often only while the sizes are first being learnt.
_SURVEY_INTERVAL = 10  # steps
_SURVEY_STRETCH = 3  # steps since the restart, for each that the interval grows by
_MOST_UNREVIEWED_BYTES = 2_000_000
_LONGEST_INTERVAL = 250


@dataclass(frozen=True, eq=False)
class Observers:
    """Who wants to hear from a solve while it runs."""

    on_progress: Callable[[float], None] = lambda share: None
    """Called now and then with the share of the duration that is done."""
    frames: np.ndarray = field(default_factory=lambda: np.empty(0))
    on_frame: Callable[[Stage, float], None] = lambda stage, t: None
    """Called at t = 0, and at the times of the `frames`."""


class Integration:
    """Steps a batch through its schedule. A case that fails is set aside, and the others go on. Collective."""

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
        """`sizes` are those of the fields and tangents in an earlier solve."""
        self._stage, self._schedule, self._settings, self._observers = (
            stage,
            schedule,
            settings,
            observers,
        )
        self.error_scales = ErrorScales(stage, parameter_scales, sizes)
        self.recorder = Recorder(stage, limited)
        self.breakdowns: dict[int, Breakdown] = {}
        self._t = 0.0

    def run(self) -> None:
        """Go from the initial state to the end, or until every case has failed."""
        options = stepper_options(self._stage.problem.study.model.petsc)
        self._stepper = TimeStepper(self._stage, options, self.recorder.totals.keep)
        try:
            self._begin()
            for end in self._schedule.ends.tolist():
                while self._is_alive and self._t < end:
                    self._piece(end)
        finally:
            self._stepper.close()

    @property
    def _is_alive(self) -> bool:
        return len(self.breakdowns) < len(self._stage.batch.cases)

    def _begin(self) -> None:
        stage = self._stage
        stage.numbers.set_time(0.0)
        stage.start()
        stage.bdf.keep()
        self.error_scales.take_as_rest()
        while self._is_alive and stage.problem.study.model.initial is None:
            stage.allow(self.error_scales.allowed_when_steady())
            if not (failures := find_steady_state(stage)):
                break
            self._set_aside(failures)
        self.recorder.record(0.0, restart=True)
        self._observers.on_frame(stage, 0.0)
        self.error_scales.take_as_rest()
        self._rescale_and_check()

    def _piece(self, end: float) -> None:
        """Go from the present time to `end`, or until a case fails."""
        stage, span = self._stage, end - self._t
        stage.numbers.set_time(self._t)
        stage.numbers.values[Slot.PIECE] = self._t + span / 2
        # Impose the Dirichlet values with one very short step of backward Euler, which conserves what it can.
        # The flow of that step is the impulse of any jump, so a second step gives the flow just after it.
        stage.bdf.set_backward_euler(1 / (_INSTANT * span))
        for _ in range(2):
            if math.isnan(stage.solve(stage.state(), from_afar=True)):
                return self._fail_worst_cases("the boundary values could not be imposed", COMPUTED)
            self.recorder.totals.keep()
        self.recorder.record(self._t, restart=True)
        self.error_scales.foresee(min(span, self._schedule.time_scale))
        if self._rescale_and_check():
            self._stepper.restart(self._t)
            self._advance(end)
        return None

    def _stops(self, span: float) -> list[float]:
        """Where steps must land, counted from the present time."""
        stops = np.union1d(self._schedule.rows, self._observers.frames) - self._t
        stops = np.append(stops[(stops > _INSTANT * span) & (stops < (1 - _INSTANT) * span)], span)
        return list(stops[np.diff(stops, append=np.inf) > _INSTANT * span].tolist())

    def _advance(self, end: float) -> None:
        """Step on from a restart."""
        stepper, recorder, frames = self._stepper, self.recorder, self._observers.frames
        start, span = self._t, end - self._t
        control = StepControl(self._schedule, self._settings, start, span, stepper.longest)
        now, steps, next_survey = 0.0, 0, _SURVEY_INTERVAL
        for stop in self._stops(span):
            while now < stop:
                outcome = stepper.step(*control.next_step(now, stop))
                if outcome is None:
                    return self._fail_worst_cases("the time step collapsed", COMPUTED)
                reached, proposed = outcome
                control.learn(reached - now, proposed)
                now = stop if stop - reached < _LANDED * (reached - now) else reached
                self._t = end if now == span else start + now
                recorder.record(self._t)
                if proposed < _COLLAPSED * now + _ROUND_OFF * self._t:
                    return self._fail_worst_cases("the time step collapsed", NEWEST)
                steps += 1
                if steps == next_survey:
                    next_survey += self._steps_to_next_survey(steps)
                    if not self._rescale_and_check():
                        return None
            if len(frames) and np.isclose(frames, self._t, rtol=0, atol=2 * _INSTANT * span).any():
                self._observers.on_frame(self._stage, self._t)
        self._rescale_and_check()
        return None

    def _steps_to_next_survey(self, steps: int) -> int:
        profile_bytes = self._stage.batch.largest(self._stage.profiles.nbytes)
        longest = min(_MOST_UNREVIEWED_BYTES // max(profile_bytes, 1) + 1, _LONGEST_INTERVAL)
        return int(min(_SURVEY_INTERVAL + steps // _SURVEY_STRETCH, longest))

    def _rescale_and_check(self) -> bool:
        """Bring the errors allowed up to date, and look for failures. Returns whether there was none."""
        self.error_scales.survey(self._t)
        self._observers.on_progress(self._t / self._schedule.ends[-1])
        found = self.recorder.review() or self._too_many_steps()
        is_sound = not self._set_aside(found)
        self._update_step_tolerances()
        return is_sound

    def _too_many_steps(self) -> dict[int, Breakdown]:
        schedule, given = self._schedule, self._stepper.most_steps
        events = len(schedule.rows) + schedule.ends[-1] / schedule.time_scale
        most = given or int(MAX_STEPS + _STEPS_PER_EVENT * events)
        if len(self.recorder.times) <= most:
            return {}
        source = ", which model.petsc.ts_max_steps allows" if given else ""
        failure = Breakdown(
            Failure(
                FailureKind.STEP_FAILED,
                "model.petsc.ts_max_steps" if given else "",
                f"it needs more than {most:,} time steps{source}",
            ),
            self._t,
            explained=False,
        )
        return dict.fromkeys(self._most_troubled(), failure)

    def _most_troubled(self) -> list[int]:
        trouble = self._stage.trouble()
        trouble[list(self.breakdowns)] = -1
        return list(np.flatnonzero(trouble == trouble.max()).tolist())

    def _fail_worst_cases(self, symptom: str, position: int) -> None:
        """Set aside the cases that hold the batch up. Their causes are sought in the stage at a position."""
        stage = self._stage
        if self._set_aside(self.recorder.review()):
            return
        unexplained = Breakdown(
            Failure(
                FailureKind.STEP_FAILED,
                "",
                f"{stage.complaint or symptom} at {stage.problem.when(self._t)}",
            ),
            self._t,
            explained=False,
        )
        states = [fields_of(stage, each) for each in (position, NEWEST)]
        found = {}
        for case in self._most_troubled():
            causes = (find_cause(stage, case, state[..., case], self._t) for state in states)
            found[case] = next(filter(None, causes), unexplained)
        self._set_aside(found)

    def _set_aside(self, found: dict[int, Breakdown]) -> bool:
        """Note failures, and keep those cases from holding up the rest. Returns whether any of them is new."""
        is_new = not found.keys() <= self.breakdowns.keys()
        self.breakdowns = found | self.breakdowns
        if is_new and self._is_alive:
            self.error_scales.freeze(self.breakdowns)
            survivor = next(
                case for case in range(len(self._stage.batch.cases)) if case not in self.breakdowns
            )
            for case in self.breakdowns:
                self._stage.replace(case, survivor)
            self._update_step_tolerances()
        return is_new

    def _update_step_tolerances(self) -> None:
        errors = self.error_scales.allowed(self._settings.accuracy)
        errors[list(self.breakdowns)] = _UNLIMITED
        self._stepper.allow(errors)
