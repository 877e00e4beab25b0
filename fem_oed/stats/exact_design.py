"""Exact designs: select a whole number of experiments, of which some may be the same.

Each experiment is a design point: one of several settings, with a subset of the candidates that
are observed under it. Where the design points are too many to list, they are found by column
generation: each round adds those that the criterion's supporting hyperplane favours. That
hyperplane also gives a dual bound on all designs.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fem_oed.stats.criteria import Criterion, SupportingHyperplane
from fem_oed.stats.spacing import (
    Spacing,
    allowed_subsets,
    greedy_subset,
    highest_scoring,
    unconstrained,
)
from fem_oed.stats.subset_selection import (
    SubsetProblem,
    broadcast_information,
    checked_spacing,
    efficiency_bound,
    exchange,
    relax,
    require_parameter_of_interest,
    with_sample_axis,
)

# These count matrices, with one for each sample.
_MAX_LISTED = 50_000  # up to this, all design points are listed
_MAX_ENUMERATED = 1_000_000  # up to this, all designs that could be the best are tried
_BATCH_SIZE = 50_000  # evaluated at once, to limit the memory

_MAX_GENERATION_ROUNDS = 6
_ROUND_OFF = 1e-6  # relative: no design point is ruled out by less


@dataclass(frozen=True)
class DesignPoint:
    """One experiment of an exact design.

    Attributes:
        setting: The index of its setting.
        subset: The candidates that it observes, in rising order.
    """

    setting: int
    subset: tuple[int, ...]


@dataclass(frozen=True)
class ExactDesign:
    """The result of `select_experiments`.

    Attributes:
        points: A design point for each experiment. A replicated experiment appears several times.
        efficiency_bound: A lower bound on the D, A or E value over that of the best design. One
            means that the design is proven to be the best.
    """

    points: list[DesignPoint]
    efficiency_bound: float


def select_experiments(
    candidates: np.ndarray,
    n_experiments: int,
    criterion: Criterion,
    *,
    subset_size: int = 1,
    always_observed: np.ndarray | None = None,
    base: np.ndarray | None = None,
    spacing: Spacing | None = None,
) -> ExactDesign:
    """Select experiments, with replication, so that their total information has the best criterion.

    With one candidate for each setting, this is the classical exact design on a finite set.

    Args:
        candidates: The Fisher matrix of each candidate under each setting, with shape
            (setting, candidate, sample, parameter, parameter). The sample axis may be left out.
        n_experiments: How many experiments are made.
        criterion: What to maximise.
        subset_size: How many distinct candidates each experiment observes.
        always_observed: What an experiment gives besides its candidates. It has the shape of
            `candidates` without the candidate axis.
        base: The information that is there in any case, such as a prior's. It is counted once,
            and must broadcast to shape (sample, parameter, parameter).
        spacing: How far apart the candidates of one experiment must be.

    Returns:
        The design.

    Raises:
        ValueError: If the shapes do not match, a count is out of range, or no subset that keeps
            the spacing is found.
    """
    if n_experiments < 1:
        raise ValueError(f"n_experiments must be at least 1, got {n_experiments}")
    require_parameter_of_interest(criterion)
    space = _design_space(candidates, subset_size, always_observed, spacing)
    base = broadcast_information(base, space.candidates.shape[2:], "base")

    is_listed = space.n_matrices() <= _MAX_LISTED
    if is_listed:
        points = space.all_points()
    else:
        plane = criterion.supporting_hyperplane(base + n_experiments * space.mean_fisher())
        points, _ = space.favoured_points(plane)
    if not points:
        raise ValueError(f"spacing: found no room for {subset_size} candidates")

    dual_bound = np.inf
    for _ in range(_MAX_GENERATION_ROUNDS):
        matrices = space.fisher(points)
        found = _select_with_replacement(matrices, base, n_experiments, criterion)
        selected = [points[index] for index in found.indices]
        if is_listed and found.is_optimal:
            return ExactDesign(selected, efficiency_bound=1.0)

        total = base + matrices[found.indices].sum(axis=0)
        generated = []
        for fisher in (found.relaxed_fisher, total):
            plane = criterion.supporting_hyperplane(fisher)
            favoured, greatest_height = space.favoured_points(plane)
            generated += favoured
            design_height = float(plane.heights(base)) + n_experiments * greatest_height
            dual_bound = min(dual_bound, plane.bound(design_height))
        if set(generated) <= set(points):
            break
        points = list(dict.fromkeys([*points, *generated]))
    return ExactDesign(selected, efficiency_bound(float(criterion(total)), dual_bound))


@dataclass(frozen=True, eq=False)
class _DesignSpace:
    """All the design points. The attributes are those of `select_experiments`, in full shape."""

    candidates: np.ndarray
    always_observed: np.ndarray
    subset_size: int
    spacing: Spacing

    def n_matrices(self) -> int:
        """Return how many matrices a list of all design points would take, at most."""
        n_settings, n_candidates, n_samples = self.candidates.shape[:3]
        return n_settings * math.comb(n_candidates, self.subset_size) * n_samples

    def all_points(self) -> list[DesignPoint]:
        """Return every design point that keeps the spacing."""
        settings = range(len(self.candidates))
        subsets = map(tuple, allowed_subsets(self.spacing, self.subset_size).tolist())
        return [DesignPoint(*pair) for pair in itertools.product(settings, subsets)]

    def mean_fisher(self) -> np.ndarray:
        """Return the information of an average design point."""
        of_subset = self.subset_size * self.candidates.mean(axis=(0, 1))
        return self.always_observed.mean(axis=0) + of_subset

    def fisher(self, points: list[DesignPoint]) -> np.ndarray:
        """Return the points' information, with shape (point, sample, parameter, parameter)."""
        settings = np.array([point.setting for point in points])
        subsets = np.array([point.subset for point in points])
        fisher = self.always_observed[settings]
        for members in subsets.T:
            fisher = fisher + self.candidates[settings, members]
        return fisher

    def favoured_points(self, plane: SupportingHyperplane) -> tuple[list[DesignPoint], float]:
        """Return a high design point for each setting, and a height that no point exceeds."""
        points = []
        greatest_height = -np.inf
        for setting, heights in enumerate(plane.heights(self.candidates)):
            highest = highest_scoring(self.spacing, heights, self.subset_size)
            height = heights[highest].sum() + plane.heights(self.always_observed[setting])
            greatest_height = max(greatest_height, height)

            by_height = np.argsort(-heights, kind="stable")
            for preference in (highest, by_height, np.arange(len(heights))):
                subset = greedy_subset(self.spacing, preference, self.subset_size)
                if subset is not None:
                    points.append(DesignPoint(setting, tuple(sorted(subset))))
                    break
        return points, greatest_height


def _design_space(
    candidates: np.ndarray,
    subset_size: int,
    always_observed: np.ndarray | None,
    spacing: Spacing | None,
) -> _DesignSpace:
    """Check the arguments of `select_experiments`, and fill in those that were left out."""
    full = with_sample_axis(candidates, "setting", "candidate")
    n_settings, n_candidates = full.shape[:2]
    given_shape = (n_settings, *np.shape(candidates)[2:])
    always_observed = broadcast_information(always_observed, given_shape, "always_observed")
    return _DesignSpace(
        full,
        always_observed.reshape(n_settings, *full.shape[2:]),
        subset_size,
        checked_spacing(spacing, n_candidates, subset_size),
    )


@dataclass(frozen=True, eq=False)
class _Multiset:
    """A selection in which an index may repeat.

    Attributes:
        indices: The selected matrices.
        relaxed_fisher: The information of the best selection of fractions.
        is_optimal: Whether the selection is proven to be the best.
    """

    indices: list[int]
    relaxed_fisher: np.ndarray
    is_optimal: bool


def _select_with_replacement(
    matrices: np.ndarray, base: np.ndarray, count: int, criterion: Criterion
) -> _Multiset:
    """Select `count` of the matrices, each as often as it helps.

    An exchange search gives a good selection. The supporting hyperplane then rules out the matrices
    that cannot be in a better one, and all selections of the rest are tried if they are few.
    """
    copies = np.repeat(matrices, count, axis=0)
    of_copies = SubsetProblem(copies, base, count, criterion, unconstrained(len(copies)))
    relaxation = relax(of_copies)
    searches = []
    for preference in (relaxation.rounded(), relaxation.best_vertex):
        start = greedy_subset(of_copies.spacing, preference, count)
        assert start is not None, "without a spacing, any distinct candidates will do"
        searches.append(exchange(of_copies, start))
    best_copies, value = max(searches, key=lambda search: search[1])
    indices = [copy // count for copy in best_copies]
    relaxed_fisher = base + np.tensordot(relaxation.weights, copies, 1)

    # A matrix can be in a better selection only if it is high enough beside the highest others.
    plane = criterion.supporting_hyperplane(relaxed_fisher)
    heights = plane.heights(matrices)
    height_to_beat = plane.height_for(value) * (1 - _ROUND_OFF)
    needed_height = height_to_beat - plane.heights(base) - (count - 1) * heights.max()
    contenders = np.union1d(np.flatnonzero(heights >= needed_height), indices)

    n_matrices = math.comb(len(contenders) + count - 1, count) * len(base)
    if n_matrices > _MAX_ENUMERATED:
        return _Multiset(indices, relaxed_fisher, is_optimal=False)
    multisets = np.array(list(itertools.combinations_with_replacement(contenders.tolist(), count)))
    batches = np.array_split(multisets, 1 + n_matrices // _BATCH_SIZE)
    # The first copy of matrix i has the index i * count.
    values = np.concatenate([of_copies.values(batch * count) for batch in batches])
    return _Multiset(multisets[values.argmax()].tolist(), relaxed_fisher, is_optimal=True)
