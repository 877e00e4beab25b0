"""The user's options under `model.petsc`.

Each one reaches the time stepper (TS), or reaches the linear solver (KSP), or is warned of as
having no effect, or is refused as unknown. None is ignored in silence.
"""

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
"""PETSc options by name."""

_STEPPER_OPTIONS = re.compile(
    r"ts_(type|bdf_order|max_steps|max_reject|max_step_rejections|monitor\w*|adapt_(?!dt_min)\w+)"
)
# Why the other options of TS and SNES have no effect. The first pattern that matches counts.
_WHY_IDLE = (
    (re.compile(r"ts_[ar]tol"), "the steps' tolerances follow from model.tolerance"),
    (re.compile(r"snes_\w+"), "the stages have a Newton method of their own"),
    (re.compile(r"ts_\w+"), "the solver sets this itself, or does not use that part of TS"),
)
# PETSc's versions differ in what they call this option.
_SYNONYMS = dict.fromkeys(("ts_max_reject", "ts_max_step_rejections"), compat.STEP_REJECTIONS)
_PREFIXES = (f"fem_oed_{i}_" for i in itertools.count())


def stepper_options(given: Values) -> Values:
    """Return the options that act on the time steps.

    Raises:
        InputError: If they ask for a method other than BDF. A stage applies BDF's weights to the
            tangents and the stored amounts, and a trace interpolates as BDF does.
    """
    options = {
        key: value for key, value in _normalised(given).items() if _STEPPER_OPTIONS.fullmatch(key)
    }
    if options.get("ts_type", "bdf") != "bdf":
        raise InputError(
            'model.petsc.ts_type: only "bdf" is supported; ts_bdf_order sets its order'
        )
    return options


def linear_solver_options(given: Values) -> Values:
    """Return the options that are for the KSP, its preconditioner or its matrix."""
    options = _normalised(given)
    return {key: value for key, value in options.items() if not key.startswith(("ts_", "snes_"))}


def idle_option_warnings(given: Values) -> list[str]:
    """Return a warning for each option that reaches neither the TS nor the KSP.

    Raises:
        InputError: If PETSc does not know such an option either.
    """
    acting = {*stepper_options(given), *linear_solver_options(given)}
    idle = {key: value for key, value in _normalised(given).items() if key not in acting}
    if not idle:
        return []
    with petsc_errors(given):
        _refuse_unknown(idle)
    return [f"model.petsc.{key} has no effect: {_why_idle(key)}." for key in idle]


def _normalised(given: Values) -> Values:
    """Return the options without leading dashes, under the names that this PETSc knows."""
    options = {}
    for key, value in given.items():
        name = key.lstrip("-")
        options[_SYNONYMS.get(name, name)] = value
    return options


def _refuse_unknown(options: Values) -> None:
    """Offer some options to a scratch TS, and raise an InputError if it does not read them all."""
    with contextlib.ExitStack() as cleanup:
        entries = PetscOptions({"ts_type": "bdf"}, options)
        cleanup.callback(entries.withdraw)
        scratch = PETSc.TS().create(MPI.COMM_SELF)
        cleanup.callback(scratch.destroy)
        entries.apply(scratch)
        entries.refuse_unused()


def _why_idle(key: str) -> str:
    return next(reason for pattern, reason in _WHY_IDLE if pattern.match(key))


class PetscOptions:
    """Entries in PETSc's options database, under a prefix of their own, until `withdraw`.

    Args:
        defaults: The solver's own options.
        given: The user's options, which override those.
    """

    def __init__(self, defaults: Values, given: Values) -> None:
        # A monitor's value names a viewer, so PETSc takes neither "true" nor "false" for one. One
        # that is on is entered without a value, and one that is off is left out.
        given = {
            key: value for key, value in given.items() if not ("monitor" in key and value is False)
        }
        self._prefix = next(_PREFIXES)
        self._values = {**defaults, **given}
        self._unchecked = list(given)
        database = PETSc.Options(self._prefix)
        for key, value in self._values.items():
            database[key] = None if value is True else value

    def apply(self, petsc_object: Any) -> None:
        """Let a TS or a KSP read these options."""
        petsc_object.setOptionsPrefix(self._prefix)
        try:
            petsc_object.setFromOptions()
        except PETSc.Error:
            self.withdraw()
            raise

    def refuse_unused(self) -> None:
        """Raise an InputError if PETSc has not read one of the user's options.

        Call it once the object has done some work, since some options are read only then.
        """
        while self._unchecked:
            key = self._unchecked.pop()
            if not compat.is_option_used(self._prefix + key):
                raise InputError(
                    f"model.petsc.{key}: PETSc has no use for this option; is it misspelt?"
                )

    def withdraw(self) -> None:
        """Take these options out of the database."""
        database = PETSc.Options(self._prefix)
        for key in self._values:
            database.delValue(key)


@contextlib.contextmanager
def petsc_errors(given: Values) -> Iterator[None]:
    """Turn PETSc's errors within this context into the package's own.

    Raises:
        InputError: If the user has given options, which are then the likely cause.
        RunError: Otherwise.
    """
    try:
        yield
    except PETSc.Error as error:
        # What a Python callback raises comes back wrapped in PETSc's errors.
        origin: BaseException = error
        while isinstance(origin, PETSc.Error) and origin.__cause__:
            origin = origin.__cause__
        if not isinstance(origin, PETSc.Error):
            raise origin from None
        last_line = str(origin).splitlines()[-1]
        _, _, cause = last_line.partition("] ")  # it begins with the rank, as in "[0] "
        if given:
            raise InputError(
                f"model.petsc: PETSc cannot work with these options: {cause}"
            ) from None
        raise RunError(f"PETSc failed: {cause}") from None
