"""TRANSITIONAL."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fem_oed.problem import Probe, group_by_times
from fem_oed.solver import Trace, along_steps, chunks
from fem_oed.stats import marginalise

_ABSORBED = (
    1e-9  # of a parameter's information: what a sensor's own unknowns leave of it is then round-off
)


class Instruments:
    """Sensors, followed in `probes` by the slopes in space that their uncertain positions call for."""

    def __init__(self, sensors: Sequence[Probe]) -> None:
        probes, self.sensors = list(sensors), tuple(sensors)
        self.slopes: list[list[int]] = []
        for probe in sensors:
            axes = range(len(probe.point or ()) if probe.sensor.position_error else 0)
            self.slopes.append([len(probes) + axis for axis in axes])
            probes += [replace(probe, slope=axis) for axis in axes]
        self.probes = tuple(probes)
        self._last: WeakKeyDictionary[Trace, tuple[object, np.ndarray]] = WeakKeyDictionary()
        """The solver asks for a trace's matrices to check its accuracy, and then the sweep asks for the same."""

    def spread(self, moves: np.ndarray) -> np.ndarray:
        """Moves of the sensors (case, sensor, axis) as moves of all the probes."""
        return moves[
            :,
            [
                *range(len(self.sensors)),
                *(i for i, slopes in enumerate(self.slopes) for _ in slopes),
            ],
        ]

    def own_sigmas(self, index: int) -> list[float]:
        """The prior deviations of a sensor's own unknowns: its offset, then its position on each axis."""
        sensor = self.sensors[index].sensor
        return [
            *filter(None, [sensor.offset]),
            *[sensor.position_error or 0.0] * len(self.slopes[index]),
        ]

    def _columns(self, values: np.ndarray, group: Sequence[int]) -> np.ndarray:
        """From (..., probe, block), some sensors' readings and then their derivatives by the parameters and by
        their own unknowns: (..., sensor, column)."""
        columns = [values.take(group, axis=-2)]
        if self.sensors[group[0]].sensor.offset:
            columns.append(np.ones_like(columns[0][..., :1]))
        columns += [
            values[..., list(axis), :1]
            for axis in zip(*(self.slopes[i] for i in group), strict=True)
        ]
        return np.concatenate(columns, axis=-1) if len(columns) > 1 else columns[0]

    def series(self, trace: Trace, index: int, times: np.ndarray) -> np.ndarray:
        """One sensor's columns at some times: (case, time, column). What is lost in round-off is zero."""
        columns = self._columns(trace.values, [index])[:, :, 0]
        series = along_steps(trace.steps.interpolation(times), columns).swapaxes(0, 1)
        peaks = np.abs(series).max(axis=1)
        resolution = trace.resolution([index], peaks[:, :1])[:, 0]
        tangents = slice(1, trace.values.shape[-1])
        series[..., tangents] *= (peaks[:, tangents] > resolution[:, tangents])[:, None]
        return series

    def information(
        self, trace: Trace, chosen: Sequence[int], start: float = 0.0, end: float = np.inf
    ) -> np.ndarray:
        """The Fisher matrix of each chosen sensor's readings in (start, end]: (case, sensor, tangent, tangent).

        A sensor's own unknowns are marginalised here, so the matrices of a set of sensors still add up.
        """
        key = (tuple(chosen), start, end)
        if trace not in self._last or self._last[trace][0] != key:
            self._last[trace] = key, self._fisher_matrices(trace, chosen, start, end)
        return self._last[trace][1]

    def _fisher_matrices(
        self, trace: Trace, chosen: Sequence[int], start: float, end: float
    ) -> np.ndarray:
        count = trace.values.shape[-1] - 1
        fisher = np.zeros((trace.cases, len(chosen), count, count))
        position = {index: i for i, index in enumerate(chosen)}
        for group in group_by_times(self.probes, chosen):
            probe = self.probes[group[0]]
            product = (
                trace.steps.inner_product(probe, start, end) / (probe.sensor.noise or 1.0) ** 2
            )
            if not product.nnz:
                continue
            used = slice(product.indices.min(), product.indices.max() + 1)
            values = trace.values[used]
            if len(values) < len(trace.values):
                product = product[used, used]
            grams = []
            for part in chunks(group, values[:, :, 0].size):
                columns = self._columns(values, part)  # S: (step, case, sensor, column)
                weighted = along_steps(product, columns)  # HS
                grams.append(np.moveaxis(columns, 0, -1) @ np.moveaxis(weighted, 0, -2))  # SᵀHS
            matrices = self._about_parameters(
                trace, group, np.concatenate(grams, axis=1), product.sum()
            )
            fisher[:, [position[i] for i in group]] = matrices
        return fisher

    def _about_parameters(
        self, trace: Trace, group: Sequence[int], gram: np.ndarray, total_weight: float
    ) -> np.ndarray:
        """From the Fisher sums of all pairs of columns, and that of a series which is one throughout."""
        count = trace.values.shape[-1] - 1
        squares = np.abs(np.einsum("...ii->...i", gram))
        resolution = trace.resolution(group, np.sqrt(squares[..., 0] / total_weight))[..., 1:]
        own_prior = np.diag(np.append(np.zeros(count), np.array(self.own_sigmas(group[0])) ** -2.0))
        symmetric = (gram + gram.swapaxes(-1, -2)) / 2  # H was folded into a triangle
        of_derivatives = symmetric[..., 1:, 1:]  # the first column is the reading itself
        fisher = marginalise(of_derivatives + own_prior, count)
        # What is lost in round-off is no information at all, and must not count towards the rank.
        alone = squares[..., 1 : 1 + count]
        is_real = (alone > total_weight * resolution**2) & (
            np.einsum("...ii->...i", fisher) > _ABSORBED * alone
        )
        return np.asarray(fisher * is_real[..., None] * is_real[..., None, :])
