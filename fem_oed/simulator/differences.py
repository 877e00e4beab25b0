"""Sensitivities by finite differences of second order, and the choice of their steps.

A long step has a truncation error. A short one magnifies the simulator's own noise, such as that
of an adaptive solver. Neither is known beforehand. So the differences for two neighbouring steps
are compared, and the step moves up or down for as long as that brings them closer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fem_oed.simulator.function import SimulationError
from fem_oed.study import Parameter

FIRST_STEP = 1e-3
"""Relative to the parameter's size. It leaves a truncation error of about a millionth."""
STEP_RATIO = 4.0
SHORTEST_STEP = 1e-6
_LONGEST_STEP = 0.1
_LEAST_SIZE = 1e-3  # of the parameter's scale: its size, where a fit takes its value through zero

# Each stencil has the weight of the function's value at so many steps from the centre.
_CENTRAL = {-1: -0.5, 1: 0.5}
_FORWARD = {0: -1.5, 1: 2.0, 2: -0.5}
_BACKWARD = {0: 1.5, -1: -2.0, -2: 0.5}

# A sensitivity per 100 % of its parameter counts as zero below these shares.
_ROUND_OFF = 1e-8  # of the reading
_BELOW_NOISE = 1e-6  # of the sensor's noise
_MINOR_SENSOR = 0.1  # A sensor that sees less than this share of the best is judged against that.


@dataclass(frozen=True, eq=False)
class Differences:
    """The finite differences of one case by one parameter.

    Attributes:
        parameter: Its entry in the study.
        value: Its value in this case.
        simulate: Returns the readings (sensor, time) for another value.
        readings: Those for `value`.
        noise: Each sensor's standard deviation, or zero if that is not stated.
    """

    parameter: Parameter
    value: float
    simulate: Callable[[float], np.ndarray]
    readings: np.ndarray
    noise: np.ndarray

    @property
    def size(self) -> float:
        """What steps are relative to: the size of the value, unless that may vanish."""
        limits, scale = self.parameter.range, self.parameter.scale
        may_vanish = self.value == 0 or bool(limits and limits[0] <= 0 <= limits[1])
        return max(abs(self.value), scale if may_vanish else _LEAST_SIZE * scale)

    def derivative(self, relative_step: float) -> np.ndarray:
        """Return the sensitivities (sensor, time). Those that are lost in round-off are zero.

        The difference is central if it can be. It is one-sided at an end of the parameter's range,
        and where the simulator fails on the other side.
        """
        step = relative_step * self.size
        errors = []
        for stencil in self._stencils(step):
            try:
                terms = [weight * self._at(k * step) for k, weight in stencil.items()]
            except SimulationError as error:
                errors.append(error)
            else:
                return self._without_round_off(np.sum(terms, axis=0) / step)
        raise errors[0]

    def converge(self, tolerance: float, first_step: float) -> tuple[np.ndarray, float, float]:
        """Choose the relative step among the multiples of `first_step` by powers of the ratio.

        Returns:
            The sensitivities, their relative step, and their estimated relative error. That is
            above the tolerance if no step meets it.
        """
        derivative = cache(lambda power: self.derivative(first_step * STEP_RATIO**power))

        def error(power: int) -> float:
            return relative_error(derivative(power), derivative(power - 1), self.noise)

        def is_better(power: int, than: int) -> bool:
            if not SHORTEST_STEP <= first_step * STEP_RATIO**power <= _LONGEST_STEP:
                return False
            try:
                return error(power) < error(than)
            except SimulationError:
                return False

        best = 0
        # Longer steps come first: rounded readings do not change at all over a very short one.
        for direction in (1, -1):
            while error(best) > tolerance and is_better(best + direction, than=best):
                best += direction
        return derivative(best), first_step * STEP_RATIO**best, error(best)

    def _at(self, change: float) -> np.ndarray:
        return self.simulate(self.value + change) if change else self.readings

    def _stencils(self, step: float) -> list[dict[int, float]]:
        low, high = self.parameter.range or (-np.inf, np.inf)
        within_range = [
            stencil
            for stencil in (_CENTRAL, _FORWARD, _BACKWARD)
            if all(low <= self.value + k * step <= high for k in stencil)
        ]
        return within_range or [_CENTRAL]

    def _without_round_off(self, derivative: np.ndarray) -> np.ndarray:
        effect = np.abs(derivative).max(axis=1) * self.size
        round_off = _ROUND_OFF * np.abs(self.readings).max(axis=1)
        is_real = effect > np.maximum(round_off, _BELOW_NOISE * self.noise)
        return np.where(is_real[:, None], derivative, 0.0)


def relative_error(series: np.ndarray, reference: np.ndarray, noise: np.ndarray) -> float:
    """Return the worst sensor's relative difference between two arrays (sensor, time).

    Each sensor counts in units of its `noise`, so that one which sees next to nothing need not be
    accurate in itself.
    """
    units = np.where(noise > 0, noise, 1.0)
    differences = np.linalg.norm(series - reference, axis=1) / units
    sizes = np.maximum(np.linalg.norm(series, axis=1), np.linalg.norm(reference, axis=1)) / units
    if not sizes.any():
        return 0.0
    return float(np.max(differences / np.maximum(sizes, _MINOR_SENSOR * sizes.max())))
