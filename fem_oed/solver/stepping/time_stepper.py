"""PETSc's TS, set up to advance a stage's state by one error-controlled BDF step at a time.

TS predicts the state, tests the error, rejects steps and proposes the next. It asks its SNES to
solve the equations of each step. That SNES is `TimeStepper.solve`, which passes them on to the
`Stage`.

TS's vector is the state and one more entry, which brings the tangents under its error control. TS
estimates an entry's error as a multiple of its distance from its prediction. The extra entry's
history is kept at zero, and each solve sets it to the tangents' own distance from their prediction.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_oed.runtime import compat
from fem_oed.solver.petsc_options import PetscOptions, Values
from fem_oed.solver.scheme import HIGH_ORDER, scheme_of
from fem_oed.solver.stages import FIXED, NEWEST, Stage

DEFAULT_ORDER = HIGH_ORDER.max_bdf_order
UNLIMITED = 1e100
"""A time or an allowed error that never binds. Unlike infinity, it is safe in PETSc's sums."""

_DEFAULT_OPTIONS: Values = {
    "ts_type": "bdf",
    "ts_bdf_order": DEFAULT_ORDER,
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",  # a mean would hide the hardest case of a batch
    compat.STEP_REJECTIONS: 25,
}
_STARTING_ORDER = 2  # that of the first whole step after a restart, in PETSc's BDF
_CONVERGED = PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
_DIVERGED = PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT


class TimeStepper:
    """A TS around a stage. Its clock starts from zero at each `restart`. Methods are collective.

    Args:
        stage: It solves the equations of each step.
        users_options: The user's options for TS.
        keep: It accepts the stage just solved, at a position of the history.

    Attributes:
        max_length: The longest step that the user's options allow, in seconds.
        max_steps: The most steps that they allow, or None if they set no limit.
    """

    def __init__(self, stage: Stage, users_options: Values, keep: Callable[[int], None]) -> None:
        self._stage = stage
        self._keep = keep
        self._has_users_options = bool(users_options)
        self._options = PetscOptions(_DEFAULT_OPTIONS, users_options)
        self._controls_water_content = scheme_of(stage.problem).controls_water_content

        # PETSc's vectors share their memory with these arrays.
        comm = stage.batch.comm
        self._solution = np.zeros(len(stage.owners) + 1)
        self._allowed = np.ones(len(stage.owners) + 1)
        self._solution_vector = PETSc.Vec().createWithArray(self._solution, comm=comm)
        self._allowed_vector = PETSc.Vec().createWithArray(self._allowed, comm=comm)
        self._no_jacobian = compat.placeholder_matrix(self._solution_vector.getSizes(), comm)
        self._ts = self._create_ts()

        self.max_length = float(self._ts.getStepLimits()[1])
        self.max_steps: int | None = None
        if "ts_max_steps" in users_options:
            self.max_steps = int(users_options["ts_max_steps"])

        self._users_order = int(users_options.get("ts_bdf_order", DEFAULT_ORDER))
        self._max_order = self._users_order
        # TS does not say which order a step has, so this follows it. It is zero after a restart.
        self._order = 0
        self._has_half_step = False
        self._restart_time = 0.0
        self._insists = False

    def _create_ts(self) -> Any:
        ts = PETSc.TS().create(self._stage.batch.comm)
        ts.setIFunction(_never_called)
        ts.setIJacobian(_never_called, self._no_jacobian)
        ts.setSolution(self._solution_vector)
        ts.setMaxTime(UNLIMITED)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxSNESFailures(-1)
        ts.setErrorIfStepFails(False)
        ts.setTolerances(rtol=0.0, atol=self._allowed_vector)
        ts.getSNES().setType("python")
        ts.getSNES().setPythonContext(self)
        self._options.apply(ts)
        return ts

    def allow(self, errors: np.ndarray) -> None:
        """Set the error allowed in a step, with shape (case, field, block)."""
        owners = self._stage.owners
        of_state = errors[..., 0].copy()
        if self._controls_water_content:  # the stage then reports that error in the extra entry
            of_state[:, self._stage.form.saturating] = UNLIMITED
        self._allowed[:-1] = np.where(owners == FIXED, UNLIMITED, of_state.ravel()[owners])
        self._stage.set_tolerances(errors)

    def restart(self, t: float) -> None:
        """Go on from the stage's newest state at time t, forgetting all earlier steps."""
        self._restart_time = t
        self._order = 0
        self._has_half_step = False
        self._solution[:-1] = self._stage.state()
        self._stage.bdf.restart()
        self._ts.setTime(0.0)
        self._ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        self._ts.restartStep()

    def step(
        self, length: float, min_length: float, max_order: int, *, insists: bool = False
    ) -> tuple[float, float] | None:
        """Take one step, which TS shortens until its error is small enough.

        Args:
            length: The length to try first.
            min_length: A step of this length passes whatever its error.
            max_order: The highest order to use. `DEFAULT_ORDER` leaves that to the user's options.
            insists: Whether a step of the least length gets the full Newton method before it is
                shortened for want of convergence.

        Returns:
            The time since the restart, and the length that TS proposes for the next step. None
            means that no step could be taken.
        """
        ts = self._ts
        if max_order >= DEFAULT_ORDER or max_order > self._users_order:
            max_order = self._users_order
        if max_order != self._max_order:
            self._max_order = max_order
            compat.set_bdf_order(ts, max_order)
        if self._order:  # PETSc's BDF raises its order by one at each step
            self._order = min(self._order + 1, max_order)

        self._insists = insists and length <= min_length
        ts.setStepLimits(min_length, UNLIMITED)
        ts.setTimeStep(length)
        ts.step()
        if ts.getConvergedReason() < 0:
            return None

        self._keep(NEWEST)
        self._solution[-1] = 0.0
        if not self._order:
            self._order = min(_STARTING_ORDER, max_order)
        if self._has_users_options:
            ts.monitor(ts.getStepNumber(), self._restart_time + ts.getTime())
            self._options.refuse_unused()
        return ts.getTime(), ts.getTimeStep()

    def solve(self, snes: Any, right_side: Any, guess: Any) -> None:
        """Solve the equations that TS has just set up, in place. PETSc calls this as its SNES."""
        length = self._ts.getTimeStep()
        if self._order:
            converged = self._solve_stage(guess.array_w, self._ts.getTime() + length, self._order)
        else:
            converged = self._solve_starting_stage(guess.array_w, length)
        snes.setConvergedReason(_CONVERGED if converged else _DIVERGED)

    def _solve_starting_stage(self, vector: np.ndarray, length: float) -> bool:
        """Solve one of the two stages of the first step, and return whether it converged.

        PETSc's BDF starts with half a step of backward Euler. It files the result behind the
        initial value in its history, and then takes the whole step.
        """
        if self._has_half_step:
            self._has_half_step = False
            return self._solve_stage(vector, length, min(_STARTING_ORDER, self._max_order))
        self._stage.bdf.restart()
        self._has_half_step = self._solve_stage(vector, length / 2, 1)
        if self._has_half_step:
            self._keep(NEWEST + 1)
        vector[-1] = 0.0
        return self._has_half_step

    def _solve_stage(self, vector: np.ndarray, t: float, order: int) -> bool:
        """Solve for the state at a time since the restart, and return whether that converged."""
        stage = self._stage
        stage.numbers.set_time(self._restart_time + t)
        stage.bdf.set_step(t, order)
        distance_from_prediction = stage.solve(vector[:-1])
        if self._insists and math.isnan(distance_from_prediction):
            vector[:-1] = stage.state()
            distance_from_prediction = stage.solve(vector[:-1], from_afar=True)
        vector[-1] = distance_from_prediction
        return not math.isnan(distance_from_prediction)

    def close(self) -> None:
        """Free PETSc's memory and options."""
        self._ts.destroy()
        self._solution_vector.destroy()
        self._allowed_vector.destroy()
        self._no_jacobian.destroy()
        self._options.withdraw()


def _never_called(*arguments: Any) -> None:
    """Stand in for the residual and the Jacobian, which only TS's own SNES would evaluate."""
    raise NotImplementedError
