"""What is wrong with a case's laws or boundary values, in the user's terms."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.physics import Fields
from fem_oed.problem.problem import Problem
from fem_oed.problem.variation import MAX_CYCLES, cycles, signals_in_time, variation_in_time
from fem_oed.study.expressions import Expression

_SAMPLED_TIMES = 200
_SAMPLED_PLANS = 30
_NUDGE = 1e-6  # of a potential, to see whether the amount stored rises with it
_COLDEST = 150.0  # K: a temperature that stays under this was meant in degC
_FULL_HUMIDITY = 1 + 1e-9  # with room for round-off


class _Scope(dict[str, Any]):
    """Names for `Expression.evaluate`, of which some stand for further expressions."""

    def __init__(self, values: Mapping[str, Any], laws: Mapping[str, Expression]) -> None:
        super().__init__(values)
        self._laws = laws

    def __missing__(self, name: str) -> Any:
        self[name] = self._laws[name].evaluate(self)
        return self[name]


def law_faults(problem: Problem, name: str, case: np.ndarray, t: float, local: Mapping[str, float]) -> Iterator[str]:
    """What is wrong with a material's laws at one state; `local` holds the fields and any of x, y, z."""
    physics, material = problem.physics, problem.materials[name]
    potential = physics.fields[-1]

    def scope(state: Mapping[str, float]) -> _Scope:
        try:
            derived = {key: float(value) for key, value in physics.derived(Fields(**state)).items()}
        except Exception:  # out of a formula's range, or UFL that has no value as a number
            derived = {}
        values: dict[str, Any] = problem.values(case[None], np.array([t]))
        values |= {key: np.float64(value) for key, value in (*state.items(), *derived.items())}
        return _Scope(values, problem.named_laws(material))

    here, just_below = scope(local), scope({**local, potential: local[potential] * (1 - _NUDGE)})
    state = ", ".join(f"{field} = {local[field]:.5g}" for field in physics.fields)
    for key, law in material.laws.items():
        kind = physics.properties[key]
        try:
            value, lower_value = (float(np.ravel(law.evaluate(names))[0]) for names in (here, just_below))
        except KeyError:
            continue
        if not np.isfinite(value):
            yield f"materials.{name}.{key}: has no finite value at {state}"
        elif kind.sign != "any" and (value < 0 or (value == 0 and kind.sign == "positive")):
            yield f"materials.{name}.{key}: must be positive, but is {value:.4g} at {state}"
        elif kind.stored_as and lower_value >= value and local[potential] > 0:
            yield f"materials.{name}.{key}: must rise with {potential}, but does not at {state}"


def signal_faults(problem: Problem, cases: np.ndarray) -> dict[int, str]:
    """The cases whose knots are out of order, or whose boundary values make no sense, each with why."""
    values = problem.values(cases, np.linspace(0, problem.duration, _SAMPLED_TIMES))
    found: dict[int, str] = {}
    for key, expression in problem.study.expressions():
        for wrong, cause in (*_knot_faults(expression, values), *_value_faults(problem, key, expression, values)):
            if np.any(wrong):
                by_case = np.broadcast_to(wrong, (len(cases), _SAMPLED_TIMES)).any(axis=1)
                found = dict.fromkeys(np.flatnonzero(by_case).tolist(), f"{key}: {cause}") | found
    return _oscillation_faults(problem, cases) | found


def _knot_faults(expression: Expression, values: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    for node in expression.walk():
        knots = [knot.evaluate(values) for knot in node.knots if knot.names <= values.keys()]
        for earlier, later in pairwise(knots):
            if node.op == "steps":
                yield ~(later >= earlier), "the switch times of steps(...) are out of order"
            else:
                yield ~(later > earlier), f"the points of {node.op}(...) are not in rising order"


def _value_faults(
    problem: Problem, key: str, expression: Expression, values: Mapping[str, Any]
) -> Iterator[tuple[Any, str]]:
    if not key.startswith(("boundaries", "model.initial")) or not expression.names <= values.keys():
        return
    value = np.atleast_2d(expression.evaluate(values))
    if key.startswith("model.initial"):
        value = value[:, :1]
    name = key.rpartition(".")[2].removesuffix("_air")
    transfers = [problem.physics.surface(field).transfer for field in problem.physics.fields]
    yield ~np.isfinite(value), "is not a finite number at some time"
    if name in (*transfers, "Pv", "RH"):
        yield value < 0, "is negative at some time"
    if problem.study.dimensionless:
        return
    if name == "RH":
        yield value > _FULL_HUMIDITY, "goes above 1; RH runs from 0 to 1"
    has_unit = expression.op == "number" and expression.number.unit.text
    if name == "T" and not has_unit:
        too_cold = value.max(axis=1, keepdims=True) < _COLDEST
        yield too_cold, f"stays under {_COLDEST:g} K; expressions are in kelvin, so add 273.15 to degC"


def _oscillation_faults(problem: Problem, cases: np.ndarray) -> dict[int, str]:
    """A fast wave is no fault if it is brief, or dies away. That shows when it is sampled."""
    found: dict[int, str] = {}
    for key, signal in signals_in_time(problem):
        turns = cycles(problem, signal, cases)
        for count in np.unique(turns[turns > MAX_CYCLES]):
            alike = np.flatnonzero(turns == count).tolist()
            if not variation_in_time(problem, cases[alike[:1]], [signal]).complete:
                found |= dict.fromkeys(
                    alike,
                    f"{key}: goes through {count:,.0f} cycles in {problem.duration}, and the limit is "
                    f"{MAX_CYCLES:,}; a wall follows only the mean of so fast a signal, so give that instead",
                )
    return found


def case_fault(problem: Problem, case: np.ndarray) -> str | None:
    """What can be seen to be wrong with a case before it is solved, if anything."""
    return signal_faults(problem, case[None]).get(0) or next(_initial_faults(problem, case), None)


def check_values(problem: Problem, parameters: np.ndarray) -> None:
    """Refuse what is wrong under every plan. What is wrong under some only makes those plans fail."""
    random = np.random.default_rng(0)
    variables = problem.study.variables.values()
    picks = [[min(values), max(values), *random.choice(values, _SAMPLED_PLANS)] for values in variables]
    complaints = []
    for case in problem.cases(np.array(picks).T if picks else np.empty((1, 0)), parameters):
        complaint = case_fault(problem, case)
        if complaint is None:
            return
        complaints.append(complaint)
    raise InputError(complaints[0])


def _initial_faults(problem: Problem, case: np.ndarray) -> Iterator[str]:
    """What is wrong with the laws in the initial state, at a few vertices of each material."""
    physics, section = problem.physics, problem.section
    for name in problem.materials:
        vertices = np.unique(section.cells[section.regions[name]])
        for point in section.points[vertices[[0, len(vertices) // 2, -1]]]:
            place = dict(zip("xyz", point, strict=False))
            values = problem.values(case[None], np.zeros(1)) | place
            given = {key: float(np.ravel(law.evaluate(values))[0]) for key, law in problem.start_values.items()}
            fields = {field: float(physics.fixed(field, Fields(**given), given)) for field in physics.fields}
            for fault in law_faults(problem, name, case, 0.0, place | fields):
                yield f"{fault}, the initial state"
