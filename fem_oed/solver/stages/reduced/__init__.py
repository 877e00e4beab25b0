"""The backend for a linear problem on a mesh: Galerkin projection onto a rational Krylov space.

If the weak form is linear with constant coefficients, the mesh's equations are

    M dy/dt + K y = F s(t),

where the *signals* s(t) are a few scalar functions, such as air temperatures. Only they depend on
the plan. A hundred or so vectors then span nearly all that any plan can do to the field and to its
tangents. DOLFINx assembles the matrices, PETSc factors them, and the projected equations are
diagonalised. A time step then costs next to nothing, whatever the size of the mesh.

The steps are PETSc's BDF, as in the other backends. Each refinement shortens them and also
enlarges the space, so the usual comparison of two solves measures the error of both.

Start with `stage.py`. In the order in which they are used:

    separation.py  finds from the UFL whether a problem is linear, and what its signals are
    forms.py       the forms that FFCx compiles
    operators.py   the sparse matrices that DOLFINx assembles from them
    krylov.py      the rational Arnoldi method, on PETSc's factors
    projection.py  the projected and diagonalised equations
    signals.py     the signals' values for a batch of cases
    readings.py    the probes and the nodal values, as maps of the projection's coordinates
    stage.py       the backend, and the stage that solves a time step
"""

from fem_oed.solver.stages.reduced.projection import TimeScales
from fem_oed.solver.stages.reduced.separation import IrreducibleError
from fem_oed.solver.stages.reduced.stage import ReducedBackend

__all__ = ["IrreducibleError", "ReducedBackend", "TimeScales"]
