"""What the figures share: their size, colours, labels and legends."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from fem_oed.errors import InputError
from fem_oed.expressions import Unit
from fem_oed.report.text.typeset import unit_text

WIDTH = 4.4  # inches: the text stays legible when a phone shrinks the figure to its own width
SMALL = 9
BLUE, RED, GREY, PALE = "#0072b2", "#d55e00", "#6b747c", "#dde1e5"
# Okabe and Ito's palette for colour-blind readers. Dashes and markers repeat what the colours say.
COLOURS = (BLUE, RED, "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP<X"


class NothingToDraw(InputError):
    """The result lacks what the figure shows. The page leaves such a figure out."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # A notebook shows a plain Figure only once pyplot has been loaded.
        self.savefig(buffer := io.BytesIO(), format="png", dpi=130)
        return buffer.getvalue()


def panels(
    count: int = 1, height: float = 2.5, *, columns: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` rows of axes, each `height` inches with its labels."""
    figure = _Figure(figsize=(WIDTH, count * height + 0.4), layout="constrained")
    axes = list(figure.subplots(count, columns, squeeze=False, **options).ravel())
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=SMALL)
        each.xaxis.set_major_locator(MaxNLocator(6 // columns, steps=[1, 2, 2.5, 5, 10]))
        each.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return figure, axes


def plain(text: str, width: int = 44, lines: int = 2) -> str:
    """A user's text, wrapped, and safe from being read as mathematics or as a label to hide."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:  # the end holds a candidate's number
        parts[lines - 1 :] = ["…" + text[1 - width :]]
    text = "\n".join(parts).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def label(name: str, unit: Unit, width: int = 44) -> str:
    """An axis's label."""
    if not (text := unit_text(unit.text)):
        return plain(name, width)
    return (
        plain(name, width)
        + (" " if len(name) + len(text) + 3 <= width else "\n")
        + f"[{plain(text)}]"
    )


def shown(values: Any, unit: Unit, *, difference: bool = False) -> np.ndarray:
    """SI values as numbers of a unit."""
    return (np.asarray(values, dtype=float) - (0.0 if difference else unit.offset)) / unit.scale


def line(index: int) -> dict[str, Any]:
    """The look of the so-manieth line."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.5,
    }


def marker(index: int) -> dict[str, Any]:
    """The look of the so-manieth marker, which matches that line."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": "",
    }


def logarithmic(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers on it. Call it once the data are drawn."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = getattr(axes, f"get_{which}lim")()
    decades = abs(np.log10(high / low))
    long = which == "x" and (low < 1e-3 or high > 1e4)
    steps = (1,) if decades > (1.9 if long else 3) else (1, 3) if decades > 1.5 else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps, numticks=7) if decades > 0.8 else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def legend(figure: Figure) -> None:
    """One legend for all the axes, below them, where it hides nothing. The figure grows to hold it."""
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    longest = max(len(part) for name in entries for part in name.split("\n"))
    columns = int(np.clip(58 // (longest + 7), 1, len(entries)))
    rows = -(-len(entries) // columns) + sum(name.count("\n") for name in entries)
    figure.set_figheight(figure.get_figheight() + 0.19 * rows + 0.1)
    options = {
        "ncols": columns,
        "fontsize": SMALL,
        "frameon": False,
        "columnspacing": 1.2,
        "handletextpad": 0.5,
    }
    figure.legend(entries.values(), entries, loc="outside lower center", **options)


def colour_bar(image: Any, axes: Axes, text: str, *, aspect: float = 20) -> None:
    """A scale beside an image."""
    bar = axes.figure.colorbar(
        image, ax=axes, aspect=aspect, pad=0.03, ticks=MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    bar.set_label(text, fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
