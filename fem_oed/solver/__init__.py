"""Cases in; traces of readings and their sensitivities out. Other packages import from here alone."""

from mpi4py import MPI  # noqa: F401 (the community build of DOLFINx cannot find its MPI library otherwise)

from fem_oed.solver.adaptivity.norms import chunks, compare
from fem_oed.solver.adaptivity.richardson import tangent_error
from fem_oed.solver.fields import Frames, solve_fields
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.solution import (
    Failed,
    Level,
    Solution,
    Solved,
    caution_warnings,
    tolerance_warnings,
)
from fem_oed.solver.solver import Solver, weak_form_signature
from fem_oed.solver.stepping import SATURATED, by_likeness
from fem_oed.solver.trace import Trace, along_steps

__all__ = [
    "SATURATED",
    "Failed",
    "Frames",
    "Level",
    "Replay",
    "Solution",
    "Solved",
    "Solver",
    "SolverRequest",
    "Trace",
    "along_steps",
    "by_likeness",
    "caution_warnings",
    "chunks",
    "compare",
    "solve_fields",
    "tangent_error",
    "tolerance_warnings",
    "weak_form_signature",
]
