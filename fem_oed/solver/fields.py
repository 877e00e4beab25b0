"""Whole fields and their sensitivity maps at a series of times."""

from collections.abc import Mapping
from dataclasses import dataclass

import basix
import numpy as np

from fem_oed.errors import RunError
from fem_oed.solver.batch import Batch
from fem_oed.solver.forms import Output
from fem_oed.solver.levels import Level
from fem_oed.solver.solver import Solver
from fem_oed.storage import Record

FRAMES = 50


@dataclass(frozen=True, eq=False)
class Frames:
    """Fields at the vertices of each cell. Cells share no points, so a field may jump between materials."""

    times: np.ndarray  # (time,)
    points: np.ndarray  # (cell, vertex, axis); on a layered wall a cell has points along its length
    values: Mapping[str, np.ndarray]  # (time, cell, vertex)

    @classmethod
    def from_record(cls, record: Record) -> "Frames":
        """Undo `record_fields`."""
        values = {key.removeprefix("field/"): value for key, value in record.items() if key.startswith("field/")}
        return cls(record["frame times"], record["frame points"], values)


def record_fields(solver: Solver, case: np.ndarray, level: Level) -> Record:
    """Solve a case again on its level, keeping every reading everywhere. Collective on the solver's ranks."""
    problem, section, tangents = solver.problem, level.section, solver.request.tangents
    readable = solver.forms.symbols.readings(next(iter(problem.materials.values())))
    names = [name for name in readable if f"{name}_x" not in readable]
    solver = Solver(problem, solver.request, solver.comm, outputs=[Output("nodal", name) for name in names])
    outputs = [solver.forms.outputs.index(Output("nodal", name)) for name in names]
    reference = np.linspace(0, 1, 5)[:, None] if section.dim == 1 else basix.geometry(basix.CellType[section.cell_type])
    table, times, frames = solver.forms.element.tabulate(0, reference)[0, :, :, 0], [], []

    def keep(batch: Batch, t: float) -> None:
        frame = np.zeros((len(section.cells), len(reference), len(names), 1 + len(tangents)), dtype=np.float32)
        mine = batch.cells[0] >= 0
        frame[mine] = np.einsum("vn,cnob->cvob", table, batch.nodal(batch.outputs()[:, :, outputs]))[
            batch.cells[0, mine]
        ]
        times.append(t)
        frames.append(batch.comm.allreduce(frame))

    attempt = solver.attempt(case, level, frames=np.linspace(0, problem.duration, FRAMES + 1)[1:], on_frame=keep)
    if attempt.failures:
        raise RunError(f"the solve failed: {attempt.failures[0].reason}")
    cells = np.arange(len(section.cells))
    points = section.map(cells.repeat(len(reference)), np.tile(reference, (len(cells), 1)))[0]
    record, values = (
        {"frame times": np.array(times), "frame points": points.reshape(len(cells), -1, section.dim)},
        np.array(frames),
    )
    for i, name in enumerate(names):
        for block, label in enumerate([name, *(f"d({name})/d({parameter})" for parameter in tangents)]):
            record[f"field/{label}"] = values[..., i, block]
    return record
