"""How far the error in space on a user's mesh may move the estimates.

If the model's whitened readings are off by e, the least-squares estimates move by J⁺e to first
order, where J⁺ is the pseudo-inverse of the Jacobian. So only the part of the error that looks like
a change in the parameters does harm. The model estimates e by a comparison with a finer space.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.estimation.confidence_intervals import Uncertainty
from fem_oed.estimation.delta_method import linearise_quantities
from fem_oed.estimation.experiment import Experiment
from fem_oed.estimation.fit_warnings import NOTABLE_BIAS
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.objective import Evaluation
from fem_oed.model import (
    NOTABLE_IN_READINGS,
    Response,
    SpatialError,
    spatial_warnings,
    worst_spatial_error,
)
from fem_oed.stats import Linearisation

# Two meshes may bias an estimate alike by chance, though their readings differ. So a shift counts
# as at least this share of the largest that a difference of that size could cause.
_LEAST_CREDIBLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class MeshBias:
    """What a finer space shows of a fit. It is plain data, to be sent to all ranks.

    Attributes:
        estimate: The largest error in space of any experiment, or None if none has one.
        shifts: How far each parameter, quantity and predicted flow with an interval may be moved by
            that error, in its standard deviations. It is empty if the error is unknown.
        warnings: What the user should hear of it.
    """

    estimate: SpatialError | None = None
    shifts: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def mesh_bias(minimum: Minimum, uncertainty: Uncertainty) -> MeshBias:
    """Simulate each experiment on a mesh in a finer space, and carry that to the estimates."""
    estimates: dict[Experiment, SpatialError] = {}
    corrections: dict[Experiment, np.ndarray] = {}
    for experiment in minimum.objective.experiments:
        solve = minimum.last_evaluation.solves[experiment]
        comparison = solve.model.compare_in_space(
            solve.inputs.cases, solve.response, displacements=solve.inputs.displacements
        )
        if comparison is None:
            continue
        estimates[experiment] = comparison.estimate
        if comparison.responses is None:
            return _unknown(minimum, comparison.estimate)
        coarse, fine = (_residuals(minimum, experiment, each) for each in comparison.responses)
        corrections[experiment] = comparison.extrapolation * (fine - coarse)
    if not estimates:
        return MeshBias()

    for flow in uncertainty.linearised_flows.values():
        if flow.spatial_estimate and flow.spatial_estimate.error is None:
            return _unknown(minimum, flow.spatial_estimate)

    by_experiment = {
        experiment: _shifts(minimum, uncertainty, correction)
        for experiment, correction in corrections.items()
    }
    shifts = _shifts(minimum, uncertainty, np.sum(list(corrections.values()), axis=0))
    warnings = list(_warnings(shifts, by_experiment, estimates))
    return MeshBias(worst_spatial_error(estimates.values()), shifts, tuple(warnings))


def _unknown(minimum: Minimum, estimate: SpatialError) -> MeshBias:
    problem = minimum.objective.experiments[0].problem
    warnings = spatial_warnings(problem, estimate, "the readings", NOTABLE_IN_READINGS)
    return MeshBias(estimate, warnings=tuple(warnings))


def _residuals(minimum: Minimum, experiment: Experiment, response: Response) -> np.ndarray:
    """Return the whitened residuals, with one experiment's response replaced."""
    last = minimum.last_evaluation
    solves = {**last.solves, experiment: replace(last.solves[experiment], response=response)}
    (linearisation,) = minimum.objective.linearise(Evaluation(last.points, solves))
    assert isinstance(linearisation, Linearisation)
    return linearisation.residuals


def _shifts(minimum: Minimum, uncertainty: Uncertainty, correction: np.ndarray) -> dict[str, float]:
    """Return how far a correction to the residuals may move each estimate, over its deviation."""
    objective = minimum.objective
    std = np.sqrt(np.diag(uncertainty.covariance))  # It is zero for an unknown that is held fixed.
    # Each estimate's derivatives by the residuals, in its own standard deviations.
    of_unknowns = np.linalg.pinv(minimum.linearisation.jacobian * std)
    gains = {objective.names[i]: of_unknowns[i] for i in uncertainty.identified}
    for name, quantity in linearise_quantities(objective, minimum.point).items():
        if own_std := uncertainty.quantities[name].std:
            gains[name] = (quantity.gradient * std) @ of_unknowns / own_std
    # A flow has an error in space of its own too, which may make up for that of the parameters.
    own_shifts = {}
    for name, flow in uncertainty.linearised_flows.items():
        if own_std := uncertainty.predicted_flows[name].std:
            gains[name] = (flow.gradient * std) @ of_unknowns / own_std
            own_shifts[name] = flow.correction / own_std

    shifts = {}
    for name, gain in gains.items():
        at_worst = np.linalg.norm(gain) * np.linalg.norm(correction)
        shift = own_shifts.get(name, 0.0) - gain @ correction
        shifts[name] = float(max(abs(shift), _LEAST_CREDIBLE_SHARE * at_worst))
    return shifts


def _warnings(
    shifts: dict[str, float],
    by_experiment: dict[Experiment, dict[str, float]],
    estimates: dict[Experiment, SpatialError],
) -> Iterator[str]:
    """Yield a warning about the estimate that moves most, with the mesh that is most to blame."""
    name = max(shifts, key=lambda name: shifts[name], default=None)
    if name is None or shifts[name] <= NOTABLE_BIAS:
        return
    culprit = max(by_experiment, key=lambda experiment: by_experiment[experiment][name])
    mesh = f"The mesh of {culprit.problem.study.label}" if culprit.prefix else "The mesh"
    yield (
        f"{mesh} may bias {name} by {shifts[name]:.1f} standard deviations, which its "
        f"interval does not allow for. {estimates[culprit].advice(culprit.problem)}"
    )
