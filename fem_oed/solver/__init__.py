"""Solve a problem's cases to a tolerance, with the sensitivities of what the sensors read."""

# The community build of DOLFINx finds its MPI library only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401

from fem_oed.model import event_warnings, tolerance_warnings  # TRANSITIONAL
from fem_oed.solver.adaptivity import Differences, compare, tangent_error
from fem_oed.solver.batching import group_similar_cases
from fem_oed.solver.fields import solve_fields
from fem_oed.solver.finite_element_model import FiniteElementModel
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import Scheme
from fem_oed.solver.solution import Discretisation, FailedCase, Solution, Solved
from fem_oed.solver.solver import Solver, weak_form_signature
from fem_oed.solver.stepping import SATURATED
from fem_oed.solver.trace import Trace, along_steps, probe_chunks

Level = Discretisation  # TRANSITIONAL
by_likeness = group_similar_cases  # TRANSITIONAL
caution_warnings = event_warnings  # TRANSITIONAL
chunks = probe_chunks  # TRANSITIONAL

__all__ = [
    "SATURATED",
    "Differences",
    "Discretisation",
    "FailedCase",
    "FiniteElementModel",
    "Replay",
    "Scheme",
    "Solution",
    "Solved",
    "Solver",
    "SolverRequest",
    "Trace",
    "along_steps",
    "compare",
    "event_warnings",
    "group_similar_cases",
    "probe_chunks",
    "solve_fields",
    "tangent_error",
    "tolerance_warnings",
    "weak_form_signature",
]
