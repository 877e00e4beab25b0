"""An ordinary DOLFINx script: the cross-section of a timber post with a heating foil on one face.

It knows nothing of fem-oed. Run by itself, it prints the temperatures after one hour.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc

WIDTH = 0.06  # m
ROOM = 293.15  # K
POWER = 150.0  # W/m², of the foil at x = 0
TIME_STEP = 120.0  # s
THERMOCOUPLES = {
    "foil": (0.0, 0.03),
    "centre": (0.03, 0.03),
    "side": (0.01, 0.06),
    "back": (0.06, 0.03),
}

# Each rank simulates plans of its own, so each needs the whole mesh.
domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [WIDTH, WIDTH]], [6, 6])
V = fem.functionspace(domain, ("Lagrange", 2))
nodes = V.tabulate_dof_coordinates()[:, :2]
dofs = [np.linalg.norm(nodes - point, axis=1).argmin() for point in THERMOCOUPLES.values()]

foil_facets = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, foil_facets, 1))

# The backward Euler method, for the rise in temperature above the room.
k, c, h, flux = (fem.Constant(domain, 0.0) for _ in range(4))
rise, v = ufl.TrialFunction(V), ufl.TestFunction(V)
previous = fem.Function(V)
F = (
    c * (rise - previous) / TIME_STEP * v * ufl.dx
    + k * ufl.dot(ufl.grad(rise), ufl.grad(v)) * ufl.dx
    + h * rise * v * ds
    - flux * v * ds(1)
)
a, L = fem.form(ufl.lhs(F)), fem.form(ufl.rhs(F))


def temperatures(values: dict[str, float], times: np.ndarray) -> dict[str, np.ndarray]:
    """Return what each thermocouple reads at some times. All values are SI."""
    k.value, c.value, h.value = values["k"], values["c"], values["h"]
    A = assemble_matrix(a)
    A.assemble()
    solver = PETSc.KSP().create(domain.comm)
    solver.setOperators(A)
    solver.setType("preonly")
    solver.getPC().setType("lu")

    previous.x.array[:] = 0
    b = A.createVecLeft()
    steps = TIME_STEP * np.arange(np.ceil(times[-1] / TIME_STEP) + 1)
    history = [previous.x.array[dofs]]
    for start in steps[:-1]:
        share_heated = np.clip((values["heating"] - start) / TIME_STEP, 0, 1)
        flux.value = POWER * share_heated
        b.zeroEntries()
        assemble_vector(b, L)
        solver.solve(b, previous.x.petsc_vec)
        history.append(previous.x.array[dofs])
    for petsc_object in (solver, A, b):
        petsc_object.destroy()

    return {
        name: ROOM + np.interp(times, steps, series)
        for name, series in zip(THERMOCOUPLES, np.transpose(history), strict=True)
    }


if __name__ == "__main__":
    print(temperatures({"k": 0.13, "c": 7e5, "h": 8.0, "heating": 3600.0}, np.array([3600.0])))
