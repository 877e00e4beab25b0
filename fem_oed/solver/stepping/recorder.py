"""What is kept from each step: the probes' values, and the extremes of the fields that have limits."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fem_oed.model import Events
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping.diagnosis import Breakdown, out_of_range, range_with_margin
from fem_oed.solver.stepping.events import Watch
from fem_oed.solver.stepping.modal_indicator import Ripples
from fem_oed.solver.stepping.running_totals import RunningTotals
from fem_oed.solver.trace import Steps

_FIRST_ROWS = 4096
_FIRST_BYTES = 20_000_000  # memory that is never written costs nothing, and growing means copying


class _Rows:
    """Copies of one array, as it changes."""

    def __init__(self, source: np.ndarray) -> None:
        self._source, self._count = source, 0
        self._rows = np.empty(
            (min(_FIRST_BYTES // max(source.nbytes, 1) + 1, _FIRST_ROWS), *source.shape)
        )

    def append(self) -> None:
        if self._count == len(self._rows):
            rows = np.empty((2 * self._count, *self._source.shape))
            rows[: self._count], self._rows = self._rows, rows
        self._rows[self._count] = self._source
        self._count += 1

    def drain(self) -> np.ndarray:
        """The copies so far, which later ones will overwrite."""
        rows, self._count = self._rows[: self._count], 0
        return rows


class Recorder:
    """Follows a batch through a solve. Methods are collective.

    Recording a step only copies it. NumPy then goes through several steps at once, in `review`.
    """

    def __init__(self, stage: Stage, limited: Sequence[str]) -> None:
        self._stage, self._ripples = stage, Ripples(stage)
        self._watched = [stage.quantities[quantity] for quantity in stage.batch.watched]
        self.times: list[float] = []
        self._restarts: list[int] = []
        self._readings, self._profiles = _Rows(stage.readings), _Rows(stage.profiles)
        self._reviewed = 0
        self.totals = RunningTotals(stage)
        self._extremes: dict[str, list[np.ndarray]] = {name: [] for name in limited}
        self._watch = Watch(stage) if stage.problem.can_saturate and "T" in self._watched else None

    def record(self, t: float, *, restart: bool = False) -> None:
        """Keep the stage's newest step."""
        if restart:
            self._restarts.append(len(self.times))
        self.times.append(t)
        self.totals.observe()
        self._readings.append()
        self._profiles.append()

    def review(self) -> dict[int, Breakdown]:
        """Note the extremes of the steps since the last review. Returns the cases that left the model's range."""
        stage, times = self._stage, self.times[self._reviewed :]
        profiles, is_first = self._profiles.drain(), self._reviewed == 0
        self._reviewed = len(self.times)
        failures: dict[int, Breakdown] = {}
        if not times:
            return failures
        if self._watch:
            T, RH = (profiles[:, :, :, self._watched.index(name)] for name in ("T", "RH"))
            self._watch.review(T, RH, times)
        for index, name in enumerate(self._watched):
            local = profiles[:, :, :, index]
            low, high = range_with_margin(stage.problem, name)
            is_outside = stage.batch.largest(
                local.min(initial=low) < low or local.max(initial=low) > high
            )
            if not is_outside and name not in self._extremes:
                continue
            values = stage.whole(
                np.ascontiguousarray(local.transpose(1, 2, 0, 3))
            )  # (cell, node, step, case)
            discount = self._ripples.discount(values)
            if is_first:  # the initial values are exact
                discount[:, :, 0] = 0
            at_most, at_least = values + discount, values - discount
            lowest, highest = at_most.min(axis=(0, 1)), at_least.max(axis=(0, 1))
            if name in self._extremes:
                self._extremes[name].append(
                    np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], -1)
                )
            if not is_outside:
                continue
            for step, case in np.argwhere((lowest < low) | (highest > high)).tolist():
                if case not in failures:
                    beyond = at_least if highest[step, case] > high else at_most
                    failures[case] = out_of_range(
                        stage, name, beyond[:, :, step, case], times[step]
                    )
        return failures

    def steps(self) -> Steps:
        """The times recorded."""
        origins = np.zeros(len(self.times), dtype=int)
        origins[self._restarts] = self._restarts
        return Steps(
            np.array(self.times), np.maximum.accumulate(origins), self._stage.problem.is_wet
        )

    def events(self) -> list[Events]:
        """Of each case."""
        return self._watch.found if self._watch else [Events()] * len(self._stage.batch.cases)

    def values(self) -> np.ndarray:
        """(step, case, probe, block), the same on every rank. Call this once, at the end."""
        values = self._readings.drain()
        self._stage.batch.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def extremes(self) -> dict[str, np.ndarray]:
        """(step, case, 2), by name."""
        return {name: np.concatenate(parts) for name, parts in self._extremes.items()}
