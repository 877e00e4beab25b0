"""Improve a plan continuously: its variables within their span, and its sensors along their lines."""

import contextlib
import itertools
from functools import cache

import numpy as np
import scipy  # which loads its slow `optimize` on first use

from fem_oed.planning import identifiability
from fem_oed.planning.ranking import Standing
from fem_oed.planning.sweep import Sweep
from fem_oed.solver.levels import Level
from fem_oed.solver.solver import Solved
from fem_oed.storage import Record
from fem_oed.study.plans import Span

_STARTS = 3
_EVALUATIONS = 16  # from each start; each is a batch of one plan and its finite-difference neighbours
_NUDGE = 1e-4


def starts(standing: Standing, plans: np.ndarray, span: Span) -> list[int]:
    """The best few plans that are not each other's neighbours."""
    cube = span.to_cube(plans)
    picked: list[int] = []
    for plan in standing.order[:200].tolist():
        if all(np.abs(cube[plan] - cube[other]).max(initial=0) > 0.25 for other in picked):
            picked.append(plan)
    return [plan for plan in picked[:_STARTS] if standing.scores[plan] > max(standing.scores[picked[0]] - 1, -1e299)]


class Refinement:
    """A search from one plan of the grid, over a unit cube of free variables and movable sensors."""

    def __init__(self, sweep: Sweep, standing: Standing, start: int, plan: np.ndarray) -> None:
        """`sweep` holds the one design in question."""
        self._sweep, self._standing, self._question = sweep, standing, standing.question
        self._span, probes = Span(sweep.problem.study), sweep.instruments.sensors
        self._sensors = standing.table["sensors"][start].tolist()
        self._window = next(w for w in self._question.windows if w[0] == standing.table["window"][start])
        self._bound = standing.table["bound"][start]
        self._points = np.array([probe.point or [np.nan] * sweep.problem.section.dim for probe in probes])
        self._lines = {
            i: (np.array(line.start), np.subtract(line.to, line.start), line.count[0])
            for i in self._sensors
            if (line := probes[i].sensor.along) and i not in self._question.installed and line.start != line.to
        }
        along = [(self._points[i] - origin) @ way / (way @ way) for i, (origin, way, _) in self._lines.items()]
        self._first = np.concatenate([self._span.to_cube(plan), along])
        # Without a stated spacing, sensors of one line stay as far apart as its candidates are.
        self._apart = []
        for i, j in itertools.combinations(self._sensors, 2):
            pitch = 0.0
            if i in self._lines and j in self._lines and probes[i].sensor is probes[j].sensor:
                pitch = float(np.linalg.norm(self._lines[i][1])) / (self._lines[i][2] - 1)
            least = self._question.design.spacing or pitch
            if least and probes[i].point and probes[j].point and {i, j} & self._lines.keys():
                self._apart.append((i, j, least))
        self.solves = 0

    def _unpack(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Plans (point, variable) and moves (point, sensor, axis) from points of the cube."""
        free, moves = len(self._span.free), np.zeros((len(cube), *self._points.shape))
        for k, (i, (origin, way, _)) in enumerate(self._lines.items()):
            moves[:, i] = origin + cube[:, free + k, None] * way - self._points[i]
        return self._span.to_plans(cube[:, :free]), moves

    def _table(self, cube: np.ndarray, level: Level | None = None) -> tuple[Record, Solved]:
        sweep, (plans, moves) = self._sweep, self._unpack(cube)
        cases, displaced = sweep.cases(plans), sweep.instruments.spread(moves).repeat(len(sweep.rows), axis=0)
        solved = sweep.solver.solve(cases, displaced, level=level)
        self.solves += len(cases)
        each = sweep.of_design(sweep.information(solved, len(plans), self._sensors, self._window), 0)
        table = sweep.conditions(solved, len(plans)) | {
            "0/fisher": self._question.relative(each.sum(axis=1) + self._question.prior),
            "0/sensors": np.tile(self._sensors, (len(plans), 1)),
            "0/bound": np.full(len(plans), self._bound),
            "0/window": np.full(len(plans), self._window[0]),
        }
        table["0/own"] = table["0/fisher"]
        return table | {"plans": plans, "moves": moves}, solved

    def _measure(self, cube: np.ndarray, level: Level) -> np.ndarray:
        """(point, 1 + constraint): the loss, then margins that must not be negative."""
        table, _ = self._table(cube, level)
        standing = Standing(self._sweep, 0, table["plans"], table, like=self._standing)
        fisher = identifiability.restrict(table["0/fisher"], standing.free, self._question.kept)
        loss = -standing.objective(fisher[:, self._question.samples])
        widths = np.ptp(np.reshape(list(self._question.design.limits.values()), (-1, 2)), axis=1)[:, None]
        points = self._points + table["moves"]
        gaps = [np.linalg.norm(points[:, i] - points[:, j], axis=1) / least - 1 for i, j, least in self._apart]
        values = np.column_stack([loss, -(standing.excess / widths).reshape(len(cube), -1), *gaps])
        values[standing.failed, 0] = np.nan
        return values

    def run(self) -> Record:
        """A table of one plan, solved to the tolerance, with its "plans" and "moves"."""
        table, solved = self._table(self._first[None])
        if solved.failures or not len(self._first):
            return table
        level = solved.finest()
        seen: list[tuple[bool, float, tuple[float, ...]]] = []

        # The neighbours share the centre's mesh and time steps, so their differences are free of step noise.
        @cache
        def evaluate(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            if len(seen) == _EVALUATIONS:
                raise StopIteration
            centre = np.clip(point, 0, 1)
            nudges = np.where(centre > 0.5, -_NUDGE, _NUDGE)
            values = self._measure(np.vstack([centre, centre + np.diag(nudges)]), level)
            slopes = np.nan_to_num((values[1:] - values[0]) / nudges[:, None]).T
            seen.append((values[0, 1:].min(initial=0) < -1e-9, np.nan_to_num(values[0, 0], nan=1e3), tuple(centre)))
            # Aim a little inside the limits, so that the iterates end up on the right side of them.
            margins = np.where(np.arange(1, values.shape[1]) < values.shape[1] - len(self._apart), 2e-4, 0.0)
            return np.append(seen[-1][1], values[0, 1:] - margins), slopes

        limits = {
            "type": "ineq",
            "fun": lambda x: evaluate(tuple(x))[0][1:],
            "jac": lambda x: evaluate(tuple(x))[1][1:],
        }
        with contextlib.suppress(StopIteration):
            scipy.optimize.minimize(
                lambda x: 0.1 * evaluate(tuple(x))[0][0],  # scaled, because the first step is the bare gradient
                self._first,
                jac=lambda x: 0.1 * evaluate(tuple(x))[1][0],
                method="SLSQP",
                bounds=[(0, 1)] * len(self._first),
                constraints=[limits] if self._apart or self._question.design.limits else [],
                options={"ftol": 3e-7},
            )
        return self._table(np.array([min(seen)[2]]))[0]
