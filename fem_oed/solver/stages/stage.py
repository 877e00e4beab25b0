"""The interface between time stepping and the two ways to solve an implicit stage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from fem_oed.problem import Section
from fem_oed.solver.forms import Numbers, WeakForm
from fem_oed.solver.stages.bdf import NEWEST, Bdf
from fem_oed.solver.stages.probe_weights import Outputs, ProbeWeights

FIXED = -1


@dataclass(frozen=True, eq=False)
class Batch:
    """Cases that share a mesh and their time steps, and what is read of them."""

    section: Section
    cases: np.ndarray  # (case, name)
    probes: ProbeWeights
    watched: tuple[int, ...]
    """The quantities that are wanted at every node, at every step."""
    comm: Any
    """The ranks over which the mesh is partitioned."""

    def largest(self, local: Any) -> Any:
        """The maximum over the ranks, in which NaN counts as infinite. Collective."""
        if self.comm.size == 1:
            return local
        overall = np.nan_to_num(
            np.array(local, dtype=float, ndmin=1), nan=np.inf, posinf=np.inf, neginf=-np.inf
        )
        self.comm.Allreduce(MPI.IN_PLACE, overall, MPI.MAX)
        return overall.reshape(np.shape(local))[()]


class Stage(ABC):
    """Solves residual(values, shift * values + past) = 0 for the state and its tangents, and keeps their history.

    The caller sets the time in `numbers` and the formula in `bdf`, calls `solve`, and accepts with `bdf.keep`.
    A *quantity* is a field, a stored amount or a reading, in the order of `Outputs.quantities`.
    On a partitioned mesh, methods are collective and arrays hold this rank's share.
    """

    owners: np.ndarray
    """For each entry of the state vector: case * fields + field, or FIXED where a boundary sets it."""
    cells: np.ndarray
    """The section's cells that are on this rank."""
    readings: np.ndarray
    """(case, probe, block), from `observe`. The ranks' shares add up."""
    profiles: np.ndarray
    """(cell, node, watched quantity, case), from `observe`."""
    complaint: str = ""
    """Why the last solve failed, if the cause lies in no case."""

    def __init__(self, method: "Method", batch: Batch) -> None:
        self.form, self.quantities, self.batch = method.form, method.outputs.quantities, batch
        self.problem = self.form.problem
        self.numbers = Numbers(self.problem)
        self.bdf = Bdf()

    @abstractmethod
    def start(self) -> None:
        """Take the initial values as the stage just solved."""

    @abstractmethod
    def allow(self, errors: np.ndarray) -> None:
        """Set the error allowed in a step: (case, field, block)."""

    @abstractmethod
    def solve(self, state: np.ndarray, from_afar: bool = False) -> float:
        """Replace a guess of the state vector by the solution. A guess `from_afar` gets more iterations.

        Returns how far what TS does not hold is from its prediction, in units of the error allowed; NaN on failure.
        That is the tangents; or in a wet problem, the water.
        """

    @abstractmethod
    def observe(self) -> None:
        """Fill `readings` and `profiles` from the newest step."""

    @abstractmethod
    def state(self) -> np.ndarray:
        """A copy of the newest step's state vector."""

    @abstractmethod
    def cell_values(self, position: int = NEWEST) -> np.ndarray:
        """(cell, node, quantity, block, case), of the newest step or of the stage last tried."""

    @abstractmethod
    def trouble(self) -> np.ndarray:
        """How much each case is to blame for the last stage's failure, or for its error: (case,)."""

    @abstractmethod
    def replace(self, case: int, by: int) -> None:
        """Make a failed case a copy of a sound one, so that it no longer holds the batch up."""

    @abstractmethod
    def diagonal(self, shift: float) -> np.ndarray:
        """Of the first case's Jacobian at rest in the newest state, at the middle node of a wall's cells:
        (cell, field)."""

    def close(self) -> None:  # noqa: B027 (the kernel has nothing to free)
        """Free PETSc's memory now, rather than at a garbage collection that other ranks do not share."""

    def whole(self, local: np.ndarray) -> np.ndarray:
        """From an array over this rank's cells, the same over all the section's cells."""
        if self.batch.comm.size == 1:
            return local
        values = np.zeros((len(self.batch.section.cells), *local.shape[1:]))
        values[self.cells] = local
        self.batch.comm.Allreduce(MPI.IN_PLACE, values)
        return values


class Method(Protocol):
    """A weak form compiled for one kind of stage, for any mesh and any cases."""

    name: str
    """As `model.solver` has it."""
    form: WeakForm
    outputs: Outputs

    def stage(self, batch: Batch) -> Stage:
        """Set up a batch. Collective."""
        ...
