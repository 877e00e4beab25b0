"""The package workflows."""

from fem_oed.workflows.results import (
    CheckOutcome,
    MonteCarloSummary,
    SimulationOutcome,
    VerifyOutcome,
)

__all__ = ["CheckOutcome", "MonteCarloSummary", "SimulationOutcome", "VerifyOutcome"]
