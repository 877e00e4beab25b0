"""The discretisations of the high-order scheme.

The first mesh is graded towards each face, where its cells are as thick as a signal penetrates.
Each finer one has more cells where the error indicator is large, and allows less error in a step.
"""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fem_oed.problem import Kinks, PdeProblem, with_initial_roots
from fem_oed.solver.adaptivity.meshing import graded_mesh, refined_mesh
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import HIGH_ORDER
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.stages import Backend, Batch, ProbeWeights
from fem_oed.solver.stepping import Schedule, StepSettings

MIN_ACCURACY = 1e-10
"""The least relative error that a step is asked for. Below it, round-off takes over."""

_REFERENCE_TOLERANCE = 1e-3  # the first mesh and steps are tuned for this, and scaled for others

# The error allowed in a step.
_FIRST_ACCURACY = 6.0  # times the tolerance
_TIGHTENING = 16.0  # with much less, a plan that is solved alone misses the tolerance
_TIGHTENING_AFTER_FAILURE = 2.0  # with nothing to compare, there is no call for much shorter steps

# The first mesh resolves what follows a jump, from this share of the time between switches onwards.
_TRANSIENT = 0.005
_TARGET_INDICATOR = 30.0  # what a refined mesh aims for, as a multiple of a step's accuracy

# At the middle node of a cell of degree 4, stiffness over mass is this times diffusivity / width².
_STIFFNESS_OVER_MASS = 24.5

# With kinks in the laws, errors fall only with the square of the cells' and the steps' sizes.
_FIRST_STEPS_PER_FRONT = 56
_FIRST_DENSITY_WITH_JUMPS = 2.0  # times as many cells as with smooth laws
_TIGHTEST_START = 0.1  # of the reference tolerance: a tighter one does not start any finer
_SPLIT_WITH_JUMPS = 2.0
_MAX_ORDER_WITH_JUMPS = 3  # higher orders ring after each jump in a tangent


class HighOrderSequence:
    """The first discretisation and the finer ones. `Refiner` describes the arguments."""

    def __init__(self, backend: Backend, typical: np.ndarray) -> None:
        self._backend = backend
        self._problem = backend.form.problem
        self._typical = typical
        # The tangents jump as a node passes a kink in a stored amount.
        self._tangents_jump = self._problem.kinks is Kinks.IN_STORAGE

    def first(
        self, cases: np.ndarray, schedule: Schedule, request: SolverRequest, tolerance: float
    ) -> Discretisation:
        """Return a discretisation that should come within a few tolerances."""
        problem = self._problem
        looseness = tolerance / _REFERENCE_TOLERANCE
        second_order_fineness = max(looseness, _TIGHTEST_START) ** -0.5

        steps = StepSettings(_FIRST_ACCURACY * tolerance)
        if problem.kinks is not Kinks.NONE:
            steps_per_front = _FIRST_STEPS_PER_FRONT * second_order_fineness
            steps = replace(
                steps, steps_per_front=steps_per_front, front_time=self._crossing_time()
            )
        if self._tangents_jump:
            steps = replace(steps, max_order=_MAX_ORDER_WITH_JUMPS)
        if not problem.wall:
            return Discretisation(problem.section, steps)

        times = self._times_to_resolve(schedule, has_limits=bool(request.limits))
        penetration_depths = np.sqrt(self._diffusivities[:, None] * times)
        first_cells = penetration_depths * looseness ** (1 / HIGH_ORDER.degree)
        radius = problem.study.model.inner_radius
        if radius:  # around a wire, the profile bends within its radius
            first_cells[0, 0] = min(first_cells[0, 0], radius)
        density = 1.0
        if self._tangents_jump:
            density = _FIRST_DENSITY_WITH_JUMPS * second_order_fineness
        return Discretisation(graded_mesh(problem, cases, first_cells, density), steps)

    def finer(self, cases: np.ndarray, attempt: Attempt, *, any_solved: bool) -> Discretisation:
        """Return the discretisation to follow an attempt."""
        coarse = attempt.discretisation
        steps = _finer_steps(coarse.steps, any_solved=any_solved)
        if not self._problem.wall:
            return replace(coarse, steps=steps)
        section = refined_mesh(
            self._problem,
            cases,
            coarse.section,
            indicator=attempt.indicator.max(axis=0),
            target=_TARGET_INDICATOR * steps.accuracy,
            split=_SPLIT_WITH_JUMPS if self._tangents_jump else None,
        )
        return replace(coarse, section=section, steps=steps)

    def _times_to_resolve(self, schedule: Schedule, *, has_limits: bool) -> np.ndarray:
        """Return the time scale of the signal at each layer's faces, with shape (layer, side).

        It is infinite at an outer face where nothing happens.
        """
        problem = self._problem
        time_scale = schedule.time_scale
        if _has_jumps(problem):
            after_jump = _TRANSIENT * problem.duration / len(schedule.ends)
            time_scale = min(time_scale, after_jump)
        times = np.full((len(self._diffusivities), 2), time_scale)
        for face, index in (("left", (0, 0)), ("right", (-1, 1))):
            if _is_quiet(problem, face):
                times[index] = np.inf
            elif has_limits:
                # A brief pulse heats a thin layer, and a coarse mesh would miss its peak.
                times[index] = min(time_scale, schedule.briefest_input())
        return times

    def _crossing_time(self) -> float:
        """Return how long a diffusion front takes to cross the wall, or infinity if unknown."""
        wall = self._problem.wall
        if not wall:
            return np.inf
        root_times = np.diff(wall.faces) / np.sqrt(self._diffusivities)
        return float(np.sum(root_times) ** 2) or np.inf

    @cached_property
    def _diffusivities(self) -> np.ndarray:
        """The least diffusivity of each layer among the typical cases, in m²/s."""
        of_each_case = [_initial_diffusivities(self._backend, case) for case in self._typical]
        return np.asarray(np.min(of_each_case, axis=0))


def _finer_steps(steps: StepSettings, *, any_solved: bool) -> StepSettings:
    if not any_solved:
        accuracy = max(steps.accuracy / _TIGHTENING_AFTER_FAILURE, MIN_ACCURACY)
        return replace(steps, accuracy=accuracy)
    return replace(
        steps,
        accuracy=max(steps.accuracy / _TIGHTENING, MIN_ACCURACY),
        steps_per_row=2 * steps.steps_per_row,
        steps_per_front=2 * steps.steps_per_front,
    )


def _initial_diffusivities(backend: Backend, case: np.ndarray) -> np.ndarray:
    """Return the diffusivity of each layer's slowest field in one case's initial state.

    It is read from the Jacobian on a mesh of one cell for each layer, so it holds for any physics.
    The Jacobian is stiffness + shift * mass, and two shifts tell the two apart.
    """
    problem = backend.form.problem
    section = problem.section
    no_probes = ProbeWeights(backend.form, backend.outputs, section, (), 1)
    batch = Batch(section, with_initial_roots(problem, case[None]), no_probes, (), MPI.COMM_SELF)
    with closing(backend.stage(batch)) as stage:
        stage.numbers.set_time(0.0)
        stage.start()
        stage.bdf.keep()
        stiffness = stage.jacobian_diagonal(0.0)
        mass = (stage.jacobian_diagonal(1 / problem.duration) - stiffness) * problem.duration
    with np.errstate(all="ignore"):
        rates = stiffness / mass
    slowest_rates = np.where(rates > 0, rates, np.inf).min(axis=1)
    widths = np.diff(section.points[:, 0])
    return np.asarray(slowest_rates * widths**2 / _STIFFNESS_OVER_MASS)


def _has_jumps(problem: PdeProblem) -> bool:
    """Return whether anything jumps, at the start or later, so that a thin boundary layer forms."""
    study = problem.study
    initial = study.model.initial
    if initial is not None:
        differs_by_material = any(isinstance(value, Mapping) for value in initial.values())
        if differs_by_material:
            return True
        for face in study.boundaries:
            # A constant condition that does not hold at the start is a jump at t = 0.
            if _is_constant(problem, face) and not _is_quiet(problem, face):
                return True
    if any("heat_source" in material.laws for material in problem.materials.values()):
        return True
    nodes = (node for _, expression in study.expressions() for node in expression.walk())
    return any(node.op in ("steps", "repeat") for node in nodes)


def _is_constant(problem: PdeProblem, face: str) -> bool:
    """Return whether none of a face's values depends on time."""
    moving = {"t", *problem.signals}
    return not any(value.names & moving for value in problem.study.boundaries[face].values())


def _is_quiet(problem: PdeProblem, face: str) -> bool:
    """Return whether a face is sealed, held at the initial values, or open to air that has them."""
    physics = problem.physics
    initial = problem.study.model.initial or {}
    transfer_coefficients = {physics.surface(field).transfer for field in physics.fields}
    for key, value in problem.study.boundaries.get(face, {}).items():
        field = key.removesuffix("_air")
        if field in transfer_coefficients:
            continue
        if value.names or value != initial.get(field):
            return False
    return True
