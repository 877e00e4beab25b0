"""The flows that nobody measured, such as a detail's heat loss, as the fitted model gives them.

A flow sensor on a boundary needs no data column. The fit then reports its mean from `fit.skip` to
the end, or for a `cumulative` sensor its last reading. Either is a function of the unknowns, whose
gradient follows from the sensitivities. So it gets an interval by the delta method.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.delta_method import LinearisedQuantity
from fem_oed.estimation.experiment import Experiment
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.readings import unmeasured_flows
from fem_oed.model import Request, Requirement, Response, SpatialError
from fem_oed.problem import Probe
from fem_oed.study import Sensor


@dataclass(frozen=True, eq=False)
class PredictedFlow(LinearisedQuantity):
    """A flow at the estimates.

    Attributes:
        spatial_estimate: The error in space of its study's flows, if that is on a mesh.
        correction: What an exact solution in space would add to the value, at the same estimates.
    """

    spatial_estimate: SpatialError | None = None
    correction: float = 0.0


def linearise_flows(minimum: Minimum) -> dict[str, PredictedFlow]:
    """Return every study's unmeasured flows at the estimates, by what the fit calls the sensors.

    That takes one more simulation of each study that has any. If it fails, the values are NaN.
    """
    flows: dict[str, PredictedFlow] = {}
    for experiment in minimum.objective.experiments:
        if sensors := unmeasured_flows(experiment.problem):
            flows |= _flows_of(minimum, experiment, sensors)
    return flows


def _flows_of(
    minimum: Minimum, experiment: Experiment, sensors: Sequence[Sensor]
) -> dict[str, PredictedFlow]:
    objective, problem = minimum.objective, experiment.problem
    assert problem.study.fit is not None
    span = np.array([problem.study.fit.skip, problem.duration], dtype=float)

    # The solver's own integral is accurate even where a flow has a spike, as after a step.
    totals = [Probe(each.name, _as_exact_total(each), None, span[span > 0]) for each in sensors]
    # Only the flows must meet the tolerance, since their sensitivities just size the intervals.
    accurate = Requirement(range(len(totals)), [0])
    request = Request(experiment.model.request.parameters, tuple(totals), (accurate,))
    model = minimum.last_evaluation.solves[experiment].model.with_request(request)
    case = experiment.inputs(objective.by_name(minimum.point)).cases
    response = model.evaluate(case)

    corrections = np.zeros(len(sensors))
    comparison = None if response.failures else model.compare_in_space(case, response)
    if comparison and comparison.responses:
        coarse, fine = (_read(each, sensors, span)[:, 0] for each in comparison.responses)
        corrections = comparison.extrapolation * (fine - coarse)

    flows = {}
    for i, flow in enumerate(_read(response, sensors, span)):
        gradient = np.zeros(len(minimum.point))
        gradient[objective.columns(experiment.parameter_names)] = flow[1:]
        flows[experiment.prefix + sensors[i].name] = PredictedFlow(
            value=np.nan if response.failures else float(flow[0]),
            gradient=gradient,
            spatial_estimate=comparison.estimate if comparison else None,
            correction=float(corrections[i]),
        )
    return flows


def _read(response: Response, sensors: Sequence[Sensor], span: np.ndarray) -> np.ndarray:
    """Return the flows and their sensitivities, with shape (sensor, 1 + parameter)."""
    at_start, at_end = response.at(span, range(len(sensors)))[0].swapaxes(0, 1)
    is_cumulative = np.array([sensor.cumulative for sensor in sensors])
    return np.where(is_cumulative[:, None], at_end, (at_end - at_start) / np.ptp(span))


def _as_exact_total(sensor: Sensor) -> Sensor:
    """Return a sensor of the same flow's integral over time, which has no errors of its own."""
    return Sensor(name=sensor.name, field=sensor.field, on=sensor.on, cumulative=True)
