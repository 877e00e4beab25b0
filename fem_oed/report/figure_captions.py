"""Which figures each kind of result gets, in what order, and with what titles and captions.

Both the page and the files of `--figures` are drawn from these lists. To add a figure, write its
function in `figures/`, and list it here.
"""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib import style
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.estimation import FitOutcome
from fem_oed.problem import PdeProblem
from fem_oed.report import figures
from fem_oed.report.figures._arguments import NothingToDraw
from fem_oed.report.figures._history import MAX_SENSITIVITY_PANELS
from fem_oed.report.text.phrases import with_run_number
from fem_oed.workflows import SimulationOutcome, VerifyOutcome

MAX_SENSORS_DRAWN = 12  # of a fit; a figure takes about 0.2 s to draw

_MATPLOTLIB_SETTINGS = {
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "fem-oed",  # the same result gives the same file
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "pdf.fonttype": "42",  # journals refuse Type 3 fonts
}
_CORRELATIONS_CAPTION = "Near +1 or −1, an error in one estimate can hide an error in the other."


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure that is yet to be drawn.

    Attributes:
        draw: One of the functions of `figures`, with all its arguments.
        title: A few words that name the figure.
        caption: A sentence or two on how to read it.
    """

    draw: partial[Figure]
    title: str
    caption: str

    @property
    def function_name(self) -> str:
        """The name of the function that draws it."""
        return self.draw.func.__name__


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Set Matplotlib up for the report, whatever the user's settings, and restore them after."""
    with style.context(["default", _MATPLOTLIB_SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def draw_available(wanted: Iterable[CaptionedFigure]) -> Iterator[tuple[CaptionedFigure, Figure]]:
    """Draw the figures one by one, and skip those for which the result has nothing to show."""
    for captioned in wanted:
        try:
            figure = captioned.draw()
        except NothingToDraw:
            continue
        yield captioned, figure


def design_figures(result: DesignOutcome, name: str) -> Iterator[CaptionedFigure]:
    """List all the figures of the design with this name."""
    design = result.designs[name]
    if isinstance(result, VerifyOutcome):
        yield _verification(result, design)
    for run in range(1, design.run_count + 1):
        yield from _experiment_figures(result, design, run)
    yield _plans_compared(result, design)
    yield CaptionedFigure(
        partial(figures.robustness, result, name),
        "Robustness",
        "The criterion in each sample, against that of the sample's own best plan.",
    )
    yield from _sensitivity_figures(result, design)
    yield CaptionedFigure(
        partial(figures.gain, result, name),
        "More or fewer sensors",
        "The best set of each size, under the best plan.",
    )
    yield CaptionedFigure(
        partial(figures.windows, result, name),
        "Another window",
        "Each with its own best sensors, under the best plan.",
    )
    yield CaptionedFigure(
        partial(figures.precision, result, name),
        "Precision against duration",
        "The best plan, had its readings stopped earlier.",
    )
    yield CaptionedFigure(
        partial(figures.correlations, result, name), "Correlations", _CORRELATIONS_CAPTION
    )


def main_design_figure(result: DesignOutcome, name: str) -> CaptionedFigure:
    """Return the one figure that stands for a design where there is no room for them all."""
    if isinstance(result, VerifyOutcome):
        return _verification(result, result.designs[name])
    return _plans_compared(result, result.designs[name])


def _verification(result: VerifyOutcome, design: OptimalDesign) -> CaptionedFigure:
    return CaptionedFigure(
        partial(figures.verification, result, design.name),
        "Observed and predicted error",
        "The fits' root-mean-square error, beside the standard deviation that the design predicts.",
    )


def _experiment_figures(
    result: DesignOutcome, design: OptimalDesign, run: int
) -> Iterator[CaptionedFigure]:
    signals = "boundary values" if isinstance(result.problem, PdeProblem) else "programmes"
    yield CaptionedFigure(
        partial(figures.wall, result, design.name, run=run),
        with_run_number("The wall", design, run),
        "Its materials and sensors.",
    )
    yield CaptionedFigure(
        partial(figures.excitation, result, design.name, run=run),
        with_run_number("The excitation", design, run),
        f"The best plan's {signals}, as in schedule.csv.",
    )
    yield CaptionedFigure(
        partial(figures.readings, result, design.name, run=run),
        with_run_number("Predicted readings", design, run),
        "With the assumed parameter values, and no noise.",
    )


def _plans_compared(result: DesignOutcome, design: OptimalDesign) -> CaptionedFigure:
    caption = "Higher is better."
    if not design.search:
        caption += " An infeasible plan passes a limit."
    if design.run_count > 1:
        caption += " As run 1, beside the others."
    return CaptionedFigure(
        partial(figures.criterion, result, design.name), "The plans compared", caption
    )


def _sensitivity_figures(result: DesignOutcome, design: OptimalDesign) -> Iterator[CaptionedFigure]:
    caption = (
        "The change in a reading when a parameter rises by 1 %. "
        "Curves of like shape are hard to tell apart."
    )
    sensor_count = len(design.best.sensors)
    if sensor_count > MAX_SENSITIVITY_PANELS:
        caption += f" {MAX_SENSITIVITY_PANELS} of the {sensor_count:,} sensors are shown."
    yield CaptionedFigure(
        partial(figures.sensitivities, result, design.name), "Sensitivities over time", caption
    )
    for field in sorted(design.evidence.profiles):
        yield CaptionedFigure(
            partial(figures.sensitivity_map, result, design.name, field=field),
            "Sensitivities over depth",
            f"The change in {field} through the wall when a parameter rises by 1 %.",
        )


def fit_figures(result: FitOutcome) -> Iterator[CaptionedFigure]:
    """List the figures of a fit."""
    for sensor in _worst_fitted_sensors(result):
        yield CaptionedFigure(
            partial(figures.residuals, result, sensor),
            sensor,
            "Data, model and residuals. "
            "If only the stated noise is left, about 95 % lie in the grey bands.",
        )
    yield CaptionedFigure(
        partial(figures.laws, result),
        "The laws found",
        "Over the states that were measured or imposed.",
    )
    yield CaptionedFigure(
        partial(figures.intervals, result), "95 % intervals", "Around each estimate."
    )
    yield CaptionedFigure(
        partial(figures.correlations, result), "Correlations", _CORRELATIONS_CAPTION
    )


def _worst_fitted_sensors(result: FitOutcome) -> list[str]:
    """Return the sensors whose residuals are largest for their noise, in the fit's own order."""
    misfits = {
        name: series.rms / (series.sensor.noise or 1.0) for name, series in result.residuals.items()
    }
    worst_first = sorted(misfits, key=lambda name: -misfits[name])
    return [name for name in misfits if name in worst_first[:MAX_SENSORS_DRAWN]]


def simulation_figures(result: SimulationOutcome) -> Iterator[CaptionedFigure]:
    """List the figures of a simulation."""
    yield CaptionedFigure(partial(figures.simulation, result), "Readings", "Under the given plan.")
