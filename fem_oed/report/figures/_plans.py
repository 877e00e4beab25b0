"""How the plans compare."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, Ranking, SearchSummary
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    PALE,
    RED,
    SMALL,
    NothingToDraw,
    colour_bar,
    label,
    legend,
    line,
    logarithmic,
    panels,
    shown,
)
from fem_oed.report.figures._subject import subject
from fem_oed.study import count_plans, is_logarithmic

_BEST = {
    "marker": "*",
    "markersize": 15,
    "color": RED,
    "markeredgecolor": "white",
    "linestyle": "",
    "clip_on": False,
}
_MARKS = {
    "infeasible": {
        "marker": "x",
        "color": GREY,
        "markersize": 4,
        "markeredgewidth": 0.8,
        "linestyle": "",
    },
    "failed": {"marker": "v", "color": "black", "markersize": 4, "linestyle": "", "clip_on": False},
}
_MOST_MARKS = 3000
_CEILING = 250  # per cent; an infeasible plan can be so good that it flattens the rest


def criterion(result: DesignOutcome, design: str | None = None) -> Figure:
    """Each plan's criterion against the best plan's: a map over two variables, or else a panel for each."""
    answer, asked, show = subject(result, design)
    study, ranking, best = result.problem.study, answer.ranking, answer.best
    if answer.search:
        return _programmes(answer.search, asked.criterion)
    free = [name for name, values in study.variables.items() if len(values) > 1]
    if not free or not best.criterion > 0:
        raise NothingToDraw(
            "no plan is better than another" if free else "the study has only one plan"
        )
    free.sort(key=lambda name: -len(study.variables[name]))
    units = [show.of_name(name) for name in free]
    plans = [
        shown(ranking.variables[:, [*study.variables].index(n)], u)
        for n, u in zip(free, units, strict=True)
    ]
    chosen = [shown(best.variables[name], unit) for name, unit in zip(free, units, strict=True)]
    logs = [
        is_logarithmic(study.variables[n]) and not u.offset
        for n, u in zip(free, units, strict=True)
    ]
    shares, grid = (
        100 * ranking.criterion / best.criterion,
        len(ranking.status) == count_plans(study),
    )
    title, star = (
        f"{asked.criterion} criterion [% of best]",
        "best, refined" if best.refined else "best",
    )

    if len(free) == 2 and grid:
        figure, views = panels(1, 2.6)
        colour_bar(_map(views[0], ranking, plans, logs, shares), views[0], title)
        views[0].plot(*chosen, label=star, **_BEST)
        places = [(views[0], "x"), (views[0], "y")]
    else:
        figure, views = panels(len(free), 1.45 if free[1:] else 2.3, sharey=True)
        for axes, values, at in zip(views, plans, chosen, strict=True):
            _scatter(axes, ranking, values, shares, envelope=grid)
            axes.plot(at, 100, label=star, **_BEST)
        figure.supylabel(title, fontsize=10) if free[1:] else views[0].set_ylabel(title)
        places = [(axes, "x") for axes in views]
    for (axes, which), name, unit, log, values in zip(
        places, free, units, logs, plans, strict=True
    ):
        axes.set(**{f"{which}label": label(name, unit, 44 if which == "x" else 28)})
        if log:
            logarithmic(axes, which)
        if len(ticks := np.unique(values)) <= 5 and np.diff(ticks).min() > 0.12 * np.ptp(ticks):
            getattr(axes, f"set_{which}ticks")(ticks, [f"{tick:.4g}" for tick in ticks.round(12)])
    legend(figure)
    return figure


def _programmes(search: SearchSummary, kind: str) -> Figure:
    gains = {
        "constant level": search.over_constant,
        "single step": search.over_single_step,
        "free programme": 1.0,
    }
    shares = [100 / gain if gain else 0.0 for gain in gains.values()]
    figure, (axes,) = panels(1, 1.3)
    bars = axes.barh(range(len(gains)), shares, color=[GREY, GREY, RED], height=0.6)
    axes.bar_label(
        bars, [f"{share:.0f}" if share else "none" for share in shares], padding=3, fontsize=SMALL
    )
    axes.set_yticks(range(len(gains)), list(gains))
    axes.set(xlabel=f"{kind} criterion [% of best]", xlim=(0, 115))
    return figure


def _some(mask: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.flatnonzero(mask))[:_MOST_MARKS]


def _edges(values: np.ndarray, log: bool) -> np.ndarray:
    if log:
        return np.exp(_edges(np.log(values), False))
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _map(
    axes: Axes, ranking: Ranking, plans: list[np.ndarray], logs: list[bool], shares: np.ndarray
) -> object:
    (xs, column), (ys, row) = (np.unique(values, return_inverse=True) for values in plans)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[row, column] = np.where(ranking.status == "ok", shares, np.nan)
    axes.set_facecolor(PALE)
    image = axes.pcolormesh(
        _edges(xs, logs[0]), _edges(ys, logs[1]), cells, vmin=0, vmax=100, rasterized=True
    )
    image.set_cmap("cividis")
    for status, look in _MARKS.items():
        if len(some := _some(ranking.status == status)):
            size = {"markersize": min(4, 130 / max(cells.shape))}
            axes.plot(plans[0][some], plans[1][some], label=status, **look | size)
    return image


def _scatter(
    axes: Axes, ranking: Ranking, values: np.ndarray, shares: np.ndarray, *, envelope: bool
) -> None:
    ok = ranking.status == "ok"
    for status, look in _MARKS.items():
        if len(some := _some(ranking.status == status)):
            heights = np.nan_to_num(shares[some]).clip(max=_CEILING)
            name = status + f", capped at {_CEILING} %" * bool(heights.max() == _CEILING)
            axes.plot(values[some], heights, label=name, rasterized=len(some) > 500, **look)
    some = _some(ok)
    axes.plot(
        values[some], shares[some], ".", color=BLUE, label="feasible", rasterized=len(some) > 500
    )
    if envelope:
        steps, step = np.unique(values, return_inverse=True)
        tops = np.full(len(steps), np.nan)
        np.fmax.at(tops, step[ok], shares[ok])
        axes.plot(steps, tops, **line(0))
    axes.axhline(0, color=PALE, linewidth=1, zorder=0)


def robustness(result: DesignOutcome, design: str | None = None) -> Figure:
    """A robust plan's efficiency in each sample of the parameters, beside that of the plan that trusts the guess."""
    answer, _, _ = subject(result, design)
    if not (robust := answer.robust) or not answer.rank:
        raise NothingToDraw(f'"{answer.name}" is not a robust design, or identifies nothing')
    figure, (axes,) = panels(1, 2.1)
    for i, (name, shares) in enumerate(
        {"this plan": robust.efficiency, "best for the guess": robust.nominal_efficiency}.items()
    ):
        axes.stairs(
            100 * np.sort(shares),
            np.linspace(0, 100, len(shares) + 1),
            baseline=None,
            label=name,
            **line(i),
        )
    axes.set(xlabel="samples, worst first [%]", ylabel="efficiency [%]", xlim=(0, 100))
    legend(figure)
    return figure
