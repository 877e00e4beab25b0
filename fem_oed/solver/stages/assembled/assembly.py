"""DOLFINx's assembly for a batch: unconnected copies of one mesh, with a case on each."""

from typing import Any

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from fem_oed.runtime import compat
from fem_oed.solver.forms import Slot, WeakForm
from fem_oed.solver.stages.assembled.forms import Forms
from fem_oed.solver.stages.outputs import Flow
from fem_oed.solver.stages.stage import Batch

# Beside this penalty the rest of a row is lost in round-off, so a Dirichlet value holds exactly.
_FIXED_WEIGHT = 1e50


class BatchMesh:
    """A mesh with one copy of the section for each case of a batch, and its function spaces.

    Making them costs as much as fifty time steps, so the next batch uses them again if it can.
    """

    def __init__(self, batch: Batch) -> None:
        self._key = (batch.section, batch.comm, len(batch.cases))
        self.mesh = batch.section.mesh(batch.comm, len(batch.cases))
        self._spaces: dict[Any, Any] = {}

    def serves(self, batch: Batch) -> bool:
        """Tell whether a batch has the same section, ranks and number of cases."""
        return self._key == (batch.section, batch.comm, len(batch.cases))

    def space(self, element: Any) -> Any:
        """Return the function space of an element. Collective."""
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.mesh, element)
        return self._spaces[element]


class Assembly:
    """The functions that the forms are bound to, and what is assembled from them.

    A *node* belongs to the continuous space. A *cell node* belongs to the discontinuous one, in
    which each cell has its own. All methods are collective.

    Args:
        form: The weak form.
        forms: Its compiled forms.
        batch: The cases.
        batch_mesh: Their mesh.
        numbers: The stage's `Numbers.values`. This class sets the shift and the penalty in it.

    Attributes:
        state: The fields, with shape (node, field, block). This rank's own nodes come first.
        rate: Their time derivatives, with the same shape.
        amounts: The stored amounts, with shape (cell node, amount, block).
        amount_rates: Their time derivatives, with the same shape.
        slopes: The amounts' derivatives by the fields, with shape (cell node, amount, field).
        matrix: The Jacobian of the state, whose rows are (node, field).
        owned: The number of this rank's own nodes. The rest are ghosts.
        nodes: The nodes of each cell of the mesh, with shape (cell, node of the element).
        cell_nodes: The cell nodes of each cell of the mesh, with the same shape.
        node_of_cell_node: The node at which each cell node lies.
        cells: The mesh's cell for each (case, cell of the section), or -1 if another rank has it.
        case_of_cell: The case of each cell of the mesh.
        case_of_node: The case of each node.
        fixed_rows: For each boundary and field with a Dirichlet condition, this rank's rows.
    """

    def __init__(
        self, form: WeakForm, forms: Forms, batch: Batch, batch_mesh: BatchMesh, numbers: np.ndarray
    ) -> None:
        self._form = form
        self._forms = forms
        self.batch = batch
        self._mesh = batch_mesh.mesh
        self._space = batch_mesh.space
        self._numbers = numbers
        numbers[Slot.FIXED_WEIGHT] = _FIXED_WEIGHT

        coefficients = (forms.state, forms.rate, forms.amounts, forms.amount_rates, form.case)
        self._functions = {
            each: fem.Function(self._space(each.ufl_element())) for each in coefficients
        }
        self._constants = {form.numbers: fem.Constant(self._mesh, numbers)}
        state_space = self._functions[forms.state].function_space
        self._dofmap = state_space.dofmap
        self._residual = fem.Function(state_space)
        self.owned = self._dofmap.index_map.size_local
        self.nodes = self._dofmap.list
        self.cell_nodes = self._functions[forms.amounts].function_space.dofmap.list

        fields = len(form.fields)
        amounts = len(form.variables) - fields
        self.state = self._view(forms.state, fields)
        self.rate = self._view(forms.rate, fields)
        self.amounts = self._view(forms.amounts, amounts)
        self.amount_rates = self._view(forms.amount_rates, amounts)
        self.slopes = np.zeros((self.cell_nodes.size, amounts, fields))

        section_cells = len(batch.section.cells)
        original_cells = self._mesh.topology.original_cell_index
        self.case_of_cell, cell_in_section = np.divmod(original_cells, section_cells)
        self.cells = np.full((len(batch.cases), section_cells), -1)
        self.cells[self.case_of_cell, cell_in_section] = np.arange(len(original_cells))
        self.case_of_node = np.empty(len(self.state), dtype=int)
        self.case_of_node[self.nodes] = self.case_of_cell[:, None]
        self.node_of_cell_node = np.empty(self.cell_nodes.size, dtype=int)
        self.node_of_cell_node[self.cell_nodes] = self.nodes
        self.load_cases(batch.cases)

        self._domains = self._integration_domains()
        self._bound_forms: dict[int, Any] = {}
        self.matrix = self._create_matrix()
        self._chain_rule = None
        if forms.jacobian_by_amounts:
            self._chain_rule = _ChainRule(self, self._bind(forms.jacobian_by_amounts))
        self.fixed_rows = self._fixed_rows()

    # Setting up

    def _view(self, coefficient: Any, count: int) -> np.ndarray:
        """Return a view of a function's values, with shape (node, count, block)."""
        function = self._functions[coefficient]
        components = function.function_space.dofmap.bs // self._form.blocks
        return np.asarray(function.x.array).reshape(-1, components, self._form.blocks)[:, :count]

    def _create_matrix(self) -> Any:
        # A block matrix lets LU pivot among a node's fields, but `_ChainRule` cannot add to it.
        _, amounts, fields = self.slopes.shape
        is_serial_wall = self.batch.section.dim == 1 and self.batch.comm.size == 1
        kind = "baij" if is_serial_wall and fields > 1 and not amounts else None
        return dolfinx.fem.petsc.create_matrix(self._bind(self._forms.jacobian), kind)

    def _fixed_rows(self) -> dict[Flow, np.ndarray]:
        rows = {}
        for boundary, conditions in self._form.boundaries.items():
            for field, condition in enumerate(conditions):
                if condition.is_fixed:
                    rows[Flow(boundary, field)] = self._nodes_on(boundary) * len(conditions) + field
        return rows

    def _facets(self, boundary: str) -> np.ndarray:
        """Return this rank's facets of a boundary in all copies, as rows of (cell, local facet)."""
        cell, side = self.batch.section.boundaries[boundary].T
        pairs = np.stack(np.broadcast_arrays(self.cells[:, cell], side), axis=-1).reshape(-1, 2)
        return pairs[pairs[:, 0] >= 0].astype(np.int32)

    def _nodes_on(self, boundary: str) -> np.ndarray:
        """Return this rank's own nodes on a boundary, even where another rank has the facet."""
        cell, side = self._facets(boundary).T
        element = self._form.element().basix_element
        nodes_of_side = np.array(element.entity_closure_dofs[self.batch.section.dim - 1])
        marks = la.vector(self._dofmap.index_map)
        marks.array[self.nodes[cell[:, None], nodes_of_side[side]]] = 1
        marks.scatter_reverse(la.InsertMode.add)
        return np.flatnonzero(marks.array[: self.owned])

    def _integration_domains(self) -> dict[Any, list[tuple[int, np.ndarray]]]:
        """Return the cells of each material and the facets of each boundary, as DOLFINx wants."""
        regions = []
        for i, region in enumerate(self._form.problem.materials):
            cells = np.sort(self.cells[:, self.batch.section.regions[region]], axis=None)
            regions.append((i, cells[cells >= 0].astype(np.int32)))
        facets = [(i, self._facets(name).ravel()) for i, name in enumerate(self._form.boundaries)]
        return {fem.IntegralType.cell: regions, fem.IntegralType.exterior_facet: facets}

    def _bind(self, compiled: Any) -> Any:
        """Return a compiled form, bound to this mesh and these functions."""
        if id(compiled) not in self._bound_forms:
            arguments = compiled.ufl_form.arguments()
            spaces = [self._space(argument.ufl_element()) for argument in arguments]
            self._bound_forms[id(compiled)] = compat.create_form(
                compiled, spaces, self._mesh, self._domains, self._functions, self._constants
            )
        return self._bound_forms[id(compiled)]

    def global_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """Return the indices of some of this rank's nodes among the nodes of all ranks."""
        return np.asarray(self._dofmap.index_map.local_to_global(nodes.astype(np.int32)))

    # Changing the functions

    def load_cases(self, cases: np.ndarray) -> None:
        """Put each case's values, from an array of shape (case, name), on its cells."""
        function = self._functions[self._form.case]
        dofmap = function.function_space.dofmap
        values = function.x.array.reshape(-1, dofmap.bs)
        values[dofmap.list[:, 0], : cases.shape[1]] = cases[self.case_of_cell]

    def update_ghosts(self) -> None:
        """Copy the owned part of `state` to the ranks that have ghosts of it."""
        if self.batch.comm.size > 1:
            self._functions[self._forms.state].x.scatter_forward()

    def evaluate_amounts(self) -> None:
        """Set `amounts` and `slopes` from `state`. The array `slopes` is replaced by a new one."""
        if self._forms.stored is None:
            return
        _, amounts, fields = self.slopes.shape
        values = self.nodal(self._forms.stored, amounts, self._form.blocks + fields)
        self.amounts[...] = values[..., :-fields]
        self.slopes = values[..., -fields:]

    def set_rates(self, shift: float, past: np.ndarray, past_amounts: np.ndarray) -> None:
        """Set `rate` and `amount_rates` by BDF's formula."""
        self.rate[...] = shift * self.state + past
        self.amount_rates[...] = shift * self.amounts + past_amounts

    def change_of_amounts(self, slopes: np.ndarray, state_change: np.ndarray) -> np.ndarray:
        """Return the linear change of `amounts` for a change of `state`, given some `slopes`."""
        at_cell_nodes = state_change[self.node_of_cell_node]
        # The subscripts are: cell node, amount, field, block.
        return np.asarray(np.einsum("naf,nfb->nab", slopes, at_cell_nodes))

    # Assembling

    def nodal(self, compiled: Any, quantities: int, parts: int) -> np.ndarray:
        """Assemble a nodal form into an array of shape (cell node, quantity, part)."""
        values = np.zeros((self.cell_nodes.size, quantities, parts))
        if compiled is not None:
            fem.assemble_vector(values.ravel(), self._bind(compiled), self._numbers)
        return values

    def residual(self) -> np.ndarray:
        """Return the residual, with shape (owned node, field, block). The next call overwrites it.

        A Dirichlet row holds a multiple of the value minus the fixed value.
        """
        rows = self._residual.x.array
        rows.fill(0)
        fem.assemble_vector(rows, self._bind(self._forms.residual), self._numbers)
        if self.batch.comm.size > 1:
            self._residual.x.scatter_reverse(la.InsertMode.add)
        return np.asarray(rows).reshape(self.state.shape)[: self.owned]

    def reactions(self) -> np.ndarray:
        """Return the residual without the penalties. A Dirichlet row then holds the flow in."""
        self._numbers[Slot.FIXED_WEIGHT] = 0
        rows = self.residual()
        self._numbers[Slot.FIXED_WEIGHT] = _FIXED_WEIGHT
        return rows

    def assemble_jacobian(self, shift: float) -> None:
        """Fill `matrix` with d residual / d state + shift * d residual / d rate."""
        self._numbers[Slot.SHIFT] = shift
        _assemble_matrix(self.matrix, self._bind(self._forms.jacobian), self._numbers)
        if self._chain_rule:
            self._chain_rule.add_to(self.matrix, self.slopes, self._numbers)

    def close(self) -> None:
        """Free PETSc's memory."""
        self.matrix.destroy()
        if self._chain_rule:
            self._chain_rule.close()


def _assemble_matrix(matrix: Any, form: Any, numbers: np.ndarray) -> None:
    matrix.zeroEntries()
    dolfinx.fem.petsc.assemble_matrix(matrix, form, constants=numbers)
    matrix.assemble()


class _ChainRule:
    """The part of the Jacobian that acts through the stored amounts.

    It is the matrix product (d residual / d amounts) (d amounts / d state). The second factor has a
    row for each (cell node, amount), with an entry for each field at that node.
    """

    def __init__(self, assembly: Assembly, form: Any) -> None:
        self._form = form
        cell_nodes, amounts, fields = assembly.slopes.shape
        first_columns = assembly.global_nodes(assembly.node_of_cell_node).repeat(amounts) * fields
        self._columns = (first_columns[:, None] + np.arange(fields)).ravel().astype(PETSc.IntType)
        self._row_starts = np.arange(0, len(self._columns) + 1, fields, dtype=PETSc.IntType)
        sizes = ((cell_nodes * amounts, None), (assembly.owned * fields, None))
        self._slopes = PETSc.Mat().createAIJ(sizes, nnz=(fields, fields), comm=assembly.batch.comm)
        self._by_amounts = dolfinx.fem.petsc.create_matrix(form)
        self._product = PETSc.Mat()

    def add_to(self, matrix: Any, slopes: np.ndarray, numbers: np.ndarray) -> None:
        self._slopes.setValuesCSR(self._row_starts, self._columns, slopes.ravel())
        self._slopes.assemble()
        _assemble_matrix(self._by_amounts, self._form, numbers)
        self._by_amounts.matMult(self._slopes, self._product)
        # The product's pattern is within the matrix's. If it is all of it, adding is far quicker.
        is_same = self._product.getInfo()["nz_used"] == matrix.getInfo()["nz_used"]
        structure = PETSc.Mat.Structure
        pattern = structure.SAME_NONZERO_PATTERN if is_same else structure.SUBSET_NONZERO_PATTERN
        matrix.axpy(1.0, self._product, pattern)

    def close(self) -> None:
        for matrix in (self._product, self._slopes, self._by_amounts):
            matrix.destroy()
