"""The integrals over time of the flows that cumulative probes read.

They are advanced by the same BDF formula as the state. What has flowed in then equals what is stored, to round-off,
however briefly a flow peaks.
"""

import numpy as np

from fem_oed.solver.stages import NEWEST, Stage


class RunningTotals:
    """A history of the totals, beside the stage's own. Methods are collective."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._probes = stage, stage.batch.probes.cumulative
        self._history = np.zeros((stage.bdf.slot_count, *stage.readings[:, self._probes].shape))

    def keep(self, position: int = NEWEST) -> None:
        """Accept the stage just solved into both histories."""
        stage, bdf = self._stage, self._stage.bdf
        if not self._probes:
            bdf.keep(position)
            return
        shift, (weights, _) = bdf.weights_by_slot()
        bdf.keep(position)
        with bdf.as_newest(position):
            stage.observe()
        # The weights add up to -shift. Working with differences keeps a short step's large weights from round-off.
        last = self._history[np.abs(weights).argmax()]
        earlier = np.tensordot(weights, self._history - last, 1)
        self._history[bdf.slot(position)] = last + (stage.readings[:, self._probes] - earlier) / shift

    def observe(self) -> None:
        """Fill the stage's `readings` for its newest step, with totals in place of those flows."""
        self._stage.observe()
        if self._probes:
            self._stage.readings[:, self._probes] = self._history[self._stage.bdf.slot(NEWEST)]
