"""The signals' values for a batch, which DOLFINx evaluates on one reference cell for each case."""

from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem

from fem_oed.problem import Section
from fem_oed.runtime import compat
from fem_oed.solver.forms import WeakForm


class Signals:
    """Evaluates the compiled signals of a weak form for so many cases at once."""

    def __init__(self, form: WeakForm, compiled: Any, cases: int) -> None:
        self._blocks, self._cases = form.blocks, cases
        self._bound = None
        if compiled is None:
            return
        cell_type = form.problem.section.cell_type
        vertices = basix.geometry(basix.CellType[cell_type])
        cell = Section(cell_type, vertices, np.arange(len(vertices))[None], {}, {})
        mesh = cell.mesh(MPI.COMM_SELF, cases)
        cell_of_case = np.argsort(mesh.topology.original_cell_index)

        self._case = fem.Function(fem.functionspace(mesh, form.case.ufl_element()))
        self._case_rows = self._case.function_space.dofmap.list[cell_of_case, 0]
        (test,) = compiled.ufl_form.arguments()
        space = fem.functionspace(mesh, test.ufl_element())
        self._rows = space.dofmap.list[cell_of_case, 0]
        self._assembled = np.zeros((cases, space.dofmap.bs // form.blocks, form.blocks))
        domains = {fem.IntegralType.cell: [(0, np.arange(cases, dtype=np.int32))]}
        constants = {form.numbers: fem.Constant(mesh, np.zeros(form.numbers.ufl_shape))}
        functions = {form.case: self._case}
        self._bound = compat.create_form(compiled, [space], mesh, domains, functions, constants)

    def load(self, cases: np.ndarray) -> None:
        """Set the cases' values, from an array of shape (case, name)."""
        if self._bound is not None:
            values = self._case.x.array.reshape(self._cases, -1)
            values[self._case_rows, : cases.shape[1]] = cases
            self._coefficients = fem.pack_coefficients(self._bound)

    def evaluate(self, numbers: np.ndarray, signals: np.ndarray) -> None:
        """Fill an array (case, signal, block) for the time in `numbers`. Signal 0 is one."""
        signals[:, 0] = 0.0
        signals[:, 0, 0] = 1.0
        if self._bound is not None:
            self._assembled.fill(0.0)
            fem.assemble_vector(self._assembled.ravel(), self._bound, numbers, self._coefficients)
            signals[:, 1:] = self._assembled[self._rows]
