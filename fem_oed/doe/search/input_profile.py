"""Free programmes as a point in the unit cube, with its loss and its margins to the limits."""

import numpy as np

from fem_oed.doe.design_problem import Setup
from fem_oed.doe.feasibility import HIGH, LOW, limit_excess, limit_widths
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search.initial_profiles import free_programmes
from fem_oed.doe.search.local_nlp import LinearConstraints
from fem_oed.doe.sweep import Sweep
from fem_oed.model import Discretisation, Response

BACKOFF = 5e-4
"""Of a limit's width: how far inside it a search aims."""
LEAST_MARGIN = BACKOFF / 2
"""A programme must leave this much room, since its final simulation will differ a little."""
LOSS_TOLERANCE = 3e-5
"""A smaller gain in the log criterion is not worth a further step."""

_LEAST_NEIGHBOURS = 3  # in a batch, however large each case is
_DIGITS = 6  # of a coordinate: the rest is the optimiser's round-off


class InputProfile:
    """The input levels of the free programmes, with all else held as in one setup.

    A *point* has each level as a share of its range. Its margins are those of each limit in each
    interval. The extreme over all time would have a kink wherever two intervals tie.

    Args:
        sweep: A sweep of just the design in question.
        scores: Those of its table.
        setup: The plan to start from, with its sensors and its window.

    Attributes:
        programmes: The free programmes.
        coordinates: The indices of each programme's levels in a point.
        low: Each level's lowest value.
        range: The width of each level's range.
        start: The setup's point.
        solves: How many cases have been simulated.
    """

    def __init__(self, sweep: Sweep, scores: Scores, setup: Setup) -> None:
        self._sweep, self._scores, self._setup = sweep, scores, setup
        self.programmes = free_programmes(sweep.problem)
        self._columns = [i for each in self.programmes for i in each.columns]
        counts = [len(each.columns) for each in self.programmes]
        self.coordinates = np.split(np.arange(len(self._columns)), np.cumsum(counts)[:-1])
        ends = [each.programme.ends for each in self.programmes]
        self.low, self._high = np.repeat(ends, counts, axis=0).T
        self.range = self._high - self.low
        switches = [each.programme.every * np.arange(len(each.columns)) for each in self.programmes]
        self._interval_starts = np.unique(np.concatenate(switches))
        self.start = (setup.plan[self._columns] - self.low) / self.range
        self.solves = 0

    @property
    def is_discrete(self) -> np.ndarray:
        """Whether the equipment has only a few fixed values for each level."""
        has_levels = [bool(each.programme.levels) for each in self.programmes]
        return np.repeat(has_levels, [len(each.columns) for each in self.programmes])

    @property
    def has_smooth_differences(self) -> bool:
        """See `Model.has_smooth_differences`."""
        return self._sweep.model.has_smooth_differences

    def rate_limits(self) -> LinearConstraints:
        """Return the constraints that `max_change` puts on neighbouring levels."""
        identity = np.eye(len(self.start))
        rows, upper = [identity[:0]], [np.empty(0)]
        for each, coordinates in zip(self.programmes, self.coordinates, strict=True):
            if each.programme.max_change:
                differences = np.diff(identity[coordinates], axis=0)
                largest = each.programme.max_change / self.range[coordinates[0]]
                rows += [differences, -differences]
                upper.append(np.full(2 * len(differences), largest))
        return LinearConstraints(np.vstack(rows), np.concatenate(upper))

    def plans(self, points: np.ndarray) -> np.ndarray:
        """Return the plans (point, variable) at some points."""
        plans = np.tile(self._setup.plan, (len(points), 1))
        plans[:, self._columns] = np.clip(self.low + points * self.range, self.low, self._high)
        return plans

    def final_plan(self, point: np.ndarray) -> np.ndarray:
        """Return a point's plan without round-off, so that the equipment can follow it exactly."""
        (plan,) = self.plans(point.round(_DIGITS)[None])
        for each in self.programmes:
            plan[each.columns] = each.nearest_allowed(plan[each.columns])
        return np.asarray(plan)

    def discretise(self, *, coarse: bool) -> Discretisation | None:
        """Return a coarse discretisation, or one that meets the tolerance at the start.

        Returns None if the start cannot be simulated.
        """
        model, cases = self._sweep.model, self._sweep.cases(self.plans(self.start[None]))
        response = model.evaluate_coarsely(cases) if coarse else model.evaluate(cases)
        self.solves += len(cases)
        return None if response.failures else response.discretisation.for_other_cases()

    def measure(
        self, discretisation: Discretisation, point: np.ndarray, neighbours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what a `Measure` does.

        Each batch of neighbours holds the point too, so that a difference is between simulations
        with the same time steps.
        """
        plans_per_batch = self._sweep.model.batch_size // len(self._sweep.samples)
        neighbours_per_batch = max(plans_per_batch - 1, _LEAST_NEIGHBOURS)
        count = max(int(np.ceil(len(neighbours) / neighbours_per_batch)), 1)
        batches = [
            self._measures(discretisation, np.vstack([point, part]))
            for part in np.array_split(neighbours, count)
        ]
        return batches[0][0], np.vstack([measures[1:] - measures[0] for measures in batches])

    def _measures(self, discretisation: Discretisation, points: np.ndarray) -> np.ndarray:
        sweep, plans = self._sweep, self.plans(points)
        response = sweep.model.evaluate_together(sweep.cases(plans), discretisation)
        self.solves += len(response)
        table = sweep.tabulate_setup(self._setup, plans, response)
        scores = sweep.scores(0, table, like=self._scores)
        measures = np.column_stack([scores.losses(), self._margins(response, len(plans))])
        return np.where(scores.feasibility.failed[:, None], np.nan, measures)

    def _margins(self, response: Response, plans: int) -> np.ndarray:
        """Return each plan's margins in each interval, as shares of the limits' widths."""
        entry = self._scores.design.entry
        if not entry.limits:
            return np.empty((plans, 0))
        extremes = {}
        for field in entry.limits:
            by_case = self._extremes_by_interval(response, field)
            by_plan = by_case.reshape(plans, len(self._sweep.samples), -1, 2)
            extremes[field] = by_plan.swapaxes(1, 2)  # (plan, interval, sample, 2)
        margins = -limit_excess(entry, extremes, tolerance=0.0) / limit_widths(entry)
        return np.asarray(margins).reshape(plans, -1)

    def _extremes_by_interval(self, response: Response, field: str) -> np.ndarray:
        """Return a field's lowest and highest value, with shape (case, interval, 2)."""
        extremes = np.zeros((len(response), len(self._interval_starts), 2))
        for envelope in response.envelopes(field):
            after_switches = np.searchsorted(envelope.times, self._interval_starts[1:], "right")
            firsts = np.append(0, after_switches)
            for side, extreme in ((LOW, np.minimum), (HIGH, np.maximum)):
                by_interval = extreme.reduceat(envelope.bounds[..., side], firsts)
                extremes[envelope.cases, :, side] = by_interval.T
        return extremes
