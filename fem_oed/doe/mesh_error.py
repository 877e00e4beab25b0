"""How far the mesh may have spoilt a best plan: its sensors' information, and their choice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.best_plans import BestPlan
from fem_oed.doe.diagnostics import best_sensors_at_guess
from fem_oed.doe.sweep import Sweep
from fem_oed.errors import listed
from fem_oed.model import (
    NOTABLE_IN_INFORMATION,
    Request,
    Response,
    SpatialError,
    Window,
    spatial_warnings,
    worst_spatial_error,
)
from fem_oed.problem import Problem


@dataclass(frozen=True, eq=False)
class MeshError:
    """What a finer space shows of one best plan. It is plain data, to be sent to all ranks.

    Attributes:
        estimate: The error of the chosen sensors' Fisher matrix. If several designs have the same
            best plan, it is the largest of theirs.
        rivals: The sensors that are best in the finer space, if they are notably better there.
        gain: By what share they raise the criterion.
    """

    estimate: SpatialError
    rivals: tuple[str, ...] = ()
    gain: float = 0.0


def mesh_errors(sweep: Sweep, bests: Mapping[int, BestPlan]) -> dict[int, MeshError]:
    """Judge some designs' best plans, by index. It is empty if the model has no such error."""
    sharing: dict[tuple[bytes, Window], dict[int, BestPlan]] = defaultdict(dict)
    for d, best in bests.items():
        sharing[best.case.tobytes(), best.window][d] = best

    found = {}
    for alike in sharing.values():
        first = next(iter(alike.values()))
        model = sweep.model.with_request(_request_for_chosen(sweep, alike))
        comparison = model.compare_in_space(first.case, first.response)
        if comparison is None:
            return {}
        for d, best in alike.items():
            found[d] = MeshError(comparison.estimate)
            if comparison.responses and best.design.entry.choose:
                found[d] = _with_rivals(found[d], best, *comparison.responses)
    return found


def mesh_warnings(problem: Problem, errors: Mapping[str, Sequence[MeshError]]) -> list[str]:
    """Return the warnings about the mesh, from the errors of each design's experiments by name."""
    worst = worst_spatial_error(each.estimate for runs in errors.values() for each in runs)
    what = "the best plan's Fisher matrix"
    warnings = spatial_warnings(problem, worst, what, NOTABLE_IN_INFORMATION)
    for name, runs in errors.items():
        misled = max(runs, key=lambda each: each.gain, default=None)
        if misled and misled.rivals:
            warnings.append(
                f'The mesh may have changed the choice of sensors in "{name}": on a finer one, '
                f"{listed(misled.rivals)} would raise the criterion by {100 * misled.gain:.0f} %."
            )
            if len(warnings) == 1:
                warnings[0] += f" {misled.estimate.advice(problem)}"
    return warnings


def _request_for_chosen(sweep: Sweep, bests: Mapping[int, BestPlan]) -> Request:
    """Return a request for what some plans will read. They share a response and a window."""
    request = next(iter(bests.values())).response.request
    probes, requirements = list(request.probes), []
    for d, best in bests.items():
        requirements.append(replace(sweep.requirement(d), probes=best.sensors, summed=True))
        for i in best.sensors:
            if probes[i].times is not None and len(times := probes[i].times_within(*best.window)):
                probes[i] = replace(probes[i], times=times)
    return replace(request, probes=tuple(probes), requirements=tuple(requirements))


def _with_rivals(error: MeshError, best: BestPlan, coarse: Response, fine: Response) -> MeshError:
    """Choose the sensors again in the finer space, and see how much they gain there."""
    on_mesh, finer = replace(best, response=coarse), replace(best, response=fine)
    rivals = best_sensors_at_guess(finer)
    if rivals is None:
        return error
    # Any lead that they have on the mesh too has another cause, such as a robust design's samples.
    log_gain = _log_lead(finer, rivals) - max(_log_lead(on_mesh, rivals), 0.0)
    gain = float(np.expm1(log_gain))
    if not max(NOTABLE_IN_INFORMATION, best.design.problem.study.model.tolerance) < gain < np.inf:
        return error
    names = tuple(fine.request.probes[i].name for i in rivals)
    return replace(error, rivals=names, gain=gain)


def _log_lead(best: BestPlan, rivals: Sequence[int]) -> float:
    """Return the log criterion of some sensors less that of the plan's own, at the guess."""

    def log_criterion(sensors: Sequence[int]) -> float:
        fisher = best.information(best.window, sensors).sum().effective_fisher
        return float(best.scores.log_criteria(best.design.posterior_information(fisher)[0]))

    return log_criterion(rivals) - log_criterion(best.sensors)
