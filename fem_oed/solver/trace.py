"""What a solve leaves behind: the probes' values at every step, readable at any time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

_STENCIL = 6  # the steps behind the stepper's own polynomial


@dataclass(frozen=True, eq=False)
class Trace:
    """The history of some cases. At a switch a time appears twice: before it, and after."""

    times: np.ndarray  # (step,)
    origins: np.ndarray  # (step,): the step at which each one's smooth piece began
    values: np.ndarray  # (step, case, probe, block); block 0 is the reading, the others its sensitivities
    extremes: Mapping[str, np.ndarray]  # (step, case, 2): a field's lowest and highest value anywhere, or NaN

    def take(self, cases: Sequence[int] | np.ndarray) -> "Trace":
        """The trace of some of the cases."""
        extremes = {name: history[:, cases] for name, history in self.extremes.items()}
        return replace(self, values=self.values.take(cases, axis=1), extremes=extremes)

    def at(self, times: np.ndarray, probes: Sequence[int] | None = None) -> np.ndarray:
        """(case, probe, time, block). A reading at a switch is taken just before it."""
        last = np.minimum(np.searchsorted(self.times, times * (1 - 1e-12)), len(self.times) - 1)
        steps = last[:, None] - np.arange(_STENCIL)
        used = steps >= self.origins[last, None]
        steps = np.maximum(steps, 0)
        nodes, weights = self.times[steps], used.astype(float)
        for j in range(_STENCIL):
            other = used & used[:, j, None] & (np.arange(_STENCIL) != j)
            gap = np.where(other, nodes - nodes[:, j, None], 1.0)
            weights *= np.where(other, (times - nodes[:, j])[:, None] / gap, 1.0)
        starts = np.arange(0, steps.size + 1, _STENCIL)
        matrix = sparse.csr_array((weights.ravel(), steps.ravel(), starts), shape=(len(times), len(self.times)))
        matrix.eliminate_zeros()
        values = self.values if probes is None else self.values.take(probes, axis=2)
        return np.moveaxis((matrix @ values.reshape(len(values), -1)).reshape(len(times), *values.shape[1:]), 0, 2)

    def quadrature(self, start: float = 0.0, end: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Times and weights for an integral over time: two Gauss points in each step."""
        edges = np.unique(np.clip(self.times, start, end))
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel(), half.repeat(2)

    def range(self, field: str, end: float = np.inf) -> np.ndarray:
        """The lowest and highest value of a field, anywhere and up to `end`: (case, 2)."""
        history = self.extremes[field][self.times <= end] * [-1, 1]
        peak = np.nan_to_num(history, nan=-np.inf).argmax(axis=0)
        # The true peak lies between steps; a parabola through the highest three finds it.
        steps = np.clip(peak + np.array([-1, 0, 1])[:, None, None], 0, len(history) - 1)
        (t0, t1, t2), (v0, v1, v2) = self.times[steps], np.take_along_axis(history, steps, axis=0)
        with np.errstate(all="ignore"):
            rise, fall = (v1 - v0) / (t1 - t0), (v2 - v1) / (t2 - t1)
            bend = (fall - rise) / (t2 - t0)
            extra = -((rise + bend * (t1 - t0)) ** 2) / (4 * bend)
        return (v1 + np.where((rise > 0) & (fall < 0) & np.isfinite(extra), extra, 0)) * [-1, 1]
