"""What a solve leaves behind: the probes' values at every step, readable at any time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_oed.problem import Probe
from fem_oed.stats import AR1, Noise, White

_SAME_TIME = 1e-12  # relative
_GAUSS_POINTS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2  # on the interval from 0 to 1
_SIDES = np.array([-1, 1])  # these turn the lowest and the highest value alike into maxima
_NUMBERS_AT_ONCE = 400_000  # a few megabytes, which stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Steps:
    """The times of a solve's steps, and the linear maps that read a series given at them.

    Attributes:
        times: In seconds, with shape (step,). At a restart a time appears twice: for the values
            before the jump, and for those after it.
        origins: For each step, the index of the step at which its smooth piece began.
        stencil_size: How many steps an interpolating polynomial passes through.
    """

    times: np.ndarray
    origins: np.ndarray
    stencil_size: int
    _inner_products: dict[Any, sparse.csr_array] = field(default_factory=dict)

    def interpolation(self, times: np.ndarray) -> sparse.csr_array:
        """Return the matrix (time, step) from values at the steps to values at some times.

        It is Lagrange interpolation through the first step at or after each time and the steps
        before that, as in BDF's own polynomial. It never reaches back over a restart, and at a
        restart it gives the value before the jump.
        """
        last = np.searchsorted(self.times, times * (1 - _SAME_TIME))
        last = np.minimum(last, len(self.times) - 1)
        stencil = last - np.arange(self.stencil_size)[:, None]  # (node, time)
        is_used = stencil >= self.origins[last]
        stencil = np.maximum(stencil, 0)
        nodes = self.times[stencil]

        # Each node's weight is a product over the other nodes in use: (node, other node, time).
        is_other = ~np.eye(self.stencil_size, dtype=bool)[..., None]
        is_factor = is_used & is_used[:, None] & is_other
        factors = np.ones(is_factor.shape)
        np.divide(times - nodes, nodes[:, None] - nodes, out=factors, where=is_factor)
        weights = factors.prod(axis=1)

        row_starts = np.append(0, np.cumsum(is_used.sum(axis=0)))
        entries = (weights.T[is_used.T], stencil.T[is_used.T], row_starts)
        return sparse.csr_array(entries, shape=(len(times), len(self.times)))

    def inner_product(
        self, probe: Probe, start: float = 0.0, end: float = np.inf
    ) -> sparse.csr_array:
        """Return the matrix H (step, step) of the inner product that makes a Fisher matrix.

        For two series a and b at the steps, (aᵀHb + bᵀHa) / 2 is the sum of their whitened products
        over the probe's readings, for noise of size one. For a probe that is read continuously, it
        is the integral of their product over time. Working at the steps makes a Fisher matrix cost
        the same however many readings there are. H is lower triangular, which halves the work.

        Args:
            probe: It has the times of the readings, and their noise.
            start: Only readings after this time count.
            end: Only readings up to and including this time count.
        """
        unit_noise = replace(probe.noise, std=1.0)
        times = None if probe.times is None else probe.times_within(start, end)
        readings = (start, end) if times is None else times.tobytes()
        key = (readings, unit_noise)
        if key not in self._inner_products:
            # One is enough to keep, since probes are taken in groups that are read alike.
            self._inner_products.clear()
            if times is None:
                root = self._quadrature(start, end)
            else:
                root = self._whitened_interpolation(times, unit_noise)
            self._inner_products[key] = _fold_into_lower_triangle(sparse.csr_array(root.T @ root))
        return self._inner_products[key]

    def _whitened_interpolation(self, times: np.ndarray, noise: Noise) -> sparse.csr_array:
        """Return the map to whitened readings, for a noise of size one."""
        interpolation = self.interpolation(times)
        if isinstance(noise, White) or not len(times):
            return interpolation
        if isinstance(noise, AR1):
            return noise.whitening_matrix(times) @ interpolation
        return sparse.csr_array(noise.whiten(times, interpolation.toarray()))

    def _quadrature(self, start: float, end: float) -> sparse.csr_array:
        """Return the map to two Gauss points in each step, times the roots of their weights."""
        edges = np.unique(np.clip(self.times, start, end))
        lengths = np.diff(edges)
        points = edges[:-1, None] + lengths[:, None] * _GAUSS_POINTS
        weights = (lengths / len(_GAUSS_POINTS)).repeat(len(_GAUSS_POINTS))
        return scale_rows(self.interpolation(points.ravel()), np.sqrt(weights))


@dataclass(frozen=True, eq=False)
class Trace:
    """The readings and sensitivities of some cases, at every step of one solve, in SI units.

    On the axis "block", entry 0 is the reading and entry 1 + i is its derivative by the request's
    parameter i.

    Attributes:
        steps: The times of the steps.
        values: What the probes read, with shape (step, case, probe, block).
        extremes: For each field that has limits, its lowest and highest value anywhere, with shape
            (step, case, 2).
        floors: A change in a reading, or a sensitivity, that stays below this counts as zero. The
            shape is (case, probe, block).
        round_off: A second such bound, as a share of the reading, with shape (probe, block).
        is_flow: Whether each probe reads a flow, which has a natural zero. Any other reading
            matters by its change from the initial value.
    """

    steps: Steps
    values: np.ndarray
    extremes: Mapping[str, np.ndarray]
    floors: np.ndarray
    round_off: np.ndarray
    is_flow: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """The times of the steps, in seconds."""
        return self.steps.times

    @property
    def cases(self) -> int:
        """The number of cases."""
        return len(self.floors)

    def at(self, times: np.ndarray, probes: Sequence[int] | None = None) -> np.ndarray:
        """Interpolate the values. A reading at a switch is taken just before it.

        Args:
            times: When to read, in seconds.
            probes: The indices of the probes to read. The default is all of them.

        Returns:
            An array with shape (case, probe, time, block).
        """
        values = self.values if probes is None else self.values.take(probes, axis=2)
        return np.moveaxis(along_steps(self.steps.interpolation(times), values), 0, 2)

    def range(self, name: str) -> np.ndarray:
        """Return a field's lowest and highest value anywhere and at any time, as (case, 2)."""
        return _interpolated_maximum(self.times, self.extremes[name] * _SIDES) * _SIDES

    def resolution(self, probes: Sequence[int], readings: np.ndarray) -> np.ndarray:
        """Return the largest values that cannot be told from zero, as (case, probe, block).

        Args:
            probes: The indices of some probes.
            readings: The size of their readings, with shape (case, probe).
        """
        return np.maximum(self.floors[:, probes], readings[..., None] * self.round_off[probes])

    def take(self, cases: Sequence[int] | np.ndarray) -> "Trace":
        """Return the trace of some of the cases, in the order given."""
        if np.array_equal(cases, np.arange(self.cases)):
            return self
        extremes = {name: history[:, cases] for name, history in self.extremes.items()}
        values = self.values.take(cases, axis=1)
        return replace(self, values=values, extremes=extremes, floors=self.floors[cases])

    def until(self, end: float) -> "Trace":
        """Return the trace of the steps before a time. It always has the initial state."""
        count = max(int(np.searchsorted(self.times, end)), 1)
        steps = Steps(self.times[:count], self.steps.origins[:count], self.steps.stencil_size)
        extremes = {name: history[:count] for name, history in self.extremes.items()}
        return replace(self, steps=steps, values=self.values[:count], extremes=extremes)


def along_steps(matrix: sparse.csr_array, series: np.ndarray) -> np.ndarray:
    """Apply a matrix (row, step) to series (step, ...), which gives an array (row, ...)."""
    product = matrix @ series.reshape(len(series), -1)
    return np.asarray(product).reshape(matrix.shape[0], *series.shape[1:])


def probe_chunks(probes: list[int], numbers_per_probe: int) -> list[list[int]]:
    """Split some probes into chunks whose values take little memory.

    Args:
        probes: Their indices.
        numbers_per_probe: How many values each has, over all steps, cases and blocks.
    """
    size = max(_NUMBERS_AT_ONCE // max(numbers_per_probe, 1), 1)
    return [probes[i : i + size] for i in range(0, len(probes), size)]


def scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Multiply each row by its factor, in place, and return the matrix."""
    matrix.data *= factors.repeat(np.diff(matrix.indptr))
    return matrix


def _fold_into_lower_triangle(symmetric: sparse.csr_array) -> sparse.csr_array:
    """Add the entries above the diagonal to those below it, in place, and return the matrix."""
    rows = np.arange(symmetric.shape[0]).repeat(np.diff(symmetric.indptr))
    symmetric.data *= 1 + np.sign(rows - symmetric.indices)  # 2 below, 1 on the diagonal, 0 above
    symmetric.eliminate_zeros()
    return symmetric


def _interpolated_maximum(times: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return the maxima over time of series with shape (step, case, side).

    A true maximum lies between steps. It is the vertex of the parabola through the highest step and
    its two neighbours, wherever that step is higher than both.
    """
    peak = np.nan_to_num(series, nan=-np.inf).argmax(axis=0)
    around = np.clip(peak + np.array([-1, 0, 1])[:, None, None], 0, len(series) - 1)
    t_before, t_peak, t_after = times[around]
    before, highest, after = np.take_along_axis(series, around, axis=0)
    with np.errstate(all="ignore"):
        slope_before = (highest - before) / (t_peak - t_before)
        slope_after = (after - highest) / (t_after - t_peak)
        curvature = (slope_after - slope_before) / (t_after - t_before)
        slope_at_peak = slope_before + curvature * (t_peak - t_before)
        excess = -(slope_at_peak**2) / (4 * curvature)
    has_vertex = (slope_before > 0) & (slope_after < 0) & np.isfinite(excess)
    return highest + np.where(has_vertex, excess, 0)
