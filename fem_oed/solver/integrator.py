"""PETSc TS, set up to advance a batch one error-controlled step at a time."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_oed.errors import InputError, RunError
from fem_oed.solver.batch import Batch
from fem_oed.solver.newton import Newton

_GROWTH = (0.1, 0.3)  # a step over the time since the restart, beyond which the order drops to 4, then 3
_PREFIXES = (f"fem_oed_{i}_" for i in itertools.count())


def _defaults(batch: Batch) -> dict[str, Any]:
    options: dict[str, Any] = {
        "ts_type": "bdf",
        "ts_bdf_order": 5,
        "ts_adapt_type": "basic",
        "ts_adapt_wnormtype": "infinity",  # a mean would hide the hardest case of a batch
        "ts_max_step_rejections": 25,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_zeropivot": 1e-200,  # vapour permeabilities are of order 1e-12
    }
    if batch.comm.size > 1 or (batch.section.dim > 1 and batch.state.size // batch.forms.blocks > 20_000):
        solver = next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), "petsc")
        options["pc_factor_mat_solver_type"] = solver
    return options


@contextlib.contextmanager
def petsc_errors(options: Mapping[str, Any]) -> Iterator[None]:
    """Turn PETSc's errors into messages. With options from the user, those are the likely cause."""
    try:
        yield
    except PETSc.Error as error:
        first: BaseException = error
        while isinstance(first, PETSc.Error) and first.__cause__:  # what a callback raises comes back wrapped
            first = first.__cause__
        if not isinstance(first, PETSc.Error):
            raise first from None
        cause = str(first).splitlines()[-1].partition("] ")[2]
        if options:
            raise InputError(f"model.petsc: PETSc cannot work with these options: {cause}") from None
        raise RunError(f"PETSc failed: {cause}") from None


class Integrator:
    """A TS whose stages are solved by `Newton`. Its clock starts again from zero at each `restart`."""

    def __init__(self, batch: Batch, options: Mapping[str, Any]) -> None:
        self.batch, self._origin, self._shift = batch, 0.0, 0.0
        self._given = {key.lstrip("-"): value for key, value in options.items()}
        self._prefix, self._options = next(_PREFIXES), _defaults(batch) | self._given
        # Linearly implicit schemes need the exact Jacobian of state and tangents together, which is never formed;
        # Crank-Nicolson does not damp the constraints' errors; and the trace interpolates as BDF does.
        if self._options["ts_type"] != "bdf":
            raise InputError('model.petsc.ts_type: only "bdf" is supported; ts_bdf_order sets its order')
        database = PETSc.Options(self._prefix)
        for key, value in self._options.items():
            database[key] = value
        size = ((batch.state.size, PETSc.DECIDE),)
        self._vector, self._allowed, self._scratch = (PETSc.Vec().createMPI(*size, comm=batch.comm) for _ in range(3))
        self._unused = PETSc.Mat().createConstantDiagonal(size * 2, 1.0, comm=batch.comm)
        self._ts = ts = PETSc.TS().create(batch.comm)
        ts.setOptionsPrefix(self._prefix)
        ts.setIFunction(self._load)
        ts.setIJacobian(self._jacobian, self._unused)
        ts.setSolution(self._vector)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxSNESFailures(-1)
        ts.setErrorIfStepFails(False)
        ts.setTolerances(rtol=0.0, atol=self._allowed)
        snes = ts.getSNES()
        snes.setType("python")
        snes.setPythonContext(self)
        snes.getKSP().setOptionsPrefix(f"{self._prefix}idle_")
        try:
            ts.setFromOptions()
            self.newton = Newton(batch, self._prefix)
        except PETSc.Error:
            self._withdraw_options()
            raise

    def _load(self, ts: Any, t: float, state: Any, rate: Any, residual: Any) -> None:
        batch = self.batch
        batch.set_time(self._origin + t)
        batch.state.ravel()[:], batch.rate.ravel()[:] = state.array_r, rate.array_r
        batch.update_ghosts()

    def _jacobian(self, ts: Any, t: float, state: Any, rate: Any, shift: float, *matrices: Any) -> None:
        self._shift = shift

    def solve(self, snes: Any, right: Any, state: Any) -> None:
        """SNES's hook. TS's two callbacks only hand over the stage and its shift; `Newton` does the assembling."""
        snes.computeFunction(state, self._scratch)
        snes.computeJacobian(state, self._unused)
        reasons = PETSc.SNES.ConvergedReason
        if self.newton.correct(self._shift):
            state.array_w[:] = self.batch.state.ravel()
            snes.setConvergedReason(reasons.CONVERGED_SNORM_RELATIVE)
        else:
            snes.setConvergedReason(reasons.DIVERGED_MAX_IT)

    def allow(self, errors: np.ndarray) -> None:
        """Set the error allowed in a step, for each unknown."""
        self._allowed.array_w[:] = errors.ravel()
        self._allowed.array.reshape(-1, errors.shape[2])[self.batch.fixed] = 1e100  # these rows are exact
        np.reciprocal(errors, out=self.newton.weights)

    def restart(self, t: float) -> None:
        """Go on from the batch's state at time t, forgetting all earlier steps."""
        self._origin = t
        self._vector.array_w[:] = self.batch.state.ravel()
        self._ts.setTime(0.0)
        self._ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        self._ts.restartStep()
        self.newton.forget()

    def step(self, length: float, shortest: float) -> tuple[float, float] | None:
        """Take a step of at most `length`; one of `shortest` passes whatever its error.

        Returns the time since the restart and the next length to try.
        """
        ts = self._ts
        self._choose_order(length / max(ts.getTime(), length))
        ts.setStepLimits(shortest, 1e300)
        ts.setTimeStep(length)
        ts.step()
        if ts.getConvergedReason() < 0:
            return None
        if self._given:
            ts.monitor(ts.getStepNumber(), self._origin + ts.getTime())
            self._refuse_unused()
        return ts.getTime(), ts.getTimeStep()

    def _choose_order(self, growth: float) -> None:
        """PETSc's BDF keeps one order, but the high ones are stable only while the steps grow slowly."""
        order = 5 - sum(growth > limit for limit in _GROWTH)
        if order != self._options["ts_bdf_order"] and "ts_bdf_order" not in self._given:
            self._options["ts_bdf_order"] = PETSc.Options(self._prefix)["ts_bdf_order"] = order
            self._ts.setFromOptions()

    def _refuse_unused(self) -> None:
        for key in self._given:
            if not PETSc.Options().used(self._prefix + key):
                raise InputError(f"model.petsc.{key}: PETSc has no use for this option; is it misspelt?")

    def roll_back(self) -> None:
        """Put the last accepted state back in the batch."""
        self.batch.state.ravel()[:] = self._vector.array_r
        self.batch.update_ghosts()

    def close(self) -> None:
        """Free PETSc's memory and options."""
        self.newton.linear.close()
        for petsc_object in (self._ts, self._vector, self._allowed, self._scratch, self._unused):
            petsc_object.destroy()
        self._withdraw_options()

    def _withdraw_options(self) -> None:
        database = PETSc.Options(self._prefix)
        for key in self._options:
            database.delValue(key)
