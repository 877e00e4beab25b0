"""How long the best plan must run to reach the precision that a design's `target` asks for."""

import bisect
from dataclasses import replace

import numpy as np

from fem_oed.doe.best_plans import BestPlan
from fem_oed.doe.feasibility import limit_excess
from fem_oed.doe.results import Target
from fem_oed.doe.sweep import Sweep
from fem_oed.errors import InputError, RunError
from fem_oed.model import Requirement
from fem_oed.problem import reading_times
from fem_oed.stats import marginalise, numerical_rank

_EXTENSIONS = (4, 16, 64)  # times the study's duration: the longer runs that are tried
_REPEATS = np.geomspace(1, 1000, 700)  # of a record, in projecting beyond its end
_CONTINUOUS_READINGS = 2001  # They stand for those of a sensor without `every`.
_ROUND_OFF = 1e-7  # in a relative gradient
_SAME_TIME = 1e-12  # relative


def required_duration(sweep: Sweep, best: BestPlan) -> Target | None:
    """Find the shortest run that meets all targets, by bisection over the reading times.

    If the study's duration is too short, the plan is simulated for longer where that is possible.

    Returns:
        The duration, or how near the longest run came. None if the design has no target.
    """
    design = best.design
    if not design.targets:
        return None
    best, longest, obstacle = _run_long_enough(sweep, best)
    lengths = _lengths_to_readings(best, longest)
    first = bisect.bisect_left(lengths, True, key=lambda length: _is_met(best, length))
    if first == len(lengths):
        reached = _std_by_target(best, longest)
        return Target(None, longest, reached, obstacle, _projected_duration(best, longest))
    duration = lengths[first]
    met_by_prior = not design.other_experiments and _is_met(best, duration, repeats=0.0)
    return Target(duration, longest, _std_by_target(best, duration), met_by_prior=met_by_prior)


def _std_by_target(best: BestPlan, length: float, repeats: float = 1.0) -> dict[str, float]:
    """Return each target's relative standard deviation, by the delta method.

    It is infinite if the target depends on anything that the readings do not identify.
    """
    design, coordinates = best.design, best.design.coordinates
    by_parameter = np.array([coordinates.relative_gradient(name)[0] for name in design.targets])
    gradients = by_parameter @ coordinates.jacobian[0]  # (target, name)
    gradients[np.abs(gradients) <= _ROUND_OFF] = 0.0

    # The nuisance parameters that a target depends on are of interest here.
    nuisances = range(design.n_interest, len(design.names))
    wanted = [*best.scores.free, *(i for i in nuisances if gradients[:, i].any())]
    order = [*wanted, *(i for i in nuisances if i not in wanted)]
    fisher = best.posterior_information(length, repeats)[np.ix_(order, order)]
    if not wanted or numerical_rank(fisher, len(wanted)) < len(wanted):
        return dict.fromkeys(design.targets, np.inf)
    covariance = np.linalg.inv(marginalise(fisher, len(wanted)))
    variances = np.einsum("ti,ij,tj->t", gradients[:, wanted], covariance, gradients[:, wanted])
    depends_on_fixed = np.delete(gradients, wanted, axis=1).any(axis=1)
    deviations = np.where(depends_on_fixed, np.inf, np.sqrt(variances))
    return dict(zip(design.targets, deviations.tolist(), strict=True))


def _is_met(best: BestPlan, length: float, repeats: float = 1.0) -> bool:
    reached = _std_by_target(best, length, repeats)
    return all(reached[name] <= target for name, target in best.design.targets.items())


def _run_long_enough(sweep: Sweep, best: BestPlan) -> tuple[BestPlan, float, str]:
    """Extend the run until it meets the targets.

    Returns:
        The longest run, for how long its sensors may be read, and what stopped a longer one.
    """
    duration = sweep.problem.duration
    longest = float(duration - best.window[0])
    for factor in _EXTENSIONS:
        if _is_met(best, longest):
            break
        if obstacle := _why_no_longer(best):
            return best, longest, obstacle
        try:
            best = _extended(sweep, best, factor * duration)
        except (InputError, RunError) as error:
            return best, longest, str(error)
        if (crossing := _first_breach(best)) is not None:
            return best, crossing, "a longer run would pass a limit"
        longest = float(factor * duration)
    return best, longest, ""


def _why_no_longer(best: BestPlan) -> str:
    problem = best.design.problem
    if problem.signals:
        return "the data end there"
    if best.experiment.window:
        return "the study's duration ends there"
    if problem.programmes:
        return "the programme ends there"
    return ""


def _extended(sweep: Sweep, best: BestPlan, duration: float) -> BestPlan:
    """Simulate the plan with its own sensors alone, for a longer duration."""
    longer = sweep.problem.with_duration(duration)
    own = [best.response.request.probes[i] for i in best.sensors]
    probes = tuple(
        replace(probe, times=reading_times(probe.sensor, longer.duration)) for probe in own
    )
    sensors = list(range(len(probes)))
    requirement = Requirement(sensors, [1 + column for column in best.columns], summed=True)
    request = replace(best.response.request, probes=probes, requirements=(requirement,))
    response = sweep.make_model(longer, request).evaluate(best.case).require_success()
    return replace(best, response=response, sensors=sensors, profiles={})


def _first_breach(best: BestPlan) -> float | None:
    """Return when an extended run first passes a limit, or None if it never does."""
    entry, problem = best.design.entry, best.design.problem
    if not entry.limits:
        return None
    envelopes = {field: best.response.envelopes(field)[0] for field in entry.limits}
    times = next(iter(envelopes.values())).times
    bounds = {field: envelope.bounds for field, envelope in envelopes.items()}
    excess = limit_excess(entry, bounds, problem.study.model.tolerance).reshape(len(times), -1)
    is_passed = (excess > 0).any(axis=1) & (times > problem.duration)
    if not is_passed.any():
        return None
    # A step can span many readings, so the crossing is placed within it by linear interpolation.
    step = int(is_passed.argmax())
    before, after = excess[step - 1 : step + 1, excess[step] > 0]
    room = np.minimum(before, 0)
    share_of_step = np.nan_to_num(room / (room - after)).min()
    crossing = np.interp(share_of_step, [0, 1], times[step - 1 : step + 1])
    return float(max(crossing, problem.duration))


def _lengths_to_readings(best: BestPlan, longest: float) -> list[float]:
    """Return the rising times from the opening of the window to each reading."""
    start, probes = best.window[0], best.response.request.probes
    continuous = np.linspace(start, start + longest, _CONTINUOUS_READINGS)
    grids = [probes[i].times for i in best.sensors]
    times = np.unique(np.concatenate([continuous if grid is None else grid for grid in grids]))
    is_within = (times > start) & (times <= (start + longest) * (1 + _SAME_TIME))
    return list((times[is_within] - start).tolist())


def _projected_duration(best: BestPlan, longest: float) -> float | None:
    """Return the duration that would be needed if the data that drive the study went on alike.

    Under weather, information grows about in proportion to the time after the warm-up.
    """
    design, start = best.design, best.window[0]
    if not design.problem.signals:
        return None
    repeats = _REPEATS.tolist()
    enough = bisect.bisect_left(repeats, True, key=lambda count: _is_met(best, longest, count))
    if enough == len(repeats):
        return None
    warm_up = max([start, *(noise.skip for noise in design.assigned_noise.values())]) - start
    return float(warm_up + repeats[enough] * (longest - warm_up))
