"""Plans in, readings and their sensitivities out."""

import mpi4py.MPI  # noqa: F401 (the community build of DOLFINx cannot find its MPI library otherwise)
