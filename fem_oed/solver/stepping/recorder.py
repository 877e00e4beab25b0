"""What is kept from each step: the probes' values, and the extremes of the fields that have limits."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping.diagnosis import Failure, out_of_range, range_with_margin
from fem_oed.solver.stepping.ripples import Ripples
from fem_oed.solver.trace import Steps


class Recorder:
    """Follows a batch through a solve. Methods are collective.

    Recording a step only copies bytes. NumPy then goes through several steps at once, in `review`.
    """

    def __init__(self, stage: Stage, limited: Sequence[str]) -> None:
        self._stage, self._ripples = stage, Ripples(stage)
        self._watched = [stage.quantities[quantity] for quantity in stage.batch.watched]
        self.times: list[float] = []
        self._restarts: list[int] = []
        self._readings, self._profiles = bytearray(), bytearray()
        self._reviewed = 0
        self._extremes: dict[str, list[np.ndarray]] = {name: [] for name in limited}

    def record(self, t: float, *, restart: bool = False) -> None:
        """Keep the stage's newest step."""
        stage = self._stage
        if restart:
            self._restarts.append(len(self.times))
        self.times.append(t)
        stage.observe()
        self._readings.extend(stage.readings)  # type: ignore[arg-type]
        self._profiles.extend(stage.profiles)  # type: ignore[arg-type]

    def review(self) -> dict[int, Failure]:
        """Note the extremes of the steps since the last review. Returns the cases that left the model's range."""
        stage, times = self._stage, self.times[self._reviewed :]
        profiles = np.frombuffer(self._profiles).reshape(len(times), *stage.profiles.shape)
        is_first, self._reviewed, self._profiles = self._reviewed == 0, len(self.times), bytearray()
        failures: dict[int, Failure] = {}
        for index, name in enumerate(self._watched if times else ()):
            local = profiles[:, :, :, index]
            low, high = range_with_margin(stage.problem, name)
            is_outside = stage.batch.largest(local.min(initial=low) < low or local.max(initial=low) > high)
            if not is_outside and name not in self._extremes:
                continue
            values = stage.whole(np.ascontiguousarray(local.transpose(1, 2, 0, 3)))  # (cell, node, step, case)
            discount = self._ripples.discount(values)
            if is_first:  # the initial values are exact
                discount[:, :, 0] = 0
            at_most, at_least = values + discount, values - discount
            lowest, highest = at_most.min(axis=(0, 1)), at_least.max(axis=(0, 1))
            if name in self._extremes:
                self._extremes[name].append(np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], -1))
            for step, case in np.argwhere((lowest < low) | (highest > high)).tolist() if is_outside else ():
                if case not in failures:
                    beyond = at_least if highest[step, case] > high else at_most
                    failures[case] = out_of_range(stage, name, beyond[:, :, step, case], times[step])
        return failures

    def steps(self) -> Steps:
        """The times recorded."""
        origins = np.zeros(len(self.times), dtype=int)
        origins[self._restarts] = self._restarts
        return Steps(np.array(self.times), np.maximum.accumulate(origins))

    def values(self) -> np.ndarray:
        """(step, case, probe, block), the same on every rank. Call this once, at the end."""
        values = np.frombuffer(self._readings).reshape(len(self.times), *self._stage.readings.shape)
        self._stage.batch.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def extremes(self) -> dict[str, np.ndarray]:
        """(step, case, 2), by name."""
        return {name: np.concatenate(parts) for name, parts in self._extremes.items()}
