"""From a minimum to the covariance of the estimates, and their 95 % confidence intervals.

The intervals are Wald's: the estimate, plus or minus a multiple of its standard deviation. By
default the covariance is the sandwich estimate, which allows for the size and the correlation of
the residuals as they were found. Unknowns that the data cannot separate get no interval.
"""

from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.delta_method import LinearisedQuantity, linearise_quantities
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.parameters import Unknown
from fem_oed.estimation.predicted_flows import PredictedFlow, linearise_flows
from fem_oed.estimation.profile_likelihood import profile_intervals
from fem_oed.estimation.residual_noise import find_overweighted_sensors, noise_by_sensor
from fem_oed.estimation.results import Estimate, EstimatedNoise, OverweightedSensor
from fem_oed.stats import (
    Linearisation,
    confounded_groups,
    identifiable_subset,
    is_estimable,
    nominal_covariance,
    resolve_rank,
    sandwich_covariance,
)

_AT_BOUND = 1e-9  # An estimate within this relative distance of a bound lies on it.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The estimates with their uncertainty. It is plain data, to be sent to all ranks.

    Attributes:
        estimates: Those of all the unknowns, by name.
        quantities: Those of the studies' derived quantities, by name.
        predicted_flows: Those of the flows that were not measured, by sensor.
        linearised_flows: What those follow from.
        identified: The indices of the parameters that have an interval.
        trade_offs: The groups of unknowns whose members can make up for each other.
        covariance: The one behind the intervals, with shape (unknown, unknown). It has zeros for
            the unknowns that had to be held fixed.
        covariance_under_noise: The sandwich estimate, even if the intervals take the noise as
            white. It has the same shape.
        noise: The noise that was found in each sensor's residuals.
        overweighted_sensors: The sensors that do an interval more harm than good.
    """

    estimates: dict[str, Estimate]
    quantities: dict[str, Estimate]
    predicted_flows: dict[str, Estimate]
    linearised_flows: dict[str, PredictedFlow]
    identified: list[int]
    trade_offs: tuple[tuple[str, ...], ...]
    covariance: np.ndarray
    covariance_under_noise: np.ndarray
    noise: dict[str, EstimatedNoise]
    overweighted_sensors: list[OverweightedSensor]


@dataclass(frozen=True, eq=False)
class _Identifiability:
    """What the data determine. Unknowns are given by their indices.

    Attributes:
        fisher: The Fisher matrix of all the unknowns, as accurate as it takes to tell its rank.
        threshold: Its scaled eigenvalues up to this count as zero.
        free: A largest set of unknowns that can be estimated once the others are held fixed. Where
            a parameter trades off against a nuisance parameter, it is the latter that is held.
        groups: The groups whose members can make up for each other.
    """

    fisher: np.ndarray
    threshold: float
    free: list[int]
    groups: list[list[int]]

    def is_confounded(self, unknown: int) -> bool:
        """Tell whether an unknown is in one of the groups."""
        return any(unknown in group for group in self.groups)

    def determines(self, gradient: np.ndarray) -> bool:
        """Tell whether a function of the unknowns with this gradient is estimable."""
        return bool(is_estimable(self.fisher, gradient[None], threshold=self.threshold)[0])

    def embed(self, matrix: np.ndarray) -> np.ndarray:
        """Extend a matrix over the free unknowns with zeros for the others."""
        extended = np.zeros_like(self.fisher)
        extended[np.ix_(self.free, self.free)] = matrix
        return extended


def uncertainty_at(minimum: Minimum, *, white: bool, profiled: bool) -> Uncertainty:
    """Return the estimates at a minimum, with their intervals and the noise that those rest on.

    Args:
        minimum: The fit.
        white: Whether to take the residuals as the stated noise, in place of the sandwich estimate.
        profiled: Whether the parameters get profile-likelihood intervals, in place of Wald's.
    """
    objective = minimum.objective
    rank = _identifiability(minimum)
    identified = [i for i in rank.free if i < objective.n_parameters and not rank.is_confounded(i)]

    whole = minimum.linearisation
    reduced = Linearisation(whole.residuals, whole.jacobian[:, rank.free])
    nominal = nominal_covariance(reduced.jacobian)
    sandwich = sandwich_covariance(reduced, objective.rows, objective.times)
    chosen = nominal if white else sandwich
    covariance = rank.embed(chosen.matrix)
    coverage_factors = np.zeros(len(objective.unknowns))
    coverage_factors[rank.free] = chosen.coverage_factors()

    std = np.sqrt(np.diag(covariance))
    half_widths = coverage_factors * std
    intervals = np.column_stack([minimum.point - half_widths, minimum.point + half_widths])
    if profiled and identified:
        # These rises of the cost would give Wald's intervals if the model were linear.
        nominal_variances = np.diag(rank.embed(nominal.matrix))
        rises = half_widths[identified] ** 2 / nominal_variances[identified]
        intervals[identified] = profile_intervals(minimum, identified, rises)

    estimates = {}
    for i, unknown in enumerate(objective.unknowns):
        own_std = None if rank.is_confounded(i) else float(std[i])
        estimates[unknown.name] = _estimate(unknown, float(minimum.point[i]), own_std, intervals[i])
    is_at_bound = np.array([estimate.at_bound for estimate in estimates.values()])
    quantities = {
        name: _quantity_estimate(quantity, rank, covariance, coverage_factors, is_at_bound)
        for name, quantity in linearise_quantities(objective, minimum.point).items()
    }
    flows = linearise_flows(minimum)
    predicted_flows = {
        name: _quantity_estimate(flow, rank, covariance, coverage_factors, is_at_bound)
        for name, flow in flows.items()
    }

    overweighted_sensors = []
    if identified and not white:
        names = {rank.free.index(i): objective.names[i] for i in identified}
        overweighted_sensors = find_overweighted_sensors(objective, reduced, sandwich, names)
    return Uncertainty(
        estimates=estimates,
        quantities=quantities,
        predicted_flows=predicted_flows,
        linearised_flows=flows,
        identified=identified,
        trade_offs=tuple(tuple(objective.names[i] for i in group) for group in rank.groups),
        covariance=covariance,
        covariance_under_noise=rank.embed(sandwich.matrix),
        noise=noise_by_sensor(objective, reduced, sandwich),
        overweighted_sensors=overweighted_sensors,
    )


def _identifiability(minimum: Minimum) -> _Identifiability:
    """Judge the rank. Where the model's error could have raised it, simulate more finely."""
    fisher, threshold = resolve_rank(
        minimum.linearisation.fisher,
        error=minimum.sensitivity_error,
        refinements=minimum.finer_fishers(),
    )
    free = identifiable_subset(fisher, threshold=threshold)
    return _Identifiability(fisher, threshold, free, confounded_groups(fisher, threshold=threshold))


def _estimate(unknown: Unknown, value: float, std: float | None, interval: np.ndarray) -> Estimate:
    """Return an unknown's estimate. Without a standard deviation it has no interval either."""
    size = min(unknown.scale, abs(value) or 1)
    room = min(value - unknown.lower, unknown.upper - value)
    at_bound = room <= _AT_BOUND * size
    if std is None:
        return Estimate(value, None, None, at_bound)
    low, high = np.clip(interval, unknown.lower, unknown.upper).tolist()
    return Estimate(value, std, (low, high), at_bound)


def _quantity_estimate(
    quantity: LinearisedQuantity,
    rank: _Identifiability,
    covariance: np.ndarray,
    coverage_factors: np.ndarray,
    is_at_bound: np.ndarray,
) -> Estimate:
    """Return a derived quantity's estimate by the delta method: its variance is gᵀCg."""
    value = quantity.value
    gradient = quantity.gradient
    is_involved = gradient != 0
    if not is_involved.any():
        return Estimate(value, 0.0, None, at_bound=False)
    if not rank.determines(gradient):
        return Estimate(value, None, None, at_bound=False)
    std = float(np.sqrt(gradient @ covariance @ gradient))
    half_width = std * float(coverage_factors[is_involved].max())
    interval = (value - half_width, value + half_width)
    return Estimate(value, std, interval, at_bound=bool(is_at_bound[is_involved].any()))
