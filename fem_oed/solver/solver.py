"""The solver: each case is solved on finer and finer levels until two in a row agree."""

import copy
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fem_oed.errors import RunError
from fem_oed.solver import wall
from fem_oed.solver.accuracy import disagreement
from fem_oed.solver.batch import Batch
from fem_oed.solver.diagnosis import Failure, signal_faults
from fem_oed.solver.forms import Forms, Output
from fem_oed.solver.integrator import Integrator, petsc_errors
from fem_oed.solver.march import Level, March
from fem_oed.solver.probes import Request
from fem_oed.solver.problem import Problem
from fem_oed.solver.readout import Readout, needed_outputs
from fem_oed.solver.recorder import Recorder
from fem_oed.solver.schedule import Schedule
from fem_oed.solver.symbols import Symbols
from fem_oed.solver.trace import Trace

_STRIKES = 11  # a case is given up beyond this; a failure counts one, or three if it comes at the same time again
_RESOLVED = 3e-3  # an indicator below which a failure is not the mesh's fault
_FIRST_ACCURACY = 6.0  # of the tolerance, per step
_TIGHTENING = 24.0  # much less, and a plan solved alone misses the tolerance
_INDICATOR = 30.0  # what the mesh aims for, in units of a step's accuracy
# In tolerances. With smooth laws the finer solve is about ten times closer to the truth than to the coarser one;
# a law with corners converges slowly, and gets no such credit.
_AGREEMENT = 3.5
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
        schedule = Schedule(self.problem, cases[open_])
        level, before, alone = self._first_level(schedule), None, len(open_) == 1
        strikes = np.zeros(len(cases), dtype=int)
        while True:
            now = self.attempt(cases[open_], level, None if moves is None else moves[open_], schedule=schedule)
            off = np.full(len(open_), np.inf)
            if before:
                with np.errstate(all="ignore"):
                    off = disagreement(before.trace, now.trace, self.request, self.scales, self.tolerance)
                off[[*now.failures, *before.failures]] = np.inf
            going_on = ~(off <= (1.0 if self.problem.has_corners else _AGREEMENT))
            if len(done := np.flatnonzero(~going_on)):
                solved.parts.append((open_[done], now.take(done)))
            for i, failure in now.failures.items():
                # A coarse mesh can fail where the wall would not, so a failure must repeat on a mesh that resolves it.
                earlier = before.failures.get(i) if before else None
                again = earlier is not None and abs(earlier.time - failure.time) <= 0.1 * failure.time
                strikes[open_[i]] += 3 if again else 1
                if not failure.explained and not alone:
                    self._climb(cases, moves, open_[i : i + 1], solved)
                elif strikes[open_[i]] > _STRIKES or (again and now.indicator[i].max() < _RESOLVED):
                    solved.failures[int(open_[i])] = failure.reason
                else:
                    continue
                going_on[i] = False
            if not going_on.any():
                return
            if level.accuracy < max(1e-6 * self.tolerance, 2e-10) or (
                self.problem.wall and len(level.section.cells) > 1500
            ):
                break
            before, open_ = now.take(np.flatnonzero(going_on)), open_[going_on]
            level = self._finer(before)
        for i in np.flatnonzero(going_on).tolist():
            unmet = f"the tolerance could not be met: the two finest solves differ by {off[i] * self.tolerance:.2g}"
            case = int(open_[i])
            solved.failures[case] = now.failures[i].reason if i in now.failures else unmet

    @cached_property
    def _diffusivities(self) -> np.ndarray:
        """Of each layer's slowest field at the start, whatever the physics, from the Jacobian's diagonal."""
        problem, thicknesses = self.problem, np.diff(self.problem.section.points[:, 0])
        case = problem.cases(np.array([values[len(values) // 2] for values in problem.study.variables.values()]))
        batch = Batch(self.forms, problem.section, case, MPI.COMM_SELF)
        batch.start()
        diagonals = []
        for shift in (0.0, 1 / problem.duration):
            batch.assemble_jacobian(shift)
            diagonal = batch.matrix.getDiagonal()
            diagonals.append(diagonal.array.reshape(batch.state.shape[:2])[batch.cell_nodes[batch.cells[0], 3]])
            diagonal.destroy()
        batch.close()
        # At the middle node of a cell of degree 4, stiffness over mass is 24.5 diffusivity / thickness².
        with np.errstate(all="ignore"):
            ratios = diagonals[0] / (diagonals[1] - diagonals[0]) / problem.duration
        return np.where(ratios > 0, ratios, np.inf).min(axis=1) * thicknesses**2 / 24.5

    def _first_level(self, schedule: Schedule) -> Level:
        accuracy = _FIRST_ACCURACY * self.tolerance
        if not self.problem.wall:
            return Level(self.problem.section, accuracy)
        depths = np.sqrt(self._diffusivities * schedule.time_scale)
        study = self.problem.study
        initial = (study.model.initial or {}).items()
        faces = (study.boundaries.get(name, {}) for name in ("left", "right"))
        quiet = [all(item in initial and not item[1].names for item in keys.items()) for keys in faces]
        return Level(self.problem.wall.graded(depths * (self.tolerance / 1e-3) ** 0.25, quiet), accuracy)

    def _finer(self, attempt: Attempt) -> Level:
        # Where every case failed there is nothing to compare with, and no call for much shorter steps.
        level, solved = attempt.level, len(attempt.failures) < len(attempt.indicator)
        accuracy = max(level.accuracy / (_TIGHTENING if solved else 2), 1e-10)
        section = level.section
        if self.problem.wall:
            section = self.problem.wall.refined(section, attempt.indicator.max(axis=0), _INDICATOR * accuracy)
        return Level(section, accuracy, level.sizes, (1 + solved) * level.steps_per_row)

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
