"""The BDF formula of a stage, and the bookkeeping of its history.

TS holds the state alone. A stage applies the same formula to what TS does not hold: tangents and stored amounts.
"""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from fem_oed.solver.forms import compile_library

HEADER = Path(__file__).with_suffix(".h").read_text("utf-8")
COMPUTED, NEWEST = 0, 1
"""Positions in the history."""


@cache
def declarations() -> FFI:
    """The C types of `bdf.h`."""
    ffi = FFI()
    ffi.cdef(HEADER)
    return ffi


@cache
def bdf_library() -> Any:
    """The functions of `bdf.c`."""
    source = Path(__file__).with_suffix(".c").read_text("utf-8")
    return compile_library(declarations(), source, {"bdf.h": HEADER})


class Bdf:
    """Wraps the struct of `bdf.h`, which is `data`."""

    def __init__(self) -> None:
        library = bdf_library()
        self._weigh, self._integrate, self._keep = (
            library.bdf_weigh,
            library.bdf_integrate,
            library.bdf_keep,
        )
        self._pointer_to = partial(declarations().from_buffer, "double[]")
        self.slot_count: int = library.BDF_SLOTS
        self.data = declarations().new("Bdf *", {"slots": list(range(self.slot_count))})

    def set_step(self, t: float, order: int) -> None:
        """Set the weights for a step to a time, counted from the restart."""
        self._weigh(self.data, t, order)

    def set_backward_euler(self, shift: float) -> None:
        """Set the weights for a step of length 1 / shift. A shift of zero asks for the steady state."""
        self.data.rate_steps = self.data.prediction_steps = 1
        self.data.rate[COMPUTED], self.data.rate[NEWEST] = shift, -shift
        self.data.prediction[NEWEST] = 1.0

    def integrate(self, rates: np.ndarray, history: np.ndarray) -> None:
        """Give the step being computed the values that have these rates. `history` is (slot, *rates.shape)."""
        self._integrate(self.data, self._pointer_to(rates), self._pointer_to(history), rates.size)

    def keep(self, position: int = NEWEST) -> None:
        """Accept the stage just solved into the history."""
        self._keep(self.data, position)

    def swap_newest(self) -> None:
        """Let the stage just solved stand for the newest step, or change them back."""
        slots = self.data.slots
        slots[NEWEST], slots[COMPUTED] = slots[COMPUTED], slots[NEWEST]

    def restart(self) -> None:
        """Forget all but the newest step, and count time from there."""
        self.data.known = 1
        self.data.times[NEWEST] = 0.0

    def slot(self, position: int) -> int:
        """Where a stage keeps the step at a position."""
        return int(self.data.slots[position])

    def weights_by_slot(self) -> tuple[float, np.ndarray]:
        """The shift, and the earlier steps' weights in a rate and in a prediction: (2, slot)."""
        data, weights = self.data, np.zeros((2, self.slot_count))
        for row, (values, steps) in enumerate(
            [(data.rate, data.rate_steps), (data.prediction, data.prediction_steps)]
        ):
            weights[row, list(data.slots[1 : steps + 1])] = list(values[1 : steps + 1])
        return data.rate[COMPUTED], weights
