"""How far two solves of the same cases differ, in the measure that the tolerance is stated in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem_oed.model import Requirement
from fem_oed.problem import PdeProblem, Probe, by_times
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.trace import Steps, Trace, along_steps, probe_chunks, scaled_rows
from fem_oed.stats import AR1

_LEAST_SAMPLES, _STEPS_PER_SAMPLE = 30, 3
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MINOR_CANDIDATE = (
    0.01  # of the best one's information: one with less is held to this, and not to its own
)

# What cannot be told from zero. For a sensitivity these are per 100 % of its parameter.
_ROUND_OFF, _ROUND_OFF_IN_FLOW = (
    1e-8,
    1e-6,
)  # of the reading; a flow is a small difference between large values
_BELOW_NOISE = 1e-6  # of the noise
_LEAST_HEAT_FLOW = 1e-3  # stands for the noise of a heat flow that has none
_TINY = 1e-20
_UNREACHED = (
    1e-5  # of the largest change anywhere in the wall: at this, the signal has not arrived...
)
_UNREACHED_NOISE = 1e-3  # ...provided that it is also less than this share of the noise
_NEARLY_NOTHING = (
    10  # resolutions: if the finer solve finds nothing and the coarser this little, they agree
)

# A tangent that is the discretisation's alone, as that of a thick sample's uptake by its porosity.
_VANISHING = 0.003  # of the largest tangent, each per 100 % of its parameter
_STILL_FALLING = 0.4  # of itself, from one level to the next

_EXTREME_ERROR = (
    0.01  # of a field's range: how well its extremes are known, however far they are from a limit
)
_SHARE_OF_MARGIN = 0.25


def _is_flow(probe: Probe) -> bool:
    return "flux" in probe.sensor.field or probe.sensor.field == "run_off"


def negligible(
    problem: PdeProblem, probes: Sequence[Probe], peaks: np.ndarray, scales: np.ndarray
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
    round_off = np.array(
        [_ROUND_OFF_IN_FLOW if _is_flow(probe) else _ROUND_OFF for probe in probes]
    )
    return floors, round_off[:, None] * per_unit


def _noise_or_stand_in(probe: Probe) -> float:
    return probe.sensor.noise or (
        _LEAST_HEAT_FLOW if probe.sensor.field.startswith("heat_flux") else 0.0
    )


@dataclass(frozen=True, eq=False)
class _Sums:
    """Fisher sums over each probe's readings: (case, probe, block)."""

    of_difference: np.ndarray
    of_series: np.ndarray
    of_resolution: np.ndarray
    of_noise: np.ndarray


def _sample(probe: Probe, step_times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One reading from every few steps: their times, the times of the readings before, and what each stands for."""
    edges = np.unique(step_times)
    stride = int(np.clip(len(edges) // _LEAST_SAMPLES, 1, _STEPS_PER_SAMPLE))
    edges = np.append(edges[:-1:stride], edges[-1])
    places = (
        np.arange(len(edges) - 1) * _GOLDEN_RATIO % 1
    )  # spread evenly, so that no part of a step is favoured
    if probe.times is None:
        times = edges[1:] - places * np.diff(edges)
        return times, times, np.diff(edges)
    ends = np.searchsorted(probe.times, edges, side="right")
    ends[0], ends[-1] = 0, len(probe.times)
    counts = np.diff(ends)
    chosen = (ends[:-1] + (places * counts).astype(int))[counts > 0]
    return (
        probe.times[chosen],
        probe.times[np.maximum(chosen - 1, 0)],
        counts[counts > 0].astype(float),
    )


def _weighted_rows(probe: Probe, steps: Steps, sample: tuple[np.ndarray, ...]) -> sparse.csr_array:
    """The matrix from a series at the steps to terms whose squares add up to about its Fisher sum."""
    times, earlier, counts = sample
    rows, weights = steps.interpolation(times), np.sqrt(counts) / (probe.sensor.noise or 1.0)
    if (
        probe.sensor.correlation_time
    ):  # whitening takes differences, which magnifies the solve's error
        kept, new = AR1(1.0, probe.sensor.correlation_time).transition(
            np.where(earlier < times, times - earlier, np.inf)
        )
        rows, weights = rows - scaled_rows(steps.interpolation(earlier), kept), weights / new
    return scaled_rows(rows, weights)


def _sums(coarse: Trace, fine: Trace, request: SolverRequest) -> _Sums:
    sums = _Sums(*np.zeros((4, *fine.values.shape[1:])))
    for group in by_times(request.probes, request.required_probes):
        probe = request.probes[group[0]]
        sample = _sample(probe, coarse.times)
        coarse_rows, fine_rows = (
            _weighted_rows(probe, trace.steps, sample) for trace in (coarse, fine)
        )
        constant = fine_rows @ np.ones(len(fine.times))
        total_weight = constant @ constant
        # Measure T or RH from its initial value, and a flow from zero.
        baseline = np.zeros(fine.values.shape[1:3]) if _is_flow(probe) else fine.values[0, ..., 0]
        for part in probe_chunks(group, fine.values[:, :, 0].size):
            series = along_steps(fine_rows, fine.values.take(part, axis=2))
            gap = along_steps(coarse_rows, coarse.values.take(part, axis=2))
            gap -= series
            series[..., 0] -= constant[:, None, None] * baseline[:, part]
            sums.of_difference[:, part] = np.einsum("t...,t...->...", gap, gap)
            sums.of_series[:, part] = np.einsum("t...,t...->...", series, series)
        readings = np.abs(baseline[:, group]) + np.sqrt(
            sums.of_series[:, group, 0] / (total_weight or 1.0)
        )
        sums.of_resolution[:, group] = total_weight * fine.resolution(group, readings) ** 2
        sums.of_noise[:, group] = total_weight * (probe.sensor.noise or 0.0) ** 2
    is_nothing = sums.of_series <= sums.of_resolution
    sums.of_difference[
        is_nothing & (sums.of_difference <= _NEARLY_NOTHING**2 * sums.of_resolution)
    ] = 0
    return sums


def clear_vanishing_tangents(coarse: Trace, fine: Trace, request: SolverRequest) -> None:
    """Set those to zero in both traces. Their relative error would never fall."""
    with np.errstate(all="ignore"):
        sums = _sums(coarse, fine, request)
    sizes, gaps = (
        np.sqrt(part.sum(axis=1))[:, 1:] for part in (sums.of_series, sums.of_difference)
    )
    relative = (
        sizes / fine.round_off[0, 1:]
    )  # which is in inverse proportion to each parameter's scale
    is_faint = relative < _VANISHING * relative.max(axis=1, keepdims=True, initial=0)
    for case, tangent in np.argwhere(is_faint & (gaps > _STILL_FALLING * sizes)):
        coarse.values[:, case, :, 1 + tangent] = fine.values[:, case, :, 1 + tangent] = 0.0


def _pooled(demand: Requirement, values: np.ndarray) -> np.ndarray:
    """The demand's part of (case, probe, ...), summed over the probes if it is on their sum."""
    values = values.take(demand.probes, axis=1)
    return values.sum(axis=1, keepdims=True) if demand.summed else values


def _reference_sizes(sizes: np.ndarray) -> np.ndarray:
    """What each of (case, probe, block) is measured against."""
    return (
        np.maximum(sizes, _MINOR_CANDIDATE * sizes.max(axis=1, keepdims=True))
        + np.finfo(float).tiny
    )


def _series_differences(sums: _Sums, demand: Requirement, tolerance: float) -> np.ndarray:
    """In the norm of the Fisher sum, in which errors cannot cancel: (case, block)."""
    least = sums.of_resolution + (demand.noise / tolerance) ** 2 * sums.of_noise
    gap, size, least = (
        _pooled(demand, part) for part in (sums.of_difference, sums.of_series, least)
    )
    return np.asarray(
        np.sqrt(gap / _reference_sizes(np.maximum(size, least))).max(axis=1, initial=0)
    )


def _fisher_matrices(trace: Trace, request: SolverRequest) -> np.ndarray:
    """(case, probe, tangent, tangent); zero for the probes that nothing is demanded of."""
    assert request.information is not None
    demanded, tangents = request.required_probes, len(request.tangents)
    matrices = np.zeros((trace.cases, len(request.probes), tangents, tangents))
    matrices[:, demanded] = request.information(trace, demanded)
    return matrices


def _fisher_differences(gap: np.ndarray, matrices: np.ndarray, demand: Requirement) -> np.ndarray:
    """The difference in each entry F_ij, over sqrt(F_ii F_jj): (case, tangent, tangent)."""
    own = _pooled(demand, np.einsum("...ii->...i", matrices))
    weights = (own > 0) / np.sqrt(_reference_sizes(own))
    relative = np.abs(_pooled(demand, gap)) * weights[..., :, None] * weights[..., None, :]
    return np.asarray(relative.max(axis=1, initial=0))


def _extremes_difference(
    coarse: Trace, fine: Trace, request: SolverRequest, tolerance: float
) -> np.ndarray:
    """An extreme near a limit must meet the tolerance, and one far from all limits need not."""
    worst = np.zeros(fine.cases)
    for name, limits in request.limits.items():
        ends = fine.range(name)
        span = np.ptp(ends, axis=1, keepdims=True)
        margin = np.abs(ends[:, None] - np.array(limits)).min(axis=1)
        allowed = np.maximum(
            tolerance * span, np.minimum(_SHARE_OF_MARGIN * margin, _EXTREME_ERROR * span)
        )
        allowed += _ROUND_OFF * np.abs(ends) + np.finfo(float).tiny
        worst = np.maximum(
            worst, tolerance * (np.abs(ends - coarse.range(name)) / allowed).max(axis=1)
        )
    return worst


@dataclass(frozen=True, eq=False)
class Differences:
    """Between two solves: for each case, the worst in anything that the request demands."""

    promised: np.ndarray
    """In what the tolerance is a promise about: Fisher matrices or else series, and extremes."""
    sensitivities: np.ndarray
    """In the series behind those Fisher matrices."""


def compare(coarse: Trace, fine: Trace, request: SolverRequest, tolerance: float) -> Differences:
    """How far two traces of the same cases differ."""
    on_same_probes: dict[Requirement, list[list[int]]] = {}
    for demand in request.requirements:
        on_same_probes.setdefault(
            replace(demand, probes=tuple(demand.probes), blocks=()), []
        ).append([*demand.blocks])
    with np.errstate(all="ignore"):
        sums = _sums(coarse, fine, request)
        if request.information:
            matrices = _fisher_matrices(fine, request)
            gap = matrices - _fisher_matrices(coarse, request)
        promised, sensitivities = (
            [_extremes_difference(coarse, fine, request, tolerance)],
            [np.zeros(fine.cases)],
        )
        for demand, choices in on_same_probes.items():
            series = _series_differences(sums, demand, tolerance) / demand.slack
            is_entry = np.zeros((len(request.tangents),) * 2, dtype=bool)
            for blocks in choices:
                is_fisher = request.information is not None and 0 not in blocks
                (sensitivities if is_fisher else promised).extend(series.T[blocks])
                if is_fisher:
                    tangents = np.array(blocks, dtype=int) - 1
                    is_entry[tangents[:, None], tangents] = True
            if is_entry.any():
                promised.append(
                    _fisher_differences(gap, matrices, demand)[:, is_entry].max(axis=1)
                    / demand.slack
                )
    worst = (
        np.nan_to_num(np.max(each, axis=0), nan=np.inf, posinf=np.inf)
        for each in (promised, sensitivities)
    )
    return Differences(*worst)
