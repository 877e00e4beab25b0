"""What the parts share: the paper's studies, and where tables and figures go."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fem_oed

type Row = Mapping[str, str | int | float]
type Answers = Mapping[str, Any]
"""The `designs` of a result."""

COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#000000",
)  # distinct under the common kinds of colour blindness
MARKERS = "os^D"
HEAT_TITLES = {"c": "c", "k0": "k0", "k1": "k1", "all": "c, k0 and k1 together"}


@dataclass(frozen=True)
class Run:
    """One run of the command. Only rank 0 prints and writes."""

    folder: Path
    quick: bool

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint"

    def design(self, study: fem_oed.Study) -> Answers:
        result = fem_oed.design(study, checkpoint=self.checkpoint)
        self.warn(result.warnings)
        return result.designs

    def say(self, text: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(text, flush=True)

    def warn(self, warnings: Sequence[str]) -> None:
        for warning in warnings:
            self.say(f"Warning: {warning}")

    def save(self, name: str, rows: Sequence[Row]) -> None:
        if MPI.COMM_WORLD.rank == 0:
            with (self.folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)

    def table(self, name: str, title: str, rows: Sequence[Row]) -> None:
        """Save rows, and print them too."""
        self.save(name, rows)
        cells = [
            list(rows[0]),
            *([f"{v:.4g}" if isinstance(v, float) else str(v) for v in r.values()] for r in rows),
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        self.say("\n".join([f"{title} ({name}.csv)", *lines, ""]))

    def figure(self, name: str, draw: Callable[..., Figure], *data: object) -> None:
        if MPI.COMM_WORLD.rank == 0:
            draw(*data).savefig(self.folder / f"{name}.png", dpi=50 if self.quick else 110)


def bundled(name: str) -> fem_oed.Study:
    return fem_oed.load(str(files("fem_oed") / "studies" / f"{name}.toml"))


def surface(answer: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values of a study's two variables, and the determinant over them: (first, second)."""
    (first, i), (second, j) = (
        np.unique(column, return_inverse=True) for column in answer.ranking.variables.T
    )
    det = np.full((len(first), len(second)), np.nan)
    det[i, j] = answer.ranking.det
    return first, second, det


def panels(title: str, rows: int, columns: int) -> tuple[Figure, Iterator[Axes]]:
    figure = Figure(figsize=(3.4 * columns, 2.7 * rows + 0.6), layout="constrained")
    figure.suptitle(title)
    return figure, iter(figure.subplots(rows, columns, squeeze=False).flat)


def legend(figure: Figure, panel: int = 0) -> None:
    """Put one panel's legend under all of them."""
    handles, labels = figure.axes[panel].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def draw_sensitivity(axes: Axes, answer: Any, field: str, title: str) -> None:
    """The derivative of a field by a design's one parameter, over time and depth."""
    evidence, (name,) = answer.evidence, answer.estimate
    values = evidence.profiles[field][..., 0] / answer.values[name]
    most = np.abs(values).max()
    image = axes.pcolormesh(
        evidence.times, evidence.depths, values, cmap="RdBu_r", vmin=-most, vmax=most
    )
    axes.figure.colorbar(image)
    axes.set(title=title, xlabel="time t*", ylabel="depth x*")
