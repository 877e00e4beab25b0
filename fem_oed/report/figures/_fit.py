"""A fit: the data beside the model, and the intervals."""

import numpy as np
from matplotlib.figure import Figure

from fem_oed.errors import InputError, unknown
from fem_oed.estimation import FitOutcome
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    PALE,
    RED,
    NothingToDraw,
    label,
    legend,
    panels,
    plain,
    shown,
)
from fem_oed.report.figures._time import time_axis
from fem_oed.report.text.fit import display_of
from fem_oed.report.text.typeset import as_difference
from fem_oed.report.text.units import Display
from fem_oed.stats import autocorrelation

_MOST_LAGS = 100
_MODEL = {"color": "#e69f00", "linewidth": 3.5, "zorder": 1}


def require_fit(result: FitOutcome) -> None:
    """Refuse another command's result."""
    if not isinstance(result, FitOutcome):
        raise InputError(f"this figure needs the result of fit, not a {type(result).__name__}")


def residuals(result: FitOutcome, sensor: str | None = None) -> Figure:
    """A sensor's data and the model's, their difference, and its autocorrelation. By default the first sensor's."""
    require_fit(result)
    if (sensor := sensor or next(iter(result.residuals))) not in result.residuals:
        raise unknown("sensor", sensor, result.residuals)
    series = result.residuals[sensor]
    if not (count := len(series.times)):
        raise NothingToDraw(f'"{sensor}" has no readings')
    show = Display(series.problem)
    unit, times = show.of_sensor(series.sensor), shown(series.times, show.time)
    figure, (data, errors, memory) = panels(3, 1.55, height_ratios=[1.6, 1, 1])
    dots = {
        "marker": ".",
        "linestyle": "",
        "markersize": 3 if count < 400 else 1.5,
        "rasterized": count > 400,
    }
    # The model lies under the measurements, and is wide enough to show beside them.
    data.plot(times, shown(series.model, unit), label="model", **_MODEL)
    data.plot(times, shown(series.measured, unit), color=BLUE, label="measured", **dots)
    data.set_ylabel(label(show.reading(series.sensor), unit, 18))
    data.tick_params(labelbottom=False)

    noise = float(shown(series.sensor.noise or 0.0, unit, difference=True))
    errors.sharex(data)
    errors.axhspan(-1.96 * noise, 1.96 * noise, color=PALE, label="95 % of noise")
    errors.plot(times, shown(series.values, unit, difference=True), color=BLUE, **dots)
    errors.axhline(0, color=GREY, linewidth=0.8)
    errors.set_ylabel(label("residual", as_difference(unit), 10))

    if held := result.predictions.get(sensor):
        later, band = shown(held.times, show.time), shown(held.band, unit, difference=True)
        model, shading = shown(held.model, unit), {"color": RED, "alpha": 0.2, "linewidth": 0}
        data.plot(later, shown(held.measured, unit), color=RED, label="held out", **dots)
        data.plot(later, model, **_MODEL)
        data.fill_between(later, model - band, model + band, label="95 % band", **shading)
        errors.fill_between(later, -band, band, **shading)
        errors.plot(
            later, shown(held.measured - held.model, unit, difference=True), color=RED, **dots
        )
    if outliers := [
        (each.t, each.measured) for each in result.verdict.outliers if each.sensor == sensor
    ]:
        t, values = np.array(outliers).T
        data.plot(
            shown(t, show.time),
            shown(values, unit),
            "x",
            color="black",
            markersize=5,
            label="outlier",
        )

    time_axis(errors, show, *np.array(errors.get_xlim()) * show.time.scale)

    lags = autocorrelation(series.values, min(count // 4, _MOST_LAGS))[1:]
    memory.axhspan(-1.96 / np.sqrt(count), 1.96 / np.sqrt(count), color=PALE)
    memory.vlines(np.arange(len(lags)) + 1, 0, lags, color=BLUE)
    memory.set(
        xlabel="lag [readings]",
        ylabel="auto-\ncorrelation",
        ylim=(min(-0.3, lags.min(initial=0) - 0.05), 1.05),
    )
    figure.align_ylabels()
    legend(figure)
    return figure


def intervals(result: FitOutcome) -> Figure:
    """Each 95 % interval: relative to its estimate, or for a temperature in K."""
    require_fit(result)
    kinds: dict[str, dict[str, np.ndarray]] = {}
    for name, estimate in {**result.quantities, **result.estimates}.items():
        if estimate.interval and estimate.value:
            unit, size = (
                ("K", 1)
                if Display.is_temperature(*display_of(result, name))
                else ("%", estimate.value / 100)
            )
            kinds.setdefault(unit, {})[name] = (np.array(estimate.interval) - estimate.value) / abs(
                size
            )
    if not kinds:
        raise NothingToDraw("no parameter has an interval and a value other than zero")
    counts = [len(ends) for ends in kinds.values()]
    figure, views = panels(len(kinds), 0.45 + 0.32 * np.mean(counts), height_ratios=counts)
    for axes, (unit, ends) in zip(views, kinds.items(), strict=True):
        axes.axvline(0, color=GREY, linewidth=0.8)
        for i, span in enumerate(ends.values()):
            axes.plot(span, [i, i], "|-", color=BLUE, markersize=10, linewidth=2.5)
        axes.set_yticks(range(len(ends)), [plain(name, 16, 1) for name in ends])
        axes.set(xlabel=f"distance from the estimate [{unit}]", ylim=(len(ends) - 0.5, -0.5))
    return figure
