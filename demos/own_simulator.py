"""Design, fit and verify with a simulator of your own: the DOLFINx script in demos/simulator.

mpirun -n 2 python demos/own_simulator.py
"""

from pathlib import Path

from mpi4py import MPI

import fem_oed

study = fem_oed.load(Path(__file__).parent / "simulator" / "post.toml")
verified = fem_oed.verify(study, runs=16)
best = verified.designs["wood"].best

# A simulated post, whose wood is not quite what was guessed, stands in for the laboratory.
planned = study.set(**best.variables)
log = fem_oed.simulate(planned.set(k="0.16 W/m/K", c="850 kJ/m^3/K"), noise=True).to_frame()
data = {"table": log, "columns": {name: name for name in best.sensors}}
fitted = fem_oed.fit(planned.change("data", [data]))

if MPI.COMM_WORLD.rank == 0:
    print(verified, fitted, sep="\n\n")
