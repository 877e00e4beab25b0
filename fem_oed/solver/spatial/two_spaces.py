"""Solve one case on its mesh and in a finer space, and estimate the error from the difference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.model import SpatialError
from fem_oed.solver.adaptivity import compare
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.solver import Solver
from fem_oed.solver.spatial.finer_space import NoEstimateError, finer_space
from fem_oed.solver.spatial.location import shares_of_cells
from fem_oed.solver.stages import Stage, quantity_read
from fem_oed.solver.stepping import Observers, Schedule
from fem_oed.solver.trace import Trace

_FRAMES = 7  # times at which the whole fields are compared; a prime, so as not to match a period

# The error in time cancels, so the steps need only give the right kind of solution. They are those
# from which a refinement towards this tolerance would start.
_LOOSE_TOLERANCE = 3e-3
# A step may span several rows of a long record. Higher orders would extrapolate the jagged inputs
# that it then sees, and Newton's method would fail from there.
_LONGEST_STEP = 5 * 3600.0  # s, which still follows the daily cycle
_MIN_STEPS_IN_RECORD = 100
_ORDER_ACROSS_ROWS = 2
# Steps are too long if they take the outputs this far from the answer, as when they miss a pulse.
_UNLIKE_THE_ANSWER = 0.25
# Outputs that hardly feel the daily cycle, as deep in a wall, can do with steps of about a day or
# more. Their length has the golden share of a day left over, so that they sample all hours evenly.
# They do not follow that cycle, so they must come much nearer to the answer.
_DAY = 86400.0
_GOLDEN_SHARE = (5**0.5 - 1) / 2
_FEWEST_STEPS_IN_RECORD = 30
_ACCURACY_OF_FEWEST = 0.1  # of a step, which then matters only just after a restart
_BLIND_TO_SHORT_CYCLES = 0.1

# Two Fisher matrices may agree by chance. So they count as differing by at least this share of the
# difference between their series of sensitivities.
_UNCANCELLED_SHARE = 0.1
# At a wetting front, even the sensitivities can be wrong alike on several meshes, while the
# readings still converge. So this share of their difference counts too. It is fitted to the uptake
# of water by a brick.
_SHARE_OF_READINGS_AT_FRONTS = 0.4

_AT_REST = 1e-3  # of its size in the steady start: a reading that changes by less is at rest


@dataclass(frozen=True, eq=False)
class TwoSpaces:
    """The two solves of one case.

    Attributes:
        coarse: That on the mesh.
        fine: That in the finer space, with the same time steps.
        extrapolation: The error of the first over its difference from the second.
        estimate: That error in the required outputs, and where it arises.
    """

    coarse: Attempt
    fine: Attempt
    extrapolation: float
    estimate: SpatialError


@dataclass(frozen=True, eq=False)
class _Watched:
    """A solve with its whole fields.

    Attributes:
        frames: The fields that are judged, at each frame after t = 0, as `shares_of_cells` wants.
        initial_ranges: How far each quantity varies across the body at t = 0, by its name.
    """

    attempt: Attempt
    frames: list[np.ndarray]
    initial_ranges: dict[str, float]


def solve_in_two_spaces(
    solver: Solver, case: np.ndarray, moves: np.ndarray | None, answer: Attempt
) -> TwoSpaces:
    """Estimate the error in space of what a solver's request requires. Collective on its ranks.

    Args:
        solver: One for a problem on a mesh.
        case: The values of the problem's names, with shape (1, name).
        moves: Displacements of the probes, with shape (1, probe, axis), or None.
        answer: The solve whose error is wanted. It has the solver's probes.

    Raises:
        NoEstimateError: If the finer space is too large, or a solve fails.
    """
    solver = solver.for_discretisation(answer.discretisation)
    problem = solver.problem
    if not solver.request.required_probes:
        raise NoEstimateError("there is no sensor at which to measure it")
    space = finer_space(solver)

    coarse, discretisation = _solve_cheaply(solver, case, moves, answer)
    same_steps = Schedule(problem, case).with_steps(coarse.attempt.trace.times)
    in_finer_space = replace(discretisation, section=space.section)
    fine = _solve(space.solver, case, moves, in_finer_space, same_steps)
    for breakdown in {**coarse.attempt.breakdowns, **fine.attempt.breakdowns}.values():
        raise NoEstimateError(f"the solve to compare with failed: {breakdown.failure.message}")

    difference = _difference(solver, coarse, fine.attempt.trace)
    if not np.isfinite(difference):
        raise NoEstimateError("the solve to compare with gave values that are not finite")
    shares = shares_of_cells(solver, space, coarse.frames, fine.frames)
    worst = int(shares.argmax())
    section = problem.section
    region = next(region for region in problem.material_of if worst in section.regions[region])
    estimate = SpatialError(
        error=difference if _oscillates(solver) else space.extrapolation * difference,
        material=problem.material_of[region],
        point=tuple(section.points[section.cells[worst]].mean(axis=0).tolist()),
        shares=shares,
    )
    return TwoSpaces(coarse.attempt, fine.attempt, space.extrapolation, estimate)


def _solve_cheaply(
    solver: Solver, case: np.ndarray, moves: np.ndarray | None, answer: Attempt
) -> tuple[_Watched, Discretisation]:
    """Solve on the mesh, with the longest steps that give outputs like the answer's."""
    ways = _ever_shorter_steps(solver, case, answer.discretisation)
    for discretisation, schedule, allowed in ways:
        watched = _solve(solver, case, moves, discretisation, schedule)
        if watched.attempt.breakdowns:
            continue
        if _difference(solver, watched, answer.trace) < allowed:
            break
    return watched, discretisation


def _ever_shorter_steps(
    solver: Solver, case: np.ndarray, of_answer: Discretisation
) -> Iterator[tuple[Discretisation, Schedule, float]]:
    """Yield ways to step, the cheapest first, each with how far it may be from the answer."""
    schedule = Schedule(solver.problem, case)
    loose_steps = solver.refiner.first(case, schedule, solver.request, _LOOSE_TOLERANCE).steps
    if loose_steps.accuracy >= of_answer.steps.accuracy:
        loose = replace(of_answer, steps=replace(loose_steps, steps_per_row=1))
        rows = len(schedule.rows)
        if rows >= 2 * _MIN_STEPS_IN_RECORD:
            across_rows = replace(loose, steps=replace(loose.steps, max_order=_ORDER_ACROSS_ROWS))
            if stride := _rows_in_days(schedule):
                steps = replace(across_rows.steps, accuracy=_ACCURACY_OF_FEWEST)
                fewest = replace(loose, steps=steps)
                yield fewest, schedule.with_fewer_rows(stride), _BLIND_TO_SHORT_CYCLES
            stride = min(rows // _MIN_STEPS_IN_RECORD, int(_LONGEST_STEP / schedule.row_spacing))
            if stride > 1:
                yield across_rows, schedule.with_fewer_rows(stride), _UNLIKE_THE_ANSWER
        yield loose, schedule, _UNLIKE_THE_ANSWER
    yield of_answer, schedule, np.inf


def _rows_in_days(schedule: Schedule) -> int:
    """Return how many rows a step of about a day or more spans, or zero if they are too few."""
    days = schedule.ends[-1] / _FEWEST_STEPS_IN_RECORD / _DAY
    whole_days = np.floor(days - _GOLDEN_SHARE)
    return max(round((whole_days + _GOLDEN_SHARE) * _DAY / schedule.row_spacing), 0)


def _solve(
    solver: Solver,
    case: np.ndarray,
    moves: np.ndarray | None,
    discretisation: Discretisation,
    schedule: Schedule,
) -> _Watched:
    fields = _judged_fields(solver)
    per_100_percent = np.append(1.0, np.maximum(solver.scales, discretisation.natural_scales))
    frames: dict[float, np.ndarray] = {}
    initial_ranges: dict[str, float] = {}

    def keep_frame(stage: Stage, t: float) -> None:
        values = stage.values_everywhere()[..., 0]  # (cell, node, quantity, block)
        if t > 0:
            frames[t] = values[:, :, fields] * per_100_percent
        else:
            ranges = np.ptp(values[..., 0], axis=(0, 1)).tolist()
            initial_ranges.update(zip(stage.quantities, ranges, strict=True))

    frame_times = np.linspace(0, solver.problem.duration, _FRAMES + 1)[1:]
    observers = Observers(frames=frame_times, on_frame=keep_frame)
    attempt = solver.watch(case, discretisation, moves, schedule=schedule, observers=observers)
    return _Watched(attempt, list(frames.values()), initial_ranges)


def _judged_fields(solver: Solver) -> list[int]:
    """Return the fields that the required probes read, or all if any reads something else."""
    request, fields = solver.request, solver.problem.physics.fields
    read = {request.probes[i].sensor.field for i in request.required_probes}
    return [i for i, field in enumerate(fields) if field in read or not read <= set(fields)]


def _oscillates(solver: Solver) -> bool:
    """Tell whether the error changes sign from mesh to mesh, and so cannot be extrapolated.

    That of a Fisher matrix does with liquid water, where sensitivities spike as a front passes each
    node.
    """
    return solver.scheme.passes_saturation and solver.request.information is not None


def _difference(solver: Solver, coarse: _Watched, other: Trace) -> float:
    """Return how far a solve on the mesh is from another, in the tolerance's measure."""
    tolerance = solver.problem.study.model.tolerance
    request = solver.request
    if _oscillates(solver):
        of_readings = [
            replace(each, blocks=[0], slack=1 / _SHARE_OF_READINGS_AT_FRONTS)
            for each in request.requirements
        ]
        request = replace(request, requirements=(*request.requirements, *of_readings))
    least_sizes = _sizes_of_readings_at_rest(solver, coarse)
    differences = compare(coarse.attempt.trace, other, request, tolerance, least_sizes)
    return float(max(differences.required[0], _UNCANCELLED_SHARE * differences.sensitivities[0]))


def _sizes_of_readings_at_rest(solver: Solver, watched: _Watched) -> np.ndarray:
    """Return what the error of each probe that stays at its steady start is measured against.

    A reading's error is usually relative to its change in time. But a steady state has an error in
    space too, and no change. So it is relative to the field's range across the body, or for a total
    to the total itself. The result has shape (probe,), with zeros for the other probes.
    """
    problem, probes = solver.problem, solver.request.probes
    sizes = np.zeros(len(probes))
    if problem.study.model.initial is not None:
        return sizes
    readings = watched.attempt.trace.values[:, 0, :, 0]
    for i, probe in enumerate(probes):
        if probe.sensor.field in problem.physics.totals:
            sizes[i] = abs(readings[0, i])
        elif not problem.is_flow(probe.sensor):
            sizes[i] = watched.initial_ranges[str(quantity_read(problem, probe))]
    return np.where(np.ptp(readings, axis=0) < _AT_REST * sizes, sizes, 0.0)
