"""Refine the mesh and the time steps until the tolerance is met."""

from fem_oed.solver.adaptivity.high_order import Levels as Refiner
from fem_oed.solver.adaptivity.loop import solve_to_tolerance
from fem_oed.solver.adaptivity.norms import Differences, compare
from fem_oed.solver.adaptivity.norms import negligible as resolution_limits
from fem_oed.solver.adaptivity.parameter_scales import natural_scales
from fem_oed.solver.adaptivity.richardson import assumed_error_reduction, tangent_error

__all__ = [
    "Differences",
    "Refiner",
    "assumed_error_reduction",
    "compare",
    "natural_scales",
    "resolution_limits",
    "solve_to_tolerance",
    "tangent_error",
]
