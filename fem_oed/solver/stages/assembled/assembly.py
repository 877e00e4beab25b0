"""DOLFINx's assembly for a batch: unconnected copies of one mesh, with a case on each."""

from typing import Any

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from fem_oed.runtime import compat
from fem_oed.solver.forms import Slot, WeakForm
from fem_oed.solver.stages.assembled.forms import Forms
from fem_oed.solver.stages.stage import Batch

_FIXED_WEIGHT = 1e50  # beside this the rest of a row is lost in round-off, so one assembly imposes a value exactly


class Copies:
    """A mesh of so many copies of a section, with its function spaces. They cost as much as fifty time steps."""

    def __init__(self, batch: Batch) -> None:
        self._key = (batch.section, batch.comm, len(batch.cases))
        self.mesh = batch.section.mesh(batch.comm, len(batch.cases))
        self._spaces: dict[Any, Any] = {}

    def serves(self, batch: Batch) -> bool:
        """Whether another batch can use them."""
        return self._key == (batch.section, batch.comm, len(batch.cases))

    def space(self, element: Any) -> Any:
        """Collective."""
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.mesh, element)
        return self._spaces[element]


class Assembly:
    """The functions that the forms are bound to, and what is assembled from them. Methods are collective.

    `state` and `rate` are (node, field, block), this rank's `owned` nodes first. `amounts` and `amount_rates` are
    (node of a cell, amount, block). `nodes` and `cell_nodes` index their first axes by (cell of the mesh, node).
    """

    def __init__(
        self, form: WeakForm, forms: Forms, batch: Batch, copies: Copies, numbers: np.ndarray
    ) -> None:
        self._form, self._forms, self.batch, self._numbers = form, forms, batch, numbers
        numbers[Slot.FIXED_WEIGHT] = _FIXED_WEIGHT
        section, cases, fields = batch.section, len(batch.cases), len(form.fields)
        self._mesh, self._space = copies.mesh, copies.space
        coefficients = (forms.state, forms.rate, forms.amounts, forms.amount_rates, form.case)
        self._functions = {
            each: fem.Function(self._space(each.ufl_element())) for each in coefficients
        }
        self._constant = fem.Constant(self._mesh, numbers)
        self._dofmap = self._functions[forms.state].function_space.dofmap
        self._residual = fem.Function(self._functions[forms.state].function_space)

        self.owned, self.nodes = self._dofmap.index_map.size_local, self._dofmap.list
        self.cell_nodes = self._functions[forms.amounts].function_space.dofmap.list
        self.state, self.rate = (self._array(each, fields) for each in (forms.state, forms.rate))
        stored = len(form.variables) - fields
        self.amounts, self.amount_rates = (
            self._array(each, stored) for each in (forms.amounts, forms.amount_rates)
        )
        self.slopes = np.zeros((self.cell_nodes.size, stored, fields))
        """Of the amounts by the fields."""

        self.case_of_cell, original = np.divmod(
            self._mesh.topology.original_cell_index, len(section.cells)
        )
        self.cells = np.full((cases, len(section.cells)), -1)
        """This rank's index of each (case, cell of the section), or -1."""
        self.cells[self.case_of_cell, original] = np.arange(len(original))
        self.case_of_node = np.empty(len(self.state), dtype=int)
        self.case_of_node[self.nodes] = self.case_of_cell[:, None]
        self.node_of_cell_node = np.empty(self.cell_nodes.size, dtype=int)
        self.node_of_cell_node[self.cell_nodes] = self.nodes
        self.load_cases(batch.cases)

        self._domains = self._integration_domains()
        self._bound: dict[int, Any] = {}
        # Blocks let LU pivot among the fields of a node, but cannot take the stored amounts' product.
        is_blocked = section.dim == 1 and fields > 1 and not stored and batch.comm.size == 1
        self.matrix = dolfinx.fem.petsc.create_matrix(
            self._bind(forms.jacobian), "baij" if is_blocked else None
        )
        self._chain_rule = (
            _ChainRule(self, self._bind(forms.jacobian_by_amounts))
            if forms.jacobian_by_amounts
            else None
        )
        self.fixed_rows = {
            (name, field): self._nodes_on(name) * fields + field
            for name, by_field in form.boundaries.items()
            for field, boundary in enumerate(by_field)
            if boundary.is_fixed
        }
        """For each boundary and field that it fixes, its rows of (owned node, field)."""

    def _array(self, coefficient: Any, count: int) -> np.ndarray:
        function = self._functions[coefficient]
        components = function.function_space.dofmap.bs // self._form.blocks
        return np.asarray(function.x.array).reshape(-1, components, self._form.blocks)[:, :count]

    def load_cases(self, cases: np.ndarray) -> None:
        """Put each case's values on its cells."""
        function = self._functions[self._form.case]
        dofmap = function.function_space.dofmap
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list[:, 0], : cases.shape[1]] = cases[
            self.case_of_cell
        ]

    def _facets(self, boundary: str) -> np.ndarray:
        cell, side = self.batch.section.boundaries[boundary].T
        pairs = np.stack(np.broadcast_arrays(self.cells[:, cell], side), axis=-1).reshape(-1, 2)
        return pairs[pairs[:, 0] >= 0].astype(np.int32)

    def _nodes_on(self, boundary: str) -> np.ndarray:
        cell, side = self._facets(boundary).T
        closure = np.array(
            self._form.element().basix_element.entity_closure_dofs[self.batch.section.dim - 1]
        )
        marks = la.vector(self._dofmap.index_map)
        marks.array[self.nodes[cell[:, None], closure[side]]] = 1
        marks.scatter_reverse(la.InsertMode.add)
        return np.flatnonzero(marks.array[: self.owned])

    def _integration_domains(self) -> dict[Any, list[tuple[int, np.ndarray]]]:
        members = self.batch.section.regions
        regions = (
            np.sort(self.cells[:, members[name]], axis=None)
            for name in self._form.problem.materials
        )
        return {
            fem.IntegralType.cell: [
                (i, cells[cells >= 0].astype(np.int32)) for i, cells in enumerate(regions)
            ],
            fem.IntegralType.exterior_facet: [
                (i, self._facets(name).ravel()) for i, name in enumerate(self._form.boundaries)
            ],
        }

    def _bind(self, compiled: Any) -> Any:
        if id(compiled) not in self._bound:
            spaces = [
                self._space(argument.ufl_element()) for argument in compiled.ufl_form.arguments()
            ]
            bound = compat.create_form(
                compiled, spaces, self._mesh, self._domains, self._functions, self._constant
            )
            self._bound[id(compiled)] = bound
        return self._bound[id(compiled)]

    def global_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """The numbers of some nodes among those of all ranks."""
        return np.asarray(self._dofmap.index_map.local_to_global(nodes.astype(np.int32)))

    def update_ghosts(self) -> None:
        """Call after changing the owned part of `state`."""
        if self.batch.comm.size > 1:
            self._functions[self._forms.state].x.scatter_forward()

    def nodal(self, compiled: Any, quantities: int, parts: int) -> np.ndarray:
        """What a form of `Forms._nodal` gives: (node of a cell, quantity, part)."""
        values = np.zeros((self.cell_nodes.size, quantities, parts))
        if compiled is not None:
            fem.assemble_vector(values.ravel(), self._bind(compiled), self._numbers)
        return values

    def evaluate_amounts(self) -> None:
        """Set `amounts` and `slopes` from `state`."""
        if self._forms.stored is not None:
            _, stored, fields = self.slopes.shape
            values = self.nodal(self._forms.stored, stored, self._form.blocks + fields)
            self.amounts[...], self.slopes = values[..., :-fields], values[..., -fields:]

    def residual(self) -> np.ndarray:
        """(owned node, field, block), with a multiple of "value minus fixed value" in the fixed rows."""
        rows = self._residual.x.array
        rows.fill(0)
        fem.assemble_vector(rows, self._bind(self._forms.residual), self._numbers)
        if self.batch.comm.size > 1:
            self._residual.x.scatter_reverse(la.InsertMode.add)
        return np.asarray(rows).reshape(self.state.shape)[: self.owned]

    def balance(self) -> np.ndarray:
        """The residual without the fixed values, so that a fixed row holds the flow in through the boundary."""
        self._numbers[Slot.FIXED_WEIGHT] = 0
        rows = self.residual()
        self._numbers[Slot.FIXED_WEIGHT] = _FIXED_WEIGHT
        return rows

    def assemble_jacobian(self, shift: float) -> None:
        """Fill `matrix` with d residual / d state + shift * d residual / d rate."""
        self._numbers[Slot.SHIFT] = shift
        _assemble(self.matrix, self._bind(self._forms.jacobian), self._numbers)
        if self._chain_rule:
            self._chain_rule.add_to(self.matrix, self.slopes, self._numbers)

    def close(self) -> None:
        """Free PETSc's memory."""
        self.matrix.destroy()
        if self._chain_rule:
            self._chain_rule.close()


def _assemble(matrix: Any, form: Any, numbers: np.ndarray) -> None:
    matrix.zeroEntries()
    dolfinx.fem.petsc.assemble_matrix(matrix, form, constants=numbers)
    matrix.assemble()


class _ChainRule:
    """The Jacobian's part that acts through the stored amounts: d residual / d amounts @ d amounts / d state."""

    def __init__(self, assembly: Assembly, form: Any) -> None:
        self._form = form
        cell_nodes, stored, fields = assembly.slopes.shape
        first_columns = assembly.global_nodes(assembly.node_of_cell_node).repeat(stored) * fields
        self._columns = (first_columns[:, None] + np.arange(fields)).ravel().astype(PETSc.IntType)
        self._row_starts = np.arange(0, len(self._columns) + 1, fields, dtype=PETSc.IntType)
        sizes = ((cell_nodes * stored, None), (assembly.owned * fields, None))
        self._slopes = PETSc.Mat().createAIJ(sizes, nnz=(fields, fields), comm=assembly.batch.comm)
        self._by_amounts = dolfinx.fem.petsc.create_matrix(form)
        self._product = PETSc.Mat()

    def add_to(self, matrix: Any, slopes: np.ndarray, numbers: np.ndarray) -> None:
        self._slopes.setValuesCSR(self._row_starts, self._columns, slopes.ravel())
        self._slopes.assemble()
        _assemble(self._by_amounts, self._form, numbers)
        self._by_amounts.matMult(self._slopes, self._product)
        matrix.axpy(1.0, self._product, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

    def close(self) -> None:
        for matrix in (self._product, self._slopes, self._by_amounts):
            matrix.destroy()
