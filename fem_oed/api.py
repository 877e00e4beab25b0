"""The commands as functions. Each is collective on `comm`, and returns its result on every rank.

Whatever loads PETSc is imported within the functions, because `start` must come first: it tells
PETSc which ranks to start on.
"""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from fem_oed.errors import InputError, RunError, at
from fem_oed.runtime import Checkpoint, Job, Progress, raise_on_all_ranks, start, versions
from fem_oed.study import Study

if TYPE_CHECKING:
    from fem_oed import results
    from fem_oed.problem import Problem
    from fem_oed.workflows import Purpose

type _Folder = str | PathLike[str] | None


def check(
    study: Study,
    *,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
) -> "results.CheckResult":
    """Validate a study, and measure its error, time and memory on a few trial plans.

    Args:
        study: What to check.
        comm: The ranks that share the work. The default is the world.
        ranks_per_plan: So many ranks solve each plan together, on a partitioned mesh.
        progress: Is called on rank 0 with a stage's name, the work done and the work in all.

    Returns:
        A summary to print.

    Raises:
        InputError: If the study makes no sense.
    """
    job = Job(start(comm), ranks_per_plan, progress)
    from fem_oed import results, workflows

    make_model = workflows.ModelMaker(job)
    outcome = _run(study, job, "check", lambda problem: workflows.check(problem, job, make_model))
    return results.CheckResult.from_outcome(outcome)


def simulate(
    study: Study,
    *,
    sensitivities: bool = False,
    noise: bool = False,
    seed: int = 0,
    fields: bool = False,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
) -> "results.Simulation":
    """Simulate what the sensors read under one plan.

    Args:
        study: Each of its variables must have one value. Fix them with `study.set`.
        sensitivities: Whether to give the readings' derivatives by the parameters too.
        noise: Whether to add the sensors' errors, as a logger would record them.
        seed: That of those errors.
        fields: Whether to keep the whole fields, for ParaView.
        comm: The ranks that share the work. The default is the world.
        ranks_per_plan: So many ranks solve the plan together, on a partitioned mesh.
        progress: Is called on rank 0 with a stage's name, the work done and the work in all.

    Returns:
        The times, with each sensor's readings in SI units.

    Raises:
        InputError: If the study makes no sense.
        RunError: If the solve fails. Its `partial` is the simulation up to there, if there is any.
    """
    if seed < 0:
        raise InputError("--seed: must not be negative")
    job = Job(start(comm), ranks_per_plan, progress)
    from fem_oed import results, workflows

    def command(problem: "Problem") -> workflows.SimulationOutcome:
        return workflows.simulate(
            problem,
            job,
            workflows.ModelMaker(job),
            sensitivities=sensitivities,
            seed=seed if noise else None,
            fields=fields,
        )

    outcome = _run(study, job, "sensitivities" if sensitivities else "readings", command)
    simulation = results.Simulation.from_outcome(outcome, comm=job.comm)
    if simulation.failure:
        error = RunError(f"the solve failed: {simulation.failure}")
        error.partial = simulation
        raise error
    return simulation


def design(
    study: Study,
    *,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
    checkpoint: _Folder = None,
) -> "results.DesignResult":
    """Find the best plan and sensors for each of a study's designs.

    Args:
        study: One with `[[designs]]`.
        comm: The ranks that share the work. The default is the world.
        ranks_per_plan: So many ranks solve each plan together, on a partitioned mesh.
        progress: Is called on rank 0 with a stage's name, the work done and the work in all.
        checkpoint: A folder that keeps finished work, from which the same call carries on.

    Returns:
        The optimum of each design, with the precision that it predicts.

    Raises:
        InputError: If the study makes no sense, or no design has a feasible plan.
        RunError: If every plan failed.
    """
    job = Job(start(comm), ranks_per_plan, progress)
    from fem_oed import doe, results, workflows

    make_model = workflows.ModelMaker(job)
    outcome = _run(
        study, job, "design", lambda problem: doe.design(problem, job, make_model), checkpoint
    )
    return results.DesignResult.from_outcome(outcome, comm=job.comm, checkpoint=job.checkpoint)


def fit(
    *studies: Study,
    starts: int = 1,
    profile: bool = False,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
    checkpoint: _Folder = None,
) -> "results.FitResult":
    """Estimate parameters from measured data, by weighted least squares.

    Args:
        studies: Each has `[fit]` and `[[data]]`. They share the parameters of the same name.
        starts: How many starting points to spread over the parameters' ranges.
        profile: Whether the intervals come from the profile likelihood, and not from the curvature.
        comm: The ranks that share the work. The default is the world.
        ranks_per_plan: So many ranks do each solve together, on a partitioned mesh.
        progress: Is called on rank 0 with a stage's name, the work done and the work in all.
        checkpoint: A folder that keeps finished work, from which the same call carries on.

    Returns:
        The estimates with their intervals, the residuals, and a verdict on them.

    Raises:
        InputError: If a study or a data file makes no sense.
        RunError: If the fit does not converge.
    """
    if not studies:
        raise InputError("fit needs at least one study")
    job = Job(start(comm), ranks_per_plan, progress)
    from fem_oed import estimation, results, workflows

    with job:
        problems = [_bind(study, job) for study in studies]
        _open_checkpoint(job, checkpoint, problems, ("fit", starts, profile), with_readings=True)
        problems = [workflows.with_refined_mesh(problem, job, "fit") for problem in problems]
        make_model = workflows.ModelMaker(job)
        try:
            outcome = estimation.fit(problems, job, make_model, starts=starts, profiled=profile)
        except RunError as error:
            # The same call would only fail again, unless the machine was at fault.
            if job.checkpoint and job.comm.rank == 0 and not error.is_retryable:
                job.checkpoint.discard()
            raise
    return results.FitResult.from_outcome(outcome, comm=job.comm, checkpoint=job.checkpoint)


def verify(
    study: Study,
    *,
    runs: int = 100,
    seed: int = 0,
    over: str | None = None,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
    checkpoint: _Folder = None,
) -> "results.VerifyResult":
    """Design, and then check the predicted errors by fitting noisy synthetic experiments.

    Args:
        study: One with `[[designs]]`, whose sensors have `every`.
        runs: How many experiments to simulate and fit under each plan.
        seed: That of their noise.
        over: A variable, or "sensors". Each of its values is tried too, besides the best plan.
        comm: The ranks that share the work. The default is the world.
        ranks_per_plan: So many ranks solve each plan together, on a partitioned mesh.
        progress: Is called on rank 0 with a stage's name, the work done and the work in all.
        checkpoint: A folder that keeps finished work, from which the same call carries on.

    Returns:
        What `design` returns, with the errors and the coverage that the fits showed.

    Raises:
        InputError: If the study makes no sense, or no design has a feasible plan.
        RunError: If every plan failed.
    """
    job = Job(start(comm), ranks_per_plan, progress)
    from fem_oed import results, workflows

    def command(problem: "Problem") -> workflows.VerifyOutcome:
        make_model = workflows.ModelMaker(job)
        return workflows.verify(problem, job, make_model, runs=runs, seed=seed, over=over)

    outcome = _run(study, job, "design", command, checkpoint, (runs, seed, over))
    return results.VerifyResult.from_outcome(outcome, comm=job.comm, checkpoint=job.checkpoint)


def _run[T](
    study: Study,
    job: Job,
    purpose: "Purpose",
    command: Callable[["Problem"], T],
    checkpoint: _Folder = None,
    options: tuple[object, ...] = (),
) -> T:
    """Bind a study and run a command on it. An error then names the study's file.

    The purpose says what the mesh of any blocks is refined for.
    """
    from fem_oed.workflows import with_refined_mesh

    with job:
        problem = _bind(study, job)
        _open_checkpoint(job, checkpoint, [problem], options)
        with at(study.label):
            return command(with_refined_mesh(problem, job, purpose))


def _bind(study: Study, job: Job) -> "Problem":
    from fem_oed.problem import bind

    if not isinstance(study, Study):
        raise InputError(f"expected a Study, such as fem_oed.load returns, got {study!r:.60}")
    with raise_on_all_ranks(job.comm), at(study.label):
        return bind(study)


def _open_checkpoint(
    job: Job,
    folder: _Folder,
    problems: Sequence["Problem"],
    options: tuple[object, ...],
    *,
    with_readings: bool = False,
) -> None:
    """Give the job a checkpoint whose key changes with all that could change the result."""
    from fem_oed.problem import fingerprint
    from fem_oed.workflows import model_signature

    if folder is None:
        return
    key = repr((versions(), options))
    for problem in problems:
        with at(problem.study.label):
            key = fingerprint(problem, model_signature(problem), key, with_readings=with_readings)
    job.checkpoint = Checkpoint(Path(folder), job.comm.bcast(key))
