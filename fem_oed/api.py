"""The commands as functions. Each is collective on `comm`, by default the world, and returns on every rank.

`ranks_per_plan` splits the ranks into groups that each solve on a partitioned mesh. `progress` is called on
rank 0 with a stage's name, the work done and the work in all. `checkpoint` names a folder in which finished
work is kept, and from which the same call carries on.
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import dolfinx

from fem_oed import results
from fem_oed.errors import InputError, RunError, at
from fem_oed.estimation.fit import fit as _fit
from fem_oed.estimation.verify import verify as _verify
from fem_oed.parallel import Job, Progress, together
from fem_oed.planning.check import check as _check
from fem_oed.planning.design import design as _design
from fem_oed.planning.simulate import simulate as _simulate
from fem_oed.problem import Problem, bind
from fem_oed.solver import weak_form_signature
from fem_oed.storage import Journal
from fem_oed.study.study import Study

type _Folder = str | PathLike[str] | None


def _bind(study: Study, job: Job) -> Problem:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, such as fem_oed.load returns, got {study!r:.60}")
    with together(job.comm), at(study.label):
        return bind(study)


def _run[T](study: Study, job: Job, command: Callable[[Problem], T], checkpoint: _Folder = None, *options: object) -> T:
    with job:
        problem = _bind(study, job)
        if checkpoint is not None:
            with at(study.label):
                digest = problem.digest(weak_form_signature(problem), dolfinx.__version__, *options)
            job.journal = Journal(Path(checkpoint), job.comm.bcast(digest))
        with at(study.label):
            return command(problem)


def check(
    study: Study, *, comm: MPI.Comm | None = None, ranks_per_plan: int = 1, progress: Progress | None = None
) -> results.CheckResult:
    """Validate a study, measure its discretisation error by refining, and estimate its time and memory."""
    job = Job(comm, ranks_per_plan, progress)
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
) -> results.Simulation:
    """Solve one plan. Fix the variables first, with `study.set`.

    If the solve fails on the way, the RunError's `partial` is the simulation up to there.
    """
    if seed < 0:
        raise InputError("--seed: must not be negative")
    job, drawn = Job(comm, ranks_per_plan, progress), seed if noise else None
    found = _run(study, job, lambda p: _simulate(p, job, sensitivities=sensitivities, seed=drawn, fields=fields))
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
) -> results.DesignResult:
    """Find the best plan and sensors for each of the study's designs."""
    job = Job(comm, ranks_per_plan, progress)
    found = _run(study, job, lambda problem: _design(problem, job), checkpoint)
    return results.DesignResult(**vars(found), comm=job.comm, journal=job.journal)


def fit(
    *studies: Study,
    starts: int = 1,
    profile: bool = False,
    comm: MPI.Comm | None = None,
    ranks_per_plan: int = 1,
    progress: Progress | None = None,
) -> results.FitResult:
    """Estimate parameters from the studies' data; they share those of the same name.

    Raises RunError if the fit does not converge.
    """
    if not studies:
        raise InputError("fit needs at least one study")
    with Job(comm, ranks_per_plan, progress) as job:
        found = _fit([_bind(study, job) for study in studies], job, starts=starts, profiled=profile)
    return results.FitResult(**vars(found), comm=job.comm)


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
) -> results.VerifyResult:
    """Design, then fit noisy synthetic experiments: at the best plan, and `over` a variable or "sensors"."""
    job = Job(comm, ranks_per_plan, progress)
    found = _run(study, job, lambda p: _verify(p, job, runs=runs, seed=seed, over=over), checkpoint, runs, seed, over)
    return results.VerifyResult(**vars(found), comm=job.comm, journal=job.journal)
