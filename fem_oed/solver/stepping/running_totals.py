"""The integrals over time of the flows that cumulative probes read.

They are advanced by the same BDF formula as the state. What has flowed in then equals what is stored, to round-off,
however briefly a flow peaks.
"""

import numpy as np

from fem_oed.solver.stages import NEWEST, Stage


class RunningTotals:
    """A history of the totals, beside the stage's own. Methods are collective."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._probes = stage, np.array(stage.batch.probes.cumulative, dtype=int)
        self._history = np.zeros((stage.bdf.slot_count, *stage.readings[:, self._probes].shape))

    def keep(self, position: int = NEWEST) -> None:
        """Accept the stage just solved into both histories."""
        stage, bdf = self._stage, self._stage.bdf
        if self._probes.size:
            bdf.swap_newest()
            stage.observe()
            bdf.swap_newest()
            bdf.integrate(stage.readings.take(self._probes, axis=1), self._history)
        bdf.keep(position)

    def observe(self) -> None:
        """Fill the stage's `readings` for its newest step, with totals in place of those flows."""
        self._stage.observe()
        if self._probes.size:
            self._stage.readings[:, self._probes] = self._history[self._stage.bdf.slot(NEWEST)]
