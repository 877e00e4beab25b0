"""What `simulate`, `check` and `verify` find. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_oed.doe.results import DesignOutcome
from fem_oed.model import Frames
from fem_oed.problem import PdeProblem


@dataclass(frozen=True, eq=False)
class SimulationOutcome:
    """What the sensors read. All values are SI."""

    problem: PdeProblem
    variables: Mapping[str, Any]
    times: np.ndarray
    readings: Mapping[str, np.ndarray]
    """(time,) by sensor. With noise, NaN at the times when that sensor is not read."""
    sensitivities: Mapping[str, Mapping[str, np.ndarray]]
    """(time,) by sensor, then by parameter."""
    fields: Frames | None
    warnings: tuple[str, ...]
    estimated_error: float
    """Of the readings and sensitivities, in the tolerance's measure; NaN after a failure."""
    failure: str
    """Why the solve stopped before the end, if it did."""


@dataclass(frozen=True, eq=False)
class CheckOutcome:
    """A study's size, and what a trial of some of its plans showed."""

    problem: PdeProblem
    plans: int
    rows: int
    """Sets of parameter values that each plan is solved for."""
    sensors: int
    tangents: tuple[str, ...]
    tried: int
    cells: int
    steps: int
    error: float | None
    """Against a finer solve: of the Fisher matrices in the tolerance's measure, or without designs, of the readings."""
    space_error: float | None
    """On a user's mesh, the same against elements of one degree more."""
    failures: tuple[str, ...]
    seconds: float
    """Of the whole sweep on one rank, or one group of ranks."""
    megabytes: float
    warnings: tuple[str, ...]
    solver: str
    """The path that it takes, as `model.solver` names it."""
    why_not_kernel: str


@dataclass(frozen=True, eq=False)
class MonteCarloSummary:
    """Many synthetic experiments under one plan."""

    value: float | None
    """Of the variable, or the number of sensors, that is being stepped through."""
    variables: Mapping[str, Any]
    sensors: tuple[str, ...]
    runs: int
    failures: Mapping[str, int]
    """How many fits did not converge, by cause. `rmse` and `coverage` are of the others."""
    predicted: Mapping[str, float]
    """The Fisher matrix's standard deviations; infinite where it is singular."""
    rmse: Mapping[str, float]
    coverage: Mapping[str, float]
    """The share of the runs whose 95 % interval, from the stated noise, holds the truth."""

    @property
    def failed(self) -> int:
        """How many fits did not converge."""
        return sum(self.failures.values())


@dataclass(frozen=True, eq=False)
class VerifyOutcome(DesignOutcome):
    """A design, with the errors seen in fits to synthetic data."""

    seed: int
    over: str | None
    at_best: Mapping[str, MonteCarloSummary]
    """By design."""
    series: Mapping[str, tuple[MonteCarloSummary, ...]]
    """By design: a trial for each value of `over`; empty without it."""
