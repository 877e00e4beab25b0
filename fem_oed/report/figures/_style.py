"""What the figures share: their size, colours, labels and legends. Sizes are in inches."""

import io
import math
import textwrap
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from fem_oed.expressions import Unit
from fem_oed.report.text.typeset import typeset_unit

type AxisName = Literal["x", "y"]

SMALL_FONT = 9
NORMAL_95 = 1.96  # standard deviations on either side that hold 95 % of a normal distribution

# Okabe and Ito's palette for colour-blind readers. Dashes and markers repeat what the colours say.
BLUE = "#0072b2"
RED = "#d55e00"
ORANGE = "#e69f00"
_COLOURS = (BLUE, RED, "#009e73", "#000000", "#cc79a7", ORANGE, "#56b4e9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP<X"
GREY = "#6b747c"
PALE = "#dde1e5"
STAR = {"marker": "*", "markersize": 15, "color": RED, "markeredgecolor": "white", "linestyle": ""}
"""The style of the mark on the design that was chosen."""

_WIDTH = 4.4  # the text stays legible when a phone shrinks the figure to its own width
_X_LABEL_HEIGHT = 0.4
_NOTEBOOK_DPI = 130
_LABEL_CHARACTERS = 44  # as many as fit along the figure's width
_LEGEND_CHARACTERS = 58  # the same, in the small font
_LEGEND_HANDLE_CHARACTERS = 7  # the room that an entry's sample of line or marker takes
_LEGEND_ROW_HEIGHT = 0.19
_LEGEND_MARGIN = 0.1


class _NotebookFigure(Figure):
    """A figure that a notebook displays. It shows a plain one only once pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=_NOTEBOOK_DPI)
        return content.getvalue()


def new_figure(
    *, rows: int = 1, columns: int = 1, row_height: float, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure of the report's width, and return it with a flat list of its panels.

    Args:
        rows: The number of rows of panels.
        columns: The number of panels in a row.
        row_height: The height of a row, with its labels.
        **options: Further arguments of `Figure.subplots`, such as `sharex`.
    """
    height = rows * row_height + _X_LABEL_HEIGHT
    figure = _NotebookFigure(figsize=(_WIDTH, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL_FONT)
        axes.xaxis.set_major_locator(MaxNLocator(6 // columns, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_locator(_few_round_ticks())
    return figure, panels


def _few_round_ticks() -> Locator:
    return MaxNLocator(4, steps=[1, 2, 5, 10])


def safe_text(text: str, *, width: int = _LABEL_CHARACTERS, lines: int = 2) -> str:
    """Wrap a user's text to `lines` lines of `width` characters, and escape it for Matplotlib.

    Matplotlib reads what stands between dollar signs as mathematics, and hides a legend's label
    that starts with an underscore.
    """
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    wrapped = textwrap.wrap(printable, width)
    if len(wrapped) > lines:
        # Cut from the middle, because the end may hold a candidate's number.
        wrapped = [*wrapped[: lines - 1], "…" + printable[1 - width :]]
    escaped = "\n".join(wrapped).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axis_label(name: str, unit: Unit, *, width: int = _LABEL_CHARACTERS) -> str:
    """Return a label such as "time [h]", with the unit on a line of its own if it does not fit."""
    label = safe_text(name, width=width)
    unit_text = typeset_unit(unit.text)
    if not unit_text:
        return label
    separator = " " if len(f"{name} [{unit_text}]") <= width else "\n"
    return f"{label}{separator}[{safe_text(unit_text)}]"


def colour(index: int) -> str:
    """Return the colour of the series with this index."""
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """Return the style of the line with this index, as arguments of `Axes.plot`."""
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.5}


def marker_style(index: int) -> dict[str, Any]:
    """Return the style of the marker with this index, whose colour matches that line's."""
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": ""}


def make_logarithmic(axes: Axes, which: AxisName) -> None:
    """Make an axis logarithmic, with plain numbers on it. Call this once the data are drawn."""
    if which == "x":
        axes.set_xscale("log")
        axis = axes.xaxis
        low, high = axes.get_xlim()
    else:
        axes.set_yscale("log")
        axis = axes.yaxis
        low, high = axes.get_ylim()
    has_wide_labels = which == "x" and (low < 1e-3 or high > 1e4)
    decades = abs(np.log10(high / low))
    axis.set_major_locator(_logarithmic_ticks(decades, has_wide_labels=has_wide_labels))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _logarithmic_ticks(decades: float, *, has_wide_labels: bool) -> Locator:
    """Place fewer ticks in each decade as the axis spans more, so that their labels never touch."""
    if decades > 3 or (decades > 1.9 and has_wide_labels):
        return LogLocator(subs=(1,), numticks=7)
    if decades > 1.5:
        return LogLocator(subs=(1, 3), numticks=7)
    if decades > 0.8:
        return LogLocator(subs=(1, 2, 5), numticks=7)
    return MaxNLocator(4)


def add_legend(figure: Figure) -> None:
    """Add one legend for all the panels, below them, and make the figure taller to hold it."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    if not handles:
        return
    longest_line = max(len(line) for label in handles for line in label.split("\n"))
    columns_that_fit = _LEGEND_CHARACTERS // (longest_line + _LEGEND_HANDLE_CHARACTERS)
    columns = int(np.clip(columns_that_fit, 1, len(handles)))
    line_breaks = sum(label.count("\n") for label in handles)
    rows = math.ceil(len(handles) / columns) + line_breaks
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * rows + _LEGEND_MARGIN)
    figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside lower center",
        ncols=columns,
        fontsize=SMALL_FONT,
        frameon=False,
        columnspacing=1.2,
        handletextpad=0.5,
    )


def add_colour_bar(image: Any, axes: Axes, label: str, *, aspect: float = 20) -> None:
    """Add the colour scale of an image beside its panel. `aspect` is its length over its width."""
    bar = axes.figure.colorbar(image, ax=axes, aspect=aspect, pad=0.03, ticks=_few_round_ticks())
    bar.set_label(label, fontsize=SMALL_FONT)
    bar.ax.tick_params(labelsize=SMALL_FONT)


def name_rows(axes: Axes, names: list[str]) -> None:
    """Label the heights 0, 1, 2, ... of a panel with names, from the top down."""
    axes.set_yticks(range(len(names)), [safe_text(name, width=16, lines=1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
