"""Select the subset of candidates that has the best criterion, with a bound on its efficiency.

Each candidate adds its own Fisher matrix to the design. A small problem is solved by enumeration.
A large one is relaxed to fractions of candidates, and that concave problem is solved by the
Frank-Wolfe method. Its solution is rounded, and then improved by exchanging one candidate at a
time. The relaxation also gives a dual bound, which no subset can exceed.
"""

import math
from dataclasses import dataclass

import numpy as np

from fem_oed.stats.criteria import Criterion
from fem_oed.stats.spacing import (
    Spacing,
    allowed_subsets,
    greedy_subset,
    highest_scoring,
    unconstrained,
)

# Up to this many matrices (subsets times samples), every subset is tried.
_MAX_ENUMERATED = 50_000


_MAX_FRANK_WOLFE_ITERATIONS = 150
# The step lengths that the line search tries. The first is the vertex itself, which is a subset.
_STEP_LENGTHS = np.append(1.0, np.geomspace(0.99, 1e-3, 16))
# A line search alone stalls at a kink, so step k is at least this long, divided by k + 2.
_SHORTEST_STEP = 0.3
# The first iterate spreads this share evenly, so that it is singular only if all subsets are.
_EVEN_SHARE = 0.01

# These are differences in the log criterion, and so relative differences in efficiency.
_DUALITY_GAP = 0.005  # ends the relaxation
_GOOD_ENOUGH = 0.02  # below the dual bound: no further start is tried
_LEAST_IMPROVEMENT = 1e-6  # for an exchange


@dataclass(frozen=True)
class Selection:
    """The result of `select_subset`.

    Attributes:
        indices: The selected candidates, in rising order.
        efficiency_bound: A lower bound on the D, A or E value over that of the best subset. One
            means that the selection is proven to be the best.
    """

    indices: list[int]
    efficiency_bound: float


def select_subset(
    candidates: np.ndarray,
    count: int,
    criterion: Criterion,
    *,
    base: np.ndarray | None = None,
    spacing: Spacing | None = None,
) -> Selection | None:
    """Select distinct candidates so that the sum of their Fisher matrices has the best criterion.

    Args:
        candidates: Their Fisher matrices, with shape (candidate, sample, parameter, parameter).
            The sample axis may be left out.
        count: How many to select.
        criterion: What to maximise.
        base: The information that is there in any case, such as a prior's. It must broadcast to
            the shape of one candidate.
        spacing: How far apart the selected candidates must be.

    Returns:
        The selection, or None if no subset that keeps the spacing was found. For a large problem
        whose candidates are not on one line, that does not prove that there is none.

    Raises:
        ValueError: If the shapes do not match, or `count` is not from 1 to the number of
            candidates.
    """
    candidates = with_sample_axis(candidates, "candidate")
    require_parameter_of_interest(criterion)
    problem = SubsetProblem(
        candidates,
        broadcast_information(base, candidates.shape[1:], "base"),
        count,
        criterion,
        checked_spacing(spacing, len(candidates), count),
    )
    n_matrices = math.comb(len(candidates), count) * len(problem.base)
    if n_matrices <= _MAX_ENUMERATED:
        return _select_by_enumeration(problem)
    return _select_by_exchange(problem)


def with_sample_axis(candidates: np.ndarray, *leading_axes: str) -> np.ndarray:
    """Check the candidates' shape, and give them a sample axis of length one if they have none."""
    candidates = np.asarray(candidates, dtype=float)
    shape = candidates.shape
    if candidates.ndim == len(leading_axes) + 2:
        candidates = candidates[..., None, :, :]
    if candidates.ndim != len(leading_axes) + 3 or shape[-1] != shape[-2] or 0 in shape:
        axes = ", ".join(leading_axes)
        raise ValueError(
            f"candidates must have shape ({axes}, [sample,] parameter, parameter), got {shape}"
        )
    if not np.isfinite(candidates).all():
        raise ValueError("candidates must be finite")
    return candidates


def broadcast_information(
    information: np.ndarray | None, shape: tuple[int, ...], name: str
) -> np.ndarray:
    """Return an optional argument's Fisher matrices in the given shape. None means zero."""
    if information is None:
        return np.zeros(shape)
    given = np.shape(information)
    if given == shape:
        return np.asarray(information)
    pairs = zip(reversed(given), reversed(shape), strict=False)
    broadcasts = len(given) <= len(shape) and all(own in (1, wanted) for own, wanted in pairs)
    if given[-2:] != shape[-2:] or not broadcasts:
        raise ValueError(f"{name} must be matrices that broadcast to shape {shape}, got {given}")
    return np.broadcast_to(information, shape)


def checked_spacing(spacing: Spacing | None, n_candidates: int, count: int) -> Spacing:
    """Check the size of a subset and its optional spacing, and return the spacing to use."""
    if not 1 <= count <= n_candidates:
        raise ValueError(f"a subset must have from 1 to {n_candidates} candidates, got {count}")
    if spacing is None:
        return unconstrained(n_candidates)
    if len(spacing.points) != n_candidates:
        raise ValueError(f"spacing has {len(spacing.points)} points for {n_candidates} candidates")
    return spacing


def require_parameter_of_interest(criterion: Criterion) -> None:
    """Refuse a criterion under which all designs are alike."""
    if criterion.n_interest == 0:
        raise ValueError("the criterion has no parameter of interest")


def efficiency_bound(value: float, dual_bound: float) -> float:
    """Return the efficiency that a design has at least, from its criterion and a bound on all."""
    return float(np.exp(min(value - dual_bound, 0.0)))


@dataclass(frozen=True, eq=False)
class SubsetProblem:
    """The arguments of `select_subset`, checked and in their full shapes."""

    candidates: np.ndarray
    base: np.ndarray
    count: int
    criterion: Criterion
    spacing: Spacing

    def fisher(self, subset: np.ndarray | list[int]) -> np.ndarray:
        """Return the information of one subset, with the base."""
        return self.base + self.candidates[subset].sum(axis=0)

    def values(self, subsets: np.ndarray) -> np.ndarray:
        """Return the criterion of each subset in an array of shape (subset, count)."""
        fisher = self.base
        for members in subsets.T:
            fisher = fisher + self.candidates[members]
        return self.criterion(fisher)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of a subset problem in which candidates may be taken in part.

    Attributes:
        weights: The fraction of each candidate. They add up to the size of a subset.
        best_vertex: The best whole subset met on the way. It may break the spacing.
        dual_bound: A value of the criterion that no allowed subset exceeds.
    """

    weights: np.ndarray
    best_vertex: np.ndarray
    dual_bound: float

    def rounded(self) -> np.ndarray:
        """Return the candidates in order of preference.

        First comes one from each unit of the cumulative weight (systematic sampling), and then all
        of them by falling weight.
        """
        midpoints = np.arange(len(self.best_vertex)) + 0.5
        sampled = np.searchsorted(np.cumsum(self.weights), midpoints)
        sampled = np.minimum(sampled, len(self.weights) - 1)
        return np.concatenate([sampled, np.argsort(-self.weights, kind="stable")])


def relax(problem: SubsetProblem) -> Relaxation:
    """Maximise the criterion over fractions of candidates, by the Frank-Wolfe method.

    Each iteration finds the vertex (a subset) that is best under the supporting hyperplane, and
    moves towards it. The height of that vertex bounds all subsets.
    """
    candidates, criterion, count = problem.candidates, problem.criterion, problem.count

    # Equal weights may break the spacing, so start near the vertex that they point to.
    plane = criterion.supporting_hyperplane(problem.base + count * candidates.mean(axis=0))
    best_vertex = highest_scoring(problem.spacing, plane.heights(candidates), count)
    weights = np.full(len(candidates), _EVEN_SHARE * count / len(candidates))
    weights[best_vertex] += 1 - _EVEN_SHARE
    fisher = problem.base + np.tensordot(weights, candidates, 1)

    dual_bound = np.inf
    best_vertex_value = -np.inf
    for iteration in range(_MAX_FRANK_WOLFE_ITERATIONS):
        plane = criterion.supporting_hyperplane(fisher)
        vertex = highest_scoring(problem.spacing, plane.heights(candidates), count)
        vertex_fisher = problem.fisher(vertex)
        dual_bound = min(dual_bound, plane.bound(float(plane.heights(vertex_fisher))))

        direction = vertex_fisher - fisher
        values = criterion(fisher + _STEP_LENGTHS[:, None, None, None] * direction)
        if values[0] > best_vertex_value:
            best_vertex = vertex
            best_vertex_value = values[0]
        if dual_bound - values.max() < _DUALITY_GAP:
            break

        searched_length = _STEP_LENGTHS[1 + values[1:].argmax()]
        length = max(searched_length, _SHORTEST_STEP / (iteration + 2))
        fisher += length * direction
        weights *= 1 - length
        weights[vertex] += length
    return Relaxation(weights, best_vertex, dual_bound)


def exchange(problem: SubsetProblem, subset: list[int]) -> tuple[list[int], float]:
    """Replace each member in turn by the best other candidate, until no exchange helps.

    Returns:
        The final subset and its criterion.
    """
    candidates, criterion = problem.candidates, problem.criterion
    value = float(criterion(problem.fisher(subset)))
    n_unimprovable = 0
    while n_unimprovable < len(subset):
        member, *others = subset
        without_member = problem.fisher(others)

        # The hyperplane rules out most candidates at far less cost than the criterion would.
        plane = criterion.supporting_hyperplane(without_member + candidates[member])
        heights = plane.heights(without_member) + plane.heights(candidates)
        contenders = np.flatnonzero(heights > plane.height_for(value))
        conflicts = problem.spacing.conflicts(contenders[:, None], np.array(others, dtype=int))
        contenders = contenders[~conflicts.any(axis=1)]

        values = criterion(without_member + candidates[contenders])
        if values.max(initial=-np.inf) > value + _LEAST_IMPROVEMENT:
            member = int(contenders[values.argmax()])
            value = float(values.max())
            n_unimprovable = 0
        n_unimprovable += 1
        subset = [*others, member]
    return subset, value


def _select_by_enumeration(problem: SubsetProblem) -> Selection | None:
    subsets = allowed_subsets(problem.spacing, problem.count)
    if not len(subsets):
        return None
    best = subsets[problem.values(subsets).argmax()]
    return Selection(best.tolist(), efficiency_bound=1.0)


def _select_by_exchange(problem: SubsetProblem) -> Selection | None:
    relaxation = relax(problem)
    as_listed = np.arange(len(problem.candidates))  # which packs a line most tightly
    best = None
    best_value = -np.inf
    for preference in (relaxation.rounded(), relaxation.best_vertex, as_listed):
        if best_value >= relaxation.dual_bound - _GOOD_ENOUGH:
            break
        start = greedy_subset(problem.spacing, preference, problem.count)
        if start is None:
            continue
        subset, value = exchange(problem, start)
        if value > best_value:
            best = subset
            best_value = value
    if best is None:
        return None
    return Selection(sorted(best), efficiency_bound(best_value, relaxation.dual_bound))
