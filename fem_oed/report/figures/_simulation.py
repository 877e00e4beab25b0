"""What a simulation's sensors read."""

import numpy as np
from matplotlib.figure import Figure

from fem_oed.report.figures._arguments import NothingToDraw, require_result
from fem_oed.report.figures._style import add_legend, axis_label, line_style, new_figure, safe_text
from fem_oed.report.figures._time import label_time_axis
from fem_oed.report.text.units import Display, in_unit
from fem_oed.workflows import SimulationOutcome

_MAX_SENSORS_NAMED = 12  # more would make the legend larger than the figure


def simulation(result: SimulationOutcome) -> Figure:
    """Draw a simulation's readings over time, with a panel for each kind of reading.

    Args:
        result: The result of `simulate`.

    Raises:
        InputError: If the study has no sensors.
    """
    require_result(result, SimulationOutcome, "simulate")
    if not result.readings:
        raise NothingToDraw("the study has no sensors")
    display = Display(result.problem)
    kind_of = {}
    for name in result.readings:
        sensor = display.sensor(name)
        kind_of[name] = (display.reading(sensor), display.sensor_unit(sensor))
    kinds = list(dict.fromkeys(kind_of.values()))

    row_height = 1.5 if len(kinds) > 1 else 2.3
    figure, panels = new_figure(rows=len(kinds), row_height=row_height, sharex=True)
    panel_of = dict(zip(kinds, panels, strict=True))
    for index, (name, values) in enumerate(result.readings.items()):
        if len(result.readings) <= _MAX_SENSORS_NAMED:
            style = line_style(index) | {"label": safe_text(name)}
        else:
            style = line_style(0) | {"linewidth": 0.6}
        reading, unit = kind_of[name]
        axes = panel_of[reading, unit]
        is_read = ~np.isnan(values)
        times = in_unit(result.times[is_read], display.time_unit)
        axes.plot(times, in_unit(values[is_read], unit), **style)
        axes.set_ylabel(axis_label(reading, unit, width=16))
    label_time_axis(panels[-1], display, 0.0, result.problem.duration)
    figure.align_ylabels(panels)
    add_legend(figure)
    return figure
