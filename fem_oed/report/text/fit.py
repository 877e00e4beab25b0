"""A fit in words and tables."""

from dataclasses import replace

import numpy as np

from fem_oed.estimation import Cause, Estimate, FitOutcome
from fem_oed.expressions import Unit
from fem_oed.report.text.section import Passage, joined, noise_in_words, relative, trade_offs
from fem_oed.report.text.typeset import as_difference
from fem_oed.report.text.units import Display, percent

_MOST_OUTLIERS = 8


def fit_passages(result: FitOutcome) -> list[Passage]:
    """The estimates, the verdict, the residuals, and any held-out readings."""
    held_out = [_held_out(result)] if result.predictions else []
    return [_estimates(result), _verdict(result), _residuals(result), *held_out]


def display_of(result: FitOutcome, name: str) -> tuple[Display, str]:
    """For a parameter or a quantity, and its name in its study. One that is not shared has a number in front."""
    number, _, own = name.rpartition(": ")
    problems = [result.problems[int(number) - 1]] if number else result.problems
    return Display(
        next(each for each in problems if own in {*each.study.parameters, *each.study.quantities})
    ), own


def _unit(result: FitOutcome, name: str) -> Unit:
    show, own = display_of(result, name)
    return show.of_name(own)


def _own_unit(result: FitOutcome, name: str) -> Unit:
    """The unit of a sensor's offset or displacement."""
    shift = not name.endswith(" offset")
    series = result.residuals[name.rpartition(" shift in " if shift else " offset")[0]]
    show = Display(series.problem)
    return (
        show.length(series.sensor) if shift else replace(show.of_sensor(series.sensor), offset=0.0)
    )


def _row(result: FitOutcome, name: str, estimate: Estimate) -> list[str]:
    is_sensors = name in result.sensor_estimates
    unit = _own_unit(result, name) if is_sensors else _unit(result, name)
    if not np.isfinite(estimate.value):
        return [name, "has no value", "", ""]
    digits = (
        int(np.clip(np.log10(abs(estimate.value) / estimate.std + 1) + 3, 3, 7))
        if estimate.std
        else 4
    )
    row = [name, unit.show(estimate.value, digits=digits) + " (at a bound)" * estimate.at_bound]
    if not (estimate.interval and estimate.std):
        return [*row, "not identifiable" if estimate.std is None else "none: not from the fit", ""]
    low, high = (unit.show(end, digits=digits) for end in estimate.interval)
    deviation = as_difference(unit).show(estimate.std, difference=True, digits=2)
    if not is_sensors and estimate.value and not Display.is_temperature(*display_of(result, name)):
        deviation += f" ({relative(estimate.std, estimate.value)})"
    return [*row, f"{low.split()[0]} to {high}", deviation]


def _estimates(result: FitOutcome) -> Passage:
    table = [
        [
            "quantity" if result.quantities else "parameter",
            "estimate",
            "95 % interval",
            "standard deviation",
        ]
    ]
    for name, estimate in {
        **result.quantities,
        **result.estimates,
        **result.sensor_estimates,
    }.items():
        table.append(_row(result, name, estimate))
    noise = (
        "the stated noise, taken as white"
        if result.noise_model == "white"
        else "the residuals' size and correlation"
    )
    remarks = [
        *trade_offs(result.trade_offs),
        f"The {'profile-likelihood ' * result.profiled}intervals rest on {noise}.",
    ]
    for i, j in np.argwhere(np.triu(np.abs(result.correlation) > 0.9, 1)).tolist():
        remarks.append(
            f"{result.identified[i]} and {result.identified[j]} correlate at {result.correlation[i, j]:+.3f}."
        )
    agreeing = f"; {result.starts_agreeing} of {result.starts} starts reached it" * (
        result.starts > 1
    )
    lines = [f"The fit converged in {result.iterations} iterations{agreeing}."]
    if result.further_starts:
        lines.append(
            f"The first answer was in doubt, so {result.further_starts} further starts were tried."
        )
    return Passage("Estimates", lines, table, remarks)


def _verdict(result: FitOutcome) -> Passage:
    verdict = result.verdict
    finding = {
        "consistent": "The residuals are what the stated noise would give",
        "noisy": f"The residuals of {joined(verdict.noisy)} are random, but larger than the stated noise",
        "systematic": f"The misfit of {joined(verdict.systematic)} is systematic",
    }[verdict.kind]
    apart = f", without {len(verdict.outliers):,} outlier(s)" * bool(verdict.outliers)
    lines = [
        f"{finding}: chi-squared is {verdict.chi_square:,.0f} for {verdict.readings:,} readings{apart}."
    ]
    remarks = [_cause(result, cause) for cause in verdict.causes]
    if verdict.systematic:
        remarks.append(
            (
                "Otherwise"
                if remarks
                else "No lag, offset, drift, gain or misplacement explains half of it. So"
            )
            + " check the columns, the boundary values and the laws. If the noise itself is correlated, state its "
            "correlation_time."
        )
    if not verdict.outliers:
        return Passage("Verdict", lines, remarks=remarks)
    if verdict.without_outliers:
        values = [
            f"{name} = {_unit(result, name).show(value)}"
            for name, value in verdict.without_outliers.items()
        ]
        remarks.insert(
            0, f"The estimates above include the outliers. Without them, {joined(values)}."
        )
    return Passage("Verdict", lines, _outliers(result), remarks)


def _outliers(result: FitOutcome) -> list[list[str]]:
    table = [["outlier of", "file", "line", "t", "measured", "model"]]
    for outlier in result.verdict.outliers[:_MOST_OUTLIERS]:
        show, unit = _display(result, outlier.sensor)
        values = [show.time.show(outlier.t), unit.show(outlier.measured), unit.show(outlier.model)]
        table.append([outlier.sensor, outlier.file, str(outlier.line), *values])
    return table


def _display(result: FitOutcome, sensor: str) -> tuple[Display, Unit]:
    """For a sensor, which may have no reading among those fitted."""
    number, _, name = sensor.partition(": ") if len(result.problems) > 1 else ("1", "", sensor)
    show = Display(result.problems[int(number) - 1])
    return show, show.of_sensor(show.sensor(name))


def _cause(result: FitOutcome, cause: Cause) -> str:
    (show, unit), series, name = (
        _display(result, cause.sensor),
        result.residuals[cause.sensor],
        cause.sensor,
    )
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
        case "sign":
            return (
                f"{name} flows the other way than the study predicts. A flow on a face is positive into the wall; "
                "if the sensor counts it outwards, negate its column's scale, as in scale = -1."
            )
        case "position":
            way = "deeper" if cause.size > 0 else "nearer to the left face"
            shifted = show.length(series.sensor).show(size, digits=1)
            return (
                f"{name} lying roughly {shifted} {way} {explains}. Check that the column is this sensor's, "
                "or give it a position_error."
            )
    return f"{percent(cause.share)} of it lies before t = {show.span(size)}. Check the initial values, or set fit.skip."


def _residuals(result: FitOutcome) -> Passage:
    table = [["sensor", "readings", "root mean square", "stated noise", "lag-one autocorrelation"]]
    remarks = []
    for name, series in result.residuals.items():
        show, unit = _display(result, name)
        errors = (series.rms, series.sensor.noise or 0.0)
        sizes = (as_difference(unit).show(value, difference=True, digits=3) for value in errors)
        table.append([name, str(len(series.times)), *sizes, f"{series.lag_one:.3f}"])
        if name in result.noise:
            size, share, time = noise_in_words(show, series.sensor, result.noise[name])
            kind = f"{share} of its variance correlated over {time}" if time else "uncorrelated"
            remarks.append(f"The noise found in {name} is {size}, {kind}.")
    return Passage("Residuals", table=table, remarks=remarks)


def _held_out(result: FitOutcome) -> Passage:
    table = [["sensor", "readings", "root mean square", "mean error", "within the 95 % band"]]
    for name, prediction in result.predictions.items():
        _, unit = _display(result, name)
        errors = (prediction.rms, prediction.bias)
        sizes = (as_difference(unit).show(value, difference=True, digits=3) for value in errors)
        table.append(
            [name, str(len(prediction.times)), *sizes, f"{100 * prediction.coverage:.0f} %"]
        )
    return Passage(
        "Held-out readings", ["The readings after fit.until were not fitted, but predicted."], table
    )
