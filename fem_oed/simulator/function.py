"""Call a user's simulator, and check what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_oed.errors import InputError, listed, unknown
from fem_oed.model import Failure, FailureKind
from fem_oed.problem import SimulatorProblem, describe_error

_KEY = "model.simulator"


class SimulationError(Exception):
    """The simulator has no result for one case. Other cases may still succeed."""

    def __init__(
        self, key: str, message: str, kind: FailureKind = FailureKind.SIMULATOR_ERROR
    ) -> None:
        super().__init__(message)
        self.failure = Failure(kind, key, message)


@dataclass(frozen=True, eq=False)
class Output:
    """What one call returned.

    Attributes:
        series: The readings, with shape (name, time).
        sensitivities: Those that the simulator gave itself, by the series' index and the parameter.
    """

    series: np.ndarray
    sensitivities: Mapping[tuple[int, str], np.ndarray]


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A study's simulator, as a function from a case to arrays.

    Attributes:
        problem: The study.
        names: The series that are wanted of it.
    """

    problem: SimulatorProblem
    names: Sequence[str]

    def __call__(self, case: np.ndarray, times: np.ndarray) -> Output:
        """Simulate one case, of shape (name,).

        Raises:
            SimulationError: If the simulator raises an exception, or a value is not finite.
            InputError: If what it returns has the wrong form, as it then would for every case.
        """
        returned = self._run(case, times)
        if isinstance(returned, tuple) and len(returned) == 2:
            readings, sensitivities = returned
        else:
            readings, sensitivities = returned, {}
        if not isinstance(readings, Mapping):
            raise InputError(
                f"{_KEY}: expected it to return a dict of readings by sensor, such as "
                f'{{"{self.names[0]}": array}}, got {type(readings).__name__}'
            )
        if missing := [name for name in self.names if name not in readings]:
            found = listed(map(str, readings)) if readings else "nothing"
            raise InputError(f"{_KEY}: it returns no {listed(missing)}; it returns {found}")
        series = [self._series(f'"{name}"', readings[name], times) for name in self.names]
        return Output(np.array(series), self._sensitivities(sensitivities, readings, times))

    def _run(self, case: np.ndarray, times: np.ndarray) -> Any:
        values = self.problem.arguments(case)
        try:
            # NumPy need not warn of a value that is not finite, since it is reported as a failure.
            with np.errstate(all="ignore"):
                return self.problem.simulator(values, times.copy())
        except (Exception, SystemExit) as error:
            message = f"the simulator raised {describe_error(error)}"
            raise SimulationError(type(error).__name__, message) from error

    def _series(self, label: str, returned: Any, times: np.ndarray) -> np.ndarray:
        """Return a checked copy, since the simulator may use its own array again."""
        try:
            series = np.asarray(returned).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{_KEY}: {label} is not an array of real numbers") from None
        if series.shape != times.shape:
            raise InputError(
                f"{_KEY}: {label} has the shape {series.shape}, but it needs one value for each of "
                f"the {len(times):,} times"
            )
        if not np.isfinite(series).all():
            first = int(np.argmin(np.isfinite(series)))
            when = self.problem.when(times[first])
            raise SimulationError(
                label, f"the simulator gave {series[first]} for {label} at {when}"
            )
        return series

    def _sensitivities(
        self, returned: Any, readings: Mapping[str, Any], times: np.ndarray
    ) -> dict[tuple[int, str], np.ndarray]:
        is_nested = isinstance(returned, Mapping) and all(
            isinstance(by_parameter, Mapping) for by_parameter in returned.values()
        )
        if not is_nested:
            raise InputError(
                f"{_KEY}: expected the sensitivities by sensor and then by parameter, "
                "as in sensitivities[sensor][parameter] = array"
            )
        parameters = self.problem.study.parameters
        found = {}
        for name, by_parameter in returned.items():
            if name not in readings:
                error = unknown("sensor", str(name), map(str, readings))
                raise InputError(f"{_KEY}: in its sensitivities: {error}")
            for parameter, series in by_parameter.items():
                if parameter not in parameters:
                    error = unknown("parameter", str(parameter), parameters)
                    raise InputError(f'{_KEY}: in the sensitivities of "{name}": {error}')
                if name in self.names:
                    label = f'the sensitivity of "{name}" to {parameter}'
                    found[self.names.index(name), parameter] = self._series(label, series, times)
        return found
