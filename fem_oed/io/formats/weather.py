"""What weather files have in common: a site, and columns that hold the mean of the interval before each row."""

from dataclasses import dataclass

from fem_oed.io.tabular.header import Layout
from fem_oed.io.timestamps.time_axis import Clock


@dataclass(frozen=True)
class Site:
    """Where the weather was recorded. Degrees north and east, metres, and hours ahead of UTC."""

    latitude: float
    longitude: float
    altitude: float
    zone: float


@dataclass(frozen=True)
class WeatherFile:
    """Its rows, and what its format says of them."""

    layout: Layout
    clock: Clock
    site: Site | None
    interval: float
    means: frozenset[str]
    """The titles of radiation and rain."""
    limits: list[float]
    """For each column, the value from which on a reading is missing."""
