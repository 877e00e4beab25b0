"""Wording that several passages share."""

from collections.abc import Sequence
from typing import NamedTuple

from fem_oed.doe import OptimalDesign
from fem_oed.estimation import EstimatedNoise
from fem_oed.report.text.units import Display, format_difference, percent
from fem_oed.study import Sensor


def joined(names: Sequence[str]) -> str:
    """Join names as in "a, b and c"."""
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def abridged(names: Sequence[str], *, at_most: int) -> str:
    """List the first few names, and count the rest, as in "a, b and 5 more"."""
    text = ", ".join(names[:at_most])
    if len(names) > at_most:
        text += f" and {len(names) - at_most} more"
    return text


def with_run_number(title: str, design: OptimalDesign, run: int) -> str:
    """Add an experiment's number to a title, if the design has more than one."""
    return f"{title}, run {run}" if design.run_count > 1 else title


def trade_off_remarks(groups: Sequence[Sequence[str]]) -> list[str]:
    """Return a sentence on each group of parameters whose effects cannot be told apart."""
    remarks = []
    for group in groups:
        if len(group) > 1:
            remarks.append(f"{joined(group)} trade off against each other.")
        else:
            remarks.append(f"The readings say nothing of {group[0]} by itself.")
    return remarks


class NoiseInWords(NamedTuple):
    """The values of an `EstimatedNoise` with their units. `time` is empty for white noise."""

    size: str
    share: str
    time: str


def noise_in_words(display: Display, sensor: Sensor, noise: EstimatedNoise) -> NoiseInWords:
    """Format the size, the correlated share and the correlation time of a sensor's noise."""
    return NoiseInWords(
        size=format_difference(noise.size, display.sensor_unit(sensor), digits=2),
        share=percent(noise.correlated_share),
        time=display.span(noise.correlation_time) if noise.correlation_time else "",
    )
