"""One solve of a batch on one discretisation: set up a stage, step it, and collect the trace."""

from contextlib import closing
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fem_oed.problem import with_initial_roots
from fem_oed.solver.adaptivity import resolution_limits
from fem_oed.solver.placed_probes import PlacedProbes
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import Attempt, Discretisation
from fem_oed.solver.stages import Backend, Batch, ProbeWeights
from fem_oed.solver.stepping import Integration, Observers, Schedule
from fem_oed.solver.trace import Trace


def solve_batch(
    backend: Backend,
    request: SolverRequest,
    discretisation: Discretisation,
    cases: np.ndarray,
    moves: np.ndarray | None,
    *,
    parameter_scales: np.ndarray,
    schedule: Schedule,
    observers: Observers,
    comm: MPI.Comm,
) -> Attempt:
    """Integrate some cases together from the start to the end. This is collective on `comm`.

    Args:
        backend: The compiled weak form.
        request: What to read.
        discretisation: The mesh and the step settings.
        cases: The values of the problem's names, with shape (case, name).
        moves: Displacements of the probes in metres, with shape (case, probe, axis), or None.
        parameter_scales: What counts as 100 % of each parameter, with shape (tangent,).
        schedule: Where the steps must restart and land.
        observers: Callbacks for progress and for whole fields.
        comm: The ranks that share the mesh.
    """
    problem = backend.form.problem
    section = discretisation.section
    placed = PlacedProbes(problem, request.probes, cases, moves, request.tangents)
    weights = ProbeWeights(
        backend.form, backend.outputs, section, placed.probes, len(cases), placed.moves
    )
    watched_names = {**problem.ranges, **request.limits}
    watched = tuple(backend.outputs.quantities.index(name) for name in watched_names)
    batch = Batch(
        section,
        with_initial_roots(problem, cases),
        weights,
        watched,
        comm,
        refinements=discretisation.refinements,
        has_limits=bool(request.limits),
    )
    parameter_scales = np.maximum(parameter_scales, discretisation.natural_scales)

    with np.errstate(all="ignore"), closing(backend.stage(batch)) as stage:
        integration = Integration(
            stage,
            schedule,
            discretisation.steps,
            parameter_scales=parameter_scales,
            sizes=discretisation.sizes,
            limited=list(request.limits),
            observers=observers,
        )
        integration.run()
        recorder = integration.recorder
        error_scales = integration.error_scales

        # How far the quantity that each probe reads has moved anywhere in the wall.
        peaks = error_scales.peaks[:, weights.quantities]
        peaks = np.where(weights.is_local[:, None], peaks, np.nan)[:, : len(request.probes)]
        floors, round_off = resolution_limits(problem, request.probes, peaks, parameter_scales)
        trace = Trace(
            steps=recorder.steps(),
            values=placed.restore(recorder.values()),
            extremes=recorder.extremes(),
            floors=floors,
            round_off=round_off,
            is_flow=np.array([problem.is_flow(probe.sensor) for probe in request.probes], bool),
        )
        return Attempt(
            trace=trace,
            discretisation=replace(discretisation, sizes=error_scales.sizes),
            indicator=error_scales.indicator(),
            effects=error_scales.effects(),
            events=recorder.events(),
            breakdowns=integration.breakdowns,
        )
