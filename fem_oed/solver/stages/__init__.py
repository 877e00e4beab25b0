"""Solve the implicit equation of one time step, for a batch of cases.

BDF turns each time derivative into `shift * value + past`, where `past` comes from earlier steps.
What remains is a nonlinear system for the state, and a linear one with the same Jacobian for each
tangent. That is a *stage*. Start with `stage.py`, the interface through which `solver.stepping`
solves it. Three backends implement that interface from the same `WeakForm`:

    kernel/      layered walls, in C, with several cases in each SIMD vector
    reduced/     a linear problem on a mesh, projected onto a small basis
    assembled/   any mesh, with DOLFINx and PETSc's KSP

They share no assembly, no linear algebra and no Newton loop, so the last is a check on the others
(test_two_paths.py and test_reduced_model.py, in tests/solver).

    stage.py             the interface: `Backend`, `Batch` and `Stage`
    backend.py           which backend a study takes
    bdf.py, .h, .c       the weights of BDF with variable steps, and the order of the history
    outputs.py           which nodal quantities and boundary flows the probes need
    probe_weights.py     each probe as a weighted sum of those
"""

from fem_oed.solver.stages.assembled import AssembledBackend
from fem_oed.solver.stages.backend import choose_backend
from fem_oed.solver.stages.bdf import COMPUTED, NEWEST
from fem_oed.solver.stages.outputs import Outputs, quantity_read, reads_gradient
from fem_oed.solver.stages.probe_weights import ProbeWeights
from fem_oed.solver.stages.reduced import IrreducibleError, ReducedBackend
from fem_oed.solver.stages.stage import FIXED, Backend, Batch, Stage

__all__ = [
    "COMPUTED",
    "FIXED",
    "NEWEST",
    "AssembledBackend",
    "Backend",
    "Batch",
    "IrreducibleError",
    "Outputs",
    "ProbeWeights",
    "ReducedBackend",
    "Stage",
    "choose_backend",
    "quantity_read",
    "reads_gradient",
]
