"""Profile-likelihood intervals, for fits too nonlinear for a symmetric one."""

import numpy as np

from fem_oed.estimation.objective import Estimator
from fem_oed.stats import LeastSquaresResult

_ROUNDS = 12


def profile(
    estimator: Estimator,
    measured: np.ndarray,
    best: LeastSquaresResult,
    which: list[int],
    rises: np.ndarray,
) -> np.ndarray:
    """Where the cost, minimised over the other unknowns, has risen by `rises`: (which, 2).

    An end that is not found before the unknown's bound is that bound, which may be infinite.
    """
    assert best.linearisation is not None
    centre, scales = (
        best.point,
        1 / np.maximum(np.linalg.norm(best.linearisation.jacobian, axis=0), 1e-100),
    )
    covariance = np.linalg.pinv(best.linearisation.rescaled(scales).fisher, rcond=1e-14) * np.outer(
        scales, scales
    )
    unknown, side, goal = (
        np.repeat(which, 2),
        np.tile([-1, 1], len(which)),
        np.sqrt(rises).repeat(2),
    )
    room = np.where(
        side < 0,
        centre[unknown] - estimator.low[unknown],
        estimator.high[unknown] - centre[unknown],
    )
    inner, outer = np.zeros(len(unknown)), np.full(len(unknown), np.inf)
    distance = np.minimum(goal * np.sqrt(covariance[unknown, unknown]), room)
    # The other unknowns start along the valley of the linear model, and then from where they last ended.
    valley = (covariance[unknown] / covariance[unknown, unknown, None]) * side[:, None]
    open_ = np.flatnonzero(room > 0)
    for _ in range(_ROUNDS):
        if not len(open_):
            break
        starts = centre + valley[open_] * distance[open_, None]
        starts = np.where(
            (starts * centre < 0) & (np.arange(len(centre)) != unknown[open_, None]),
            centre / 3,
            starts,
        )
        low, high = (np.tile(bound, (len(open_), 1)) for bound in (estimator.low, estimator.high))
        pinned = (np.arange(len(open_)), unknown[open_])
        low[pinned] = high[pinned] = starts[pinned]
        going_on = []
        for end, found in zip(
            open_.tolist(), estimator.fit(measured, starts, bounds=(low, high)), strict=True
        ):
            root = (
                np.inf
                if found.linearisation is None
                else np.sqrt(max(found.linearisation.cost - best.linearisation.cost, 0))
            )
            if abs(root - goal[end]) < 0.01 * goal[end] or (
                root < goal[end] and distance[end] == room[end]
            ):
                continue
            (inner if root < goal[end] else outer)[end] = distance[end]
            if found.linearisation is not None:
                valley[end] = (found.point - centre) / distance[end]
            guess = distance[end] * min(goal[end] / max(root, 1e-300), 4)
            between = guess if inner[end] < guess < outer[end] else (inner[end] + outer[end]) / 2
            distance[end] = min(between, room[end])
            going_on.append(end)
        open_ = np.array(going_on, dtype=int)
    distance[open_] = np.minimum(outer, room)[open_]
    return (centre[unknown] + side * distance).reshape(-1, 2)
