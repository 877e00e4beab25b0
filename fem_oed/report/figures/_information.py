"""What more sensors, more time or another window buy, and how the estimates depend on each other."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.estimation import FitOutcome
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    RED,
    NothingToDraw,
    label,
    legend,
    line,
    logarithmic,
    marker,
    panels,
    plain,
    shown,
)
from fem_oed.report.figures._subject import subject
from fem_oed.report.figures._time import time_axis


def gain(result: DesignOutcome, design: str | None = None) -> Figure:
    """The errors against the number of sensors chosen, under the best plan."""
    answer, asked, _ = subject(result, design)
    gains = {count: value for count, value in answer.evidence.gain.items() if value > 0}
    if len(gains) < 2 or asked.choose not in gains:
        raise NothingToDraw(f'"{answer.name}" has no choice of sensors that makes a difference')
    figure, (axes,) = panels(1, 1.8)
    errors = 100 * np.sqrt(gains[asked.choose] / np.array(list(gains.values())))
    axes.plot(list(gains), errors, marker="o", color=BLUE)
    axes.plot(
        asked.choose,
        100,
        "*",
        label="this design",
        color=RED,
        markersize=15,
        markeredgecolor="white",
    )
    axes.set(xlabel="sensors chosen", ylabel="typical error\n[% of this design's]")
    logarithmic(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    legend(figure)
    return figure


def windows(result: DesignOutcome, design: str | None = None) -> Figure:
    """The errors against the time at which the window opens, under the best plan."""
    answer, _, show = subject(result, design)
    criteria = {opening: value for opening, value in answer.evidence.windows.items() if value > 0}
    if len(criteria) < 2 or not answer.best.window or answer.best.window[0] not in criteria:
        raise NothingToDraw(f'"{answer.name}" has no choice of window')
    chosen, openings = answer.best.window[0], list(criteria)
    errors = 100 * np.sqrt(criteria[chosen] / np.array(list(criteria.values())))
    figure, (axes,) = panels(1, 2.0)
    axes.plot(shown(openings, show.time), errors, marker=".", color=BLUE)
    star = {"color": RED, "markersize": 15, "markeredgecolor": "white", "clip_on": False}
    axes.plot(shown(chosen, show.time), 100, "*", label="this design", **star)
    time_axis(axes, show, openings[0], openings[-1])
    axes.set(
        xlabel=f"start of the window: {axes.get_xlabel()}",
        ylabel="typical error\n[% of this design's]",
    )
    logarithmic(axes, "y")
    legend(figure)
    return figure


def precision(result: DesignOutcome, design: str | None = None) -> Figure:
    """Each standard deviation, had the readings stopped earlier: relative, or for a temperature in K."""
    answer, _, show = subject(result, design)
    evidence = answer.evidence
    if not (known := np.isfinite(evidence.precision)).any():
        raise NothingToDraw(f'"{answer.name}" identifies nothing')
    in_kelvin = np.array([show.is_temperature(name) for name in answer.estimate])
    sizes = np.where(in_kelvin, [answer.value(name) for name in answer.estimate], 100)
    errors = np.where(known, sizes * evidence.precision, np.nan)
    kinds = {"%": known.any(axis=0) & ~in_kelvin, "K": known.any(axis=0) & in_kelvin}
    kinds = {unit: columns for unit, columns in kinds.items() if columns.any()}
    figure, views = panels(len(kinds), 2.2 if len(kinds) == 1 else 1.9, sharex=True)
    for axes, (unit, columns) in zip(views, kinds.items(), strict=True):
        for j in np.flatnonzero(columns).tolist():
            look = marker(j) | line(j) | {"markevery": [-1], "markersize": 4}
            axes.plot(
                shown(evidence.durations, show.time),
                errors[:, j],
                label=plain(answer.estimate[j]),
                **look,
            )
        if answer.target and answer.target.duration:
            axes.axvline(
                shown(answer.target.duration, show.time),
                color=GREY,
                linewidth=1,
                label="target reached",
            )
        axes.set_ylabel(f"standard deviation [{unit}]")
        logarithmic(axes, "y")
        # The first readings say next to nothing, and would flatten the rest.
        last = errors[known[:, columns].any(axis=1)][-1, columns]
        axes.set_ylim(
            np.nanmin(last) / 1.5, min(np.nanmax(errors[:, columns]), 300 * np.nanmax(last)) * 1.5
        )
        logarithmic(axes, "y")
    views[-1].set_xlabel(label("duration", show.time))
    views[-1].set_xlim(left=0)
    legend(figure)
    return figure


def _predicted(answer: OptimalDesign) -> tuple[list[str], np.ndarray]:
    free = [
        i
        for i, name in enumerate(answer.estimate)
        if np.isfinite(answer.best.std_once_fixed.get(name, np.inf))
    ]
    fisher = answer.best.fisher[np.ix_(free, free)]
    size = np.sqrt(np.diag(fisher))
    covariance = np.linalg.inv(fisher / np.outer(size, size))
    size = np.sqrt(np.diag(covariance))
    return [answer.estimate[i] for i in free], covariance / np.outer(size, size)


def correlations(result: DesignOutcome | FitOutcome, design: str | None = None) -> Figure:
    """The correlations between the estimates: those a design predicts, or those of a fit."""
    if isinstance(result, FitOutcome):
        names, matrix = list(result.identified), result.correlation
    else:
        names, matrix = _predicted(subject(result, design)[0])
    if (size := len(names) - 1) < 1:
        raise NothingToDraw("correlations need two parameters that can be identified")
    crowded = size * max(map(len, names[:-1])) > 30
    figure, (axes,) = panels(1, min(0.3 + 0.38 * size, 3.6) + 0.6 * crowded)
    lower = np.where(np.tri(size, dtype=bool), matrix[1:, :-1], np.nan)
    edges = np.arange(size + 1) - 0.5
    axes.pcolormesh(edges, edges, lower, cmap="RdBu_r", vmin=-1, vmax=1, edgecolor="white")
    has_room = size <= 12
    for i, j in np.argwhere(np.isfinite(lower) & has_room):
        text = f"{lower[i, j]:+z.{3 if size < 5 else 2}f}".replace("-", "−")
        colour = "white" if abs(lower[i, j]) > 0.6 else "black"
        axes.text(j, i, text, ha="center", va="center", color=colour, fontsize=min(10, 62 / size))
    names = [plain(name, 14, 1) for name in names]
    axes.set_xticks(range(size), names[:-1], rotation=90 * crowded)
    axes.set_yticks(range(size), names[1:])
    axes.set(frame_on=False, ylim=(size - 0.5, -0.5))
    axes.tick_params(length=0)
    return figure
