"""Find the faults of a case: laws, boundary values or initial values that make no sense.

These checks evaluate the study's expressions as numbers. A fault may be there for some parameter
values or plans only, so it is returned and not raised.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.expressions import LOWEST_BARE_TEMPERATURE, Expression, field_of
from fem_oed.problem.faults import Fault, FaultError
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.inputs.discontinuities import MAX_CYCLES
from fem_oed.problem.inputs.resolution import count_cycles, signals_in_time, variation_in_time
from fem_oed.problem.materials.evaluate import (
    evaluate_scalar,
    initial_state,
    potential_span,
    scope_at,
    with_initial_roots,
)
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.study import ExpressionKey, Study

_SAMPLED_TIMES = 200
_SAMPLED_PLANS = 30
_NUDGE = 1e-6  # of a potential, to see whether the amount stored rises with it
_NEARLY_SATURATED = 0.97  # RH, above which an isotherm may level off
_DEEPEST_SENSOR = 1.05  # of the wall's thickness: just beyond the face, a reading is extrapolated
_CLOUDBURST = 0.1  # kg/m²/s: heavier rain was meant in mm/h
_FULL_HUMIDITY = 1 + 1e-9  # with room for round-off
_NEVER_NEGATIVE = ("Pv", "RH", "rain", "emissivity")  # and the transfer coefficients

type _Test = tuple[Any, str]
"""Where an expression is wrong, as booleans that broadcast to (case, time), and the cause."""


def check_values(problem: Problem, parameters: np.ndarray) -> None:
    """Refuse parameter values that have a fault under each of a sample of plans.

    A fault under some plans only is no error: those plans fail when they are solved.

    Args:
        problem: The problem.
        parameters: The parameters' values, with shape (parameter,).

    Raises:
        InputError: With the fault of the first plan.
    """
    faults = []
    for case in problem.cases(_sample_plans(problem.study), parameters):
        fault = problem.fault_in(case)
        if fault is None:
            return
        faults.append(fault)
    raise InputError(str(faults[0]))


def _sample_plans(study: Study) -> np.ndarray:
    """Return the lowest plan, the highest and some random ones, with shape (plan, variable)."""
    if not study.variables:
        return np.empty((1, 0))
    random = np.random.default_rng(0)
    columns = [
        [min(values), max(values), *random.choice(values, _SAMPLED_PLANS)]
        for values in study.variables.values()
    ]
    return np.array(columns).T


def case_fault(problem: PdeProblem, case: np.ndarray) -> Fault | None:
    """Return a fault that can be seen before a case, with shape (name,), is solved, or None."""
    fault = signal_faults(problem, case[None]).get(0)
    return fault or next(_initial_law_faults(problem, case), None)


# Materials' laws


def law_faults(
    problem: PdeProblem, region: str, case: np.ndarray, t: float, local: Mapping[str, float]
) -> Iterator[Fault]:
    """Yield the faults of a region's laws at one state.

    A law has a fault if it is not finite, if it has a sign that the physics forbids, or if it is a
    stored amount that does not rise with its potential, the last field.

    Args:
        problem: The problem.
        region: The region of the mesh.
        case: The parameters and the plan, with shape (name,).
        t: The time in seconds.
        local: The fields' values, and any of x, y and z.
    """
    physics = problem.physics
    potential = physics.fields[-1]
    state = dict(local)
    if problem.can_saturate:
        state[potential] = float(np.clip(state[potential], *potential_span(problem)))
    lower_state = state | {potential: state[potential] * (1 - _NUDGE)}
    scope = scope_at(problem, region, case, t, state)
    lower_scope = scope_at(problem, region, case, t, lower_state)
    may_level_off = problem.can_saturate and state["RH"] > _NEARLY_SATURATED
    must_rise = state[potential] > 0 and not may_level_off
    where = ", ".join(f"{field} = {state[field]:.5g}" for field in physics.fields)

    for component in problem.materials[region].components:
        try:
            value = evaluate_scalar(component.law, scope)
            lower_value = evaluate_scalar(component.law, lower_scope)
        except KeyError:  # the law uses something that has no value as a number here
            continue
        key = f"{problem.key_of(region)}.{component.label}"
        kind = physics.properties[component.key]
        has_wrong_sign = value < 0 or (value == 0 and kind.sign == "positive")
        if not np.isfinite(value):
            yield Fault(key, f"has no finite value at {where}")
        elif has_wrong_sign and kind.sign != "any":
            yield Fault(key, f"must be positive, but is {value:.4g} at {where}")
        elif kind.stored_as and must_rise and lower_value >= value:
            yield Fault(key, f"must rise with {potential}, but does not at {where}")


def _initial_law_faults(problem: PdeProblem, case: np.ndarray) -> Iterator[Fault]:
    """Yield the laws' faults in the initial state, at three vertices of each region."""
    section = problem.section
    for region in problem.materials:
        vertices = np.unique(section.cells[section.regions[region]])
        for point in section.points[vertices[[0, len(vertices) // 2, -1]]]:
            position = dict(zip(AXES, point, strict=False))
            local = position | initial_state(problem, region, case, position)
            for fault in law_faults(problem, region, case, 0.0, local):
                yield replace(fault, cause=f"{fault.cause}, the initial state")


# Inputs


def signal_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, Fault]:
    """Find the cases whose inputs make no sense, without solving them.

    The inputs are the boundary values, the initial values, the thicknesses, and the knots of
    tables and steps.

    Args:
        problem: The problem.
        cases: The cases, with shape (case, name).

    Returns:
        One fault for each case that has any, by the index of the case.
    """
    in_expressions = _expression_faults(problem, cases)
    # Of several faults in one case, the last in this union is reported.
    return (
        _oscillation_faults(problem, cases)
        | _initial_amount_faults(problem, cases)
        | _sensor_depth_faults(problem, cases)
        | in_expressions
    )


def _expression_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, Fault]:
    """Return each case's first fault in the values that expressions take at a sample of times."""
    values = problem.values(cases, np.linspace(0, problem.duration, _SAMPLED_TIMES))
    faults: dict[int, Fault] = {}
    for key, expression in problem.study.expressions():
        tests = [*_knot_tests(expression, values), *_value_tests(problem, key, expression, values)]
        for is_wrong, cause in tests:
            if not np.any(is_wrong):
                continue
            by_case = np.broadcast_to(is_wrong, (len(cases), _SAMPLED_TIMES)).any(axis=1)
            faults = (
                dict.fromkeys(np.flatnonzero(by_case).tolist(), Fault(str(key), cause)) | faults
            )
    return faults


def _knot_tests(expression: Expression, values: Mapping[str, Any]) -> Iterator[_Test]:
    """Test the order of the knots. A comparison is negated, so that NaN counts as wrong."""
    for node in expression.walk():
        knots = [knot.evaluate(values) for knot in node.knots if knot.names <= values.keys()]
        if node.op == "repeat" and knots:
            period = knots[0]
            duration = values["t"][-1]
            yield (
                ~(period * MAX_CYCLES >= duration),
                "the period of repeat(...) must be positive, "
                f"and make at most {MAX_CYCLES:,} cycles",
            )
        for earlier, later in pairwise(knots):
            if node.op == "steps":
                yield ~(later >= earlier), "the switch times of steps(...) are out of order"
            else:
                yield ~(later > earlier), f"the points of {node.op}(...) are not in rising order"


def _value_tests(
    problem: PdeProblem, key: ExpressionKey, expression: Expression, values: Mapping[str, Any]
) -> Iterator[_Test]:
    """Test the value of a layer's, a boundary's or an initial key, unless it needs the state."""
    if not expression.names <= values.keys():
        return
    if key.kind == "layer":
        if key.name == "thickness":
            yield ~(expression.evaluate(values) > 0), "must be positive"
        elif key.name != "heat_source":
            yield ~(expression.evaluate(values) >= 0), "is negative"
    elif key.kind == "boundary":
        series = np.atleast_2d(expression.evaluate(values))
        yield from _range_tests(problem, field_of(key.name), expression, series)
    elif key.kind == "initial":
        at_start = np.atleast_2d(expression.evaluate(values))[:, :1]
        yield from _range_tests(problem, field_of(key.name), expression, at_start)


def _range_tests(
    problem: PdeProblem, field: str, expression: Expression, series: np.ndarray
) -> Iterator[_Test]:
    """Test that values with shape (case, time) are possible, and not in the wrong unit."""
    transfers = [problem.physics.surface(name).transfer for name in problem.physics.fields]
    yield ~np.isfinite(series), "is not a finite number at some time"
    if field in transfers or field in _NEVER_NEGATIVE:
        yield series < 0, "is negative at some time"
    if problem.study.dimensionless:
        return
    if field == "RH":
        yield series > _FULL_HUMIDITY, "goes above 1; RH runs from 0 to 1"
    if field == "emissivity":
        yield series > 1, "goes above 1"
    if field == "rain":
        yield (
            series > _CLOUDBURST,
            f"goes above {_CLOUDBURST * 3600:g} mm/h; "
            'without a unit such as "mm/h" it is in kg/m^2/s',
        )
    has_unit = expression.op == "number" and expression.number.unit.text
    if field == "T" and not has_unit:
        yield (
            series.max(axis=1, keepdims=True) < LOWEST_BARE_TEMPERATURE,
            f"stays under {LOWEST_BARE_TEMPERATURE:g} K; "
            "expressions are in kelvin, so add 273.15 to degC",
        )


def _oscillation_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, Fault]:
    """Return the cases with a wave that has too many cycles to follow.

    A fast wave is no fault if it is brief or dies away. That shows when it is sampled.
    """
    faults: dict[int, Fault] = {}
    for key, signal in signals_in_time(problem):
        cycles = count_cycles(problem, signal, cases)
        for count in np.unique(cycles[cycles > MAX_CYCLES]):
            alike = np.flatnonzero(cycles == count).tolist()
            if variation_in_time(problem, cases[alike[:1]], [signal]).complete:
                continue
            cause = (
                f"goes through {count:,.0f} cycles in {problem.duration}, and the limit is "
                f"{MAX_CYCLES:,}; a wall follows only the mean of so fast a signal, "
                "so give that instead"
            )
            faults |= dict.fromkeys(alike, Fault(key, cause))
    return faults


def _initial_amount_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, Fault]:
    """Return the cases that start with an amount that is outside an isotherm."""
    try:
        with_initial_roots(problem, cases)  # all at once, since cases share most of the work
        return {}
    except FaultError:
        pass
    faults = {}
    for i, case in enumerate(cases):
        try:
            with_initial_roots(problem, case[None])
        except FaultError as error:
            faults[i] = error.fault
    return faults


def _sensor_depth_faults(problem: PdeProblem, cases: np.ndarray) -> dict[int, Fault]:
    """Return the cases whose wall is too thin for its deepest sensor."""
    if not problem.wall or not problem.wall.varies:
        return {}
    depth, name = _deepest_sensor(problem.study)
    thicknesses = problem.wall.depths(problem.names, cases)[:, -1]
    faults = {}
    for i in np.flatnonzero(depth > _DEEPEST_SENSOR * thicknesses).tolist():
        cause = (
            f'"{name}" lies outside the wall, which is {thicknesses[i]:.4g} m thick; '
            'for its far face, use on = "right"'
        )
        faults[i] = Fault("sensors", cause)
    return faults


def _deepest_sensor(study: Study) -> tuple[float, str]:
    """Return the depth and the name of the deepest sensor in a wall."""
    depths = [(0.0, "")]
    for sensor in study.sensors:
        if sensor.at:
            depths.append((sensor.at[0], sensor.name))
        elif sensor.along:
            depths.append((max(sensor.along.start[0], sensor.along.to[0]), sensor.name))
    return max(depths)
