"""Robust designs, which must serve a whole sample of parameter values and not just the guess."""

from dataclasses import replace

import numpy as np

from fem_oed.doe.plan_table import Choices, PlanTable
from fem_oed.doe.results import Robustness
from fem_oed.doe.scoring import Scores
from fem_oed.doe.sweep import Sweep

_TIE = 1e-9  # in the logarithm of a criterion


def with_maximin_choices(sweep: Sweep, d: int, table: PlanTable) -> Scores:
    """Return a design's scores, with the sensors chosen again if its criterion is maximin.

    The worst efficiency needs each sample's best, which is known only after the sweep. So the sweep
    chose by the mean. A plan is simulated again only if tailored sensors would let it win.
    Collective.
    """
    scores = sweep.scores(d, table)
    design, bests = scores.design, scores.criterion.best_log_values
    if bests is None or not design.has_choices or not scores.free:
        return scores
    upper_bounds = (scores.tailored_log_criterion_by_sample[:, design.judged_samples] - bests).min(
        axis=1
    )
    could_win = upper_bounds > scores.log_criterion[scores.order[0]] + _TIE
    contenders = np.flatnonzero(scores.feasibility.feasible & could_win)
    if not len(contenders):
        return scores

    again = sweep.run(table.plans[contenders], "worst case", {d: bests})
    solved = np.setdiff1d(np.arange(len(again)), list(again.failures))
    order = np.arange(len(table))
    order[contenders[solved]] = len(table) + solved
    earlier = scores.choices
    choices = Choices.joined([earlier, again.choices[d]], order)
    # The samples' bests must stay those for which the sensors were chosen.
    choices = replace(choices, tailored=earlier.tailored, for_guess=earlier.for_guess)
    return Scores(design, scores.table.with_choices(choices))


def efficiencies(scores: Scores, log_values: np.ndarray) -> np.ndarray:
    """Return a plan's criterion in each robust sample, over that of the sample's own best plan."""
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(np.exp(log_values - scores.sample_bests))
    return ratios[scores.design.judged_samples]


def robustness_of(scores: Scores, log_values: np.ndarray) -> Robustness | None:
    """Compare the chosen plan with the one that is best for the guess, sample by sample.

    Args:
        scores: Those of the design.
        log_values: The chosen plan's log criterion in each sample.

    Returns:
        The comparison, or None if the design is not robust.
    """
    design = scores.design
    if not design.entry.robust:
        return None
    judged, parameters = design.judged_samples, design.problem.study.parameters
    best_plans = scores.tailored_log_criterion_by_sample.argmax(axis=0)
    nominal = int(best_plans[0])
    nominal_log_values = np.where(
        scores.feasibility.by_sample()[nominal],
        scores.log_criteria(scores.choices.for_guess[nominal]),
        -np.inf,
    )
    return Robustness(
        aim=design.entry.robust.aim,
        parameters={
            name: design.samples[judged, i]
            for i, (name, parameter) in enumerate(parameters.items())
            if parameter.range
        },
        own_best=scores.plans[best_plans[judged]],
        efficiency=efficiencies(scores, log_values),
        nominal_variables=design.problem.variables_of(scores.plans[nominal]),
        nominal_efficiency=efficiencies(scores, nominal_log_values),
    )
