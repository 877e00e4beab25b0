"""The design of an experiment, from the plans to the answers."""

from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError
from fem_oed.parallel import Job
from fem_oed.planning import identifiability, refine
from fem_oed.planning.evidence import Closeup
from fem_oed.planning.outcome import Answer, Designed, Plan
from fem_oed.planning.ranking import Standing
from fem_oed.planning.sweep import Sweep, questions_of
from fem_oed.solver.problem import Problem
from fem_oed.storage import Record
from fem_oed.study.plans import Span, count_plans, plan_grid

_LARGEST_GRID_TO_REFINE = 1000
_SAMPLES_PER_VARIABLE = 32


def plans_of(problem: Problem) -> np.ndarray:
    """The full grid; or, where it is large and will be refined anyway, a space-filling sample of its span."""
    study = problem.study
    if count_plans(study) <= _LARGEST_GRID_TO_REFINE or not all(design.refine for design in study.designs):
        return plan_grid(study)
    from scipy.stats import qmc

    span = Span(study)
    power = int(np.ceil(np.log2(_SAMPLES_PER_VARIABLE * len(span.free))))
    return span.to_plans(qmc.Sobol(len(span.free), rng=0).random_base2(power))


def design(problem: Problem, job: Job) -> Designed:
    """Answer every design of the study. Collective."""
    instruments, questions = questions_of(problem)
    plans = plans_of(problem)
    sweep = job.in_turn(lambda: Sweep(problem, instruments, questions, job))
    table = sweep.run(plans)
    standings, unanswered = {}, {}
    for d, question in enumerate(questions):
        try:
            standings[d] = _settle_worst_case(sweep, d, plans, table)
        except InputError as error:
            unanswered[question.design.name] = f"designs[{d}].{error}"
    if not standings:
        raise InputError("\n".join(unanswered.values()))

    groups, bests, logs = {}, {}, {}
    for d, standing in standings.items():
        names = questions[d].names
        found = identifiability.trade_offs(standing.witness, questions[d].kept)
        groups[d] = tuple(tuple(names[i] for i in group) for group in found)
        bests[d], logs[d] = _best(sweep, standing, plans, {name for group in groups[d] for name in group})
    closeup = Closeup(sweep, standings, bests)
    (record,) = job.share("best plans", [len(bests)], lambda _: closeup.record())

    answers = {}
    for d, standing in standings.items():
        asked = questions[d].design
        evidence, target = closeup.evidence(d, record)
        answers[asked.name] = Answer(
            name=asked.name,
            estimate=asked.estimate,
            values=dict(zip(problem.study.parameters, questions[d].rows[0].tolist(), strict=True)),
            rank=len(standing.free),
            trade_offs=groups[d],
            fix=tuple(name for i, name in enumerate(asked.estimate) if i not in standing.free),
            best=bests[d],
            ranking=standing.ranking(),
            robust=standing.robustness(logs[d]),
            target=target,
            evidence=evidence,
        )
    warnings = list(problem.warnings)
    if len(plans) < count_plans(problem.study):
        warnings.append(f"The grid has {count_plans(problem.study):,} plans; {len(plans)} spread over it were solved.")
    return Designed(problem, answers, unanswered, sweep.solves, tuple(warnings))


def _settle_worst_case(sweep: Sweep, d: int, plans: np.ndarray, table: Record) -> Standing:
    """A design's standing. Sensors for the worst case can be chosen only once each sample's best is known."""
    standing = Standing(sweep, d, plans, table)
    best, asked = standing.objective.best, standing.question.design
    if best is None or not (asked.choose or asked.window) or not standing.free:
        return standing
    ceilings = (standing.own[:, 1:] - best).min(axis=1)
    hopeful = np.flatnonzero(standing.feasible & (ceilings > standing.scores[standing.order[0]] + 1e-9))
    if len(hopeful):
        again = sweep.run(plans[hopeful], "worst case", best={d: best})
        sound = (again["reason"] == "").all(axis=1)
        for key in ("fisher", "sensors", "bound", "window"):
            table[f"{d}/{key}"][hopeful[sound]] = again[f"{d}/{key}"][sound]
    return Standing(sweep, d, plans, table)


def _best(sweep: Sweep, standing: Standing, plans: np.ndarray, entangled: set[str]) -> tuple[Plan, np.ndarray]:
    """The best plan, refined if the design asks for it, and its log criterion in each row."""
    first = int(standing.order[0])
    best, logs, score = standing.plan(first, entangled), standing.logs[first], standing.scores[first]
    if not standing.question.design.refine:
        return best, logs
    job, starts = sweep.job, refine.starts(standing, plans, Span(sweep.problem.study))
    own = job.in_turn(lambda: Sweep(sweep.problem, sweep.instruments, [standing.question], job))

    def work(task: int) -> Record:
        search = refine.Refinement(own, standing, starts[task], plans[starts[task]])
        return search.run() | {"solves": np.array(search.solves)}

    for table in job.share("refining", [1] * len(starts), work):
        sweep.solves += int(table["solves"])
        refined = Standing(own, 0, table["plans"], table, like=standing)
        if refined.feasible[0] and refined.scores[0] > score:
            best, logs, score = refined.plan(0, entangled, table["moves"][0]), refined.logs[0], refined.scores[0]
    if best.refined and standing.question.design.choose:
        best, logs = _certify(own, standing, best, logs, entangled)
        sweep.solves += own.solves
    return best, logs


def _certify(
    own: Sweep, standing: Standing, best: Plan, logs: np.ndarray, entangled: set[str]
) -> tuple[Plan, np.ndarray]:
    """Choose again under a refined plan: the bound that was proven under the grid's plan says nothing of this one."""
    plans, worst = np.array([list(best.variables.values())]), standing.objective.best
    table = own.run(plans, "choosing again", best={} if worst is None else {0: worst})
    again = Standing(own, 0, plans, table, like=standing)
    rival = again.plan(0, entangled)
    if again.failed[0] or not rival.criterion:
        return replace(best, efficiency_bound=0.0), logs
    # Two solves of one plan differ by the tolerance, which is no reason to change sensors.
    lead = best.criterion / rival.criterion * (1 + own.solver.tolerance)
    if lead < 1 and again.feasible[0]:
        return replace(rival, refined=True), again.logs[0]
    return replace(best, efficiency_bound=min(1.0, lead * rival.efficiency_bound)), logs
