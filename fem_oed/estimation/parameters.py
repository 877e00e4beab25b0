"""The unknowns of a fit: the parameters to estimate, and the sensors' nuisance parameters."""

from dataclasses import dataclass, replace

import numpy as np

from fem_oed.model import SensorNuisance
from fem_oed.problem import Probe, Problem
from fem_oed.study import Parameter

# A nuisance parameter's guess is zero, which says nothing of its size. Its scale is wide enough to
# hold any likely value, so that the descent treats it linearly.
_NUISANCE_SCALE_IN_SIGMAS = 10
_NUISANCE_SCALE_IN_NOISES = 1e5  # for an offset that has no prior


@dataclass(frozen=True)
class Unknown:
    """One value that a fit estimates. All numbers are SI.

    Attributes:
        name: What the fit calls it.
        guess: The value to start from, which is also the mean of its prior.
        scale: Its typical size, which is positive even if the guess is zero.
        lower: Its lower bound.
        upper: Its upper bound.
        sigma: The standard deviation of its prior. It is infinite if there is none.
        is_positive: Whether it must be positive, and so is searched on a logarithmic scale.
        is_material_property: Whether it is one, so that its guess may be many times off.
    """

    name: str
    guess: float
    scale: float
    lower: float = -np.inf
    upper: float = np.inf
    sigma: float = np.inf
    is_positive: bool = False
    is_material_property: bool = False

    @property
    def has_range(self) -> bool:
        """Whether the study gives it a range. Being positive is not enough."""
        return bool(np.isfinite(self.upper))


def unknown_of(name: str, parameter: Parameter) -> Unknown:
    """Return the unknown for a study's parameter.

    Args:
        name: What the fit calls it.
        parameter: Its entry in the study, with the guess and any range or prior.
    """
    lower, upper = parameter.range or (-np.inf, np.inf)
    return Unknown(
        name,
        guess=parameter.value,
        scale=parameter.scale,
        lower=lower,
        upper=upper,
        sigma=parameter.sigma or np.inf,
        is_positive=lower > 0,
    )


def with_role_in(problem: Problem, unknown: Unknown, parameter: str, case: np.ndarray) -> Unknown:
    """Return an unknown with what follows from the role of its parameter in a problem.

    Args:
        problem: One of the studies that depend on it.
        unknown: What is known of it so far.
        parameter: Its name in that study.
        case: Valid values of all of `problem.names`, with shape (name,).
    """
    if problem.is_material_property(parameter):
        unknown = replace(unknown, is_material_property=True)
    could_turn_negative = unknown.guess > 0 and np.isinf(unknown.lower)
    if could_turn_negative and problem.is_positive_parameter(parameter, case, unknown.scale):
        unknown = replace(unknown, lower=0.0, is_positive=True)
    return unknown


def unknown_of_nuisance(name: str, nuisance: SensorNuisance, probe: Probe) -> Unknown:
    """Return the unknown for a sensor's offset, or for its displacement along one axis."""
    if np.isfinite(nuisance.sigma):
        scale = _NUISANCE_SCALE_IN_SIGMAS * nuisance.sigma
    else:
        scale = _NUISANCE_SCALE_IN_NOISES * probe.noise.std
    return Unknown(name, guess=0.0, scale=scale, sigma=nuisance.sigma)
