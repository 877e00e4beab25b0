"""Improve one programme, in two phases: a cheap exploration, and a polish to the tolerance."""

from dataclasses import dataclass

import numpy as np

from fem_oed.doe.search.input_profile import BACKOFF, LEAST_MARGIN, LOSS_TOLERANCE, InputProfile
from fem_oed.doe.search.integer_levels import neighbourhood_search, sum_up_rounding
from fem_oed.doe.search.local_nlp import (
    FAILED_LOSS,
    LinearConstraints,
    NlpOptions,
    minimise_locally,
)
from fem_oed.model import Discretisation

_DIFFERENCE_STEP = 1e-3  # of the range
_LONG_DIFFERENCE_STEP = 0.02  # where each simulation takes its own time steps
_EXPLORING_EVALUATIONS = 40
_POLISHING_EVALUATIONS = 15


@dataclass(frozen=True, eq=False)
class FoundProgramme:
    """Where a search ended.

    Attributes:
        plan: One that the equipment can follow.
        merit: Its loss, with a penalty if it passes a limit.
        solves: How many cases the search simulated.
    """

    plan: np.ndarray
    merit: float
    solves: int


def explore(profile: InputProfile) -> FoundProgramme:
    """On a coarse discretisation, solve the continuous relaxation, round it, and try neighbours."""
    point, merit = profile.start, FAILED_LOSS
    discretisation = profile.discretise(coarse=True)
    if discretisation is not None:
        each_level = np.eye(len(point))
        point, _ = _minimise(profile, discretisation, point, each_level, _EXPLORING_EVALUATIONS)
        point = sum_up_rounding(profile, point)
        point, merit = neighbourhood_search(profile, discretisation, point)
    return FoundProgramme(profile.final_plan(point), merit, profile.solves)


def polish(profile: InputProfile, *, keep_shape: bool) -> FoundProgramme:
    """Improve the start on a discretisation that meets the tolerance.

    Args:
        profile: The programmes to search.
        keep_shape: Whether equal neighbouring levels stay equal, so that a step stays a step.
    """
    point, merit = profile.start, FAILED_LOSS
    discretisation = profile.discretise(coarse=False)
    if discretisation is not None:
        if profile.is_discrete.any() and not keep_shape:
            point, merit = neighbourhood_search(profile, discretisation, point)
        basis = _plateaus(profile, point) if keep_shape else np.eye(len(point))
        basis = basis[:, basis[~profile.is_discrete].any(axis=0)]
        if basis.size:
            point, merit = _minimise(profile, discretisation, point, basis, _POLISHING_EVALUATIONS)
    return FoundProgramme(profile.final_plan(point), merit, profile.solves)


def _plateaus(profile: InputProfile, point: np.ndarray) -> np.ndarray:
    """Return a matrix (level, plateau) that is one where a level is in that run of equal ones."""
    begins_plateau = np.diff(point, prepend=np.nan) != 0
    begins_plateau[[coordinates[0] for coordinates in profile.coordinates]] = True
    return np.eye(begins_plateau.sum())[np.cumsum(begins_plateau) - 1]


def _minimise(
    profile: InputProfile,
    discretisation: Discretisation,
    start: np.ndarray,
    basis: np.ndarray,
    evaluations: int,
) -> tuple[np.ndarray, float]:
    """Minimise over the points held + basis @ x, and return the best with its merit.

    Each column of the `basis` marks some levels that move as one. The other levels are held.
    """
    held = np.where(basis.any(axis=1), 0.0, start)

    def measure(x: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return profile.measure(discretisation, held + basis @ x, held + neighbours @ basis.T)

    rate_limits = profile.rate_limits()
    linear = LinearConstraints(rate_limits.matrix @ basis, rate_limits.margins(held))
    step = _DIFFERENCE_STEP if profile.has_smooth_differences else _LONG_DIFFERENCE_STEP
    options = NlpOptions(
        difference_step=step,
        max_evaluations=evaluations,
        loss_tolerance=LOSS_TOLERANCE,
        backoff=BACKOFF,
        least_margin=LEAST_MARGIN,
    )
    x, merit = minimise_locally(measure, start @ basis / basis.sum(axis=0), options, linear)
    return held + basis @ x, merit
