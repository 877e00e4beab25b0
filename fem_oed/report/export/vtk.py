"""Whole fields as a series of VTK files, which ParaView opens through fields.pvd."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fem_oed.model import Frames

# Basix numbers a quadrilateral's vertices row by row, and VTK numbers them around its edge.
_QUADRILATERAL_ORDER = [0, 1, 3, 2]
_HEXAHEDRON_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def paraview_files(frames: Frames) -> dict[str, str | Callable[[Path], None]]:
    """Return the files that hold a simulation's fields.

    Returns:
        By its name within the output folder, the text of fields.pvd, and for each frame a function
        that writes it to a given path.
    """
    lines = ['<VTKFile type="Collection" version="0.1">', "<Collection>"]
    writers = {}
    for index, t in enumerate(frames.times):
        name = f"fields/{index:03d}.vtu"
        lines.append(f'<DataSet timestep="{t:.12g}" file="{name}"/>')
        writers[name] = partial(_write_frame, frames, index)
    lines += ["</Collection>", "</VTKFile>"]
    return {"fields.pvd": "\n".join(lines) + "\n", **writers}


def _write_frame(frames: Frames, index: int, path: Path) -> None:
    import meshio

    dim = frames.points.shape[-1]
    points_in_3d = np.pad(frames.points.reshape(-1, dim), ((0, 0), (0, 3 - dim)))
    values = {name: history[index].ravel() for name, history in frames.values.items()}
    mesh = meshio.Mesh(points_in_3d, [_cell_block(frames)], point_data=values)
    mesh.write(path, file_format="vtu")


def _cell_block(frames: Frames) -> tuple[str, np.ndarray]:
    """Return meshio's name for the type of cell, and the indices of each cell's points."""
    cell_count, points_per_cell, dim = frames.points.shape
    indices = np.arange(cell_count * points_per_cell).reshape(cell_count, points_per_cell)
    if dim == 1:
        segments = np.stack([indices[:, :-1], indices[:, 1:]], axis=-1)
        return "line", segments.reshape(-1, 2)
    if points_per_cell == 8:
        return "hexahedron", indices[:, _HEXAHEDRON_ORDER]
    if dim == 3:
        return "tetra", indices
    if points_per_cell == 4:
        return "quad", indices[:, _QUADRILATERAL_ORDER]
    return "triangle", indices
