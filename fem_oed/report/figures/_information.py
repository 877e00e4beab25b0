"""What more sensors, more time or another window would buy, and how the estimates correlate."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.estimation import FitOutcome
from fem_oed.report.figures._arguments import NothingToDraw, select_design
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    STAR,
    add_legend,
    axis_label,
    line_style,
    make_logarithmic,
    marker_style,
    new_figure,
    safe_text,
)
from fem_oed.report.figures._time import label_time_axis
from fem_oed.report.text.units import Display, in_unit

_TYPICAL_ERROR_LABEL = "typical error\n[% of this design's]"
_MAX_OVER_FINAL_ERROR = 300  # the first readings say next to nothing, and would flatten the rest
_LOG_MARGIN = 1.5  # the factor by which a logarithmic axis reaches beyond its curves
_MAX_ROWS_WITH_NUMBERS = 12  # the cells of a larger matrix are too small to write in
_DARK_CELL = 0.6  # the size of a correlation whose colour needs white text
_CHARACTERS_ALONG_X = 30  # names that need more are set upright


def gain(result: DesignOutcome, design: str | None = None) -> Figure:
    """Draw the typical error against the number of sensors chosen, under the best plan.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the design has no `choose`, or only one number of sensors to show.
    """
    optimum = select_design(result, design)
    chosen = Display(result.problem).design(optimum.name).choose
    criteria = {count: value for count, value in optimum.evidence.gain.items() if value > 0}
    if len(criteria) < 2 or chosen not in criteria:
        raise NothingToDraw(f'"{optimum.name}" has no choice of sensors that makes a difference')
    figure, (axes,) = new_figure(row_height=1.8)
    axes.plot(list(criteria), _error_percentages(criteria, chosen), marker="o", color=BLUE)
    axes.plot(chosen, 100, label="this design", **STAR)
    axes.set(xlabel="sensors chosen", ylabel=_TYPICAL_ERROR_LABEL)
    make_logarithmic(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    add_legend(figure)
    return figure


def windows(result: DesignOutcome, design: str | None = None) -> Figure:
    """Draw the typical error against the time at which the window opens, under the best plan.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the design has no `window`, or only one place for it.
    """
    optimum = select_design(result, design)
    display = Display(result.problem)
    window = optimum.best.window
    criteria = {start: value for start, value in optimum.evidence.windows.items() if value > 0}
    if len(criteria) < 2 or not window or window[0] not in criteria:
        raise NothingToDraw(f'"{optimum.name}" has no choice of window')
    starts = list(criteria)
    errors = _error_percentages(criteria, window[0])

    figure, (axes,) = new_figure(row_height=2.0)
    axes.plot(in_unit(starts, display.time_unit), errors, marker=".", color=BLUE)
    axes.plot(
        in_unit(window[0], display.time_unit), 100, label="this design", clip_on=False, **STAR
    )
    label_time_axis(axes, display, starts[0], starts[-1])
    axes.set(xlabel=f"start of the window: {axes.get_xlabel()}", ylabel=_TYPICAL_ERROR_LABEL)
    make_logarithmic(axes, "y")
    add_legend(figure)
    return figure


def _error_percentages[Key](criteria: Mapping[Key, float], chosen: Key) -> np.ndarray:
    """Return each typical error, 1 / sqrt(criterion), in per cent of the chosen one."""
    return 100 * np.sqrt(criteria[chosen] / np.array(list(criteria.values())))


def precision(result: DesignOutcome, design: str | None = None) -> Figure:
    """Draw each standard deviation against the duration: in per cent, or a temperature's in K.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If the design identifies nothing.
    """
    optimum = select_design(result, design)
    display = Display(result.problem)
    by_unit = _deviations_by_unit(optimum, display)
    if not by_unit:
        raise NothingToDraw(f'"{optimum.name}" identifies nothing')
    durations = in_unit(optimum.evidence.durations, display.time_unit)

    row_height = 1.9 if len(by_unit) > 1 else 2.2
    figure, panels = new_figure(rows=len(by_unit), row_height=row_height, sharex=True)
    for axes, (unit, curves) in zip(panels, by_unit.items(), strict=True):
        for index, deviations in curves.items():
            style = marker_style(index) | line_style(index) | {"markevery": [-1], "markersize": 4}
            axes.plot(durations, deviations, label=safe_text(optimum.estimate[index]), **style)
        if optimum.target and optimum.target.duration:
            reached = in_unit(optimum.target.duration, display.time_unit)
            axes.axvline(reached, color=GREY, linewidth=1, label="target reached")
        axes.set_ylabel(f"standard deviation [{unit}]")
        _scale_to_final_errors(axes, np.column_stack(list(curves.values())))
    panels[-1].set_xlabel(axis_label("duration", display.time_unit))
    panels[-1].set_xlim(left=0)
    add_legend(figure)
    return figure


def _deviations_by_unit(
    optimum: OptimalDesign, display: Display
) -> dict[str, dict[int, np.ndarray]]:
    """Return the curves of `precision`, by "%" or "K" and then by the index of the parameter.

    A curve is NaN while its parameter is not identified. One that never is has no curve.
    """
    by_unit: dict[str, dict[int, np.ndarray]] = {"%": {}, "K": {}}
    for index, name in enumerate(optimum.estimate):
        relative = optimum.evidence.precision[:, index]
        is_identified = np.isfinite(relative)
        if not is_identified.any():
            continue
        relative = np.where(is_identified, relative, np.nan)
        if display.is_temperature(name):
            by_unit["K"][index] = optimum.value(name) * relative
        else:
            by_unit["%"][index] = 100 * relative
    return {unit: curves for unit, curves in by_unit.items() if curves}


def _scale_to_final_errors(axes: Axes, errors: np.ndarray) -> None:
    """Set a logarithmic y axis that suits the last of errors with shape (duration, parameter)."""
    final = errors[np.isfinite(errors).any(axis=1)][-1]
    highest = min(np.nanmax(errors), _MAX_OVER_FINAL_ERROR * np.nanmax(final))
    axes.set_yscale("log")
    axes.set_ylim(np.nanmin(final) / _LOG_MARGIN, highest * _LOG_MARGIN)
    make_logarithmic(axes, "y")


def correlations(result: DesignOutcome | FitOutcome, design: str | None = None) -> Figure:
    """Draw the correlations between the estimates: those that a design predicts, or a fit's.

    Args:
        result: The result of `design`, `verify` or `fit`.
        design: The design's name. The default is the first.

    Raises:
        InputError: If fewer than two parameters can be identified.
    """
    if isinstance(result, FitOutcome):
        names = list(result.identified)
        matrix = result.correlation
    else:
        names, matrix = _predicted_correlation(select_design(result, design))
    if len(names) < 2:
        raise NothingToDraw("correlations need two parameters that can be identified")

    # Only the triangle below the diagonal is drawn, so it lacks the first row and the last column.
    size = len(names) - 1
    triangle = np.where(np.tri(size, dtype=bool), matrix[1:, :-1], np.nan)
    is_crowded = size * max(map(len, names[:-1])) > _CHARACTERS_ALONG_X
    height = min(0.3 + 0.38 * size, 3.6)
    if is_crowded:
        height += 0.6
    figure, (axes,) = new_figure(row_height=height)
    edges = np.arange(size + 1) - 0.5
    axes.pcolormesh(edges, edges, triangle, cmap="RdBu_r", vmin=-1, vmax=1, edgecolor="white")
    if size <= _MAX_ROWS_WITH_NUMBERS:
        _write_correlations(axes, triangle)
    labels = [safe_text(name, width=14, lines=1) for name in names]
    axes.set_xticks(range(size), labels[:-1], rotation=90 if is_crowded else 0)
    axes.set_yticks(range(size), labels[1:])
    axes.set(frame_on=False, ylim=(size - 0.5, -0.5))
    axes.tick_params(length=0)
    return figure


def _predicted_correlation(optimum: OptimalDesign) -> tuple[list[str], np.ndarray]:
    """Return the identifiable parameters, and their correlations by the inverse Fisher matrix."""
    deviations = optimum.best.std_once_fixed
    names = [name for name in optimum.estimate if np.isfinite(deviations.get(name, np.inf))]
    indices = [optimum.estimate.index(name) for name in names]
    fisher = optimum.best.fisher[np.ix_(indices, indices)]
    # Scaling the Fisher matrix leaves the correlations as they are, and makes it safe to invert.
    covariance = np.linalg.inv(_with_unit_diagonal(fisher))
    return names, _with_unit_diagonal(covariance)


def _with_unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    scales = np.sqrt(np.diag(matrix))
    return matrix / np.outer(scales, scales)


def _write_correlations(axes: Axes, triangle: np.ndarray) -> None:
    size = len(triangle)
    decimals = 3 if size < 5 else 2
    font_size = min(10, 62 / size)
    for row, column in np.argwhere(np.isfinite(triangle)):
        value = triangle[row, column]
        text = f"{value:+z.{decimals}f}".replace("-", "−")
        ink = "white" if abs(value) > _DARK_CELL else "black"
        axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=font_size)
