"""Name the likely causes of a systematic misfit.

Most causes, such as a sensor's lag or drift, would be one more parameter, and so one more column of
the Jacobian. Regressing the residuals on that column tells how much of the misfit it would remove,
and how large it would have to be, without another fit. This is the score test.

Two causes are not linear, and have tests of their own: a flow meter that faces the wrong way, and
a wrong initial state.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.errors import RunError
from fem_oed.estimation.experiment import Experiment
from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.objective import Objective, Series
from fem_oed.estimation.results import Cause
from fem_oed.model import Request, Response

_LIKELY_SHARE = 0.5  # A cause is named if it would explain most of the systematic misfit.
_MAX_CAUSES = 3  # More would be no help to the user.
# If the unknowns can imitate all but this share of a column's squares, the rest is round-off.
_ABSORBED = 1e-10
# The step of the central difference in time, as a share of the time between readings.
_TIME_STEP = 0.25

# The start is blamed if so small a part of the record holds so large a part of the misfit.
_EARLY_SHARE_OF_RECORD = 0.15
_EARLY_SHARE_OF_MISFIT = 0.8

# A flow is reversed if the cosine of the angle between its readings and the model's is below this.
_OPPOSED_COSINE = -0.7
# If the fit leaves less than this share of a flow unexplained, the guess had the wrong sign.
_UNEXPLAINED_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """A possible cause.

    Attributes:
        kind: As in `Cause`.
        sensor: As in `Cause`.
        effects: How a unit of it would change the readings of each series that it affects. They
            hold NaN if the model cannot tell.
    """

    kind: str
    sensor: str
    effects: Mapping[Series, np.ndarray]


def likely_causes(minimum: Minimum) -> tuple[Cause, ...]:
    """Return the causes that would explain a systematic misfit, with the likeliest first."""
    reversed_flows = tuple(_reversed_flows(minimum))
    if reversed_flows:
        return reversed_flows

    objective = minimum.objective
    jacobian = minimum.linearisation.jacobian
    basis, _ = np.linalg.qr(jacobian[:, jacobian.any(axis=0)])
    residuals = _orthogonal_part(minimum.linearisation.residuals, basis)
    causes = []
    for experiment in objective.experiments:
        for hypothesis in _hypotheses(minimum, experiment):
            cause = _score_test(hypothesis, objective, residuals, basis)
            if cause is not None and cause.share > _LIKELY_SHARE:
                causes.append(cause)
    causes.sort(key=lambda cause: -cause.share)
    return (*causes[:_MAX_CAUSES], *_wrong_start(objective, residuals))


def _orthogonal_part(vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the part of a vector that no change in the unknowns could imitate."""
    return np.asarray(vector - basis @ (basis.T @ vector))


def _score_test(
    hypothesis: _Hypothesis, objective: Objective, residuals: np.ndarray, basis: np.ndarray
) -> Cause | None:
    """Return a cause's size and its share of the misfit, or None if it cannot be tested."""
    column = np.zeros(len(residuals))
    for series, effect in hypothesis.effects.items():
        if not np.isfinite(effect).all():
            return None
        column[series.rows] = series.probe.noise.whiten(series.times, effect)
    new_direction = _orthogonal_part(column, basis)
    information = new_direction @ new_direction
    if information <= _ABSORBED * (column @ column):
        return None
    size = -(new_direction @ residuals) / information
    explained = size**2 * information
    share = explained / _systematic_squares(objective, residuals)
    return Cause(hypothesis.kind, hypothesis.sensor, float(size), min(float(share), 1.0))


def _systematic_squares(objective: Objective, residuals: np.ndarray) -> float:
    """Return the part of the readings' squared residuals that is not white noise."""
    total = 0.0
    for rows in objective.rows:
        # Differences lose whatever is slow, and double the variance of white noise.
        white = np.sum(np.diff(residuals[rows]) ** 2) / 2
        total += residuals[rows] @ residuals[rows] - white
    return total


def _hypotheses(minimum: Minimum, experiment: Experiment) -> Iterator[_Hypothesis]:
    """Yield the possible faults of each of an experiment's sensors, and then that of its clock."""
    all_series = [each for each in minimum.objective.series if each.experiment is experiment]
    movable = [each for each in all_series if _could_be_misplaced(each)]
    response = _simulate_with_slopes(minimum, experiment, all_series, movable)
    if response.failures:
        return

    lag_effects = {}
    for sensor, series in enumerate(all_series):
        lag_effects[series] = -_rate_of_change(response, sensor, series.times)
        effects = {
            "lag": lag_effects[series],
            "offset": np.ones(len(series.times)),
            "drift": series.times,
            "gain": _signal(response, sensor, series),
        }
        if series in movable:
            slope_sensor = len(all_series) + movable.index(series)
            effects["position"] = _readings(response, slope_sensor, series.times)
        for kind, effect in effects.items():
            yield _Hypothesis(kind, series.name, {series: effect})
    if len(all_series) > 1:
        yield _Hypothesis("clock", all_series[0].name, lag_effects)


def _could_be_misplaced(series: Series) -> bool:
    """Tell whether a sensor reads a field at some depth in a layered wall."""
    problem = series.problem
    is_at_depth = problem.wall is not None and bool(series.probe.point)
    return is_at_depth and not problem.is_flow(series.sensor)


def _simulate_with_slopes(
    minimum: Minimum,
    experiment: Experiment,
    all_series: Sequence[Series],
    movable: Sequence[Series],
) -> Response:
    """Simulate at the minimum. The sensors are all the series, then the movable ones' slopes."""
    solve = minimum.last_evaluation.solves[experiment]
    probes = [series.probe for series in all_series]
    probes += [replace(series.probe, slope=0) for series in movable]
    request = Request(solve.model.request.parameters, tuple(probes), with_nuisances=False)
    cases = experiment.inputs(minimum.objective.by_name(minimum.point)).cases
    return solve.model.with_request(request).evaluate(cases, solve.discretisation)


def _readings(response: Response, sensor: int, times: np.ndarray) -> np.ndarray:
    """Return a sensor's readings at any times, or NaN if the model cannot give them."""
    try:
        return response.at(times, [sensor])[0, 0, :, 0]
    except RunError:  # A user's simulator may work only at the times of the readings.
        return np.full(len(times), np.nan)


def _rate_of_change(response: Response, sensor: int, times: np.ndarray) -> np.ndarray:
    """Return the derivative of a sensor's readings by time, by central differences."""
    step = _TIME_STEP * np.median(np.diff(times, prepend=0.0))
    if step == 0:
        return np.zeros(len(times))
    before = _readings(response, sensor, np.clip(times - step, 0, response.duration))
    after = _readings(response, sensor, np.clip(times + step, 0, response.duration))
    return np.asarray((after - before) / (2 * step))


def _signal(response: Response, sensor: int, series: Series) -> np.ndarray:
    """Return what a wrong gain would multiply: a flow itself, or else the change since t = 0."""
    readings = _readings(response, sensor, series.times)
    if series.problem.is_flow(series.sensor):
        return readings
    return np.asarray(readings - _readings(response, sensor, np.zeros(1)))


def _reversed_flows(minimum: Minimum) -> Iterator[Cause]:
    """Yield a cause for each flow that was measured with the wrong sign.

    That drives a fit far from the truth, where no linear test holds. So it is judged at the guess.
    """
    objective = minimum.objective
    flows = [
        series
        for series in objective.series
        if series.problem.is_flow(series.sensor)
        and not (series.sensor.offset or series.sensor.shared_offset)
    ]
    if not flows:
        return
    points = np.array([objective.guess, minimum.point])
    evaluation = objective.evaluate_like(minimum.last_evaluation, points)
    if evaluation.failures:
        return

    at_guess, at_minimum = objective.predict(evaluation)[..., 0]
    for series in flows:
        measured = objective.measured[series.rows]
        cosine = _cosine(at_guess[series.rows], measured)
        misfit = np.linalg.norm(at_minimum[series.rows] - measured)
        is_unexplained = misfit > _UNEXPLAINED_SHARE * np.linalg.norm(measured)
        if cosine < _OPPOSED_COSINE and is_unexplained:
            yield Cause("sign", series.name, -1.0, cosine**2)


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    """Return the cosine of the angle between two vectors, or zero if either is zero."""
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / norms) if norms else 0.0


def _wrong_start(objective: Objective, residuals: np.ndarray) -> Iterator[Cause]:
    """Yield a cause if the misfit shows at the start and then fades, as a wrong state's does."""
    times = np.concatenate(objective.times)
    end_of_start = times.min() + _EARLY_SHARE_OF_RECORD * np.ptp(times)
    squares = residuals[: objective.n_readings] ** 2
    share = squares[times <= end_of_start].sum() / squares.sum()
    if share > _EARLY_SHARE_OF_MISFIT:
        yield Cause("start", objective.series[0].name, float(end_of_start), float(share))
