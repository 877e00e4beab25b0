"""Choose the model for a problem: finite elements, or the user's simulator."""

from dataclasses import dataclass

from mpi4py import MPI

from fem_oed.errors import InputError
from fem_oed.model import Model, Request
from fem_oed.problem import PdeProblem, Problem, SimulatorProblem
from fem_oed.runtime import Job
from fem_oed.simulator import SimulatorModel


@dataclass(frozen=True)
class ModelMaker:
    """The `ModelFactory` whose models run on a job's ranks, and report their progress to it.

    Attributes:
        job: The ranks.
        is_serial: Whether each rank has a whole mesh, even where its group would share one.
    """

    job: Job
    is_serial: bool = False

    def __call__(
        self, problem: Problem, request: Request, *, checkpoint_key: str | None = None
    ) -> Model:
        job = self.job
        if isinstance(problem, SimulatorProblem):
            if job.group.size > 1:
                raise InputError(
                    "--ranks-per-plan: a simulator runs each plan on one rank; leave the flag out"
                )
            return SimulatorModel(problem, request, problem.study.model.tolerance)

        # DOLFINx takes a while to load, and a simulator may have no need of it.
        from fem_oed.solver import FiniteElementModel, Replay

        assert isinstance(problem, PdeProblem)
        replay = None
        if job.checkpoint and checkpoint_key is not None:
            replay = Replay(job.checkpoint, checkpoint_key)
        comm = MPI.COMM_SELF if self.is_serial else job.group
        return FiniteElementModel.compile(
            problem, request, comm, progress=job.report_solve, replay=replay
        )


def model_signature(problem: Problem) -> str:
    """Return a fingerprint of a problem's weak form. A simulator has none."""
    if not isinstance(problem, PdeProblem):
        return ""
    from fem_oed.solver import weak_form_signature

    return weak_form_signature(problem)
