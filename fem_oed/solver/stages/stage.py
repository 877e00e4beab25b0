"""The interface between time stepping and the backends that solve an implicit stage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from fem_oed.problem import Section
from fem_oed.solver.forms import Numbers, WeakForm
from fem_oed.solver.stages.bdf import NEWEST, Bdf
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.probe_weights import ProbeWeights

FIXED = -1
"""The mark in `Stage.owners` of an unknown that a Dirichlet condition sets."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Cases that share a mesh and their time steps, and what is read of them.

    Attributes:
        section: The mesh.
        cases: The cases' values as `with_initial_roots` gives them, with shape (case, name).
        probes: The probes, on this mesh.
        watched: The quantities that are wanted at every node after every step, as indices into
            `Outputs.quantities`.
        comm: The MPI ranks over which the mesh is partitioned.
        refinements: How often the first discretisation has been refined to give this one.
        has_limits: Whether the extremes of a watched quantity are wanted. If not, it only has to
            stay within the range of the physics.
    """

    section: Section
    cases: np.ndarray
    probes: ProbeWeights
    watched: tuple[int, ...]
    comm: Any
    refinements: int = 0
    has_limits: bool = False

    def max_over_ranks(self, local: Any) -> Any:
        """Return the elementwise maximum of a number or an array over the ranks. Collective.

        On more than one rank, NaN becomes infinity, because MPI's maximum may drop a NaN.
        """
        if self.comm.size == 1:
            return local
        overall = np.array(local, dtype=float, ndmin=1)
        overall = np.nan_to_num(overall, nan=np.inf, posinf=np.inf, neginf=-np.inf)
        self.comm.Allreduce(MPI.IN_PLACE, overall, MPI.MAX)
        return overall.reshape(np.shape(local))[()]


class Stage(ABC):
    """Solves residual(values, shift * values + past) = 0 for a batch, and keeps its history.

    For each time step, the caller sets the time in `numbers` and the formula in `bdf`, calls
    `solve`, and accepts the result with `bdf.keep`.

    A *quantity* is a field, a stored amount or a reading, in the order of `Outputs.quantities`. A
    *block* is the state or one of its tangents. On a partitioned mesh all methods are collective,
    and arrays hold this rank's share.

    Attributes:
        form: The weak form.
        problem: Its problem.
        quantities: The names of the quantities.
        batch: The cases, with their mesh and their probes.
        numbers: The time and the other numbers that the compiled code reads.
        bdf: The formula of the step, and the order of the history.
        owners: For each entry of the state vector, `case * fields + field`, or else `FIXED`.
        cells: The indices of the section's cells that are on this rank.
        readings: The probes' values from `observe`, with shape (case, probe, block). The ranks'
            shares add up.
        profiles: The watched quantities from `observe`, with shape (cell, node, watched, case).
        failure_cause: Why the last solve failed, if no case is to blame. Otherwise it is "".
    """

    owners: np.ndarray
    cells: np.ndarray
    readings: np.ndarray
    profiles: np.ndarray
    failure_cause: str = ""

    def __init__(self, backend: "Backend", batch: Batch) -> None:
        self.form = backend.form
        self.problem = backend.form.problem
        self.quantities = backend.outputs.quantities
        self.batch = batch
        self.numbers = Numbers(self.problem)
        self.bdf = Bdf()

    @abstractmethod
    def start(self) -> None:
        """Evaluate the initial values and their tangents, as if they were the stage just solved."""

    @abstractmethod
    def set_tolerances(self, errors: np.ndarray) -> None:
        """Set the absolute error allowed in a step, with shape (case, field, block)."""

    @abstractmethod
    def solve(self, state: np.ndarray, *, from_afar: bool = False) -> float:
        """Solve the stage by Newton's method.

        Args:
            state: A guess of the state vector, which is overwritten by the solution.
            from_afar: Whether the guess may be poor, unlike BDF's prediction. It then gets more
                iterations.

        Returns:
            How far the tangents lie from their prediction, in units of the error allowed. TS needs
            this for its error test, since it does not hold them. A scheme that controls the water
            content gets the distance of the water instead. If the solve fails, the result is NaN.
        """

    @abstractmethod
    def observe(self) -> None:
        """Fill `readings` and `profiles` from the newest step."""

    @abstractmethod
    def state(self) -> np.ndarray:
        """Return a copy of the newest step's state vector."""

    @abstractmethod
    def cell_values(self, position: int = NEWEST) -> np.ndarray:
        """Return all values at `NEWEST` or `COMPUTED`: (cell, node, quantity, block, case)."""

    @abstractmethod
    def error_by_case(self) -> np.ndarray:
        """Return a measure of each case's error in the last solve, with shape (case,).

        After a failure it is the size of Newton's last correction, and otherwise the distance from
        the prediction. The largest entry marks the case that holds the batch up.
        """

    @abstractmethod
    def replace_case(self, case: int, by: int) -> None:
        """Make a failed case a copy of a sound one, so that the rest of the batch can go on."""

    @abstractmethod
    def jacobian_diagonal(self, shift: float) -> np.ndarray:
        """Return the diagonal of a wall's Jacobian at each cell's middle node.

        The Jacobian is that of the first case, in the newest state and with rates of zero.

        Args:
            shift: The factor of the mass matrix in the Jacobian, in 1/s.

        Returns:
            An array with shape (cell, field).
        """

    def close(self) -> None:  # noqa: B027 (the kernel has nothing to free)
        """Free PETSc's memory. That is collective, so it cannot wait for the garbage collector."""

    def values_everywhere(self) -> np.ndarray:
        """Return the newest `cell_values` on all the cells of the mesh."""
        return self.gather_cells(self.cell_values())

    def gather_cells(self, local: np.ndarray) -> np.ndarray:
        """Turn an array whose first axis is this rank's `cells` into one over all the cells."""
        if self.batch.comm.size == 1:
            return local
        values = np.zeros((len(self.batch.section.cells), *local.shape[1:]))
        values[self.cells] = local
        self.batch.comm.Allreduce(MPI.IN_PLACE, values)
        return values


class Backend(Protocol):
    """A weak form that is compiled for one kind of stage. It serves any mesh and any cases.

    Attributes:
        name: "kernel", "reduced" or "dolfinx", as in `model.solver`.
        form: The weak form.
        outputs: What its stages can give.
    """

    name: str
    form: WeakForm
    outputs: Outputs

    def stage(self, batch: Batch) -> Stage:
        """Return a new stage for a batch. Collective."""
        ...
