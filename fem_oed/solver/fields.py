"""Whole fields and their sensitivity maps at a series of times, for viewing."""

import basix
import numpy as np

from fem_oed.errors import RunError
from fem_oed.model import Frames
from fem_oed.problem import Section
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.solution import Discretisation
from fem_oed.solver.solver import Solver
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping import Observers

_FRAMES = 50  # after the initial one
_POINTS_ALONG_CELL = np.linspace(0, 1, 5)[:, None]  # as many as a cell of degree four has nodes


def solve_fields(solver: Solver, case: np.ndarray, discretisation: Discretisation) -> Frames:
    """Solve a case again, and keep every field everywhere at evenly spaced times.

    This is collective on the solver's ranks.

    Args:
        solver: The solver of the case. Its tangents get sensitivity maps.
        case: The values of the problem's names, with shape (1, name).
        discretisation: The one that the case was solved on.

    Raises:
        RunError: If the solve fails.
    """
    solver = solver.for_discretisation(discretisation)
    names = _field_names(solver.backend.form)
    solver = Solver(solver.problem, solver.request, solver.comm, everywhere=names)
    quantities = [solver.backend.outputs.quantities.index(name) for name in names]
    section = discretisation.section
    reference_points = _reference_points(section)
    element = solver.backend.form.element().basix_element
    basis = element.tabulate(0, reference_points)[0, :, :, 0]  # (point, node)
    times = []
    frames = []

    def keep_frame(stage: Stage, t: float) -> None:
        nodal = stage.values_everywhere()[..., 0][:, :, quantities]
        times.append(t)
        frames.append(np.einsum("pn,cnqb->cpqb", basis, nodal).astype(np.float32))

    frame_times = np.linspace(0, solver.problem.duration, _FRAMES + 1)[1:]
    observers = Observers(frames=frame_times, on_frame=keep_frame)
    attempt = solver.attempt(case, discretisation, observers=observers)
    if attempt.breakdowns:
        raise RunError(f"the solve failed: {attempt.breakdowns[0].failure.message}")

    history = np.array(frames)  # (time, cell, point, quantity, block)
    values = {}
    for i, name in enumerate(names):
        values[name] = history[..., i, 0]
        for block, parameter in enumerate(solver.request.tangents, start=1):
            values[f"d({name})/d({parameter})"] = history[..., i, block]
    return Frames(np.array(times), _in_every_cell(section, reference_points), values)


def _field_names(form: WeakForm) -> list[str]:
    """Return the readings that every material has. A vector is given by its components alone."""
    common = [
        name
        for name in form.materials[0].readings
        if all(name in material.readings for material in form.materials)
    ]
    return [name for name in common if name.isidentifier() and f"{name}_x" not in common]


def _reference_points(section: Section) -> np.ndarray:
    """Return where a cell is sampled: along its length on a wall, and otherwise at its vertices."""
    if section.dim == 1:
        return _POINTS_ALONG_CELL
    return np.asarray(basix.geometry(basix.CellType[section.cell_type]))


def _in_every_cell(section: Section, reference_points: np.ndarray) -> np.ndarray:
    """Map points of the reference cell into every cell, which gives (cell, point, axis)."""
    count = len(section.cells)
    cells = np.arange(count).repeat(len(reference_points))
    points, _ = section.map(cells, np.tile(reference_points, (count, 1)))
    return points.reshape(count, -1, section.dim)
