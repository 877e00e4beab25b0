"""The design of an experiment, from the plans to the answers."""

from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.parallel import Job
from fem_oed.planning import refine
from fem_oed.planning.best_plans import BestPlans
from fem_oed.planning.outcome import Answer, Designed, Plan
from fem_oed.planning.ranking import Scores
from fem_oed.planning.sweep import Sweep, questions_of
from fem_oed.planning.table import PlanTable
from fem_oed.planning.true_rank import true_rank
from fem_oed.problem import Problem
from fem_oed.solver import caution_warnings, tolerance_warnings
from fem_oed.study.plans import Span, count_plans, plan_grid, require_affordable
from fem_oed.study.study import Study

_LARGEST_GRID_TO_REFINE = 1000
_SAMPLES_PER_VARIABLE = 32
_TIE = 1e-9  # in the logarithm of a criterion


def plans_of(problem: Problem) -> np.ndarray:
    """The full grid; or, where it is large and will be refined anyway, a space-filling sample of its span."""
    study = problem.study
    is_sampled = count_plans(study) > _LARGEST_GRID_TO_REFINE and all(design.refine for design in study.designs)
    plans = _sample(study) if is_sampled else plan_grid(study)
    samples = {(r.samples, r.method, r.seed) for design in study.designs if (r := design.robust)}
    with at("variables and robust"):
        require_affordable(len(plans), "plans", 1 + sum(count for count, *_ in samples), "sets of parameters")
    return plans


def _sample(study: Study) -> np.ndarray:
    from scipy.stats import qmc

    span = Span(study)
    power = int(np.ceil(np.log2(_SAMPLES_PER_VARIABLE * len(span.free))))
    return span.to_plans(qmc.Sobol(len(span.free), rng=0).random_base2(power))


def design(problem: Problem, job: Job) -> Designed:
    """Answer every design of the study. Collective."""
    plans = plans_of(problem)
    instruments, questions = questions_of(problem)
    sweep = job.in_turn(lambda: Sweep(problem, instruments, questions, job))
    table = sweep.run(plans)
    ranks, unanswered = {}, {}
    for d, question in enumerate(questions):
        try:
            scores = Scores(sweep, d, table)
        except InputError as error:
            unanswered[question.design.name] = f"designs[{d}].{error}"
            continue
        ranks[d] = true_rank(sweep, d, scores)
        if len(ranks[d].free) < len(scores.free):
            question.fixed = [i for i in range(question.kept) if i not in ranks[d].free]
    if not ranks:
        raise InputError("\n".join(unanswered.values()))
    if any(question.fixed and (question.design.choose or question.design.window) for question in questions):
        table = sweep.run(plans, "choosing again")  # the first choice went by the solve's error
    scored = {d: _settle_worst_case(sweep, d, table) for d in ranks}

    groups, bests, logs = {}, {}, {}
    for d, scores in scored.items():
        groups[d] = tuple(tuple(questions[d].names[i] for i in group) for group in ranks[d].trade_offs)
        bests[d], logs[d] = _best(sweep, scores, {name for group in groups[d] for name in group})
    best_plans = job.in_turn(lambda: BestPlans(sweep, scored, bests))
    (details,) = job.share("best plans", [len(bests)], lambda _: best_plans.details())

    answers = {}
    for d, scores in scored.items():
        asked = questions[d].design
        found_noise = {instruments.sensors[i].name: noise for i, noise in questions[d].found_noise.items()}
        answers[asked.name] = Answer(
            name=asked.name,
            estimate=asked.estimate,
            values=dict(zip(problem.study.parameters, questions[d].rows[0].tolist(), strict=True)),
            quantities={
                name: float(questions[d].aims.values_of(name)[0])
                for name in (*asked.estimate, *asked.target)
                if name in problem.study.quantities
            },
            rank=len(scores.free),
            trade_offs=groups[d],
            fix=tuple(name for i, name in enumerate(asked.estimate) if i not in scores.free),
            best=bests[d],
            ranking=scores.ranking(),
            robust=scores.robustness(logs[d]),
            target=details[d].target,
            evidence=details[d].evidence,
            noise={name: found_noise[name] for name in bests[d].sensors if name in found_noise},
        )
    errors = np.max([np.where(scores.feasible, scores.errors, 0.0) for scores in scored.values()], axis=0)
    warnings = [*problem.warnings, *tolerance_warnings(problem, errors, "Fisher matrices")]
    for d, scores in scored.items():
        ranking = answers[questions[d].design.name].ranking
        subject = "The best plan" + f' of "{questions[d].design.name}"' * (len(questions) > 1)
        warnings += caution_warnings(details[d].cautions, subject)
        if others := int((ranking.reason[scores.feasible] != "").sum()) * (len(plans) > 1):
            warnings.append(
                f'{others:,} feasible plan(s) of "{questions[d].design.name}" have condensation; '
                'limits = { RH = ["0 %", "100 %"] } rules them out.'
            )
    if unreached := list(dict.fromkeys(name for each in details.values() for name in each.unreached)):
        warnings.append(
            f"{listed(unreached)} will see nothing: under the best plan, no parameter changes the readings. "
            "Move the sensor nearer to the excitation, or run for longer."
        )
    if len(plans) < count_plans(problem.study):
        warnings.append(f"The grid has {count_plans(problem.study):,} plans; {len(plans)} spread over it were solved.")
    return Designed(problem, answers, unanswered, sweep.solves, tuple(warnings), float(errors.max()))


def _settle_worst_case(sweep: Sweep, d: int, table: PlanTable) -> Scores:
    """A design's scores. Sensors for the worst case can be chosen only once each sample's best is known."""
    scores = Scores(sweep, d, table)
    best, asked = scores.objective.best, scores.question.design
    if best is None or not (asked.choose or asked.window) or not scores.free:
        return scores
    ceilings = (scores.own[:, 1:] - best).min(axis=1)
    hopeful = np.flatnonzero(scores.feasible & (ceilings > scores.scores[scores.order[0]] + _TIE))
    if len(hopeful):
        again = sweep.run(table.plans[hopeful], "worst case", best={d: best})
        sound = (again.reasons == "").all(axis=1)
        for column in ("fisher", "sensors", "bound", "window"):
            getattr(table.choices[d], column)[hopeful[sound]] = getattr(again.choices[d], column)[sound]
    return Scores(sweep, d, table)


def _best(sweep: Sweep, scores: Scores, entangled: set[str]) -> tuple[Plan, np.ndarray]:
    """The best plan, refined if the design asks for it, and its log criterion in each row."""
    first = int(scores.order[0])
    best, logs, score = scores.plan(first, entangled), scores.logs[first], scores.scores[first]
    if not scores.question.design.refine:
        return best, logs
    job, starts = sweep.job, refine.starts(scores, Span(sweep.problem.study))
    own = job.in_turn(lambda: Sweep(sweep.problem, sweep.instruments, [scores.question], job))
    for found in job.share("refining", [1] * len(starts), lambda task: refine.Search(own, scores, starts[task]).run()):
        sweep.solves += found.solves
        refined = Scores(own, 0, found.table, like=scores)
        if refined.feasible[0] and refined.scores[0] > score:
            best, logs, score = refined.plan(0, entangled, found.moves), refined.logs[0], refined.scores[0]
    if best.refined and scores.question.design.choose:
        best, logs = _certify(own, scores, best, logs, entangled)
        sweep.solves += own.solves
    return best, logs


def _certify(own: Sweep, scores: Scores, best: Plan, logs: np.ndarray, entangled: set[str]) -> tuple[Plan, np.ndarray]:
    """Choose again under a refined plan: the bound that was proven under the grid's plan says nothing of this one."""
    plans, worst = np.array([list(best.variables.values())]), scores.objective.best
    again = Scores(own, 0, own.run(plans, "choosing again", best={} if worst is None else {0: worst}), like=scores)
    rival = again.plan(0, entangled)
    if again.failed[0] or not rival.criterion:
        return replace(best, efficiency_bound=0.0), logs
    # Two solves of one plan differ by the tolerance, which is no reason to change sensors.
    lead = best.criterion / rival.criterion * (1 + own.solver.tolerance)
    if lead < 1 and again.feasible[0]:
        return replace(rival, refined=True), again.logs[0]
    return replace(best, efficiency_bound=min(1.0, lead * rival.efficiency_bound)), logs
