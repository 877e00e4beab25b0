"""The backend for layered walls: spectral elements in one dimension, solved in C.

Quadrature is at the Gauss-Lobatto nodes, and the Jacobian is factored cell by cell. Each case takes
one *lane* of a SIMD vector, so a *group* of two to eight cases costs as much as one. The C files
know no physics. That comes from `forms/pointwise.py`, in the generated headers `sizes.h` and
`routines.h`, which can be read in the cache beside each compiled library.

Start with `wall.c`, and follow its `solve` down this list:

    kernel.py         compiles the library, and holds the arrays that it works on
    wall.h, wall.c    what Python calls
    newton.h          Newton's method for smooth fields
    damped_newton.h   Newton's method for a wall that may saturate
    group.h           one group's prediction, residual, Jacobian and correction
    elimination.h     LU factorisation along the wall
    cell.h            one cell's residual and Jacobian
    point.h           the types of the generated routines, and the chain rule
    lanes.h           arithmetic on SIMD vectors
"""

from fem_oed.solver.stages.kernel.kernel import KernelBackend

__all__ = ["KernelBackend"]
