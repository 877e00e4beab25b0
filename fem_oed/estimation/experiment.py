"""One study under one plan, which a fit simulates again and again as it moves the unknowns.

An `Experiment` chooses a discretisation and returns a `Solve`. From a solve follow further ones, at
other values or on a finer discretisation. Both classes are immutable.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.model import (
    Discretisation,
    Failure,
    Model,
    ModelFactory,
    Request,
    Requirement,
    Response,
    SensorNuisance,
    nuisances_of,
)
from fem_oed.problem import Probe, Problem

# The estimates rest on the readings, which must meet the tolerance. Only an error that is far below
# the noise is harmless in any case.
_HARMLESS_SHARE_OF_NOISE = 0.01
# The sensitivities only steer the descent and size the intervals, so they may be this many
# tolerances off.
_SENSITIVITY_SLACK = 10
# A search only has to find the right valley. So whatever the study's tolerance, it solves on the
# discretisation from which a refinement towards this one would start.
_COARSE_TOLERANCE = 1e-3
# Inputs that agree within this relative difference are the same but for round-off.
_ROUND_OFF = 1e-12

type Values = Mapping[str, np.ndarray]
"""The values of each unknown at a batch of points, by its name. Each has shape (point,)."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the model is given for a batch of points.

    Attributes:
        cases: The values of `problem.names`, with shape (point, name).
        displacements: Those of the sensors in metres, with shape (point, sensor, axis). They are
            None if no position is uncertain.
    """

    cases: np.ndarray
    displacements: np.ndarray | None

    def matches(self, other: "Inputs") -> bool:
        """Tell whether other inputs of the same experiment differ by no more than round-off."""
        if len(self.cases) != len(other.cases) or not _is_close(self.cases, other.cases):
            return False
        if self.displacements is None or other.displacements is None:
            return True
        return _is_close(self.displacements, other.displacements)


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=_ROUND_OFF, atol=0)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model with all its inputs fixed, except for the unknowns. `make_experiment` makes one.

    Attributes:
        model: The simulation. Its request holds the sensors and the parameters to estimate.
        case: The values of `problem.names`, with shape (name,). Those that are estimated are
            replaced in each solve.
        parameter_names: What the fit calls each of `model.request.parameters`.
        prefix: What goes before its sensors' names, to tell them from other experiments'.
    """

    model: Model
    case: np.ndarray
    parameter_names: tuple[str, ...]
    prefix: str

    @property
    def problem(self) -> Problem:
        """The study."""
        return self.model.problem

    @property
    def probes(self) -> tuple[Probe, ...]:
        """The sensors, each with the times of all its readings."""
        return self.model.request.probes

    def nuisances(self, probe: Probe) -> dict[str, SensorNuisance]:
        """Return a sensor's nuisance parameters, by what the fit calls them."""
        by_name = {}
        for nuisance in nuisances_of(probe):
            owner = probe.sensor.instrument if nuisance.is_shared else probe.name
            by_name[f"{self.prefix}{owner} {nuisance.label}"] = nuisance
        return by_name

    def inputs(self, values: Values) -> Inputs:
        """Return the model's inputs for some values of the unknowns."""
        n_points = len(next(iter(values.values())))
        cases = np.tile(self.case, (n_points, 1))
        parameters = self.model.request.parameters
        for parameter, name in zip(parameters, self.parameter_names, strict=True):
            cases[:, self.problem.names.index(parameter)] = values[name]

        displacements = np.zeros((n_points, len(self.probes), self.problem.dimension))
        is_any_displaced = False
        for i, probe in enumerate(self.probes):
            for name, nuisance in self.nuisances(probe).items():
                if nuisance.axis is not None:
                    displacements[:, i, nuisance.axis] = values[name]
                    is_any_displaced = True
        return Inputs(cases, displacements if is_any_displaced else None)

    def solve(self, values: Values) -> "Solve | Failure":
        """Solve at one point, on a discretisation that meets the tolerance there."""
        inputs = self.inputs(values)
        model = self.model.near(inputs.cases)
        response = model.evaluate(inputs.cases, displacements=inputs.displacements)
        if response.all_failed:
            return response.failures[0]
        error = float(response.errors[0])
        return Solve(self, model, response.discretisation, error, inputs, response)

    def solve_coarsely(self, values: Values) -> "Solve | Failure":
        """Solve at a batch of points, on a cheap discretisation. It fails only if all points do."""
        inputs = self.inputs(values)
        model = self.model.near(inputs.cases)
        response = model.evaluate_coarsely(
            inputs.cases, displacements=inputs.displacements, tolerance=_COARSE_TOLERANCE
        )
        if response.all_failed:
            return response.failures[0]
        discretisation = response.discretisation.for_other_cases()
        return Solve(self, model, discretisation, np.nan, inputs, response)


@dataclass(frozen=True, eq=False)
class Solve:
    """An experiment's response at a batch of points, with all that is needed to solve others alike.

    Attributes:
        experiment: What was solved.
        model: The experiment's model, scaled for the points where the discretisation was chosen.
        discretisation: What further points are solved on.
        error: The discretisation's estimated error, in the tolerance's measure. It is NaN for a
            coarse one.
        inputs: What the model was given.
        response: What it returned. Some or all of the points may have failed.
    """

    experiment: Experiment
    model: Model
    discretisation: Discretisation
    error: float
    inputs: Inputs
    response: Response

    @property
    def sensitivity_error(self) -> float:
        """The largest relative error that the series of sensitivities may have."""
        return self.model.sensitivity_error(_SENSITIVITY_SLACK * self.error)

    def at(self, values: Values) -> "Solve":
        """Solve at other values on the same discretisation, or return itself if they are the same.

        The discretisation changes only if it makes a point fail and the model has a fallback.
        """
        inputs = self.experiment.inputs(values)
        if inputs.matches(self.inputs):
            return self
        return self._solve(inputs, self.discretisation, self.error)

    def finer_at(self, values: Values) -> "Solve | None":
        """Solve at values near these on the next finer discretisation, or return None if none."""
        inputs = self.experiment.inputs(values)
        finer = self.model.finer(inputs.cases, self.response)
        if finer is None:
            return None
        return self._solve(inputs, finer, self.error / self.model.error_reduction)

    def refinements(self) -> Iterator["Solve"]:
        """Yield the solves at the same values on ever finer discretisations."""
        responses = self.model.refinements(
            self.inputs.cases, self.response, displacements=self.inputs.displacements
        )
        error = self.error
        for response in responses:
            error /= self.model.error_reduction
            discretisation = response.discretisation
            yield replace(self, discretisation=discretisation, error=error, response=response)

    def _solve(self, inputs: Inputs, discretisation: Discretisation, error: float) -> "Solve":
        cases = inputs.cases
        displacements = inputs.displacements
        response = self.model.evaluate(cases, discretisation, displacements=displacements)
        rescued = self.model.fallback(cases, discretisation, response, displacements=displacements)
        if rescued is not None:
            response = rescued
            discretisation = rescued.discretisation.for_other_cases()
        return replace(
            self, discretisation=discretisation, error=error, inputs=inputs, response=response
        )


def make_experiment(
    problem: Problem,
    make_model: ModelFactory,
    *,
    probes: Sequence[Probe],
    estimated: Mapping[str, str],
    case: np.ndarray,
    prefix: str,
    resumable: bool = False,
) -> Experiment:
    """Make an experiment and its model. That may compile code, so call it in `Job.in_turn`.

    Args:
        problem: The study.
        make_model: Makes the model.
        probes: The sensors, each with the times of its readings.
        estimated: What the fit calls each parameter that it estimates, by the study's name for it.
        case: The values of `problem.names`, with shape (name,).
        prefix: This experiment's entry of `name_prefixes`.
        resumable: Whether the model may keep costly solves in the job's checkpoint.
    """
    parameters = tuple(name for name in problem.study.parameters if name in estimated)
    sensors = range(len(probes))
    readings = Requirement(
        sensors, [0], summed=True, negligible_share_of_noise=_HARMLESS_SHARE_OF_NOISE
    )
    sensitivities = Requirement(
        sensors, range(1, 1 + len(parameters)), summed=True, slack=_SENSITIVITY_SLACK
    )
    request = Request(parameters, tuple(probes), (readings, sensitivities))
    model = make_model(problem, request, checkpoint_key=prefix if resumable else None)
    return Experiment(model, case, tuple(estimated[name] for name in parameters), prefix)


def name_prefixes(n_experiments: int) -> list[str]:
    """Return what goes before the names in each experiment: "1: ", "2: ", or nothing for one."""
    if n_experiments == 1:
        return [""]
    return [f"{number}: " for number in range(1, n_experiments + 1)]
