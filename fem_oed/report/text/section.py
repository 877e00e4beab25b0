"""A passage of a summary, and the turns of phrase that several use."""

from dataclasses import dataclass, field

from fem_oed.estimation import EstimatedNoise
from fem_oed.report.text.typeset import as_difference
from fem_oed.report.text.units import Display, percent
from fem_oed.study import Sensor


@dataclass(frozen=True)
class Passage:
    """A heading, statements, a table whose first row holds the titles, and remarks. All is plain text."""

    heading: str
    lines: list[str] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def joined(names: tuple[str, ...] | list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def some(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def relative(value: float, size: float) -> str:
    return percent(value / abs(size)) if size else ""


def trade_offs(groups: tuple[tuple[str, ...], ...]) -> list[str]:
    """What cannot be told apart."""
    return [
        f"{joined(group)} trade off against each other."
        if group[1:]
        else f"The readings say nothing of {group[0]} by itself."
        for group in groups
    ]


def noise_in_words(show: Display, sensor: Sensor, noise: EstimatedNoise) -> list[str]:
    """Its size, its correlated share and its correlation time."""
    size = as_difference(show.of_sensor(sensor)).show(noise.size, difference=True, digits=2)
    return [
        size,
        percent(noise.correlated_share),
        show.span(noise.correlation_time) if noise.correlation_time else "",
    ]


def as_text(passage: Passage) -> str:
    """A passage as aligned plain text."""
    widths = [max(map(len, column)) for column in zip(*passage.table, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in passage.table]
    lines = [passage.heading, *(f"  {line}" for line in (*passage.lines, *table, *passage.remarks))]
    return "\n".join(lines)
