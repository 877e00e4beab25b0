"""From a table of plans to a design's optimum: its best plan or plans, refined if it asks."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.multi_experiment import ExperimentSet
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.ranking import describe_plan
from fem_oed.doe.results import EvaluatedDesign, Robustness
from fem_oed.doe.robust import robustness_of, with_maximin_choices
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search import optimisation_starts, optimise_plan
from fem_oed.doe.sweep import Sweep
from fem_oed.study import plan_of


@dataclass(frozen=True, eq=False)
class Optimum:
    """A design's final experiments.

    Attributes:
        best: All of them, with the precision that they give together.
        scores: Those of the table for each experiment, given the others.
        robustness: How they do across the samples, if the design is robust.
    """

    best: EvaluatedDesign
    scores: list[Scores]
    robustness: Robustness | None


@dataclass(frozen=True, eq=False)
class _Incumbent:
    """The best plan so far, with its log criterion and its relative matrix in each sample."""

    plan: EvaluatedDesign
    log_values: np.ndarray
    fisher: np.ndarray


def find_optimum(sweep: Sweep, d: int, table: PlanTable, confounded: Collection[str]) -> Optimum:
    """Return the optimum of one design. Collective.

    Args:
        sweep: The sweep that made the table.
        d: The design's index.
        table: All the plans that have been simulated.
        confounded: The names that trade off against others.
    """
    count = sweep.designs[d].entry.experiments
    if count == 1:
        scores = with_maximin_choices(sweep, d, table)
        best = _best_plan(sweep, scores, confounded)
        return Optimum(best.plan, [scores], robustness_of(scores, best.log_values))

    # Improve each experiment in turn with the others held, as one cycle of coordinate ascent.
    experiments = ExperimentSet(sweep.designs[d], sweep.of_design(d, table))
    all_scores, chosen = [], []
    for i in range(count):
        all_scores.append(experiments.scores(i))
        best = _best_plan(sweep, all_scores[i], confounded)
        experiments.update(i, best.fisher)
        chosen.append(best.plan.run)
    for i, scores in enumerate(all_scores):
        scores.design = experiments.design_of(i)  # The later experiments have changed since.
    plan = replace(
        best.plan,
        **vars(chosen[0]),
        experiments=tuple(chosen),
        efficiency_bound=experiments.efficiency_bound,
    )
    return Optimum(plan, all_scores, experiments.robustness(all_scores[0], best.log_values))


def _incumbent(
    scores: Scores,
    plan: int,
    confounded: Collection[str],
    displacements: np.ndarray | None = None,
) -> _Incumbent:
    described = describe_plan(scores, plan, confounded, displacements)
    return _Incumbent(described, scores.log_criterion_by_sample[plan], scores.choices.fisher[plan])


def _best_plan(sweep: Sweep, scores: Scores, confounded: Collection[str]) -> _Incumbent:
    """Return the table's best plan, or the best that local searches from a few of them find."""
    first, entry = int(scores.order[0]), scores.design.entry
    best, best_value = _incumbent(scores, first, confounded), scores.log_criterion[first]
    if not entry.refine:
        return best
    own, starts = sweep.for_design(scores.design), optimisation_starts(scores)
    ends = sweep.job.share(
        "refining", [1] * len(starts), lambda i: optimise_plan(own, scores, starts[i])
    )
    for end in ends:
        sweep.solves += end.solves
        refined = own.scores(0, end.table, like=scores)
        if refined.feasibility.feasible[0] and refined.log_criterion[0] > best_value:
            best = _incumbent(refined, 0, confounded, end.displacements)
            best_value = refined.log_criterion[0]
    if best.plan.refined and entry.choose:
        best = _with_proven_bound(own, scores, best, confounded)
        sweep.solves += own.solves
    return best


def _with_proven_bound(
    own: Sweep, scores: Scores, best: _Incumbent, confounded: Collection[str]
) -> _Incumbent:
    """Choose the sensors again under a refined plan, of which the grid's bound says nothing."""
    plans = plan_of(best.plan.variables)[None]
    table = own.run(plans, "choosing again", {0: scores.criterion.best_log_values})
    again = own.scores(0, table, like=scores)
    alternative, bound = _incumbent(again, 0, confounded), 0.0
    if not again.feasibility.failed[0] and alternative.plan.criterion:
        # Two simulations of one plan differ by the tolerance, which is no reason to change sensors.
        lead = best.plan.criterion / alternative.plan.criterion * (1 + own.model.tolerance)
        if lead < 1 and again.feasibility.feasible[0]:
            return replace(alternative, plan=replace(alternative.plan, refined=True))
        bound = min(1.0, lead * alternative.plan.efficiency_bound)
    return replace(best, plan=replace(best.plan, efficiency_bound=bound))
