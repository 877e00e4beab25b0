"""One implicit stage of a batch, behind one interface: the kernel for layered walls, and DOLFINx for any mesh."""

from fem_oed.solver.stages.backend import choose_method
from fem_oed.solver.stages.bdf import COMPUTED, NEWEST
from fem_oed.solver.stages.probe_weights import Outputs, ProbeWeights, reads_gradient
from fem_oed.solver.stages.stage import FIXED, Batch, Method, Stage

__all__ = [
    "COMPUTED",
    "FIXED",
    "NEWEST",
    "Batch",
    "Method",
    "Outputs",
    "ProbeWeights",
    "Stage",
    "choose_method",
    "reads_gradient",
]
