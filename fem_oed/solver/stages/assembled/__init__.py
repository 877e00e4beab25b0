"""The stage of any mesh: DOLFINx assembles, and KSP solves."""

from fem_oed.solver.stages.assembled.stage import Assembler

__all__ = ["Assembler"]
