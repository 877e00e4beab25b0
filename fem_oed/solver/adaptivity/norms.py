"""The squared norms of each probe's series in two solves, and of their difference.

The norm is that of a Fisher matrix: the sum of squares over a probe's readings, after whitening by
its noise. A probe may have far more readings than a solve has steps, so the sum is estimated from a
stratified sample, with one reading from every few steps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem_oed.problem import Probe, group_by_times
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.trace import Steps, Trace, along_steps, probe_chunks, scale_rows
from fem_oed.stats import AR1, White

_MIN_SAMPLES = 30  # where there are that many steps
_MAX_STEPS_PER_SAMPLE = 3
_GOLDEN_RATIO = (1 + 5**0.5) / 2

# If the finer solve finds nothing, and the coarser no more than so many resolutions, they agree.
_NEARLY_NOTHING = 10


@dataclass(frozen=True, eq=False)
class SquaredNorms:
    """Each has shape (case, probe, block), and is zero for a probe that no requirement names.

    Attributes:
        difference: That of the coarser series minus the finer.
        series: That of the finer series. A field's reading is measured from its initial value.
        resolution: That of a constant series which can just be told from zero.
        noise: That of a constant series as large as the sensor's noise.
    """

    difference: np.ndarray
    series: np.ndarray
    resolution: np.ndarray
    noise: np.ndarray


def squared_norms(
    coarse: Trace, fine: Trace, request: SolverRequest, least_sizes: np.ndarray | None = None
) -> SquaredNorms:
    """Return the squared norms for two traces of the same cases.

    With `least_sizes`, of shape (probe,), each probe's readings count as no smaller than a constant
    series of that size.
    """
    norms = SquaredNorms(*np.zeros((4, *fine.values.shape[1:])))
    for group in group_by_times(request.probes, request.required_probes):
        total_weight = _fill_group(norms, coarse, fine, request.probes[group[0]], group)
        if least_sizes is not None:
            least = total_weight * least_sizes[group] ** 2
            norms.series[:, group, 0] = np.maximum(norms.series[:, group, 0], least)
    is_nothing = norms.series <= norms.resolution
    nearly_agree = norms.difference <= _NEARLY_NOTHING**2 * norms.resolution
    norms.difference[is_nothing & nearly_agree] = 0
    return norms


def _fill_group(
    norms: SquaredNorms, coarse: Trace, fine: Trace, probe: Probe, group: list[int]
) -> float:
    """Fill in the norms of probes that are read like `probe`. Return that of a series of ones."""
    sample = _sample_readings(probe, coarse.times)
    coarse_terms = _whitened_terms(probe, coarse.steps, sample)
    fine_terms = _whitened_terms(probe, fine.steps, sample)
    constant = fine_terms @ np.ones(len(fine.times))
    total_weight = constant @ constant  # the squared norm of a series that is one throughout

    # A field such as T is measured from its initial value, and a flow from zero.
    baseline = np.where(fine.is_flow, 0.0, fine.values[0, ..., 0])
    for chunk in probe_chunks(group, fine.values[:, :, 0].size):
        series = along_steps(fine_terms, fine.values.take(chunk, axis=2))
        difference = along_steps(coarse_terms, coarse.values.take(chunk, axis=2))
        difference -= series
        series[..., 0] -= constant[:, None, None] * baseline[:, chunk]
        norms.difference[:, chunk] = np.einsum("t...,t...->...", difference, difference)
        norms.series[:, chunk] = np.einsum("t...,t...->...", series, series)

    rms_change = np.sqrt(norms.series[:, group, 0] / (total_weight or 1.0))
    reading_sizes = np.abs(baseline[:, group]) + rms_change
    norms.resolution[:, group] = total_weight * fine.resolution(group, reading_sizes) ** 2
    norms.noise[:, group] = total_weight * (probe.sensor.noise or 0.0) ** 2
    return float(total_weight)


@dataclass(frozen=True, eq=False)
class _Sample:
    """Some of a probe's readings.

    Attributes:
        times: When they are taken.
        previous_times: When the reading before each is taken, or its own time if there is none.
        weights: How many readings each stands for, or how many seconds of a continuous record.
    """

    times: np.ndarray
    previous_times: np.ndarray
    weights: np.ndarray


def _sample_readings(probe: Probe, step_times: np.ndarray) -> _Sample:
    """Choose one reading from each stratum of a few steps."""
    edges = np.unique(step_times)
    stride = int(np.clip(len(edges) // _MIN_SAMPLES, 1, _MAX_STEPS_PER_SAMPLE))
    edges = np.append(edges[:-1:stride], edges[-1])
    # Multiples of the golden ratio spread evenly from 0 to 1, so no part of a step is favoured.
    offsets = np.arange(len(edges) - 1) * _GOLDEN_RATIO % 1
    if probe.times is None:
        lengths = np.diff(edges)
        times = edges[1:] - offsets * lengths
        return _Sample(times, times, lengths)

    bounds = np.searchsorted(probe.times, edges, side="right")
    bounds[0] = 0
    bounds[-1] = len(probe.times)
    counts = np.diff(bounds)
    has_readings = counts > 0
    chosen = (bounds[:-1] + (offsets * counts).astype(int))[has_readings]
    previous = np.maximum(chosen - 1, 0)
    return _Sample(probe.times[chosen], probe.times[previous], counts[has_readings].astype(float))


def _whitened_terms(probe: Probe, steps: Steps, sample: _Sample) -> sparse.csr_array:
    """Return the matrix from a series at the steps to terms whose squares sum to its norm's."""
    noise = probe.noise
    terms = steps.interpolation(sample.times)
    factors = np.sqrt(sample.weights) / noise.std
    if isinstance(noise, AR1):
        # Whitening takes differences of neighbouring readings, which magnifies the solve's error.
        has_previous = sample.previous_times < sample.times
        gaps = np.where(has_previous, sample.times - sample.previous_times, np.inf)
        coefficient, innovation = replace(noise, std=1.0).transition(gaps)
        terms = terms - scale_rows(steps.interpolation(sample.previous_times), coefficient)
        factors = factors / innovation
    elif not isinstance(noise, White):
        raise NotImplementedError(f"the error control cannot whiten {type(noise).__name__} noise")
    return scale_rows(terms, factors)
