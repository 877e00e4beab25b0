"""Where on a mesh two solutions differ.

The measure is the square of the difference's gradient, integrated over each cell: the H1 seminorm.
The difference itself spreads through the whole body, but its gradient is large only at its cause.
Each field and each sensitivity counts relative to its own seminorm, so that units do not matter.
"""

from collections.abc import Sequence

import basix
import basix.ufl
import numpy as np

from fem_oed.solver.solver import Solver
from fem_oed.solver.spatial.finer_space import FinerSpace

_CELLS_AT_ONCE = 2000  # which bounds the memory

# The gradient of a field that is uniform, or of a sensitivity that vanishes, is only noise.
_UNIFORM = 1e-5  # of a field's magnitude, as its variation across the body
_FAINT = 0.01  # of the largest seminorm among a field and its sensitivities, each per 100 %


def shares_of_cells(
    solver: Solver, space: FinerSpace, coarse: Sequence[np.ndarray], fine: Sequence[np.ndarray]
) -> np.ndarray:
    """Return each cell's share of the squared difference between two solutions.

    Args:
        solver: That of the coarser solution.
        space: That of the finer.
        coarse: The coarser solution at some times, each with shape (cell, node, field, block). The
            sensitivities are per 100 % of their parameters.
        fine: The finer one, likewise, on the cells of its own mesh.

    Returns:
        Shares that add up to one, with shape (cell,).
    """
    section = solver.problem.section
    seminorm = _Seminorm(space)
    prolongation = _prolongation(solver, space)
    differences = np.zeros((len(space.section.cells), *fine[0].shape[2:]))
    sizes = np.zeros(fine[0].shape[2:])
    for of_mesh, of_finer in zip(coarse, fine, strict=True):
        prolonged = prolongation @ of_mesh.reshape(*of_mesh.shape[:2], -1)
        differences += seminorm.squared(of_finer - prolonged.reshape(of_finer.shape))
        sizes += seminorm.squared(of_finer).sum(axis=0)

    magnitudes = np.abs(fine[-1][..., :1]).max(axis=(0, 1))
    least_gradients = _UNIFORM * magnitudes / np.ptp(section.points, axis=0).max()
    if_uniform = least_gradients**2 * section.volume(np.arange(len(section.cells))) * len(fine)
    if_faint = _FAINT**2 * sizes.max(axis=1, keepdims=True)
    sizes = np.maximum(sizes, np.maximum(if_uniform, if_faint)) + np.finfo(float).tiny

    by_cell = (differences / sizes).reshape(len(section.cells), -1).sum(axis=1)
    if not by_cell.any():
        return np.full(len(by_cell), 1 / len(by_cell))
    return np.asarray(by_cell / by_cell.sum())


def _prolongation(solver: Solver, space: FinerSpace) -> np.ndarray:
    """Return the matrix from a cell's nodal values to those of all its children, in turn."""
    nodes = space.solver.backend.form.element().basix_element.points
    linear = basix.ufl.element("Lagrange", space.section.cell_type, 1)
    in_parent = linear.tabulate(0, nodes)[0] @ space.children  # (child, node, axis)
    element = solver.backend.form.element().basix_element
    return np.asarray(element.tabulate(0, in_parent.reshape(-1, nodes.shape[1]))[0, :, :, 0])


class _Seminorm:
    """The H1 seminorm on each cell of a finer space. A cell's map is taken as affine."""

    def __init__(self, space: FinerSpace) -> None:
        section = space.section
        element = space.solver.backend.form.element().basix_element
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        slopes = element.tabulate(1, points)[1:, :, :, 0]
        # The subscripts are: point; directions in the reference cell; nodes.
        self._reference_stiffness = np.einsum("p,dpm,epn->demn", weights, slopes, slopes)

        cells = np.arange(len(section.cells))
        centre = np.average(points, axis=0, weights=weights)
        _, jacobians = section.map(cells, np.tile(centre, (len(cells), 1)))
        volumes = np.abs(np.linalg.det(jacobians))[:, None, None]
        self._metrics = volumes * np.linalg.inv(jacobians.swapaxes(1, 2) @ jacobians)

    def squared(self, nodal: np.ndarray) -> np.ndarray:
        """Return its square for values (cell, node, field, block), without the axis of the node."""
        squares = []
        for first in range(0, len(nodal), _CELLS_AT_ONCE):
            chunk = slice(first, first + _CELLS_AT_ONCE)
            stiffness = np.tensordot(self._metrics[chunk], self._reference_stiffness)
            values = nodal[chunk] - nodal[chunk, :1]  # A large constant would bring round-off.
            values = values.reshape(*values.shape[:2], -1)
            squares.append((values * (stiffness @ values)).sum(axis=1))
        return np.concatenate(squares).reshape(len(nodal), *nodal.shape[2:])
