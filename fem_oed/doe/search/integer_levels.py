"""Programmes whose levels take a few fixed values: rounding, and a neighbourhood search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.doe.search.input_profile import LEAST_MARGIN, LOSS_TOLERANCE, InputProfile
from fem_oed.doe.search.local_nlp import merit
from fem_oed.model import Discretisation

_SAME_LEVEL = 1e-3  # of the range
_RATE_TOLERANCE = 1e-5  # of the range: by this much a change may pass `max_change`
_MOST_ROUNDS = 25
_JOINT_MOVES = (2, 3, 5, 8)  # how many of the best moves are also tried together


@dataclass(frozen=True, eq=False)
class _Trial:
    """A move, and the merit after it."""

    move: np.ndarray
    merit: float


def sum_up_rounding(profile: InputProfile, point: np.ndarray) -> np.ndarray:
    """Round to the allowed levels, and make up in each interval for what the last one lacked."""
    levels = profile.low + point * profile.range
    for each, coordinates in zip(profile.programmes, profile.coordinates, strict=True):
        if not each.programme.levels:
            continue
        deficit = 0.0
        for i in coordinates.tolist():
            wanted = levels[i] + deficit
            previous = [levels[i - 1]] if i > coordinates[0] else []
            allowed = each.nearest_allowed([*previous, wanted])[-1]
            levels[i], deficit = allowed, wanted - allowed
    return np.asarray((levels - profile.low) / profile.range)


def neighbourhood_search(
    profile: InputProfile, discretisation: Discretisation, point: np.ndarray
) -> tuple[np.ndarray, float]:
    """Take the best move, or several good ones at once, until none helps.

    Returns:
        The last point, and its merit.
    """
    rate_limits = profile.rate_limits()

    def try_moves(moves: Sequence[np.ndarray]) -> tuple[float, list[_Trial]]:
        """Return the point's own merit, and the moves that the equipment can follow, best first."""
        possible = [
            move for move in moves if (rate_limits.margins(point + move) >= -_RATE_TOLERANCE).all()
        ]
        neighbours = point + np.reshape(possible, (-1, len(point)))
        measures, differences = profile.measure(discretisation, point, neighbours)
        merits = merit(measures + differences, LEAST_MARGIN).tolist()
        trials = sorted(map(_Trial, possible, merits), key=lambda trial: trial.merit)
        return float(merit(measures, LEAST_MARGIN)), trials

    for _ in range(_MOST_ROUNDS):
        current, trials = try_moves(list(_moves(profile, point)))
        helpful = [trial for trial in trials if trial.merit < current - LOSS_TOLERANCE]
        if not helpful:
            break
        if joint_moves := _joint_moves([trial.move for trial in helpful]):
            helpful += try_moves(joint_moves)[1]
        best = min(helpful, key=lambda trial: trial.merit)
        point, current = point + best.move, best.merit
    return point, current


def _moves(profile: InputProfile, point: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the changes that take one level to the next allowed value, or swap two neighbours.

    A continuous level that lies at one end of its range may go to the other. Many such bang-bang
    programmes are local optima, which a gradient cannot leave.
    """
    unit = np.eye(len(point))
    for each, coordinates in zip(profile.programmes, profile.coordinates, strict=True):
        values = np.unique(each.programme.levels or each.programme.ends)
        allowed = (values - profile.low[coordinates[0]]) / profile.range[coordinates[0]]
        for i in coordinates.tolist():
            nearest = int(np.abs(allowed - point[i]).argmin())
            if abs(allowed[nearest] - point[i]) > _SAME_LEVEL:
                continue
            for target in (nearest - 1, nearest + 1):
                if 0 <= target < len(allowed):
                    yield unit[i] * (allowed[target] - point[i])
            if i < coordinates[-1] and abs(point[i] - point[i + 1]) > _SAME_LEVEL:
                yield (unit[i] - unit[i + 1]) * (point[i + 1] - point[i])


def _joint_moves(moves: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return sums of the first few moves that change different levels."""
    disjoint: list[np.ndarray] = []
    for move in moves:
        if not any(_overlap(move, other) for other in disjoint):
            disjoint.append(move)
    return [np.sum(disjoint[:count], axis=0) for count in _JOINT_MOVES if count <= len(disjoint)]


def _overlap(move: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.any((move != 0) & (other != 0)))
