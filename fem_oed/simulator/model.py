"""The `Model` and the `Response` of a user's simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_oed.errors import RunError
from fem_oed.model import (
    Discretisation,
    Envelope,
    Failure,
    FailureKind,
    Model,
    Quadrature,
    Request,
    Response,
)
from fem_oed.problem import SimulatorProblem
from fem_oed.simulator.differences import (
    FIRST_STEP,
    SHORTEST_STEP,
    STEP_RATIO,
    Differences,
    relative_error,
)
from fem_oed.simulator.function import SimulationError, UserFunction

_BATCH_SIZE = 8  # The cases run one by one. A few to a task keep the overhead of a quick one small.
_TIMES_FOR_LIMITS = 200  # A limited series is looked at this often, besides the reading times.
_SAME_TIME = 1e-12  # of the duration
_FISHER_ERROR = 2.0  # A Fisher matrix is quadratic in the sensitivities, so it doubles their error.
_UNCONVERGED = 0.1  # Sensitivities with a larger relative error are a failure, and not a result.
_REFERENCE_ACCURACY = 30  # times that of the model which it checks


@dataclass(frozen=True, eq=False)
class DifferenceSteps:
    """A simulator's discretisation: the relative step of the differences by each parameter.

    A step is NaN for a parameter whose sensitivities the simulator gives itself.
    """

    steps: np.ndarray
    natural_scales: float = 0.0

    def for_other_cases(self) -> "DifferenceSteps":
        """Return itself, since the steps are relative."""
        return self


@dataclass(frozen=True, eq=False)
class _Simulation:
    """One case at some times.

    Attributes:
        values: Readings and sensitivities, with shape (series, time, 1 + parameter).
        steps: Those of the differences.
        error: The estimated error, or NaN if the steps were given.
    """

    values: np.ndarray
    steps: DifferenceSteps
    error: float


@dataclass(eq=False)
class SimulatorModel(Model):
    """Runs a user's function for each case, and again for each finite difference.

    The function's own error is not known. The tolerance governs only the differences.

    Attributes:
        trusts_sensitivities: Whether those that the function returns are used.
        first_step: The relative step that the differences try first.
    """

    problem: SimulatorProblem
    request: Request
    tolerance: float
    trusts_sensitivities: bool = True
    first_step: float = FIRST_STEP

    name = "simulator"
    discretises_readings = False

    @property
    def batch_size(self) -> int:
        return _BATCH_SIZE

    def evaluate(
        self,
        cases: np.ndarray,
        discretisation: Discretisation | None = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> "SimulatorResponse":
        assert discretisation is None or isinstance(discretisation, DifferenceSteps)
        simulations, failures = {}, {}
        for i, case in enumerate(cases):
            try:
                simulations[i] = self.simulate(case, self.times, discretisation)
            except SimulationError as error:
                failures[i] = error.failure
        return SimulatorResponse(self, cases, simulations, failures)

    def finer(self, cases: np.ndarray, response: Response) -> DifferenceSteps | None:
        if response.failures:
            return None
        current = response.discretisation
        assert isinstance(current, DifferenceSteps)
        # A step that had to be lengthened is limited by noise, which a shorter one would magnify.
        can_shorten = (current.steps <= FIRST_STEP) & (current.steps / STEP_RATIO >= SHORTEST_STEP)
        if not can_shorten.any():
            return None
        return DifferenceSteps(np.where(can_shorten, current.steps / STEP_RATIO, current.steps))

    def with_request(self, request: Request) -> "SimulatorModel":
        return replace(self, request=request)

    def reference(self) -> "SimulatorModel":
        """Return the model with accurate differences, on steps that this one never takes."""
        return replace(
            self,
            tolerance=self.tolerance / _REFERENCE_ACCURACY,
            trusts_sensitivities=False,
            first_step=self.first_step / 2,
        )

    @cached_property
    def sensor_names(self) -> list[str]:
        """The names of the requested sensors, each once."""
        return list(dict.fromkeys(probe.name for probe in self.request.probes))

    @cached_property
    def series_names(self) -> list[str]:
        """All that the function must return: the sensors, and then the other limited series."""
        return list(dict.fromkeys([*self.sensor_names, *self.request.limits]))

    @cached_property
    def noise(self) -> np.ndarray:
        """The standard deviation of each of `sensor_names`, or zero if that is not stated."""
        noise = {probe.name: probe.sensor.noise or 0.0 for probe in self.request.probes}
        return np.array(list(noise.values()), dtype=float)

    @cached_property
    def times(self) -> np.ndarray:
        """The times at which every case is simulated."""
        duration = self.problem.duration
        grids = [probe.times for probe in self.request.probes if probe.times is not None]
        if len(grids) < len(self.request.probes):
            grids.append(Quadrature(duration).times)
        if self.request.limits:
            grids.append(np.linspace(0, duration, _TIMES_FOR_LIMITS + 1)[1:])
        return _merged(grids, duration)

    def simulate(
        self, case: np.ndarray, times: np.ndarray, steps: DifferenceSteps | None
    ) -> _Simulation:
        """Simulate one case, and choose the steps of its differences unless they are given."""
        parameters, sensors = self.request.parameters, len(self.sensor_names)
        function = UserFunction(self.problem, self.series_names)
        output = function(case, times)
        given = output.sensitivities if self.trusts_sensitivities else {}
        values = np.zeros((*output.series.shape, 1 + len(parameters)))
        values[..., 0] = output.series
        used_steps, errors = np.full(len(parameters), np.nan), [0.0]
        allowed = self.tolerance / _FISHER_ERROR
        for i, name in enumerate(parameters):
            if any((sensor, name) not in given for sensor in range(sensors)):
                differences = self._differences(function, case, times, name, output.series)
                if steps is None or np.isnan(steps.steps[i]):
                    derivative, used_steps[i], error = differences.converge(
                        allowed, self.first_step
                    )
                    _require_convergence(name, error)
                    errors.append(_FISHER_ERROR * error)
                else:
                    used_steps[i] = steps.steps[i]
                    derivative = differences.derivative(used_steps[i])
                values[:sensors, :, 1 + i] = derivative
            for sensor in range(sensors):
                if (sensor, name) in given:
                    values[sensor, :, 1 + i] = given[sensor, name]
        if steps is not None:
            return _Simulation(values, DifferenceSteps(used_steps), np.nan)
        error = max(*errors, self._quadrature_error(times, values))
        return _Simulation(values, DifferenceSteps(used_steps), error)

    def _differences(
        self,
        function: UserFunction,
        case: np.ndarray,
        times: np.ndarray,
        name: str,
        series: np.ndarray,
    ) -> Differences:
        column, sensors = self.problem.names.index(name), len(self.sensor_names)

        def simulate(value: float) -> np.ndarray:
            changed = case.copy()
            changed[column] = value
            return function(changed, times).series[:sensors]

        parameter = self.problem.study.parameters[name]
        return Differences(parameter, case[column], simulate, series[:sensors], self.noise)

    def _quadrature_error(self, times: np.ndarray, values: np.ndarray) -> float:
        """Estimate the error in the integral over time, for the sensors without reading times."""
        continuous = [
            self.sensor_names.index(probe.name)
            for probe in self.request.probes
            if probe.times is None
        ]
        if not continuous:
            return 0.0
        rule = Quadrature(self.problem.duration)
        nodes = _positions(times, rule.times, self.problem.duration)
        squares = values[continuous][:, nodes, 1:] ** 2
        integrals = np.einsum("t,stp->sp", rule.weights(), squares)
        rougher = np.einsum("t,stp->sp", rule.midpoint_weights(), squares)
        errors = np.abs(integrals - rougher) / np.where(integrals > 0, integrals, 1.0)
        return float(errors.max(initial=0.0))


class SimulatorResponse(Response):
    """Holds the readings at the model's `times`, and runs the function again for any others."""

    def __init__(
        self,
        model: SimulatorModel,
        cases: np.ndarray,
        simulations: Mapping[int, _Simulation],
        failures: Mapping[int, Failure],
    ) -> None:
        self.request, self.duration, self.failures = model.request, model.problem.duration, failures
        self.errors = np.full(len(cases), np.nan)
        for case, simulation in simulations.items():
            self.errors[case] = simulation.error
        self._model, self._cases, self._simulations = model, cases, simulations

    @property
    def discretisation(self) -> DifferenceSteps:
        steps = [simulation.steps.steps for simulation in self._simulations.values()]
        return DifferenceSteps(np.median(steps, axis=0))

    def at(self, times: np.ndarray, sensors: Sequence[int]) -> np.ndarray:
        model = self._model
        rows = [model.series_names.index(self.request.probes[i].name) for i in sensors]
        grid = _merged([model.times, times], self.duration)
        columns = _positions(grid, times, self.duration)
        values = np.zeros((len(self), len(rows), len(times), 1 + len(self.request.parameters)))
        for case, simulation in self._simulations.items():
            is_known = len(grid) == len(model.times)
            series = simulation.values if is_known else self._again(case, grid)
            values[case] = series[np.ix_(rows, columns)]
        return values

    def _again(self, case: int, times: np.ndarray) -> np.ndarray:
        """Simulate a case at more times. If it has no value at t = 0, that becomes NaN."""
        try:
            steps = self._simulations[case].steps
            return self._model.simulate(self._cases[case], times, steps).values
        except SimulationError as error:
            if times[0] > 0:
                raise RunError(f"between the readings, {error}") from None
        later = self._again(case, times[1:])
        return np.concatenate([np.full_like(later[:, :1], np.nan), later], axis=1)

    def envelopes(self, field: str) -> list[Envelope]:
        if not self._simulations:
            return []
        row = self._model.series_names.index(field)
        series = np.column_stack([each.values[row, :, 0] for each in self._simulations.values()])
        bounds = np.stack([series, series], axis=-1)
        return [Envelope(np.array(list(self._simulations)), self._model.times, bounds)]

    def select(self, case: int) -> "SimulatorResponse":
        if case in self.failures:
            return SimulatorResponse(self._model, self._cases[[case]], {}, {0: self.failures[case]})
        return SimulatorResponse(self._model, self._cases[[case]], {0: self._simulations[case]}, {})

    def distance(self, reference: Response) -> float:
        if not self.request.parameters:
            return np.nan  # Only the sensitivities can be checked.
        sensors = range(len(self.request.probes))
        noise = np.array([probe.sensor.noise or 0.0 for probe in self.request.probes])
        own, better = (each.at(self._model.times, sensors)[0] for each in (self, reference))
        errors = [
            relative_error(own[..., i], better[..., i], noise) for i in range(1, own.shape[-1])
        ]
        return _FISHER_ERROR * max(errors)


def _require_convergence(parameter: str, error: float) -> None:
    if error > _UNCONVERGED:
        message = (
            f"the simulator's differences by {parameter} do not converge: no two steps agree "
            f"within {100 * error:.0f} %. Make it more precise, or return its sensitivities"
        )
        raise SimulationError(f"parameters.{parameter}", message, FailureKind.NOT_CONVERGED)


def _merged(grids: Sequence[np.ndarray], duration: float) -> np.ndarray:
    """Return all the times in rising order. Those that differ by round-off count as one."""
    times = np.unique(np.concatenate(grids))
    return times[np.diff(times, prepend=-np.inf) > _SAME_TIME * duration]


def _positions(grid: np.ndarray, times: np.ndarray, duration: float) -> np.ndarray:
    """Return where each of the times is in a grid that they were merged into."""
    return np.searchsorted(grid, times - _SAME_TIME * duration)
