"""The plans of a study: one value of each variable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.study.schema import MAX_SOLVES
from fem_oed.study.schema_variables import MAX_PLANS
from fem_oed.study.study import Study


def count_plans(study: Study) -> int:
    """The size of the full grid."""
    return math.prod(len(values) for values in study.variables.values())


def require_affordable(count: int, what: str, each: int, of_each: str) -> None:
    """Refuse a run of `count` things with `each` solves, if that is absurdly many in all."""
    if count * each > MAX_SOLVES:
        raise InputError(
            f"{count:,} {what} x {each:,} {of_each} make {count * each:,} solves; the limit for one run is "
            f"{MAX_SOLVES:,}. Use fewer of either"
        )


def plan_grid(study: Study) -> np.ndarray:
    """Every plan, the last variable varying fastest: (plan, variable)."""
    if (count := count_plans(study)) > MAX_PLANS:
        raise InputError(
            f"variables: {count:,} plans; the limit is {MAX_PLANS:,}. "
            "Use fewer values, or set refine = true in every design to search from a sample"
        )
    grid, repeats = np.empty((count, len(study.variables))), count
    for column, values in enumerate(study.variables.values()):
        repeats //= len(values)
        grid[:, column] = np.resize(np.repeat(values, repeats), count)
    return grid


def only_plan(study: Study) -> np.ndarray:
    """The plan of a study whose variables are all fixed: (variable,)."""
    if free := {
        name.partition("[")[0]: values
        for name, values in study.variables.items()
        if len(values) > 1
    }:
        name, (value, *_) = next(iter(free.items()))
        raise InputError(
            f"variables: this needs one plan, but {listed(free)} can take several values; "
            f'fix each, as in --set {name}="{value}", or pass --plan with a design\'s result'
        )
    return np.array([values[0] for values in study.variables.values()], dtype=float)


def plan_of(variables: Mapping[str, Any]) -> np.ndarray:
    """From values by name, in which a programme is a list of levels: (variable,)."""
    return np.hstack([np.empty(0), *variables.values()])


def is_logarithmic(values: tuple[float, ...]) -> bool:
    """Whether a variable's values are spaced more evenly in their logarithm than in themselves."""
    if len(values) < 3 or min(values) <= 0:
        return False
    gaps, ratios = np.diff(np.sort(values)), np.diff(np.log(np.sort(values)))
    return bool(ratios.std() / ratios.mean() < gaps.std() / gaps.mean())


class Span:
    """The box that the free variables span, mapped to the unit cube."""

    def __init__(self, study: Study, held: Mapping[int, float] = {}) -> None:
        """Some variables may be `held` at a value."""
        variables = [
            (held[i],) if i in held else values for i, values in enumerate(study.variables.values())
        ]
        self._low, self._high = (
            np.array([end(values) for values in variables]) for end in (min, max)
        )
        self._log = np.array([is_logarithmic(values) for values in variables], dtype=bool)
        self.free = np.flatnonzero(self._high > self._low)

    def _warp(self, plans: np.ndarray) -> np.ndarray:
        return np.log(plans, out=np.array(plans, dtype=float), where=self._log)

    def to_cube(self, plans: np.ndarray) -> np.ndarray:
        """(..., variable) to (..., free variable)."""
        low, high, warped = (
            self._warp(part)[..., self.free] for part in (self._low, self._high, plans)
        )
        return (warped - low) / (high - low)

    def to_plans(self, cube: np.ndarray) -> np.ndarray:
        """(..., free variable) to (..., variable)."""
        low, high = self._warp(self._low), self._warp(self._high)
        share = np.zeros((*cube.shape[:-1], len(low)))
        share[..., self.free] = np.clip(cube, 0, 1).round(12)
        warped = low + share * (high - low)
        plans = np.exp(warped, out=warped, where=self._log)
        return np.where(share == 0, self._low, np.where(share == 1, self._high, plans))
