"""The design of an experiment from beginning to end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.best_plans import BestPlans
from fem_oed.doe.design_problem import design_problems
from fem_oed.doe.diagnostics import diagnostics_of
from fem_oed.doe.mesh_error import MeshError, mesh_errors, mesh_warnings
from fem_oed.doe.multi_experiment import ExperimentSet, require_room
from fem_oed.doe.numerical_rank import rank_of_design
from fem_oed.doe.optimum import Optimum, find_optimum
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.plans import plans_of, sampling_warnings
from fem_oed.doe.ranking import ranking_of
from fem_oed.doe.required_duration import required_duration
from fem_oed.doe.results import DesignOutcome, Diagnostics, OptimalDesign, Target
from fem_oed.doe.scoring import Scores
from fem_oed.doe.search import (
    free_programmes,
    programme_starts,
    search_summary,
    with_all_switches,
    with_searched_programmes,
)
from fem_oed.doe.sweep import Sweep
from fem_oed.errors import InputError, listed
from fem_oed.model import (
    Events,
    ModelFactory,
    event_warnings,
    tolerance_warnings,
    worst_spatial_error,
)
from fem_oed.problem import Problem
from fem_oed.runtime import Job

type _Groups = tuple[tuple[str, ...], ...]
"""The groups of names that trade off against each other."""


@dataclass(frozen=True, eq=False)
class _Findings:
    """What the closer look at one experiment found. It is plain data, to be sent to all ranks."""

    diagnostics: Diagnostics
    target: Target | None
    blind_sensors: list[str]
    events: Events
    mesh_error: MeshError | None


def design(problem: Problem, job: Job, make_model: ModelFactory) -> DesignOutcome:
    """Find the optimum of every design of a study. Collective.

    Args:
        problem: The study.
        job: The ranks that share the work.
        make_model: Makes the models that simulate it.

    Raises:
        InputError: If a design makes no sense, or none has a feasible plan.
        RunError: If every plan of a design failed.
    """
    plans = plans_of(problem)
    designs = design_problems(problem)
    require_room(designs, len(plans))
    sweep = Sweep(designs, job, make_model)
    table = sweep.run(plans)

    confounded, unanswered = _identify(sweep, table)
    if any(each.fixed and each.has_choices for each in sweep.designs):
        # The first choice was led by the simulation's error, which made the rank look higher.
        table = sweep.run(plans, "choosing again")

    starts = dict.fromkeys(confounded, 0)
    if free_programmes(problem):
        for d in confounded:
            table, starts[d] = _search_programmes(sweep, d, table)

    optima = {
        d: find_optimum(sweep, d, table, {name for group in groups for name in group})
        for d, groups in confounded.items()
    }
    findings = _look_closer(sweep, optima)
    results = {d: _optimal_design(optima[d], findings[d], confounded[d], starts[d]) for d in optima}

    errors = _errors_of_feasible_plans(list(optima.values()))
    of_mesh = {
        results[d].name: [each.mesh_error for each in runs if each.mesh_error]
        for d, runs in findings.items()
    }
    warnings = (
        *problem.warnings,
        *tolerance_warnings(problem, errors, "Fisher matrices"),
        *mesh_warnings(problem, of_mesh),
        *_warnings(problem, results, findings),
        *sampling_warnings(problem),
    )
    return DesignOutcome(
        problem=problem,
        designs={result.name: result for result in results.values()},
        unanswered=unanswered,
        solves=sweep.solves,
        warnings=warnings,
        estimated_error=float(errors.max()),
        spatial_estimate=worst_spatial_error(
            each.estimate for runs in of_mesh.values() for each in runs
        ),
    )


def _scores(sweep: Sweep, d: int, table: PlanTable, experiment: int = 0) -> Scores:
    """Score each plan as a design's only experiment, or as one of several beside the best rest."""
    design = sweep.designs[d]
    if design.entry.experiments == 1:
        return sweep.scores(d, table)
    return ExperimentSet(design, sweep.of_design(d, table)).scores(experiment)


def _identify(sweep: Sweep, table: PlanTable) -> tuple[dict[int, _Groups], dict[str, str]]:
    """Find each design's rank, and fix in the sweep whatever only seemed to be identifiable.

    Returns:
        The confounded names of each design that has a feasible plan, by its index. And for each
        other design, by its name, why it has none.
    """
    confounded, unanswered = {}, {}
    for d, design in enumerate(sweep.designs):
        try:
            scores = _scores(sweep, d, table)
        except InputError as error:
            unanswered[design.entry.name] = f"designs[{d}].{error}"
            continue
        rank = rank_of_design(sweep, d, scores)
        confounded[d] = tuple(tuple(design.names[i] for i in group) for group in rank.confounded)
        if len(rank.free) < len(scores.free):
            fixed = [i for i in range(design.n_interest) if i not in rank.free]
            sweep.designs[d] = replace(design, fixed=fixed)
    if not confounded:
        raise InputError("\n".join(unanswered.values()))
    return confounded, unanswered


def _search_programmes(sweep: Sweep, d: int, table: PlanTable) -> tuple[PlanTable, int]:
    """Add the programmes that are found for a design to the table, and count the starts."""
    starts = 0
    for experiment in range(sweep.designs[d].entry.experiments):
        table = with_all_switches(sweep, _scores(sweep, d, table, experiment), table)
        scores = _scores(sweep, d, table, experiment)
        starts += len(programme_starts(scores))
        table = with_searched_programmes(sweep, scores, table)
    return table, starts


def _look_closer(sweep: Sweep, optima: Mapping[int, Optimum]) -> dict[int, list[_Findings]]:
    """Return the findings on each experiment of each design. Collective."""

    def of_experiment(i: int) -> dict[int, _Findings]:
        bests = {
            d: (optimum.scores[i], optimum.best.experiments[i])
            for d, optimum in optima.items()
            if i < len(optimum.scores)
        }
        plans = sweep.job.in_turn(lambda: BestPlans(sweep, bests))
        return sweep.job.share("best plans", [len(bests)], lambda _: _findings(sweep, plans))[0]

    findings: dict[int, list[_Findings]] = {d: [] for d in optima}
    for experiment in range(max(len(optimum.scores) for optimum in optima.values())):
        for d, found in of_experiment(experiment).items():
            findings[d].append(found)
    return findings


def _findings(sweep: Sweep, plans: BestPlans) -> dict[int, _Findings]:
    bests = plans.simulate()
    of_mesh = mesh_errors(sweep, bests)
    return {
        d: _Findings(
            blind_sensors=best.blind_sensors(),
            diagnostics=diagnostics_of(best),
            target=required_duration(sweep, best),
            events=best.response.events[0],
            mesh_error=of_mesh.get(d),
        )
        for d, best in bests.items()
    }


def _optimal_design(
    optimum: Optimum, findings: Sequence[_Findings], confounded: _Groups, starts: int
) -> OptimalDesign:
    scores, best = optimum.scores[0], optimum.best
    design = scores.design
    entry, study = design.entry, design.problem.study
    quantities = [name for name in (*entry.estimate, *entry.target) if name in study.quantities]
    used = {name for experiment in best.experiments for name in experiment.sensors}
    noise = {design.probes[i].name: noise for i, noise in design.assigned_noise.items()}
    return OptimalDesign(
        name=entry.name,
        estimate=entry.estimate,
        values=dict(zip(study.parameters, design.samples[0].tolist(), strict=True)),
        quantities={name: float(design.coordinates.values_of(name)[0]) for name in quantities},
        rank=len(scores.free),
        trade_offs=confounded,
        fix=tuple(name for i, name in enumerate(entry.estimate) if i not in scores.free),
        best=best,
        ranking=ranking_of(scores),
        robust=optimum.robustness,
        target=findings[0].target,
        evidence=findings[0].diagnostics,
        noise={name: each for name, each in noise.items() if name in used},
        search=search_summary(scores, best.criterion, starts) if starts else None,
        later_evidence=tuple(each.diagnostics for each in findings[1:]),
    )


def _errors_of_feasible_plans(optima: Sequence[Optimum]) -> np.ndarray:
    """Return each plan's largest estimated error in any design for which it is feasible."""
    first_scores = [optimum.scores[0] for optimum in optima]
    errors = [np.where(each.feasibility.feasible, each.errors, 0.0) for each in first_scores]
    return np.asarray(np.max(errors, axis=0))


def _warnings(
    problem: Problem,
    results: Mapping[int, OptimalDesign],
    findings: Mapping[int, Sequence[_Findings]],
) -> Iterator[str]:
    blind_sensors: list[str] = []
    for d, result in results.items():
        for number, found in enumerate(findings[d], start=1):
            subject = f"Run {number}" if len(findings[d]) > 1 else "The best plan"
            if len(problem.study.designs) > 1:
                subject += f' of "{result.name}"'
            yield from event_warnings(found.events, subject)
            blind_sensors += found.blind_sensors
        ranking = result.ranking
        condensing = np.count_nonzero(ranking.reason[ranking.status == "ok"] != "")
        if condensing and len(ranking.status) > 1:
            yield (
                f'{condensing:,} feasible plan(s) of "{result.name}" have condensation; '
                'limits = { RH = ["0 %", "100 %"] } rules them out.'
            )
    if blind_sensors:
        yield (
            f"{listed(list(dict.fromkeys(blind_sensors)))} will see nothing: under the best plan, "
            "no parameter changes the readings. "
            "Move the sensor nearer to the excitation, or run for longer."
        )
