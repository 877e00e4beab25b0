"""Causes of a systematic misfit that can be tested.

Each is one more column of the Jacobian. Fitting the linear model with it says how much of the misfit it would remove,
and how large it would have to be: the score test.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_oed.estimation.objective import Channel, Estimator
from fem_oed.estimation.results import Cause
from fem_oed.stats import LeastSquaresResult

_LIKELY = 0.5  # of the systematic misfit
_MOST_CAUSES = 3
_ABSORBED = 1e-10  # of a column's squares: what the unknowns leave of it is then round-off
_LAG_STEP = 0.25  # of the time between readings, for the model's slope in time
_EARLY = 0.15  # of the record
_MOSTLY = 0.8
_OPPOSED = -0.7  # the cosine of the angle between a flow and its model
_UNEXPLAINED = 0.15  # of a flow: if the fit leaves less, it was the guess that had the wrong sign

type _Columns = dict[Channel, np.ndarray]
"""The change in some channels' readings for a unit of a cause."""


def likely_causes(
    estimator: Estimator, best: LeastSquaresResult, measured: np.ndarray
) -> tuple[Cause, ...]:
    """The likeliest first."""
    assert best.linearisation is not None
    if reversed_flows := tuple(_reversed_flows(estimator, best, measured)):
        return reversed_flows
    jacobian, rows = best.linearisation.jacobian, [channel.rows for channel in estimator.channels]
    basis = np.linalg.qr(jacobian[:, jacobian.any(axis=0)])[0]
    residuals = best.linearisation.residuals - basis @ (basis.T @ best.linearisation.residuals)
    # Differences keep white noise and lose what is slow.
    systematic = sum(
        residuals[part] @ residuals[part] - np.sum(np.diff(residuals[part]) ** 2) / 2
        for part in rows
    )
    causes = []
    for kind, sensor, columns in _candidates(estimator, best.point):
        column = np.zeros(len(residuals))
        for channel, change in columns.items():
            column[channel.rows] = channel.probe.noise.whiten(channel.times, change)
        new = column - basis @ (basis.T @ column)
        if new @ new > _ABSORBED * (column @ column):
            size = -(new @ residuals) / (new @ new)
            causes.append(
                Cause(
                    kind, sensor, float(size), min(float(size**2 * (new @ new) / systematic), 1.0)
                )
            )
    causes = sorted(
        (cause for cause in causes if cause.share > _LIKELY), key=lambda cause: -cause.share
    )
    return (*causes[:_MOST_CAUSES], *_early_misfit(estimator, residuals))


def _reversed_flows(
    estimator: Estimator, best: LeastSquaresResult, measured: np.ndarray
) -> Iterator[Cause]:
    """A wrong sign drives the fit far from the truth, where no linear test holds. So it is judged at the guess."""
    flows = [
        channel
        for channel in estimator.channels
        if "flux" in channel.sensor.field and not channel.sensor.offset
    ]
    if not flows:
        return
    predicted, failures = estimator.predict(np.array([estimator.start, best.point]))
    if failures:
        return
    for channel in flows:
        (guessed, fitted), data = predicted[:, channel.rows, 0], measured[channel.rows]
        cosine = guessed @ data / (np.linalg.norm(guessed) * np.linalg.norm(data) or 1.0)
        if cosine < _OPPOSED and np.linalg.norm(fitted - data) > _UNEXPLAINED * np.linalg.norm(
            data
        ):
            yield Cause("sign", channel.name, -1.0, float(cosine**2))


def _candidates(estimator: Estimator, point: np.ndarray) -> Iterator[tuple[str, str, _Columns]]:
    for experiment in estimator.experiments:
        channels = [channel for channel in estimator.channels if channel.experiment is experiment]
        problem, count = experiment.solver.problem, len(channels)
        movable = [
            c for c in channels if problem.wall and c.probe.point and "flux" not in c.sensor.field
        ]
        probes = (
            *(channel.probe for channel in channels),
            *(replace(c.probe, slope=0) for c in movable),
        )
        solver = experiment.solver.asking(
            replace(experiment.solver.request, probes=probes, demands=())
        )
        solved = solver.solve(
            experiment.inputs(estimator.by_name(point))[0], level=experiment.level
        )
        if solved.failures:
            continue
        trace, lags = solved.only().trace, {}
        for i, channel in enumerate(channels):
            times, name = channel.times, channel.name
            step = _LAG_STEP * np.median(np.diff(times, prepend=0.0))
            before, now, after = (
                trace.at(np.clip(times + shift, 0, problem.duration), [i])[0, 0, :, 0]
                for shift in (-step, 0, step)
            )
            lags[channel] = (before - after) / (2 * step or 1.0)
            yield "lag", name, {channel: lags[channel]}
            yield "offset", name, {channel: np.ones(len(times))}
            yield "drift", name, {channel: times}
            yield (
                "gain",
                name,
                {
                    channel: now
                    if "flux" in channel.sensor.field
                    else now - trace.values[0, 0, i, 0]
                },
            )
            if channel in movable:
                yield (
                    "position",
                    name,
                    {channel: trace.at(times, [count + movable.index(channel)])[0, 0, :, 0]},
                )
        if count > 1:
            yield "clock", channels[0].name, lags


def _early_misfit(estimator: Estimator, residuals: np.ndarray) -> Iterator[Cause]:
    """A wrong initial state shows at the start, and then fades."""
    first = min(channel.times[0] for channel in estimator.channels)
    end = first + _EARLY * (max(channel.times[-1] for channel in estimator.channels) - first)
    is_early = np.concatenate([channel.times <= end for channel in estimator.channels])
    squares = residuals[: estimator.readings] ** 2
    if (share := squares[is_early].sum() / squares.sum()) > _MOSTLY:
        yield Cause("start", estimator.channels[0].name, float(end), float(share))
