"""Read a batch's probes from DOLFINx's arrays, by sparse matrices."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_oed.solver.stages.assembled.assembly import Assembly
from fem_oed.solver.stages.outputs import Flow
from fem_oed.solver.stages.probe_weights import broadcast_columns

type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray | float]
"""The rows, columns and weights of part of a sparse matrix. They broadcast together."""


class NodalValues(NamedTuple):
    """All the quantities of one step, in the order of `Outputs.quantities`.

    Attributes:
        fields: The fields, with shape (node, field, block).
        amounts: The stored amounts, with shape (cell node, amount, block).
        readings: What `Forms.readings` assembles to, with shape (cell node, component, block).
    """

    fields: np.ndarray
    amounts: np.ndarray
    readings: np.ndarray


class ProbeMatrices:
    """The linear maps from a step's arrays to the probes. Their rows are (case, probe).

    Args:
        assembly: The assembly of the batch.
        inflows: The flows that follow the readings in `NodalValues.readings`.
        values: Arrays of the shapes that will be read.
    """

    def __init__(self, assembly: Assembly, inflows: Sequence[Flow], values: NodalValues) -> None:
        self._assembly = assembly
        self._probes = assembly.batch.probes
        fields, amounts, components = (array.shape[1] for array in values)

        of_fields = self._nodal_entries(assembly.nodes, first=0, count=fields)
        of_amounts = self._nodal_entries(assembly.cell_nodes, first=fields, count=amounts)
        of_readings = self._nodal_entries(
            assembly.cell_nodes, first=fields + amounts, count=components
        )
        of_inflows = self._inflow_entries(inflows, components)
        self._matrices = [
            self._matrix([of_fields], values.fields),
            self._matrix([of_amounts], values.amounts),
            self._matrix([of_readings, *of_inflows], values.readings),
        ]

        self._of_reactions = None
        if of_reactions := list(self._reaction_entries(fields)):
            self._of_reactions = self._matrix(of_reactions, values.fields[: assembly.owned])

    def read(self, values: NodalValues, readings: np.ndarray) -> None:
        """Fill `readings`, of shape (case, probe, block), with this rank's share. Collective.

        A flow through a Dirichlet boundary comes from the assembly, which must hold the same step.
        """
        blocks = readings.shape[-1]
        rows = readings.reshape(-1, blocks)
        rows.fill(0)
        for matrix, array in zip(self._matrices, values, strict=True):
            if matrix.nnz:
                rows += matrix @ array.reshape(-1, blocks)
        if self._of_reactions is not None:
            rows += self._of_reactions @ self._assembly.reactions().reshape(-1, blocks)

    def _nodal_entries(self, nodes: np.ndarray, *, first: int, count: int) -> _Entries:
        """Return the entries for the array that holds `count` quantities, from the `first` on."""
        terms = self._probes.terms
        cell = self._assembly.cells[terms.case, terms.cell]
        component = terms.quantity - first
        is_here = (cell >= 0) & (component >= 0) & (component < count)
        rows = terms.case[is_here] * self._probes.count + terms.probe[is_here]
        columns = nodes[cell[is_here]] * count + component[is_here, None]
        return rows[:, None], columns, terms.weights[is_here]

    def _inflow_entries(self, inflows: Sequence[Flow], components: int) -> Iterator[_Entries]:
        """Yield the entries that add up a prescribed flow's integrals over each case's nodes."""
        assembly = self._assembly
        first_inflow = components - len(inflows)
        for probe, flow, factor in self._probes.flows:
            if flow in inflows:
                rows = assembly.case_of_cell * self._probes.count + probe
                columns = assembly.cell_nodes * components + first_inflow + inflows.index(flow)
                yield rows[:, None], columns, factor

    def _reaction_entries(self, fields: int) -> Iterator[_Entries]:
        """Yield the entries that add up the reactions of a Dirichlet boundary."""
        fixed_rows = self._assembly.fixed_rows
        for probe, flow, factor in self._probes.flows:
            if flow in fixed_rows:
                columns = fixed_rows[flow]
                cases = self._assembly.case_of_node[columns // fields]
                # Where Dirichlet boundaries meet, they share a node's reaction equally.
                boundaries = sum(np.isin(columns, others) for others in fixed_rows.values())
                yield cases * self._probes.count + probe, columns, factor / boundaries

    def _matrix(self, entries: Sequence[_Entries], array: np.ndarray) -> sparse.csr_array:
        """Return the matrix whose columns are the first two axes of an array."""
        shape = (len(self._assembly.batch.cases) * self._probes.count, array[..., 0].size)
        rows, columns, weights = broadcast_columns(entries)
        return sparse.csr_array((weights, (rows, columns)), shape=shape)
