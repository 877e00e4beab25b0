"""The coordinates in which a fit descends, so that a step of one is large but not absurd.

A positive unknown is best moved by factors, and one that may change sign by differences. The map
u = asinh(value / knee) does either: it is linear for values below the *knee*, and logarithmic for
those above.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.objective import Evaluation, Objective
from fem_oed.stats import Linearisation

# The knee of a positive unknown is so small a share of its value that its scale is logarithmic.
_LOGARITHMIC_KNEE = 1e-6
# The knee of any other parameter is the change that would explain this share of the misfit. So a
# guess near zero can grow in a few steps.
_SHARE_OF_MISFIT = 0.1
# For a parameter with little effect that change is huge, so it is cut to this many times its size.
_MAX_KNEE = 10.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map u = asinh(value / knee). The last axis of every array is the unknown."""

    knees: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates of some values."""
        return np.arcsinh(values / self.knees)

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the values at some coordinates."""
        return self.knees * np.sinh(coordinates)

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the values' derivatives by their coordinates."""
        return self.knees * np.cosh(coordinates)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the largest difference between two points' coordinates.

        For a positive unknown, a small distance is a relative difference.
        """
        return float(np.abs(self.of(first) - self.of(second)).max())


def coordinates_near(
    objective: Objective,
    point: np.ndarray,
    linearisation: Linearisation | None,
    evaluation: Evaluation | None,
) -> Coordinates:
    """Return the coordinates for a descent from a point.

    Args:
        objective: What is minimised.
        point: The values of the unknowns, with shape (unknown,).
        linearisation: The objective at or near the point, if that is known.
        evaluation: One near the point, if there is any. Its discretisations know the scale of a
            parameter whose value is too small to have an effect.
    """
    natural_scales = _natural_scales(objective, evaluation)
    sizes = np.max([np.abs(point), natural_scales, objective.scales], axis=0)
    knees = sizes
    if linearisation is not None:
        misfit = np.sqrt(linearisation.cost + objective.n_readings)
        effects = np.linalg.norm(linearisation.jacobian, axis=0)
        with np.errstate(all="ignore"):
            explaining_change = _SHARE_OF_MISFIT * misfit / effects
        knees = np.clip(explaining_change, np.abs(point), _MAX_KNEE * sizes)

    is_logarithmic = objective.is_positive & (point > 0) & (natural_scales == 0)
    knees = np.where(is_logarithmic, _LOGARITHMIC_KNEE * point, knees)
    nuisances = slice(objective.n_parameters, None)
    knees[nuisances] = objective.scales[nuisances]
    return Coordinates(knees)


def _natural_scales(objective: Objective, evaluation: Evaluation | None) -> np.ndarray:
    """Return each unknown's largest `Discretisation.natural_scales` in any experiment."""
    scales = np.zeros(len(objective.unknowns))
    if evaluation is None:
        return scales
    for experiment, solve in evaluation.solves.items():
        columns = objective.columns(experiment.parameter_names)
        scales[columns] = np.maximum(scales[columns], solve.discretisation.natural_scales)
    return scales
