"""How far two solves of the same cases differ, in the measure that the tolerance is stated in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.problem import Probe, Problem, by_times
from fem_oed.solver.request import Demand, Request
from fem_oed.solver.trace import Trace, along_steps

_NUMBERS_AT_ONCE = 2_000_000
_MINOR_CANDIDATE = 0.01  # of the best one's information: one with less is held to this, and not to its own

# What cannot be told from zero. For a sensitivity these are per 100 % of its parameter.
_ROUND_OFF, _ROUND_OFF_IN_FLOW = 1e-8, 1e-6  # of the reading; a flow is a small difference between large values
_BELOW_NOISE = 1e-6  # of the noise
_LEAST_HEAT_FLOW = 1e-3  # stands for the noise of a heat flow that has none
_TINY = 1e-20
_UNREACHED = 1e-5  # of the largest change anywhere in the wall: at this, the signal has not arrived...
_UNREACHED_NOISE = 1e-3  # ...provided that it is also less than this share of the noise
_NEARLY_NOTHING = 10  # resolutions: if the finer solve finds nothing and the coarser this little, they agree

_EXTREME_ERROR = 0.01  # of a field's range: how well its extremes are known, however far they are from a limit
_SHARE_OF_MARGIN = 0.25


def chunks(group: list[int], per_probe: int) -> list[list[int]]:
    """Split a group of probes so that each part's values fit in little memory."""
    size = max(_NUMBERS_AT_ONCE // max(per_probe, 1), 1)
    return [group[i : i + size] for i in range(0, len(group), size)]


def _is_flow(probe: Probe) -> bool:
    return "flux" in probe.sensor.field


def negligible(
    problem: Problem, probes: Sequence[Probe], peaks: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A trace's `floors` and `round_off`.

    `peaks` (case, probe, block) are the largest changes anywhere of what each probe reads, or NaN where that is not
    known. `scales` are the parameters' sizes.
    """
    per_unit = 1 / np.append(1.0, scales)
    noise = np.array([_noise_or_stand_in(probe) for probe in probes])[:, None] * per_unit
    unreached = np.fmin(_UNREACHED * peaks, _UNREACHED_NOISE * noise)
    if problem.study.dimensionless:  # there the noise is often 1, for want of a real one
        unreached[np.isnan(peaks)] = 0
    floors = np.maximum(unreached, np.maximum(_BELOW_NOISE * noise, _TINY * per_unit))
    round_off = np.array([_ROUND_OFF_IN_FLOW if _is_flow(probe) else _ROUND_OFF for probe in probes])
    return floors, round_off[:, None] * per_unit


def _noise_or_stand_in(probe: Probe) -> float:
    return probe.sensor.noise or (_LEAST_HEAT_FLOW if probe.sensor.field.startswith("heat_flux") else 0.0)


@dataclass(frozen=True, eq=False)
class _Sums:
    """Fisher sums over each probe's readings: (case, probe, block)."""

    of_difference: np.ndarray
    of_series: np.ndarray
    of_resolution: np.ndarray
    of_noise: np.ndarray


def _demanded(request: Request) -> list[int]:
    return sorted({probe for demand in request.demands for probe in demand.probes})


def _sums(coarse: Trace, fine: Trace, request: Request) -> _Sums:
    sums = _Sums(*np.zeros((4, *fine.values.shape[1:])))
    is_restart = fine.steps.origins == np.arange(len(fine.times))
    is_restart[0] = False
    onto_fine = coarse.steps.interpolation(fine.times, after=is_restart)
    for group in by_times(request.probes, _demanded(request)):
        probe = request.probes[group[0]]
        product = fine.steps.inner_product(probe) / (probe.sensor.noise or 1.0) ** 2
        of_one = max(product.sum(), np.finfo(float).tiny)
        for part in chunks(group, fine.values[:, :, 0].size):
            series = fine.values.take(part, axis=2)
            gap = series - along_steps(onto_fine, coarse.values.take(part, axis=2))
            # A level is judged by its change, and a flow by itself.
            rest = 0 * series[0, ..., 0] if _is_flow(probe) else series[0, ..., 0].copy()
            series[..., 0] -= rest
            for total, values in ((sums.of_difference, gap), (sums.of_series, series)):
                total[:, part] = np.abs(np.einsum("scpb,scpb->cpb", values, along_steps(product, values)))
            readings = np.abs(rest) + np.sqrt(sums.of_series[:, part, 0] / of_one)
            sums.of_resolution[:, part] = of_one * fine.resolution(part, readings) ** 2
            sums.of_noise[:, part] = of_one * (probe.sensor.noise or 0.0) ** 2
    is_nothing = sums.of_series <= sums.of_resolution
    sums.of_difference[is_nothing & (sums.of_difference <= _NEARLY_NOTHING**2 * sums.of_resolution)] = 0
    return sums


def _pooled(demand: Demand, values: np.ndarray) -> np.ndarray:
    """(case, probe, ...) summed over the probes, if the demand is on their sum."""
    return values.sum(axis=1, keepdims=True) if demand.summed else values


def _held_to(sizes: np.ndarray) -> np.ndarray:
    """What each of (case, probe, block) is measured against."""
    return np.maximum(sizes, _MINOR_CANDIDATE * sizes.max(axis=1, keepdims=True)) + np.finfo(float).tiny


def _series_difference(sums: _Sums, demand: Demand, tolerance: float) -> np.ndarray:
    """In the norm of the Fisher sum, in which errors cannot cancel."""
    gap, size, resolution, noise = (
        _pooled(demand, part[:, demand.probes][..., demand.blocks])
        for part in (sums.of_difference, sums.of_series, sums.of_resolution, sums.of_noise)
    )
    least = resolution + (demand.noise / tolerance) ** 2 * noise
    return np.sqrt(gap / _held_to(np.maximum(size, least))).max(axis=(1, 2), initial=0)


def _fisher_matrices(trace: Trace, request: Request) -> np.ndarray:
    """(case, probe, tangent, tangent); zero for the probes that nothing is demanded of."""
    assert request.information is not None
    demanded, tangents = _demanded(request), len(request.tangents)
    matrices = np.zeros((trace.cases, len(request.probes), tangents, tangents))
    matrices[:, demanded] = request.information(trace, demanded)
    return matrices


def _fisher_difference(coarse: np.ndarray, fine: np.ndarray, demand: Demand) -> np.ndarray:
    """The largest difference in an entry F_ij, over sqrt(F_ii F_jj)."""
    tangents = np.array(demand.blocks, dtype=int) - 1
    entries = np.ix_(range(len(fine)), demand.probes, tangents, tangents)
    rough, close = _pooled(demand, coarse[entries]), _pooled(demand, fine[entries])
    own = np.einsum("...ii->...i", close)
    roots = np.where(own > 0, np.sqrt(_held_to(own)), np.inf)
    relative = np.abs(close - rough) / roots[..., :, None] / roots[..., None, :]
    return np.asarray(relative.max(axis=(1, 2, 3), initial=0))


def _extremes_difference(coarse: Trace, fine: Trace, request: Request, tolerance: float) -> np.ndarray:
    """An extreme near a limit must meet the tolerance, and one far from all limits need not."""
    worst = np.zeros(fine.cases)
    for name, limits in request.limits.items():
        ends = fine.range(name)
        span = np.ptp(ends, axis=1, keepdims=True)
        margin = np.abs(ends[:, None] - np.array(limits)).min(axis=1)
        allowed = np.maximum(tolerance * span, np.minimum(_SHARE_OF_MARGIN * margin, _EXTREME_ERROR * span))
        allowed += _ROUND_OFF * np.abs(ends) + np.finfo(float).tiny
        worst = np.maximum(worst, tolerance * (np.abs(ends - coarse.range(name)) / allowed).max(axis=1))
    return worst


@dataclass(frozen=True, eq=False)
class Differences:
    """Between two solves: for each case, the worst in anything that the request demands."""

    promised: np.ndarray
    """In what the tolerance is a promise about: Fisher matrices or else series, and extremes."""
    sensitivities: np.ndarray
    """In the series behind those Fisher matrices."""


def compare(coarse: Trace, fine: Trace, request: Request, tolerance: float) -> Differences:
    """How far two traces of the same cases differ."""
    with np.errstate(all="ignore"):
        sums = _sums(coarse, fine, request)
        matrices = [_fisher_matrices(trace, request) for trace in (coarse, fine) if request.information]
        promised, sensitivities = [_extremes_difference(coarse, fine, request, tolerance)], [np.zeros(fine.cases)]
        for demand in request.demands:
            series = _series_difference(sums, demand, tolerance) / demand.slack
            if matrices and 0 not in demand.blocks:
                promised.append(_fisher_difference(matrices[0], matrices[1], demand) / demand.slack)
                sensitivities.append(series)
            else:
                promised.append(series)
    worst = (np.nan_to_num(np.max(each, axis=0), nan=np.inf, posinf=np.inf) for each in (promised, sensitivities))
    return Differences(*worst)
