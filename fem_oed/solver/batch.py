"""A batch: unconnected copies of one mesh, a case on each, so that one assembly serves them all."""

from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem, la

from fem_oed.solver.forms import Forms
from fem_oed.solver.section import Section
from fem_oed.solver.symbols import PIECE, SHIFT, SIGNALS, TIME, WEIGHT

# Beside a fixed value of this weight the rest of its row is lost in round-off, so one assembly imposes it exactly.
_OVERWHELMING = 1e50


class Batch:
    """The DOLFINx side of a solve. On more than one rank the mesh is partitioned, and methods are collective.

    Arrays over unknowns have the shape (node, field, block), for the nodes that this rank owns.
    """

    def __init__(self, forms: Forms, section: Section, cases: np.ndarray, comm: MPI.Comm) -> None:
        self.forms, self.section, self.cases, self.comm = forms, section, cases.copy(), comm
        symbols, self.problem = forms.symbols, forms.symbols.problem
        self._parallel = comm.size > 1
        self._mesh = section.mesh(comm, len(cases))
        space = fem.functionspace(self._mesh, forms.space.ufl_element())
        self._state, self._rate, self._residual = (fem.Function(space) for _ in range(3))
        self._case = fem.Function(fem.functionspace(self._mesh, symbols.case.ufl_element()))
        self._constants = fem.Constant(self._mesh, symbols.numbers)
        self.numbers = self._constants.value
        self.numbers[WEIGHT] = _OVERWHELMING
        self._series = [self.problem.records.series[name] for name in self.problem.signals]

        self.case_of_cell, original = np.divmod(self._mesh.topology.original_cell_index, len(section.cells))
        self.cells = np.full((len(cases), len(section.cells)), -1)
        """This rank's index of each (case, cell of the section), or -1."""
        self.cells[self.case_of_cell, original] = np.arange(len(original))
        self.cell_nodes = space.dofmap.list
        shape, owned = (-1, len(symbols.fields), forms.blocks), space.dofmap.index_map.size_local
        self._all_rows = self._residual.x.array
        self.ghosted_state = self._state.x.array.reshape(shape)
        self.state, self.rate, self._rows = (
            function.x.array.reshape(shape)[:owned] for function in (self._state, self._rate, self._residual)
        )
        case_of_node = np.empty(len(self.ghosted_state), dtype=int)
        case_of_node[self.cell_nodes] = self.case_of_cell[:, None]
        self.case_of_node = case_of_node[:owned]
        self.nodes = np.argsort(self.case_of_node, kind="stable").reshape(len(cases), -1)
        self._load_cases()

        self._domains = self._integration_domains()
        self._form, self._jacobian = self._bind(forms.residual, space), self._bind(forms.jacobian)
        self._observe = self._bind(forms.observe) if forms.observe else None
        kind = "baij" if section.dim == 1 and shape[1] > 1 and not self._parallel else None
        self.matrix = dolfinx.fem.petsc.create_matrix(self._jacobian, kind)
        self.fixing = {key: self._mark(*key) for key in forms.fixed}
        """For each boundary and field that it fixes, its rows of (node, field)."""
        rows = np.concatenate([[], *(self._mark(name, 0) for name in self.problem.study.boundaries)])
        self.surface = rows.astype(int) // shape[1]
        """The nodes on the study's boundaries."""
        self.fixed = np.unique(np.concatenate([[], *self.fixing.values()])).astype(int)

    def _load_cases(self) -> None:
        values = self._case.x.array.reshape(len(self.case_of_cell), self._case.function_space.dofmap.bs)
        values[self._case.function_space.dofmap.list[:, 0], : self.cases.shape[1]] = self.cases[self.case_of_cell]

    def _facets(self, boundary: str) -> np.ndarray:
        cell, side = self.section.boundaries[boundary].T
        pairs = np.stack(np.broadcast_arrays(self.cells[:, cell], side), axis=-1).reshape(-1, 2)
        return pairs[pairs[:, 0] >= 0].astype(np.int32)

    def _mark(self, boundary: str, field: int) -> np.ndarray:
        cell, side = self._facets(boundary).T
        closure = np.array(self.forms.element.entity_closure_dofs[self.section.dim - 1])
        marks = la.vector(self._state.function_space.dofmap.index_map)
        marks.array[self.cell_nodes[cell[:, None], closure[side]]] = 1
        marks.scatter_reverse(la.InsertMode.add)
        return np.flatnonzero(marks.array[: len(self.state)]) * self.state.shape[1] + field

    def _integration_domains(self) -> dict[Any, list[tuple[int, np.ndarray]]]:
        regions = (np.sort(self.cells[:, self.section.regions[name]], axis=None) for name in self.problem.materials)
        return {
            fem.IntegralType.cell: [(i, cells[cells >= 0].astype(np.int32)) for i, cells in enumerate(regions)],
            fem.IntegralType.exterior_facet: [
                (i, self._facets(name).ravel()) for i, name in enumerate(self.problem.study.boundaries)
            ],
        }

    def _bind(self, compiled: Any, space: Any = None) -> Any:
        arguments = compiled.ufl_form.arguments()
        space = space or fem.functionspace(self._mesh, arguments[0].ufl_element())
        forms, symbols = self.forms, self.forms.symbols
        functions = {forms.state: self._state, forms.rate: self._rate, symbols.case: self._case}
        constants = {symbols.constants: self._constants}
        return fem.create_form(compiled, [space] * len(arguments), self._mesh, self._domains, functions, constants)

    def set_time(self, t: float, piece: float | None = None) -> None:
        """Set the time, and with `piece`, the time at which `steps` is read from now on."""
        self.numbers[TIME] = t
        if piece is not None:
            self.numbers[PIECE] = piece
        for i, (times, values) in enumerate(self._series):
            row = max(int(times.searchsorted(t)) - 1, 0)
            self.numbers[SIGNALS + i] = np.interp(t, times[row : row + 2], values[row : row + 2])

    def update_ghosts(self) -> None:
        """Call after changing `state` or `rate`."""
        if self._parallel:
            self._state.x.scatter_forward()
            self._rate.x.scatter_forward()

    def largest(self, local: Any) -> Any:
        """The maximum over the ranks, in which NaN counts as infinite."""
        if not self._parallel:
            return local
        overall = np.nan_to_num(np.array(local, dtype=float, ndmin=1), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        self.comm.Allreduce(MPI.IN_PLACE, overall, MPI.MAX)
        return overall.reshape(np.shape(local))[()]

    def largest_by_case(self, values: np.ndarray) -> np.ndarray:
        """The maximum of (node, ...) over each case's nodes: (case, ...)."""
        return self.largest(values.take(self.nodes.T, axis=0).max(axis=0, initial=-np.inf))

    def residual(self) -> np.ndarray:
        """The weak form's residual, with a multiple of "value minus fixed value" in the fixed rows."""
        self._all_rows.fill(0)
        fem.assemble_vector(self._all_rows, self._form, self.numbers)
        if self._parallel:
            self._residual.x.scatter_reverse(la.InsertMode.add)
        return self._rows

    def balance(self) -> np.ndarray:
        """The residual without the fixed values, so that a fixed row holds the flow in through the boundary."""
        self.numbers[WEIGHT] = 0
        rows = self.residual()
        self.numbers[WEIGHT] = _OVERWHELMING
        return rows

    def assemble_jacobian(self, shift: float) -> None:
        """Fill `matrix` with d residual / d state + shift * d residual / d rate."""
        self.numbers[SHIFT] = shift
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._jacobian, constants=self.numbers)
        self.matrix.assemble()

    def _moments(self, form: Any) -> np.ndarray:
        dofmap = form.function_spaces[0].dofmaps[0]
        moments = np.zeros(self.cell_nodes.size * dofmap.bs)
        fem.assemble_vector(moments, form, self.numbers)
        return moments.reshape(-1, dofmap.bs // self.forms.blocks, self.forms.blocks)[dofmap.map()]

    def outputs(self) -> np.ndarray:
        """The moments of `forms.outputs`: (cell, node of the cell, output, block)."""
        return self._moments(self._observe)

    def nodal(self, moments: np.ndarray) -> np.ndarray:
        """Values at each cell's nodes from the moments of "nodal" outputs."""
        return np.einsum("ij,cj...->ci...", self.forms.inverse_mass, moments)

    def start(self) -> None:
        """Put the initial values and their tangents in `state`."""
        self.set_time(0.0, piece=0.0)
        self.ghosted_state[self.cell_nodes] = self.nodal(self._moments(self._bind(self.forms.start)))
        self.rate[...] = 0
        self.update_ghosts()

    def overwrite(self, case: int, by: int) -> None:
        """Make a failed case a twin of a sound one, so that it no longer holds the batch up."""
        self.cases[case] = self.cases[by]
        self._load_cases()
        target, source = (self.cell_nodes[self.cells[which]] for which in (case, by))
        self.state[target], self.rate[target] = self.state[source], self.rate[source]

    def close(self) -> None:
        """Free PETSc's memory now, rather than at a garbage collection that other ranks do not share."""
        self.matrix.destroy()
