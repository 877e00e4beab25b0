"""The backward differentiation formula (BDF) of a stage, and the order of its history.

PETSc's TS holds the state alone. A stage applies the same formula to what TS does not hold: the
tangents and the stored amounts. It keeps each step in one *slot* of its arrays. A step's *position*
says how old it is, and `Bdf` maps positions to slots, so accepting a step copies no values.
"""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from fem_oed.solver.forms import compile_library

HEADER = Path(__file__).with_suffix(".h").read_text("utf-8")

COMPUTED = 0
"""The position of the stage that is being solved, or that was solved and is not yet accepted."""

NEWEST = 1
"""The position of the last step that was accepted."""


@cache
def declarations() -> FFI:
    """Return the C types of `bdf.h`."""
    ffi = FFI()
    ffi.cdef(HEADER)
    return ffi


@cache
def bdf_library() -> Any:
    """Return the functions of `bdf.c`, which are compiled on first use."""
    source = Path(__file__).with_suffix(".c").read_text("utf-8")
    return compile_library(declarations(), source, {"bdf.h": HEADER})


class Bdf:
    """The weights of the formula, and the times and slots of the steps.

    Attributes:
        slot_count: The number of steps that a stage's history must have room for.
        data: The struct of `bdf.h`, which the kernel reads.
    """

    def __init__(self) -> None:
        library = bdf_library()
        # These are looked up once, because they are called at every step.
        self._set_weights = library.bdf_set_weights
        self._integrate = library.bdf_integrate
        self._keep = library.bdf_keep
        self._pointer_to = partial(declarations().from_buffer, "double[]")
        self.slot_count: int = library.BDF_SLOTS
        self.data = declarations().new("Bdf *", {"slots": list(range(self.slot_count))})

    def set_step(self, t: float, order: int) -> None:
        """Set the weights for a step of some order to the time t, counted from the restart."""
        self._set_weights(self.data, t, order)

    def set_backward_euler(self, shift: float) -> None:
        """Set the weights for a step of length 1 / shift. A shift of 0 gives the steady state."""
        self.data.rate_steps = 1
        self.data.rate[COMPUTED] = shift
        self.data.rate[NEWEST] = -shift
        self.data.prediction_steps = 1
        self.data.prediction[NEWEST] = 1.0

    def integrate(self, rates: np.ndarray, history: np.ndarray) -> None:
        """Advance some integrals over time by the present step.

        Args:
            rates: Their time derivatives at the end of the step, as a contiguous array.
            history: Their values, with shape (slot, *rates.shape). The slot at the position
                `COMPUTED` is written.
        """
        self._integrate(self.data, self._pointer_to(rates), self._pointer_to(history), rates.size)

    def keep(self, position: int = NEWEST) -> None:
        """Accept the stage just solved, by inserting it into the history at a position."""
        self._keep(self.data, position)

    def swap_newest(self) -> None:
        """Let the stage just solved stand for the newest step. A second call undoes this."""
        slots = self.data.slots
        slots[NEWEST], slots[COMPUTED] = slots[COMPUTED], slots[NEWEST]

    def restart(self) -> None:
        """Forget all but the newest step, and count time from there."""
        self.data.accepted_steps = 1
        self.data.times[NEWEST] = 0.0

    def slot(self, position: int) -> int:
        """Return the slot in which a stage keeps the step at a position."""
        return int(self.data.slots[position])

    def weights_by_slot(self) -> tuple[float, np.ndarray]:
        """Return the formula in the order of the slots.

        Returns:
            The shift, and the earlier steps' weights with shape (2, slot). The first row gives the
            `past` part of a rate, and the second the prediction of a value.
        """
        data = self.data
        weights = np.zeros((2, self.slot_count))
        end = NEWEST + data.rate_steps
        weights[0, list(data.slots[NEWEST:end])] = list(data.rate[NEWEST:end])
        end = NEWEST + data.prediction_steps
        weights[1, list(data.slots[NEWEST:end])] = list(data.prediction[NEWEST:end])
        return data.rate[COMPUTED], weights

    def line_weights_by_slot(self) -> np.ndarray:
        """Return the weights (slot,) of a prediction from no more than the two newest steps."""
        data = self.data
        weights = np.zeros(self.slot_count)
        ahead = 0.0
        if data.prediction_steps > 1:
            t, newest, older = data.times[COMPUTED : NEWEST + 2]
            ahead = (t - newest) / (newest - older)
        weights[list(data.slots[NEWEST : NEWEST + 2])] = 1 + ahead, -ahead
        return weights
