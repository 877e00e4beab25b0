"""A fit: the data beside the model, and the confidence intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.errors import unknown
from fem_oed.estimation import FitOutcome, Outlier, Prediction, Residuals
from fem_oed.expressions import Unit
from fem_oed.report.figures._arguments import NothingToDraw, require_result
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    NORMAL_95,
    ORANGE,
    PALE,
    RED,
    add_legend,
    axis_label,
    name_rows,
    new_figure,
)
from fem_oed.report.figures._time import label_time_axis
from fem_oed.report.text.units import Display, difference_unit, in_unit
from fem_oed.stats import autocorrelation

_MAX_LAGS = 100
_MANY_READINGS = 400  # beyond this, dots are smaller, and drawn as pixels to keep the file small
# The model lies under the measurements, and is wide enough to show beside them.
_MODEL_STYLE = {"color": ORANGE, "linewidth": 3.5, "zorder": 1}
_BAND_STYLE = {"color": RED, "alpha": 0.2, "linewidth": 0}


def residuals(result: FitOutcome, sensor: str | None = None) -> Figure:
    """Draw one sensor's data beside the model, the residuals, and their autocorrelation.

    Outliers are marked, and held-out readings are drawn with their prediction band.

    Args:
        result: The result of `fit`.
        sensor: The sensor's name. The default is the first.

    Raises:
        InputError: If the fit has no readings of such a sensor.
    """
    require_result(result, FitOutcome, "fit")
    sensor = sensor or next(iter(result.residuals))
    if sensor not in result.residuals:
        raise unknown("sensor", sensor, result.residuals)
    series = result.residuals[sensor]
    if len(series.times) == 0:
        raise NothingToDraw(f'"{sensor}" has no readings')
    display = Display(series.problem)
    unit = display.sensor_unit(series.sensor)
    dots = _dot_style(len(series.times))

    figure, panels = new_figure(rows=3, row_height=1.55, height_ratios=[1.6, 1, 1])
    data_axes, residual_axes, lag_axes = panels
    _draw_data(data_axes, series, display, dots)
    residual_axes.sharex(data_axes)
    _draw_residuals(residual_axes, series, display, dots)
    if sensor in result.predictions:
        _draw_held_out(data_axes, residual_axes, result.predictions[sensor], display, unit, dots)
    outliers = [outlier for outlier in result.verdict.outliers if outlier.sensor == sensor]
    if outliers:
        _mark_outliers(data_axes, outliers, display, unit)
    start, end = np.array(residual_axes.get_xlim()) * display.time_unit.scale
    label_time_axis(residual_axes, display, start, end)
    _draw_autocorrelation(lag_axes, series.values)
    figure.align_ylabels()
    add_legend(figure)
    return figure


def _dot_style(count: int) -> dict[str, Any]:
    return {
        "marker": ".",
        "linestyle": "",
        "markersize": 3 if count < _MANY_READINGS else 1.5,
        "rasterized": count > _MANY_READINGS,
    }


def _draw_data(axes: Axes, series: Residuals, display: Display, dots: dict[str, Any]) -> None:
    unit = display.sensor_unit(series.sensor)
    times = in_unit(series.times, display.time_unit)
    axes.plot(times, in_unit(series.model, unit), label="model", **_MODEL_STYLE)
    axes.plot(times, in_unit(series.measured, unit), color=BLUE, label="measured", **dots)
    axes.set_ylabel(axis_label(display.reading(series.sensor), unit, width=18))
    axes.tick_params(labelbottom=False)


def _draw_residuals(axes: Axes, series: Residuals, display: Display, dots: dict[str, Any]) -> None:
    unit = display.sensor_unit(series.sensor)
    times = in_unit(series.times, display.time_unit)
    stated_noise = float(in_unit(series.sensor.noise or 0.0, unit, difference=True))
    half_width = NORMAL_95 * stated_noise
    axes.axhspan(-half_width, half_width, color=PALE, label="95 % of noise")
    axes.plot(times, in_unit(series.values, unit, difference=True), color=BLUE, **dots)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel(axis_label("residual", difference_unit(unit), width=10))


def _draw_held_out(
    data_axes: Axes,
    residual_axes: Axes,
    prediction: Prediction,
    display: Display,
    unit: Unit,
    dots: dict[str, Any],
) -> None:
    times = in_unit(prediction.times, display.time_unit)
    model = in_unit(prediction.model, unit)
    band = in_unit(prediction.band, unit, difference=True)
    data_axes.plot(times, in_unit(prediction.measured, unit), color=RED, label="held out", **dots)
    data_axes.plot(times, model, **_MODEL_STYLE)
    data_axes.fill_between(times, model - band, model + band, label="95 % band", **_BAND_STYLE)
    residual_axes.fill_between(times, -band, band, **_BAND_STYLE)
    residual_axes.plot(times, in_unit(prediction.errors, unit, difference=True), color=RED, **dots)


def _mark_outliers(axes: Axes, outliers: list[Outlier], display: Display, unit: Unit) -> None:
    times = in_unit([outlier.t for outlier in outliers], display.time_unit)
    values = in_unit([outlier.measured for outlier in outliers], unit)
    axes.plot(times, values, "x", color="black", markersize=5, label="outlier")


def _draw_autocorrelation(axes: Axes, values: np.ndarray) -> None:
    """Draw a correlogram, with the band within which 95 % of white noise's correlations lie."""
    count = len(values)
    correlations = autocorrelation(values, min(count // 4, _MAX_LAGS))[1:]
    lags = np.arange(1, len(correlations) + 1)
    half_width = NORMAL_95 / np.sqrt(count)
    axes.axhspan(-half_width, half_width, color=PALE)
    axes.vlines(lags, 0, correlations, color=BLUE)
    bottom = min(-0.3, correlations.min(initial=0) - 0.05)
    axes.set(xlabel="lag [readings]", ylabel="auto-\ncorrelation", ylim=(bottom, 1.05))


def intervals(result: FitOutcome) -> Figure:
    """Draw each 95 % confidence interval around its estimate: in per cent, or a temperature's in K.

    Args:
        result: The result of `fit`.

    Raises:
        InputError: If no estimate has both an interval and a value other than zero.
    """
    require_result(result, FitOutcome, "fit")
    by_unit = _centred_intervals(result)
    if not by_unit:
        raise NothingToDraw("no parameter has an interval and a value other than zero")
    counts = [len(ends_by_name) for ends_by_name in by_unit.values()]
    row_height = 0.45 + 0.32 * float(np.mean(counts))
    figure, panels = new_figure(rows=len(by_unit), row_height=row_height, height_ratios=counts)
    for axes, (unit, ends_by_name) in zip(panels, by_unit.items(), strict=True):
        axes.axvline(0, color=GREY, linewidth=0.8)
        for row, ends in enumerate(ends_by_name.values()):
            axes.plot(ends, [row, row], "|-", color=BLUE, markersize=10, linewidth=2.5)
        name_rows(axes, list(ends_by_name))
        axes.set_xlabel(f"distance from the estimate [{unit}]")
    return figure


def _centred_intervals(result: FitOutcome) -> dict[str, dict[str, np.ndarray]]:
    """Return how far each interval's ends lie from its estimate, by "%" or "K" and then by name."""
    by_unit: dict[str, dict[str, np.ndarray]] = {}
    for key, estimate in {**result.quantities, **result.estimates}.items():
        if not estimate.interval or not estimate.value:
            continue
        distances = np.array(estimate.interval) - estimate.value
        problem, name = result.locate_parameter(key)
        if Display(problem).is_temperature(name):
            by_unit.setdefault("K", {})[key] = distances
        else:
            one_percent = abs(estimate.value / 100)
            by_unit.setdefault("%", {})[key] = distances / one_percent
    return by_unit
