"""Evaluate a material's laws as plain numbers, and invert an isotherm for the initial state.

The *potential* is the physics' last field, with which the stored amounts rise: RH, for example.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # which loads its slow `optimize` on first use

from fem_oed.expressions import Expression
from fem_oed.physics import Fields
from fem_oed.problem.faults import Fault, FaultError
from fem_oed.problem.pde import PdeProblem

LOW_MARGIN = 1e-4
"""How far above the bottom of a field's range the laws are evaluated, as a share of the range."""
HIGH_MARGIN = 1e-7
"""How far below the top of a field's range the laws are evaluated, as a share of the range."""

_DEFAULT_RANGE = (0.0, 1e5)  # of a potential without one; for a vapour pressure, up to boiling
_SATURATION_SLACK = 1e-3  # an amount this little above the end of its isotherm is taken as that end


class Scope(dict[str, Any]):
    """Values by name for `Expression.evaluate`. A shorthand is evaluated when it is first used."""

    def __init__(self, values: Mapping[str, Any], shorthands: Mapping[str, Expression]) -> None:
        super().__init__(values)
        self._shorthands = shorthands

    def __missing__(self, name: str) -> Any:
        self[name] = self._shorthands[name].evaluate(self)
        return self[name]


def scope_at(
    problem: PdeProblem, region: str, case: np.ndarray, t: float, local: Mapping[str, float]
) -> Scope:
    """Return all that a region's laws may use. `local` holds the fields, and any of x, y and z."""
    try:
        formulas = problem.physics.derived(Fields(**local))
        derived = {name: float(value) for name, value in formulas.items()}
    except Exception:  # out of a formula's range, or UFL that has no value as a number
        derived = {}
    values: dict[str, Any] = problem.values(case[None], np.array([t]))
    values |= {name: np.float64(value) for name, value in {**local, **derived}.items()}
    return Scope(values, problem.named_laws(problem.materials[region]))


def evaluate_scalar(law: Expression, values: Mapping[str, Any]) -> float:
    """Return a law's value for one case, time and state."""
    return float(np.ravel(law.evaluate(values))[0])


def potential_span(problem: PdeProblem) -> tuple[float, float]:
    """Return the lowest and the highest potential at which the laws are evaluated."""
    physics = problem.physics
    low, high, *_ = physics.ranges.get(physics.fields[-1], _DEFAULT_RANGE)
    if not np.isfinite(high - low):
        low, high = _DEFAULT_RANGE
    width = high - low
    return low + LOW_MARGIN * width, high - HIGH_MARGIN * width


def initial_state(
    problem: PdeProblem, region: str, case: np.ndarray, position: Mapping[str, float]
) -> dict[str, float]:
    """Return the fields at t = 0, at a position in a region that is given by axis.

    Raises:
        FaultError: If a stored amount is given in place of the potential, and the isotherm does not
            reach it.
    """
    if region in problem.sheets and problem.starts_from_amount:
        region = problem.neighbour(region)
    physics = problem.physics
    values = problem.values(case[None], np.zeros(1)) | dict(position)
    laws = problem.initial_values[region]
    given = {key: evaluate_scalar(law, values) for key, law in laws.items()}
    symbol = next((symbol for symbol in problem.stored if symbol in given), None)
    given_fields = physics.fields[:-1] if symbol else physics.fields
    state = {field: float(physics.fixed(field, Fields(**given), given)) for field in given_fields}
    if symbol:
        local = {**position, **state}
        potential = _invert_isotherm(problem, region, case, local, symbol, given[symbol])
        state[physics.fields[-1]] = potential
    return state


def _invert_isotherm(
    problem: PdeProblem,
    region: str,
    case: np.ndarray,
    local: Mapping[str, float],
    symbol: str,
    amount: float,
) -> float:
    """Return the potential at which a region stores an amount, by Brent's method."""

    def stored_at(potential: float) -> float:
        state = {**local, problem.physics.fields[-1]: potential}
        return float(np.ravel(scope_at(problem, region, case, 0.0, state)[symbol])[0])

    lowest, highest = potential_span(problem)
    capacity = stored_at(highest)
    if not 0 <= amount <= capacity * (1 + _SATURATION_SLACK):
        cause = (
            f'{amount:.5g} is outside the isotherm of "{problem.material_of[region]}", '
            f"which runs from 0 to {capacity:.5g}"
        )
        raise FaultError(Fault(f"model.initial.{symbol}", cause))
    if amount >= capacity:
        return highest
    if amount <= stored_at(lowest):
        return lowest / 2  # as dry as can be, and still inside the field's range
    return float(
        scipy.optimize.brentq(lambda p: stored_at(p) - amount, lowest, highest, xtol=1e-15)
    )


def with_initial_roots(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """Append each region's initial potential to the cases, if the study starts from an amount.

    The weak form cannot invert an isotherm, so it reads the roots from these further columns.

    Args:
        problem: The problem.
        cases: The cases, with shape (case, name).

    Returns:
        An array with shape (case, name + region), or `cases` itself if no amount is given.

    Raises:
        InputError: If an isotherm does not reach the amount.
    """
    if not problem.starts_from_amount:
        return cases
    # Cases that differ only in what drives the boundaries have the same roots.
    relevant: set[str] = set()
    for key, law in problem.study.expressions():
        if key.kind != "boundary":
            relevant |= law.names
    columns = [i for i, name in enumerate(problem.names) if name in relevant]

    potential = problem.physics.fields[-1]
    known_roots: dict[bytes, list[float]] = {}
    roots = []
    for case in cases:
        identity = case[columns].tobytes()
        if identity not in known_roots:
            states = [initial_state(problem, region, case, {}) for region in problem.materials]
            known_roots[identity] = [state[potential] for state in states]
        roots.append(known_roots[identity])
    return np.hstack([cases, roots])
