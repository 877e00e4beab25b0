"""Fields as a series of VTK files, which ParaView opens through fields.pvd."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fem_oed.model import Frames


def _write_frame(frames: Frames, index: int, path: Path) -> None:
    import meshio

    cells, vertices, dim = frames.points.shape
    numbers = np.arange(cells * vertices).reshape(cells, vertices)
    if dim == 1:
        block = ("line", np.stack([numbers[:, :-1], numbers[:, 1:]], axis=-1).reshape(-1, 2))
    elif (dim, vertices) == (2, 4):
        block = ("quad", numbers[:, [0, 1, 3, 2]])
    else:
        block = ("triangle" if dim == 2 else "tetra", numbers)
    points = np.pad(frames.points.reshape(-1, dim), ((0, 0), (0, 3 - dim)))
    values = {name: history[index].ravel() for name, history in frames.values.items()}
    meshio.Mesh(points, [block], point_data=values).write(path, file_format="vtu")


def paraview_files(frames: Frames) -> dict[str, str | Callable[[Path], None]]:
    """By file name, its text or what writes it."""
    names = [f"fields/{i:03d}.vtu" for i in range(len(frames.times))]
    entries = "".join(
        f'<DataSet timestep="{t:.12g}" file="{name}"/>\n'
        for t, name in zip(frames.times, names, strict=True)
    )
    index = f'<VTKFile type="Collection" version="0.1">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
    return {
        "fields.pvd": index,
        **{name: partial(_write_frame, frames, i) for i, name in enumerate(names)},
    }
