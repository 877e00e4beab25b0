"""The package data."""

from fem_oed.data.dataset import Records
from fem_oed.data.time_range import later

__all__ = ["Records", "later"]
