"""Which kind of stage a study takes."""

from fem_oed.errors import InputError
from fem_oed.solver.forms import UntranslatableError, WeakForm
from fem_oed.solver.petsc_options import linear_solver_options
from fem_oed.solver.stages.assembled import Assembler
from fem_oed.solver.stages.kernel import Kernel
from fem_oed.solver.stages.probe_weights import Outputs
from fem_oed.solver.stages.stage import Method


def choose_method(form: WeakForm, outputs: Outputs, ranks: int) -> tuple[Method, str]:
    """The compiled weak form, and why it is not the kernel if it is not. `ranks` share each mesh."""
    model = form.problem.study.model
    if model.solver == "dolfinx":
        obstacle = "model.solver asks for DOLFINx"
    elif not form.problem.wall:
        obstacle = "the study has a mesh"
    elif ranks > 1:
        obstacle = "--ranks-per-plan partitions the wall"
    elif options := linear_solver_options(model.petsc):
        obstacle = f"model.petsc.{next(iter(options))} is an option for KSP"
    else:
        try:
            return Kernel(form, outputs), ""
        except UntranslatableError as error:
            obstacle = f"the weak form has {error}"
    if model.solver == "kernel":
        raise InputError(
            f'model.solver: the kernel cannot be used, since {obstacle}; set it to "auto"'
        )
    return Assembler(form, outputs), obstacle
