"""`model.petsc`: which options reach the TS, which the KSP, and which would have no effect."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from fem_oed.errors import InputError, RunError
from fem_oed.runtime import compat

type Values = Mapping[str, str | bool | int | float]

_STEPPER_OPTIONS = re.compile(
    r"ts_(type|bdf_order|max_steps|max_reject|max_step_rejections|monitor\w*|adapt_(?!dt_min)\w+)"
)
_REASONS = (
    (re.compile(r"ts_[ar]tol"), "the steps' tolerances follow from model.tolerance"),
    (re.compile(r"snes_\w+"), "the stages have a Newton method of their own"),
    (re.compile(r"ts_\w+"), "the solver sets this itself, or does not use that part of TS"),
)
"""Why the other options of TS and SNES have no effect."""
_PREFIXES = (f"fem_oed_{i}_" for i in itertools.count())


def _plain(given: Values) -> Values:
    names = dict.fromkeys(("ts_max_reject", "ts_max_step_rejections"), compat.STEP_REJECTIONS)
    return {names.get(key.lstrip("-"), key.lstrip("-")): value for key, value in given.items()}


def stepper_options(given: Values) -> Values:
    """Those that act on the time steps."""
    options = {
        key: value for key, value in _plain(given).items() if _STEPPER_OPTIONS.fullmatch(key)
    }
    # A stage applies BDF's weights to the tangents and stored amounts, and a trace interpolates as BDF does.
    if options.get("ts_type", "bdf") != "bdf":
        raise InputError(
            'model.petsc.ts_type: only "bdf" is supported; ts_bdf_order sets its order'
        )
    return options


def linear_solver_options(given: Values) -> Values:
    """Those that are for the KSP, its preconditioner or its matrix."""
    return {
        key: value for key, value in _plain(given).items() if not key.startswith(("ts_", "snes_"))
    }


def idle_option_warnings(given: Values) -> list[str]:
    """A warning for each option that is left out. One that PETSc does not know either is refused."""
    acting = {*stepper_options(given), *linear_solver_options(given)}
    idle = {key: value for key, value in _plain(given).items() if key not in acting}
    if not idle:
        return []
    with petsc_errors(given), contextlib.ExitStack() as stack:
        options, scratch = PetscOptions({"ts_type": "bdf"}, idle), PETSc.TS().create(MPI.COMM_SELF)
        stack.callback(options.withdraw)
        stack.callback(scratch.destroy)
        options.apply(scratch)
        options.refuse_unused()
    reasons = {
        key: next(reason for pattern, reason in _REASONS if pattern.match(key)) for key in idle
    }
    return [f"model.petsc.{key} has no effect: {reason}." for key, reason in reasons.items()]


class PetscOptions:
    """Entries of PETSc's options database, under a prefix of their own."""

    def __init__(self, defaults: Values, given: Values) -> None:
        self._prefix = next(_PREFIXES)
        # A monitor's value names a viewer, so PETSc takes neither "true" nor "false" for one.
        given = {
            key: value for key, value in given.items() if value is not False or "monitor" not in key
        }
        self._values, self._unchecked = {**defaults, **given}, list(given)
        database = PETSc.Options(self._prefix)
        for key, value in self._values.items():
            database[key] = None if value is True else value

    def apply(self, petsc_object: Any) -> None:
        """Let an object read these options."""
        petsc_object.setOptionsPrefix(self._prefix)
        try:
            petsc_object.setFromOptions()
        except PETSc.Error:
            self.withdraw()
            raise

    def refuse_unused(self) -> None:
        """Call once the object has done its work, since some options are read only then."""
        while self._unchecked:
            key = self._unchecked.pop()
            if not compat.is_option_used(self._prefix + key):
                raise InputError(
                    f"model.petsc.{key}: PETSc has no use for this option; is it misspelt?"
                )

    def withdraw(self) -> None:
        """Take them out of the database."""
        database = PETSc.Options(self._prefix)
        for key in self._values:
            database.delValue(key)


@contextlib.contextmanager
def petsc_errors(given: Values) -> Iterator[None]:
    """Turn PETSc's errors into messages. With options from the user, those are the likely cause."""
    try:
        yield
    except PETSc.Error as error:
        first: BaseException = error
        while (
            isinstance(first, PETSc.Error) and first.__cause__
        ):  # what a callback raises comes back wrapped
            first = first.__cause__
        if not isinstance(first, PETSc.Error):
            raise first from None
        cause = str(first).splitlines()[-1].partition("] ")[2]
        if given:
            raise InputError(
                f"model.petsc: PETSc cannot work with these options: {cause}"
            ) from None
        raise RunError(f"PETSc failed: {cause}") from None
