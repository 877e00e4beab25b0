"""The page's evidence: a chapter of figures for each design, or one for a fit."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass, field

from matplotlib.backends.backend_svg import FigureCanvasSVG

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.report.figure_captions import (
    MAX_SENSORS_DRAWN,
    CaptionedFigure,
    design_figures,
    draw_available,
    fit_figures,
    house_style,
    main_design_figure,
)
from fem_oed.report.text.design import runners_up
from fem_oed.report.text.section import Table

_MAX_DESIGNS_IN_FULL = 4  # each has about ten figures, and a figure takes about 0.2 s to draw
_SCREEN_DPI = 170  # of the parts of a figure that are pixels


@dataclass(frozen=True)
class Picture:
    """A figure with its title and caption. `data` is its SVG file in Base64."""

    title: str
    caption: str
    data: str


@dataclass(frozen=True)
class Chapter:
    """The evidence for one design or one fit.

    Attributes:
        heading: The chapter's heading.
        pictures: Its figures.
        note: What was left out for lack of room.
        runners_up: A table of a design's best plans.
    """

    heading: str
    pictures: list[Picture]
    note: str = ""
    runners_up: Table = field(default_factory=list)


def fit_chapter(result: FitOutcome) -> Chapter:
    """Draw the evidence for a fit."""
    sensor_count = len(result.residuals)
    note = ""
    if sensor_count > MAX_SENSORS_DRAWN:
        note = f"Of {sensor_count} sensors, these {MAX_SENSORS_DRAWN} fit worst for their noise."
    return Chapter("Evidence", _pictures(fit_figures(result)), note)


def design_chapters(result: DesignOutcome) -> list[Chapter]:
    """Draw the evidence for each design. Of many designs, only the first is drawn in full."""
    has_room_for_all = len(result.designs) <= _MAX_DESIGNS_IN_FULL
    chapters = []
    for index, (name, design) in enumerate(result.designs.items()):
        note = ""
        if has_room_for_all or index == 0:
            pictures = _pictures(design_figures(result, name))
        else:
            pictures = _pictures([main_design_figure(result, name)])
            if index == 1:
                note = (
                    "Of so many designs, only the first is shown in full; "
                    "fem_oed.report.figures draws the rest."
                )
        table = runners_up(result, design)
        if pictures or table or note:
            chapters.append(Chapter(f"Evidence: {name}", pictures, note, table))
    return chapters


def _pictures(wanted: Iterable[CaptionedFigure]) -> list[Picture]:
    pictures = []
    with house_style():
        for captioned, figure in draw_available(wanted):
            figure.set_dpi(_SCREEN_DPI)
            svg = io.BytesIO()
            # Unlike savefig, this draws the figure only once.
            FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None, "Creator": None})
            data = base64.b64encode(svg.getvalue()).decode()
            pictures.append(Picture(captioned.title, captioned.caption, data))
    return pictures
