"""A Monte Carlo check in words: the errors that synthetic fits showed, beside those predicted."""

import numpy as np

from fem_oed.doe import OptimalDesign
from fem_oed.report.text.section import Passage, Table
from fem_oed.report.text.units import Display, percent
from fem_oed.workflows import MonteCarloSummary, VerifyOutcome


def verify_passage(result: VerifyOutcome, design: OptimalDesign) -> Passage:
    """Compare the observed errors of one design with the predicted ones."""
    heading = f"{design.name}: verification"
    if design.name not in result.at_best:
        return Passage(heading, ["Nothing can be identified, so nothing was fitted."])
    display = Display(result.problem)
    at_best = result.at_best[design.name]
    statement = (
        f"{at_best.runs} synthetic experiments at the best plan (seed {result.seed}); "
        f"{at_best.failed} fits failed."
    )
    chance = percent(rmse_scatter(at_best.runs))
    remarks = [
        f"With {at_best.runs} runs, chance alone moves the ratio by up to {chance}.",
        *_smallest_error_remarks(display, result, design),
    ]
    return Passage(heading, [statement], _error_table(display, at_best), remarks)


def rmse_scatter(replicates: int) -> float:
    """Return the relative amount by which chance moves a root mean square, 95 % of the time.

    For n normal errors, its relative standard deviation is about 1 / sqrt(2 n). This is twice that.
    """
    return 2 / np.sqrt(2 * replicates)


def _error_table(display: Display, summary: MonteCarloSummary) -> Table:
    table = [["parameter", "predicted error", "observed error", "ratio", "95 % intervals cover"]]
    for name, observed in summary.rmse.items():
        predicted = summary.predicted[name]
        ratio = observed / predicted
        coverage = summary.coverage[name]
        # The observed error and the coverage are NaN if every fit failed.
        table.append(
            [
                name,
                _error_cell(display, name, predicted),
                _error_cell(display, name, observed),
                f"{ratio:.2f}" if ratio > 0 else "",
                f"{100 * coverage:.0f} %" if coverage >= 0 else "",
            ]
        )
    return table


def _error_cell(display: Display, name: str, error: float) -> str:
    return display.absolute_error(name, error, digits=3) if np.isfinite(error) else "none"


def _smallest_error_remarks(
    display: Display, result: VerifyOutcome, design: OptimalDesign
) -> list[str]:
    """Say at which value of `over` each error is smallest, as observed and as predicted."""
    series = [summary for summary in result.series[design.name] if summary.is_reliable]
    if not series:
        return []

    def setting(summary: MonteCarloSummary) -> str:
        value = summary.value or 0.0
        if result.over == "sensors":
            return f"{value:g} sensors"
        return display.plan({str(result.over): value})

    remarks = []
    for name in result.at_best[design.name].rmse:
        observed = setting(min(series, key=lambda summary: summary.rmse[name]))
        predicted = setting(min(series, key=lambda summary: summary.predicted[name]))
        remarks.append(f"The error in {name} is smallest at {observed}; predicted: {predicted}.")
    return remarks
