"""What is wrong with a case's laws or boundary values, in the user's terms."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.expressions import Expression, field_of
from fem_oed.problem.inputs.resolution import MAX_CYCLES, cycles, signals_in_time, variation_in_time
from fem_oed.problem.materials.evaluate import (
    initial_state,
    number,
    potential_span,
    scope_at,
    with_initial_roots,
)
from fem_oed.problem.problem import PdeProblem
from fem_oed.study import key_name

_SAMPLED_TIMES, _MANY_TIMES = 200, 5000
_SAMPLED_PLANS = 30
_NUDGE = 1e-6  # of a potential, to see whether the amount stored rises with it
_COLDEST = 150.0  # K: a temperature that stays under this was meant in degC
_NEARLY_SATURATED = 0.97
_BEYOND = 1.05
_CLOUDBURST = 0.1  # kg/m²/s
_MOST_VAPOUR = 5e-5  # kg/m²/s, which releases 125 W/m²
_FULL_HUMIDITY = 1 + 1e-9  # with room for round-off


def law_faults(
    problem: PdeProblem, name: str, case: np.ndarray, t: float, local: Mapping[str, float]
) -> Iterator[str]:
    """What is wrong with a material's laws at one state; `local` holds the fields and any of x, y, z."""
    physics, material = problem.physics, problem.materials[name]
    potential = physics.fields[-1]

    if problem.can_saturate:
        local = {**local, potential: float(np.clip(local[potential], *potential_span(problem)))}
    states = (local, {**local, potential: local[potential] * (1 - _NUDGE)})
    here, just_below = (scope_at(problem, name, case, t, state) for state in states)
    state = ", ".join(f"{field} = {local[field]:.5g}" for field in physics.fields)
    for key, law in material.laws.items():
        kind = physics.properties[key]
        try:
            value, lower_value = (number(law, names) for names in (here, just_below))
        except KeyError:
            continue
        if not np.isfinite(value):
            yield f"{problem.key_of(name)}.{key}: has no finite value at {state}"
        elif kind.sign != "any" and (value < 0 or (value == 0 and kind.sign == "positive")):
            yield f"{problem.key_of(name)}.{key}: must be positive, but is {value:.4g} at {state}"
        elif (
            kind.stored_as
            and lower_value >= value
            and local[potential] > 0
            and not _is_full(problem, local)
        ):
            yield f"{problem.key_of(name)}.{key}: must rise with {potential}, but does not at {state}"


def _is_full(problem: PdeProblem, local: Mapping[str, float]) -> bool:
    """An isotherm may level off towards saturation."""
    return problem.can_saturate and local["RH"] > _NEARLY_SATURATED


def signal_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, str]:
    """The cases whose knots are out of order, or whose boundary values make no sense, each with why."""
    values = problem.values(cases, np.linspace(0, problem.duration, _SAMPLED_TIMES))
    found: dict[int, str] = {}
    for key, expression in problem.study.expressions():
        for wrong, cause in (
            *_knot_faults(expression, values),
            *_value_faults(problem, key, expression, values),
        ):
            if np.any(wrong):
                by_case = np.broadcast_to(wrong, (len(cases), _SAMPLED_TIMES)).any(axis=1)
                found = dict.fromkeys(np.flatnonzero(by_case).tolist(), f"{key}: {cause}") | found
    return (
        _oscillation_faults(problem, cases)
        | _amount_faults(problem, cases)
        | _depth_faults(problem, cases)
        | found
    )


def _depth_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, str]:
    """The cases whose wall is too thin for a sensor. Just beyond its face, a reading is extrapolated."""
    if not problem.wall or not problem.wall.varies:
        return {}
    places = (
        (s.name, s.at or (s.along and max(s.along.start, s.along.to)))
        for s in problem.study.sensors
    )
    depth, name = max([(0.0, ""), *((place[0], name) for name, place in places if place)])
    thickness = problem.wall.depths(problem.names, cases)[:, -1]
    cause = f'sensors: "{name}" lies outside the wall, which is {{:.4g}} m thick; for its far face, use on = "right"'
    return {
        int(i): cause.replace("{:.4g}", f"{thickness[i]:.4g}")
        for i in np.flatnonzero(depth > _BEYOND * thickness)
    }


def _amount_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, str]:
    """The cases that start with more than their isotherms hold."""
    try:
        with_initial_roots(problem, cases)
    except InputError as error:
        if len(cases) == 1:
            return {0: str(error)}
        return {
            i: fault
            for i, case in enumerate(cases)
            for fault in _amount_faults(problem, case[None]).values()
        }
    return {}


def _knot_faults(expression: Expression, values: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    for node in expression.walk():
        knots = [knot.evaluate(values) for knot in node.knots if knot.names <= values.keys()]
        if node.op == "repeat" and knots:
            too_short = ~(knots[0] * MAX_CYCLES >= values["t"][-1])
            yield (
                too_short,
                f"the period of repeat(...) must be positive, and make at most {MAX_CYCLES:,} cycles",
            )
        for earlier, later in pairwise(knots):
            if node.op == "steps":
                yield ~(later >= earlier), "the switch times of steps(...) are out of order"
            else:
                yield ~(later > earlier), f"the points of {node.op}(...) are not in rising order"


def _value_faults(
    problem: PdeProblem, key: str, expression: Expression, values: Mapping[str, Any]
) -> Iterator[tuple[Any, str]]:
    if (
        key.startswith("model.layers")
        and expression.names <= values.keys()
        and key_name(key) != "heat_source"
    ):
        value = expression.evaluate(values)
        yield (
            (~(value > 0), "must be positive")
            if key_name(key) == "thickness"
            else (~(value >= 0), "is negative")
        )
    if not key.startswith(("boundaries", "model.initial")) or not expression.names <= values.keys():
        return
    value = np.atleast_2d(expression.evaluate(values))
    if key.startswith("model.initial"):
        value = value[:, :1]
    name = field_of(key_name(key))
    transfers = [problem.physics.surface(field).transfer for field in problem.physics.fields]
    yield ~np.isfinite(value), "is not a finite number at some time"
    if name in (*transfers, "Pv", "RH", "rain", "emissivity"):
        yield value < 0, "is negative at some time"
    if problem.study.dimensionless:
        return
    if name == "RH":
        yield value > _FULL_HUMIDITY, "goes above 1; RH runs from 0 to 1"
    if name == "emissivity":
        yield value > 1, "goes above 1"
    if name == "rain":
        yield (
            value > _CLOUDBURST,
            f'goes above {_CLOUDBURST * 3600:g} mm/h; without a unit such as "mm/h" it is in kg/m^2/s',
        )
    has_unit = expression.op == "number" and expression.number.unit.text
    if name == "T" and not has_unit:
        too_cold = value.max(axis=1, keepdims=True) < _COLDEST
        yield (
            too_cold,
            f"stays under {_COLDEST:g} K; expressions are in kelvin, so add 273.15 to degC",
        )


def _oscillation_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, str]:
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


def case_fault(problem: PdeProblem, case: np.ndarray) -> str | None:
    """What can be seen to be wrong with a case before it is solved, if anything."""
    return signal_faults(problem, case[None]).get(0) or next(_initial_faults(problem, case), None)


def check_values(problem: PdeProblem, parameters: np.ndarray) -> None:
    """Refuse what is wrong under every plan. What is wrong under some only makes those plans fail."""
    random = np.random.default_rng(0)
    variables = problem.study.variables.values()
    picks = [
        [min(values), max(values), *random.choice(values, _SAMPLED_PLANS)] for values in variables
    ]
    complaints = []
    for case in problem.cases(np.array(picks).T if picks else np.empty((1, 0)), parameters):
        complaint = case_fault(problem, case)
        if complaint is None:
            return
        complaints.append(complaint)
    raise InputError(complaints[0])


def _initial_faults(problem: PdeProblem, case: np.ndarray) -> Iterator[str]:
    """What is wrong with the laws in the initial state, at a few vertices of each material."""
    section = problem.section
    for name in problem.materials:
        vertices = np.unique(section.cells[section.regions[name]])
        for point in section.points[vertices[[0, len(vertices) // 2, -1]]]:
            place = dict(zip("xyz", point, strict=False))
            for fault in law_faults(
                problem, name, case, 0.0, place | initial_state(problem, name, case, place)
            ):
                yield f"{fault}, the initial state"


def liquid_warnings(problem: PdeProblem) -> Iterator[str]:
    """Where liquid water seems to have been given as vapour, whose latent heat then warms the wall."""
    if problem.study.dimensionless:
        return
    variables = problem.study.variables.values()
    plans = np.array([[end(values) for values in variables] for end in (min, max)])
    for face, keys in problem.study.boundaries.items():
        if "vapour_flux" in keys:
            values = problem.values(
                problem.cases(plans), np.linspace(0, problem.duration, _MANY_TIMES)
            )
            peak = (
                np.max(keys["vapour_flux"].evaluate(values))
                if keys["vapour_flux"].names <= values.keys()
                else 0
            )
            if peak > _MOST_VAPOUR:
                yield (
                    f"boundaries.{face}.vapour_flux: reaches {3600 * peak:.2g} kg/m^2/h, and all its latent heat "
                    'warms the wall. If it is rain, give it as "rain", with the hygrothermal physics.'
                )
        if face in problem.wetted_faces and "RH" in keys and "T" not in keys:
            yield f'boundaries.{face}.RH: at 100 % the water comes in as vapour; for a face in water, use "water".'
