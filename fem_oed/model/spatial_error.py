"""The error in space of an answer on a mesh, which the tolerance does not cover."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fem_oed.problem import PdeProblem, Problem

if TYPE_CHECKING:
    from fem_oed.model.response import Response

NOTABLE_IN_READINGS = 0.01
"""A smaller error in the readings is not worth a warning: few sensors are calibrated better."""

NOTABLE_IN_INFORMATION = 2 * NOTABLE_IN_READINGS
"""Likewise in a Fisher matrix, which goes with the square of the sensitivities."""


@dataclass(frozen=True, eq=False)
class SpatialError:
    """The estimated error in space of one simulation. It is plain data, to be sent to all ranks.

    Attributes:
        error: That of the required outputs, in the tolerance's measure. None if it is unknown.
        why_unknown: Why it is unknown. The attributes below are then empty.
        material: The material in which refining should help most.
        point: The place in it, in metres.
        shares: Each cell's share of the squared error in the gradients of the fields and their
            sensitivities, with shape (cell,).
    """

    error: float | None
    why_unknown: str = ""
    material: str = ""
    point: tuple[float, ...] = ()
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))

    def advice(self, problem: Problem) -> str:
        """Return the sentence that says where to refine, or for blocks how."""
        if isinstance(problem, PdeProblem) and problem.refinement:
            if problem.refinement.end == "tolerance":
                return "For a finer mesh, tighten model.tolerance."
            limit = max(problem.refinement.budget, problem.unknowns)
            return f"For a finer mesh, raise model.max_unknowns from {limit}."
        coordinates = ", ".join(f"{_rounded(1000 * x):g}" for x in self.point)
        place = f"({coordinates}) mm"
        if problem.study.dimensionless:
            place = f"({', '.join(f'{_rounded(x):g}' for x in self.point)})"
        return f'Refine the mesh, first in "{self.material}" around {place}.'


@dataclass(frozen=True, eq=False)
class SpatialComparison:
    """One case, simulated on its mesh and in a finer space with the same time steps.

    The steps are long. So neither response is accurate in time, but their difference is of use.

    Attributes:
        estimate: What follows for the required outputs.
        responses: That on the mesh, and then the finer one. None if the error is unknown.
        extrapolation: The error of any output is about this times the difference between the two.
    """

    estimate: SpatialError
    responses: "tuple[Response, Response] | None" = None
    extrapolation: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WithSpatialError:
    """The part of a command's record that states its error in space.

    Attributes:
        spatial_estimate: The error with the place to refine, or the reason why it is unknown. It is
            None on a layered wall, for a simulator, and if `model.spatial_error` is false.
    """

    spatial_estimate: SpatialError | None = None

    @property
    def spatial_error(self) -> float | None:
        """The answer's estimated error in space, measured as `model.tolerance` is, or None."""
        return self.spatial_estimate.error if self.spatial_estimate else None


def worst_spatial_error(estimates: Iterable[SpatialError | None]) -> SpatialError | None:
    """Return the largest of some errors, if there is any. One that is unknown counts as largest."""
    made = [estimate for estimate in estimates if estimate]
    return max(made, key=lambda each: np.inf if each.error is None else each.error, default=None)


def spatial_warnings(
    problem: Problem, estimate: SpatialError | None, what: str, notable: float
) -> list[str]:
    """Return a warning if an error in space is unknown, or is large enough to matter.

    Args:
        problem: The study.
        estimate: The error, if it was asked for.
        what: The outputs whose error it is, such as "the readings".
        notable: The least error that matters, unless the tolerance is larger still.
    """
    if estimate is None:
        return []
    if estimate.error is None:
        return [
            f"The error in space is unknown, since {estimate.why_unknown}. "
            "Compare with the answer on another mesh."
        ]
    if estimate.error <= max(notable, problem.study.model.tolerance):
        return []
    percent = float(f"{100 * estimate.error:.2g}")
    return [
        f"The mesh puts an error of about {percent:g} % into {what}. {estimate.advice(problem)}"
    ]


def _rounded(coordinate: float) -> float:
    return float(f"{coordinate:.4g}")
