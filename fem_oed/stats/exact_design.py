"""Choose several runs together, each an *option* (a plan and a window) with some of the candidate sensors."""

import math
from dataclasses import dataclass

import numpy as np

from fem_oed.stats.criteria import Objective
from fem_oed.stats.subset_selection import Spacing, allowed_subsets, choose_with_repeats

_MOST_ITEMS = 50_000  # matrices
_MOST_ROUNDS = 6

type Item = tuple[int, tuple[int, ...]]
"""An option, and the candidates that are chosen under it."""


@dataclass(frozen=True, eq=False)
class Options:
    """What each run could give."""

    installed: np.ndarray  # (option, sample, parameter, parameter)
    candidates: np.ndarray  # (option, candidate, sample, parameter, parameter)
    count: int
    spacing: Spacing

    def matrices(self, items: list[Item]) -> np.ndarray:
        """(item, sample, parameter, parameter)."""
        options, sensors = (np.array(part) for part in zip(*items, strict=True))
        return np.asarray(
            sum((self.candidates[options, column] for column in sensors.T), self.installed[options])
        )

    def best_under(self, plane: np.ndarray) -> tuple[list[Item], float]:
        """For a linear criterion: a good item of each option, and a ceiling on all items."""
        scores = self.candidates.reshape(*self.candidates.shape[:2], -1) @ plane.ravel()
        items, ceiling = [], -np.inf
        for option, each in enumerate(scores):
            top = self.spacing.top(each, self.count)
            ceiling = max(ceiling, each[top].sum() + np.vdot(plane, self.installed[option]))
            orders = (top, np.argsort(-each, kind="stable"), np.arange(len(each)))
            if chosen := next(
                filter(None, (self.spacing.pack(order, self.count) for order in orders)), None
            ):
                items.append((option, tuple(sorted(chosen))))
        return items, ceiling


def choose_runs(
    options: Options, base: np.ndarray, runs: int, objective: Objective
) -> tuple[list[Item], float]:
    """The best runs, and a lower bound on their efficiency. `base` is what the priors give.

    Where the items are too many to list, they are generated: each round adds those that the criterion's tangent plane
    favours. That plane is also a ceiling on all choices.
    """
    count, candidates = options.candidates.shape[:2]
    is_listed = count * math.comb(candidates, options.count) * len(base) <= _MOST_ITEMS
    if is_listed:
        subsets = allowed_subsets(options.spacing, options.count).tolist()
        items = [(option, tuple(subset)) for option in range(count) for subset in subsets]
    else:
        even = options.installed.mean(axis=0) + options.count * options.candidates.mean(axis=(0, 1))
        items = options.best_under(objective.support(base + runs * even)[1])[0]
    ceiling = np.inf
    for _ in range(_MOST_ROUNDS):
        matrices = options.matrices(items)
        picked, relaxed, is_proven = choose_with_repeats(matrices, base, runs, objective)
        chosen, total = [items[i] for i in picked], base + matrices[picked].sum(axis=0)
        if is_listed and is_proven:
            return chosen, 1.0
        favoured = []
        for fisher in (relaxed, total):
            constant, plane = objective.support(fisher)
            more, highest = options.best_under(plane)
            ceiling = min(
                ceiling, constant + math.log(max(np.vdot(plane, base) + runs * highest, 1e-300))
            )
            favoured += more
        if set(favoured) <= set(items):
            break
        items = list(dict.fromkeys([*items, *favoured]))
    return chosen, float(np.exp(min(objective(total) - ceiling, 0.0)))
