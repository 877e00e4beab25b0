"""Check each expression: that its names are known where it stands, and that its units fit."""

import graphlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, at, listed, unknown
from fem_oed.expressions import CURVES, Expression, Quantity, require_dimension, require_plausible
from fem_oed.problem.checks.common import check_quantities, check_variable_names
from fem_oed.problem.geometry.thin_layers import LAYER_UNITS
from fem_oed.problem.materials.library import FIGURES, figures_of
from fem_oed.problem.materials.shorthands import walk_with_shorthands
from fem_oed.problem.pde import PdeProblem
from fem_oed.study import InputLevel, Material, Study


def check_expressions(problem: PdeProblem, local: Collection[str]) -> None:
    """Check every expression of the study, and warn of a name that none of them uses.

    Args:
        problem: The problem.
        local: The fields, and what the physics derives from them at a point.
    """
    _check_name_clashes(problem)
    check_variable_names(problem)
    # These are known without a solve, so any expression may use them.
    inputs = [*problem.names, *problem.signals, "t", *problem.axes]
    _check_layers(problem, [*inputs, *local])
    _check_figures(problem, [*inputs, *local])
    for name, material in problem.study.materials.items():
        _check_laws(problem, name, material, inputs, local)
    _check_boundary_and_initial_values(problem, inputs, local)
    check_quantities(problem)
    _warn_of_unused_names(problem)


def _name_as_written(study: Study, name: str) -> str:
    """Return the name of the programme for one of its levels, and any other name as it is."""
    variable = study.variables.get(name)
    return variable.programme_name if isinstance(variable, InputLevel) else name


def _check_name_clashes(problem: PdeProblem) -> None:
    """Refuse a name of the user's that the physics has taken."""
    study = problem.study
    for name in problem.names:
        table = "parameters" if name in study.parameters else "variables"
        written = _name_as_written(study, name)
        if written in problem.own_names:
            raise InputError(
                f'{table}.{written}: "{written}" is a field of this physics; choose another name'
            )
    sensors = {sensor.name for sensor in study.sensors}
    for name in study.columns:
        if name in problem.own_names and name not in sensors:
            raise InputError(
                f'data: columns.{name}: in expressions "{name}" is the model\'s own; '
                "choose another name"
            )


def _check_layers(problem: PdeProblem, known: Sequence[str]) -> None:
    """Check the layers' thicknesses, which must be constant, and the sheets' laws."""
    for key, law in problem.study.expressions():
        if key.kind != "layer":
            continue
        allowed = problem.names if key.name == "thickness" else known
        with at(key):
            _check_expression(problem, law, allowed, key.name, LAYER_UNITS[key.name])


def _check_figures(problem: PdeProblem, known: Sequence[str]) -> None:
    """Check the data-sheet figures as they were written, before they became parts of laws."""
    for name, material in problem.as_written.materials.items():
        allowed = [*known, *problem.stored, *material.where]
        figures = figures_of(material, problem.physics)
        for each in material.components:
            if each.key in figures:
                with at(f"materials.{name}.{each.label}"):
                    _check_expression(problem, each.law, allowed, each.key, FIGURES[each.key])


def _check_laws(
    problem: PdeProblem,
    name: str,
    material: Material,
    inputs: Sequence[str],
    local: Collection[str],
) -> None:
    properties = problem.physics.properties
    taken = {*inputs, *problem.own_names, "pi"}
    for key in material.where:
        if key in taken:
            raise InputError(f'materials.{name}.where.{key}: "{key}" already has a meaning')

    shorthands = problem.named_laws(material)
    allowed = [*inputs, *local, *shorthands]
    for each in material.components:
        with at(f"materials.{name}.{each.label}"):
            _check_expression(problem, each.law, allowed, each.key, properties[each.key].unit)
    for key, law in material.where.items():
        with at(f"materials.{name}.where.{key}"):
            _check_expression(problem, law, allowed, f"where.{key}", unit=None)
    with at(f"materials.{name}"):
        _require_no_cycle(shorthands)

    time_dependent = {"t", *problem.signals}
    for each in material.components:
        nodes = walk_with_shorthands(each.law, shorthands)
        if properties[each.key].stored_as and any(node.names & time_dependent for node in nodes):
            raise InputError(
                f"materials.{name}.{each.key}: a stored amount cannot depend on time or on data"
            )


def _require_no_cycle(shorthands: Mapping[str, Expression]) -> None:
    dependencies = {name: law.names for name, law in shorthands.items()}
    try:
        graphlib.TopologicalSorter(dependencies).prepare()
    except graphlib.CycleError as error:
        raise InputError(f"defined in a circle: {' -> '.join(error.args[1])}") from None


def _check_boundary_and_initial_values(
    problem: PdeProblem, inputs: Sequence[str], local: Collection[str]
) -> None:
    """Check those, and the latent heat. Only a flux or a transfer coefficient may use the state."""
    surfaces = [problem.physics.surface(field) for field in problem.physics.fields]
    may_use_state = {key for surface in surfaces for key in (surface.flux, surface.transfer)}
    for key, expression in problem.study.expressions():
        with at(key):
            if key.kind == "latent_heat":
                _check_expression(problem, expression, problem.names, key.name, "J/kg")
            elif key.kind in ("boundary", "initial"):
                allowed = [*inputs, *local] if key.name in may_use_state else inputs
                unit = problem.unit(key.name.removesuffix("_air"))
                _check_expression(problem, expression, allowed, key.name, unit)


def _warn_of_unused_names(problem: PdeProblem) -> None:
    study = problem.study
    used = {name for _, expression in study.expressions() for name in expression.names}
    used |= {name for quantity in study.quantities.values() for name in quantity.value.names}
    unused = [_name_as_written(study, name) for name in problem.names if name not in used]
    problem.warnings += [f'"{name}" is used in no expression.' for name in dict.fromkeys(unused)]


def _check_expression(
    problem: PdeProblem, law: Expression, known: Sequence[str], key: str, unit: str | None
) -> None:
    """Check one expression.

    Args:
        problem: The problem.
        law: The expression.
        known: The names that it may use.
        key: The last word of its key, which tells whether it is a temperature or a humidity.
        unit: The SI unit that its value must have, or None if that is not known.
    """
    for name in sorted(law.names - set(known)):
        if name in problem.own_names:
            raise InputError(f'the field "{name}" cannot be used here')
        raise unknown("name", name, known)
    for node in law.walk():
        _check_operation(problem, node)
    if problem.study.dimensionless:
        return
    for value in _stated_values(problem.study, law):
        if unit:
            require_dimension(value.unit, unit)
        if not np.isnan(value):
            require_plausible(value, key)


def _check_operation(problem: PdeProblem, node: Expression) -> None:
    if node.op == "mean":
        raise InputError("mean(...) is for [quantities] only")
    if node.op == "repeat" and node.names & set(problem.signals):
        raise InputError(
            "repeat(...) cannot repeat a data column; set repeat = true in its [[data]]"
        )
    for knot in node.knots:
        varying = knot.names - set(problem.names)
        if varying:
            raise InputError(
                f"the points of {node.op}(...) must be constant, but one uses {listed(varying)}"
            )
    is_wave = node.op == "*" and any(factor.op in ("sin", "cos") for factor in node.args)
    if not is_wave:
        return
    for factor in node.args:
        if any(value.unit.offset for value in _stated_values(problem.study, factor)):
            raise InputError(
                f'"{factor.name}" is an amplitude, so give it in K: in degC it gains 273.15'
            )


def _stated_values(study: Study, node: Expression) -> tuple[Quantity, ...]:
    """Return the values, with their units, that the user wrote for an expression.

    There are such values for a number, a bare name, and the levels of a table or of steps. A data
    column gives NaN in its unit. A formula gives none, because its unit is not derived.
    """
    if node.name in study.parameters:
        return (study.parameters[node.name].value,)
    column = study.columns.get(node.name)
    if column and column.unit:
        return (Quantity(np.nan, column.unit),)
    if node.op == "repeat":
        return _stated_values(study, node.args[1])
    if node.knots:
        levels = node.args[2::2] if node.op in CURVES else node.args[::2]
        return tuple(value for level in levels for value in _stated_values(study, level))
    if node.op == "number":
        return (node.number,)
    return study.variables.get(node.name, ())
