"""A material's laws as plain numbers, at one state; and the state at which an isotherm holds a given amount."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # which loads its slow `optimize` on first use

from fem_oed.errors import InputError
from fem_oed.expressions import Expression
from fem_oed.physics import Fields
from fem_oed.problem.problem import PdeProblem

LOW_MARGIN, HIGH_MARGIN = 1e-4, 1e-7
"""Of a field's range: how far inside it the laws are evaluated."""
_UNRANGED = (
    0.0,
    1e5,
)  # where a potential without a range is sought; for a vapour pressure, up to boiling
_FULL = 1e-3  # an amount this little above the end of its isotherm is taken as that end


class Scope(dict[str, Any]):
    """Names for `Expression.evaluate`, of which some stand for further expressions."""

    def __init__(self, values: Mapping[str, Any], laws: Mapping[str, Expression]) -> None:
        super().__init__(values)
        self._laws = laws

    def __missing__(self, name: str) -> Any:
        self[name] = self._laws[name].evaluate(self)
        return self[name]


def scope_at(
    problem: PdeProblem, material: str, case: np.ndarray, t: float, local: Mapping[str, float]
) -> Scope:
    """What a material's laws may use; `local` holds the fields and any of x, y, z."""
    try:
        derived = {
            key: float(value) for key, value in problem.physics.derived(Fields(**local)).items()
        }
    except Exception:  # out of a formula's range, or UFL that has no value as a number
        derived = {}
    values: dict[str, Any] = problem.values(case[None], np.array([t]))
    values |= {key: np.float64(value) for key, value in (*local.items(), *derived.items())}
    return Scope(values, problem.named_laws(problem.materials[material]))


def number(law: Expression, names: Mapping[str, Any]) -> float:
    """A law's one value."""
    return float(np.ravel(law.evaluate(names))[0])


def potential_span(problem: PdeProblem) -> tuple[float, float]:
    """Where the laws are evaluated, in the last field: the one that the stored amounts rise with."""
    low, high, *_ = problem.physics.ranges.get(problem.physics.fields[-1], _UNRANGED)
    low, high = (low, high) if np.isfinite(high - low) else _UNRANGED
    return low + LOW_MARGIN * (high - low), high - HIGH_MARGIN * (high - low)


def initial_state(
    problem: PdeProblem, material: str, case: np.ndarray, place: Mapping[str, float]
) -> dict[str, float]:
    """The fields at t = 0. Where a stored amount is given, the last of them is found from the isotherm."""
    if material in problem.sheets and problem.starts_from_amount:
        material = problem.neighbour(material)
    physics, values = problem.physics, problem.values(case[None], np.zeros(1)) | dict(place)
    given = {key: number(law, values) for key, law in problem.start_values[material].items()}
    symbol = next((symbol for symbol in problem.stored if symbol in given), None)
    direct = physics.fields[:-1] if symbol else physics.fields
    state = {field: float(physics.fixed(field, Fields(**given), given)) for field in direct}
    if not symbol:
        return state

    def stored(potential: float) -> float:
        local = {**place, **state, physics.fields[-1]: potential}
        return float(np.ravel(scope_at(problem, material, case, 0.0, local)[symbol])[0])

    (least, most), wanted = potential_span(problem), given[symbol]
    if not 0 <= wanted <= stored(most) * (1 + _FULL):
        raise InputError(
            f'model.initial.{symbol}: {wanted:.5g} is outside the isotherm of "{problem.material_of[material]}", '
            f"which runs from 0 to {stored(most):.5g}"
        )
    if wanted >= stored(most) or wanted <= stored(least):
        return state | {physics.fields[-1]: most if wanted >= stored(most) else least / 2}
    root = scipy.optimize.brentq(
        lambda potential: stored(potential) - wanted, least, most, xtol=1e-15
    )
    return state | {physics.fields[-1]: root}


def with_initial_roots(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """The cases as the weak form reads them: where a stored amount is given at the start, each material's root of its
    isotherm follows."""
    if not problem.starts_from_amount:
        return cases
    last, known = problem.physics.fields[-1], {}
    used = {
        name
        for key, law in problem.study.expressions()
        if not key.startswith("bound")
        for name in law.names
    }
    columns = [i for i, name in enumerate(problem.names) if name in used]
    for case in cases:
        if (key := case[columns].tobytes()) not in known:
            known[key] = [
                initial_state(problem, material, case, {})[last] for material in problem.materials
            ]
    return np.hstack([cases, [known[case[columns].tobytes()] for case in cases]])
