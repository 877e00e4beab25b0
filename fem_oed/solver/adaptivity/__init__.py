"""Refine the mesh and the time steps until each case meets the tolerance.

A batch is solved on a coarse discretisation and then on a finer one. The difference between the two
gives an estimate of the finer one's error, by Richardson's argument. Cases whose estimate is within
the tolerance are done, and the rest go on to a finer discretisation still.

Start with `loop.py`, which is that loop.

Which discretisation comes next:

- `refiner.py`: the sequence of discretisations, and the budget at which it ends.
- `high_order.py`: the sequence for smooth fields, which follows an error indicator.
- `meshing.py`: the graded and refined meshes of that sequence.
- `low_order.py`: the sequence for liquid water, which halves every cell.

How large the error is:

- `comparison.py`: how far two solves differ, in the measure that the tolerance is stated in.
- `norms.py`: the norms of series and of their differences, on which that rests.
- `richardson.py`: the error that follows from a difference.
- `resolution.py`: how small a reading or a sensitivity must be to count as zero.
- `parameter_scales.py`: the scale of a parameter whose value is too small to serve as one.
"""

from fem_oed.solver.adaptivity.comparison import Differences, compare
from fem_oed.solver.adaptivity.loop import solve_to_tolerance
from fem_oed.solver.adaptivity.parameter_scales import natural_scales
from fem_oed.solver.adaptivity.refiner import Refiner
from fem_oed.solver.adaptivity.resolution import resolution_limits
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
