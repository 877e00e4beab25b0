"""How small a change in a reading, or a sensitivity, must be to count as zero.

A series that is nothing but round-off has a relative error that never falls. It must neither hold
up the refinement nor pass for information. For a sensitivity, each bound here is per 100 % of its
parameter.
"""

from collections.abc import Sequence

import numpy as np

from fem_oed.problem import PdeProblem, Probe

ROUND_OFF = 1e-8
"""The relative round-off in a field, after a whole solve."""

_ROUND_OFF_IN_FLOW = 1e-6  # a flow is a small difference between large values
_BELOW_NOISE = 1e-6  # of the sensor's noise
_HEAT_FLOW_NOISE = 1e-3  # it stands for the noise of a heat flow sensor that states none
_TINY = 1e-20

# A signal has not reached a probe if what it reads is below both of these.
_UNREACHED = 1e-5  # of the largest change anywhere in the wall
_UNREACHED_NOISE = 1e-3  # of the sensor's noise


def resolution_limits(
    problem: PdeProblem, probes: Sequence[Probe], peaks: np.ndarray, parameter_scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a trace's `floors`, (case, probe, block), and its `round_off`, (probe, block).

    Args:
        problem: The problem that was solved.
        probes: The trace's probes.
        peaks: The largest change anywhere in the quantity that each probe reads, with shape (case,
            probe, block). It is NaN where that is not known, as for a total over the wall.
        parameter_scales: What counts as 100 % of each parameter, with shape (tangent,).
    """
    per_unit = 1 / np.append(1.0, parameter_scales)
    noise = np.array([_noise_or_stand_in(probe) for probe in probes])[:, None] * per_unit
    unreached = np.fmin(_UNREACHED * peaks, _UNREACHED_NOISE * noise)
    if problem.study.dimensionless:  # there the noise is often 1, for want of a real one
        unreached[np.isnan(peaks)] = 0
    below_noise = np.maximum(_BELOW_NOISE * noise, _TINY * per_unit)
    floors = np.maximum(unreached, below_noise)

    is_flow = np.array([problem.is_flow(probe.sensor) for probe in probes], dtype=bool)
    round_off = np.where(is_flow, _ROUND_OFF_IN_FLOW, ROUND_OFF)
    return floors, round_off[:, None] * per_unit


def _noise_or_stand_in(probe: Probe) -> float:
    if probe.sensor.noise:
        return probe.sensor.noise
    return _HEAT_FLOW_NOISE if probe.sensor.field.startswith("heat_flux") else 0.0
