"""From a table of plans to a design's best ones."""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.multi_experiment import RunSet
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import Plan, Robustness
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search import continuous as refine
from fem_oed.study import Span, plan_of

_TIE = 1e-9  # in the logarithm of a criterion


@dataclass(frozen=True, eq=False)
class Best:
    """A plan, with its log criterion and its relative matrix in each row."""

    plan: Plan
    logs: np.ndarray
    fisher: np.ndarray


def _settle_worst_case(sweep: Sweep, d: int, table: PlanTable) -> Scores:
    """A design's scores. Sensors for the worst case can be chosen only once each sample's best is known."""
    scores = Scores(sweep, d, table)
    best, asked = scores.objective.best_log_values, scores.question.design
    if best is None or not (asked.choose or asked.window) or not scores.free:
        return scores
    ceilings = (scores.own[:, 1:] - best).min(axis=1)
    hopeful = np.flatnonzero(scores.feasible & (ceilings > scores.scores[scores.order[0]] + _TIE))
    if len(hopeful):
        again = sweep.run(table.plans[hopeful], "worst case", best={d: best})
        sound = (again.reasons == "").all(axis=1)
        for column in ("fisher", "sensors", "bound", "window"):
            getattr(table.choices[d], column)[hopeful[sound]] = getattr(again.choices[d], column)[
                sound
            ]
    return Scores(sweep, d, table)


def _best_refined(sweep: Sweep, scores: Scores, entangled: set[str]) -> Best:
    """Refined, if the design asks for it. Collective."""
    first = int(scores.order[0])
    best, score = _best(scores, first, entangled), scores.scores[first]
    if not scores.question.design.refine:
        return best
    own, starts = sweep.alone(scores.question), refine.starts(scores, Span(sweep.problem.study))
    for found in sweep.job.share(
        "refining", [1] * len(starts), lambda i: refine.Search(own, scores, starts[i]).run()
    ):
        sweep.solves += found.solves
        refined = Scores(own, 0, found.table, like=scores)
        if refined.feasible[0] and refined.scores[0] > score:
            best, score = _best(refined, 0, entangled, found.moves), refined.scores[0]
    if best.plan.refined and scores.question.design.choose:
        best = _certify(own, scores, best, entangled)
        sweep.solves += own.solves
    return best


def _best(scores: Scores, index: int, entangled: set[str], moves: np.ndarray | None = None) -> Best:
    return Best(
        scores.plan(index, entangled, moves), scores.logs[index], scores.choices.fisher[index]
    )


def _certify(own: Sweep, scores: Scores, best: Best, entangled: set[str]) -> Best:
    """Choose again under a refined plan: the bound that was proven under the grid's plan says nothing of this one."""
    plans, worst = plan_of(best.plan.variables)[None], scores.objective.best_log_values
    again = Scores(
        own,
        0,
        own.run(plans, "choosing again", best={} if worst is None else {0: worst}),
        like=scores,
    )
    rival, bound = _best(again, 0, entangled), 0.0
    if not again.failed[0] and rival.plan.criterion:
        # Two solves of one plan differ by the tolerance, which is no reason to change sensors.
        lead = best.plan.criterion / rival.plan.criterion * (1 + own.solver.tolerance)
        if lead < 1 and again.feasible[0]:
            return replace(rival, plan=replace(rival.plan, refined=True))
        bound = min(1.0, lead * rival.plan.efficiency_bound)
    return replace(best, plan=replace(best.plan, efficiency_bound=bound))


@dataclass(frozen=True, eq=False)
class Settled:
    """A design's final runs. Each has its own scores, with the question that it answers given the others."""

    best: Plan
    scores: list[Scores]
    robust: Robustness | None


def settle(sweep: Sweep, d: int, table: PlanTable, entangled: set[str]) -> Settled:
    """Collective."""
    if (count := sweep.questions[d].design.experiments) == 1:
        scores = _settle_worst_case(sweep, d, table)
        best = _best_refined(sweep, scores, entangled)
        return Settled(
            replace(best.plan, experiments=(best.plan.run,)), [scores], scores.robustness(best.logs)
        )
    runs, scored, chosen = RunSet(sweep, d, table), [], []
    for run in range(count):
        scored.append(runs.scores(run))
        best = _best_refined(sweep, scored[-1], entangled)
        runs.settle(run, best.fisher)
        chosen.append(best.plan.run)
    for run, scores in enumerate(scored):
        scores.question = runs.question(run)
    plan = replace(
        best.plan, **vars(chosen[0]), experiments=tuple(chosen), efficiency_bound=runs.bound
    )
    return Settled(plan, scored, runs.robustness(scored[0], best.logs))
