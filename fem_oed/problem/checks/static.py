"""Check a study against its physics and its mesh, before anything is solved."""

import graphlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, at, listed, unknown
from fem_oed.expressions import CURVES, Expression, Quantity, require_dimension, require_plausible
from fem_oed.physics import Surface
from fem_oed.problem.checks.physics import dry_run, local_names
from fem_oed.problem.checks.values import check_values, liquid_warnings
from fem_oed.problem.geometry import thin_layers as sheets
from fem_oed.problem.materials.library import FIGURES, figures_of
from fem_oed.problem.problem import PdeProblem, expanded
from fem_oed.problem.user_code import blame
from fem_oed.study import Layer, Study, check_quantity, key_name

_SUBSTITUTES = {
    "heat_capacity": "; give it, or density and specific_heat",
    "vapour_permeability": "; give it, or mu",
    "moisture_content": "; give it, or w80 and w_free",
}
_PLAN_TITLES = {"design", "status", "sensors", "det", "criterion", "reason", "window_start"}


def bind(study: Study) -> PdeProblem:
    """The study's problem, or an InputError for the first thing that is wrong with it."""
    problem = PdeProblem(study)
    _check_groups(problem)
    _check_keys(problem)
    try:
        _check_expressions(problem, local_names(problem))
        readable = dry_run(problem)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"model.physics: {blame(error)}") from None
    _check_sensors(problem, readable)
    check_values(problem, problem.nominal)
    problem.warnings += liquid_warnings(problem)
    return problem


def _check_groups(problem: PdeProblem) -> None:
    study, section = problem.study, problem.section
    for i, layer in enumerate(study.model.layers or ()):
        if isinstance(layer, Layer) and layer.material not in study.materials:
            raise InputError(
                f"model.layers[{i}].material: {unknown('material', layer.material, problem.as_written.materials)}"
            )
    for name in study.materials.keys() - section.regions.keys():
        if not problem.wall:
            raise InputError(
                f"materials.{name}: the mesh has no such group; its regions are {listed(section.regions)}"
            )
        problem.warnings.append(f'The material "{name}" is in no layer.')
    _check_geometry(problem)
    covered = np.zeros(len(section.cells), dtype=int)
    for name in problem.materials:
        covered[section.regions[name]] += 1
    for bad, cause in ((covered == 0, "no material"), (covered > 1, "two materials")):
        if bad.any():
            groups = (
                listed(name for name, cells in section.regions.items() if bad[cells].any())
                or "no group"
            )
            raise InputError(
                f"materials: {bad.sum()} cells of the mesh have {cause}; they are in {groups}"
            )
    named = [(f"boundaries.{name}", name) for name in study.boundaries]
    named += [
        (f"sensors[{i}].on", sensor.on) for i, sensor in enumerate(study.sensors) if sensor.on
    ]
    for key, name in named:
        if name in section.interfaces:
            raise InputError(
                f'{key}: the group "{name}" lies inside the mesh, and a boundary must be on its surface'
            )
        if name not in section.boundaries:
            raise InputError(
                f'{key}: there is no boundary "{name}"; there are {listed(section.boundaries) or "none"}'
            )
    facets = np.vstack([np.empty((0, 2)), *(section.boundaries[name] for name in study.boundaries)])
    if len(np.unique(facets, axis=0)) < len(facets):
        raise InputError(
            "boundaries: two of these groups share a facet, which can have only one condition"
        )
    for key, name in named:
        if name in study.boundaries:
            continue
        for other in study.boundaries:
            if set(map(tuple, section.boundaries[name])) & set(
                map(tuple, section.boundaries[other])
            ):
                raise InputError(
                    f'{key}: "{name}" overlaps "{other}", and would read no flow; '
                    "split the groups so that they share no facet, and give each its condition"
                )
    size = np.ptp(section.points, axis=0).max()
    if not problem.wall and size > 40 and not (study.model.mesh_unit or study.dimensionless):
        problem.warnings.append(
            f'The mesh is {size:g} m across. If it was drawn in mm, set mesh_unit = "mm".'
        )


def _check_geometry(problem: PdeProblem) -> None:
    study, section, geometry = problem.study, problem.section, problem.study.model.geometry
    if (
        problem.wall
        and geometry != "plane"
        and not study.model.inner_radius
        and study.boundaries.get("left")
    ):
        raise InputError(
            "boundaries.left: is the centre, which has no area; give model.inner_radius, or a heat_source"
        )
    if problem.wall or geometry == "plane":
        return
    if (geometry, section.dim) != ("cylinder", 2):
        raise InputError(
            'model.geometry: with a mesh it can only be "cylinder", which turns a 2-D one about the y axis'
        )
    if (least := section.points[:, 0].min()) < -1e-9 * np.ptp(section.points):
        raise InputError(
            f"model.geometry: x is then the radius, but the mesh reaches x = {least:g} m"
        )


def _require_known(key: str, given: Collection[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{key}: {unknown('key', name, known)}")


def _check_keys(problem: PdeProblem) -> None:
    study, physics = problem.study, problem.physics
    surfaces = [physics.surface(field) for field in physics.fields]
    if study.model.latent_heat and physics.latent_heat is None:
        raise InputError("model.latent_heat: this physics has no latent heat")
    if study.dimensionless and physics.latent_heat and not study.model.latent_heat:
        raise InputError(
            "model.latent_heat: is missing, and a dimensionless study has no default for it"
        )
    for name, material in study.materials.items():
        _require_known(
            f"materials.{name}", material.laws, [*physics.properties, "where", "from", *FIGURES]
        )
        for key, kind in physics.properties.items():
            if kind.required and key not in material.laws:
                base = problem.as_written.materials[name].base
                raise InputError(
                    f"materials.{name}.{key}: is missing"
                    + f', and "{base}" has none' * bool(base)
                    + _SUBSTITUTES.get(key, "")
                )
        if complaint := physics.check(material.laws):
            raise InputError(f"materials.{name}: {complaint}")
    for name, keys in study.boundaries.items():
        known = [key for s in surfaces for key in (*s.fixed, s.flux, s.transfer, *s.air, *s.more)]
        _require_known(f"boundaries.{name}", keys, [*known, "weather"])
        with at(f"boundaries.{name}"):
            for surface in surfaces:
                _check_surface(study, surface, keys)
    _check_initial(problem)
    if problem.is_wet and study.model.degree not in (None, 1):
        problem.warnings.append(
            "model.degree has no effect: with liquid water, the elements are of degree 1."
        )


def _check_surface(study: Study, surface: Surface, keys: Mapping[str, Expression]) -> None:
    fixed, air = (
        [key for key in surface.fixed if key in keys],
        [key for key in surface.air if key in keys],
    )
    clash = (
        fixed + [key for key in (surface.flux, surface.transfer, *surface.more) if key in keys]
        if fixed
        else air
    )
    if len(clash) > 1:
        raise InputError(f'give either "{clash[0]}" or "{clash[1]}", not both')
    if surface.transfer in keys and not air:
        raise InputError(f'"{surface.transfer}" needs {" or ".join(surface.air)}')
    takes_air_temperature = air == ["T_air"] and keys.keys() & {"RH_air", "rain", "emissivity"}
    if air and surface.transfer not in keys and not takes_air_temperature:
        raise InputError(f'"{air[0]}" has no effect without "{surface.transfer}"')
    for key, needed in (("T_radiant", "emissivity"), ("T_rain", "rain")):
        if key in keys and needed not in keys:
            raise InputError(f'"{key}" has no effect without "{needed}"')
    if "emissivity" in keys and (study.dimensionless or not keys.keys() & {"T_radiant", "T_air"}):
        raise InputError('"emissivity" needs T_radiant or T_air, in a study with units')


def _check_initial(problem: PdeProblem) -> None:
    study, physics, initial = problem.study, problem.physics, problem.study.model.initial
    ways = {field: list(physics.surface(field).fixed) for field in physics.fields}
    ways[physics.fields[-1]] += list(problem.stored)[:1]
    _require_known("model.initial", initial or (), [key for keys in ways.values() for key in keys])
    for field, keys in ways.items():
        surface = physics.surface(field)
        if initial is not None and len(initial.keys() & keys) != 1:
            raise InputError(f"model.initial: needs {'one of ' * (len(keys) > 1)}{listed(keys)}")
        if initial is None and not any(
            _holds_level(problem, surface, keys) for keys in study.boundaries.values()
        ):
            raise InputError(
                f'model.initial: "steady" needs a boundary that sets {field}, has "{surface.transfer}", '
                f'or has a "{surface.flux}" that depends on {field}'
            )
    for key, value in (initial or {}).items():
        if not isinstance(value, Mapping):
            continue
        for name in value.keys() - study.materials.keys():
            raise InputError(f"model.initial.{key}: {unknown('material', name, study.materials)}")
        if missing := [
            name for name in problem.material_of.values() if name not in (*value, *problem.sheets)
        ]:
            raise InputError(f"model.initial.{key}: has no value for {listed(missing)}")
    started_from_amount = problem.materials if problem.starts_from_amount else {}
    for name, material in started_from_amount.items():
        symbol, shorthands = next(iter(problem.stored)), problem.named_laws(material)
        if name in problem.sheets:
            continue
        if symbol not in shorthands:
            raise InputError(f'model.initial.{symbol}: "{name}" has no {problem.stored[symbol]}')
        laws = [*problem.start_values[name].values(), shorthands[symbol]]
        if any(node.name in tuple("xyz") for law in laws for node in expanded(law, shorthands)):
            raise InputError(
                f"model.initial.{symbol}: the initial values and the isotherm must then be the same throughout "
                f"a material; for a profile, give {physics.fields[-1]}"
            )


def _holds_level(problem: PdeProblem, surface: Surface, keys: Mapping[str, Expression]) -> bool:
    """Whether a boundary ties a field to a level, which a given flux alone does not."""
    if keys.keys() & {*surface.fixed, surface.transfer, *{"emissivity"} & {*surface.more}}:
        return True
    local = problem.own_names - set("xyz")
    return surface.flux in keys and bool(keys[surface.flux].names & local)


def _check_expressions(problem: PdeProblem, local: Collection[str]) -> None:
    study, physics = problem.study, problem.physics
    for table, names in (("parameters", study.parameters), ("variables", study.variables)):
        for name in {name.partition("[")[0] for name in names} & problem.own_names:
            raise InputError(
                f'{table}.{name}: "{name}" is a field of this physics; choose another name'
            )
    for name in (study.columns.keys() & problem.own_names) - {
        sensor.name for sensor in study.sensors
    }:
        raise InputError(
            f'data: columns.{name}: in expressions "{name}" is the model\'s own; choose another name'
        )
    reserved = _PLAN_TITLES if study.designs else set()
    for name in study.variables.keys() & reserved:
        raise InputError(
            f'variables.{name}: "{name}" is the title of a column of plans.csv; choose another name'
        )
    common = [*problem.names, *problem.signals, "t", *"xyz"[: problem.section.dim]]
    for key, law in study.expressions():
        if key.startswith("model.layers"):
            known = problem.names if key_name(key) == "thickness" else [*common, *local]
            with at(key):
                _check_expression(problem, law, known, key_name(key), sheets.UNITS[key_name(key)])
    for name, material in problem.as_written.materials.items():
        for key, law in figures_of(material, physics).items():
            with at(f"materials.{name}.{key}"):
                _check_expression(
                    problem,
                    law,
                    [*common, *local, *problem.stored, *material.where],
                    key,
                    FIGURES[key],
                )
    for name, material in study.materials.items():
        shorthands = problem.named_laws(material)
        for key in material.where.keys() & {*common, *problem.own_names, "pi"}:
            raise InputError(f'materials.{name}.where.{key}: "{key}" already has a meaning')
        for key, law in (
            *material.laws.items(),
            *((f"where.{key}", law) for key, law in material.where.items()),
        ):
            kind = physics.properties.get(key)
            with at(f"materials.{name}.{key}"):
                _check_expression(
                    problem, law, [*common, *local, *shorthands], key, kind.unit if kind else None
                )
        try:
            order = list(
                graphlib.TopologicalSorter(
                    {key: law.names for key, law in shorthands.items()}
                ).static_order()
            )
        except graphlib.CycleError as error:
            raise InputError(
                f"materials.{name}: defined in a circle: {' -> '.join(error.args[1])}"
            ) from None
        for key in (key for key in material.laws if physics.properties[key].stored_as):
            parts = [material.laws[key]]
            for shorthand in order[::-1]:
                if shorthand in shorthands and any(shorthand in part.names for part in parts):
                    parts.append(shorthands[shorthand])
            if any(part.names & {"t", *problem.signals} for part in parts):
                raise InputError(
                    f"materials.{name}.{key}: a stored amount cannot depend on time or on data"
                )
    fluxes = {
        key
        for field in physics.fields
        for key in (physics.surface(field).flux, physics.surface(field).transfer)
    }
    for key, expression in study.expressions():
        name = key_name(key)
        with at(key):
            if name == "latent_heat":
                _check_expression(problem, expression, problem.names, name, "J/kg")
            elif not key.startswith(("materials", "model.layers")):
                known = [*common, *local] if name in fluxes else common
                _check_expression(
                    problem, expression, known, name, problem.unit(name.removesuffix("_air"))
                )
    used = {name for _, expression in study.expressions() for name in expression.names}
    known = [*problem.names, *study.columns]
    for name, quantity in study.quantities.items():
        with at(f"quantities.{name}"):
            check_quantity(quantity.value, known, study.columns)
        used |= quantity.value.names
        known.append(name)
    unused = dict.fromkeys(name.partition("[")[0] for name in problem.names if name not in used)
    problem.warnings += [f'"{name}" is used in no expression.' for name in unused]


def _given(study: Study, node: Expression) -> tuple[Quantity, ...]:
    """The values that the user wrote for a number or a bare name."""
    if node.name in study.parameters:
        return (study.parameters[node.name].value,)
    if node.name in study.columns and (unit := study.columns[node.name].unit):
        return (Quantity(np.nan, unit),)
    if node.op == "repeat":
        return _given(study, node.args[1])
    if node.knots:
        levels = node.args[2::2] if node.op in CURVES else node.args[::2]
        return tuple(value for level in levels for value in _given(study, level))
    return (node.number,) if node.op == "number" else study.variables.get(node.name, ())


def _check_expression(
    problem: PdeProblem, law: Expression, known: Sequence[str], key: str, unit: str | None
) -> None:
    study = problem.study
    for name in sorted(law.names - set(known)):
        if name in problem.own_names:
            raise InputError(f'the field "{name}" cannot be used here')
        raise unknown("name", name, known)
    for node in law.walk():
        if node.op == "mean":
            raise InputError("mean(...) is for [quantities] only")
        if node.op == "repeat" and node.names & set(problem.signals):
            raise InputError(
                "repeat(...) cannot repeat a data column; set repeat = true in its [[data]]"
            )
        for knot in node.knots:
            if moving := knot.names - set(problem.names):
                raise InputError(
                    f"the points of {node.op}(...) must be constant, but one uses {listed(moving)}"
                )
        if node.op == "*" and any(arg.op in ("sin", "cos") for arg in node.args):
            for arg in node.args:
                if any(value.unit.offset for value in _given(study, arg)):
                    raise InputError(
                        f'"{arg.name}" is an amplitude, so give it in K: in degC it gains 273.15'
                    )
    for value in () if study.dimensionless else _given(study, law):
        if unit:
            require_dimension(value.unit, unit)
        if not np.isnan(value):
            require_plausible(value, key)


def _check_reading(study: Study, key: str, unit: str | None, value: Quantity | None) -> None:
    if unit and value is not None and not study.dimensionless:
        with at(key):
            require_dimension(value.unit, unit)


def _check_sensors(problem: PdeProblem, readable: Sequence[str]) -> None:
    study, physics = problem.study, problem.physics
    for i, sensor in enumerate(study.sensors):
        placed = sensor.at or sensor.along or sensor.region
        if sensor.field not in (
            known := [*readable, *(problem.flows if sensor.on else physics.totals)]
        ):
            raise InputError(
                f"sensors[{i}].field: {unknown('field', sensor.field, dict.fromkeys(known))}"
            )
        if sensor.cumulative and sensor.field not in problem.flows and "flux" not in sensor.field:
            raise InputError(
                f'sensors[{i}].cumulative: is for a flow, and "{sensor.field}" is none'
            )
        if sensor.field in physics.totals and placed:
            raise InputError(
                f'sensors[{i}]: "{sensor.field}" is of the whole sample, and has no position'
            )
        if sensor.field not in physics.totals and not (placed or sensor.on):
            raise InputError(f'sensors[{i}]: needs a place: "at", "along", "region" or "on"')
        if sensor.field == "run_off" and "rain" not in study.boundaries.get(sensor.on or "", {}):
            raise InputError(f'sensors[{i}]: nothing runs off "{sensor.on}", which has no rain')
        if sensor.material and sensor.field not in physics.totals:
            raise InputError(
                f"sensors[{i}].material: goes with a reading of the whole sample, such as moisture_mass"
            )
        if sensor.material and sensor.material not in problem.material_of.values():
            raise InputError(
                f"sensors[{i}].material: {unknown('material', sensor.material, problem.materials)}"
            )
        if sensor.name == "t":
            raise InputError(
                f'sensors[{i}].name: "t" is the title of the time column; choose another name'
            )
        unit = problem.sensor_unit(sensor)
        _check_reading(study, f"sensors[{i}].noise", unit, sensor.noise)
        _check_reading(study, f"sensors[{i}].offset", unit, sensor.offset)
        if unit and (column := study.columns.get(sensor.name)) and column.unit:
            _check_reading(
                study, f"data: columns.{sensor.name}.unit", unit, Quantity(0, column.unit)
            )
    for i, design in enumerate(study.designs):
        for field, ends in design.limits.items():
            with at(f"designs[{i}].limits.{field}"):
                if field not in readable:
                    raise unknown("field", field, readable)
                for end in () if study.dimensionless else ends:
                    require_dimension(end.unit, problem.unit(field) or end.unit.text)
                    require_plausible(end, field)
