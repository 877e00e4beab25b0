"""The error in space on a user's mesh, which the solver does not refine.

One case is solved on the mesh and in a finer space. Both solves take the very same time steps, so
the error in time cancels from their difference, and the steps can be few.

- `two_spaces.py`: the two solves, and the error that follows from them. Start here.
- `finer_space.py`: the finer space, and whether it can be afforded.
- `location.py`: the cells in which the two solutions differ.
"""

from fem_oed.solver.spatial.finer_space import NoEstimateError
from fem_oed.solver.spatial.two_spaces import solve_in_two_spaces

__all__ = ["NoEstimateError", "solve_in_two_spaces"]
