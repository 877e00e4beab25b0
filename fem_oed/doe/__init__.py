"""From the solver's arrays to the best experiment: plain NumPy and SciPy."""

from fem_oed.doe.results import (
    DesignOutcome,
    Diagnostics,
    OptimalDesign,
    Plan,
    PlannedExperiment,
    Ranking,
    Robustness,
    SearchSummary,
    Target,
)

__all__ = [
    "DesignOutcome",
    "Diagnostics",
    "OptimalDesign",
    "Plan",
    "PlannedExperiment",
    "Ranking",
    "Robustness",
    "SearchSummary",
    "Target",
]
