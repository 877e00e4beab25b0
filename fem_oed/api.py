"""The commands as functions. Each is collective on `comm`, by default the world, and returns on every rank.

`ranks_per_plan` splits the ranks into groups that each solve on a partitioned mesh. `progress` is called on
rank 0 with a stage's name, the work done and the work in all. `checkpoint` names a folder in which finished
work is kept, and from which the same call carries on.
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from fem_oed.errors import InputError, RunError, at
from fem_oed.runtime import Job, Journal, Progress, together
from fem_oed.runtime import startup as engine
from fem_oed.study import Study

# Whatever loads PETSc is imported only once the communicator is known: see `engine.start`.
if TYPE_CHECKING:
    from fem_oed import results
    from fem_oed.problem import PdeProblem

type _Folder = str | PathLike[str] | None


def _bind(study: Study, job: Job) -> "PdeProblem":
    from fem_oed.problem import bind_pde

    if not isinstance(study, Study):
        raise InputError(f"expected a Study, such as fem_oed.load returns, got {study!r:.60}")
    with together(job.comm), at(study.label):
        return bind_pde(study)


def _keep_journal(
    job: Job, checkpoint: _Folder, problems: list["PdeProblem"], *options: object, fit: bool = False
) -> None:
    from fem_oed.problem import fingerprint
    from fem_oed.solver import weak_form_signature

    if checkpoint is None:
        return
    digest = repr((engine.versions(), options))
    for problem in problems:
        with at(problem.study.label):
            digest = fingerprint(problem, weak_form_signature(problem), digest, with_readings=fit)
    job.journal = Journal(Path(checkpoint), job.comm.bcast(digest))


def _run[T](
    study: Study,
    job: Job,
    command: Callable[["PdeProblem"], T],
    checkpoint: _Folder = None,
    *options: object,
) -> T:
    with job:
        problem = _bind(study, job)
        _keep_journal(job, checkpoint, [problem], *options)
        with at(study.label):
            return command(problem)


def check(
    study: Study,
    *,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
) -> "results.CheckResult":
    """Validate a study, measure its discretisation error by refining, and estimate its time and memory."""
    job = Job(engine.start(comm), ranks_per_plan, progress)
    from fem_oed import results
    from fem_oed.workflows.trial_run import check as _check

    return results.CheckResult(**vars(_run(study, job, lambda problem: _check(problem, job))))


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
    """Solve one plan. Fix the variables first, with `study.set`.

    If the solve fails on the way, the RunError's `partial` is the simulation up to there.
    """
    if seed < 0:
        raise InputError("--seed: must not be negative")
    job = Job(engine.start(comm), ranks_per_plan, progress)
    from fem_oed import results
    from fem_oed.workflows.models import ModelMaker
    from fem_oed.workflows.simulation import simulate as _simulate

    drawn = seed if noise else None
    found = _run(
        study,
        job,
        lambda p: _simulate(
            p, job, ModelMaker(job), sensitivities=sensitivities, seed=drawn, fields=fields
        ),
    )
    simulation = results.Simulation(**vars(found), comm=job.comm)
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
    """Find the best plan and sensors for each of the study's designs."""
    job = Job(engine.start(comm), ranks_per_plan, progress)
    from fem_oed import results
    from fem_oed.doe.driver import design as _design

    found = _run(study, job, lambda problem: _design(problem, job), checkpoint)
    return results.DesignResult(**vars(found), comm=job.comm, journal=job.journal)


def fit(
    *studies: Study,
    starts: int = 1,
    profile: bool = False,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
    checkpoint: _Folder = None,
) -> "results.FitResult":
    """Estimate parameters from the studies' data; they share those of the same name.

    Raises RunError if the fit does not converge.
    """
    if not studies:
        raise InputError("fit needs at least one study")
    job = Job(engine.start(comm), ranks_per_plan, progress)
    from fem_oed import results
    from fem_oed.estimation.driver import fit as _fit

    with job:
        problems = [_bind(study, job) for study in studies]
        _keep_journal(job, checkpoint, problems, "fit", starts, profile, fit=True)
        try:
            found = _fit(problems, job, starts=starts, profiled=profile)
        except RunError as error:
            if (
                job.journal and job.comm.rank == 0 and not error.is_the_machines
            ):  # it would only fail again
                job.journal.discard()
            raise
    return results.FitResult(**vars(found), comm=job.comm, journal=job.journal)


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
    """Design, then fit noisy synthetic experiments: at the best plan, and `over` a variable or "sensors"."""
    job = Job(engine.start(comm), ranks_per_plan, progress)
    from fem_oed import results
    from fem_oed.workflows.monte_carlo import verify as _verify

    found = _run(
        study,
        job,
        lambda p: _verify(p, job, runs=runs, seed=seed, over=over),
        checkpoint,
        runs,
        seed,
        over,
    )
    return results.VerifyResult(**vars(found), comm=job.comm, journal=job.journal)
