"""One solve of a batch from start to end, on one mesh and at one accuracy: TS, step control and recording."""

from fem_oed.solver.stepping.diagnosis import Breakdown
from fem_oed.solver.stepping.events import SATURATED
from fem_oed.solver.stepping.integration import Integration, Observers
from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.step_control import StepSettings

__all__ = [
    "SATURATED",
    "Breakdown",
    "Integration",
    "Observers",
    "Schedule",
    "StepSettings",
]
