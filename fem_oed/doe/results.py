"""What `design` finds. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.estimation.results import EstimatedNoise
from fem_oed.problem import PdeProblem
from fem_oed.study import plan_of


@dataclass(frozen=True, eq=False)
class PlannedExperiment:
    """What to do in one experiment."""

    variables: Mapping[str, Any]
    """A programme is a list of levels."""
    sensors: tuple[str, ...]
    positions: Mapping[str, tuple[float, ...]]
    ranges: Mapping[str, tuple[float, float]]
    window: tuple[float, float] | None
    refined: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """An experiment, and how well it will determine the parameters.

    Of several, the figures are those of them all together, and the fields of a `Run` are the first one's.
    """

    variables: Mapping[str, Any]
    sensors: tuple[str, ...]
    positions: Mapping[str, tuple[float, ...]]
    """Of the sensors that are at a point."""
    fisher: np.ndarray
    """About `estimate`, with priors added and nuisances marginalised."""
    det: float
    """Zero for a singular design."""
    criterion: float
    std: Mapping[str, float | None]
    """None for a parameter that trades off against others."""
    std_once_fixed: Mapping[str, float]
    """Of the other parameters, once those in `fix` are fixed."""
    efficiency_bound: float
    ranges: Mapping[str, tuple[float, float]]
    """The lowest and highest value of each limited field."""
    window: tuple[float, float] | None
    refined: bool
    experiments: tuple[PlannedExperiment, ...] = ()

    @property
    def run(self) -> PlannedExperiment:
        """The first experiment."""
        return PlannedExperiment(
            self.variables, self.sensors, self.positions, self.ranges, self.window, self.refined
        )


@dataclass(frozen=True)
class SearchSummary:
    """How a free programme was found. The search is local, so a better one may exist."""

    starts: int
    over_constant: float | None
    """Its criterion over that of the best constant level; None if none is feasible and identifies as much."""
    over_single_step: float | None
    local: bool = True


@dataclass(frozen=True, eq=False)
class Ranking:
    """A row for each plan that was solved."""

    variables: np.ndarray  # (plan, variable)
    status: np.ndarray  # "ok", "infeasible" or "failed"
    reason: np.ndarray  # why a plan is not "ok", or where one that is has condensation
    sensors: np.ndarray  # (plan, sensor): indices of `names`
    names: tuple[str, ...]
    det: np.ndarray  # NaN for a failed plan
    criterion: np.ndarray
    window: np.ndarray  # when the best window opens
    ruled_out: Mapping[str, int]
    """How many plans each cause rules out."""
    error: np.ndarray
    """The solver's estimate for each plan, in the tolerance's measure; NaN for a failed plan."""


@dataclass(frozen=True, eq=False)
class Robustness:
    """How the chosen plan does across the samples, beside the plan that trusts the guess."""

    aim: str
    parameters: Mapping[str, np.ndarray]  # (sample,), for each parameter with a range
    own_best: np.ndarray  # (sample, variable): each sample's own best plan
    efficiency: (
        np.ndarray
    )  # (sample,): the chosen plan's criterion over that of the sample's own best
    nominal_variables: Mapping[str, Any]
    nominal_efficiency: np.ndarray  # (sample,); zero where that plan fails or passes a limit


@dataclass(frozen=True)
class Target:
    """The shortest run of the best plan that reaches the precision asked for."""

    duration: float | None
    searched: float
    """The longest run that was tried."""
    reached: Mapping[str, float]
    """The relative standard deviations at `duration`, or else at `searched`."""
    obstacle: str = ""
    """Why no longer run was tried."""
    projected: float | None = None
    """Where data drive the study and end too soon: the duration needed if they went on alike."""
    met_by_prior: bool = False
    """Whether it is met before any reading."""


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The best plan in detail, at the guessed parameter values."""

    times: np.ndarray  # (time,)
    readings: np.ndarray  # (sensor of the plan, time)
    sensitivities: (
        np.ndarray
    )  # (sensor, time, estimate): the change in the reading per 100 % of the parameter
    extremes: Mapping[str, np.ndarray]  # (time, 2) of each limited field
    depths: np.ndarray  # (depth,); empty on a mesh
    profiles: Mapping[
        str, np.ndarray
    ]  # (depth, time, estimate): the like of `sensitivities`, by field
    durations: np.ndarray  # (duration,)
    precision: (
        np.ndarray
    )  # (duration, estimate): relative standard deviations, infinite while singular
    gain: Mapping[int, float]
    """The best criterion with so many sensors chosen; empty without `choose`."""
    gain_sensors: Mapping[int, tuple[str, ...]]
    windows: Mapping[float, float] = field(default_factory=dict)
    """By the time at which each opens, its criterion with its own best sensors; empty without `window`."""


@dataclass(frozen=True, eq=False)
class OptimalDesign:
    """The answer to one of the study's designs."""

    name: str
    estimate: tuple[str, ...]
    values: Mapping[str, float]
    """The values of all parameters that the design assumed."""
    quantities: Mapping[str, float]
    """Those of the quantities that it names."""
    rank: int
    trade_offs: tuple[tuple[str, ...], ...]
    fix: tuple[str, ...]
    """What to fix so that the rest can be identified. Plans are ranked on that rest."""
    best: Plan
    ranking: Ranking
    robust: Robustness | None
    target: Target | None
    evidence: Diagnostics
    noise: Mapping[str, EstimatedNoise]
    """The best plan's sensors that are given the noise which the prior's fit found."""
    search: SearchSummary | None = None
    later_evidence: tuple[Diagnostics, ...] = ()
    """Of the experiments after the first."""

    def run(self, number: int) -> "OptimalDesign":
        """With one of the experiments, counted from 1, in the place of the first."""
        if not 1 <= number <= (count := 1 + len(self.later_evidence)):
            raise InputError(f'"{self.name}" has {count} experiment(s), and no number {number}')
        if number == 1:
            return self
        best = replace(self.best, **vars(self.best.experiments[number - 1]))
        return replace(self, best=best, evidence=self.later_evidence[number - 2])

    def value(self, name: str) -> float:
        """Of a parameter or a quantity."""
        return {**self.values, **self.quantities}[name]

    @property
    def case(self) -> np.ndarray:
        """The assumed values and the best plan, as the solver takes them."""
        return plan_of({**self.values, **self.best.variables})

    @property
    def identifiable(self) -> bool:
        """Whether all of `estimate` can be found."""
        return self.rank == len(self.estimate)


@dataclass(frozen=True, eq=False)
class DesignOutcome:
    """The answers to all of a study's designs."""

    problem: PdeProblem
    designs: Mapping[str, OptimalDesign]
    unanswered: Mapping[str, str]
    """The designs for which no plan is feasible, and why."""
    solves: int
    warnings: tuple[str, ...]
    estimated_error: float
    """The largest of any feasible plan, in the tolerance's measure."""
