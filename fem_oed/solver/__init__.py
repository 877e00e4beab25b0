"""Solve a problem's cases to a tolerance, with the sensitivities of what the sensors read.

A *case* is one set of values for the parameters and the design variables. Its *tangents* are the
derivatives of its fields by the parameters, which are solved for along with the fields (forward
sensitivity analysis). Cases are solved in *batches* that share a mesh and their time steps. Each
batch is solved on finer and finer discretisations, until two of them agree.

Design and estimation see all this only as a `Model`, which `FiniteElementModel` implements. To
learn how it works, start with `solver.py`. From the outside in:

- `finite_element_model.py`: the solver behind the `Model` interface.
- `observations.py`: each sensor's Fisher matrix, from a trace.
- `solver.py`: `Solver`, which compiles a problem and solves its cases.
- `batching.py`: how many cases are solved together, and which.
- `adaptivity/`: the refinement loop, its meshes and its error estimate.
- `attempt.py`: one solve of one batch on one discretisation.
- `stepping/`: the time loop of that solve.
- `stages/`: the equations of one time step, solved by a C kernel or by DOLFINx.
- `forms/`: the weak form and its tangents, and their compilation.

The values that pass between them:

- `request.py`: what to read, and what must be accurate.
- `scheme.py`: the high-order scheme, and the low-order one for liquid water.
- `solution.py`: discretisations, solutions and failed cases.
- `trace.py`: the readings at every step, and their interpolation.

And besides:

- `placed_probes.py`: where a probe lies when a layer's thickness varies.
- `spatial/`: the error in space on a user's mesh.
- `fields.py`: whole fields, for viewing.
- `replay.py`: kept solves, from which an interrupted fit resumes.
- `petsc_options.py`: the user's options for PETSc.

Example:
    import numpy as np

    import fem_oed
    from fem_oed.model import Requirement
    from fem_oed.problem import bind, expand_sensors
    from fem_oed.solver import Solver, SolverRequest

    layers = [{"material": "wood", "thickness": 0.1}]
    study = fem_oed.Study(
        duration="2 h",
        parameters={"k": 0.12},
        model={"physics": "heat", "layers": layers, "initial": {"T": 293.15}},
        materials={"wood": {"heat_capacity": 4e5, "conductivity": "k"}},
        boundaries={"left": {"heat_flux": 50}},
        sensors=[{"name": "T", "field": "T", "at": 0.01, "every": 600}],
    )
    problem = bind(study)
    probes = tuple(expand_sensors(problem))
    reading_and_sensitivity = Requirement(probes=[0], blocks=[0, 1])
    solver = Solver(problem, SolverRequest(("k",), probes, (reading_and_sensitivity,)))

    solution = solver.solve(problem.nominal[None]).only()
    values = solution.trace.at(np.array([3600.0, 7200.0]))  # (case, probe, time, [T, dT/dk])
"""

# The community build of DOLFINx finds its MPI library only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401

from fem_oed.solver.adaptivity import Differences, compare, tangent_error
from fem_oed.solver.batching import group_similar_cases
from fem_oed.solver.fields import solve_fields
from fem_oed.solver.finite_element_model import FiniteElementModel
from fem_oed.solver.replay import Replay
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.scheme import Scheme
from fem_oed.solver.solution import Discretisation, FailedCase, Solution, Solved
from fem_oed.solver.solver import Solver, weak_form_signature
from fem_oed.solver.stepping import SATURATED
from fem_oed.solver.trace import Trace, along_steps, probe_chunks

__all__ = [
    "SATURATED",
    "Differences",
    "Discretisation",
    "FailedCase",
    "FiniteElementModel",
    "Replay",
    "Scheme",
    "Solution",
    "Solved",
    "Solver",
    "SolverRequest",
    "Trace",
    "along_steps",
    "compare",
    "group_similar_cases",
    "probe_chunks",
    "solve_fields",
    "tangent_error",
    "weak_form_signature",
]
