"""The backend for any mesh: DOLFINx assembles, and PETSc's KSP solves.

A batch is one mesh of unconnected copies of the section, with a case on each. Start with
`stage.py`, whose `solve` predicts the step and hands it to Newton's method.

    stage.py           the backend, and the stage with its history
    first_guess.py     where Newton's method starts
    newton.py          modified Newton for smooth fields
    damped_newton.py   damped Newton for a body that may saturate
    linear.py          the linear solves
    assembly.py        DOLFINx's functions, and the residual and Jacobian that are assembled on them
    forms.py           the UFL forms that FFCx compiles
    probe_matrices.py  the sparse matrices that read the probes
"""

from fem_oed.solver.stages.assembled.stage import AssembledBackend

__all__ = ["AssembledBackend"]
