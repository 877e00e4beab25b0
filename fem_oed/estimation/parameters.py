"""What a fit estimates, and the coordinates in which it searches."""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.problem import PdeProblem, case_fault
from fem_oed.study import Parameter

_JUST_NEGATIVE = -1e-6  # of a value


@dataclass(frozen=True)
class Unknown:
    """A parameter, or a sensor's offset or displacement."""

    name: str
    start: float
    scale: float
    low: float = -np.inf
    high: float = np.inf
    sigma: float = np.inf
    is_positive: bool = False
    """Whether it is a size, which is searched on a logarithmic scale."""
    is_rough: bool = False
    """Whether its guess may be many times off, as a material's property may and a temperature may not."""


def unknown_of(name: str, parameter: Parameter) -> Unknown:
    """A study's parameter as something to estimate."""
    low, high = parameter.range or (-np.inf, np.inf)
    return Unknown(
        name,
        parameter.value,
        parameter.scale,
        low,
        high,
        parameter.sigma or np.inf,
        is_positive=low > 0,
    )


def examined(unknown: Unknown, problem: PdeProblem, parameter: str, case: np.ndarray) -> Unknown:
    """The unknown with what follows from its parameter's part in a problem.

    It is positive if the problem cannot have it just below zero. So a conductivity is, and a slope is not.
    """
    transfers = tuple(
        f".{problem.physics.surface(field).transfer}" for field in problem.physics.fields
    )
    keys = [key for key, law in problem.study.expressions() if parameter in law.names]
    is_rough = any(key.startswith("materials.") or key.endswith(transfers) for key in keys)
    negative = case.copy()
    negative[problem.names.index(parameter)] = _JUST_NEGATIVE * unknown.scale
    if unknown.start > 0 and np.isinf(unknown.low) and case_fault(problem, negative):
        unknown = replace(unknown, low=0.0, is_positive=True)
    return replace(unknown, is_rough=unknown.is_rough or is_rough)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """u = asinh(value / knee), which is logarithmic above an unknown's knee and linear through zero below it."""

    knees: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of (..., unknown)."""
        return np.arcsinh(values / self.knees)

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """Undo `of`."""
        return self.knees * np.sinh(coordinates)

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """The values' derivatives by their coordinates."""
        return self.knees * np.cosh(coordinates)
