"""How far two solves disagree, measured against what the tolerance allows."""

from collections.abc import Sequence

import numpy as np

from fem_oed.solver.probes import Probe, Request, by_times
from fem_oed.solver.trace import Trace

_COMPARED_TIMES = 2000
_CHUNK = 2_000_000  # numbers held at once


def chunks(group: list[int], per_probe: int) -> list[list[int]]:
    """Split a group of probes so that each part's readings fit in little memory."""
    size = max(_CHUNK // max(per_probe, 1), 1)
    return [group[i : i + size] for i in range(0, len(group), size)]


def resolution(probe: Probe, readings: np.ndarray) -> np.ndarray:
    """The change in (..., time) readings that is lost in round-off, or a millionth of the noise: (...)."""
    noise = probe.sensor.noise or (1e-3 if probe.sensor.field.startswith("heat_flux") else 0.0)
    share = 1e-6 if "flux" in probe.sensor.field else 1e-8  # a flow is a small difference between large values
    return np.maximum(share * np.abs(readings).max(axis=-1, initial=0), max(1e-6 * noise, 1e-20))


def disagreement(
    coarse: Trace,
    fine: Trace,
    request: Request,
    scales: np.ndarray,
    tolerance: float,
    emphasis: Sequence[float] = (1.0,),
) -> np.ndarray:
    """Per case, the worst difference between two traces as a multiple of the tolerance.

    Series are compared in the norm of the Fisher sum, in which errors cannot cancel: a relative difference
    d in the sensitivities bounds the difference in F_ij by about 2 d sqrt(F_ii F_jj).
    `scales` are the parameters' sizes. `emphasis` multiplies each probe's differences.
    """
    shape = fine.values.shape[1:]
    difference, size, floor = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    counts = np.zeros(shape[1:2])
    demanded = sorted({probe for demand in request.demands for probe in demand.probes})
    for group in by_times(request.probes, demanded):
        probe = request.probes[group[0]]
        if probe.times is None:
            times, weights = fine.quadrature()
            times, weights = times[::3], np.add.reduceat(weights, np.arange(0, len(weights), 3))
        else:
            stride = -(-len(probe.times) // _COMPARED_TIMES) or 1
            times = probe.times[::stride]
            weights = np.full(len(times), float(stride))
        counts[group] = weights.sum()
        weights = weights / (probe.sensor.noise or 1.0) ** 2
        for part in chunks(group, len(times) * shape[0] * shape[2]):
            values = fine.at(times, part)
            difference[:, part] = np.einsum("t,cptb->cpb", weights, (values - coarse.at(times, part)) ** 2)
            least = resolution(probe, values[..., 0])[..., None] / np.append(1.0, scales)
            floor[:, part] = weights.sum() * least**2
            if "flux" not in probe.sensor.field:  # a level is judged by its change, a flow by itself
                values[..., 0] -= fine.values[0, :, :, 0][:, part, None]
            size[:, part] = np.einsum("t,cptb->cpb", weights, values**2)

    worst, difference = np.zeros(shape[0]), difference * np.square(emphasis)[:, None]
    for demand in request.demands:
        off, own, least = (part[:, demand.probes][..., demand.blocks] for part in (difference, size, floor))
        least = least + (demand.noise / tolerance) ** 2 * counts[demand.probes, None]
        if demand.summed:
            off, own, least = (part.sum(axis=1, keepdims=True) for part in (off, own, least))
        # A candidate with under a hundredth of the best one's information need not be exact in itself.
        allowed = np.maximum(np.maximum(own, least), 0.01 * own.max(axis=1, keepdims=True))
        worst = np.maximum(worst, np.sqrt(off / allowed).max(axis=(1, 2), initial=0) / (tolerance * demand.slack))
    for field, limits in request.limits.items():
        ends = fine.range(field)
        margin = np.abs(ends[:, None] - np.array(limits)).min(axis=1)
        allowed = np.maximum(tolerance * np.ptp(ends, axis=1, keepdims=True) + 1e-9 * np.abs(ends), margin / 4)
        worst = np.maximum(worst, (np.abs(ends - coarse.range(field)) / (allowed + 1e-300)).max(axis=1))
    return np.nan_to_num(worst, nan=np.inf)
