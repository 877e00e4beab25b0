"""Choose the quickest backend that can solve a problem."""

from collections.abc import Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem import PdeProblem, Probe
from fem_oed.solver.forms import UntranslatableError, WeakForm
from fem_oed.solver.petsc_options import linear_solver_options
from fem_oed.solver.stages.assembled import AssembledBackend
from fem_oed.solver.stages.kernel import KernelBackend
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.reduced import IrreducibleError, ReducedBackend, TimeScales
from fem_oed.solver.stages.stage import Backend

_CONTINUOUS_READINGS = 1000  # They stand for those of a probe that has no times.


def choose_backend(
    form: WeakForm, outputs: Outputs, probes: Sequence[Probe], *, ranks: int, has_limits: bool
) -> tuple[Backend, str]:
    """Compile a weak form for the kernel on a wall, or for the reduced model on a mesh.

    If that cannot solve it, compile it for the full solve by DOLFINx.

    Args:
        form: The weak form.
        outputs: What its stages must be able to give.
        probes: What they will read.
        ranks: The number of MPI ranks that share each mesh.
        has_limits: Whether the extremes of a field are wanted.

    Returns:
        The backend. And if it is the full solve, why the quicker one cannot be used; otherwise "".

    Raises:
        InputError: If `model.solver` demands a backend that cannot be used.
    """
    problem = form.problem
    obstacle = _obstacle_in_study(problem, ranks)
    if not obstacle:
        try:
            if problem.wall:
                return KernelBackend(form, outputs), ""
            time_scales = _time_scales(problem, probes, has_limits or bool(outputs.flows))
            return ReducedBackend(form, outputs, time_scales), ""
        except UntranslatableError as error:
            obstacle = f"the weak form has {error}"
        except IrreducibleError as error:
            obstacle = str(error)
    demanded = {"kernel": "the kernel", "reduced": "the reduced model"}.get(
        problem.study.model.solver
    )
    if demanded:
        raise InputError(
            f'model.solver: {demanded} cannot be used, since {obstacle}; set it to "auto"'
        )
    return AssembledBackend(form, outputs), obstacle


def _obstacle_in_study(problem: PdeProblem, ranks: int) -> str:
    """Return what calls for the full solve whatever the weak form is, or "" if nothing does."""
    model = problem.study.model
    if model.solver == "dolfinx":
        return "model.solver asks for DOLFINx"
    if ranks > 1:
        return f"--ranks-per-plan partitions the {'wall' if problem.wall else 'mesh'}"
    if options := linear_solver_options(model.petsc):
        return f"model.petsc.{next(iter(options))} is an option for KSP"
    return ""


def _time_scales(problem: PdeProblem, probes: Sequence[Probe], sees_transients: bool) -> TimeScales:
    duration = float(problem.duration)
    intervals = [duration]
    for times in {id(probe.times): probe.times for probe in probes}.values():
        if times is None:
            intervals.append(duration / _CONTINUOUS_READINGS)
        elif (times > 0).any():
            intervals.append(float(np.median(np.diff(np.union1d(0.0, times)))))
    starts_steady = problem.study.model.initial is None
    return TimeScales(duration, min(intervals), starts_steady, sees_transients)
