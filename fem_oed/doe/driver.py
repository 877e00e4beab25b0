"""The design of an experiment, from the plans to the answers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fem_oed.doe.diagnostics import BestPlans, Details
from fem_oed.doe.evaluate import Sweep, questions_of
from fem_oed.doe.multi_experiment import RunSet, require_room
from fem_oed.doe.numerical_rank import true_rank
from fem_oed.doe.optimum import Settled, settle
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import DesignOutcome, OptimalDesign
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search import multistart as invention
from fem_oed.doe.search.initial_profiles import free_programmes, with_simple_programmes
from fem_oed.errors import InputError, at, listed
from fem_oed.problem import PdeProblem
from fem_oed.runtime import Job, seeded
from fem_oed.solver import caution_warnings, tolerance_warnings
from fem_oed.study import Span, Study, count_plans, plan_grid, require_affordable

_LARGEST_GRID_TO_REFINE = 1000
_SAMPLES_PER_VARIABLE = 32


def _without_levels(problem: PdeProblem) -> Study:
    """The study with each programme held at its first values, which leaves the grid of the other variables."""
    variables = {
        name: values[:1] if "[" in name else values
        for name, values in problem.study.variables.items()
    }
    return problem.study.model_copy(update={"variables": variables})


def _is_sampled(study: Study) -> bool:
    return count_plans(study) > _LARGEST_GRID_TO_REFINE and all(
        design.refine for design in study.designs
    )


def plans_of(problem: PdeProblem) -> np.ndarray:
    """The full grid; or, where it is large and will be refined anyway, a space-filling sample of its span."""
    study = _without_levels(problem)
    plans = _sample(study) if _is_sampled(study) else plan_grid(study)
    plans = with_simple_programmes(problem, plans) if free_programmes(problem) else plans
    samples = {(r.samples, r.method, r.seed) for design in study.designs if (r := design.robust)}
    with at("variables and robust"):
        require_affordable(
            len(plans), "plans", 1 + sum(count for count, *_ in samples), "sets of parameters"
        )
    return plans


def _sample(study: Study) -> np.ndarray:
    from scipy.stats import qmc

    span = Span(study)
    power = int(np.ceil(np.log2(_SAMPLES_PER_VARIABLE * len(span.free))))
    return span.to_plans(qmc.Sobol(len(span.free), **seeded(0)).random_base2(power))


def design(problem: PdeProblem, job: Job) -> DesignOutcome:
    """Answer every design of the study. Collective."""
    plans = plans_of(problem)
    instruments, questions = questions_of(problem)
    require_room(questions, len(plans))
    sweep = job.in_turn(lambda: Sweep(problem, instruments, questions, job))
    table = sweep.run(plans)
    ranks, unanswered = {}, {}
    for d, question in enumerate(questions):
        try:
            scores = _scores(sweep, d, table)
        except InputError as error:
            unanswered[question.design.name] = f"designs[{d}].{error}"
            continue
        ranks[d] = true_rank(sweep, d, scores)
        if len(ranks[d].free) < len(scores.free):
            question.fixed = [i for i in range(question.kept) if i not in ranks[d].free]
    if not ranks:
        raise InputError("\n".join(unanswered.values()))
    if any(
        question.fixed and (question.design.choose or question.design.window)
        for question in questions
    ):
        table = sweep.run(plans, "choosing again")  # the first choice went by the solve's error

    starts = dict.fromkeys(ranks, 0)
    inventing = list(ranks) if free_programmes(problem) else []
    for d in inventing:
        for run in range(questions[d].design.experiments):
            table = invention.with_all_switches(sweep, _scores(sweep, d, table, run), table)
            scores = _scores(sweep, d, table, run)
            starts[d] += len(invention.starts_of(problem, scores))
            table = invention.with_invented(sweep, scores, table)

    groups = {
        d: tuple(tuple(questions[d].names[i] for i in group) for group in ranks[d].trade_offs)
        for d in ranks
    }
    settled = {
        d: settle(sweep, d, table, {name for group in groups[d] for name in group}) for d in ranks
    }
    details = _details(sweep, settled)
    answers = {}
    for d, each in settled.items():
        search = (
            invention.searched(problem, each.scores[0], each.best.criterion, starts[d])
            if starts[d]
            else None
        )
        answers[questions[d].design.name] = replace(
            _answer(sweep, each, details[d], groups[d]), search=search
        )
    first_scores = (each.scores[0] for each in settled.values())
    errors = np.max(
        [np.where(scores.feasible, scores.errors, 0.0) for scores in first_scores], axis=0
    )
    warnings = [*problem.warnings, *tolerance_warnings(problem, errors, "Fisher matrices")]
    warnings += _warnings(problem, list(answers.values()), list(details.values()))
    return DesignOutcome(
        problem, answers, unanswered, sweep.solves, tuple(warnings), float(errors.max())
    )


def _scores(sweep: Sweep, d: int, table: PlanTable, run: int = 0) -> Scores:
    """Of each plan as a design's only run; or as one of its runs, beside the best others."""
    return (
        RunSet(sweep, d, table).scores(run)
        if sweep.questions[d].design.experiments > 1
        else Scores(sweep, d, table)
    )


def _details(sweep: Sweep, settled: dict[int, Settled]) -> dict[int, list[Details]]:
    """Of each design's runs. Collective."""
    details: dict[int, list[Details]] = {d: [] for d in settled}

    def of_run(run: int) -> dict[int, Details]:
        having = {d: each for d, each in settled.items() if run < len(each.scores)}
        bests = {
            d: replace(each.best, **vars(each.best.experiments[run])) for d, each in having.items()
        }
        plans = sweep.job.in_turn(
            lambda: BestPlans(sweep, {d: each.scores[run] for d, each in having.items()}, bests)
        )
        return sweep.job.share("best plans", [len(bests)], lambda _: plans.details())[0]

    for run in range(max(len(each.scores) for each in settled.values())):
        for d, found in of_run(run).items():
            details[d].append(found)
    return details


def _answer(
    sweep: Sweep, settled: Settled, details: Sequence[Details], groups: tuple[tuple[str, ...], ...]
) -> OptimalDesign:
    study, scores, question = sweep.problem.study, settled.scores[0], settled.scores[0].question
    asked, used = (
        question.design,
        {name for run in settled.best.experiments for name in run.sensors},
    )
    found_noise = {
        sweep.instruments.sensors[i].name: noise for i, noise in question.found_noise.items()
    }
    named = (name for name in (*asked.estimate, *asked.target) if name in study.quantities)
    return OptimalDesign(
        name=asked.name,
        estimate=asked.estimate,
        values=dict(zip(study.parameters, question.rows[0].tolist(), strict=True)),
        quantities={name: float(question.aims.values_of(name)[0]) for name in named},
        rank=len(scores.free),
        trade_offs=groups,
        fix=tuple(name for i, name in enumerate(asked.estimate) if i not in scores.free),
        best=settled.best,
        ranking=scores.ranking(),
        robust=settled.robust,
        target=details[0].target,
        evidence=details[0].evidence,
        noise={name: noise for name, noise in found_noise.items() if name in used},
        later_evidence=tuple(each.evidence for each in details[1:]),
    )


def _warnings(
    problem: PdeProblem, answers: Sequence[OptimalDesign], details: Sequence[Sequence[Details]]
) -> Iterator[str]:
    for answer, runs in zip(answers, details, strict=True):
        for number, run in enumerate(runs, start=1):
            subject = f"Run {number}" if runs[1:] else "The best plan"
            yield from caution_warnings(
                run.cautions, subject + f' of "{answer.name}"' * (len(problem.study.designs) > 1)
            )
        ranking = answer.ranking
        if (others := int((ranking.reason[ranking.status == "ok"] != "").sum())) and len(
            ranking.status
        ) > 1:
            yield (
                f'{others:,} feasible plan(s) of "{answer.name}" have condensation; '
                'limits = { RH = ["0 %", "100 %"] } rules them out.'
            )
    if unreached := list(
        dict.fromkeys(name for runs in details for run in runs for name in run.unreached)
    ):
        yield (
            f"{listed(unreached)} will see nothing: under the best plan, no parameter changes the readings. "
            "Move the sensor nearer to the excitation, or run for longer."
        )
    if _is_sampled(grid := _without_levels(problem)):
        yield f"The grid has {count_plans(grid):,} plans; {len(_sample(grid))} spread over it were solved."
