"""Which two humidity steps show a wood fibre's storage and permeability best?

mpirun -n 2 python demos/humidity_steps.py
"""

from importlib.resources import files

from mpi4py import MPI

import fem_oed

study = fem_oed.load(files("fem_oed") / "studies" / "humidity_steps.toml")
# The chamber is opened on day 4 or day 8 only.
# `fem-oed design humidity_steps.toml` tries seven days.
study = study.replace(variables=study.source["variables"] | {"switch": ["4 d", "8 d"]})
result = fem_oed.design(study)
result.save("out/humidity_steps")
if MPI.COMM_WORLD.rank == 0:
    print(result)
