"""The discretisations that a case is solved on, from a rough first one to as fine as it needs."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fem_oed.solver.batch import Batch
from fem_oed.solver.forms import Forms
from fem_oed.solver.schedule import Schedule
from fem_oed.solver.section import Section

_FIRST_ACCURACY = 6.0  # of the tolerance, per step
_TIGHTENING = 24.0  # much less, and a plan solved alone misses the tolerance
_INDICATOR = 30.0  # what the mesh aims for, in units of a step's accuracy
_MOST_CELLS = 1500


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation: a mesh, and the error allowed in a step relative to each unknown's size."""

    section: Section
    accuracy: float
    sizes: np.ndarray | None = None
    """(case, field, block), from an earlier solve. Without them the sizes are learnt on the way."""
    steps_per_row: int = 2
    """The most steps between the rows of a long record. Each row bends the signal, and error control would
    chase the bend's first moments, which have died away by the next reading."""


class Ladder:
    """The levels of one problem. On a user's mesh only the steps change."""

    def __init__(self, forms: Forms) -> None:
        self._forms, self._problem = forms, forms.symbols.problem

    @cached_property
    def _diffusivities(self) -> np.ndarray:
        """Of each layer's slowest field at the start, whatever the physics, from the Jacobian's diagonal."""
        problem, thicknesses = self._problem, np.diff(self._problem.section.points[:, 0])
        case = problem.cases(np.array([values[len(values) // 2] for values in problem.study.variables.values()]))
        batch = Batch(self._forms, problem.section, case, MPI.COMM_SELF)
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

    def first(self, schedule: Schedule, tolerance: float) -> Level:
        """A level that should come within a few tolerances."""
        problem, accuracy = self._problem, _FIRST_ACCURACY * tolerance
        if not problem.wall:
            return Level(problem.section, accuracy)
        depths = np.sqrt(self._diffusivities * schedule.time_scale)
        initial = (problem.study.model.initial or {}).items()
        faces = (problem.study.boundaries.get(name, {}) for name in ("left", "right"))
        quiet = [all(item in initial and not item[1].names for item in keys.items()) for keys in faces]
        return Level(problem.wall.graded(depths * (tolerance / 1e-3) ** 0.25, quiet), accuracy)

    def finer(self, level: Level, indicator: np.ndarray, *, any_solved: bool) -> Level:
        """The next level, from each cell's error indicator on this one."""
        # Where every case failed there is nothing to compare with, and no call for much shorter steps.
        accuracy, section = max(level.accuracy / (_TIGHTENING if any_solved else 2), 1e-10), level.section
        if self._problem.wall:
            section = self._problem.wall.refined(section, indicator, _INDICATOR * accuracy)
        return Level(section, accuracy, level.sizes, (1 + any_solved) * level.steps_per_row)

    def is_last(self, level: Level, tolerance: float) -> bool:
        """Whether a finer level would be lost in round-off, or too large."""
        crowded = self._problem.wall is not None and len(level.section.cells) > _MOST_CELLS
        return crowded or level.accuracy < max(1e-6 * tolerance, 2e-10)
