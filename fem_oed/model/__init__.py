"""The interface between the statistics and any simulation."""

from fem_oed.model.outcomes import Events, Failure, FailureKind
from fem_oed.model.request import Requirement

__all__ = ["Events", "Failure", "FailureKind", "Requirement"]
