"""The stage of a layered wall, in C: `wall.c` solves it, on pointwise code that is generated from the weak form."""

from fem_oed.solver.stages.kernel.kernel import Kernel

__all__ = ["Kernel"]
