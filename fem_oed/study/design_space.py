"""The design space: all the plans that a study allows.

A plan has one value for each variable. As an array it is in SI, in the order of `study.variables`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.study.schema.limits import MAX_PLANS, MAX_SOLVES
from fem_oed.study.schema.variables import InputLevel
from fem_oed.study.study import Study

_CUBE_DECIMALS = 12  # so that a point within round-off of a face of the cube lies on that face


def count_plans(study: Study) -> int:
    """Return the number of plans in the full factorial grid of the variables' values."""
    return math.prod(len(values) for values in study.variables.values())


def require_affordable(count: int, what: str, each: int, of_each: str) -> None:
    """Refuse a command that would need more solves than `MAX_SOLVES`.

    Args:
        count: The number of things to solve.
        what: Their name in the message, such as "plans".
        each: The number of solves for each of them.
        of_each: The name of those in the message, such as "samples".

    Raises:
        InputError: If the product of the two numbers is too large.
    """
    solves = count * each
    if solves > MAX_SOLVES:
        raise InputError(
            f"{count:,} {what} x {each:,} {of_each} make {solves:,} solves; "
            f"the limit for one run is {MAX_SOLVES:,}. Use fewer of either"
        )


def plan_grid(study: Study) -> np.ndarray:
    """Return the full factorial grid of the variables' values.

    Returns:
        The plans, with shape (plan, variable). The last variable varies fastest.

    Raises:
        InputError: If there are more than `MAX_PLANS`.
    """
    count = count_plans(study)
    if count > MAX_PLANS:
        raise InputError(
            f"variables: {count:,} plans; the limit is {MAX_PLANS:,}. "
            "Use fewer values, or set refine = true in every design to search from a sample"
        )
    # This goes by columns, since `np.meshgrid` allows fewer axes than a programme has levels.
    grid = np.empty((count, len(study.variables)))
    repeats = count
    for column, values in enumerate(study.variables.values()):
        repeats //= len(values)
        grid[:, column] = np.resize(np.repeat(values, repeats), count)
    return grid


def only_plan(study: Study) -> np.ndarray:
    """Return the plan of a study whose variables are all fixed.

    Returns:
        The plan, with shape (variable,).

    Raises:
        InputError: If a variable can take several values.
    """
    free = {}
    for name, values in study.variables.items():
        if len(values) > 1:
            written_name = values.programme_name if isinstance(values, InputLevel) else name
            free[written_name] = values
    if free:
        example = next(iter(free))
        raise InputError(
            f"variables: this needs one plan, but {listed(free)} can take several values; "
            f'fix each, as in --set {example}="{free[example][0]}", '
            "or pass --plan with a design's result"
        )
    return np.array([values[0] for values in study.variables.values()], dtype=float)


def plan_of(variables: Mapping[str, Any]) -> np.ndarray:
    """Join the variables' values into a plan.

    Args:
        variables: The values by name, in the study's order. A programme has a list of levels.

    Returns:
        The plan, with shape (variable,), in which each level is a variable of its own.
    """
    return np.hstack([np.empty(0), *variables.values()])


def is_logarithmic(values: tuple[float, ...]) -> bool:
    """Tell whether a variable's values are spaced more evenly on a logarithmic scale."""
    if len(values) < 3 or min(values) <= 0:
        return False
    ascending = np.sort(values)
    return _unevenness(np.log(ascending)) < _unevenness(ascending)


def _unevenness(ascending: np.ndarray) -> float:
    """Return the coefficient of variation of the gaps between values."""
    gaps = np.diff(ascending)
    return float(gaps.std() / gaps.mean())


class VariableBox:
    """The box that the variables' values span, and its map to the unit cube.

    Continuous searches work in the cube, which has an axis for each variable that is not fixed.
    The map is linear in a variable, or in its logarithm if its values are spaced that way.

    Args:
        study: The study whose variables span the box.
        held: Values at which to fix some more variables, by their index in a plan.

    Attributes:
        free: The index in a plan of the variable on each axis of the cube.
    """

    def __init__(self, study: Study, held: Mapping[int, float] | None = None) -> None:
        variables: list[tuple[float, ...]] = list(study.variables.values())
        for index, value in (held or {}).items():
            variables[index] = (value,)
        self._low = np.array([min(values) for values in variables])
        self._high = np.array([max(values) for values in variables])
        self._is_logarithmic = np.array(list(map(is_logarithmic, variables)), dtype=bool)
        self.free = np.flatnonzero(self._high > self._low)

    def to_cube(self, plans: np.ndarray) -> np.ndarray:
        """Map plans of shape (..., variable) to points of shape (..., free variable)."""
        low = self._transformed(self._low)[self.free]
        high = self._transformed(self._high)[self.free]
        return (self._transformed(plans)[..., self.free] - low) / (high - low)

    def to_plans(self, cube: np.ndarray) -> np.ndarray:
        """Map points of shape (..., free variable) to plans of shape (..., variable).

        A point outside the cube is moved to the nearest face. A face maps to exactly the lowest or
        the highest value of its variable.
        """
        low = self._transformed(self._low)
        high = self._transformed(self._high)
        fraction = np.zeros((*cube.shape[:-1], len(low)))
        fraction[..., self.free] = np.clip(cube, 0, 1).round(_CUBE_DECIMALS)
        plans = low + fraction * (high - low)
        np.exp(plans, out=plans, where=self._is_logarithmic)
        plans = np.where(fraction == 0, self._low, plans)
        return np.where(fraction == 1, self._high, plans)

    def _transformed(self, plans: np.ndarray) -> np.ndarray:
        """Return a copy of the plans, with each logarithmic variable replaced by its logarithm."""
        return np.log(plans, out=np.array(plans, dtype=float), where=self._is_logarithmic)
