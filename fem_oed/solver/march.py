"""One solve of a batch from start to end, on one mesh and at one accuracy."""

import math
from collections.abc import Callable

import numpy as np

from fem_oed.solver.batch import Batch
from fem_oed.solver.diagnosis import Failure, diagnose, out_of_range
from fem_oed.solver.integrator import Integrator
from fem_oed.solver.levels import Level
from fem_oed.solver.recorder import Recorder
from fem_oed.solver.schedule import Schedule, until_switch

MAX_STEPS = 100_000  # and _STEPS_PER_EVENT for each switch and data row
_STEPS_PER_EVENT = 300
_SETTLING = 1e-3  # of a piece: how long the ripples after a jump in a fixed value are kept out of the extremes
_WORTH_GROWING = 1.15
_HOLD = 4
_GUESSED_SIZE = 3e-4  # of a field's magnitude: how far it is taken to move until it is seen to move further
_SHRINK = 0.92


def _next_length(length: float, wanted: float, held: int) -> tuple[float, int]:
    """Keep a step's length for a while: equal steps share a factorisation, and suit BDF's error estimate."""
    if wanted < 0.95 * length:
        return _SHRINK * wanted, 0
    if wanted > 1.7 * length or (held >= _HOLD and wanted > _WORTH_GROWING * length):
        return _SHRINK * wanted, 0
    return length, held + 1


class March:
    """Steps a batch through its schedule. A case that fails is set aside, and the others go on."""

    def __init__(self, batch: Batch, level: Level, schedule: Schedule, integrator: Integrator) -> None:
        self._batch, self._level, self._schedule, self._integrator = batch, level, schedule, integrator
        self.failures: dict[int, Failure] = {}
        self._newton, self._t = integrator.newton, 0.0
        parameters = batch.problem.study.parameters
        self._per_unit = np.array([1.0, *(1 / parameters[name].scale for name in batch.forms.tangents)])
        self.sizes = np.zeros((len(batch.cases), *batch.state.shape[1:]))
        self._settled_at = np.zeros(len(batch.cases))
        """Until when each case's extremes mean nothing. It outlasts a restart for another case's sake."""
        self._magnitude = np.ones((*self.sizes.shape[:2], 1))

    @property
    def _alive(self) -> bool:
        return len(self.failures) < len(self._batch.cases)

    def scales(self, floor: float = 1e-8) -> np.ndarray:
        """The sizes that errors are measured against, never so small that round-off would count."""
        known = self.sizes if self._level.sizes is None else np.maximum(self.sizes, self._level.sizes)
        return np.maximum(known, np.maximum(floor * self._magnitude, 1e-5 * known[..., :1]) * self._per_unit)

    def _allow(self) -> None:
        errors = self._level.accuracy * self.scales(_GUESSED_SIZE if self._level.sizes is None else 1e-8)
        errors = np.maximum(errors, 2e-12 * np.maximum(self._magnitude * self._per_unit, self.sizes))
        for case in self.failures:
            errors[case] = 1e100
        self._integrator.allow(errors[self._batch.case_of_node])

    def begin(self) -> None:
        """Put the initial state in the batch."""
        batch = self._batch
        batch.start()
        magnitude = np.nan_to_num(batch.largest_by_case(np.abs(batch.state[..., :1])), posinf=0)
        self._magnitude = np.where(magnitude > 0, magnitude, 1.0)
        while self._alive and batch.problem.study.model.initial is None:
            self._integrator.allow((1e-6 * self._magnitude * self._per_unit)[batch.case_of_node])
            if self._find_steady_state():
                break
            self._set_aside("no steady state was found to start from")
        batch.rate[...] = 0
        batch.update_ghosts()
        self._allow()

    def _find_steady_state(self) -> bool:
        """Newton's method; where that fails, ever longer implicit steps towards the steady state."""
        length, advanced = float(self._batch.problem.duration), True
        for _ in range(200):
            if advanced and self._newton.settle(0.0):
                return True
            advanced = self._newton.settle(1 / length)
            length *= 3 if advanced else 0.2
            if length < 1e-12 * self._batch.problem.duration:
                break
        return False

    def run(self, recorder: Recorder, frames: np.ndarray, on_frame: Callable[[float], None]) -> None:
        """Record every step. Steps land on the `frames`, and `on_frame` is called there."""
        self._recorder, self._on_frame = recorder, on_frame
        self._frames = frames
        recorder.record(0.0, restart=True)
        on_frame(0.0)
        for end in self._schedule.ends:
            while self._alive and self._t < end:
                self._piece(float(end))
                self._survey()  # or the next jump's ripples would be put down to this piece's last steps

    def _survey(self) -> None:
        self.sizes = self._recorder.survey(self._t)
        self._allow()

    def _piece(self, end: float) -> None:
        """Go from the present time to `end`, or until a case fails."""
        batch, start = self._batch, self._t
        span = end - start
        # A vanishing implicit step brings the fixed values in, as a projection that conserves what it can.
        batch.set_time(start, piece=start + span / 2)
        if not self._newton.settle(1e9 / span):
            return self._set_aside("the boundary values could not be imposed")
        jump = batch.largest_by_case(np.abs(batch.state - self._newton.prediction) * self._newton.weights)
        if (jumped := jump.max(axis=(1, 2)) > 10).any():
            self._settled_at[jumped] = start + _SETTLING * until_switch(batch.problem, batch.cases[jumped], start)
        self._recorder.record(start, restart=True, settled=self._settled_at <= start)
        self._survey()
        self._integrator.restart(start)
        return self._advance(end)

    def _stops(self, span: float) -> list[float]:
        """Where steps must land, counted from the present time."""
        stops = np.union1d(self._schedule.rows, np.append(self._frames, self._settled_at)) - self._t
        stops = np.append(stops[(stops > 1e-9 * span) & (stops < (1 - 1e-9) * span)], span)
        return list(stops[np.diff(stops, append=np.inf) > 1e-9 * span].tolist())

    def _advance(self, end: float) -> None:
        """Step on from a restart."""
        schedule, start = self._schedule, self._t
        span, horizon, settling = end - start, 0.0, (self._settled_at - start) * (1 - 1e-6)
        most = MAX_STEPS + _STEPS_PER_EVENT * (len(schedule.ends) + len(schedule.rows))
        shortest = schedule.row_spacing / self._level.steps_per_row
        now, length, held = 0.0, 0.3 * self._level.accuracy**0.5 * min(span, schedule.time_scale), 0
        for stop in self._stops(span):
            while now < stop:
                if now + length > horizon:
                    horizon = schedule.horizon(start + now) - start
                    length = min(length, max(horizon - now, 1e-6 * span))
                if stop - now < 8 * length:
                    length = (stop - now) / math.ceil((stop - now) / length - 1e-6)
                taken = self._integrator.step(length, min(shortest, length, now / 8))
                if taken is None:
                    return self._set_aside("the time step collapsed", roll_back=True)
                length, wanted = taken[0] - now, taken[1]
                now = stop if stop - taken[0] < 1e-6 * length else taken[0]
                self._t = end if now == span else start + now
                settled = now >= settling
                self._recorder.record(self._t, settled=settled)
                if len(self._recorder) % (4 if self._level.sizes is None else 8) == 0:
                    self._survey()
                if self._left_range(settled):
                    return None
                if wanted < 1e-11 * now + 1e-14 * self._t:
                    return self._set_aside("the time step collapsed")
                if len(self._recorder) > most:
                    return self._set_aside(f"it needs more than {most:,} time steps")
                length, held = _next_length(length, wanted, held)
                length = max(length, min(shortest, now / 8))
            if len(self._frames) and np.isclose(self._frames, self._t, rtol=0, atol=2e-9 * span).any():
                self._on_frame(self._t)
        return None

    def _left_range(self, settled: np.ndarray) -> bool:
        batch, found = self._batch, {}
        for field, (low, high, _) in batch.problem.ranges.items():
            index = batch.problem.physics.fields.index(field)
            values = batch.state[:, index, 0]
            if not batch.largest(values.min(initial=low) < low or values.max(initial=low) > high):
                continue
            # A wall runs dry at a surface first. A dip inside it is the ripple ahead of a front, unless it is deep.
            under = low - values - 0.2 * self.sizes[:, index, 0].max()
            under[batch.surface] = low - values[batch.surface]
            beyond = np.maximum(under, values - high) > 1e-4 * np.nan_to_num(high - low, posinf=0)
            beyond &= settled[batch.case_of_node]
            if batch.largest(beyond.any()):
                for case in np.flatnonzero(batch.largest_by_case(beyond.astype(float)) > 0).tolist():
                    found[case] = out_of_range(batch, case, field, self._t)
        self._retire(found)
        return bool(found)

    def _set_aside(self, symptom: str, *, roll_back: bool = False) -> None:
        if self._newton.linear.inexact:
            symptom = "the linear solver that model.petsc asks for did not converge"
        trouble = self._newton.trouble()
        trouble[list(self.failures)] = -1
        worst = np.flatnonzero(trouble == trouble.max()).tolist()
        found = {case: diagnose(self._batch, case, self._newton.tried, self._t, symptom) for case in worst}
        if roll_back:
            self._integrator.roll_back()
        self._retire(found)

    def _retire(self, found: dict[int, Failure]) -> None:
        self.failures = found | self.failures
        if found and self._alive:
            self._settled_at[list(found)] = np.inf
            survivor = next(case for case in range(len(self._batch.cases)) if case not in self.failures)
            for case in self.failures:
                self._batch.overwrite(case, survivor)
            self._allow()
