"""Where do three thermocouples go in a timber-stud wall?

This is a 2-D design, with sensitivity maps for ParaView.

    mpirun -n 2 python demos/timber_stud.py
"""

from importlib.resources import files

from mpi4py import MPI

import fem_oed

study = fem_oed.load(files("fem_oed") / "studies" / "timber_stud.toml")
result = fem_oed.design(study)
result.save("out/timber_stud")

# One plan is left, so all the ranks share its mesh.
best = study.set(**result.designs["stud and insulation"].best.variables)
maps = fem_oed.simulate(best, sensitivities=True, fields=True, ranks_per_plan=MPI.COMM_WORLD.size)
maps.save("out/timber_stud")
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print("Open out/timber_stud/fields.pvd in ParaView.")
