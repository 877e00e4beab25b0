"""Choose between the kernel and DOLFINx."""

from fem_oed.errors import InputError
from fem_oed.problem import PdeProblem
from fem_oed.solver.forms import UntranslatableError, WeakForm
from fem_oed.solver.petsc_options import linear_solver_options
from fem_oed.solver.stages.assembled import AssembledBackend
from fem_oed.solver.stages.kernel import KernelBackend
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.stage import Backend


def choose_backend(form: WeakForm, outputs: Outputs, ranks: int) -> tuple[Backend, str]:
    """Compile a weak form for the kernel if that can solve it, and otherwise for DOLFINx.

    Args:
        form: The weak form.
        outputs: What its stages must be able to give.
        ranks: The number of MPI ranks that share each mesh.

    Returns:
        The backend, and the reason why it is not the kernel. For the kernel the reason is "".

    Raises:
        InputError: If `model.solver` demands the kernel, and the kernel cannot be used.
    """
    obstacle = _obstacle_to_kernel(form.problem, ranks)
    if not obstacle:
        try:
            return KernelBackend(form, outputs), ""
        except UntranslatableError as error:
            obstacle = f"the weak form has {error}"
    if form.problem.study.model.solver == "kernel":
        raise InputError(
            f'model.solver: the kernel cannot be used, since {obstacle}; set it to "auto"'
        )
    return AssembledBackend(form, outputs), obstacle


def _obstacle_to_kernel(problem: PdeProblem, ranks: int) -> str:
    """Return what rules out the kernel whatever the weak form is, or "" if nothing does."""
    model = problem.study.model
    if model.solver == "dolfinx":
        return "model.solver asks for DOLFINx"
    if not problem.wall:
        return "the study has a mesh"
    if ranks > 1:
        return "--ranks-per-plan partitions the wall"
    if options := linear_solver_options(model.petsc):
        return f"model.petsc.{next(iter(options))} is an option for KSP"
    return ""
