"""The integrals over time of the flows that cumulative probes read.

They are advanced by the same BDF formula as the state. What has flowed in then equals what is
stored, to round-off, however briefly a flow peaks.
"""

import numpy as np

from fem_oed.solver.stages import NEWEST, Stage


class RunningTotals:
    """A BDF history of the totals, kept in step with the stage's own. Methods are collective."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._probes = np.array(stage.batch.probes.cumulative, dtype=int)
        self._history = np.zeros((stage.bdf.slot_count, *stage.readings[:, self._probes].shape))

    def keep(self, position: int = NEWEST) -> None:
        """Accept the stage just solved into both histories, at a position."""
        stage = self._stage
        bdf = stage.bdf
        if self._probes.size:
            # A stage observes its newest step, so let the one just solved stand in for that.
            bdf.swap_newest()
            stage.observe()
            bdf.swap_newest()
            flows = stage.readings.take(self._probes, axis=1)
            bdf.integrate(flows, self._history)
        bdf.keep(position)

    def observe(self) -> None:
        """Fill the stage's `readings` for its newest step, with totals in place of those flows."""
        stage = self._stage
        stage.observe()
        if self._probes.size:
            stage.readings[:, self._probes] = self._history[stage.bdf.slot(NEWEST)]
