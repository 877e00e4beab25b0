"""How the plans compare."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, OptimalDesign, Ranking, SearchSummary
from fem_oed.expressions import Unit
from fem_oed.report.figures._arguments import NothingToDraw, select_design
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    PALE,
    RED,
    SMALL_FONT,
    STAR,
    AxisName,
    add_colour_bar,
    add_legend,
    axis_label,
    line_style,
    make_logarithmic,
    new_figure,
)
from fem_oed.report.text.units import Display, in_unit
from fem_oed.study import count_plans, is_logarithmic

_STYLE_BY_STATUS = {
    "infeasible": {
        "marker": "x",
        "color": GREY,
        "markersize": 4,
        "markeredgewidth": 0.8,
        "linestyle": "",
    },
    "failed": {"marker": "v", "color": "black", "markersize": 4, "linestyle": "", "clip_on": False},
}
_MAX_MARKERS = 3000  # of one status; of more plans, a random sample is drawn
_MANY_MARKERS = 500  # more are drawn as pixels, to keep the file small
_MAX_PERCENTAGE = 250  # an infeasible plan can be so good that it would flatten the rest
# A variable's own values are its ticks if there are this few, this far apart along the axis.
_MAX_OWN_TICKS = 5
_MIN_TICK_SPACING = 0.12


@dataclass(frozen=True)
class _Variable:
    """A design variable, as an axis shows it.

    Attributes:
        name: Its name.
        unit: The unit of the axis, and of the two attributes that follow.
        values: Its value in each plan that was solved, with shape (plan,).
        best: Its value in the best plan.
        is_logarithmic: Whether the axis is logarithmic.
    """

    name: str
    unit: Unit
    values: np.ndarray
    best: np.ndarray
    is_logarithmic: bool


def criterion(result: DesignOutcome, design: str | None = None) -> Figure:
    """Draw each plan's criterion as a share of the best plan's.

    A whole grid of two variables is drawn as a map. Otherwise each variable has a panel. A free
    programme is drawn beside the best constant level and the best single step.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the study has only one plan, or no plan identifies anything.
    """
    optimum = select_design(result, design)
    display = Display(result.problem)
    title = f"{display.design(optimum.name).criterion} criterion [% of best]"
    if optimum.search:
        return _programmes_figure(optimum.search, title)
    variables = _free_variables(optimum, display)
    if not variables:
        raise NothingToDraw("the study has only one plan")
    if not optimum.best.criterion > 0:
        raise NothingToDraw("no plan is better than another")

    is_whole_grid = len(optimum.ranking.status) == count_plans(display.study)
    if len(variables) == 2 and is_whole_grid:
        figure = _map_figure(optimum, variables[0], variables[1], title)
    else:
        figure = _panels_figure(optimum, variables, title, with_envelope=is_whole_grid)
    add_legend(figure)
    return figure


def _free_variables(optimum: OptimalDesign, display: Display) -> list[_Variable]:
    """Return the variables that have several values, with the one that has the most first."""
    grids = display.study.variables
    variables = []
    for column, (name, grid) in enumerate(grids.items()):
        if len(grid) > 1:
            unit = display.unit_of(name)
            values = in_unit(optimum.ranking.variables[:, column], unit)
            best = in_unit(optimum.best.variables[name], unit)
            on_log_axis = is_logarithmic(grid) and not unit.offset
            variables.append(_Variable(name, unit, values, best, on_log_axis))
    return sorted(variables, key=lambda variable: -len(grids[variable.name]))


def _percentages(optimum: OptimalDesign) -> np.ndarray:
    return 100 * optimum.ranking.criterion / optimum.best.criterion


def _mark_best(axes: Axes, optimum: OptimalDesign, x: np.ndarray, y: np.ndarray | float) -> None:
    label = "best, refined" if optimum.best.refined else "best"
    axes.plot(x, y, label=label, clip_on=False, **STAR)


def _plans_to_mark(ranking: Ranking, status: str) -> np.ndarray:
    """Return the indices of the plans with this status, or a repeatable sample of them."""
    plans = np.flatnonzero(ranking.status == status)
    return np.random.default_rng(0).permutation(plans)[:_MAX_MARKERS]


def _label_variable_axis(axes: Axes, which: AxisName, variable: _Variable) -> None:
    if which == "x":
        axes.set_xlabel(axis_label(variable.name, variable.unit))
    else:
        axes.set_ylabel(axis_label(variable.name, variable.unit, width=28))
    if variable.is_logarithmic:
        make_logarithmic(axes, which)
    values = np.unique(variable.values)
    if len(values) <= _MAX_OWN_TICKS and np.diff(values).min() > _MIN_TICK_SPACING * np.ptp(values):
        axis = axes.xaxis if which == "x" else axes.yaxis
        axis.set_ticks(values, [f"{value:.4g}" for value in values.round(12)])


def _map_figure(optimum: OptimalDesign, x: _Variable, y: _Variable, title: str) -> Figure:
    """Colour a cell for each feasible plan on a grid of two variables, and mark the others."""
    ranking = optimum.ranking
    x_grid, column_of_plan = np.unique(x.values, return_inverse=True)
    y_grid, row_of_plan = np.unique(y.values, return_inverse=True)
    cells = np.full((len(y_grid), len(x_grid)), np.nan)
    cells[row_of_plan, column_of_plan] = np.where(
        ranking.is_feasible, _percentages(optimum), np.nan
    )

    figure, (axes,) = new_figure(row_height=2.6)
    axes.set_facecolor(PALE)
    image = axes.pcolormesh(
        _cell_edges(x_grid, logarithmic=x.is_logarithmic),
        _cell_edges(y_grid, logarithmic=y.is_logarithmic),
        cells,
        cmap="cividis",
        vmin=0,
        vmax=100,
        rasterized=True,
    )
    within_a_cell = {"markersize": min(4, 130 / max(cells.shape))}
    for status, style in _STYLE_BY_STATUS.items():
        plans = _plans_to_mark(ranking, status)
        if len(plans):
            axes.plot(x.values[plans], y.values[plans], label=status, **(style | within_a_cell))
    add_colour_bar(image, axes, title)
    _mark_best(axes, optimum, x.best, y.best)
    _label_variable_axis(axes, "x", x)
    _label_variable_axis(axes, "y", y)
    return figure


def _cell_edges(centres: np.ndarray, *, logarithmic: bool) -> np.ndarray:
    """Return the points halfway between the centres, and as far beyond the first and the last."""
    if logarithmic:
        return np.exp(_cell_edges(np.log(centres), logarithmic=False))
    extended = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (extended[1:] + extended[:-1]) / 2


def _panels_figure(
    optimum: OptimalDesign, variables: list[_Variable], title: str, *, with_envelope: bool
) -> Figure:
    """Draw all the plans against each variable in turn."""
    percentages = _percentages(optimum)
    row_height = 1.45 if len(variables) > 1 else 2.3
    figure, panels = new_figure(rows=len(variables), row_height=row_height, sharey=True)
    for axes, variable in zip(panels, variables, strict=True):
        _scatter_plans(axes, optimum.ranking, variable.values, percentages)
        if with_envelope:
            _draw_envelope(axes, optimum.ranking, variable.values, percentages)
        axes.axhline(0, color=PALE, linewidth=1, zorder=0)
        _mark_best(axes, optimum, variable.best, 100)
        _label_variable_axis(axes, "x", variable)
    if len(variables) > 1:
        figure.supylabel(title, fontsize=10)
    else:
        panels[0].set_ylabel(title)
    return figure


def _scatter_plans(axes: Axes, ranking: Ranking, x: np.ndarray, percentages: np.ndarray) -> None:
    for status, style in _STYLE_BY_STATUS.items():
        plans = _plans_to_mark(ranking, status)
        if len(plans) == 0:
            continue
        heights = np.nan_to_num(percentages[plans]).clip(max=_MAX_PERCENTAGE)
        label = status
        if heights.max() == _MAX_PERCENTAGE:
            label += f", capped at {_MAX_PERCENTAGE} %"
        axes.plot(x[plans], heights, label=label, rasterized=len(plans) > _MANY_MARKERS, **style)
    plans = _plans_to_mark(ranking, "ok")
    as_pixels = len(plans) > _MANY_MARKERS
    axes.plot(x[plans], percentages[plans], ".", color=BLUE, label="feasible", rasterized=as_pixels)


def _draw_envelope(axes: Axes, ranking: Ranking, x: np.ndarray, percentages: np.ndarray) -> None:
    """Join the best feasible plans at each value of a variable."""
    grid, index_of_plan = np.unique(x, return_inverse=True)
    feasible = ranking.is_feasible
    highest = np.full(len(grid), np.nan)
    np.fmax.at(highest, index_of_plan[feasible], percentages[feasible])
    axes.plot(grid, highest, **line_style(0))


def _programmes_figure(search: SearchSummary, title: str) -> Figure:
    ratios = {
        "constant level": search.over_constant,
        "single step": search.over_single_step,
        "free programme": 1.0,
    }
    percentages = [100 / ratio if ratio else 0.0 for ratio in ratios.values()]
    labels = [f"{percentage:.0f}" if percentage else "none" for percentage in percentages]
    figure, (axes,) = new_figure(row_height=1.3)
    bars = axes.barh(range(len(ratios)), percentages, color=[GREY, GREY, RED], height=0.6)
    axes.bar_label(bars, labels, padding=3, fontsize=SMALL_FONT)
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.set(xlabel=title, xlim=(0, 115))
    return figure


def robustness(result: DesignOutcome, design: str | None = None) -> Figure:
    """Draw a robust plan's efficiency in each parameter sample, beside the nominal plan's.

    The nominal plan is the one that is best for the guessed parameter values.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the design is not robust, or identifies nothing.
    """
    optimum = select_design(result, design)
    robust = optimum.robust
    if robust is None or optimum.rank == 0:
        raise NothingToDraw(f'"{optimum.name}" is not a robust design, or identifies nothing')
    curves = {"this plan": robust.efficiency, "best for the guess": robust.nominal_efficiency}
    figure, (axes,) = new_figure(row_height=2.1)
    for index, (label, efficiency) in enumerate(curves.items()):
        edges = np.linspace(0, 100, len(efficiency) + 1)
        worst_first = 100 * np.sort(efficiency)
        axes.stairs(worst_first, edges, baseline=None, label=label, **line_style(index))
    axes.set(xlabel="samples, worst first [%]", ylabel="efficiency [%]", xlim=(0, 100))
    add_legend(figure)
    return figure
