"""Choose some of the candidate sensors, with a proof of how good the choice is."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fem_oed.stats.criteria import Objective

_EXHAUSTIVE = 50_000  # matrices
_EXHAUSTIVE_WITH_REPEATS = 1_000_000  # which is done once, and not for each plan
_ROUND_OFF = 1e-6
_RELAXATION_STEPS = 150
_GAP = 0.005


@dataclass(frozen=True, eq=False)
class Spacing:
    """Where the candidates are, and how far apart the chosen ones must be."""

    points: np.ndarray
    """(candidate, axis); NaN for a sensor that has no position, which is in nobody's way."""
    least: float

    def clash(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether candidates are the same or too close, for index arrays that broadcast."""
        if not self.least:
            return some == others
        distance = np.linalg.norm(self.points[some] - self.points[others], axis=-1)
        return (some == others) | (distance < self.least * (1 - 1e-9))

    def pack(self, order: np.ndarray, count: int) -> list[int] | None:
        """The first `count` candidates in `order` that keep clear of those before them."""
        chosen: list[int] = []
        while len(chosen) < count and len(order):
            chosen.append(int(order[0]))
            order = order[~self.clash(order, order[0])]
        return chosen if len(chosen) == count else None

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For candidates on one line: their order along it, and how many of those before each are clear of it."""
        placed = ~np.isnan(self.points[:, 0])
        if not self.least or not placed.any():
            return None
        centred = self.points[placed] - self.points[placed].mean(axis=0)
        _, extents, axes = np.linalg.svd(centred, full_matrices=False)
        if extents[1:].sum() > 1e-12 * extents[0]:
            return None
        along = extents[0] + 2 * self.least * np.arange(
            1, len(placed) + 1
        )  # the unplaced go beyond the end
        along[placed] = centred @ axes[0]
        order = np.argsort(along, kind="stable")
        return order, np.searchsorted(
            along[order], along[order] - self.least * (1 - 1e-9), side="right"
        )

    def top(self, scores: np.ndarray, count: int) -> np.ndarray:
        """Candidates whose scores add up to no less than any allowed choice's. On a line, they are such a choice."""
        if self._line is not None:
            order, clear = self._line
            totals, best = [], np.zeros(len(order) + 1)
            for _ in range(count):
                totals.append(scores[order] + best[clear])
                best = np.append(-np.inf, np.maximum.accumulate(totals[-1]))
            if best[-1] > -np.inf:
                picked, end = [], len(order)
                for total in totals[::-1]:
                    picked.append(total[:end].argmax())
                    end = clear[picked[-1]]
                return order[picked]
        return np.argpartition(-scores, count - 1)[:count]


@lru_cache(maxsize=32)
def allowed_subsets(spacing: Spacing, count: int) -> np.ndarray:
    """Every choice that keeps the spacing: (choice, candidate)."""
    subsets = np.array(list(itertools.combinations(range(len(spacing.points)), count)))
    if not spacing.least:
        return subsets
    for i, j in itertools.combinations(range(count), 2):
        subsets = subsets[~spacing.clash(subsets[:, i], subsets[:, j])]
    return subsets


def choose(
    candidates: np.ndarray, base: np.ndarray, count: int, objective: Objective, spacing: Spacing
) -> tuple[list[int], float] | None:
    """The best `count` candidates and a lower bound on their efficiency; None if the spacing leaves no room.

    `candidates` is (candidate, sample, parameter, parameter); `base` is what priors and installed sensors give.
    """
    if math.comb(len(candidates), count) * len(base) <= _EXHAUSTIVE:
        subsets = allowed_subsets(spacing, count)
        if not len(subsets):
            return None
        values = objective(sum((candidates[column] for column in subsets.T), base))
        return subsets[values.argmax()].tolist(), 1.0
    weights, corner, ceiling = _relax(candidates, base, count, objective, spacing)
    best, value = None, -np.inf
    for order in (_round(weights, count), corner, np.arange(len(candidates))):
        start = spacing.pack(order, count)
        if start is not None and value < ceiling - 0.02:
            chosen, reached = _exchange(candidates, base, start, objective, spacing)
            best, value = (chosen, reached) if reached > value else (best, value)
    return None if best is None else (sorted(best), float(np.exp(min(value - ceiling, 0.0))))


def choose_with_repeats(
    items: np.ndarray, base: np.ndarray, count: int, objective: Objective
) -> tuple[list[int], np.ndarray, bool]:
    """The best `count` items, which may repeat; the best fractional choice's matrix; and whether they are proven.

    A tangent plane rules out the items that cannot be in a better choice, and the rest are tried if they are few.
    """
    copies = np.repeat(items, count, axis=0)
    anywhere = Spacing(np.full((len(copies), 1), np.nan), 0.0)
    weights, corner, _ = _relax(copies, base, count, objective, anywhere)
    starts = (anywhere.pack(order, count) or [] for order in (_round(weights, count), corner))
    chosen, value = max(
        (_exchange(copies, base, start, objective, anywhere) for start in starts),
        key=lambda e: e[1],
    )
    chosen, relaxed = [copy // count for copy in chosen], base + np.tensordot(weights, copies, 1)
    constant, plane = objective.support(relaxed)
    heights = items.reshape(len(items), -1) @ plane.ravel()
    needed = (
        np.exp(value - constant) * (1 - _ROUND_OFF)
        - np.vdot(plane, base)
        - (count - 1) * heights.max()
    )
    hopeful = np.union1d(np.flatnonzero(heights >= needed), chosen)
    if math.comb(len(hopeful) + count - 1, count) * len(base) > _EXHAUSTIVE_WITH_REPEATS:
        return chosen, relaxed, False
    sets = np.array(list(itertools.combinations_with_replacement(hopeful.tolist(), count)))
    parts = np.array_split(sets, 1 + len(sets) * len(base) // _EXHAUSTIVE)
    values = np.concatenate(
        [objective(sum((items[column] for column in part.T), base)) for part in parts]
    )
    return sets[values.argmax()].tolist(), relaxed, True


def _relax(
    candidates: np.ndarray, base: np.ndarray, count: int, objective: Objective, spacing: Spacing
) -> tuple[np.ndarray, np.ndarray, float]:
    """Frank-Wolfe over fractions of sensors: the fractions, the best whole choice on the way, and a ceiling.

    Every iteration's tangent plane is a ceiling on all choices.
    """
    flat = candidates.reshape(len(candidates), -1)
    # The even spread may break the spacing, so the search starts from the corner that it points to.
    _, plane = objective.support(base + count * candidates.mean(axis=0))
    whole = spacing.top(flat @ plane.ravel(), count)
    weights = np.full(len(flat), 0.01 * count / len(flat))
    weights[whole] += 0.99
    fisher, ceiling, reached = base + (weights @ flat).reshape(base.shape), np.inf, -np.inf
    lengths = np.append(1.0, np.geomspace(0.99, 1e-3, 16))
    for iteration in range(_RELAXATION_STEPS):
        constant, plane = objective.support(fisher)
        top = spacing.top(flat @ plane.ravel(), count)
        corner = base + candidates[top].sum(axis=0)
        ceiling = min(ceiling, constant + math.log(max(float(np.vdot(plane, corner)), 1e-300)))
        values = objective(fisher + lengths[:, None, None, None] * (corner - fisher))
        whole, reached = (top, values[0]) if values[0] > reached else (whole, reached)
        if ceiling - values.max() < _GAP:
            break
        length = max(
            lengths[1 + values[1:].argmax()], 0.3 / (iteration + 2)
        )  # a line search alone stalls at a kink
        fisher += length * (corner - fisher)
        weights *= 1 - length
        weights[top] += length
    return weights, whole, ceiling


def _round(weights: np.ndarray, count: int) -> np.ndarray:
    """Candidates in order of preference: one from each unit of weight along the list, then by weight."""
    spread = np.minimum(
        np.searchsorted(np.cumsum(weights), np.arange(count) + 0.5), len(weights) - 1
    )
    return np.concatenate([spread, np.argsort(-weights, kind="stable")])


def _exchange(
    candidates: np.ndarray,
    base: np.ndarray,
    chosen: list[int],
    objective: Objective,
    spacing: Spacing,
) -> tuple[list[int], float]:
    """Swap one sensor at a time for the best other, until no swap helps."""
    everyone, value = (
        np.arange(len(candidates)),
        float(objective(base + candidates[chosen].sum(axis=0))),
    )
    idle = 0
    while idle < len(chosen):
        leaving, *others = chosen
        rest = base + candidates[others].sum(axis=0)
        constant, plane = objective.support(rest + candidates[leaving])
        ceilings = np.vdot(plane, rest) + candidates.reshape(len(candidates), -1) @ plane.ravel()
        hopeful = everyone[ceilings > np.exp(value - constant)]
        hopeful = hopeful[~spacing.clash(hopeful[:, None], np.array(others, dtype=int)).any(axis=1)]
        values = objective(rest + candidates[hopeful])
        idle += 1
        if values.max(initial=-np.inf) > value + 1e-6:
            leaving, value, idle = int(hopeful[values.argmax()]), float(values.max()), 1
        chosen = [*others, leaving]
    return chosen, value
