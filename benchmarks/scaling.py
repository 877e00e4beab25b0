"""How time and memory grow with ranks, plans and cells. Each size runs in a process of its own.

python benchmarks/scaling.py [--rounds N]
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from measure import bundled, peak_megabytes

import fem_oed

SMALL = 2_000
LARGE = 20_000


class Cost(NamedTuple):
    """The wall time of a design, start-up apart, and the peak memory of its first rank."""

    seconds: float
    megabytes: float
    megabytes_above_start: float


def board(plans: int) -> fem_oed.Study:
    """Return the bundled board with so many plans, a fifth of them at each of its powers."""
    return bundled("board").change("variables.period.count", plans // 5)


def square(cells: int) -> fem_oed.Study:
    """Return one plan of the board's material, on a square of about so many triangles."""
    side = round(np.sqrt(cells / 2))
    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [0.1, 0.1]], [side, side])
    left = mesh.locate_entities_boundary(grid, 1, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(grid, 1, left, 1)
    section = fem_oed.Section.from_dolfinx(
        grid, materials="wood_fibre", facet_tags=tags, boundaries={"left": 1}
    )
    return bundled("board").replace(
        variables={},
        model={"physics": "heat", "mesh": section, "initial": {"T": "20 degC"}},
        boundaries={"left": {"heat_flux": "40*sin(pi*t/86400)^2*(1 + 10*y)"}},
        sensors=[{"name": "T", "field": "T", "at": [0.02, 0.05], "noise": 0.05, "every": 600}],
        designs=[{"name": "all", "estimate": ["c", "k0", "k1"]}],
    )


STUDIES = {"plans": board, "cells": square}


def measure_here(kind: str, size: int) -> Cost:
    """Design a study of one of the kinds in STUDIES, on the ranks of this process's job."""
    fem_oed.design(STUDIES[kind](10))  # compiles the forms
    study = STUDIES[kind](size)
    at_start = peak_megabytes()
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    fem_oed.design(study)
    return Cost(time.perf_counter() - began, peak_megabytes(), peak_megabytes() - at_start)


def launch(kind: str, size: int, *, ranks: int = 1) -> Cost:
    """Run `measure_here` in a new job, and print its cost."""
    beside_python = Path(sys.executable).with_name("mpirun")
    mpirun = beside_python if beside_python.exists() else "mpirun"
    command = [mpirun, "-n", str(ranks), sys.executable, __file__, "--here", kind, str(size)]
    cost = Cost(*json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
    print(
        f"{size:6} {kind}, {ranks} rank(s): {cost.seconds:6.2f} s, "
        f"{cost.megabytes:4.0f} MB ({cost.megabytes_above_start:.0f} above start-up)",
        flush=True,
    )
    return cost


def ratios_of_one_round() -> dict[str, float]:
    few_plans = launch("plans", SMALL)
    many_plans = launch("plans", LARGE)
    on_two_ranks = launch("plans", LARGE, ranks=2)
    few_cells = launch("cells", SMALL)
    many_cells = launch("cells", LARGE)
    return {
        "two ranks, speed": many_plans.seconds / on_two_ranks.seconds,
        "ten times the plans, time": many_plans.seconds / few_plans.seconds,
        "ten times the plans, memory": many_plans.megabytes / few_plans.megabytes,
        "ten times the cells, time": many_cells.seconds / few_cells.seconds,
        "ten times the cells, memory": many_cells.megabytes / few_cells.megabytes,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        kind, size = arguments.here
        cost = measure_here(kind, int(size))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(cost))
        return
    # The sizes take turns, so that a busy spell of the machine spoils one round and not the median.
    rounds = [ratios_of_one_round() for _ in range(arguments.rounds)]
    for name in rounds[0]:
        ratios = [found[name] for found in rounds]
        print(f"{name}: {np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


if __name__ == "__main__":
    main()
