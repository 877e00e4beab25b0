"""One solve of a batch from start to end, on one mesh and with one setting of the step control.

The method is PETSc's BDF with a variable step and an order up to five. The cases of a batch share
their steps. Time is cut into *pieces* at every jump of an input, and BDF restarts at each of them.
A case that breaks down is set aside with its cause, and the others go on.

Start with `integration.py`, which has the time loop.

- `schedule.py`: where the inputs make the steps restart and land, and how long a step may be.
- `step_control.py`: the length and the order of the next step.
- `time_stepper.py`: PETSc's TS, which takes that step and tests its error.
- `error_scales.py`: the sizes that errors are measured against, and the error indicator in space.
- `modal_indicator.py`: a cell's highest Legendre mode, on which that indicator rests.
- `steady.py`: the steady state to start from.
- `recorder.py`: the readings and extremes that are kept from each step.
- `running_totals.py`: the integrals over time that cumulative sensors read.
- `events.py`: condensation and frost.
- `breakdown.py`: why a case stopped, in the user's terms.
"""

from fem_oed.solver.stepping.breakdown import Breakdown
from fem_oed.solver.stepping.events import SATURATED
from fem_oed.solver.stepping.integration import Integration, Observers
from fem_oed.solver.stepping.schedule import Schedule
from fem_oed.solver.stepping.step_control import StepSettings

__all__ = ["SATURATED", "Breakdown", "Integration", "Observers", "Schedule", "StepSettings"]
