"""The loss and the limits' margins of a programme, and of many that differ a little from it."""

from dataclasses import replace

import numpy as np

from fem_oed.doe.design_problem import Setup
from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search.initial_profiles import free_programmes
from fem_oed.solver import Level, Solved

_LEAST_NEIGHBOURS = 3  # in a batch, however large each is


class ProgrammeModel:
    """Under one setup's sensors and other variables, and on one level of the solver.

    A *point* has the free levels, each from 0 to 1. Its *measures* are the loss, and then for each interval and limit a
    margin that must not be negative. The extreme over all time would have a kink wherever two intervals tie.
    """

    def __init__(self, sweep: Sweep, scores: Scores, setup: Setup) -> None:
        """`sweep` holds the one design in question."""
        self._sweep, self._scores, self._setup = sweep, scores, setup
        self.programmes = free_programmes(sweep.problem)
        self._columns = [i for each in self.programmes for i in each.columns]
        counts = [len(each.columns) for each in self.programmes]
        self.places = np.split(np.arange(len(self._columns)), np.cumsum(counts)[:-1])
        """Of each programme's levels in a point."""
        self.low, high = np.repeat(
            [each.programme.ends for each in self.programmes], counts, axis=0
        ).T
        self.range, self._high = high - self.low, high
        self._switches = np.unique(
            np.concatenate(
                [each.programme.every * np.arange(len(each.columns)) for each in self.programmes]
            )
        )
        self.start = (setup.plan[self._columns] - self.low) / self.range
        self.solves = 0
        self._level: Level | None = None

    def plans(self, points: np.ndarray) -> np.ndarray:
        """(point, variable)."""
        plans = np.tile(self._setup.plan, (len(points), 1))
        plans[:, self._columns] = np.clip(self.low + points * self.range, self.low, self._high)
        return plans

    def final_plan(self, point: np.ndarray) -> np.ndarray:
        """Free of round-off, so that it is exactly one which the equipment can follow."""
        (plan,) = self.plans(point.round(6)[None])
        for each in self.programmes:
            plan[each.columns] = each.nearest_allowed(plan[each.columns])
        return np.asarray(plan)

    def choose_level(self, point: np.ndarray, *, rough: bool) -> bool:
        """The first, or one that meets the tolerance at a point. Returns whether it could be solved."""
        cases = self._sweep.cases(self.plans(point[None]))
        solved = self._sweep.solver.solve(cases, level="first" if rough else None)
        self.solves += len(cases)
        self._level = None if solved.failures else replace(solved.finest(), sizes=None)
        return self._level is not None

    @property
    def shares_steps(self) -> bool:
        """Whether neighbours can be solved as one batch, which on a partitioned mesh they cannot."""
        return bool(self._sweep.solver.comm.size == 1)

    def around(self, centre: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre's measures, and by how much each neighbour's differ; NaN for one that fails.

        Each batch holds the centre too, so a difference is between solves with the same steps.
        """
        size = max(self._sweep.solver.batch_size // len(self._sweep.rows) - 1, _LEAST_NEIGHBOURS)
        parts = np.array_split(neighbours, -(-len(neighbours) // size) or 1)
        measured = [self._measures(np.vstack([centre, part])) for part in parts]
        return measured[0][0], np.vstack([each[1:] - each[0] for each in measured])

    def _measures(self, points: np.ndarray) -> np.ndarray:
        assert self._level is not None
        sweep, plans = self._sweep, self.plans(points)
        solved = sweep.solver.solve_together(sweep.cases(plans), self._level)
        self.solves += len(plans) * len(sweep.rows)
        scores = Scores(sweep, 0, sweep.under(self._setup, plans, solved), like=self._scores)
        measures = np.column_stack([scores.losses(), self._margins(solved, len(plans))])
        return np.where(scores.failed[:, None], np.nan, measures)

    def _margins(self, solved: Solved, plans: int) -> np.ndarray:
        """As shares of the limits' widths: (plan, interval and limit and side)."""
        question, rows = self._scores.question, len(self._sweep.rows)
        if not (limits := question.design.limits):
            return np.empty((plans, 0))
        extremes = {field: np.zeros((plans * rows, len(self._switches), 2)) for field in limits}
        for part in solved.parts:
            firsts = np.append(
                0, np.searchsorted(part.trace.times, self._switches[1:], side="right")
            )
            for field, ends in extremes.items():
                for side, extreme in enumerate((np.minimum, np.maximum)):
                    ends[part.cases, :, side] = extreme.reduceat(
                        part.trace.extremes[field][..., side], firsts
                    ).T
        by_row = {
            field: ends.reshape(plans, rows, -1, 2).swapaxes(1, 2)
            for field, ends in extremes.items()
        }
        widths = np.ptp(list(limits.values()), axis=1)[:, None]
        return np.asarray(-question.excess(by_row, tolerance=0.0) / widths).reshape(plans, -1)
