"""What a model reports besides its readings: failures, events, extremes and whole fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np


class FailureKind(StrEnum):
    """Why a case has no result."""

    INVALID_INPUT = "invalid input"
    """A boundary value, an initial value or a thickness makes no sense, so nothing was solved."""
    INVALID_LAW = "invalid law"
    """A material's law took an impossible value, such as a negative conductivity."""
    OUT_OF_RANGE = "out of range"
    """A field left the range in which the physics holds."""
    NO_STEADY_STATE = "no steady state"
    """The steady state to start from was not found."""
    STEP_FAILED = "step failed"
    """The time stepping could not go on, and no cause was found in the case itself."""
    NOT_CONVERGED = "not converged"
    """Finer discretisations did not agree, so the error is large or unknown."""
    SIMULATOR_ERROR = "simulator error"
    """A user's simulator raised an exception, or returned readings that are not finite."""


@dataclass(frozen=True)
class Failure:
    """A case that could not be solved. Failures with the same kind and key have the same cause.

    Attributes:
        kind: The class of the cause.
        key: What is at fault: a key of the study such as "materials.brick.conductivity", or a
            field such as "RH". It is empty if that is not known.
        message: The cause in words, for the user. Code must not read it.
    """

    kind: FailureKind
    key: str
    message: str


@dataclass(frozen=True)
class Events:
    """What the user should hear of, though the solve went on.

    Each attribute says in words where and when the event first happened, and is empty if it never
    did.
    """

    condensation: str = ""
    frost: str = ""


@dataclass(frozen=True, eq=False)
class Envelope:
    """The lowest and the highest value of a field over time, for cases that share their times.

    Attributes:
        cases: Their indices in the response.
        times: Shape (time,). They never fall, but the time of a switch may appear twice.
        bounds: The lowest and the highest value anywhere, with shape (time, case, 2).
    """

    cases: np.ndarray
    times: np.ndarray
    bounds: np.ndarray


@dataclass(frozen=True, eq=False)
class Frames:
    """Whole fields at a series of times.

    Cells share no points, so a field may jump between materials.

    Attributes:
        times: Shape (time,).
        points: Each cell's vertices, with shape (cell, vertex, axis). On a layered wall a cell has
            several points along its length.
        values: Each field and sensitivity by name, with shape (time, cell, vertex).
    """

    times: np.ndarray
    points: np.ndarray
    values: Mapping[str, np.ndarray]
