"""The solver: each case is solved on finer and finer levels until two in a row agree."""

import copy
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np

from fem_oed.errors import RunError
from fem_oed.solver import wall
from fem_oed.solver.accuracy import disagreement
from fem_oed.solver.batch import Batch
from fem_oed.solver.diagnosis import Failure, signal_faults
from fem_oed.solver.forms import Forms, Output
from fem_oed.solver.integrator import Integrator, petsc_errors
from fem_oed.solver.levels import Ladder, Level
from fem_oed.solver.march import March
from fem_oed.solver.probes import Request
from fem_oed.solver.problem import Problem
from fem_oed.solver.readout import Readout, needed_outputs, reads_gradient
from fem_oed.solver.recorder import Recorder
from fem_oed.solver.schedule import Schedule
from fem_oed.solver.symbols import Symbols
from fem_oed.solver.trace import Trace

_STRIKES = 12  # at which a case is given up
_RESOLVED = 3e-3  # an indicator below which a failure is not the mesh's fault
# Two solves may differ by this many tolerances where the finer is about ten times closer to the truth. That takes
# smooth laws, a mesh that resolves the fields, and a reading that is no gradient; the others must agree within one.
_AGREEMENT = 3.5
_CONVERGING = 0.01  # an indicator above which two meshes can be wrong alike
_BEST_GAIN = 24.0  # of one level; two solves that agree much better than the last two may do so by chance
_LEAST_UNKNOWNS = 4_000  # below this the interpreter's time for a step outweighs the arithmetic
_BATCH_UNKNOWNS = 20_000  # beyond this a batch falls out of the processor's cache
_BATCH_BYTES = 50e6


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solve of some cases on one level. The trace means nothing for those that failed."""

    trace: Trace
    level: Level
    """With the sizes that this solve found."""
    indicator: np.ndarray
    failures: dict[int, Failure]

    def take(self, cases: np.ndarray) -> "Attempt":
        """The part that concerns some of the cases."""
        level = replace(self.level, sizes=np.asarray(self.level.sizes)[cases])
        failures = {i: self.failures[case] for i, case in enumerate(cases.tolist()) if case in self.failures}
        return Attempt(self.trace.take(cases), level, self.indicator[cases], failures)


@dataclass(frozen=True)
class Solved:
    """Each case is either in one of the `parts`, within the tolerance, or among the `failures`."""

    parts: list[tuple[np.ndarray, Attempt]] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)

    def finest(self) -> Level:
        """A level that serves cases like these."""
        level = min((attempt.level for _, attempt in self.parts), key=lambda level: level.accuracy)
        return replace(level, sizes=np.asarray(level.sizes).min(axis=0, keepdims=True))

    def only(self) -> Attempt:
        """The solution of a single case."""
        if self.failures:
            raise RunError(f"the solve failed: {self.failures[0]}")
        return self.parts[0][1]


def _strikes(case: int, before: Attempt | None, now: Attempt) -> int:
    """How much an attempt counts against a case. A coarse mesh can fail where the wall would not."""
    if case not in now.failures:
        return 0
    time, earlier = now.failures[case].time, before.failures.get(case) if before else None
    if earlier is None or abs(earlier.time - time) > 0.1 * time:
        return 1
    return _STRIKES if now.indicator[case].max() < _RESOLVED else 3


class Solver:
    """Solves cases of one problem for one request. Methods are collective on `comm`, which shares a mesh."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        comm: MPI.Comm = MPI.COMM_SELF,
        *,
        tolerance: float | None = None,
        degree: int | None = None,
        outputs: Sequence[Output] = (),
    ) -> None:
        self.problem, self.request, self.comm = problem, request, comm
        self.tolerance = tolerance or problem.study.model.tolerance
        degree = degree or (wall.DEGREE if problem.wall else problem.study.model.degree or 2)
        outputs = sorted({*needed_outputs(problem, request), *outputs})
        self.forms = Forms(Symbols(problem, degree), request.tangents, outputs)
        self._ladder = Ladder(self.forms)
        self.scales = np.array([problem.study.parameters[name].scale for name in request.tangents])

    def asking(self, request: Request) -> "Solver":
        """A solver for other probes or demands and the same tangents, on these forms if they can serve."""
        if not set(needed_outputs(self.problem, request)) <= set(self.forms.outputs):
            return Solver(self.problem, request, self.comm, tolerance=self.tolerance)
        other = copy.copy(self)
        other.request = request
        return other

    @property
    def _unknowns(self) -> float:
        """About how many a case has."""
        problem, forms = self.problem, self.forms
        cells = len(problem.section.cells) * (4 if problem.wall else 1 / problem.section.dim)
        return float(cells * forms.symbols.degree**problem.section.dim * len(problem.physics.fields) * forms.blocks)

    @property
    def least_batch(self) -> int:
        """How many cases take hardly longer together than one alone."""
        return int(np.clip(_LEAST_UNKNOWNS / self._unknowns, 1, self.batch_size))

    @property
    def batch_size(self) -> int:
        """How many cases are best solved together."""
        problem, forms = self.problem, self.forms
        steps = 500 + 5 * sum(len(problem.records.series[name][0]) for name in problem.signals[:1])
        history = 3 * 8 * steps * max(len(self.request.probes), 1) * forms.blocks
        return int(np.clip(min(_BATCH_UNKNOWNS / self._unknowns, _BATCH_BYTES / history), 1, 100))

    def solve(self, cases: np.ndarray, moves: np.ndarray | None = None, *, level: Level | None = None) -> Solved:
        """Solve (case, name) within the tolerance, or else once on a `level` that is known to be good enough.

        `moves` (case, probe, axis) displaces the probes.
        """
        solved = Solved(failures={case: fault.reason for case, fault in signal_faults(self.problem, cases).items()})
        sound = np.setdiff1d(np.arange(len(cases)), list(solved.failures))
        size = 1 if self.comm.size > 1 else self.batch_size
        for batch in np.array_split(sound, -(-len(sound) // size)) if len(sound) else ():
            if level is None:
                self._climb(cases, moves, batch, solved)
                continue
            attempt = self.attempt(cases[batch], level, None if moves is None else moves[batch])
            solved.failures.update({int(batch[i]): failure.reason for i, failure in attempt.failures.items()})
            if len(done := np.delete(np.arange(len(batch)), list(attempt.failures))):
                solved.parts.append((batch[done], attempt.take(done)))
        return solved

    def _climb(self, cases: np.ndarray, moves: np.ndarray | None, open_: np.ndarray, solved: Solved) -> None:
        """Solve the `open_` cases on ever finer levels, until each has its place in `solved`."""
        schedule = Schedule(self.problem, cases[open_])
        level, before, alone = self._ladder.first(schedule, self.tolerance), None, len(open_) == 1
        strikes, expected = np.zeros(len(cases), dtype=int), np.zeros(len(cases))
        while len(open_):
            now = self.attempt(cases[open_], level, None if moves is None else moves[open_], schedule=schedule)
            off = self._disagreement(before, now)
            last = self._ladder.is_last(level, self.tolerance)
            agreed = np.maximum(off, 0 if last else expected[open_]) <= self._agreement(now)
            expected[open_] = np.nan_to_num(off, posinf=0) / _BEST_GAIN
            if agreed.any():
                solved.parts.append((open_[agreed], now.take(np.flatnonzero(agreed))))
            again = []
            for i in np.flatnonzero(~agreed).tolist():
                case, failure = int(open_[i]), now.failures.get(i)
                strikes[case] += _strikes(i, before, now)
                if failure and not failure.explained and not alone:
                    self._climb(cases, moves, open_[i : i + 1], solved)  # its batch may be to blame
                elif last or strikes[case] >= _STRIKES:
                    gap = f"the two finest solves differ by {off[i] * self.tolerance:.2g}"
                    solved.failures[case] = failure.reason if failure else f"the tolerance could not be met: {gap}"
                else:
                    again.append(i)
            if len(open_ := open_[again]):
                before = now.take(np.array(again))
                any_solved = len(before.failures) < len(again)
                level = self._ladder.finer(before.level, before.indicator.max(axis=0), any_solved=any_solved)

    def _disagreement(self, before: Attempt | None, now: Attempt) -> np.ndarray:
        """Per case, in tolerances; infinite where there are not two solves to compare."""
        if before is None:
            return np.full(len(now.indicator), np.inf)
        problem = self.problem
        credited = problem.wall is not None and not problem.has_corners
        emphasis = [_AGREEMENT if credited and reads_gradient(problem, probe) else 1.0 for probe in self.request.probes]
        with np.errstate(all="ignore"):
            off = disagreement(before.trace, now.trace, self.request, self.scales, self.tolerance, emphasis)
        off[[*now.failures, *before.failures]] = np.inf
        return off

    def _agreement(self, now: Attempt) -> np.ndarray:
        """Per case, by how many tolerances the solve before this one may differ from it."""
        smooth = (now.indicator.max(axis=1) < _CONVERGING) & (not self.problem.has_corners)
        return np.where(smooth, _AGREEMENT, 1.0)

    def attempt(
        self,
        cases: np.ndarray,
        level: Level,
        moves: np.ndarray | None = None,
        *,
        schedule: Schedule | None = None,
        frames: Sequence[float] | np.ndarray = (),
        on_frame: Callable[[Batch, float], None] = lambda batch, t: None,
    ) -> Attempt:
        """Solve on one level, with no check of the error. `on_frame` is called at t = 0 and at the `frames`."""
        with petsc_errors(self.problem.study.model.petsc), ExitStack() as stack, np.errstate(all="ignore"):
            batch = Batch(self.forms, level.section, cases, self.comm)
            stack.callback(batch.close)
            integrator = Integrator(batch, self.problem.study.model.petsc)
            stack.callback(integrator.close)
            march = March(batch, level, schedule or Schedule(self.problem, cases), integrator)
            march.begin()
            recorder = Recorder(batch, Readout(batch, self.request.probes, moves), list(self.request.limits))
            march.run(recorder, np.asarray(frames), lambda t: on_frame(batch, t))
            found = replace(level, sizes=march.sizes)
            return Attempt(recorder.trace(), found, recorder.indicator(march.scales()), march.failures)
