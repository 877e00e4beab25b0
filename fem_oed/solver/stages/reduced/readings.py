"""From the coordinates of a projection to what the probes read, and to values at the nodes."""

import numpy as np
from scipy import sparse

from fem_oed.solver.stages.probe_weights import ProbeWeights
from fem_oed.solver.stages.reduced.operators import Assembler
from fem_oed.solver.stages.reduced.projection import DenseMap, Projection


class Reader:
    """Applies a `DenseMap` to the state and to its tangents, and skips the parts that are zero.

    Its methods take the coordinates and their rates, each with shape (case, coordinate, block).
    """

    def __init__(self, dense: DenseMap) -> None:
        self._outputs = dense.by_value.shape[-2]
        # Each part is whether it acts on the rates, its block, and its matrix transposed.
        parts = [
            (acts_on_rates, block, np.ascontiguousarray(matrix.swapaxes(-1, -2)))
            for acts_on_rates, matrices in enumerate((dense.by_value, dense.by_rate))
            for block, matrix in enumerate(np.moveaxis(matrices, -3, 0))
            if matrix.any()
        ]
        self._own_parts = [(acts, matrix) for acts, block, matrix in parts if block == 0]
        self._derivatives = [(acts, block, matrix) for acts, block, matrix in parts if block > 0]

    def __call__(self, *values_and_rates: np.ndarray) -> np.ndarray:
        """Return the outputs and their tangents, with shape (case, output, block)."""
        cases, _, blocks = values_and_rates[0].shape
        outputs = np.zeros((cases, blocks, self._outputs))
        for acts_on_rates, matrix in self._own_parts:
            outputs += _product(values_and_rates[acts_on_rates].swapaxes(1, 2), matrix)
        outputs = outputs.swapaxes(1, 2)
        if blocks > 1:
            self.add_partial_derivatives(outputs, *values_and_rates)
        return outputs

    def add_partial_derivatives(self, outputs: np.ndarray, *values_and_rates: np.ndarray) -> None:
        """Add to each tangent the map's own derivative by its parameter, applied to the state."""
        for acts_on_rates, block, matrix in self._derivatives:
            state = values_and_rates[acts_on_rates][:, None, :, 0]
            outputs[..., block] += _product(state, matrix)[:, 0]


def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply (case, row, coordinate) by a matrix that the cases share, or by each case's own."""
    if matrix.ndim > 2:
        return np.asarray(rows @ matrix)
    # One large product is much quicker than one for each case.
    flat = np.ascontiguousarray(rows).reshape(-1, rows.shape[-1]) @ matrix
    return np.asarray(flat.reshape(*rows.shape[:2], matrix.shape[1]))


class NodalMaps:
    """Makes the maps to weighted sums of the field and of the readings at the nodes.

    A *quantity* is 0 for the field, and 1 + i for reading i.
    """

    def __init__(self, assembler: Assembler, projection: Projection, readings: int) -> None:
        self._projection, self._readings = projection, readings
        self._nodes = assembler.nodes
        self._cell_nodes = assembler.cell_nodes(readings) if readings else assembler.nodes

    def of_sums(
        self,
        rows: np.ndarray,
        cells: np.ndarray,
        quantities: np.ndarray,
        weights: np.ndarray,
        count: int,
    ) -> DenseMap:
        """Return the map to `count` sums, from terms as in `NodalTerms` that each add to a row."""
        projection, operators = self._projection, self._projection.operators

        def matrix(is_own: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
            own_rows = np.broadcast_to(rows[is_own, None], columns.shape)
            entries = (weights[is_own].ravel(), (own_rows.ravel(), columns.ravel()))
            return sparse.csr_array(entries, shape=(count, width))

        blocks, _, coordinates = projection.residual.by_value.shape
        dense = DenseMap(*np.zeros((2, blocks, count, coordinates)))
        is_reading = quantities > 0
        if operators.readings and is_reading.any():
            columns = self._cell_nodes[cells[is_reading]] * self._readings
            columns += quantities[is_reading, None] - 1
            of_readings = matrix(is_reading, columns, self._cell_nodes.size * self._readings)
            dense = projection.dense(operators.readings.rows(of_readings))

        nodes, shapes = projection.shapes.shape
        of_field = matrix(~is_reading, self._nodes[cells[~is_reading]], nodes)
        dense.by_value[0, :, :shapes] += of_field @ projection.shapes
        # The first signal is the constant one.
        dense.by_value[0, :, shapes] += operators.reference * of_field.sum(axis=1)
        return dense

    def of_cells(self, cells: np.ndarray, quantities: list[int]) -> DenseMap:
        """Return the map to each (cell, node, quantity) of some cells."""
        nodes = self._nodes.shape[1]
        cell, node, quantity = (
            each.ravel() for each in np.meshgrid(cells, range(nodes), quantities, indexing="ij")
        )
        return self.of_sums(np.arange(len(cell)), cell, quantity, np.eye(nodes)[node], len(cell))

    def of_probes(self, probes: ProbeWeights, cases: int) -> DenseMap:
        """Return the map to the probes. It has an axis for the case if they are displaced."""
        terms, operators = probes.terms, self._projection.operators
        rows = terms.case * probes.count + terms.probe
        dense = self.of_sums(rows, terms.cell, terms.quantity, terms.weights, cases * probes.count)
        by_value, by_rate = (
            each.reshape(len(each), cases, probes.count, each.shape[-1]).swapaxes(0, 1)
            for each in (dense.by_value, dense.by_rate)
        )
        if (by_value == by_value[0]).all() and (by_rate == by_rate[0]).all():
            by_value, by_rate = by_value[0], by_rate[0]
        for probe, flow, factor in probes.flows:
            if flow.boundary in operators.flows:
                of_flow = self._projection.dense(operators.flows[flow.boundary])
                by_value[..., probe, :] += factor * of_flow.by_value[:, 0]
                by_rate[..., probe, :] += factor * of_flow.by_rate[:, 0]
        return DenseMap(by_value, by_rate)

    def everywhere(self, coordinates: np.ndarray, rates: np.ndarray, quantity: int) -> np.ndarray:
        """Return one quantity on the whole mesh, with shape (cell, node, block, case).

        This goes through the nodal field, so it needs no dense matrix beyond the modes.
        """
        projection, operators = self._projection, self._projection.operators
        shapes = projection.shapes.shape[1]
        by_coordinate = coordinates.transpose(1, 2, 0)  # (coordinate, block, case)
        field = np.tensordot(projection.shapes, by_coordinate[:shapes], axes=1)
        if quantity == 0 or operators.readings is None:
            field[:, 0] += operators.reference
            return np.asarray(field[self._nodes])

        affine, signals = operators.readings, by_coordinate[shapes:]
        rate = np.tensordot(projection.shapes, rates.transpose(1, 2, 0)[:shapes], axes=1)

        def part(matrix: int, block: int) -> np.ndarray:
            from_field = affine.by_value[matrix] @ field[:, block]
            from_rate = affine.by_rate[matrix] @ rate[:, block]
            return np.asarray(from_field + from_rate + affine.by_signal[matrix] @ signals[:, block])

        tangents = [part(0, block) + part(block, 0) for block in range(1, field.shape[1])]
        values = np.stack([part(0, 0), *tangents], axis=1)
        return np.asarray(values[self._cell_nodes * self._readings + quantity - 1])
