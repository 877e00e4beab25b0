"""What a model returns for a batch of cases."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from fem_oed.errors import RunError
from fem_oed.model.interface import Discretisation
from fem_oed.model.nuisances import eliminate_nuisances, nuisances_of
from fem_oed.model.outcomes import Envelope, Events, Failure
from fem_oed.model.quadrature import Quadrature
from fem_oed.model.request import Request
from fem_oed.stats import fisher_matrix

type Window = tuple[float, float]
"""The readings after the first time, up to and including the second."""

WHOLE_EXPERIMENT: Window = (0.0, np.inf)


class Response(ABC):
    """The readings of a batch of cases, with their sensitivities.

    The first axis of every array is the case. A case that failed has zeros, so look at `failures`.
    Sensors are given as indices of `request.probes`.

    A subclass sets the four attributes, and gives `discretisation`, `at`, `envelopes`, `select` and
    `distance`. If its sensors have uncertain positions, it overrides `linearise` too.

    Attributes:
        request: What was asked for.
        duration: The last time at which it can be read.
        failures: Why each case that failed did so, by its index.
        errors: Each case's estimated error, in the tolerance's measure (see the package's
            docstring). It is NaN for a case that failed, and where a discretisation was given. It
            is above the tolerance where that could not be met at a sensible cost.
    """

    request: Request
    duration: float
    failures: Mapping[int, Failure]
    errors: np.ndarray

    def __len__(self) -> int:
        return len(self.errors)

    @property
    @abstractmethod
    def discretisation(self) -> Discretisation:
        """One that serves cases like these. At least one case must have been solved."""

    @abstractmethod
    def at(self, times: np.ndarray, sensors: Sequence[int]) -> np.ndarray:
        """Return readings and sensitivities, with shape (case, sensor, time, 1 + parameter).

        Entry 0 of the last axis is the reading, and entry 1 + i is its derivative by parameter i.
        It must accept any time from zero to `duration`, and not only a sensor's reading times.
        """

    @abstractmethod
    def envelopes(self, field: str) -> list[Envelope]:
        """Return the history of the extremes of one of `request.limits`, for the solved cases."""

    @abstractmethod
    def select(self, case: int) -> "Response":
        """Return the response of one of the cases alone."""

    @abstractmethod
    def distance(self, reference: "Response") -> float:
        """Return the error of one solved case against a more accurate response to it."""

    @property
    def events(self) -> Sequence[Events]:
        """What the user should hear of each case."""
        return [Events()] * len(self)

    @property
    def size(self) -> tuple[int, int]:
        """The most cells and time steps that a case took. Both are zero if they are not known."""
        return 0, 0

    @property
    def all_failed(self) -> bool:
        """Whether no case was solved."""
        return len(self.failures) == len(self)

    def require_success(self) -> "Response":
        """Return the response itself, or raise a RunError if any case failed."""
        for failure in self.failures.values():
            raise RunError(f"the solve failed: {failure.message}")
        return self

    def before_failure(self) -> "Response | None":
        """For one case that failed on the way, return the part that was solved, if it was kept."""
        return None

    def extremes(self, field: str) -> np.ndarray:
        """Return the lowest and highest value of a limited field at any time: shape (case, 2)."""
        extremes = np.zeros((len(self), 2))
        for envelope in self.envelopes(field):
            extremes[envelope.cases, 0] = envelope.bounds[..., 0].min(axis=0)
            extremes[envelope.cases, 1] = envelope.bounds[..., 1].max(axis=0)
        return extremes

    def linearise(self, times: np.ndarray, sensor: int) -> np.ndarray:
        """Return one sensor's readings with all their derivatives.

        A model whose sensors have positions must override this, to add the derivatives by those.

        Returns:
            An array of shape (case, time, 1 + parameter + nuisance): the reading, its derivatives
            by the parameters, and then those by `nuisances_of` the sensor.
        """
        columns = self.at(times, [sensor])[:, 0]
        offsets = [each for each in nuisances_of(self.request.probes[sensor]) if each.axis is None]
        by_offsets = np.ones((*columns.shape[:-1], len(offsets)))
        return np.concatenate([columns, by_offsets], axis=-1)

    def fisher(self, sensors: Sequence[int], window: Window = WHOLE_EXPERIMENT) -> np.ndarray:
        """Return each sensor's Fisher matrix SᵀC⁻¹S, for its readings in a window.

        S holds the sensitivities, and C is the covariance of the stated noise. For a sensor with no
        reading times, it is the integral ∫SᵀS dt / σ², as for one reading per unit of time (a
        second). Each sensor's own nuisance parameters are marginalised, so the matrices of a set of
        sensors add up.

        Returns:
            An array of shape (case, sensor, parameter, parameter). The request's `shared_offsets`
            follow its parameters, without their priors.
        """
        count, shared_offsets = self.request.fisher_size, self.request.shared_offsets
        matrices = np.zeros((len(self), len(sensors), count, count))
        for i, sensor in enumerate(sensors):
            fisher = self._fisher_with_nuisances(sensor, window)
            matrices[:, i] = eliminate_nuisances(
                fisher, self.request.probes[sensor], shared_offsets
            )
        return matrices

    def _fisher_with_nuisances(self, sensor: int, window: Window) -> np.ndarray:
        probe = self.request.probes[sensor]
        if probe.times is None:
            rule = Quadrature(self.duration)
            times, weights = rule.times, rule.weights(*window)
        else:
            times = probe.times_within(*window)
            weights = np.ones(len(times))
        sensitivities = self.linearise(times, sensor)[..., 1:].swapaxes(0, 1)
        return fisher_matrix(sensitivities * np.sqrt(weights)[:, None, None], times, probe.noise)
