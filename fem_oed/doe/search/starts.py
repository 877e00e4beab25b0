"""Pick the starts of a multistart search from the plans that have been scored."""

from collections.abc import Callable

import numpy as np

from fem_oed.doe.scoring import SINGULAR, Scores
from fem_oed.study import VariableBox

_LEAST_DISTANCE = 0.25  # between two starts, as a share of the variables' spans


def diverse_starts(
    scores: Scores, plans: np.ndarray, count: int, norm: Callable[[np.ndarray], float]
) -> list[int]:
    """Greedily pick the best plans that are not each other's neighbours, and not singular.

    Args:
        scores: Those of a table.
        plans: The indices of the plans to pick from, the best first.
        count: The most that are wanted.
        norm: Measures the difference of two plans in the unit cube of the variables.
    """
    cube = VariableBox(scores.design.problem.study).to_cube(scores.plans)
    starts: list[int] = []
    for plan in plans[scores.log_criterion[plans] > SINGULAR].tolist():
        if all(norm(cube[plan] - cube[other]) > _LEAST_DISTANCE for other in starts):
            starts.append(plan)
        if len(starts) == count:
            break
    return starts
