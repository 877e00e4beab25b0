"""Improve one programme: by SLSQP, and by moves from one allowed level to another."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # which loads its slow `optimize` on first use

from fem_oed.doe.search.input_profile import ProgrammeModel

_NUDGE, _NUDGE_ON_OWN_STEPS = 1e-3, 0.02  # of the range
_ROUGH_EVALUATIONS, _FINE_EVALUATIONS = 40, 15
_INSIDE_LIMITS = (
    5e-4  # of their width: aiming this far inside them, the iterates end up on the right side
)
_AT_LIMIT = 1e-7
_IMMOVABLE = 1e-5  # a margin's slope, as where a boundary is held at the limit itself
_FAILED_LOSS = 1e3
_FIRST_STEP = 0.25  # of the range: SLSQP's first step is the bare gradient, so the loss is scaled to give this
_LOSS_TOLERANCE = 3e-5  # in the logarithm of the criterion
_PENALTY = 100.0  # on the loss, for passing a limit by its whole width
_MOST_ROUNDS = 25
_JOINT_MOVES = (2, 3, 5, 8)


@dataclass(frozen=True, eq=False)
class Found:
    """Where a search ended."""

    plan: np.ndarray
    merit: float
    """The loss, with a penalty beyond the limits."""
    solves: int


def _merit(measures: np.ndarray) -> np.ndarray:
    """Of (..., measure). A point must leave room for the solve's error, unless a boundary is held at the limit."""
    margins = measures[..., 1:]
    passed = np.where(np.abs(margins) < _AT_LIMIT, 0.0, _INSIDE_LIMITS / 2 - margins).max(
        axis=-1, initial=0
    )
    return np.nan_to_num(measures[..., 0] + _PENALTY * passed + (passed > 0), nan=_FAILED_LOSS)


def improve(model: ProgrammeModel, *, rough: bool, keep_shape: bool = False) -> Found:
    """From the model's start. With `keep_shape`, neighbouring levels that are equal stay so."""
    point, merit = model.start, _FAILED_LOSS
    is_discrete = np.concatenate(
        [[bool(each.programme.levels)] * len(each.columns) for each in model.programmes]
    )
    if model.choose_level(point, rough=rough):
        if rough:
            point = _rounded(
                model, _minimise(model, point, np.eye(len(point)), _ROUGH_EVALUATIONS)[0]
            )
        if rough or (is_discrete.any() and not keep_shape):
            point, merit = _move_about(model, point)
        basis = _stretches(model, point) if keep_shape else np.eye(len(point))
        if not rough and (basis := basis[:, ~is_discrete @ basis > 0]).size:
            point, merit = _minimise(model, point, basis, _FINE_EVALUATIONS)
    return Found(model.final_plan(point), merit, model.solves)


def _stretches(model: ProgrammeModel, point: np.ndarray) -> np.ndarray:
    """(level, stretch): one where a level is in that stretch of equal ones."""
    begins = np.diff(point, prepend=np.nan) != 0
    begins[[places[0] for places in model.places]] = True
    return np.eye(begins.sum())[np.cumsum(begins) - 1]


def _changes(model: ProgrammeModel) -> tuple[np.ndarray, np.ndarray]:
    """A matrix and a vector such that the equipment can follow a point if matrix @ point <= vector."""
    rows, most = [np.empty((0, len(model.start)))], [np.empty(0)]
    for each, places in zip(model.programmes, model.places, strict=True):
        if each.programme.max_change:
            differences = np.diff(np.eye(len(model.start))[places], axis=0)
            rows += [differences, -differences]
            most.append(
                np.full(2 * len(differences), each.programme.max_change / model.range[places[0]])
            )
    return np.vstack(rows), np.concatenate(most)


def _minimise(
    model: ProgrammeModel, start: np.ndarray, basis: np.ndarray, most: int
) -> tuple[np.ndarray, float]:
    """The best point that SLSQP visits, and its merit. Each column of the `basis` marks levels that move as one."""
    held, first = start * ~basis.any(axis=1), start @ basis / basis.sum(axis=0)
    nudge = _NUDGE if model.shares_steps else _NUDGE_ON_OWN_STEPS
    visited: list[tuple[float, np.ndarray]] = []

    @cache
    def evaluate(unknowns: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        if len(visited) == most:
            raise StopIteration
        values = np.clip(unknowns, 0, 1)
        centre, nudges = held + basis @ values, np.where(values > 1 / 2, -nudge, nudge)
        measures, differences = model.around(centre, centre + (basis * nudges).T)
        slopes = np.nan_to_num(differences / nudges[:, None]).T
        visited.append((float(_merit(measures)), centre))
        margins = np.nan_to_num(measures[1:], nan=-1.0)
        is_movable = np.abs(slopes[1:]).max(axis=1) > _IMMOVABLE
        margins = np.where(is_movable | (margins < 0), margins - _INSIDE_LIMITS, 1.0)
        return np.append(np.nan_to_num(measures[0], nan=_FAILED_LOSS), margins), slopes

    measures, slopes = evaluate(tuple(first))
    scale = _FIRST_STEP / (np.abs(slopes[0]).max() or 1.0)
    changes, largest = _changes(model)
    limits = {
        "type": "ineq",
        "fun": lambda x: evaluate(tuple(x))[0][1:],
        "jac": lambda x: evaluate(tuple(x))[1][1:],
    }
    equipment = {
        "type": "ineq",
        "fun": lambda x: largest - changes @ (held + basis @ x),
        "jac": lambda x: -changes @ basis,
    }
    with contextlib.suppress(StopIteration):
        scipy.optimize.minimize(
            lambda x: scale * evaluate(tuple(x))[0][0],
            first,
            jac=lambda x: scale * evaluate(tuple(x))[1][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(first),
            constraints=[limits] * (len(measures) > 1) + [equipment] * bool(len(largest)),
            options={"ftol": scale * _LOSS_TOLERANCE, "maxiter": most},
        )
    merit, point = min(visited, key=lambda each: each[0])
    return point, merit


def _rounded(model: ProgrammeModel, point: np.ndarray) -> np.ndarray:
    """Sum-up rounding (Sager, 2005): what one interval's level lacks is made up for in the next."""
    levels = model.low + point * model.range
    for each, places in zip(model.programmes, model.places, strict=True):
        if not each.programme.levels:
            continue
        owed = 0.0
        for i in places.tolist():
            allowed = each.nearest_allowed([*levels[max(i - 1, places[0]) : i], levels[i] + owed])[
                -1
            ]
            levels[i], owed = allowed, owed + levels[i] - allowed
    return np.asarray((levels - model.low) / model.range)


def _moves(model: ProgrammeModel, point: np.ndarray) -> Iterator[np.ndarray]:
    """Changes to a point: one level to the next that is allowed, or two neighbours swapped.

    A continuous level that lies at one end may go to the other: many such points are local optima.
    """
    unit = np.eye(len(point))
    for each, places in zip(model.programmes, model.places, strict=True):
        allowed = np.unique(each.programme.levels or each.programme.ends)
        allowed = (allowed - model.low[places[0]]) / model.range[places[0]]
        for i in places.tolist():
            now = int(np.abs(allowed - point[i]).argmin())
            if abs(allowed[now] - point[i]) > _NUDGE:
                continue
            yield from (
                unit[i] * (allowed[to] - point[i])
                for to in (now - 1, now + 1)
                if 0 <= to < len(allowed)
            )
            if i < places[-1] and abs(point[i] - point[i + 1]) > _NUDGE:
                yield (unit[i] - unit[i + 1]) * (point[i + 1] - point[i])


def _move_about(model: ProgrammeModel, point: np.ndarray) -> tuple[np.ndarray, float]:
    """Take the best move, or several good ones at once, until none helps."""
    changes, largest = _changes(model)

    def merits(moves: list[np.ndarray]) -> tuple[float, list[tuple[float, np.ndarray]]]:
        possible = [
            move for move in moves if (changes @ (point + move) <= largest + _IMMOVABLE).all()
        ]
        measures, differences = model.around(point, point + np.reshape(possible, (-1, len(point))))
        pairs = zip(_merit(measures + differences).tolist(), possible, strict=True)
        return float(_merit(measures)), sorted(pairs, key=lambda pair: pair[0])

    for _ in range(_MOST_ROUNDS):
        merit, tried = merits(list(_moves(model, point)))
        if not (helpful := [pair for pair in tried if pair[0] < merit - _LOSS_TOLERANCE]):
            break
        apart: list[np.ndarray] = []
        for _, move in helpful:
            apart += [move] * (not any(np.any(move * other) for other in apart))
        if joint := [
            np.sum(apart[:count], axis=0) for count in _JOINT_MOVES if count <= len(apart)
        ]:
            helpful += merits(joint)[1]
        merit, move = min(helpful, key=lambda pair: pair[0])
        point = point + move
    return point, merit
