"""A fit in words and tables."""

from dataclasses import replace

import numpy as np

from fem_oed.estimation.outcome import Cause, Fitted
from fem_oed.report.display import Display, percent
from fem_oed.report.passage import Passage, joined, noise_in_words, relative, trade_offs
from fem_oed.study.units import Unit

_MOST_OUTLIERS = 8


def fit_passages(result: Fitted) -> list[Passage]:
    """The estimates, the verdict, the residuals, and any held-out readings."""
    held_out = [_held_out(result)] if result.predictions else []
    return [_estimates(result), _verdict(result), _residuals(result), *held_out]


def _unit(result: Fitted, name: str) -> Unit:
    """A parameter's. One that a study keeps to itself has that study's number in front."""
    number, _, parameter = name.rpartition(": ")
    problems = [result.problems[int(number) - 1]] if number else result.problems
    return Display(next(each for each in problems if parameter in each.study.parameters)).of_name(parameter)


def _own_unit(result: Fitted, name: str) -> Unit:
    """The unit of a sensor's offset or displacement."""
    shift = not name.endswith(" offset")
    series = result.residuals[name.rpartition(" shift in " if shift else " offset")[0]]
    show = Display(series.problem)
    return show.length(series.sensor) if shift else replace(show.of_sensor(series.sensor), offset=0.0)


def _estimates(result: Fitted) -> Passage:
    table = [["parameter", "estimate", "95 % interval", "standard deviation"]]
    for name, estimate in {**result.estimates, **result.sensor_estimates}.items():
        unit = _unit(result, name) if name in result.estimates else _own_unit(result, name)
        digits = int(np.clip(np.log10(abs(estimate.value) / estimate.std + 1) + 3, 3, 7)) if estimate.std else 4
        cells = ["not identifiable", ""]
        if estimate.interval and estimate.std:
            low, high = (unit.show(end, digits=digits) for end in estimate.interval)
            share = (
                f" ({relative(estimate.std, estimate.value)})" if name in result.estimates and estimate.value else ""
            )
            cells = [f"{low.split()[0]} to {high}", unit.show(estimate.std, difference=True, digits=2) + share]
        table.append([name, unit.show(estimate.value, digits=digits) + " (at a bound)" * estimate.at_bound, *cells])
    noise = (
        "the stated noise, taken as white" if result.noise_model == "white" else "the residuals' size and correlation"
    )
    remarks = [
        *trade_offs(result.trade_offs),
        f"The {'profile-likelihood ' * result.profiled}intervals rest on {noise}.",
    ]
    for i, j in np.argwhere(np.triu(np.abs(result.correlation) > 0.9, 1)).tolist():
        remarks.append(
            f"{result.identified[i]} and {result.identified[j]} correlate at {result.correlation[i, j]:+.3f}."
        )
    agreeing = f"; {result.starts_agreeing} of {result.starts} starts reached it" * (result.starts > 1)
    lines = [f"The fit converged in {result.iterations} iterations{agreeing}."]
    if result.further_starts:
        lines.append(f"The first answer was in doubt, so {result.further_starts} further starts were tried.")
    return Passage("Estimates", lines, table, remarks)


def _verdict(result: Fitted) -> Passage:
    verdict = result.verdict
    finding = {
        "consistent": "The residuals are what the stated noise would give",
        "noisy": f"The residuals of {joined(verdict.noisy)} are random, but larger than the stated noise",
        "systematic": f"The misfit of {joined(verdict.systematic)} is systematic",
    }[verdict.kind]
    apart = f", without {len(verdict.outliers):,} outlier(s)" * bool(verdict.outliers)
    lines = [f"{finding}: chi-squared is {verdict.chi_square:,.0f} for {verdict.readings:,} readings{apart}."]
    remarks = [_cause(result, cause) for cause in verdict.causes]
    if verdict.systematic:
        remarks.append(
            ("Otherwise" if remarks else "No lag, offset, drift, gain or misplacement explains half of it. So")
            + " check the columns, the boundary values and the laws. If the noise itself is correlated, state its "
            "correlation_time."
        )
    if not verdict.outliers:
        return Passage("Verdict", lines, remarks=remarks)
    if verdict.without_outliers:
        values = [f"{name} = {_unit(result, name).show(value)}" for name, value in verdict.without_outliers.items()]
        remarks.insert(0, f"The estimates above include the outliers. Without them, {joined(values)}.")
    return Passage("Verdict", lines, _outliers(result), remarks)


def _outliers(result: Fitted) -> list[list[str]]:
    table = [["outlier of", "file", "line", "t", "measured", "model"]]
    for outlier in result.verdict.outliers[:_MOST_OUTLIERS]:
        show, unit = _display(result, outlier.sensor)
        values = [show.time.show(outlier.t), unit.show(outlier.measured), unit.show(outlier.model)]
        table.append([outlier.sensor, outlier.file, str(outlier.line), *values])
    return table


def _display(result: Fitted, sensor: str) -> tuple[Display, Unit]:
    """For a sensor, which may have no reading among those fitted."""
    number, _, name = sensor.partition(": ") if len(result.problems) > 1 else ("1", "", sensor)
    show = Display(result.problems[int(number) - 1])
    return show, show.of_sensor(show.sensor(name))


def _cause(result: Fitted, cause: Cause) -> str:
    (show, unit), series, name = _display(result, cause.sensor), result.residuals[cause.sensor], cause.sensor
    size, explains = abs(cause.size), f"would explain {percent(cause.share)} of it"
    timing = f"about {show.span(size)} {'late' if cause.size > 0 else 'early'}"
    shift = f'shift = "{show.span(-cause.size)}"'
    match cause.kind:
        case "clock":
            return f"All readings being {timing} {explains}. If the logger's clock is off, add {shift} to its [[data]]."
        case "lag":
            return f"{name} being {timing} {explains}: a slow sensor, or a clock that is off ({shift} in [[data]])."
        case "offset":
            offset = unit.show(cause.size, difference=True, digits=2)
            return f'An offset of about {offset} in {name} {explains}. Give the sensor offset = "unknown".'
        case "drift":
            drift = unit.show(cause.size * np.ptp(series.times), difference=True, digits=2)
            return f"{name} drifting by about {drift} over the record {explains}. Check the sensor, or a leak."
        case "gain":
            sense = "much" if cause.size > 0 else "little"
            return f"{name} responding about {percent(size)} too {sense} {explains}. Check its calibration."
        case "position":
            way = "deeper" if cause.size > 0 else "nearer to the left face"
            shifted = show.length(series.sensor).show(size, digits=1)
            return (
                f"{name} lying roughly {shifted} {way} {explains}. Check that the column is this sensor's, "
                "or give it a position_error."
            )
    return f"{percent(cause.share)} of it lies before t = {show.span(size)}. Check the initial values, or set fit.skip."


def _residuals(result: Fitted) -> Passage:
    table = [["sensor", "readings", "root mean square", "stated noise", "lag-one autocorrelation"]]
    remarks = []
    for name, series in result.residuals.items():
        show, unit = _display(result, name)
        sizes = (unit.show(value, difference=True, digits=3) for value in (series.rms, series.sensor.noise or 0.0))
        table.append([name, str(len(series.times)), *sizes, f"{series.lag_one:.3f}"])
        if name in result.noise:
            size, share, time = noise_in_words(show, series.sensor, result.noise[name])
            kind = f"{share} of its variance correlated over {time}" if time else "uncorrelated"
            remarks.append(f"The noise found in {name} is {size}, {kind}.")
    return Passage("Residuals", table=table, remarks=remarks)


def _held_out(result: Fitted) -> Passage:
    table = [["sensor", "readings", "root mean square", "mean error", "within the 95 % band"]]
    for name, prediction in result.predictions.items():
        _, unit = _display(result, name)
        sizes = (unit.show(value, difference=True, digits=3) for value in (prediction.rms, prediction.bias))
        table.append([name, str(len(prediction.times)), *sizes, f"{100 * prediction.coverage:.0f} %"])
    return Passage("Held-out readings", ["The readings after fit.until were not fitted, but predicted."], table)
