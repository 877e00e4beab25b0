"""The records in which `simulate`, `check` and `verify` report what they found. All values are SI.

Users read these records' attributes, so the names are public. A record's `to_dict` spells out what
result.json stores of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_oed.doe import DesignOutcome
from fem_oed.model import Frames, WithSpatialError
from fem_oed.problem import Problem

# If more of a Monte Carlo check's fits fail, the errors of the rest are no fair sample.
_TOLERABLE_FAILURE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class SimulationOutcome(WithSpatialError):
    """What the sensors read under one plan.

    Attributes:
        problem: The study, bound to its model.
        variables: The value of each design variable. That of a programme is a list of levels.
        times: The times of the readings, with shape (time,).
        readings: Each sensor's readings, with shape (time,). With noise, they are NaN at the times
            at which that sensor is not read.
        sensitivities: The derivatives of the readings, with shape (time,), by sensor and then by
            parameter. It is empty unless they were asked for.
        fields: The whole fields at a series of times, if they were asked for.
        warnings: What the user should know before trusting the result.
        estimated_error: The solver's error in the readings and the sensitivities, measured as
            `model.tolerance` is. It is NaN after a failure.
        failure: Why the solve stopped before the end. It is empty if the solve did not.
    """

    problem: Problem
    variables: Mapping[str, Any]
    times: np.ndarray
    readings: Mapping[str, np.ndarray]
    sensitivities: Mapping[str, Mapping[str, np.ndarray]]
    fields: Frames | None
    warnings: tuple[str, ...]
    estimated_error: float
    failure: str


@dataclass(frozen=True, eq=False)
class CheckOutcome(WithSpatialError):
    """The size of a study, and what a trial of some of its plans showed.

    Its `spatial_error` is the largest in a trial, for the sensors that would be chosen there.

    Attributes:
        problem: The study, bound to its model.
        plans: The number of plans on the grid.
        rows: The number of parameter samples for which each plan is solved.
        sensors: The number of sensors, with every candidate counted.
        tangents: The parameters for which sensitivities are computed.
        tried: The number of plans that were solved in the trial.
        cells: The largest number of cells in a trial's mesh.
        steps: The largest number of time steps in a trial.
        error: The error against a finer solve, measured as `model.tolerance` is. It is that of the
            Fisher matrices, or of the readings if the study has no designs.
        failures: The reason for each trial solve that failed.
        seconds: The time that all the plans would take on one rank, or on one group of ranks.
        megabytes: The memory that each rank would need.
        warnings: What the user should know before running the study.
        solver: The backend that solves the study, as `model.solver` names it.
        why_not_kernel: If that is "dolfinx", why it is neither the kernel for layered walls nor the
            reduced model for meshes. Otherwise it is empty.
    """

    problem: Problem
    plans: int
    rows: int
    sensors: int
    tangents: tuple[str, ...]
    tried: int
    cells: int
    steps: int
    error: float | None
    failures: tuple[str, ...]
    seconds: float
    megabytes: float
    warnings: tuple[str, ...]
    solver: str
    why_not_kernel: str

    @property
    def space_error(self) -> float | None:
        """Another name for `spatial_error`."""
        return self.spatial_error


@dataclass(frozen=True, eq=False)
class MonteCarloSummary:
    """The errors seen in fits to many synthetic replicates of one plan.

    Attributes:
        value: The value of the variable, or the number of sensors, that `verify` steps through.
            It is None for the summary at the best plan.
        variables: The plan.
        sensors: The sensors that it reads.
        runs: The number of replicates.
        failures: How many fits did not converge, by cause. `rmse` and `coverage` leave them out.
        predicted: The standard deviation of each estimate by the Fisher matrix. It is infinite
            where that matrix is singular.
        rmse: The root mean square error of each estimate.
        coverage: The share of the replicates whose 95 % interval holds the true value. The
            intervals rest on the stated noise.
    """

    value: float | None
    variables: Mapping[str, Any]
    sensors: tuple[str, ...]
    runs: int
    failures: Mapping[str, int]
    predicted: Mapping[str, float]
    rmse: Mapping[str, float]
    coverage: Mapping[str, float]

    @property
    def failed(self) -> int:
        """How many fits did not converge."""
        return sum(self.failures.values())

    @property
    def is_reliable(self) -> bool:
        """Whether few enough fits failed for the observed errors to be trusted."""
        return self.failed <= _TOLERABLE_FAILURE_SHARE * self.runs

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "value": self.value,
            "variables": self.variables,
            "sensors": self.sensors,
            "runs": self.runs,
            "failures": self.failures,
            "predicted": self.predicted,
            "rmse": self.rmse,
            "coverage": self.coverage,
            "failed": self.failed,
        }


@dataclass(frozen=True, eq=False)
class VerifyOutcome(DesignOutcome):
    """The solutions of a study's design problems, with a Monte Carlo check of each.

    Attributes:
        seed: The seed of the synthetic noise.
        over: The variable that was stepped through, or "sensors", or None.
        at_best: The check at the best plan, by design. It lacks a design that identifies nothing.
        series: The check at each value of `over`, by design. It is empty without `over`.
    """

    seed: int
    over: str | None
    at_best: Mapping[str, MonteCarloSummary]
    series: Mapping[str, tuple[MonteCarloSummary, ...]]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json that are particular to `verify`."""
        return {
            "command": "verify",
            "seed": self.seed,
            "over": self.over,
            "designs": [
                design.to_dict() | self._check_to_dict(design.name)
                for design in self.designs.values()
            ],
            "unanswered": self.unanswered,
            "solves": self.solves,
            "study": self.problem.study.source,
        }

    def _check_to_dict(self, design: str) -> dict[str, Any]:
        """Return the keys that the Monte Carlo check adds to those of a design."""
        if design not in self.at_best:
            return {}
        at_best = self.at_best[design]
        return {
            "rmse": at_best.rmse,
            "predicted": at_best.predicted,
            "coverage": at_best.coverage,
            "runs": at_best.runs,
            "failed": at_best.failed,
            "failures": at_best.failures,
            "over": [summary.to_dict() for summary in self.series[design]],
        }
