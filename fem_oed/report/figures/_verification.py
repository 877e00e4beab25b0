"""The errors seen in synthetic experiments, beside those that the design predicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_oed.expressions import BARE, Unit
from fem_oed.report.figures._arguments import NothingToDraw, require_result, select_design
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    PALE,
    RED,
    add_legend,
    axis_label,
    make_logarithmic,
    name_rows,
    new_figure,
)
from fem_oed.report.text.units import Display, difference_unit, in_unit
from fem_oed.report.text.verify import rmse_scatter
from fem_oed.study import is_logarithmic
from fem_oed.workflows import MonteCarloSummary, VerifyOutcome


def verification(result: VerifyOutcome, design: str | None = None) -> Figure:
    """Draw the observed errors of a Monte Carlo check beside the predicted ones.

    With `over`, both are drawn against its values. Otherwise their ratio at the best plan is drawn.

    Args:
        result: The result of `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the design identifies nothing, so that nothing was fitted.
    """
    require_result(result, VerifyOutcome, "verify")
    name = select_design(result, design).name
    if name not in result.at_best:
        raise NothingToDraw(f'"{name}" identifies nothing, so nothing was fitted')
    if not result.series[name]:
        return _ratios_figure(result.at_best[name])
    series = sorted(result.series[name], key=lambda summary: summary.value or 0.0)
    return _series_figure(Display(result.problem), str(result.over), series, result.at_best[name])


def _series_figure(
    display: Display, over: str, series: Sequence[MonteCarloSummary], at_best: MonteCarloSummary
) -> Figure:
    """Draw a panel for each parameter, against a variable or the number of sensors."""
    variables = display.study.variables
    x_unit = display.unit_of(over) if over in variables else BARE
    x = in_unit([summary.value for summary in series], x_unit)
    best_x = in_unit(at_best.variables.get(over, len(at_best.sensors)), x_unit)

    names = list(at_best.rmse)
    row_height = 1.35 if len(names) > 1 else 2.2
    figure, panels = new_figure(rows=len(names), row_height=row_height, sharex=True)
    for axes, name in zip(panels, names, strict=True):
        _draw_errors(axes, x, best_x, series, name, display.unit_of(name))

    bottom = panels[-1]
    bottom.set_xlabel(axis_label(over, x_unit))
    if over not in variables:
        bottom.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    elif is_logarithmic(variables[over]) and not x_unit.offset:
        make_logarithmic(bottom, "x")
    figure.align_ylabels()
    add_legend(figure)
    return figure


def _draw_errors(
    axes: Axes,
    x: np.ndarray,
    best_x: np.ndarray,
    series: Sequence[MonteCarloSummary],
    name: str,
    unit: Unit,
) -> None:
    pairs = [(summary.predicted[name], summary.rmse[name]) for summary in series]
    errors = in_unit(pairs, unit, difference=True)
    fits_a_log_axis = np.isfinite(errors) & (errors > 0)
    predicted, observed = np.where(fits_a_log_axis, errors, np.nan).T
    reliable = np.array([summary.is_reliable for summary in series])

    axes.plot(x, predicted, "_-", color=BLUE, label="predicted")
    axes.plot(x[reliable], observed[reliable], "o", color=RED, markersize=4, label="observed")
    if not reliable.all():
        label = "over 5 % of fits failed"
        axes.plot(x[~reliable], observed[~reliable], "x", color="black", label=label)
    axes.axvline(best_x, color=GREY, linestyle=":", label="best plan")
    axes.set_ylabel(axis_label(f"error in {name}", difference_unit(unit), width=14))
    if np.isfinite(predicted).any():
        make_logarithmic(axes, "y")


def _ratios_figure(summary: MonteCarloSummary) -> Figure:
    figure, (axes,) = new_figure(row_height=0.4 + 0.32 * len(summary.rmse))
    converged = summary.runs - summary.failed
    chance = rmse_scatter(max(converged, 1))
    axes.axvspan(max(1 - chance, 0), 1 + chance, color=PALE, label="95 % of chance")
    axes.axvline(1, color=GREY, linewidth=0.8)
    # A ratio is zero where the predicted error is infinite, and then it is not drawn.
    ratios = [(rmse / summary.predicted[name]) or np.nan for name, rmse in summary.rmse.items()]
    axes.plot(ratios, range(len(ratios)), "o", color=RED, label="observed")
    name_rows(axes, list(summary.rmse))
    axes.set_xlabel("observed error / predicted error")
    axes.margins(x=0.2)
    add_legend(figure)
    return figure
