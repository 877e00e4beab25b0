"""From a trace to each sensor's Fisher matrix, at a cost that is independent of its readings.

A sensor's readings are P S, where S holds its values at the solver's steps and P interpolates. So
its Fisher matrix is Sᵀ H S, with the sparse H = Pᵀ C⁻¹ P of `Steps.inner_product`.
"""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fem_oed.model import WHOLE_EXPERIMENT, Request, Window, eliminate_nuisances, nuisances_of
from fem_oed.problem import group_by_times
from fem_oed.solver.trace import Trace, along_steps, probe_chunks


class Observations:
    """The probes that the solver must read for some sensors, and what follows from their trace.

    A reading's derivative by the sensor's position is the slope of the field there. So a sensor
    with an uncertain position needs a further probe for each axis.

    Args:
        request: What the model is asked to read. Those probes are added only `with_nuisances`.

    Attributes:
        probes: The sensors, followed by the probes of their slopes.
    """

    def __init__(self, request: Request) -> None:
        sensors = request.probes
        self._shared_offsets = request.shared_offsets
        probes = list(sensors)
        self._sensor_of_probe = list(range(len(sensors)))
        self._slopes_of_sensor: list[list[int]] = [[] for _ in sensors]
        for i, sensor in enumerate(sensors):
            for nuisance in nuisances_of(sensor):
                if request.with_nuisances and nuisance.axis is not None:
                    self._slopes_of_sensor[i].append(len(probes))
                    self._sensor_of_probe.append(i)
                    probes.append(replace(sensor, slope=nuisance.axis))
        self.probes = tuple(probes)
        # The solver asks for a trace's matrices to check their accuracy, and its caller asks again.
        self._latest: WeakKeyDictionary[Trace, tuple[object, np.ndarray]] = WeakKeyDictionary()

    def moves(self, displacements: np.ndarray | None) -> np.ndarray | None:
        """Extend the sensors' displacements (case, sensor, axis) to all the probes."""
        return None if displacements is None else displacements[:, self._sensor_of_probe]

    def linearise(self, trace: Trace, sensor: int, times: np.ndarray) -> np.ndarray:
        """Return what `Response.linearise` does. A sensitivity that is round-off is set to zero."""
        at_steps = self._with_nuisances(trace.values, [sensor])[:, :, 0]
        series = along_steps(trace.steps.interpolation(times), at_steps).swapaxes(0, 1)
        peaks = np.abs(series).max(axis=1)
        resolution = trace.resolution([sensor], peaks[:, :1])[:, 0]
        tangents = slice(1, trace.values.shape[-1])
        is_resolved = peaks[:, tangents] > resolution[:, tangents]
        series[..., tangents] *= is_resolved[:, None]
        return series

    def fisher(
        self, trace: Trace, sensors: Sequence[int], window: Window = WHOLE_EXPERIMENT
    ) -> np.ndarray:
        """Return what `Response.fisher` does, for the cases of one trace."""
        key = (tuple(sensors), window)
        if trace not in self._latest or self._latest[trace][0] != key:
            self._latest[trace] = key, self._fisher(trace, sensors, window)
        return self._latest[trace][1]

    def fisher_of_parameters(self, trace: Trace, sensors: Sequence[int]) -> np.ndarray:
        """Return `fisher` without the shared offsets, whose sensitivities are exact."""
        count = trace.values.shape[-1] - 1
        return self.fisher(trace, sensors)[..., :count, :count]

    def _fisher(self, trace: Trace, sensors: Sequence[int], window: Window) -> np.ndarray:
        count = trace.values.shape[-1] - 1 + len(self._shared_offsets)
        fisher = np.zeros((trace.cases, len(sensors), count, count))
        position = {sensor: i for i, sensor in enumerate(sensors)}
        for group in group_by_times(self.probes, sensors):
            if (matrices := self._fisher_of_group(trace, group, window)) is not None:
                fisher[:, [position[sensor] for sensor in group]] = matrices
        return fisher

    def _fisher_of_group(self, trace: Trace, group: list[int], window: Window) -> np.ndarray | None:
        """Return the matrices of sensors that are read alike, or None if the window is empty."""
        probe = self.probes[group[0]]
        weights = trace.steps.inner_product(probe, *window) / probe.noise.std**2
        if not weights.nnz:
            return None
        steps_in_window = slice(weights.indices.min(), weights.indices.max() + 1)
        values = trace.values[steps_in_window]
        if len(values) < len(trace.values):
            weights = weights[steps_in_window, steps_in_window]

        parts = []
        for chunk in probe_chunks(group, values[:, :, 0].size):
            columns = self._with_nuisances(values, chunk)  # S: (step, case, sensor, column)
            weighted = along_steps(weights, columns)  # H S
            parts.append(np.moveaxis(columns, 0, -1) @ np.moveaxis(weighted, 0, -2))
        folded = np.concatenate(parts, axis=1)
        gram = (folded + folded.swapaxes(-1, -2)) / 2  # H is stored folded into a triangle.

        # Column 0 is the reading itself.
        fisher = eliminate_nuisances(gram[..., 1:, 1:], probe, self._shared_offsets)
        is_resolved = np.ones(fisher.shape[:-1], dtype=bool)
        is_resolved[..., : values.shape[-1] - 1] = _is_resolved(trace, group, gram, weights.sum())
        return np.asarray(fisher * is_resolved[..., :, None] * is_resolved[..., None, :])

    def _with_nuisances(self, values: np.ndarray, group: Sequence[int]) -> np.ndarray:
        """Pick some sensors of one entry, and append the derivatives by their nuisance parameters.

        The shape goes from (..., probe, block) to (..., sensor, block + nuisance).
        """
        columns = [values.take(group, axis=-2)]
        for nuisance in nuisances_of(self.probes[group[0]]):
            if nuisance.axis is None:
                columns.append(np.ones_like(columns[0][..., :1]))
        slopes_by_axis = zip(*(self._slopes_of_sensor[i] for i in group), strict=True)
        columns += [values[..., list(slopes), :1] for slopes in slopes_by_axis]
        return np.concatenate(columns, axis=-1) if len(columns) > 1 else columns[0]


def _is_resolved(
    trace: Trace, group: Sequence[int], gram: np.ndarray, total_weight: float
) -> np.ndarray:
    """Tell which sensitivities (case, sensor, parameter) stand above the round-off.

    The others carry no information, and must not count towards the rank. `total_weight` is the
    Fisher sum of a series that is one throughout.
    """
    mean_squares = np.abs(np.einsum("...ii->...i", gram)) / total_weight
    resolution = trace.resolution(group, np.sqrt(mean_squares[..., 0]))
    blocks = trace.values.shape[-1]
    return np.asarray(mean_squares[..., 1:blocks] > resolution[..., 1:] ** 2)
