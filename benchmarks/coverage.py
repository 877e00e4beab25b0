"""How often a fit's default 95 % intervals hold the truth, for white and for AR(1) noise.

    mpirun -n 2 python benchmarks/coverage.py [FITS]

The study, the bundled board, states the noise's size but not its correlation. Each fit must find
that in its own residuals.
"""

import argparse
from typing import Any

from mpi4py import MPI

import numpy as np
from measure import bundled
from scipy.linalg import toeplitz

import fem_oed

NOISE = 0.05  # K, as the study states it
GUESS = {"c": 4.3e5, "k0": 0.105, "k1": 6e-4}


def is_covered(board: fem_oed.Study, exact: Any, autocorrelation: float, seed: int) -> list[bool]:
    """Fit one noisy copy of the exact readings, and return which intervals hold the truth."""
    random = np.random.default_rng(seed)
    n_times = len(exact.times)
    root = NOISE * np.linalg.cholesky(toeplitz(autocorrelation ** np.arange(n_times)))
    columns = board.source["data"][0]["columns"]
    table = {"t": exact.times}
    for sensor in columns:
        table[sensor] = exact.readings[sensor] + root @ random.standard_normal(n_times)
    study = board.replace(data=[{"table": table, "columns": columns}]).set(**GUESS)
    estimates = fem_oed.fit(study, comm=MPI.COMM_SELF).estimates
    intervals = {name: estimates[name].interval for name in GUESS}
    return [low <= board.parameters[name].value <= high for name, (low, high) in intervals.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", nargs="?", type=int, default=500)
    world = MPI.COMM_WORLD
    own_seeds = range(world.rank, parser.parse_args().fits, world.size)
    board = bundled("board").set(power="60 W/m^2", period="19.6 h")
    exact = fem_oed.simulate(board.change("model.tolerance", 1e-6))
    for autocorrelation in (0.0, 0.9):
        own_fits = [is_covered(board, exact, autocorrelation, seed) for seed in own_seeds]
        shares = np.mean(world.allreduce(own_fits), axis=0)  # the sum of lists joins them
        if world.rank == 0:
            figures = (f"{n} {100 * share:.1f} %" for n, share in zip(GUESS, shares, strict=True))
            print(f"AR(1) at {autocorrelation}:", ", ".join(figures), flush=True)


if __name__ == "__main__":
    main()
