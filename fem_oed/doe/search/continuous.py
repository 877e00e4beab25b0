"""Improve a plan continuously: its variables within their span, and its sensors along their lines."""

import contextlib
import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # which loads its slow `optimize` on first use

from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.scoring import Scores
from fem_oed.solver import Level, Solved
from fem_oed.study import Span

_STARTS = 3
_CONSIDERED = 200  # of the best plans, as starts
_APART = 0.25  # of a variable's span: how far starts are from each other
_WITHIN_REACH = (
    1.0  # in the logarithm of the criterion: how much worse than the best a start may be
)
_SINGULAR = -1e299  # a score
_EVALUATIONS = (
    16  # from each start; each is a batch of one plan and its finite-difference neighbours
)
_NUDGE = 1e-4
_INSIDE_LIMITS = (
    2e-4  # of their width: aiming this far inside them, the iterates end up on the right side
)
_VIOLATED = -1e-9  # a margin
_FAILED_LOSS = 1e3
_LOSS_SCALE = 0.1  # SLSQP's first step is the bare gradient
_LOSS_TOLERANCE = 3e-7


@dataclass(frozen=True, eq=False)
class Refined:
    """Where a search ended."""

    table: PlanTable
    """Of one plan, solved to the tolerance."""
    moves: np.ndarray  # (sensor of the study, axis)
    solves: int


def starts(scores: Scores, span: Span) -> list[int]:
    """The best few plans that are not each other's neighbours."""
    cube = span.to_cube(scores.plans)
    picked: list[int] = []
    for plan in scores.order[:_CONSIDERED].tolist():
        if all(np.abs(cube[plan] - cube[other]).max(initial=0) > _APART for other in picked):
            picked.append(plan)
    least = max(scores.scores[picked[0]] - _WITHIN_REACH, _SINGULAR)
    return [plan for plan in picked[:_STARTS] if scores.scores[plan] > least]


class Search:
    """A search from one plan of the grid, over a unit cube of free variables and movable sensors."""

    def __init__(self, sweep: Sweep, scores: Scores, start: int) -> None:
        """`sweep` holds the one design in question."""
        self._sweep, self._scores, self._question = sweep, scores, scores.question
        self._setup, probes = scores.setup(start), sweep.instruments.sensors
        levels = (i for programme in sweep.problem.programmes.values() for i in programme.columns)
        self._span, self._sensors = (
            Span(sweep.problem.study, {i: self._setup.plan[i] for i in levels}),
            self._setup.sensors,
        )
        self._bound = scores.choices.bound[start]
        self._points = np.array(
            [probe.point or [np.nan] * sweep.problem.section.dim for probe in probes]
        )
        self._lines = {
            i: (np.array(line.start), np.subtract(line.to, line.start), line.count[0])
            for i in self._sensors
            if (line := probes[i].sensor.along)
            and i not in self._question.installed
            and line.start != line.to
        }
        along = [
            (self._points[i] - origin) @ way / (way @ way)
            for i, (origin, way, _) in self._lines.items()
        ]
        self._first = np.concatenate([self._span.to_cube(scores.plans[start]), along])
        # Without a stated spacing, sensors of one line stay as far apart as its candidates are.
        self._apart = []
        for i, j in itertools.combinations(self._sensors, 2):
            pitch = 0.0
            if i in self._lines and j in self._lines and probes[i].sensor is probes[j].sensor:
                pitch = float(np.linalg.norm(self._lines[i][1])) / (self._lines[i][2] - 1)
            least = self._question.design.spacing or pitch
            if least and probes[i].point and probes[j].point and {i, j} & self._lines.keys():
                self._apart.append((i, j, least))
        self._solves = 0

    def _unpack(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Plans (point, variable) and moves (point, sensor, axis) from points of the cube."""
        free, moves = len(self._span.free), np.zeros((len(cube), *self._points.shape))
        for k, (i, (origin, way, _)) in enumerate(self._lines.items()):
            moves[:, i] = origin + cube[:, free + k, None] * way - self._points[i]
        return self._span.to_plans(cube[:, :free]), moves

    def _table(self, cube: np.ndarray, level: Level | None = None) -> tuple[PlanTable, Solved]:
        sweep, (plans, moves) = self._sweep, self._unpack(cube)
        cases, displaced = (
            sweep.cases(plans),
            sweep.instruments.spread(moves).repeat(len(sweep.rows), axis=0),
        )
        solved = sweep.solver.solve(cases, displaced, level=level)
        self._solves += len(cases)
        return sweep.under(self._setup, plans, solved, self._bound), solved

    def _measure(self, cube: np.ndarray, level: Level) -> np.ndarray:
        """(point, 1 + constraint): the loss, then margins that must not be negative."""
        question = self._question
        scores = Scores(self._sweep, 0, self._table(cube, level)[0], like=self._scores)
        widths = np.ptp(np.reshape(list(question.design.limits.values()), (-1, 2)), axis=1)[:, None]
        points = self._points + self._unpack(cube)[1]
        gaps = [
            np.linalg.norm(points[:, i] - points[:, j], axis=1) / least - 1
            for i, j, least in self._apart
        ]
        return np.column_stack(
            [scores.losses(), -(scores.excess / widths).reshape(len(cube), -1), *gaps]
        )

    def run(self) -> Refined:
        """Search, and solve the best plan found to the tolerance."""
        point = self._first
        table, solved = self._table(point[None])
        if len(point) and not solved.failures:
            point = self._minimise(solved.finest())
            table, _ = self._table(point[None])
        return Refined(table, self._unpack(point[None])[1][0], self._solves)

    def _minimise(self, level: Level) -> np.ndarray:
        """The best point that SLSQP visits; a feasible one if it visits any."""
        visited: list[tuple[bool, float, tuple[float, ...]]] = []

        # The neighbours share the centre's mesh and time steps, so their differences are free of step noise.
        @cache
        def evaluate(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            if len(visited) == _EVALUATIONS:
                raise StopIteration
            centre = np.clip(point, 0, 1)
            nudges = np.where(centre > 1 / 2, -_NUDGE, _NUDGE)
            values = self._measure(np.vstack([centre, centre + np.diag(nudges)]), level)
            slopes = np.nan_to_num((values[1:] - values[0]) / nudges[:, None]).T
            loss, margins = np.nan_to_num(values[0, 0], nan=_FAILED_LOSS), values[0, 1:]
            visited.append((margins.min(initial=0) < _VIOLATED, loss, tuple(centre)))
            is_limit = np.arange(len(margins)) < len(margins) - len(self._apart)
            return np.append(loss, margins - _INSIDE_LIMITS * is_limit), slopes

        limits = {
            "type": "ineq",
            "fun": lambda x: evaluate(tuple(x))[0][1:],
            "jac": lambda x: evaluate(tuple(x))[1][1:],
        }
        with contextlib.suppress(StopIteration):
            scipy.optimize.minimize(
                lambda x: _LOSS_SCALE * evaluate(tuple(x))[0][0],
                self._first,
                jac=lambda x: _LOSS_SCALE * evaluate(tuple(x))[1][0],
                method="SLSQP",
                bounds=[(0, 1)] * len(self._first),
                constraints=[limits] if self._apart or self._question.design.limits else [],
                options={"ftol": _LOSS_TOLERANCE},
            )
        return np.array(min(visited)[2])
