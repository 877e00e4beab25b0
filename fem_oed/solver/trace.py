"""What a solve leaves behind: the probes' values at every step, readable at any time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_oed.problem import Probe
from fem_oed.stats import AR1

_STENCIL = 6  # steps, as in the polynomial of BDF's highest order
_STENCIL_WITH_KINKS = 3
_NUMBERS_AT_ONCE = 400_000
_SAME_TIME = 1e-12  # relative
_GAUSS_POINTS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
_SIDES = np.array([-1, 1])  # turn the lowest and the highest value alike into maxima


@dataclass(frozen=True, eq=False)
class Steps:
    """The times of a solve's steps. At a restart a time appears twice: before it, and after."""

    times: np.ndarray  # (step,)
    origins: np.ndarray  # (step,): the step at which each one's smooth piece began
    has_kinks: bool = False
    _inner_products: dict[Any, sparse.csr_array] = field(default_factory=dict)

    def interpolation(self, times: np.ndarray) -> sparse.csr_array:
        """The matrix from values at the steps to values at the times, which at a restart are taken before it."""
        last = np.searchsorted(self.times, times * (1 - _SAME_TIME))
        last = np.minimum(last, len(self.times) - 1)
        width = _STENCIL_WITH_KINKS if self.has_kinks else _STENCIL
        stencil = last - np.arange(width)[:, None]
        used = stencil >= self.origins[last]
        stencil = np.maximum(stencil, 0)
        nodes = self.times[stencil]
        # Lagrange's basis: each node's weight is a product over the other nodes in use.
        others = used & used[:, None] & ~np.eye(width, dtype=bool)[..., None]
        factors = np.divide(
            times - nodes, nodes[:, None] - nodes, out=np.ones(others.shape), where=others
        )
        weights = factors.prod(axis=1)
        row_starts = np.append(0, np.cumsum(used.sum(axis=0)))
        entries = (weights.T[used.T], stencil.T[used.T], row_starts)
        return sparse.csr_array(entries, shape=(len(times), len(self.times)))

    def inner_product(
        self, probe: Probe, start: float = 0.0, end: float = np.inf
    ) -> sparse.csr_array:
        """The matrix H for which (a @ H @ b + b @ H @ a) / 2 is the Fisher sum of two series at the steps, for
        noise of size one. It is triangular, which halves the work of the symmetric matrix.

        The sum is over the probe's readings in (start, end], whitened; or without readings, the integral over time.
        Working at the steps makes a Fisher matrix cost the same however many readings there are.
        """
        times = None if probe.times is None else probe.times_within(start, end)
        key = ((start, end) if times is None else times.tobytes(), probe.sensor.correlation_time)
        if key not in self._inner_products:
            self._inner_products.clear()  # one is enough, since probes are taken in groups that are read alike
            root = self._quadrature(start, end) if times is None else self.interpolation(times)
            if times is not None and len(times) and probe.sensor.correlation_time:
                root = AR1(1.0, probe.sensor.correlation_time).whitening_matrix(times) @ root
            self._inner_products[key] = _lower_half(sparse.csr_array(root.T @ root))
        return self._inner_products[key]

    def _quadrature(self, start: float, end: float) -> sparse.csr_array:
        """Values at two Gauss points in each step, times the roots of their weights."""
        edges = np.unique(np.clip(self.times, start, end))
        lengths = np.diff(edges)
        matrix = self.interpolation((edges[:-1, None] + lengths[:, None] * _GAUSS_POINTS).ravel())
        return scaled_rows(matrix, np.sqrt(lengths / len(_GAUSS_POINTS)).repeat(len(_GAUSS_POINTS)))


def _lower_half(symmetric: sparse.csr_array) -> sparse.csr_array:
    """Move the entries above the diagonal onto those below it, in place."""
    rows = np.arange(symmetric.shape[0]).repeat(np.diff(symmetric.indptr))
    symmetric.data *= 1 + np.sign(rows - symmetric.indices)
    symmetric.eliminate_zeros()
    return symmetric


def scaled_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Multiply each row by its factor, in place."""
    matrix.data *= factors.repeat(np.diff(matrix.indptr))
    return matrix


def probe_chunks(group: list[int], per_probe: int) -> list[list[int]]:
    """Split a group of probes so that each part's values fit in little memory."""
    size = max(_NUMBERS_AT_ONCE // max(per_probe, 1), 1)
    return [group[i : i + size] for i in range(0, len(group), size)]


def along_steps(matrix: sparse.csr_array, series: np.ndarray) -> np.ndarray:
    """Apply a matrix to the first axis of (step, ...)."""
    return np.asarray(matrix @ series.reshape(len(series), -1)).reshape(
        matrix.shape[0], *series.shape[1:]
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """The history of some cases."""

    steps: Steps
    values: (
        np.ndarray
    )  # (step, case, probe, block); block 0 is the reading, the others its sensitivities
    extremes: Mapping[
        str, np.ndarray
    ]  # (step, case, 2): a field's lowest and highest value anywhere
    floors: np.ndarray
    """(case, probe, block): a reading's change, or a sensitivity, that stays below this counts as none."""
    round_off: np.ndarray
    """(probe, block): the like, as a share of the reading."""

    @property
    def times(self) -> np.ndarray:
        """Of the steps."""
        return self.steps.times

    @property
    def cases(self) -> int:
        """How many there are."""
        return len(self.floors)

    def resolution(self, probes: Sequence[int], readings: np.ndarray) -> np.ndarray:
        """What cannot be told from zero, where the readings' size is (case, probe): (case, probe, block)."""
        return np.maximum(self.floors[:, probes], readings[..., None] * self.round_off[probes])

    def take(self, cases: Sequence[int] | np.ndarray) -> "Trace":
        """The trace of some of the cases."""
        if np.array_equal(cases, np.arange(self.cases)):
            return self
        extremes = {name: history[:, cases] for name, history in self.extremes.items()}
        values = self.values.take(cases, axis=1)
        return Trace(self.steps, values, extremes, self.floors[cases], self.round_off)

    def until(self, end: float) -> "Trace":
        """The steps before a time."""
        count = max(int(np.searchsorted(self.times, end)), 1)
        steps = Steps(self.times[:count], self.steps.origins[:count], self.steps.has_kinks)
        extremes = {name: history[:count] for name, history in self.extremes.items()}
        return replace(self, steps=steps, values=self.values[:count], extremes=extremes)

    def at(self, times: np.ndarray, probes: Sequence[int] | None = None) -> np.ndarray:
        """(case, probe, time, block). A reading at a switch is taken just before it."""
        values = self.values if probes is None else self.values.take(probes, axis=2)
        return np.moveaxis(along_steps(self.steps.interpolation(times), values), 0, 2)

    def range(self, name: str) -> np.ndarray:
        """The lowest and highest value of a field, anywhere and at any time: (case, 2)."""
        history = self.extremes[name] * _SIDES
        peak = np.nan_to_num(history, nan=-np.inf).argmax(axis=0)
        # The true peak lies between steps, and a parabola through the highest three finds it.
        around = np.clip(peak + np.array([-1, 0, 1])[:, None, None], 0, len(history) - 1)
        before, at_peak, after = self.times[around]
        left, highest, right = np.take_along_axis(history, around, axis=0)
        with np.errstate(all="ignore"):
            rise = (highest - left) / (at_peak - before)
            fall = (right - highest) / (after - at_peak)
            curvature = (fall - rise) / (after - before)
            slope = rise + curvature * (at_peak - before)
            beyond = -(slope**2) / (4 * curvature)
        is_between = (rise > 0) & (fall < 0) & np.isfinite(beyond)
        return (highest + np.where(is_between, beyond, 0)) * _SIDES
