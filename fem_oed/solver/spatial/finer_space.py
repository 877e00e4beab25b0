"""The finite element space against which a mesh is judged.

It is that of the same elements on a mesh with every cell split, which needs no further compiling.
In 3-D that has eight times the unknowns, so the degree is raised by one instead, for about three
times. The scheme for liquid water has linear elements only, and always takes the split mesh.
"""

from dataclasses import dataclass

import basix
import numpy as np

from fem_oed.problem import Section, reference_children, split_cells
from fem_oed.solver.solver import Solver

# The factor by which the finer space is assumed to divide the error. It is about 2.5 at a
# re-entrant corner, and 8 or more where the fields are smooth. An estimate that assumes 3 is then
# 10 % too low, or up to 50 % too high.
_REDUCTION = 3.0
# Linear elements give a factor of 4 where the fields are smooth, but only 2 at a wetting front.
_LOW_ORDER_REDUCTION = 2.0

# The most unknowns for each rank that shares the mesh, by dimension. Their factors take a few GB.
_MAX_UNKNOWNS = {1: 1_000_000, 2: 1_000_000, 3: 150_000}


class NoEstimateError(Exception):
    """The error in space cannot be estimated. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class FinerSpace:
    """A space that contains that of a solver on its problem's mesh.

    Attributes:
        solver: The solver for its elements.
        section: Its mesh, in which the children of each cell follow one another.
        children: The vertices of those in the reference cell, with shape (child, vertex, axis). If
            the mesh is not split, a cell is its own only child.
        reduction: The factor by which it is assumed to divide the error.
    """

    solver: Solver
    section: Section
    children: np.ndarray
    reduction: float

    @property
    def extrapolation(self) -> float:
        """The coarser solution's error over its difference from the finer, by Richardson's rule."""
        return self.reduction / (self.reduction - 1)


def finer_space(solver: Solver) -> FinerSpace:
    """Return the space to compare a solver's with. It may compile code, and is collective.

    Raises:
        NoEstimateError: If it has too many unknowns.
    """
    section = solver.problem.section
    if section.dim == 3 and not solver.scheme.lumped_mass:
        _require_affordable(solver, solver.degree + 1)
        whole_cell = np.asarray(basix.geometry(basix.CellType[section.cell_type]))[None]
        return FinerSpace(solver.with_degree(solver.degree + 1), section, whole_cell, _REDUCTION)
    _require_affordable(solver, 2 * solver.degree)
    reduction = _LOW_ORDER_REDUCTION if solver.scheme.lumped_mass else _REDUCTION
    return FinerSpace(
        solver, split_cells(section), reference_children(section.cell_type), reduction
    )


def _require_affordable(solver: Solver, nodes_per_edge: int) -> None:
    """Refuse a space that is too large, if it divides each edge of the mesh into so many parts."""
    section = solver.problem.section
    # A grid has one node for each box, and a box holds two triangles or six tetrahedra.
    boxes = len(section.cells) * basix.cell.volume(basix.CellType[section.cell_type])
    unknowns = boxes * nodes_per_edge**section.dim * len(solver.problem.physics.fields)
    if unknowns > _MAX_UNKNOWNS[section.dim] * solver.comm.size:
        raise NoEstimateError(
            f"a finer solve would have about {round(unknowns, -4):,.0f} unknowns, "
            "which needs more --ranks-per-plan"
        )
