"""How time and memory grow with ranks, plans and cells. Each size runs in a process of its own.

python benchmarks/scaling.py
"""

import json
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from measure import BUNDLED, peak_megabytes

import fem_oed


def board(plans: int) -> fem_oed.Study:
    study = fem_oed.load(BUNDLED / "board.toml")
    periods = {"from": "1 h", "to": "96 h", "count": plans // 5, "spacing": "log"}
    return study.replace(variables=study.source["variables"] | {"period": periods})


def square(cells: int) -> fem_oed.Study:
    side = round(np.sqrt(cells / 2))
    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [0.1, 0.1]], [side, side])
    left = mesh.locate_entities_boundary(grid, 1, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(grid, 1, left, 1)
    section = fem_oed.Section.from_dolfinx(
        grid, materials="wood_fibre", facet_tags=tags, boundaries={"left": 1}
    )
    return board(10).replace(
        variables={},
        model={"physics": "heat", "mesh": section, "initial": {"T": "20 degC"}},
        boundaries={"left": {"heat_flux": "40*sin(pi*t/86400)^2*(1 + 10*y)"}},
        sensors=[{"name": "T", "field": "T", "at": [0.02, 0.05], "noise": 0.05, "every": 600}],
        designs=[{"name": "all", "estimate": ["c", "k0", "k1"]}],
    )


def measure(kind: str, size: int) -> None:
    """Print the seconds of a design, start-up apart, and the peak memory."""
    make = {"plans": board, "cells": square}[kind]
    fem_oed.design(make(10))
    study, resting = make(size), peak_megabytes()
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    fem_oed.design(study)
    if MPI.COMM_WORLD.rank == 0:
        print(
            json.dumps([time.perf_counter() - began, peak_megabytes(), peak_megabytes() - resting])
        )


def launch(kind: str, size: int, ranks: int = 1) -> np.ndarray:
    mpirun = Path(sys.executable).with_name("mpirun")
    command = [
        mpirun if mpirun.exists() else "mpirun",
        "-n",
        str(ranks),
        sys.executable,
        __file__,
        kind,
        str(size),
    ]
    figures = np.array(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))
    print(
        f"{size:6} {kind}, {ranks} rank(s): {figures[0]:6.2f} s, {figures[1]:4.0f} MB ({figures[2]:.0f} above start-up)"
    )
    return figures


def compare() -> dict[str, float]:
    few, many, shared = (
        launch("plans", 2000),
        launch("plans", 20000),
        launch("plans", 20000, ranks=2),
    )
    small, large = launch("cells", 2000), launch("cells", 20000)
    return {
        "two ranks, speed": many[0] / shared[0],
        "ten times the plans, time": many[0] / few[0],
        "ten times the plans, memory": many[1] / few[1],
        "ten times the cells, time": large[0] / small[0],
        "ten times the cells, memory": large[1] / small[1],
    }


if __name__ == "__main__" and sys.argv[1:]:
    measure(sys.argv[1], int(sys.argv[2]))
elif __name__ == "__main__":
    # In turns, so that a busy spell of the machine spoils one round and not the median.
    rounds = [compare() for _ in range(5)]
    for name in rounds[0]:
        ratios = [found[name] for found in rounds]
        print(f"{name}: {np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
