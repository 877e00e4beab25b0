"""Whole fields and their sensitivity maps at a series of times."""

import basix
import numpy as np

from fem_oed.errors import RunError
from fem_oed.model import Frames
from fem_oed.solver.solution import Discretisation
from fem_oed.solver.solver import Solver
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping import Observers

FRAMES = 50
_POINTS_ALONG_CELL = np.linspace(0, 1, 5)[:, None]


def solve_fields(solver: Solver, case: np.ndarray, level: Discretisation) -> Frames:
    """Solve a case again on its level, keeping every reading everywhere. Collective on the solver's ranks."""
    solver = solver.for_discretisation(level)
    problem, section, materials = solver.problem, level.section, solver.method.form.materials
    readable = [
        name for name in materials[0].readings if all(name in other.readings for other in materials)
    ]
    names = [name for name in readable if f"{name}_x" not in readable and name.isidentifier()]
    solver = Solver(problem, solver.request, solver.comm, everywhere=names)
    quantities = [solver.method.outputs.quantities.index(name) for name in names]
    reference = (
        _POINTS_ALONG_CELL
        if section.dim == 1
        else basix.geometry(basix.CellType[section.cell_type])
    )
    basis = solver.method.form.element().basix_element.tabulate(0, reference)[0, :, :, 0]
    times, frames = [], []

    def keep(stage: Stage, t: float) -> None:
        nodal = stage.whole(stage.cell_values()[..., 0][:, :, quantities])
        times.append(t)
        frames.append(np.einsum("vn,cnqb->cvqb", basis, nodal).astype(np.float32))

    observers = Observers(frames=np.linspace(0, problem.duration, FRAMES + 1)[1:], on_frame=keep)
    if failures := solver.attempt(case, level, observers=observers).breakdowns:
        raise RunError(f"the solve failed: {failures[0].failure.message}")
    cells, history = np.arange(len(section.cells)), np.array(frames)
    values: dict[str, np.ndarray] = {}
    for i, name in enumerate(names):
        labels = [name, *(f"d({name})/d({parameter})" for parameter in solver.request.tangents)]
        values |= {label: history[..., i, block] for block, label in enumerate(labels)}
    points, _ = section.map(cells.repeat(len(reference)), np.tile(reference, (len(cells), 1)))
    return Frames(np.array(times), points.reshape(len(cells), -1, section.dim), values)
