"""The report's figures, as functions for a paper or a notebook.

Each function takes a command's result and returns a new Matplotlib figure, in the study's units.
None uses pyplot. If the result lacks what a figure shows, the function raises InputError.

    import fem_oed
    from fem_oed.report import figures

    result = fem_oed.design(fem_oed.load("board.toml"))
    figures.sensitivities(result).savefig("sensitivities.pdf")

The files begin with an underscore, so that none has the name of a function. Start with
`_simulation.py`, which is the shortest.

    _wall.py          wall
    _detail.py        detail
    _history.py       excitation, readings, sensitivities, sensitivity_map
    _plans.py         criterion, robustness
    _information.py   gain, windows, precision, correlations
    _verification.py  verification
    _fit.py           residuals, intervals
    _laws.py          laws
    _simulation.py    simulation
    _arguments.py     the checks of the arguments that they share
    _style.py         their size, colours, labels and legends
    _time.py          an axis of time, or of dates
"""

from fem_oed.report.figures._detail import detail
from fem_oed.report.figures._fit import intervals, residuals
from fem_oed.report.figures._history import excitation, readings, sensitivities, sensitivity_map
from fem_oed.report.figures._information import correlations, gain, precision, windows
from fem_oed.report.figures._laws import laws
from fem_oed.report.figures._plans import criterion, robustness
from fem_oed.report.figures._simulation import simulation
from fem_oed.report.figures._verification import verification
from fem_oed.report.figures._wall import wall

__all__ = [
    "correlations",
    "criterion",
    "detail",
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
