"""What is kept from each step: the probes' values, and the extremes of the fields with limits."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fem_oed.model import Events
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping.breakdown import Breakdown, out_of_range, range_with_margin
from fem_oed.solver.stepping.events import EventDetector
from fem_oed.solver.stepping.modal_indicator import HighestMode
from fem_oed.solver.stepping.running_totals import RunningTotals
from fem_oed.solver.trace import Steps

# A buffer starts large: memory that is never written costs nothing, and growing means copying.
_FIRST_CAPACITY = 4096
_MAX_FIRST_BYTES = 20_000_000


class Recorder:
    """Follows a batch through a solve. All methods are collective.

    Recording a step only copies it. NumPy then goes through many steps at once, in `review`.

    Args:
        stage: It holds the batch's state.
        limited: The fields whose extremes are to be kept.

    Attributes:
        times: The time of each step so far.
        totals: The running totals of the cumulative probes. Every step is accepted through them.
    """

    def __init__(self, stage: Stage, limited: Sequence[str]) -> None:
        self._stage = stage
        self._highest_mode = HighestMode(stage)
        self._watched = [stage.quantities[quantity] for quantity in stage.batch.watched]
        self._readings = _Snapshots(stage.readings)
        self._profiles = _Snapshots(stage.profiles)
        self._restarts: list[int] = []
        self._reviewed_steps = 0
        self._extremes: dict[str, list[np.ndarray]] = {name: [] for name in limited}
        self._detector: EventDetector | None = None
        if stage.problem.can_saturate and "T" in self._watched:
            self._detector = EventDetector(stage)
        self.times: list[float] = []
        self.totals = RunningTotals(stage)

    def record(self, t: float, *, restart: bool = False) -> None:
        """Keep the stage's newest step, which at a `restart` begins a new smooth piece."""
        if restart:
            self._restarts.append(len(self.times))
        self.times.append(t)
        self.totals.observe()
        self._readings.append()
        self._profiles.append()

    def review(self) -> dict[int, Breakdown]:
        """Note the extremes and events of the steps since the last review.

        Returns:
            The cases in which a field left the model's range in those steps.
        """
        times = self.times[self._reviewed_steps :]
        if not times:
            return {}
        has_start = self._reviewed_steps == 0
        self._reviewed_steps = len(self.times)
        by_name = dict(zip(self._watched, np.moveaxis(self._profiles.drain(), 3, 0), strict=True))

        if self._detector:
            self._detector.review(by_name["T"], by_name["RH"], times)
        breakdowns: dict[int, Breakdown] = {}
        for name, profiles in by_name.items():
            found = self._review_field(name, profiles, times, has_start=has_start)
            for case, breakdown in found.items():
                breakdowns.setdefault(case, breakdown)
        return breakdowns

    def _review_field(
        self, name: str, profiles: np.ndarray, times: list[float], *, has_start: bool
    ) -> dict[int, Breakdown]:
        """Note one field's extremes, and return the cases in which it left its range.

        Args:
            name: The field.
            profiles: Its values on this rank's cells, with shape (step, cell, node, case).
            times: The times of those steps.
            has_start: Whether the first of them is the initial state.
        """
        stage = self._stage
        low, high = range_with_margin(stage.problem, name)
        is_outside_here = profiles.min(initial=low) < low or profiles.max(initial=low) > high
        seems_outside = stage.batch.max_over_ranks(is_outside_here)
        if not seems_outside and name not in self._extremes:
            return {}

        # From here on the axes are (cell, node, step, case), on the whole mesh.
        values = stage.gather_cells(np.ascontiguousarray(profiles.transpose(1, 2, 0, 3)))
        overshoot = self._highest_mode.overshoot(values)
        if has_start:  # the initial values are exact
            overshoot[:, :, 0] = 0
        upper_bounds = values + overshoot
        lower_bounds = values - overshoot
        # The field surely gets as low, and as high, as this.
        lowest = upper_bounds.min(axis=(0, 1))
        highest = lower_bounds.max(axis=(0, 1))
        if name in self._extremes:
            in_order = [np.minimum(lowest, highest), np.maximum(lowest, highest)]
            self._extremes[name].append(np.stack(in_order, axis=-1))
        if not seems_outside:
            return {}

        breakdowns = {}
        for step, case in np.argwhere((lowest < low) | (highest > high)).tolist():
            if case not in breakdowns:
                bounds = lower_bounds if highest[step, case] > high else upper_bounds
                breakdowns[case] = out_of_range(stage, name, bounds[:, :, step, case], times[step])
        return breakdowns

    def steps(self) -> Steps:
        """Return the times recorded, with their restarts."""
        origins = np.zeros(len(self.times), dtype=int)
        origins[self._restarts] = self._restarts
        stencil_size = scheme_of(self._stage.problem).interpolation_points
        return Steps(np.array(self.times), np.maximum.accumulate(origins), stencil_size)

    def events(self) -> list[Events]:
        """Return the events of each case."""
        if self._detector:
            return self._detector.events
        return [Events()] * len(self._stage.batch.cases)

    def values(self) -> np.ndarray:
        """Return all ranks' readings, (step, case, probe, block). Call this once, at the end."""
        values = self._readings.drain()
        self._stage.batch.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def extremes(self) -> dict[str, np.ndarray]:
        """Return each limited field's lowest and highest value, with shape (step, case, 2)."""
        return {name: np.concatenate(parts) for name, parts in self._extremes.items()}


class _Snapshots:
    """A growing buffer of copies of one array, which changes in place."""

    def __init__(self, source: np.ndarray) -> None:
        capacity = min(_MAX_FIRST_BYTES // max(source.nbytes, 1) + 1, _FIRST_CAPACITY)
        self._source = source
        self._buffer = np.empty((capacity, *source.shape))
        self._count = 0

    def append(self) -> None:
        """Add a copy of the array as it is."""
        if self._count == len(self._buffer):
            larger = np.empty((2 * self._count, *self._source.shape))
            larger[: self._count] = self._buffer
            self._buffer = larger
        self._buffer[self._count] = self._source
        self._count += 1

    def drain(self) -> np.ndarray:
        """Return the copies so far and start again. Later copies overwrite what is returned."""
        copies = self._buffer[: self._count]
        self._count = 0
        return copies
