"""One solve of a batch from start to end, on one mesh and at one accuracy: TS, step control and recording."""

from fem_oed.solver.stepping.diagnosis import Failure
from fem_oed.solver.stepping.events import SATURATED
from fem_oed.solver.stepping.integration import Integration, Observers
from fem_oed.solver.stepping.schedule import Schedule, by_likeness
from fem_oed.solver.stepping.step_control import StepSettings

__all__ = [
    "SATURATED",
    "Failure",
    "Integration",
    "Observers",
    "Schedule",
    "StepSettings",
    "by_likeness",
]
