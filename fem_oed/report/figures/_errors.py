"""The errors seen in synthetic experiments, beside those predicted."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_oed.errors import InputError
from fem_oed.expressions import BARE
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    PALE,
    RED,
    NothingToDraw,
    label,
    legend,
    logarithmic,
    panels,
    plain,
    shown,
)
from fem_oed.report.figures._subject import subject
from fem_oed.report.text.typeset import as_difference
from fem_oed.study import is_logarithmic
from fem_oed.workflows import MonteCarloSummary, VerifyOutcome


def verification(result: VerifyOutcome, design: str | None = None) -> Figure:
    """The observed error against the predicted one: along `over`, or else as their ratio at the best plan."""
    if not isinstance(result, VerifyOutcome):
        raise InputError(f"this figure needs the result of verify, not a {type(result).__name__}")
    answer, _, show = subject(result, design)
    if answer.name not in result.at_best:
        raise NothingToDraw(f'"{answer.name}" identifies nothing, so nothing was fitted')
    best, over = result.at_best[answer.name], str(result.over)
    if not (trials := sorted(result.series[answer.name], key=lambda trial: trial.value or 0.0)):
        return _ratios(best)
    variables = result.problem.study.variables
    along = show.of_name(over) if over in variables else BARE
    steps = shown([trial.value for trial in trials], along)
    doubtful = np.array([trial.failed > 0.05 * trial.runs for trial in trials])
    figure, views = panels(len(best.rmse), 1.35 if len(best.rmse) > 1 else 2.2, sharex=True)
    for axes, name in zip(views, best.rmse, strict=True):
        errors = shown(
            [(t.predicted[name], t.rmse[name]) for t in trials],
            unit := show.of_name(name),
            difference=True,
        )
        predicted, observed = np.where(np.isfinite(errors) & (errors > 0), errors, np.nan).T
        axes.plot(steps, predicted, "_-", color=BLUE, label="predicted")
        axes.plot(
            steps[~doubtful], observed[~doubtful], "o", color=RED, markersize=4, label="observed"
        )
        if doubtful.any():
            axes.plot(
                steps[doubtful],
                observed[doubtful],
                "x",
                color="black",
                label="over 5 % of fits failed",
            )
        chosen = best.variables.get(over, len(best.sensors))
        axes.axvline(shown(chosen, along), color=GREY, linestyle=":", label="best plan")
        axes.set_ylabel(label(f"error in {name}", as_difference(unit), 14))
        if np.isfinite(predicted).any():
            logarithmic(axes, "y")
    views[-1].set_xlabel(label(over, along))
    if over not in variables:
        views[-1].xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    elif is_logarithmic(variables[over]) and not along.offset:
        logarithmic(views[-1], "x")
    figure.align_ylabels()
    legend(figure)
    return figure


def _ratios(trial: MonteCarloSummary) -> Figure:
    figure, (axes,) = panels(1, 0.4 + 0.32 * len(trial.rmse))
    chance = 2 / np.sqrt(2 * max(trial.runs - trial.failed, 1))
    axes.axvspan(max(1 - chance, 0), 1 + chance, color=PALE, label="95 % of chance")
    axes.axvline(1, color=GREY, linewidth=0.8)
    ratios = [rmse / trial.predicted[name] or np.nan for name, rmse in trial.rmse.items()]
    axes.plot(ratios, range(len(ratios)), "o", color=RED, label="observed")
    axes.set_yticks(range(len(ratios)), [plain(name, 16, 1) for name in trial.rmse])
    axes.set(xlabel="observed error / predicted error", ylim=(len(ratios) - 0.5, -0.5))
    axes.margins(x=0.2)
    legend(figure)
    return figure
