"""A fit in words and tables: the estimates, the goodness of fit, and the residuals."""

from dataclasses import replace

import numpy as np

from fem_oed.estimation import Cause, Estimate, FitOutcome
from fem_oed.expressions import Unit
from fem_oed.problem import PdeProblem
from fem_oed.report.text.phrases import joined, noise_in_words, trade_off_remarks
from fem_oed.report.text.section import Passage, Table
from fem_oed.report.text.units import Display, format_difference, format_number, percent
from fem_oed.study import Sensor

_MAX_OUTLIERS_LISTED = 8  # result.json has them all
_STRONG_CORRELATION = 0.9


def fit_passages(result: FitOutcome) -> list[Passage]:
    """Return passages on the estimates, the verdict, the residuals and any held-out readings."""
    passages = [_estimates_passage(result), _verdict_passage(result), _residuals_passage(result)]
    if result.predicted_flows:
        passages.insert(1, _predicted_flows_passage(result))
    if result.predictions:
        passages.append(_held_out_passage(result))
    return passages


def _parameter_unit(result: FitOutcome, key: str) -> Unit:
    problem, name = result.locate_parameter(key)
    return Display(problem).unit_of(name)


def _find_sensor(result: FitOutcome, key: str) -> tuple[Display, Sensor]:
    """Return the sensor that the fit calls `key`, after the display of its study."""
    problem, name = result.locate_sensor(key)
    display = Display(problem)
    return display, display.sensor(name)


def _sensor_estimate_unit(result: FitOutcome, key: str) -> Unit:
    """Return the unit of a sensor's offset or displacement."""
    sensor_key, axis = result.locate_sensor_estimate(key)
    display, sensor = _find_sensor(result, sensor_key)
    if axis is not None:
        return display.length_unit(sensor)
    return replace(display.sensor_unit(sensor), offset=0.0)


def _estimates_passage(result: FitOutcome) -> Passage:
    first_title = "quantity" if result.quantities else "parameter"
    table = [[first_title, "estimate", "95 % interval", "standard deviation"]]
    for key, estimate in {**result.quantities, **result.estimates}.items():
        problem, name = result.locate_parameter(key)
        display = Display(problem)
        relative_error = display.relative_error(name, estimate.std or 0.0, estimate.value)
        table.append([key, *_estimate_cells(estimate, display.unit_of(name), relative_error)])
    for key, estimate in result.sensor_estimates.items():
        table.append([key, *_estimate_cells(estimate, _sensor_estimate_unit(result, key))])
    remarks = [
        *trade_off_remarks(result.trade_offs),
        _interval_remark(result),
        *_correlation_remarks(result),
    ]
    return Passage("Estimates", _convergence_lines(result), table, remarks)


def _predicted_flows_passage(result: FitOutcome) -> Passage:
    table = [["sensor", "over", "prediction", "95 % interval", "standard deviation"]]
    for key, estimate in result.predicted_flows.items():
        display, sensor = _find_sensor(result, key)
        end = display.time(display.problem.duration)
        over = f"total up to {end}"
        if not sensor.cumulative and display.study.fit:
            over = f"mean from {display.time(display.study.fit.skip)} to {end}"
        share = (estimate.std or 0.0) / abs(estimate.value or np.inf)
        relative_error = percent(share) if share > 0 else ""
        cells = _estimate_cells(estimate, display.sensor_unit(sensor), relative_error)
        table.append([key, over, *cells])
    statement = "These sensors have no data column, so their flows come from the fitted model."
    remark = (
        "Their intervals allow for the estimates' uncertainty, "
        "but not for an error in the mesh or in any value that was taken as known."
    )
    return Passage("Predicted flows", [statement], table, [remark])


def _estimate_cells(estimate: Estimate, unit: Unit, relative_error: str = "") -> list[str]:
    """Return the cells for an estimate's value, its interval and its standard deviation."""
    if not np.isfinite(estimate.value):
        return ["has no value", "", ""]
    digits = _significant_digits(estimate)
    value = unit.show(estimate.value, digits=digits)
    if estimate.at_bound:
        value += " (at a bound)"
    if estimate.std is None:
        return [value, "not identifiable", ""]
    if not estimate.interval or not estimate.std:
        return [value, "none: not from the fit", ""]

    low, high = estimate.interval
    interval = f"{format_number(low, unit, digits=digits)} to {unit.show(high, digits=digits)}"
    deviation = format_difference(estimate.std, unit, digits=2)
    if relative_error:
        deviation += f" ({relative_error})"
    return [value, interval, deviation]


def _significant_digits(estimate: Estimate) -> int:
    """Return about three digits more than the estimate's precision justifies, and at most seven."""
    if not estimate.std:
        return 4
    certain_digits = np.log10(abs(estimate.value) / estimate.std + 1)
    return int(np.clip(certain_digits + 3, 3, 7))


def _convergence_lines(result: FitOutcome) -> list[str]:
    statement = f"The fit converged in {result.iterations} iterations"
    if result.starts > 1:
        statement += f"; {result.starts_agreeing} of {result.starts} starts reached it"
    lines = [statement + "."]
    if result.further_starts:
        lines.append(
            f"The first answer was in doubt, so {result.further_starts} further starts were tried."
        )
    return lines


def _interval_remark(result: FitOutcome) -> str:
    intervals = "profile-likelihood intervals" if result.profiled else "intervals"
    if result.noise_model == "white":
        return f"The {intervals} rest on the stated noise, taken as white."
    return f"The {intervals} rest on the residuals' size and correlation."


def _correlation_remarks(result: FitOutcome) -> list[str]:
    names = result.identified
    correlation = result.correlation
    is_strong = np.abs(correlation) > _STRONG_CORRELATION
    pairs = np.argwhere(np.triu(is_strong, k=1)).tolist()
    return [f"{names[i]} and {names[j]} correlate at {correlation[i, j]:+.3f}." for i, j in pairs]


def _verdict_passage(result: FitOutcome) -> Passage:
    verdict = result.verdict
    remarks = []
    if verdict.outliers and verdict.without_outliers:
        values = [
            f"{key} = {_parameter_unit(result, key).show(value)}"
            for key, value in verdict.without_outliers.items()
        ]
        remarks.append(f"The estimates above include the outliers. Without them, {joined(values)}.")
    remarks += [_cause_remark(result, cause) for cause in verdict.causes]
    if verdict.systematic:
        remarks.append(_misfit_advice(result))
    return Passage("Verdict", [_chi_square_line(result)], _outlier_table(result), remarks)


def _chi_square_line(result: FitOutcome) -> str:
    verdict = result.verdict
    findings = {
        "consistent": "The residuals are what the stated noise would give",
        "noisy": (
            f"The residuals of {joined(verdict.noisy)} are random, but larger than the stated noise"
        ),
        "systematic": f"The misfit of {joined(verdict.systematic)} is systematic",
    }
    evidence = f"chi-squared is {verdict.chi_square:,.0f} for {verdict.readings:,} readings"
    if verdict.outliers:
        evidence += f", without {len(verdict.outliers):,} outlier(s)"
    return f"{findings[verdict.kind]}: {evidence}."


def _misfit_advice(result: FitOutcome) -> str:
    """Say what else to check when the misfit is systematic."""
    if any(isinstance(problem, PdeProblem) for problem in result.problems):
        tested = "lag, offset, drift, gain or misplacement"
        suspects = "the columns, the boundary values and the laws"
    else:
        tested = "lag, offset, drift or gain"
        suspects = "the columns and the simulator"
    opening = "Otherwise" if result.verdict.causes else f"No {tested} explains half of it. So"
    return (
        f"{opening} check {suspects}. "
        "If the noise itself is correlated, state its correlation_time."
    )


def _outlier_table(result: FitOutcome) -> Table:
    if not result.verdict.outliers:
        return []
    table = [["outlier of", "file", "line", "t", "measured", "model"]]
    for outlier in result.verdict.outliers[:_MAX_OUTLIERS_LISTED]:
        display, sensor = _find_sensor(result, outlier.sensor)
        unit = display.sensor_unit(sensor)
        place = [outlier.sensor, outlier.file, str(outlier.line), display.time(outlier.t)]
        table.append([*place, unit.show(outlier.measured), unit.show(outlier.model)])
    return table


def _cause_remark(result: FitOutcome, cause: Cause) -> str:
    """Say how much of the misfit a fault would explain, and what to do about it."""
    name = cause.sensor
    display, sensor = _find_sensor(result, name)
    unit = display.sensor_unit(sensor)
    size = abs(cause.size)
    explains = f"would explain {percent(cause.share)} of it"
    timing = f"about {display.span(size)} {'late' if cause.size > 0 else 'early'}"
    shift = f'shift = "{display.span(-cause.size)}"'
    match cause.kind:
        case "clock":
            return (
                f"All readings being {timing} {explains}. "
                f"If the logger's clock is off, add {shift} to its [[data]]."
            )
        case "lag":
            return (
                f"{name} being {timing} {explains}: "
                f"a slow sensor, or a clock that is off ({shift} in [[data]])."
            )
        case "offset":
            offset = unit.show(cause.size, difference=True, digits=2)
            return (
                f"An offset of about {offset} in {name} {explains}. "
                'Give the sensor offset = "unknown".'
            )
        case "drift":
            record_length = np.ptp(result.residuals[name].times)
            drift = unit.show(cause.size * record_length, difference=True, digits=2)
            return (
                f"{name} drifting by about {drift} over the record {explains}. "
                "Check the sensor, or a leak."
            )
        case "gain":
            sense = "much" if cause.size > 0 else "little"
            return (
                f"{name} responding about {percent(size)} too {sense} {explains}. "
                "Check its calibration."
            )
        case "sign":
            return (
                f"{name} flows the other way than the study predicts. "
                "A flow on a face is positive into the wall; if the sensor counts it outwards, "
                "negate its column's scale, as in scale = -1."
            )
        case "position":
            distance = display.length_unit(sensor).show(size, digits=1)
            direction = "deeper" if cause.size > 0 else "nearer to the left face"
            return (
                f"{name} lying roughly {distance} {direction} {explains}. "
                "Check that the column is this sensor's, or give it a position_error."
            )
        case "start":
            return (
                f"{percent(cause.share)} of it lies before t = {display.span(size)}. "
                "Check the initial values, or set fit.skip."
            )
    raise ValueError(f"{cause.kind!r} is no kind of cause")


def _residuals_passage(result: FitOutcome) -> Passage:
    table = [["sensor", "readings", "root mean square", "stated noise", "lag-one autocorrelation"]]
    remarks = []
    for name, series in result.residuals.items():
        display, sensor = _find_sensor(result, name)
        unit = display.sensor_unit(sensor)
        rms = format_difference(series.rms, unit, digits=3)
        stated_noise = format_difference(sensor.noise or 0.0, unit, digits=3)
        table.append([name, str(len(series.times)), rms, stated_noise, f"{series.lag_one:.3f}"])
        if name in result.noise:
            words = noise_in_words(display, sensor, result.noise[name])
            correlation = "uncorrelated"
            if words.time:
                correlation = f"{words.share} of its variance correlated over {words.time}"
            remarks.append(f"The noise found in {name} is {words.size}, {correlation}.")
    return Passage("Residuals", table=table, remarks=remarks)


def _held_out_passage(result: FitOutcome) -> Passage:
    table = [["sensor", "readings", "root mean square", "mean error", "within the 95 % band"]]
    for name, prediction in result.predictions.items():
        display, sensor = _find_sensor(result, name)
        unit = display.sensor_unit(sensor)
        rms = format_difference(prediction.rms, unit, digits=3)
        bias = format_difference(prediction.bias, unit, digits=3)
        coverage = f"{100 * prediction.coverage:.0f} %"
        table.append([name, str(len(prediction.times)), rms, bias, coverage])
    statement = "The readings after fit.until were not fitted, but predicted."
    return Passage("Held-out readings", [statement], table)
