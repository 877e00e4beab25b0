"""The flows that nobody measured, such as a detail's heat loss, as the fitted model gives them.

A flow sensor on a boundary needs no data column. The fit then reports its mean from `fit.skip` to
the end, or for a `cumulative` sensor its last reading. Either is a function of the unknowns, whose
gradient follows from the sensitivities. So it gets an interval by the delta method.
"""

from collections.abc import Sequence

import numpy as np

from fem_oed.estimation.delta_method import LinearisedQuantity
from fem_oed.estimation.experiment import Experiment
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.readings import unmeasured_flows
from fem_oed.model import Request, Requirement
from fem_oed.problem import Probe
from fem_oed.study import Sensor


def linearise_flows(minimum: Minimum) -> dict[str, LinearisedQuantity]:
    """Return every study's unmeasured flows at the estimates, by what the fit calls the sensors.

    That takes one more simulation of each study that has any. If it fails, the values are NaN.
    """
    flows: dict[str, LinearisedQuantity] = {}
    for experiment in minimum.objective.experiments:
        if sensors := unmeasured_flows(experiment.problem):
            flows |= _flows_of(minimum, experiment, sensors)
    return flows


def _flows_of(
    minimum: Minimum, experiment: Experiment, sensors: Sequence[Sensor]
) -> dict[str, LinearisedQuantity]:
    objective, problem = minimum.objective, experiment.problem
    assert problem.study.fit is not None
    span = np.array([problem.study.fit.skip, problem.duration], dtype=float)

    # The solver's own integral is accurate even where a flow has a spike, as after a step.
    totals = [Probe(each.name, _as_exact_total(each), None, span[span > 0]) for each in sensors]
    # Only the flows must meet the tolerance, since their sensitivities just size the intervals.
    accurate = Requirement(range(len(totals)), [0])
    request = Request(experiment.model.request.parameters, tuple(totals), (accurate,))
    model = minimum.last_evaluation.solves[experiment].model.with_request(request)
    response = model.evaluate(experiment.inputs(objective.by_name(minimum.point)).cases)

    flows = {}
    by_sensor = response.at(span, range(len(sensors)))[0]
    for sensor, (at_start, at_end) in zip(sensors, by_sensor, strict=True):
        flow = at_end if sensor.cumulative else (at_end - at_start) / np.ptp(span)
        gradient = np.zeros(len(minimum.point))
        gradient[objective.columns(experiment.parameter_names)] = flow[1:]
        value = np.nan if response.failures else float(flow[0])
        flows[experiment.prefix + sensor.name] = LinearisedQuantity(value, gradient)
    return flows


def _as_exact_total(sensor: Sensor) -> Sensor:
    """Return a sensor of the same flow's integral over time, which has no errors of its own."""
    return Sensor(name=sensor.name, field=sensor.field, on=sensor.on, cumulative=True)
