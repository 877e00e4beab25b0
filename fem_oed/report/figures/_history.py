"""The best plan over time: what is done to the wall, and what the sensors see."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.errors import unknown
from fem_oed.expressions import Unit, field_of
from fem_oed.report.export import tables
from fem_oed.report.figures._style import (
    PALE,
    SMALL,
    NothingToDraw,
    colour_bar,
    label,
    legend,
    line,
    panels,
    plain,
    shown,
)
from fem_oed.report.figures._subject import subject
from fem_oed.report.figures._time import time_axis
from fem_oed.report.text.typeset import as_difference, in_words
from fem_oed.report.text.units import Display

MOST_PANELS = 6
_MOST_NAMED = 10
_DENSE = 5000  # points of a curve


def _finish(figure: Figure, views: list[Axes], answer: OptimalDesign, show: Display) -> Figure:
    ends = shown(answer.best.window or (), show.time)
    for axes in views:
        for end in ends:
            axes.axvline(end, color="black", linewidth=0.7, label="ends of the window")
    time_axis(views[-1], show, 0.0, show.problem.duration)
    figure.align_ylabels(views)
    legend(figure)
    return figure


def excitation(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """The best plan's boundary values over time."""
    answer, _, show = subject(result, design, run)
    times, series = tables.excitation(result.problem, answer.case)
    fields = {key: field_of(key.rpartition(".")[2]) for key in series}
    # A constant transfer coefficient belongs to the wall, not to what is done to it.
    fields = {
        key: field
        for key, field in fields.items()
        if field not in ("h", "beta", "emissivity") or np.ptp(series[key])
    }
    if not (
        kinds := list(dict.fromkeys((field, show.of_signal(key)) for key, field in fields.items()))
    ):
        raise NothingToDraw("no boundary value is known without a solve")
    figure, views = panels(len(kinds), 1.2 if kinds[1:] else 1.7, sharex=True)
    thin = {"linewidth": 0.4, "linestyle": "-", "rasterized": True} if len(times) > _DENSE else {}
    for i, (key, field) in enumerate(fields.items()):
        unit, look = show.of_signal(key), line(i) | thin | {"label": plain(show.signal(key))}
        axes = views[kinds.index((field, unit))]
        axes.plot(shown(times, show.time), shown(series[key], unit).round(12), **look)
        axes.set_ylabel(label(in_words(field), unit, 14))
    return _finish(figure, views, answer, show)


def readings(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """The predicted readings, and each limited field's range over the whole wall against its limits."""
    answer, asked, show = subject(result, design, run)
    evidence, names = answer.evidence, answer.best.sensors
    kinds = [(show.sensor(name).field, show.of_sensor(show.sensor(name))) for name in names]
    groups: list[tuple[str, Unit]] = list(dict.fromkeys(kinds))
    groups += [(field, show.of_field(field)) for field in asked.limits if field not in dict(groups)]
    figure, views = panels(len(groups), 1.5 if groups[1:] else 2.1, sharex=True)
    times, named = shown(evidence.times, show.time), len(names) <= _MOST_NAMED
    for i in range(0, len(names), -(-len(names) // 100)):
        look = (
            line(i) | {"label": plain(names[i])}
            if named
            else line(0) | {"label": "sensors", "linewidth": 0.6}
        )
        views[groups.index(kinds[i])].plot(times, shown(evidence.readings[i], kinds[i][1]), **look)
    for axes, (field, unit) in zip(views, groups, strict=True):
        sensed = (
            show.sensor(name)
            for name, kind in zip(names, kinds, strict=True)
            if kind == (field, unit)
        )
        axes.set_ylabel(label(next(map(show.reading, sensed), in_words(field)), unit, 16))
        if field in asked.limits and unit.dimension == show.of_field(field).dimension:
            axes.fill_between(
                times, *shown(evidence.extremes[field].T, unit), color=PALE, label="whole wall"
            )
            for limit in shown(asked.limits[field], unit):
                axes.axhline(
                    limit, color="black", linestyle=(0, (6, 3)), linewidth=0.9, label="limits"
                )
    return _finish(figure, views, answer, show)


def sensitivities(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """How far each reading moves when a parameter rises by 1 %; of many sensors, six spread over them."""
    answer, _, show = subject(result, design, run)
    evidence, names = answer.evidence, answer.best.sensors
    picked = np.unique(np.linspace(0, len(names) - 1, MOST_PANELS).round().astype(int))
    figure, views = panels(len(picked), 1.45 if len(picked) > 1 else 2.1, sharex=True)
    for axes, i in zip(views, picked, strict=True):
        sensor = show.sensor(names[i])
        changes = shown(
            evidence.sensitivities[i] / 100, unit := show.of_sensor(sensor), difference=True
        )
        axes.axhline(0, color=PALE, linewidth=1)
        for j, name in enumerate(answer.estimate):
            axes.plot(shown(evidence.times, show.time), changes[:, j], label=plain(name), **line(j))
        axes.set_ylabel(label(f"Δ {show.reading(sensor)}", as_difference(unit), 14))
        axes.set_title(plain(names[i], 34, 1), loc="right", fontsize=SMALL)
    return _finish(figure, views, answer, show)


def sensitivity_map(
    result: DesignOutcome, design: str | None = None, *, field: str | None = None
) -> Figure:
    """How far a sensed field of a layered wall moves, over depth and time, when a parameter rises by 1 %."""
    answer, _, show = subject(result, design)
    evidence = answer.evidence
    if not evidence.profiles:
        raise NothingToDraw("sensitivities over depth need a layered wall, and a sensor at a point")
    if (field := field or min(evidence.profiles)) not in evidence.profiles:
        raise unknown("sensed field", field, evidence.profiles)
    unit, length = show.of_field(field), show.length()
    figure, views = panels(len(answer.estimate), 1.25 if answer.estimate[1:] else 2, sharex=True)
    depths = shown(evidence.depths, length)
    half = (depths[1] - depths[0]) / 2
    extent = (0, float(shown(evidence.times[-1], show.time)), -half, depths[-1] + half)
    for j, (axes, name) in enumerate(zip(views, answer.estimate, strict=True)):
        changes = shown(evidence.profiles[field][..., j] / 100, unit, difference=True)
        top = np.abs(changes[np.isfinite(changes)]).max(initial=0) or 1
        look = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "interpolation": "bilinear"}
        image = axes.imshow(changes, extent=extent, origin="lower", aspect="auto", **look)
        colour_bar(image, axes, label(f"Δ {in_words(field)}", as_difference(unit), 14), aspect=9)
        axes.set(ylabel=label("depth", length, 12), ylim=(0, depths[-1]))
        axes.set_title(plain(name, 26, 1), loc="left", fontsize=SMALL)
    return _finish(figure, views, answer, show)
