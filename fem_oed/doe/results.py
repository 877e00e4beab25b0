"""The records in which `design` reports what it found. All values are SI.

`DesignOutcome` holds an `OptimalDesign` for each of the study's designs, and that holds the best
`EvaluatedDesign`. Users read these records' attributes, so the names are public. A record's
`to_dict` spells out what result.json stores of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.estimation import EstimatedNoise
from fem_oed.model import WithSpatialError
from fem_oed.problem import Problem
from fem_oed.study import plan_of


@dataclass(frozen=True, eq=False)
class PlannedExperiment:
    """What to do in one experiment.

    Attributes:
        variables: The value of each design variable. That of a programme is a list of levels.
        sensors: The names of the sensors to use.
        positions: The coordinates of those sensors that are at a point.
        ranges: The lowest and the highest value that each limited field reaches.
        window: The times at which the readings start and stop, if the design has a window.
        refined: Whether a continuous search moved the plan off the grid.
    """

    variables: Mapping[str, Any]
    sensors: tuple[str, ...]
    positions: Mapping[str, tuple[float, ...]]
    ranges: Mapping[str, tuple[float, float]]
    window: tuple[float, float] | None
    refined: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "variables": self.variables,
            "sensors": self.sensors,
            "positions": self.positions,
            "ranges": self.ranges,
            "window": self.window,
            "refined": self.refined,
        }


@dataclass(frozen=True, eq=False)
class EvaluatedDesign:
    """One or more experiments, and how well they will determine the parameters.

    The attributes that a `PlannedExperiment` also has describe the first experiment. The others
    describe all the experiments together.

    Attributes:
        fisher: The Fisher matrix of the design's `estimate`, with shape (parameter, parameter).
            The priors are added to it, and the nuisance parameters are marginalised out.
        det: Its determinant, which is zero for a singular design.
        criterion: The design's criterion. It is one over the square of a typical relative error.
        std: The standard deviation of each estimate, or None for one that cannot be identified.
        std_once_fixed: The standard deviations of the others, once those in `OptimalDesign.fix`
            are taken as known.
        efficiency_bound: A lower bound on criterion(chosen) / criterion(best possible),
            from 0 to 1.
        experiments: Each experiment, from the first.
    """

    variables: Mapping[str, Any]
    sensors: tuple[str, ...]
    positions: Mapping[str, tuple[float, ...]]
    fisher: np.ndarray
    det: float
    criterion: float
    std: Mapping[str, float | None]
    std_once_fixed: Mapping[str, float]
    efficiency_bound: float
    ranges: Mapping[str, tuple[float, float]]
    window: tuple[float, float] | None
    refined: bool
    experiments: tuple[PlannedExperiment, ...] = ()

    def __post_init__(self) -> None:
        # The first experiment always agrees with the attributes that repeat it.
        object.__setattr__(self, "experiments", (self.run, *self.experiments[1:]))

    @property
    def run(self) -> PlannedExperiment:
        """The first experiment."""
        return PlannedExperiment(
            self.variables, self.sensors, self.positions, self.ranges, self.window, self.refined
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "variables": self.variables,
            "sensors": self.sensors,
            "positions": self.positions,
            "fisher": self.fisher,
            "det": self.det,
            "criterion": self.criterion,
            "std": self.std,
            "std_once_fixed": self.std_once_fixed,
            "efficiency_bound": self.efficiency_bound,
            "ranges": self.ranges,
            "window": self.window,
            "refined": self.refined,
            "experiments": [experiment.to_dict() for experiment in self.experiments],
        }


@dataclass(frozen=True)
class SearchSummary:
    """How a free programme was found, and how much better it is than simple ones.

    Attributes:
        starts: The number of starting points of the search.
        over_constant: Its criterion divided by that of the best constant level. It is None if no
            constant level is feasible and identifies as many parameters.
        over_single_step: The same ratio for the best programme with a single step.
        local: Whether the search is local, so that a better programme may exist.
    """

    starts: int
    over_constant: float | None
    over_single_step: float | None
    local: bool = True

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "starts": self.starts,
            "over_constant": self.over_constant,
            "over_single_step": self.over_single_step,
            "local": self.local,
        }


@dataclass(frozen=True, eq=False)
class Ranking:
    """All the plans that were solved. The first axis of each array is the plan.

    Attributes:
        variables: The values of the design variables, with shape (plan, variable).
        status: "ok", "infeasible" if the plan passes a limit, or "failed" if it was not solved.
        reason: Why a plan is not "ok", or where one that is "ok" has condensation.
        sensors: The sensors chosen, as indices of `names`, with shape (plan, sensor).
        names: The names of all the candidate sensors.
        det: The determinant of the Fisher matrix. It is NaN for a failed plan.
        criterion: The design's criterion.
        window: The time at which the plan's best window opens.
        ruled_out: How many plans each cause rules out.
        error: The solver's estimated error, measured as `model.tolerance` is. It is NaN for a
            failed plan.
    """

    variables: np.ndarray
    status: np.ndarray
    reason: np.ndarray
    sensors: np.ndarray
    names: tuple[str, ...]
    det: np.ndarray
    criterion: np.ndarray
    window: np.ndarray
    ruled_out: Mapping[str, int]
    error: np.ndarray

    @property
    def is_feasible(self) -> np.ndarray:
        """Whether each plan was solved and keeps within the limits."""
        return self.status == "ok"

    def sensor_names(self, plan: int) -> list[str]:
        """Return the names of the sensors that were chosen for the plan with this index."""
        return [self.names[sensor] for sensor in self.sensors[plan]]

    def count_by_status(self) -> dict[str, int]:
        """Return how many plans have each status."""
        statuses = ("ok", "infeasible", "failed")
        return {status: int(np.sum(self.status == status)) for status in statuses}


@dataclass(frozen=True, eq=False)
class Robustness:
    """How a robust plan does over the parameter samples, beside the plan that trusts the guess.

    Attributes:
        aim: "average" or "worst": what was maximised over the samples.
        parameters: The samples of each parameter that has a range, with shape (sample,).
        own_best: The best plan for each sample by itself, with shape (sample, variable).
        efficiency: The robust plan's criterion divided by that of each sample's own best plan.
        nominal_variables: The plan that is best for the guessed parameter values.
        nominal_efficiency: That plan's efficiency in each sample. It is zero where the plan fails
            or passes a limit.
    """

    aim: str
    parameters: Mapping[str, np.ndarray]
    own_best: np.ndarray
    efficiency: np.ndarray
    nominal_variables: Mapping[str, Any]
    nominal_efficiency: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "aim": self.aim,
            "parameters": self.parameters,
            "own_best": self.own_best,
            "efficiency": self.efficiency,
            "nominal_variables": self.nominal_variables,
            "nominal_efficiency": self.nominal_efficiency,
        }


@dataclass(frozen=True)
class Target:
    """How long the best plan must run to reach the precision that the design asks for.

    Attributes:
        duration: The shortest duration that reaches it, or None if none that was tried does.
        searched: The longest duration that was tried.
        reached: The relative standard deviations after `duration`, or else after `searched`.
        obstacle: Why no longer duration was tried.
        projected: If data drive the study and end too soon, the duration that would be needed if
            they went on alike.
        met_by_prior: Whether the prior reaches the precision before any reading.
    """

    duration: float | None
    searched: float
    reached: Mapping[str, float]
    obstacle: str = ""
    projected: float | None = None
    met_by_prior: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "duration": self.duration,
            "searched": self.searched,
            "reached": self.reached,
            "obstacle": self.obstacle,
            "projected": self.projected,
            "met_by_prior": self.met_by_prior,
        }


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One experiment of the best plan in detail, at the guessed parameter values.

    Attributes:
        times: The times of the histories below, with shape (time,).
        readings: The readings of the plan's sensors, with shape (sensor, time).
        sensitivities: The derivative of each reading with respect to each estimated parameter,
            multiplied by the parameter's size, with shape (sensor, time, parameter).
        extremes: The lowest and highest value of each limited field, with shape (time, 2).
        depths: Depths through a layered wall, with shape (depth,). It is empty for other models.
        profiles: For each sensed field, its sensitivities through the wall, scaled as
            `sensitivities` are, with shape (depth, time, parameter).
        durations: Times at which the readings could stop, with shape (duration,).
        precision: The relative standard deviations if they stopped then, with shape
            (duration, parameter). They are infinite while the Fisher matrix is singular.
        gain: The best criterion for each number of sensors. It is empty without `choose`.
        gain_sensors: The sensors that give each of those criteria.
        windows: The criterion of each window with its own best sensors, by the time at which the
            window opens. It is empty without `window`.
    """

    times: np.ndarray
    readings: np.ndarray
    sensitivities: np.ndarray
    extremes: Mapping[str, np.ndarray]
    depths: np.ndarray
    profiles: Mapping[str, np.ndarray]
    durations: np.ndarray
    precision: np.ndarray
    gain: Mapping[int, float]
    gain_sensors: Mapping[int, tuple[str, ...]]
    windows: Mapping[float, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores. The histories are not among them."""
        return {
            "windows": [
                {"start": start, "criterion": criterion}
                for start, criterion in self.windows.items()
            ],
            "gain": [
                {"count": count, "criterion": criterion, "sensors": self.gain_sensors[count]}
                for count, criterion in self.gain.items()
            ],
        }


@dataclass(frozen=True, eq=False)
class OptimalDesign:
    """The solution of one of the study's design problems.

    Attributes:
        name: The design's name.
        estimate: The parameters and quantities that are to be estimated.
        values: The value that was assumed for each parameter.
        quantities: The value that follows for each quantity that the design names.
        rank: The numerical rank of the Fisher matrix of `estimate`.
        trade_offs: The groups of parameters whose effects the readings cannot tell apart.
        fix: What must be taken as known so that the rest can be identified. The plans are ranked
            on that rest.
        best: The best plan.
        ranking: All the plans that were solved.
        robust: How the best plan does over the parameter samples, for a robust design.
        target: The duration that is needed, for a design with a target.
        evidence: The diagnostics of the first experiment.
        noise: The noise that the prior's fit found, for each sensor that is given that noise.
        search: How the programme was found, for a design with a free programme.
        later_evidence: The diagnostics of the experiments after the first.
    """

    name: str
    estimate: tuple[str, ...]
    values: Mapping[str, float]
    quantities: Mapping[str, float]
    rank: int
    trade_offs: tuple[tuple[str, ...], ...]
    fix: tuple[str, ...]
    best: EvaluatedDesign
    ranking: Ranking
    robust: Robustness | None
    target: Target | None
    evidence: Diagnostics
    noise: Mapping[str, EstimatedNoise]
    search: SearchSummary | None = None
    later_evidence: tuple[Diagnostics, ...] = ()

    @property
    def identifiable(self) -> bool:
        """Whether everything in `estimate` can be identified."""
        return self.rank == len(self.estimate)

    @property
    def case(self) -> np.ndarray:
        """The assumed parameter values and then the best plan's variables, as one array."""
        return plan_of({**self.values, **self.best.variables})

    @property
    def run_count(self) -> int:
        """The number of experiments in the best plan."""
        return 1 + len(self.later_evidence)

    def run(self, number: int) -> "OptimalDesign":
        """Return the same design with one of its experiments in the place of the first.

        Args:
            number: The experiment's number, counted from 1.

        Raises:
            InputError: If there is no such experiment.
        """
        if not 1 <= number <= self.run_count:
            raise InputError(
                f'"{self.name}" has {self.run_count} experiment(s), and no number {number}'
            )
        if number == 1:
            return self
        experiment = self.best.experiments[number - 1]
        best = replace(self.best, **vars(experiment))
        return replace(self, best=best, evidence=self.later_evidence[number - 2])

    def value(self, name: str) -> float:
        """Return the assumed value of a parameter or a quantity."""
        return {**self.values, **self.quantities}[name]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that result.json stores."""
        return {
            "name": self.name,
            "estimate": self.estimate,
            "rank": self.rank,
            "identifiable": self.identifiable,
            "trade_offs": self.trade_offs,
            "fix": self.fix,
            "values": self.values,
            "quantities": self.quantities,
            "best": self.best.to_dict(),
            "robust": self.robust.to_dict() if self.robust else None,
            "target": self.target.to_dict() if self.target else None,
            "noise": {sensor: noise.to_dict() for sensor, noise in self.noise.items()},
            "search": self.search.to_dict() if self.search else None,
            **self.evidence.to_dict(),
            "plans": self.ranking.count_by_status(),
            "ruled_out": self.ranking.ruled_out,
        }


@dataclass(frozen=True, eq=False)
class DesignOutcome(WithSpatialError):
    """The solutions of all of a study's design problems.

    Its `spatial_error` is that of the chosen sensors' Fisher matrix, at worst among the designs.

    Attributes:
        problem: The study, bound to its model.
        designs: The solution of each design, by its name.
        unanswered: The designs for which no plan is feasible, each with the reason.
        solves: How many times the model was solved.
        warnings: What the user should know before trusting the result.
        estimated_error: The solver's largest error in any feasible plan, measured as
            `model.tolerance` is.
    """

    problem: Problem
    designs: Mapping[str, OptimalDesign]
    unanswered: Mapping[str, str]
    solves: int
    warnings: tuple[str, ...]
    estimated_error: float

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json that are particular to `design`."""
        return {
            "command": "design",
            "designs": [design.to_dict() for design in self.designs.values()],
            "unanswered": self.unanswered,
            "solves": self.solves,
            "study": self.problem.study.source,
        }
