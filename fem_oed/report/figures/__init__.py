"""The report's figures. Each function returns a new Matplotlib figure, in the study's units, without pyplot.

`design` is a design's name, by default the first. A result that lacks what a figure shows raises InputError.
"""

from fem_oed.report.figures._errors import verification
from fem_oed.report.figures._fit import intervals, residuals
from fem_oed.report.figures._history import excitation, readings, sensitivities, sensitivity_map
from fem_oed.report.figures._information import correlations, gain, precision, windows
from fem_oed.report.figures._laws import laws
from fem_oed.report.figures._plans import criterion, robustness
from fem_oed.report.figures._simulation import simulation
from fem_oed.report.figures._wall import wall

__all__ = [
    "correlations",
    "criterion",
    "excitation",
    "gain",
    "intervals",
    "laws",
    "precision",
    "readings",
    "residuals",
    "robustness",
    "sensitivities",
    "sensitivity_map",
    "simulation",
    "verification",
    "wall",
    "windows",
]
