"""The best plan over time: what is done to the sample, and what the sensors see."""

import math
from collections.abc import Container

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.errors import unknown
from fem_oed.expressions import Unit
from fem_oed.problem import PdeProblem
from fem_oed.report.figures._arguments import NothingToDraw, select_design
from fem_oed.report.figures._style import (
    GREY,
    PALE,
    SMALL_FONT,
    add_colour_bar,
    add_legend,
    axis_label,
    line_style,
    new_figure,
    safe_text,
)
from fem_oed.report.figures._time import label_time_axis
from fem_oed.report.signals import signal_histories
from fem_oed.report.text.typeset import in_words
from fem_oed.report.text.units import Display, difference_unit, in_unit
from fem_oed.study import Sensor

# Beyond these numbers, a figure would be too crowded to read or too slow to draw.
MAX_SENSITIVITY_PANELS = 6
_MAX_SENSORS_NAMED = 10
_MAX_CURVES = 100
_MANY_POINTS = 5000  # a longer curve is drawn thin, and as pixels to keep the file small
_LIMIT_STYLE = {"color": "black", "linestyle": (0, (6, 3)), "linewidth": 0.9}

type _Kind = tuple[str, Unit]
"""A field and the unit that it is shown in. Curves of one kind share a panel."""


def excitation(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """Draw the best plan's boundary values, sources and programmes over time.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.
        run: Which of its experiments to draw, counted from 1.

    Raises:
        InputError: If no such signal is known without a solve.
    """
    optimum = select_design(result, design, run)
    display = Display(result.problem)
    times, histories = signal_histories(result.problem, optimum.case)
    # A constant transfer coefficient belongs to the wall, not to what is done to it.
    kind_of = {
        signal: (signal.field, display.signal_unit(signal))
        for signal, values in histories.items()
        if not signal.is_transfer_coefficient or np.ptp(values)
    }
    if not kind_of:
        if isinstance(result.problem, PdeProblem):
            raise NothingToDraw("no boundary value is known without a solve")
        raise NothingToDraw("a simulator has no boundary values, and the study has no programme")

    kinds = list(dict.fromkeys(kind_of.values()))
    row_height = 1.2 if len(kinds) > 1 else 1.7
    figure, panels = new_figure(rows=len(kinds), row_height=row_height, sharex=True)
    panel_of = dict(zip(kinds, panels, strict=True))
    for index, (signal, (field, unit)) in enumerate(kind_of.items()):
        style = line_style(index) | {"label": safe_text(display.signal(signal))}
        if len(times) > _MANY_POINTS:
            style |= {"linewidth": 0.4, "linestyle": "-", "rasterized": True}
        axes = panel_of[field, unit]
        values = in_unit(histories[signal], unit).round(12)  # or round-off would fill the axis
        axes.plot(in_unit(times, display.time_unit), values, **style)
        axes.set_ylabel(axis_label(in_words(field), unit, width=14))
    return _finish(figure, panels, optimum, display)


def readings(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """Draw the predicted readings, and the range of each limited field against its limits.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.
        run: Which of its experiments to draw, counted from 1.
    """
    optimum = select_design(result, design, run)
    display = Display(result.problem)
    limits = display.design(optimum.name).limits
    has_wall = isinstance(result.problem, PdeProblem)

    # There is a panel for each kind of reading, and for each limited field that no sensor reads.
    sensor_kinds = []
    titles: dict[_Kind, str] = {}
    for sensor in map(display.sensor, optimum.best.sensors):
        field, title = _panel_of_sensor(display, sensor, limits)
        kind = (field, display.sensor_unit(sensor))
        sensor_kinds.append(kind)
        titles.setdefault(kind, title)
    sensed_fields = {field for field, _ in sensor_kinds}
    for field in limits:
        if field not in sensed_fields:
            titles[field, display.field_unit(field)] = in_words(field) if has_wall else field

    row_height = 1.5 if len(titles) > 1 else 2.1
    figure, panels = new_figure(rows=len(titles), row_height=row_height, sharex=True)
    panel_of = dict(zip(titles, panels, strict=True))
    times = in_unit(optimum.evidence.times, display.time_unit)
    _draw_readings(panel_of, times, optimum, sensor_kinds)
    for (field, unit), axes in panel_of.items():
        axes.set_ylabel(axis_label(titles[field, unit], unit, width=16))
        # A sensor may read the field's integral, to which the limits do not apply.
        if field not in limits or unit.dimension != display.field_unit(field).dimension:
            continue
        lowest, highest = in_unit(optimum.evidence.extremes[field].T, unit)
        if has_wall:
            axes.fill_between(times, lowest, highest, color=PALE, label="whole wall")
        elif field not in sensed_fields:
            # A simulator's series has one value at a time, so its extremes coincide.
            axes.plot(times, highest, color=GREY, label="not read")
        for limit in in_unit(limits[field], unit):
            axes.axhline(limit, label="limits", **_LIMIT_STYLE)
    return _finish(figure, panels, optimum, display)


def _panel_of_sensor(display: Display, sensor: Sensor, limited: Container[str]) -> tuple[str, str]:
    """Return the field of the panel that a sensor is drawn in, and that panel's title."""
    title = display.reading(sensor)
    if isinstance(display.problem, PdeProblem):
        return sensor.field, title
    # A simulator's sensors may share a panel, but not one that has limits of its own.
    if sensor.name in limited:
        return sensor.name, sensor.name
    return title, title


def _draw_readings(
    panel_of: dict[_Kind, Axes], times: np.ndarray, optimum: OptimalDesign, kinds: list[_Kind]
) -> None:
    """Draw each sensor's curve in the panel of its kind. Of very many sensors, skip some."""
    names = optimum.best.sensors
    stride = math.ceil(len(names) / _MAX_CURVES)
    for index in range(0, len(names), stride):
        if len(names) <= _MAX_SENSORS_NAMED:
            style = line_style(index) | {"label": safe_text(names[index])}
        else:
            style = line_style(0) | {"label": "sensors", "linewidth": 0.6}
        field, unit = kinds[index]
        values = in_unit(optimum.evidence.readings[index], unit)
        panel_of[field, unit].plot(times, values, **style)


def sensitivities(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """Draw how far each reading moves when a parameter rises by 1 %.

    Each sensor has a panel. Of more than six sensors, six are picked evenly from the list.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.
        run: Which of its experiments to draw, counted from 1.
    """
    optimum = select_design(result, design, run)
    display = Display(result.problem)
    names = optimum.best.sensors
    evenly_spread = np.linspace(0, len(names) - 1, MAX_SENSITIVITY_PANELS)
    picked = np.unique(evenly_spread.round().astype(int))
    times = in_unit(optimum.evidence.times, display.time_unit)

    row_height = 1.45 if len(picked) > 1 else 2.1
    figure, panels = new_figure(rows=len(picked), row_height=row_height, sharex=True)
    for axes, index in zip(panels, picked, strict=True):
        sensor = display.sensor(names[index])
        unit = display.sensor_unit(sensor)
        changes = in_unit(optimum.evidence.sensitivities[index] / 100, unit, difference=True)
        axes.axhline(0, color=PALE, linewidth=1)
        for column, parameter in enumerate(optimum.estimate):
            axes.plot(times, changes[:, column], label=safe_text(parameter), **line_style(column))
        axes.set_ylabel(axis_label(f"Δ {display.reading(sensor)}", difference_unit(unit), width=14))
        axes.set_title(safe_text(names[index], width=34, lines=1), loc="right", fontsize=SMALL_FONT)
    return _finish(figure, panels, optimum, display)


def sensitivity_map(
    result: DesignOutcome, design: str | None = None, *, field: str | None = None
) -> Figure:
    """Draw how far a field moves, over depth and time, when a parameter rises by 1 %.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.
        field: A field that a sensor reads at a point. The default is the first by the alphabet.

    Raises:
        InputError: If the model is not a layered wall, or no sensor reads the field at a point.
    """
    optimum = select_design(result, design)
    display = Display(result.problem)
    evidence = optimum.evidence
    if not evidence.profiles:
        raise NothingToDraw("sensitivities over depth need a layered wall, and a sensor at a point")
    field = field or min(evidence.profiles)
    if field not in evidence.profiles:
        raise unknown("sensed field", field, evidence.profiles)

    unit = display.field_unit(field)
    depths = in_unit(evidence.depths, display.length_unit())
    end_time = float(in_unit(evidence.times[-1], display.time_unit))
    half_pixel = (depths[1] - depths[0]) / 2
    extent = (0, end_time, -half_pixel, depths[-1] + half_pixel)
    scale_label = axis_label(f"Δ {in_words(field)}", difference_unit(unit), width=14)

    row_height = 1.25 if len(optimum.estimate) > 1 else 2
    figure, panels = new_figure(rows=len(optimum.estimate), row_height=row_height, sharex=True)
    for column, (axes, parameter) in enumerate(zip(panels, optimum.estimate, strict=True)):
        changes = in_unit(evidence.profiles[field][..., column] / 100, unit, difference=True)
        largest = np.abs(changes[np.isfinite(changes)]).max(initial=0) or 1
        image = axes.imshow(
            changes,
            extent=extent,
            origin="lower",
            aspect="auto",
            cmap="RdBu_r",
            vmin=-largest,
            vmax=largest,
            interpolation="bilinear",
        )
        add_colour_bar(image, axes, scale_label, aspect=9)
        axes.set(ylabel=axis_label("depth", display.length_unit(), width=12), ylim=(0, depths[-1]))
        axes.set_title(safe_text(parameter, width=26, lines=1), loc="left", fontsize=SMALL_FONT)
    return _finish(figure, panels, optimum, display)


def _finish(figure: Figure, panels: list[Axes], optimum: OptimalDesign, display: Display) -> Figure:
    """Mark the window of the readings, if there is one, and add the time axis and the legend."""
    window_ends = in_unit(optimum.best.window or (), display.time_unit)
    for axes in panels:
        for end in window_ends:
            axes.axvline(end, color="black", linewidth=0.7, label="ends of the window")
    label_time_axis(panels[-1], display, 0.0, display.problem.duration)
    figure.align_ylabels(panels)
    add_legend(figure)
    return figure
