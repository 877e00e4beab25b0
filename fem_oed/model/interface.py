"""What design and estimation may ask of a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fem_oed.errors import InputError
from fem_oed.model.outcomes import Frames
from fem_oed.model.request import Request
from fem_oed.model.spatial_error import SpatialComparison, SpatialError
from fem_oed.problem import Problem

if TYPE_CHECKING:
    from fem_oed.model.response import Response


class Discretisation(Protocol):
    """How finely a model computes, such as a mesh with its time steps. It is an immutable value.

    Only the model that made it looks inside. Others keep it, and hand it back to `Model.evaluate`.
    """

    @property
    def natural_scales(self) -> np.ndarray | float:
        """For a parameter at or near zero, the size of a change that affects the readings.

        It is 0 for any other parameter.
        """

    def for_other_cases(self) -> "Discretisation":
        """Return it without whatever suits only the cases for which it was chosen."""


class Model(ABC):
    """A simulation that gives sensors' readings, and their derivatives by some parameters.

    The methods are of three kinds. The optional ones have defaults that suit a model which treats
    each case by itself.

    - Required: `evaluate`, `finer`, `with_request` and `reference`.
    - Optional, for accuracy: `compare_in_space`, `refinements`, `evaluate_together`,
      `has_smooth_differences`, `fallback`, `near` and `sensitivity_error`.
    - Optional, for speed: `evaluate_coarsely`, `batch_size`, `least_batch`, `lanes` and `batches`.

    Only `simulate --fields` needs `fields`.

    Attributes:
        problem: The study that it simulates.
        request: What it computes.
        tolerance: The relative error that `evaluate` aims for.
        name: What `check` calls the method.
        why_full_solve: Why it cannot take a quicker method that it has, or else an empty text.
    """

    problem: Problem
    request: Request
    tolerance: float
    name: str
    why_full_solve: str = ""

    error_reduction: float = 5.0
    """The factor by which each `finer` discretisation is assumed to cut the readings' error.

    It is no bound. For the finite elements, judged by how far a refinement moves a fit's estimates,
    it is 5 to 9 with smooth laws but 3 to 4 with kinks or liquid water. There a fit's bias may be
    twice its estimate. A lower factor would cost every fit more refinements.
    """
    discretises_readings: bool = True
    """False if the discretisation changes only the sensitivities, and so cannot bias a fit."""

    # Required

    @abstractmethod
    def evaluate(
        self,
        cases: np.ndarray,
        discretisation: Discretisation | None = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> "Response":
        """Simulate a batch of cases.

        Args:
            cases: The values of `problem.names`, with shape (case, name).
            discretisation: One to use as it is, with no estimate of the error. By default the
                model refines until each case meets the tolerance.
            displacements: How far the sensors are from their stated places, in metres, with shape
                (case, sensor, axis).

        Returns:
            The response. A case that cannot be solved is among its `failures`, and raises nothing.
        """

    @abstractmethod
    def finer(self, cases: np.ndarray, response: "Response") -> Discretisation | None:
        """Return the discretisation after that of a response to these cases, or to some nearby.

        Returns None if the response failed, or if a finer one would cost too much.
        """

    @abstractmethod
    def with_request(self, request: Request) -> "Model":
        """Return the model for other sensors or requirements, and the same parameters.

        It accepts this model's discretisations.
        """

    @abstractmethod
    def reference(self) -> "Model":
        """Return a much more accurate model, against which `check` measures this one's error."""

    # Optional, for accuracy

    def compare_in_space(
        self,
        case: np.ndarray,
        answer: "Response | None" = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> SpatialComparison | None:
        """Estimate the error in space of the required outputs, by simulating in a finer space.

        Args:
            case: The values of `problem.names`, with shape (1, name).
            answer: A response to that case, with the same sensors. Without one it is simulated.
            displacements: As for `evaluate`.

        Returns:
            The comparison, which says so if the error is unknown. None if the tolerance covers the
            error in space, or the study does not want it.
        """
        return None

    def spatial_error(
        self,
        case: np.ndarray,
        answer: "Response | None" = None,
        *,
        displacements: np.ndarray | None = None,
    ) -> SpatialError | None:
        """Return the estimate of `compare_in_space` alone."""
        comparison = self.compare_in_space(case, answer, displacements=displacements)
        return comparison.estimate if comparison else None

    def refinements(
        self, cases: np.ndarray, response: "Response", *, displacements: np.ndarray | None = None
    ) -> Iterator["Response"]:
        """Yield responses on ever finer discretisations, until one fails or costs too much."""
        while (discretisation := self.finer(cases, response)) is not None:
            response = self.evaluate(cases, discretisation, displacements=displacements)
            if response.failures:
                return
            yield response

    def evaluate_together(self, cases: np.ndarray, discretisation: Discretisation) -> "Response":
        """Simulate the cases so alike that finite differences between them are smooth."""
        return self.evaluate(cases, discretisation)

    @property
    def has_smooth_differences(self) -> bool:
        """Whether `evaluate_together` keeps its promise. If not, differences need long steps."""
        return True

    def fallback(
        self,
        cases: np.ndarray,
        discretisation: Discretisation,
        response: "Response",
        *,
        displacements: np.ndarray | None = None,
    ) -> "Response | None":
        """Simulate again by another method, if cases failed because of the discretisation.

        A fit may move from a wall that stays dry to one that saturates, for example.

        Returns:
            The new response, whose discretisation serves from here on. None if nothing would help.
        """
        return None

    def near(self, cases: np.ndarray) -> "Model":
        """Return the model scaled for cases like these, which may be far from the study's own."""
        return self

    def sensitivity_error(self, error: float) -> float:
        """Return the relative error of the sensitivities, given a response's estimated error."""
        return error

    # Optional, for output

    def fields(self, case: np.ndarray, discretisation: Discretisation) -> Frames:
        """Simulate one case, of shape (1, name), and keep its whole fields at a series of times."""
        raise InputError("--fields: the model has no fields in space")

    # Optional, for speed

    def evaluate_coarsely(
        self,
        cases: np.ndarray,
        *,
        displacements: np.ndarray | None = None,
        tolerance: float | None = None,
    ) -> "Response":
        """Simulate once, on the cheapest discretisation that is of use to a search.

        Args:
            cases: As for `evaluate`.
            displacements: As for `evaluate`.
            tolerance: The discretisation is the one from which a refinement towards this
                tolerance would start. By default it is the model's own.
        """
        return self.evaluate(cases, displacements=displacements)

    @property
    def batch_size(self) -> int:
        """How many cases are best evaluated in one call."""
        return 1

    @property
    def least_batch(self) -> int:
        """The fewest cases for which the overhead of a call is small."""
        return 1

    @property
    def lanes(self) -> int:
        """How many cases cost hardly more than one, because they share vector instructions."""
        return 1

    def batches(self, cases: np.ndarray, size: int) -> list[np.ndarray]:
        """Return the cases' indices in groups of at most `size` that evaluate well together."""
        count = int(np.ceil(len(cases) / size))
        return np.array_split(np.arange(len(cases)), count)


class ModelFactory(Protocol):
    """Makes the right model for a problem. Design and estimation are handed one."""

    def __call__(
        self, problem: Problem, request: Request, *, checkpoint_key: str | None = None
    ) -> Model:
        """Make a model. It may compile code, so wrap the call in `Job.in_turn` where possible.

        Args:
            problem: What to simulate.
            request: What to compute.
            checkpoint_key: If given, the model may keep costly solves in the job's checkpoint under
                this name, so that an interrupted fit retraces its steps without solving.
        """
