"""Simulate the designs' best plans in detail, with probes through the depth of a layered wall."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from fem_oed.doe.design_problem import DesignProblem
from fem_oed.doe.pilot_noise import sensor_information
from fem_oed.doe.results import PlannedExperiment
from fem_oed.doe.scoring import Scores
from fem_oed.doe.sweep import Sweep
from fem_oed.errors import RunError
from fem_oed.model import WHOLE_EXPERIMENT, Model, Response, Window
from fem_oed.problem import Probe
from fem_oed.stats import SandwichInformation
from fem_oed.study import plan_of

_DEPTHS = 41  # in the figure of the sensitivities through the wall


def sensors_of_plan(probes: Sequence[Probe], experiment: PlannedExperiment) -> list[Probe]:
    """Return an experiment's sensors among the study's probes, moved to where it puts them."""
    by_name = {probe.name: probe for probe in probes}
    return [
        replace(by_name[name], point=experiment.positions.get(name, by_name[name].point))
        for name in experiment.sensors
    ]


@dataclass(frozen=True, eq=False)
class BestPlan:
    """One design's best experiment, simulated at the guess.

    Attributes:
        scores: Those of the design's table. They say which parameters are judged.
        experiment: What is done.
        case: Its values, with shape (1, name).
        response: The model's response to that case.
        columns: Where the design's parameters are among the response's.
        fisher_columns: Where they and its shared offsets are in the response's Fisher matrices.
        sensors: The experiment's sensors, as indices of the response's.
        depths: Those of the profiles. There are none but on a layered wall.
        profiles: The response's sensors at those depths, by field.
    """

    scores: Scores
    experiment: PlannedExperiment
    case: np.ndarray
    response: Response
    columns: list[int]
    fisher_columns: list[int]
    sensors: list[int]
    depths: np.ndarray
    profiles: Mapping[str, list[int]]

    @property
    def design(self) -> DesignProblem:
        """The design problem."""
        return self.scores.design

    @property
    def window(self) -> Window:
        """When the sensors are read."""
        return self.experiment.window or WHOLE_EXPERIMENT

    def information(
        self, window: Window, sensors: Sequence[int] | None = None
    ) -> SandwichInformation:
        """Return the matrices (sensor, parameter, parameter) of its own sensors, or of others."""
        sensors = self.sensors if sensors is None else sensors
        information = sensor_information(self.response, sensors, window, self.design.pilot_noise)
        return information[0][:, *np.ix_(self.fisher_columns, self.fisher_columns)]

    def posterior_information(self, length: float, repeats: float = 1.0) -> np.ndarray:
        """Return the relative matrix after reading the sensors for so long, so many times over."""
        start = self.window[0]
        fisher = self.information((start, start + length)).sum().effective_fisher
        return np.asarray(self.design.posterior_information(repeats * fisher)[0])

    def blind_sensors(self) -> list[str]:
        """Return the names of its sensors whose readings no parameter changes."""
        count = len(self.columns)
        matrices = self.information(self.window).nominal_fisher[:, :count, :count]
        pairs = zip(self.experiment.sensors, matrices, strict=True)
        return [name for name, fisher in pairs if not fisher.any()]


class BestPlans:
    """The model for one best experiment of each of some designs. Making it may compile code.

    Args:
        sweep: The sweep of all the designs.
        bests: The scores and the experiment, by the index of the design.
    """

    def __init__(self, sweep: Sweep, bests: Mapping[int, tuple[Scores, PlannedExperiment]]) -> None:
        self._sweep, self._bests = sweep, bests
        self._cases = {
            d: sweep.problem.cases(plan_of(experiment.variables), scores.design.samples[0])
            for d, (scores, experiment) in bests.items()
        }
        self._depths = self._common_depths()
        self._profiles: dict[str, list[int]] = {}
        self._evaluate: Callable[[np.ndarray], Response]
        candidates = sweep.model.request.probes
        sensors = {d: sensors_of_plan(candidates, best) for d, (_, best) in bests.items()}

        index = {(probe.name, probe.point): i for i, probe in enumerate(candidates)}
        has_moved = any((each.name, each.point) not in index for each in chain(*sensors.values()))
        if has_moved or len(self._depths):
            self._evaluate = self._model_with_more_probes(sensors).evaluate
        else:  # the sweep reads all that is needed, and may still have the response
            self._evaluate = sweep.evaluate
            self._sensors = {
                d: [index[probe.name, probe.point] for probe in own] for d, own in sensors.items()
            }

    def _model_with_more_probes(self, sensors: Mapping[int, list[Probe]]) -> Model:
        """Return a model of the study's probes, then each experiment's, and then the profiles'."""
        sweep = self._sweep
        probes = list(sweep.model.request.probes)

        def add(more: list[Probe]) -> list[int]:
            probes.extend(more)
            return list(range(len(probes) - len(more), len(probes)))

        self._sensors = {d: add(own) for d, own in sensors.items()}
        for probe in chain(*sensors.values()):
            field = probe.sensor.field
            if len(self._depths) and probe.point and field not in self._profiles:
                self._profiles[field] = add([replace(probe, point=(x,)) for x in self._depths])

        requirements = [
            replace(sweep.requirement(d), probes=own, summed=True)
            for d, own in self._sensors.items()
        ]
        requirements += [sweep.requirement(d) for d in sensors if sweep.designs[d].entry.choose]
        request = replace(
            sweep.model.request, probes=tuple(probes), requirements=tuple(requirements)
        )
        return sweep.model.with_request(request)

    def _common_depths(self) -> np.ndarray:
        """Return depths that lie within a layered wall under all the plans."""
        problem = self._sweep.problem
        if not problem.wall:
            return np.empty(0)
        faces = problem.wall.depths(problem.names, np.vstack(list(self._cases.values())))
        return np.linspace(0, faces[:, -1].min(), _DEPTHS)

    def simulate(self) -> dict[int, BestPlan]:
        """Return each design's experiment with its response. Designs may share a simulation."""
        all_cases = np.vstack(list(self._cases.values()))
        cases, indices = np.unique(all_cases, axis=0, return_inverse=True)
        response = self._evaluate(cases)
        for failure in response.failures.values():
            raise RunError(f"a best plan could not be solved again in detail: {failure.message}")
        responses = [response.select(case) for case in range(len(cases))]
        plans = {}
        for (d, (scores, experiment)), i in zip(self._bests.items(), indices.ravel(), strict=True):
            plans[d] = BestPlan(
                scores=scores,
                experiment=experiment,
                case=self._cases[d],
                response=responses[i],
                columns=self._sweep.columns(d),
                fisher_columns=self._sweep.fisher_columns(d),
                sensors=self._sensors[d],
                depths=self._depths,
                profiles=self._profiles,
            )
        return plans
