"""One wall under one plan, solved again and again as a fit moves its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.estimation.parameters import Unknown
from fem_oed.model import Events, Requirement
from fem_oed.problem import PdeProblem, Probe
from fem_oed.runtime import Job
from fem_oed.solver import Level, Replay, Solved, Solver, SolverRequest, tangent_error
from fem_oed.solver.instruments import Instruments

# The estimate rests on the readings. The sensitivities only steer it and size its interval.
_SHARE_OF_NOISE = 0.01  # that the readings may be off by, beside the tolerance
_TANGENT_SLACK = 10  # tolerances
_ROUGH_TOLERANCE = 1e-3  # the first level for this is what a search solves on
_GAIN = 4.0  # what one more level gains at the least

_SAME_VALUE = 1e-12  # relative
_OWN_SCALE = 10  # of its prior's sigma: the size of an offset or a displacement
_UNKNOWN_OFFSET = 1e5  # of the noise: the like, without a prior

type Values = Mapping[str, np.ndarray]
"""(run,) by the name of an unknown."""


@dataclass(eq=False)
class Experiment:
    """Its `level` is held fixed while a fit descends, so that the cost is a smooth function."""

    solver: Solver
    instruments: Instruments
    case: np.ndarray
    """The values of all names; those being estimated are replaced."""
    unknowns: tuple[str, ...]
    """What each of the solver's tangents is called in the fit."""
    prefix: str = ""
    """Tells its sensors from those of other experiments."""
    level: Level | None = None
    error: float = np.nan
    """The level's estimated error, in the tolerance's measure."""
    _last: tuple[np.ndarray, Solved] | None = None
    """The latest solve on that level, after what it was given."""

    @property
    def tangent_error(self) -> float:
        """Of the sensitivities' series, at the most."""
        return tangent_error(self.solver.problem, _TANGENT_SLACK * self.error)

    def own_unknowns(self, index: int) -> list[Unknown]:
        """A sensor's offset and displacements, in the order of `Instruments.series`."""
        probe = self.instruments.sensors[index]
        axes = "xyz"[: len(self.instruments.slopes[index])]
        labels = ["offset"] * bool(probe.sensor.offset) + [f"shift in {axis}" for axis in axes]
        name, widest = self.prefix + probe.name, _UNKNOWN_OFFSET * (probe.sensor.noise or 1.0)
        return [
            Unknown(
                f"{name} {label}",
                0.0,
                _OWN_SCALE * sigma if np.isfinite(sigma) else widest,
                sigma=sigma,
            )
            for label, sigma in zip(labels, self.instruments.own_sigmas(index), strict=True)
        ]

    def inputs(self, values: Values) -> tuple[np.ndarray, np.ndarray | None]:
        """The solver's cases and moves."""
        problem, instruments = self.solver.problem, self.instruments
        cases = np.tile(self.case, (len(next(iter(values.values()))), 1))
        for parameter, unknown in zip(self.solver.request.tangents, self.unknowns, strict=True):
            cases[:, problem.names.index(parameter)] = values[unknown]
        moves = np.zeros((len(cases), len(instruments.sensors), problem.section.dim))
        for i, slopes in enumerate(instruments.slopes):
            if not slopes:
                continue
            for axis, shift in enumerate(self.own_unknowns(i)[-len(slopes) :]):
                moves[:, i, axis] = values[shift.name]
        return cases, instruments.spread(moves) if any(instruments.slopes) else None

    def solve(self, values: Values) -> Solved:
        """Solve on the level."""
        given = np.array(list(values.values()))
        if self._last is None or not _is_same(self._last[0], given):
            self._last = given, self.solver.solve(*self.inputs(values), level=self.level)
            saturates = any(failure.saturates for failure in self._last[1].failures.values())
            if (
                saturates
                and self.solver.problem.can_saturate
                and not (self.level and self.level.is_wet)
            ):
                self._try_wet_level(values)
        return self._last[1]

    def _try_wet_level(self, values: Values) -> None:
        """The descent has gone from a wall that stays below saturation to one that does not."""
        solved = self.solver.solve(*self.inputs(values), level="first")
        if solved.parts and solved.finest().is_wet:
            self.level, self._last = (
                replace(solved.finest(), sizes=None),
                (np.array(list(values.values())), solved),
            )

    @property
    def cautions(self) -> Events:
        """Of the latest solve."""
        return (
            self._last[1].cautions(1)[0] if self._last and len(self._last[0][0]) == 1 else Events()
        )

    def choose_level(self, values: Values, *, rough: bool) -> str:
        """Take the level that meets the tolerance at these values, or a rough one. Returns why there is none."""
        cases, moves = self.inputs(values)
        self.solver = self.solver.near(cases)
        if rough:
            solver = self.solver.asking(self.solver.request, tolerance=_ROUGH_TOLERANCE)
            solved = solver.solve(cases, moves, level="first")
        else:
            solved = self.solver.solve(cases, moves)
        if not solved.parts:
            return solved.failures[0].reason
        self.level = replace(solved.finest(), sizes=None) if rough else solved.finest()
        self.error, self._last = (
            float(solved.parts[0].errors[0]),
            (np.array(list(values.values())), solved),
        )
        return ""

    def take_finer_level(self, values: Values) -> bool:
        """Go one level finer than the latest solve, which was near these values. Returns whether that could be done."""
        assert self._last is not None
        cases, parts = self.inputs(values)[0], self._last[1].parts
        if not parts or (finer := self.solver.finer(cases, parts[0])) is None:
            return False
        self.level, self.error, self._last = finer, self.error / _GAIN, None
        return True

    def return_to(self, solver: Solver, level: Level | None, error: float) -> None:
        """Take up an earlier level again."""
        if level is not self.level:
            self.solver, self.level, self.error, self._last = solver, level, error, None


def _is_same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=_SAME_VALUE, atol=0)


def experiment_of(
    problem: PdeProblem,
    sensors: Sequence[Probe],
    unknowns: Mapping[str, str],
    case: np.ndarray,
    job: Job,
    replay: Replay | None = None,
) -> Experiment:
    """`unknowns` are the parameters to estimate, each with what the fit calls it. Collective."""
    instruments = Instruments(sensors)
    tangents = tuple(name for name in problem.study.parameters if name in unknowns)
    every = range(len(sensors))
    demands = (
        Requirement(every, [0], summed=True, noise=_SHARE_OF_NOISE),
        Requirement(every, range(1, 1 + len(tangents)), summed=True, slack=_TANGENT_SLACK),
    )
    request = SolverRequest(
        tangents, instruments.probes, demands, information=instruments.information
    )
    solver = job.in_turn(
        lambda: Solver(problem, request, job.group, progress=job.report_solve, replay=replay)
    )
    return Experiment(solver, instruments, case, tuple(unknowns[name] for name in tangents))
