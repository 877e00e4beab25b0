"""What weather files have in common."""

from dataclasses import dataclass

from fem_oed.io.tabular.cells import RawTable
from fem_oed.io.timestamps.time_axis import TimeAxis


@dataclass(frozen=True)
class Site:
    """Where the weather was recorded.

    Attributes:
        latitude: Degrees north.
        longitude: Degrees east.
        altitude: Metres above the sea.
        utc_offset: The hours by which the file's clock is ahead of UTC.
    """

    latitude: float
    longitude: float
    altitude: float
    utc_offset: float


@dataclass(frozen=True, kw_only=True)
class WeatherFile:
    """The rows of a weather file, and what its format says of them.

    Attributes:
        raw: The readings as text.
        axis: The time at which each row's interval ends.
        site: Where it was recorded, if the file says.
        interval: The seconds between rows.
        averaged_titles: The columns that hold a mean or a sum over the interval before each row,
            as radiation and rain do.
        missing_from: For each column, the magnitude from which on a number marks a gap.
    """

    raw: RawTable
    axis: TimeAxis
    site: Site | None
    interval: float
    averaged_titles: frozenset[str]
    missing_from: list[float]
