"""The discretisations that a case is solved on, from a rough first one to as fine as it needs."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fem_oed.problem import Corners, with_initial_roots
from fem_oed.solver.adaptivity.low_order import finer_wet_level, first_wet_level
from fem_oed.solver.adaptivity.meshing import DEGREE, graded_mesh, refined_mesh
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.stages import Batch, Method, ProbeWeights
from fem_oed.solver.stepping import Schedule, StepSettings

_DEFAULT_TOLERANCE = 1e-3
_STIFFNESS = 24.5  # at the middle node of a cell of degree 4, stiffness over mass is this times diffusivity / width²

# The error allowed in a step.
_FIRST_ACCURACY = 6.0  # tolerances
_TIGHTENING = 16.0  # much less, and a plan solved alone misses the tolerance
_TIGHTENING_AFTER_FAILURE = 2.0  # with nothing to compare, there is no call for much shorter steps
_TIGHTEST = 1e-10

# The mesh.
_TRANSIENT = 0.005  # of the time between two switches: the first mesh resolves what follows a jump from then on
_INDICATOR = 30.0  # what a refined mesh aims for, in units of a step's accuracy

# With corners in the laws, errors fall only with the square of the cells' and steps' sizes.
_FIRST_STEPS_PER_FRONT = 56
_FIRST_CELLS_WITH_CORNERS = 2.0  # times as many as with smooth laws
_FINEST_START = 0.1  # of the default tolerance: for a tighter one, the first level is no finer
_SPLIT_WITH_CORNERS = 2.0
_ORDER_WITH_JUMPS = 3  # higher ones ring after each jump in a tangent

# Work is counted in a cell's arithmetic for one field and block, which takes about a tenth of a microsecond a case.
_WORK_PER_STEP = 1000  # of Python and TS
_LEAST_CASES = 4  # fewer cost as much, in the lanes of a vector
_WORK_GROWTH = 2.5  # from one level to the next
_SENSIBLE_WORK = 1e8
_SENSIBLE_WET_WORK = 3e7
_SENSIBLE_GROWTH = 12  # times the first level's work, however much that is
_MOST_CELLS = 1500
_MOST_TRACE_BYTES = 60e6


class Levels:
    """The levels of one problem. On a user's mesh only the steps change."""

    def __init__(self, method: Method, typical: np.ndarray) -> None:
        """The first mesh suits the `typical` cases."""
        self._method, self._problem, self._typical = method, method.form.problem, typical
        self._has_jumps = self._problem.corners is Corners.IN_STORAGE
        """Whether the tangents jump as nodes pass a corner."""

    @cached_property
    def _diffusivities(self) -> np.ndarray:
        return np.asarray(
            np.min([self._diffusivities_of(case[None]) for case in self._typical], axis=0)
        )

    def _diffusivities_of(self, case: np.ndarray) -> np.ndarray:
        """Of each layer's slowest field at the start, whatever the physics, from the Jacobian's diagonal."""
        problem, method, section = self._problem, self._method, self._problem.section
        no_probes = ProbeWeights(method.form, method.outputs, section, (), len(case))
        with closing(
            method.stage(
                Batch(section, with_initial_roots(problem, case), no_probes, (), MPI.COMM_SELF)
            )
        ) as stage:
            stage.numbers.set_time(0.0)
            stage.start()
            stage.bdf.keep()
            stiffness = stage.diagonal(0.0)
            mass = (stage.diagonal(1 / problem.duration) - stiffness) * problem.duration
        with np.errstate(all="ignore"):
            ratios = stiffness / mass
        return (
            np.where(ratios > 0, ratios, np.inf).min(axis=1)
            * np.diff(section.points[:, 0]) ** 2
            / _STIFFNESS
        )

    def first(
        self, cases: np.ndarray, schedule: Schedule, request: SolverRequest, tolerance: float
    ) -> Discretisation:
        """A level that should come within a few tolerances."""
        problem, looseness = self._problem, tolerance / _DEFAULT_TOLERANCE
        if problem.is_wet:
            return first_wet_level(problem, cases)
        steps = StepSettings(_FIRST_ACCURACY * tolerance)
        fineness = max(looseness, _FINEST_START) ** -0.5
        if problem.corners is not Corners.NONE:
            steps = replace(
                steps,
                steps_per_front=_FIRST_STEPS_PER_FRONT * fineness,
                front_time=self._diffusion_time(),
            )
        if self._has_jumps:
            steps = replace(steps, highest_order=_ORDER_WITH_JUMPS)
        if not problem.wall:
            return Discretisation(problem.section, steps)

        # The first cell at a face is as deep as a signal penetrates.
        after_jump = _TRANSIENT * problem.duration / len(schedule.ends)
        time_scale = (
            min(schedule.time_scale, after_jump) if self._starts_abruptly() else schedule.time_scale
        )
        times = np.full((len(self._diffusivities), 2), time_scale)
        for layer, side, name in ((0, 0, "left"), (-1, 1, "right")):
            if self._is_quiet(name):
                times[layer, side] = np.inf
            elif (
                request.limits
            ):  # a brief pulse heats a thin layer, and a coarse mesh would miss its peak
                times[layer, side] = min(time_scale, schedule.briefest_event())
        first_cells = np.sqrt(self._diffusivities[:, None] * times) * looseness ** (1 / DEGREE)
        if (
            radius := problem.study.model.inner_radius
        ):  # around a wire, the profile bends within its radius
            first_cells[0, 0] = min(first_cells[0, 0], radius)
        density = _FIRST_CELLS_WITH_CORNERS * fineness if self._has_jumps else 1.0
        return Discretisation(graded_mesh(problem, cases, first_cells, density), steps)

    def _diffusion_time(self) -> float:
        """How long a front takes to cross the wall."""
        if not self._problem.wall:
            return np.inf
        return (
            float(np.sum(np.diff(self._problem.wall.faces) / np.sqrt(self._diffusivities)) ** 2)
            or np.inf
        )

    def _starts_abruptly(self) -> bool:
        """Whether some face's conditions switch, or hold from t = 0 at other than the initial values."""
        study, moving = self._problem.study, {"t", *self._problem.signals}
        if any(isinstance(value, Mapping) for value in (study.model.initial or {}).values()):
            return True
        for face, keys in study.boundaries.items():
            is_constant = not any(value.names & moving for value in keys.values())
            if is_constant and study.model.initial is not None and not self._is_quiet(face):
                return True
        if any("heat_source" in material.laws for material in self._problem.materials.values()):
            return True
        return any(
            node.op in ("steps", "repeat")
            for _, value in study.expressions()
            for node in value.walk()
        )

    def _is_quiet(self, face: str) -> bool:
        """Whether a face is sealed, or held at the initial values, or open to air that has them."""
        study = self._problem.study
        initial = list((study.model.initial or {}).items())
        transfers = {
            self._problem.physics.surface(field).transfer for field in self._problem.physics.fields
        }
        values = (
            (key.removesuffix("_air"), value)
            for key, value in study.boundaries.get(face, {}).items()
        )
        return all(
            key in transfers or ((key, value) in initial and not value.names)
            for key, value in values
        )

    def finer(self, cases: np.ndarray, attempt: Attempt, *, any_solved: bool) -> Discretisation:
        """The level after an attempt at some cases."""
        level, steps = attempt.discretisation, attempt.discretisation.steps
        if level.is_wet:
            return finer_wet_level(self._problem, level)
        if any_solved:
            steps = replace(
                steps,
                steps_per_row=2 * steps.steps_per_row,
                steps_per_front=2 * steps.steps_per_front,
            )
        tightening = _TIGHTENING if any_solved else _TIGHTENING_AFTER_FAILURE
        steps = replace(steps, accuracy=max(steps.accuracy / tightening, _TIGHTEST))
        if not self._problem.wall:
            return replace(level, steps=steps)
        indicator = attempt.indicator.max(axis=0)
        target = _INDICATOR * steps.accuracy
        split = _SPLIT_WITH_CORNERS if self._has_jumps else None
        section = refined_mesh(self._problem, cases, level.section, indicator, target, split)
        return replace(level, section=section, steps=steps)

    def work(self, attempt: Attempt) -> float:
        """What an attempt would cost for one case. It is counted and not timed, so that results can be repeated."""
        form, level, trace = self._method.form, attempt.discretisation, attempt.trace
        arithmetic = len(level.section.cells) * len(form.fields) * form.blocks * _LEAST_CASES
        return float(len(trace.times) * (_WORK_PER_STEP + arithmetic))

    def is_large(self, attempt: Attempt) -> bool:
        """Whether the same cases on a finer level would take too much memory."""
        return attempt.trace.values.nbytes > _MOST_TRACE_BYTES

    def is_last(self, attempt: Attempt, *, has_result: bool = True) -> bool:
        """Whether the level after an attempt would be lost in round-off, or too large or costly for a single case.

        More may be spent to get a result at all than to improve one.
        """
        level, trace = attempt.discretisation, attempt.trace
        is_crowded = self._problem.wall is not None and len(level.section.cells) > _MOST_CELLS
        budget = max(_SENSIBLE_WORK, _SENSIBLE_GROWTH * level.first_work)
        if level.is_wet and has_result:
            budget = _SENSIBLE_WET_WORK
        is_costly = _WORK_GROWTH * self.work(attempt) > budget
        is_large = trace.values.nbytes > _MOST_TRACE_BYTES * trace.cases
        return is_crowded or is_costly or is_large or level.steps.accuracy <= _TIGHTEST
