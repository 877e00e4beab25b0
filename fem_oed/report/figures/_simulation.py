"""What a simulation's sensors read."""

import numpy as np
from matplotlib.figure import Figure

from fem_oed.errors import InputError
from fem_oed.report.figures._style import NothingToDraw, label, legend, line, panels, plain, shown
from fem_oed.report.figures._time import time_axis
from fem_oed.report.text.units import Display
from fem_oed.workflows import SimulationOutcome

_MOST_NAMED = 12


def simulation(result: SimulationOutcome) -> Figure:
    """The readings over time, with a panel for each kind."""
    if not isinstance(result, SimulationOutcome):
        raise InputError(f"this figure needs the result of simulate, not a {type(result).__name__}")
    if not result.readings:
        raise NothingToDraw("the study has no sensors")
    show = Display(result.problem)
    kinds = {
        name: (show.reading(show.sensor(name)), show.of_sensor(show.sensor(name)))
        for name in result.readings
    }
    groups = list(dict.fromkeys(kinds.values()))
    figure, views = panels(len(groups), 1.5 if groups[1:] else 2.3, sharex=True)
    for i, (name, values) in enumerate(result.readings.items()):
        axes, is_read = views[groups.index(kinds[name])], ~np.isnan(values)
        look = (
            line(i) | {"label": plain(name)}
            if len(kinds) <= _MOST_NAMED
            else line(0) | {"linewidth": 0.6}
        )
        axes.plot(
            shown(result.times[is_read], show.time), shown(values[is_read], kinds[name][1]), **look
        )
        axes.set_ylabel(label(*kinds[name], 16))
    time_axis(views[-1], show, 0.0, result.problem.duration)
    figure.align_ylabels(views)
    legend(figure)
    return figure
