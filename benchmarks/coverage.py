"""How often the default 95 % intervals of `fit` hold the truth, for white and for AR(1) noise on the board.

    mpirun -n 2 python benchmarks/coverage.py [RUNS]

The study states the noise's size but not its correlation, which each fit must find in its own residuals.
"""

import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from measure import BUNDLED

import fem_oed

runs, world = int(sys.argv[1]) if sys.argv[1:] else 500, MPI.COMM_WORLD
board = fem_oed.load(BUNDLED / "board.toml").set(power="60 W/m^2", period="19.6 h")
fine = board.replace(model=board.source["model"] | {"tolerance": 1e-6})
exact, names = fem_oed.simulate(fine), list(board.columns)
lags = np.abs(np.subtract.outer(*[np.arange(len(exact.times))] * 2))

for memory in (0.0, 0.9):
    root, hits = 0.05 * np.linalg.cholesky(memory**lags), []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.csv")
        study = board.replace(data=[board.source["data"][0] | {"file": file}]).set(
            c=4.3e5, k0=0.105, k1=6e-4
        )
        for run in range(world.rank, runs, world.size):
            random = np.random.default_rng(run)
            columns = [
                exact.readings[name] + root @ random.standard_normal(len(root)) for name in names
            ]
            np.savetxt(
                file,
                np.c_[exact.times, *columns],
                delimiter=",",
                header=",".join(["t", *names]),
                comments="",
            )
            ends = {
                name: found.interval
                for name, found in fem_oed.fit(study, comm=MPI.COMM_SELF).estimates.items()
            }
            hits.append(
                [low <= board.parameters[name].value <= high for name, (low, high) in ends.items()]
            )
    shares = np.mean(world.allreduce(hits), axis=0)
    if world.rank == 0:
        print(
            f"AR(1) at {memory}:",
            ", ".join(f"{n} {100 * s:.1f} %" for n, s in zip(ends, shares, strict=True)),
        )
