"""The constraint that selected candidates keep a distance from each other."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

# Candidates exactly the minimum distance apart are allowed, whatever round-off does to them.
_DISTANCE_TOLERANCE = 1e-9
# Points are on one line if their extent across it is below this share of that along it.
_COLLINEAR = 1e-12


@dataclass(frozen=True, eq=False)
class Spacing:
    """Where the candidates are, and how far apart the selected ones must be.

    Attributes:
        points: The positions, with shape (candidate, axis). A row of NaN is a candidate that has
            no position, and so is in no other's way.
        minimum_distance: The smallest Euclidean distance allowed. Zero allows any.
    """

    points: np.ndarray
    minimum_distance: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.asarray(self.points, dtype=float))
        if self.points.ndim != 2:
            raise ValueError(f"points must have shape (candidate, axis), got {self.points.shape}")
        if not 0 <= self.minimum_distance < np.inf:
            raise ValueError(
                f"minimum_distance must be finite and not negative, got {self.minimum_distance}"
            )

    def conflicts(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return whether candidates are the same or too close, for index arrays that broadcast."""
        is_same = some == others
        if not self.minimum_distance:
            return is_same
        distance = np.linalg.norm(self.points[some] - self.points[others], axis=-1)
        return is_same | (distance < self._shortest_allowed)

    @property
    def _shortest_allowed(self) -> float:
        return self.minimum_distance * (1 - _DISTANCE_TOLERANCE)

    @cached_property
    def _line(self) -> "_Line | None":
        """The candidates in order along their line, or None if they are not on one."""
        has_position = ~np.isnan(self.points[:, 0])
        if not self.minimum_distance or not has_position.any():
            return None
        centred = self.points[has_position] - self.points[has_position].mean(axis=0)
        _, extents, axes = np.linalg.svd(centred, full_matrices=False)
        if extents[1:].sum() > _COLLINEAR * extents[0]:
            return None
        # Candidates without a position are put far apart, beyond the end of the line.
        coordinates = extents[0] + 2 * self.minimum_distance * np.arange(1, len(self.points) + 1)
        coordinates[has_position] = centred @ axes[0]
        order = np.argsort(coordinates, kind="stable")
        rising = coordinates[order]
        n_clear = np.searchsorted(rising, rising - self._shortest_allowed, side="right")
        return _Line(order, n_clear)


@dataclass(frozen=True, eq=False)
class _Line:
    """Candidates on one line.

    Attributes:
        order: The candidates' indices from one end to the other.
        n_clear: For each place in that order, how many of the earlier ones are far enough away.
    """

    order: np.ndarray
    n_clear: np.ndarray

    def best_subset(self, scores: np.ndarray, count: int) -> np.ndarray | None:
        """Return the allowed subset of highest total score by dynamic programming, if any fits."""
        # best_among_first[i] is the highest total so far that uses only the first i places.
        best_among_first = np.zeros(len(self.order) + 1)
        totals_by_size = []
        for _ in range(count):
            best_ending_here = scores[self.order] + best_among_first[self.n_clear]
            totals_by_size.append(best_ending_here)
            best_among_first = np.append(-np.inf, np.maximum.accumulate(best_ending_here))
        if not best_among_first[-1] > -np.inf:
            return None

        places = []
        end = len(self.order)
        for best_ending_here in reversed(totals_by_size):
            place = best_ending_here[:end].argmax()
            places.append(place)
            end = self.n_clear[place]
        return self.order[places]


@lru_cache(maxsize=32)
def unconstrained(n_candidates: int) -> Spacing:
    """Return the spacing that allows any distinct candidates."""
    return Spacing(np.full((n_candidates, 1), np.nan), 0.0)


def greedy_subset(spacing: Spacing, preference: np.ndarray, count: int) -> list[int] | None:
    """Take candidates in order of preference, and skip those that conflict with one taken.

    The result is None if that gives fewer than `count`.
    """
    subset: list[int] = []
    while len(subset) < count and len(preference):
        taken = preference[0]
        subset.append(int(taken))
        preference = preference[~spacing.conflicts(preference, taken)]
    return subset if len(subset) == count else None


def highest_scoring(spacing: Spacing, scores: np.ndarray, count: int) -> np.ndarray:
    """Return `count` candidates whose total score no allowed subset exceeds.

    On a line they are an allowed subset themselves. Elsewhere the spacing is ignored.
    """
    if spacing._line is not None:
        subset = spacing._line.best_subset(scores, count)
        if subset is not None:
            return subset
    return np.argpartition(-scores, count - 1)[:count]


@lru_cache(maxsize=32)
def allowed_subsets(spacing: Spacing, count: int) -> np.ndarray:
    """Return every subset that keeps the spacing, as indices of shape (subset, count)."""
    combinations = itertools.combinations(range(len(spacing.points)), count)
    subsets = np.array(list(combinations), dtype=int)
    if not spacing.minimum_distance:
        return subsets
    for i, j in itertools.combinations(range(count), 2):
        subsets = subsets[~spacing.conflicts(subsets[:, i], subsets[:, j])]
    return subsets
