"""PETSc's TS, set up to advance a stage's state by one error-controlled BDF step at a time.

TS predicts the state, tests the error, rejects steps and proposes the next. It asks its SNES to solve each stage,
and the SNES is `TimeStepper.solve`, which passes that on to the `Stage`.

TS's vector is the state and one more entry, which brings the tangents under its error control. TS estimates an
entry's error as a multiple of its distance from its prediction. This entry's history is kept at zero, and each stage
sets it to the tangents' own distance from their prediction.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_oed.runtime import compat
from fem_oed.solver.petsc_options import PetscOptions, Values
from fem_oed.solver.stages import FIXED, NEWEST, Stage

HIGHEST_ORDER = 5
_DEFAULTS: Values = {
    "ts_type": "bdf",
    "ts_bdf_order": HIGHEST_ORDER,
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",  # a mean would hide the hardest case of a batch
    compat.STEP_REJECTIONS: 25,
}
_UNLIMITED = 1e100
_CONVERGED = PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
_DIVERGED = PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT


class TimeStepper:
    """A TS around a stage. Its clock starts again from zero at each `restart`. Methods are collective."""

    def __init__(self, stage: Stage, given: Values, keep: Callable[[int], None]) -> None:
        """`keep` accepts the stage just solved at a position of the history."""
        self._stage, self._given, self._keep, comm = stage, given, keep, stage.batch.comm
        self._options = PetscOptions(_DEFAULTS, given)
        self._solution, self._allowed = (
            np.zeros(len(stage.owners) + 1),
            np.ones(len(stage.owners) + 1),
        )
        self._vectors = [
            PETSc.Vec().createWithArray(array, comm=comm)
            for array in (self._solution, self._allowed)
        ]
        self._no_jacobian = compat.placeholder_matrix(self._vectors[0].getSizes(), comm)
        self._ts = ts = PETSc.TS().create(comm)
        ts.setIFunction(_never_called)
        ts.setIJacobian(_never_called, self._no_jacobian)
        ts.setSolution(self._vectors[0])
        ts.setMaxTime(_UNLIMITED)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxSNESFailures(-1)
        ts.setErrorIfStepFails(False)
        ts.setTolerances(rtol=0.0, atol=self._vectors[1])
        ts.getSNES().setType("python")
        ts.getSNES().setPythonContext(self)
        self._options.apply(ts)
        self.longest = float(ts.getStepLimits()[1])
        """The longest step that the user's options allow."""
        self.most_steps = int(given["ts_max_steps"]) if "ts_max_steps" in given else None
        self._highest_order = self._users_order = int(given.get("ts_bdf_order", HIGHEST_ORDER))
        self._origin, self._order, self._has_half_step = 0.0, 0, False

    def allow(self, errors: np.ndarray) -> None:
        """Set the error allowed in a step: (case, field, block)."""
        owners, of_state = self._stage.owners, errors[..., 0].copy()
        if (
            self._stage.problem.is_wet
        ):  # the stage answers for the water, which near saturation RH says little of
            of_state[:, self._stage.form.saturating] = _UNLIMITED
        self._allowed[:-1] = np.where(owners == FIXED, _UNLIMITED, of_state.ravel()[owners])
        self._stage.allow(errors)

    def restart(self, t: float) -> None:
        """Go on from the stage's newest state at time t, forgetting all earlier steps."""
        self._origin, self._order, self._has_half_step = t, 0, False
        self._solution[:-1] = self._stage.state()
        self._stage.bdf.restart()
        self._ts.setTime(0.0)
        self._ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        self._ts.restartStep()

    def step(
        self, length: float, shortest: float, highest_order: int
    ) -> tuple[float, float] | None:
        """Take a step of at most `length`; one of `shortest` passes whatever its error.

        Returns the time since the restart, and the length that TS proposes next. None if no step could be taken.
        """
        ts = self._ts
        is_held_back = highest_order < HIGHEST_ORDER
        highest_order = min(highest_order, self._users_order) if is_held_back else self._users_order
        if highest_order != self._highest_order:
            self._highest_order = highest_order
            compat.set_bdf_order(ts, highest_order)
        if self._order:  # PETSc's BDF raises its order by one at each step
            self._order = min(self._order + 1, self._highest_order)
        ts.setStepLimits(shortest, _UNLIMITED)
        ts.setTimeStep(length)
        ts.step()
        if ts.getConvergedReason() < 0:
            return None
        self._keep(NEWEST)
        self._solution[-1] = 0.0
        self._order = self._order or min(2, self._highest_order)
        if self._given:
            ts.monitor(ts.getStepNumber(), self._origin + ts.getTime())
            self._options.refuse_unused()
        return ts.getTime(), ts.getTimeStep()

    def solve(self, snes: Any, right_side: Any, guess: Any) -> None:
        """What TS's SNES does: solve the stage that TS has just set up."""
        now, length = self._ts.getTime(), self._ts.getTimeStep()
        if self._order:
            converged = self._solve_stage(guess.array_w, now + length, self._order)
        else:
            converged = self._solve_starting_stage(guess.array_w, length)
        snes.setConvergedReason(_CONVERGED if converged else _DIVERGED)

    def _solve_starting_stage(self, vector: np.ndarray, length: float) -> bool:
        """PETSc's BDF starts with half a step of backward Euler, and files that behind the initial value."""
        bdf = self._stage.bdf
        if self._has_half_step:
            self._has_half_step = False
            return self._solve_stage(vector, length, min(2, self._highest_order))
        bdf.restart()
        self._has_half_step = self._solve_stage(vector, length / 2, 1)
        if self._has_half_step:
            self._keep(NEWEST + 1)
        vector[-1] = 0.0
        return self._has_half_step

    def _solve_stage(self, vector: np.ndarray, t: float, order: int) -> bool:
        stage = self._stage
        stage.numbers.set_time(self._origin + t)
        stage.bdf.set_step(t, order)
        vector[-1] = tangent_distance = stage.solve(vector[:-1])
        return not math.isnan(tangent_distance)

    def close(self) -> None:
        """Free PETSc's memory and options."""
        for petsc_object in (self._ts, *self._vectors, self._no_jacobian):
            petsc_object.destroy()
        self._options.withdraw()


def _never_called(*arguments: Any) -> None:
    """TS wants a residual and a Jacobian, but only its own SNES would evaluate them."""
    raise NotImplementedError
