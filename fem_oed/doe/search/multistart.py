"""Add free programmes to a sweep's table, by local searches from several of its plans."""

import numpy as np

from fem_oed.doe.design_problem import Setup
from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import SearchSummary
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search.initial_profiles import CONSTANT, STEP, kinds_of, with_other_switches
from fem_oed.doe.search.input_profile import ProgrammeModel
from fem_oed.doe.search.integer_levels import Found, improve
from fem_oed.problem import Problem
from fem_oed.study import Span

_STARTS, _POLISHED = 6, 2
_APART = 0.25  # the root mean square distance between starts, as a share of the ranges
_SINGULAR = -1e299  # a score


def starts_of(problem: Problem, scores: Scores) -> list[int]:
    """The best feasible plans that are unlike each other."""
    cube = Span(problem.study).to_cube(scores.plans)
    picked: list[int] = []
    for plan in scores.order[scores.scores[scores.order] > _SINGULAR].tolist():
        if len(picked) < _STARTS and all(
            np.sqrt(np.mean((cube[plan] - cube[i]) ** 2)) > _APART for i in picked
        ):
            picked.append(plan)
    return picked


def _best_of_kind(problem: Problem, scores: Scores, *kinds: str) -> int | None:
    order = scores.order[np.isin(kinds_of(problem, scores.plans[scores.order]), kinds)]
    return int(order[0]) if len(order) and scores.scores[order[0]] > _SINGULAR else None


def _with_plans(sweep: Sweep, table: PlanTable, plans: np.ndarray, stage: str) -> PlanTable:
    plans = np.unique(plans, axis=0)
    plans = plans[~(plans[:, None] == table.plans).all(axis=2).any(axis=1)]
    if not len(plans):
        return table
    return PlanTable.joined(
        [table, sweep.run(plans, stage)], np.arange(len(table.plans) + len(plans))
    )


def with_all_switches(sweep: Sweep, scores: Scores, table: PlanTable) -> PlanTable:
    """The table with its best single step at every time. Collective."""
    if (step := _best_of_kind(sweep.problem, scores, STEP)) is None:
        return table
    return _with_plans(
        sweep, table, with_other_switches(sweep.problem, scores.plans[step]), "single steps"
    )


def with_invented(sweep: Sweep, scores: Scores, table: PlanTable) -> PlanTable:
    """The table with the programmes that are found for one question. Collective.

    Every start is followed on a rough level. The best few then get their sensors anew, and go on to the tolerance.
    """
    if not (starts := starts_of(sweep.problem, scores)):
        return table
    own, job = sweep.alone(scores.question), sweep.job
    worst_case = (
        {} if scores.objective.best_log_values is None else {0: scores.objective.best_log_values}
    )

    def search(stage: str, setups: list[Setup], *, rough: bool, free: int) -> list[Found]:
        found = job.share(
            stage,
            [1] * len(setups),
            lambda i: improve(
                ProgrammeModel(own, scores, setups[i]), rough=rough, keep_shape=i >= free
            ),
        )
        sweep.solves += sum(each.solves for each in found)
        return found

    ends = search(
        "searching programmes",
        [scores.setup(plan) for plan in starts],
        rough=True,
        free=len(starts),
    )
    hopeful = np.array(
        [each.plan for each in sorted(ends, key=lambda each: each.merit)[:_POLISHED]]
    )
    chosen = Scores(own, 0, own.run(hopeful, "choosing again", worst_case), like=scores)
    setups = [chosen.setup(i) for i in range(len(hopeful))]
    # The plans that the result is compared with get their best levels too.
    simple = (_best_of_kind(sweep.problem, scores, kind) for kind in (CONSTANT, STEP))
    setups += [scores.setup(plan) for plan in simple if plan is not None]
    polished = search("polishing programmes", setups, rough=False, free=len(hopeful))
    sweep.solves += own.solves
    return _with_plans(sweep, table, np.array([each.plan for each in polished]), "programmes found")


def searched(problem: Problem, scores: Scores, criterion: float, starts: int) -> SearchSummary:
    """What a criterion gains over the simple plans among the scores."""
    simple = (_best_of_kind(problem, scores, *kinds) for kinds in ([CONSTANT], [CONSTANT, STEP]))
    over_constant, over_step = (
        None if plan is None else criterion / float(np.exp(scores.scores[plan])) for plan in simple
    )
    return SearchSummary(starts, over_constant, over_step)
