"""The sparse matrices of a linear problem, assembled by DOLFINx on one rank."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_oed.problem import Section
from fem_oed.runtime import compat
from fem_oed.solver.forms import Numbers, WeakForm
from fem_oed.solver.stages.reduced.forms import AffineForm, LinearForms
from fem_oed.solver.stages.reduced.separation import IrreducibleError, SeparatedForm

_CELL, _FACET = "cell", "exterior_facet"
_ASYMMETRY = 1e-10  # of a matrix's largest entry: less is round-off

type _Place = tuple[str, int]
"""A term of a form, by its integral type and its number."""


@dataclass(frozen=True, eq=False)
class AffineMap:
    """The map from the field u, its rate and the signals s to K u + M du/dt + F s.

    Each attribute is a list: of the matrix itself, and then of its derivative by each parameter.
    The field is measured from `Operators.reference`. Signal 0 is the constant one.

    Attributes:
        by_value: K, which is sparse.
        by_rate: M, which is sparse.
        by_signal: F, which is dense.
    """

    by_value: Sequence[sparse.csr_array]
    by_rate: Sequence[sparse.csr_array]
    by_signal: Sequence[np.ndarray]

    def rows(self, weights: sparse.csr_array) -> "AffineMap":
        """Return the map to some weighted sums of this one's outputs."""
        return AffineMap(
            [weights @ matrix for matrix in self.by_value],
            [weights @ matrix for matrix in self.by_rate],
            [weights @ matrix for matrix in self.by_signal],
        )


@dataclass(frozen=True, eq=False)
class Operators:
    """A linear problem for one set of values of its `operator_names`.

    Attributes:
        reference: A typical value of the field. Measuring from it keeps the round-off small.
        residual: The weak form, with a row for each node, and without Dirichlet conditions.
        flows: The flow in through each boundary that is asked for, as a single row.
        readings: The readings, with a row for each (cell node, reading). None if there is none.
        is_fixed: Whether a Dirichlet condition sets each node.
        fixed_values: The values of those nodes, with shape (fixed node, signal).
        initial_values: Those of all nodes, with shape (node, signal).
    """

    reference: float
    residual: AffineMap
    flows: dict[str, AffineMap]
    readings: AffineMap | None
    is_fixed: np.ndarray
    fixed_values: np.ndarray
    initial_values: np.ndarray


class Assembler:
    """One copy of a mesh, with the functions and constants that the forms are bound to.

    Attributes:
        section: The mesh.
        nodes: The nodes of each cell of the section, with shape (cell, node of the element).
    """

    def __init__(
        self, form: WeakForm, separated: SeparatedForm, forms: LinearForms, section: Section
    ) -> None:
        self._form, self._forms, self.section = form, forms, section
        self._signal_count = len(separated.signals)
        self._mesh = section.mesh(MPI.COMM_SELF)
        self._spaces: dict[Any, Any] = {}
        self._functions = {
            each: fem.Function(self._space(each.ufl_element()))
            for each in (*form.values, *form.rates, form.case)
        }
        constants = (form.numbers, separated.placeholders, forms.block_weights, forms.rate_weights)
        self._constants = {
            each: fem.Constant(self._mesh, np.zeros(each.ufl_shape)) for each in constants
        }
        self._constants[form.numbers].value = Numbers(form.problem).values
        self._signals = self._constants[separated.placeholders]

        self._cells = np.argsort(self._mesh.topology.original_cell_index).astype(np.int32)
        self.nodes = self._space(form.element()).dofmap.list[self._cells]
        self._entities: dict[_Place, np.ndarray] = {}
        for i, region in enumerate(form.problem.materials):
            self._entities[_CELL, i] = np.sort(self._cells[section.regions[region]])
        for i, name in enumerate(form.boundaries):
            cells, sides = section.boundaries[name].T
            pairs = np.column_stack([self._cells[cells], sides])
            self._entities[_FACET, i] = pairs.astype(np.int32).ravel()

    def cell_nodes(self, components: int) -> np.ndarray:
        """Return each cell's own nodes in a nodal form with so many components."""
        space = self._space(self._form.element(components, discontinuous=True))
        return np.asarray(space.dofmap.list[self._cells])

    def assemble(self, case: np.ndarray, flows: Collection[str]) -> Operators:
        """Assemble the matrices for one case, with the flows through some boundaries.

        Raises:
            IrreducibleError: If a law is invalid in this case, or the matrices are not symmetric.
        """
        form, forms = self._form, self._forms
        values = self._functions[form.case].x.array.reshape(len(self._cells), -1)
        values[:, : len(case)] = case
        reference = _typical_value(form)
        self._functions[form.values[0]].x.array[:] = reference

        places = {name: (_FACET, i) for i, name in enumerate(form.boundaries)}
        fixed = [name for name, (condition,) in form.boundaries.items() if condition.is_fixed]
        fixed_places = [places[name] for name in fixed]
        residual = self._affine_map(forms.residual, self._entities.keys() - fixed_places)
        _require_sound(residual)

        fixed_nodes = {name: self._nodes_on(name) for name in fixed}
        conditions = sum(fixed_nodes.values(), np.zeros(self.nodes.max() + 1))
        flow_maps = {}
        for name in flows:
            if name in fixed_nodes:
                # Where Dirichlet boundaries meet, they share a node's reaction equally.
                shares = fixed_nodes[name] / np.maximum(conditions, 1)
                flow_maps[name] = residual.rows(sparse.csr_array(shares[None]))
            elif name in places:
                outflow = self._affine_map(forms.residual, [places[name]])
                flow_maps[name] = outflow.rows(sparse.csr_array(-np.ones((1, len(conditions)))))

        is_fixed = conditions > 0
        return Operators(
            reference=reference,
            residual=residual,
            flows=flow_maps,
            readings=self._affine_map(forms.readings, self._entities) if forms.readings else None,
            is_fixed=is_fixed,
            fixed_values=self._fixed_values(fixed_places, is_fixed),
            initial_values=self._initial_values(reference),
        )

    def _nodes_on(self, boundary: str) -> np.ndarray:
        """Return whether each node lies on a boundary."""
        cells, sides = self.section.boundaries[boundary].T
        element = self._form.element().basix_element
        nodes_of_side = np.array(element.entity_closure_dofs[self.section.dim - 1])
        is_on_boundary = np.zeros(self.nodes.max() + 1, dtype=bool)
        is_on_boundary[self.nodes[cells[:, None], nodes_of_side[sides]]] = True
        return is_on_boundary

    def _fixed_values(self, places: Sequence[_Place], is_fixed: np.ndarray) -> np.ndarray:
        """Return the L² projection of the Dirichlet values, which is what a penalty imposes."""
        if not places:
            return np.zeros((0, 1 + self._signal_count))
        residual = self._forms.residual
        mass = self._matrix(self._bind(residual.matrix, places), block=0, of_rate=False)
        loads = self._loads(self._bind(residual.loads, places), block=0)
        return np.asarray(-splu(mass[is_fixed][:, is_fixed].tocsc()).solve(loads[is_fixed]))

    def _initial_values(self, reference: float) -> np.ndarray:
        values = np.zeros((self.nodes.max() + 1, 1 + self._signal_count))
        if self._forms.initial.loads is not None:
            at_cell_nodes = self._loads(self._bind(self._forms.initial.loads, self._entities), 0)
            # Where materials start from different values, the mesh's last cell at a node decides.
            order = np.argsort(self._cells)
            values[self.nodes[order]] = at_cell_nodes[self.cell_nodes(1)[order]]
        values[:, 0] -= reference
        return values

    def _affine_map(self, affine: AffineForm, places: Collection[_Place]) -> AffineMap:
        """Assemble some terms of a form. Each block visits only those that it has a part in."""
        by_value, by_rate, by_signal = [], [], []
        for block in range(self._form.blocks):
            own = [
                each for each, used in affine.is_nonzero.items() if each in places and used[block]
            ]
            loads = self._loads(self._bind(affine.loads, own), block)
            by_signal.append(loads)
            if affine.matrix is None or not own:
                zero = sparse.csr_array((len(loads), self.nodes.max() + 1))
                by_value.append(zero)
                by_rate.append(zero)
                continue
            matrix = self._bind(affine.matrix, own)
            by_value.append(self._matrix(matrix, block, of_rate=False))
            by_rate.append(self._matrix(matrix, block, of_rate=True))
        return AffineMap(by_value, by_rate, by_signal)

    def _matrix(self, bound: Any, block: int, *, of_rate: bool) -> sparse.csr_array:
        self._select(block)
        self._constants[self._forms.rate_weights].value = [not of_rate, of_rate]
        assembled = dolfinx.fem.petsc.assemble_matrix(bound)
        assembled.assemble()
        row_starts, columns, entries = assembled.getValuesCSR()
        matrix = sparse.csr_array((entries, columns, row_starts), shape=assembled.getSize())
        assembled.destroy()
        matrix.eliminate_zeros()
        return matrix.copy()  # The copy does not keep the zeros' memory.

    def _loads(self, bound: Any, block: int) -> np.ndarray:
        """Return a linear form's constant part, and then its slope by each signal, as columns."""
        self._select(block)
        self._signals.value = 0.0
        constant = fem.assemble_vector(bound).array.copy()
        columns = [constant]
        for unit in np.eye(self._signal_count):
            self._signals.value = unit
            columns.append(fem.assemble_vector(bound).array - constant)
        return np.column_stack(columns)

    def _select(self, block: int) -> None:
        self._constants[self._forms.block_weights].value = np.eye(self._form.blocks)[block]

    def _bind(self, compiled: Any, places: Collection[_Place]) -> Any:
        """Bind a form so that it integrates over some of its terms alone."""
        domains: dict[Any, list[tuple[int, np.ndarray]]] = {}
        for (kind, number), entities in self._entities.items():
            own = entities if (kind, number) in places else entities[:0]
            domains.setdefault(getattr(fem.IntegralType, kind), []).append((number, own))
        spaces = [self._space(each.ufl_element()) for each in compiled.ufl_form.arguments()]
        return compat.create_form(
            compiled, spaces, self._mesh, domains, self._functions, self._constants
        )

    def _space(self, element: Any) -> Any:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self._mesh, element)
        return self._spaces[element]


def _typical_value(form: WeakForm) -> float:
    """Return the first material's initial value at the guess. It is the same for every case."""
    problem = form.problem
    first_plan = np.array([values[0] for values in problem.study.variables.values()])
    values = problem.values(problem.cases(first_plan), np.zeros(1))
    initial_value = next(iter(problem.initial_values.values())).get(form.fields[0])
    if initial_value is None:
        return 0.0
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.mean(initial_value.evaluate(values)), posinf=0, neginf=0))


def _require_sound(residual: AffineMap) -> None:
    matrices = (*residual.by_value, *residual.by_rate)
    entries = [*(matrix.data for matrix in matrices), *residual.by_signal]
    if not all(np.isfinite(each).all() for each in entries):
        raise IrreducibleError("a law has no valid value")
    for matrix in (residual.by_value[0], residual.by_rate[0]):
        largest = np.abs(matrix.data).max(initial=0)
        if np.abs((matrix - matrix.T).data).max(initial=0) > _ASYMMETRY * largest:
            raise IrreducibleError("its weak form is not symmetric, as with advection")
