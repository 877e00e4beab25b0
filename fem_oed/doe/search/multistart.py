"""Add free programmes to a sweep's table, by local searches from several of its plans."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import SearchSummary
from fem_oed.doe.scoring import SINGULAR, Scores
from fem_oed.doe.search.initial_profiles import Shape, shapes_of, with_other_switches
from fem_oed.doe.search.input_profile import InputProfile
from fem_oed.doe.search.programme import FoundProgramme, explore, polish
from fem_oed.doe.search.starts import diverse_starts
from fem_oed.doe.sweep import Sweep

_STARTS = 6
_POLISHED = 2  # of the best ends


def programme_starts(scores: Scores) -> list[int]:
    """Return the best feasible plans that are unlike each other on average over their levels."""
    return diverse_starts(scores, scores.order, _STARTS, _root_mean_square)


def _root_mean_square(difference: np.ndarray) -> float:
    return float(np.sqrt(np.mean(difference**2)))


def with_all_switches(sweep: Sweep, scores: Scores, table: PlanTable) -> PlanTable:
    """Return the table with its best single step tried at every time. Collective."""
    step = _best_of_shape(scores, Shape.SINGLE_STEP)
    if step is None:
        return table
    plans = with_other_switches(sweep.problem, scores.plans[step])
    return _with_plans(sweep, table, plans, "single steps")


def with_searched_programmes(sweep: Sweep, scores: Scores, table: PlanTable) -> PlanTable:
    """Return the table with the programmes that are found for one design problem. Collective.

    Every start is explored on a coarse discretisation. The best few ends then have their sensors
    chosen again, and are polished. So are the best constant and the best single step, since the
    result is compared with them.
    """
    starts = programme_starts(scores)
    if not starts:
        return table
    own = sweep.for_design(scores.design)

    def profile(of: Scores, plan: int) -> InputProfile:
        return InputProfile(own, scores, of.setup(plan))

    searches = [partial(explore, profile(scores, plan)) for plan in starts]
    ends = _share(sweep, "searching programmes", searches)
    best_ends = np.array([end.plan for end in sorted(ends, key=lambda end: end.merit)[:_POLISHED]])
    again = own.run(best_ends, "choosing again", {0: scores.criterion.best_log_values})
    chosen = own.scores(0, again, like=scores)
    sweep.solves += own.solves

    searches = [partial(polish, profile(chosen, i), keep_shape=False) for i in range(len(again))]
    for shape in (Shape.CONSTANT, Shape.SINGLE_STEP):
        if (plan := _best_of_shape(scores, shape)) is not None:
            searches.append(partial(polish, profile(scores, plan), keep_shape=True))
    polished = _share(sweep, "polishing programmes", searches)
    return _with_plans(sweep, table, np.array([end.plan for end in polished]), "programmes found")


def search_summary(scores: Scores, criterion: float, starts: int) -> SearchSummary:
    """Return what the criterion of a programme gains over the simple plans among the scores."""

    def gain_over(*shapes: Shape) -> float | None:
        plan = _best_of_shape(scores, *shapes)
        return None if plan is None else criterion / float(np.exp(scores.log_criterion[plan]))

    return SearchSummary(
        starts=starts,
        over_constant=gain_over(Shape.CONSTANT),
        over_single_step=gain_over(Shape.CONSTANT, Shape.SINGLE_STEP),
    )


def _share(
    sweep: Sweep, stage: str, searches: Sequence[Callable[[], FoundProgramme]]
) -> list[FoundProgramme]:
    """Run each search on one rank, or one group of ranks."""
    ends = sweep.job.share(stage, [1] * len(searches), lambda i: searches[i]())
    sweep.solves += sum(end.solves for end in ends)
    return ends


def _best_of_shape(scores: Scores, *shapes: Shape) -> int | None:
    """Return the best feasible plan with one of these shapes, unless it is singular."""
    has_shape = np.isin(shapes_of(scores.design.problem, scores.plans[scores.order]), shapes)
    order = scores.order[has_shape]
    if not len(order) or scores.log_criterion[order[0]] <= SINGULAR:
        return None
    return int(order[0])


def _with_plans(sweep: Sweep, table: PlanTable, plans: np.ndarray, stage: str) -> PlanTable:
    """Return the table with those of the plans added that it does not have yet."""
    plans = np.unique(plans, axis=0)
    is_known = (plans[:, None] == table.plans).all(axis=2).any(axis=1)
    if is_known.all():
        return table
    return PlanTable.joined([table, sweep.run(plans[~is_known], stage)])
