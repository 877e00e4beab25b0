"""Refine a plan continuously: its variables within their span, and sensors along their lines."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem_oed.doe.feasibility import limit_widths
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search.local_nlp import NlpOptions, minimise_locally
from fem_oed.doe.search.starts import diverse_starts
from fem_oed.doe.sensor_pool import points_of
from fem_oed.doe.sweep import Sweep
from fem_oed.model import Discretisation, Response
from fem_oed.study import VariableBox

_STARTS = 3
_CONSIDERED = 200  # of the best plans, as starts
_WITHIN_REACH = 1.0  # in the log criterion: how much worse than the best plan a start may be

_DIFFERENCE_STEP = 1e-4
_EVALUATIONS = 16  # from each start
_LOSS_TOLERANCE = 3e-6
_LOSS_SCALE = 0.1
_BACKOFF = 2e-4  # of a limit's width


@dataclass(frozen=True, eq=False)
class OptimisedPlan:
    """Where a search ended.

    Attributes:
        table: That of the one plan, simulated to the tolerance.
        displacements: How far the study's probes were moved, with shape (probe, axis).
        solves: How many cases the search simulated.
    """

    table: PlanTable
    displacements: np.ndarray
    solves: int


def optimisation_starts(scores: Scores) -> list[int]:
    """Return a few of the best plans, each of which differs from the others in some variable."""
    best = scores.order[:_CONSIDERED]
    within_reach = best[scores.log_criterion[best] > scores.log_criterion[best[0]] - _WITHIN_REACH]
    return diverse_starts(scores, within_reach, _STARTS, _largest_entry)


def _largest_entry(difference: np.ndarray) -> float:
    return float(np.abs(difference).max(initial=0))


def optimise_plan(sweep: Sweep, scores: Scores, start: int) -> OptimisedPlan:
    """Search from one plan, and simulate the best plan that is found to the tolerance.

    Args:
        sweep: A sweep of just the design in question.
        scores: Those of its table.
        start: The index of the plan in that table.
    """
    space = _SearchSpace(sweep, scores, start)
    point = space.start
    table, response = space.simulate(point[None])
    if len(point) and not response.failures:
        options = NlpOptions(
            difference_step=_DIFFERENCE_STEP,
            max_evaluations=_EVALUATIONS,
            loss_tolerance=_LOSS_TOLERANCE,
            backoff=space.backoff,
            loss_scale=_LOSS_SCALE,
        )
        point, _ = minimise_locally(partial(space.measure, response.discretisation), point, options)
        table, _ = space.simulate(point[None])
    return OptimisedPlan(table, space.displacements(point[None])[0], space.solves)


@dataclass(frozen=True, eq=False)
class _Line:
    """The line along which a sensor may move, from `origin` to `origin + direction`."""

    origin: np.ndarray
    direction: np.ndarray
    candidates: int

    @property
    def pitch(self) -> float:
        """The distance between neighbouring candidates."""
        return float(np.linalg.norm(self.direction)) / (self.candidates - 1)

    def share_at(self, point: np.ndarray) -> float:
        """Return how far along the line a point is, from 0 to 1."""
        return float((point - self.origin) @ self.direction / (self.direction @ self.direction))


class _SearchSpace:
    """The unit cube of a plan's free variables, and then of its movable sensors.

    The choice of sensors, the window and the levels of any programme stay those of the start.
    """

    def __init__(self, sweep: Sweep, scores: Scores, start: int) -> None:
        self._sweep, self._scores, self._setup = sweep, scores, scores.setup(start)
        self._efficiency_bound = scores.choices.efficiency_bound[start]
        problem, plan = sweep.problem, self._setup.plan
        held = {i: plan[i] for programme in problem.programmes.values() for i in programme.columns}
        self._span = VariableBox(problem.study, held)
        self._points = points_of(scores.design.probes, problem.dimension)
        self._lines = self._lines_of_movable_sensors()
        self._spacings = self._least_distances()
        shares = [line.share_at(self._points[i]) for i, line in self._lines.items()]
        self.start = np.concatenate([self._span.to_cube(plan), shares])
        self.solves = 0

    def _lines_of_movable_sensors(self) -> dict[int, _Line]:
        design, lines = self._scores.design, {}
        for i in self._setup.sensors:
            along = design.probes[i].sensor.along
            if along and along.start != along.to and i not in design.pool.installed:
                direction = np.subtract(along.to, along.start)
                lines[i] = _Line(np.array(along.start), direction, along.count[0])
        return lines

    def _least_distances(self) -> dict[tuple[int, int], float]:
        """Return how far apart each pair of sensors must stay, if either can move.

        Without a stated spacing, the sensors of one line stay as far apart as its candidates are.
        """
        design, lines, distances = self._scores.design, self._lines, {}
        for i, j in itertools.combinations(self._setup.sensors, 2):
            first, second = design.probes[i], design.probes[j]
            if not (first.point and second.point and (i in lines or j in lines)):
                continue
            if design.entry.spacing:
                distances[i, j] = float(design.entry.spacing)
            elif i in lines and j in lines and first.sensor is second.sensor:
                distances[i, j] = lines[i].pitch
        return distances

    @property
    def backoff(self) -> np.ndarray:
        """For each margin. A distance is exact, so it needs none."""
        of_limits = np.full(2 * len(self._scores.design.entry.limits), _BACKOFF)
        return np.append(of_limits, np.zeros(len(self._spacings)))

    def displacements(self, points: np.ndarray) -> np.ndarray:
        """Return how far each probe is moved, with shape (point, probe, axis)."""
        displacements = np.zeros((len(points), *self._points.shape))
        shares = points[:, len(self._span.free) :].T
        for (i, line), share in zip(self._lines.items(), shares, strict=True):
            displacements[:, i] = line.origin + share[:, None] * line.direction - self._points[i]
        return displacements

    def simulate(
        self, points: np.ndarray, discretisation: Discretisation | None = None
    ) -> tuple[PlanTable, Response]:
        """Simulate the plans at some points, by default to the tolerance."""
        sweep = self._sweep
        plans = self._span.to_plans(points[:, : len(self._span.free)])
        displacements = self.displacements(points).repeat(len(sweep.samples), axis=0)
        response = sweep.model.evaluate(
            sweep.cases(plans), discretisation, displacements=displacements
        )
        self.solves += len(response)
        return sweep.tabulate_setup(self._setup, plans, response, self._efficiency_bound), response

    def measure(
        self, discretisation: Discretisation, point: np.ndarray, neighbours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what a `Measure` does. The margins are those of the limits, then the spacings."""
        points = np.vstack([point, neighbours])
        table, _ = self.simulate(points, discretisation)
        scores = self._sweep.scores(0, table, like=self._scores)
        within_limits = -scores.feasibility.excess / limit_widths(scores.design.entry)
        positions = self._points + self.displacements(points)
        apart = [
            np.linalg.norm(positions[:, i] - positions[:, j], axis=1) / least - 1
            for (i, j), least in self._spacings.items()
        ]
        measures = np.column_stack(
            [scores.losses(), within_limits.reshape(len(points), -1), *apart]
        )
        return measures[0], measures[1:] - measures[0]
