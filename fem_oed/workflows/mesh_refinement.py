"""Refine the mesh of a detail of blocks towards the tolerance, once for a whole run.

This is the usual loop of solve, estimate and refine, on one typical case. All the plans of a sweep
and all the steps of a fit then share the mesh, so that it adds no noise to their differences.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from fem_oed.doe import Sweep, design_problems, plans_of
from fem_oed.estimation import objective_of_studies
from fem_oed.model import Model, Request, SpatialError
from fem_oed.problem import (
    PdeProblem,
    Problem,
    Refinement,
    max_unknowns,
    on_graded_mesh,
    refined_grid,
)
from fem_oed.runtime import Job
from fem_oed.study import only_plan
from fem_oed.workflows.models import ModelMaker
from fem_oed.workflows.simulation import differentiable_parameters, simulation_request

type Purpose = Literal["readings", "sensitivities", "design", "fit", "check"]
"""What a run must get right: the readings, their derivatives too, or what a design or fit uses.

A check stands for the study's designs, or for its readings if it has none.
"""

# The factor by which one refinement multiplies the unknowns. It is larger for a larger error.
_GROWTH = (2.0, 4.0)
_LEAST_USEFUL_GROWTH = 1.2  # With less room than this in the budget, the mesh stays as it is.


def with_refined_mesh(problem: Problem, job: Job, purpose: Purpose) -> Problem:
    """Return a problem with blocks on the mesh for a run, and any other as it is. Collective.

    The trial solves are never partitioned, so the mesh is the same on any number of ranks.

    Args:
        problem: The problem, as `bind` returns it.
        job: The ranks. A checkpoint keeps the estimates, so a resumed run finds the same mesh.
        purpose: Which outputs should meet the tolerance.
    """
    if not isinstance(problem, PdeProblem) or problem.detail is None:
        return problem
    make_model = ModelMaker(job, is_serial=True)
    # The trials work on copies, because the run itself will raise the same warnings again.
    model, case = _typical_run(problem.on_grid(problem.grid), job, make_model, purpose)
    budget = max_unknowns(problem, is_reduced=model.name == "reduced")

    def estimate_on(trial: PdeProblem) -> SpatialError | None:
        return _spatial_error(trial.on_grid(trial.grid), model.request, case, job, make_model)

    return _refine(on_graded_mesh(problem, budget), budget, estimate_on)


def _typical_run(
    problem: PdeProblem, job: Job, make_model: ModelMaker, purpose: Purpose
) -> tuple[Model, np.ndarray]:
    """Return the model that the run will use, and its middle plan at the guess: (1, name)."""
    if purpose == "fit":
        (experiment,) = objective_of_studies([problem], job, make_model).experiments
        return experiment.model, experiment.case[None]
    plans = plans_of(problem) if purpose in ("design", "check") else only_plan(problem.study)[None]
    plan = plans[len(plans) // 2]
    if purpose == "design" or (purpose == "check" and problem.study.designs):
        designs = design_problems(problem)
        return Sweep(designs, job, make_model).model, problem.cases(plan, designs[0].samples[0])
    parameters = differentiable_parameters(problem)[0] if purpose == "sensitivities" else ()
    request = simulation_request(problem, parameters)
    return job.in_turn(lambda: make_model(problem, request)), problem.cases(plan)


def _spatial_error(
    problem: PdeProblem, request: Request, case: np.ndarray, job: Job, make_model: ModelMaker
) -> SpatialError | None:
    """Estimate a case's error in space on one rank, and return it on all."""
    model = job.in_turn(lambda: make_model(problem, request))

    def work(_: int) -> list[SpatialError | None]:
        return [model.spatial_error(case) if job.group.rank == 0 else None]

    ((estimate,),) = job.share("refining the mesh", [1], work)
    return estimate


def _refine(
    problem: PdeProblem, budget: int, estimate_on: Callable[[PdeProblem], SpatialError | None]
) -> PdeProblem:
    """Refine until the estimate meets the tolerance, or the budget is spent."""
    tolerance = problem.study.model.tolerance
    record = Refinement(problem.unknowns, budget, steps=0, end="budget")
    while _LEAST_USEFUL_GROWTH * record.unknowns <= budget:
        estimate = estimate_on(problem)
        if estimate is None or estimate.error is None:
            record = replace(record, end="no estimate")
            break
        if estimate.error <= tolerance:
            record = replace(record, end="tolerance")
            break
        growth = float(np.clip(estimate.error / tolerance, *_GROWTH))
        finer = _finer(problem, estimate.shares, growth, budget)
        if finer is None:
            break
        problem = finer
        record = replace(record, unknowns=problem.unknowns, steps=record.steps + 1)
    problem.refinement = record
    return problem


def _finer(
    problem: PdeProblem, shares: np.ndarray, growth: float, budget: int
) -> PdeProblem | None:
    """Return the problem with about `growth` times the unknowns, or None if the budget is spent."""
    assert problem.detail is not None
    allowed = float(problem.unknowns)
    while allowed < budget:  # On a very coarse mesh, even the least refinement may be more.
        allowed = min(growth * allowed, budget)
        grid = refined_grid(
            problem.detail,
            problem.grid,
            shares,
            degree=problem.degree_on_mesh,
            max_nodes=allowed / len(problem.physics.fields),
        )
        finer = problem.on_grid(grid)
        if finer.unknowns > problem.unknowns:
            return finer
    return None
