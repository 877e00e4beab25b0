"""From scores to the records of the result: the table of all plans, and one plan in full."""

from collections.abc import Collection

import numpy as np

from fem_oed.doe.design_problem import DesignProblem
from fem_oed.doe.feasibility import HIGH, LOW
from fem_oed.doe.reasons import Reasons
from fem_oed.doe.results import EvaluatedDesign, Ranking
from fem_oed.doe.scoring import Scores
from fem_oed.stats import marginalise, numerical_rank


def ranking_of(scores: Scores) -> Ranking:
    """Return the table of all plans, with the reason for each that is ruled out."""
    design, feasibility = scores.design, scores.feasibility
    reasons = Reasons(design, scores.table, feasibility)
    texts = np.full(len(scores.plans), "", dtype=object)
    for plan in np.flatnonzero(~feasibility.feasible | feasibility.condenses).tolist():
        texts[plan] = reasons.of_plan(plan)
    status = np.select([feasibility.failed, feasibility.feasible], ["failed", "ok"], "infeasible")
    _, determinants = _absolute_fisher(design, scores.choices.fisher[:, 0])
    return Ranking(
        variables=scores.plans,
        status=status,
        reason=texts,
        sensors=scores.choices.sensors,
        names=tuple(probe.name for probe in design.probes),
        det=np.where(feasibility.failed, np.nan, determinants),
        criterion=np.where(feasibility.failed, np.nan, np.exp(scores.log_criterion)),
        window=scores.choices.window_start,
        ruled_out=reasons.counts(),
        error=scores.errors,
    )


def describe_plan(
    scores: Scores,
    plan: int,
    confounded: Collection[str],
    displacements: np.ndarray | None = None,
) -> EvaluatedDesign:
    """Return one of the plans in full, with the precision that it predicts at the guess.

    Args:
        scores: Those of a table.
        plan: Its index in that table.
        confounded: The names that trade off against others. They get no standard deviation.
        displacements: For a refined plan, how far the probes were moved: shape (probe, axis).
    """
    design, choices = scores.design, scores.choices
    relative = choices.fisher[plan, 0]
    fisher, determinant = _absolute_fisher(design, relative)
    deviations = scores.relative_std(relative) * design.coordinates.scales[0, scores.free]
    free_names = [design.names[i] for i in scores.free]
    std_once_fixed = dict(zip(free_names, deviations.tolist(), strict=True))
    std = {
        name: None if name in confounded else std_once_fixed.get(name)
        for name in design.entry.estimate
    }

    positions = {}
    for i in choices.sensors[plan]:
        probe = design.probes[i]
        if probe.point:
            displacement = 0.0 if displacements is None else displacements[i]
            positions[probe.name] = tuple(np.add(probe.point, displacement).tolist())
    ranges = {}
    for field in design.entry.limits:
        extremes = scores.table.extremes[field][plan]
        ranges[field] = (float(extremes[:, LOW].min()), float(extremes[:, HIGH].max()))
    start, length = float(choices.window_start[plan]), design.entry.window

    return EvaluatedDesign(
        variables=design.problem.variables_of(scores.plans[plan]),
        sensors=tuple(design.probes[i].name for i in choices.sensors[plan]),
        positions=positions,
        fisher=fisher,
        det=float(determinant),
        criterion=float(np.exp(scores.log_criterion[plan])),
        std=std,
        std_once_fixed=std_once_fixed,
        efficiency_bound=float(choices.efficiency_bound[plan]),
        ranges=ranges,
        window=(start, start + length) if length else None,
        refined=displacements is not None,
    )


def _absolute_fisher(design: DesignProblem, relative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn relative matrices at the guess into SI ones about `estimate`, with their determinants.

    The determinant of a singular matrix is exactly zero.
    """
    n_interest = design.n_interest
    scales = design.coordinates.scales[0, :n_interest]
    fisher = marginalise(relative, n_interest) / np.outer(scales, scales)
    is_regular = (numerical_rank(relative, n_interest) == n_interest) & (not design.fixed)
    return fisher, np.where(is_regular, np.linalg.det(fisher), 0)
