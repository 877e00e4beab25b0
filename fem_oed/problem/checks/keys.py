"""Check the keys of the materials, the boundaries and the initial state against the physics."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from fem_oed.errors import InputError, at, listed, unknown
from fem_oed.expressions import Expression
from fem_oed.physics import Surface
from fem_oed.problem.checks.anisotropy import check_lists
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.inputs.climate import boundary_keys
from fem_oed.problem.materials.library import FIGURES
from fem_oed.problem.materials.shorthands import walk_with_shorthands
from fem_oed.problem.pde import PdeProblem
from fem_oed.study import Material

_SUBSTITUTES = {
    "heat_capacity": "density and specific_heat",
    "vapour_permeability": "mu",
    "moisture_content": "w80 and w_free",
}
_USERS_OF_AIR_TEMPERATURE = ("RH_air", "rain", "emissivity")  # besides the transfer of heat
_NEEDED_WITH = {"T_radiant": "emissivity", "T_rain": "rain"}


def check_keys(problem: PdeProblem) -> None:
    """Refuse a key that is unknown, missing, in conflict with another, or without effect."""
    study = problem.study
    _check_latent_heat(problem)
    for name, material in study.materials.items():
        _check_material(problem, name, material)
    for name, keys in study.boundaries.items():
        _check_boundary(problem, name, keys)
    _check_initial_keys(problem)
    _check_initial_materials(problem)
    if problem.starts_from_amount:
        _check_initial_amount(problem)
    if problem.is_wet and study.model.degree not in (None, 1):
        problem.warnings.append(
            "model.degree has no effect: with liquid water, the elements are of degree 1."
        )


def _require_known(place: str, given: Iterable[str], known: Sequence[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{place}: {unknown('key', key, known)}")


def _check_latent_heat(problem: PdeProblem) -> None:
    given = problem.study.model.latent_heat
    default = problem.physics.latent_heat
    if given and default is None:
        raise InputError("model.latent_heat: this physics has no latent heat")
    if problem.study.dimensionless and default and not given:
        raise InputError(
            "model.latent_heat: is missing, and a dimensionless study has no default for it"
        )


def _check_material(problem: PdeProblem, name: str, material: Material) -> None:
    physics = problem.physics
    known = [*physics.properties, "where", "from", *FIGURES]
    _require_known(f"materials.{name}", material.laws, known)
    check_lists(problem, name)
    for key, kind in physics.properties.items():
        if kind.required and key not in material.laws:
            raise _missing_law(name, key, problem.as_written.materials[name].base)
    complaint = physics.check(material.laws)
    if complaint:
        raise InputError(f"materials.{name}: {complaint}")


def _missing_law(material: str, key: str, base: str | None) -> InputError:
    message = f"materials.{material}.{key}: is missing"
    if base:
        message += f', and "{base}" has none'
    if key in _SUBSTITUTES:
        message += f"; give it, or {_SUBSTITUTES[key]}"
    return InputError(message)


def _check_boundary(problem: PdeProblem, name: str, keys: Collection[str]) -> None:
    physics = problem.physics
    _require_known(f"boundaries.{name}", keys, [*boundary_keys(physics), "weather"])
    with at(f"boundaries.{name}"):
        for field in physics.fields:
            _check_condition(physics.surface(field), keys)
        _check_radiation_and_rain(keys, is_dimensionless=problem.study.dimensionless)


def _check_condition(surface: Surface, keys: Collection[str]) -> None:
    """Check that one field has either a fixed value, or a flux and a complete transfer law."""
    fixed = [key for key in surface.fixed if key in keys]
    air = [key for key in surface.air if key in keys]
    flux_terms = [key for key in (surface.flux, surface.transfer, *surface.more) if key in keys]
    exclusive = fixed + flux_terms if fixed else air
    if len(exclusive) > 1:
        raise InputError(f'give either "{exclusive[0]}" or "{exclusive[1]}", not both')
    if surface.transfer in keys and not air:
        raise InputError(f'"{surface.transfer}" needs {" or ".join(surface.air)}')
    has_other_use = air == ["T_air"] and any(key in keys for key in _USERS_OF_AIR_TEMPERATURE)
    if air and surface.transfer not in keys and not has_other_use:
        raise InputError(f'"{air[0]}" has no effect without "{surface.transfer}"')


def _check_radiation_and_rain(keys: Collection[str], *, is_dimensionless: bool) -> None:
    for key, needed in _NEEDED_WITH.items():
        if key in keys and needed not in keys:
            raise InputError(f'"{key}" has no effect without "{needed}"')
    has_surroundings = "T_radiant" in keys or "T_air" in keys
    if "emissivity" in keys and (is_dimensionless or not has_surroundings):
        raise InputError('"emissivity" needs T_radiant or T_air, in a study with units')


def _check_initial_keys(problem: PdeProblem) -> None:
    """Check that each field has one initial value, or else a steady state."""
    physics = problem.physics
    initial = problem.study.model.initial
    if initial is None:
        for field in physics.fields:
            _require_steady_state(problem, field)
        return

    keys_of_field = {field: list(physics.surface(field).fixed) for field in physics.fields}
    keys_of_field[physics.fields[-1]] += list(problem.stored)[:1]
    known = [key for keys in keys_of_field.values() for key in keys]
    _require_known("model.initial", initial, known)
    for keys in keys_of_field.values():
        if len(initial.keys() & keys) != 1:
            wanted = f"one of {listed(keys)}" if len(keys) > 1 else listed(keys)
            raise InputError(f"model.initial: needs {wanted}")


def _require_steady_state(problem: PdeProblem, field: str) -> None:
    surface = problem.physics.surface(field)
    boundaries = problem.study.boundaries.values()
    if not any(_anchors_field(problem, surface, keys) for keys in boundaries):
        raise InputError(
            f'model.initial: "steady" needs a boundary that sets {field}, '
            f'has "{surface.transfer}", or has a "{surface.flux}" that depends on {field}'
        )


def _anchors_field(problem: PdeProblem, surface: Surface, keys: Mapping[str, Expression]) -> bool:
    """Tell whether a boundary makes the steady state unique, which a given flux does not."""
    if any(key in keys for key in (*surface.fixed, surface.transfer)):
        return True
    if "emissivity" in surface.more and "emissivity" in keys:
        return True
    return surface.flux in keys and bool(keys[surface.flux].names & problem.state_names)


def _check_initial_materials(problem: PdeProblem) -> None:
    """Check that an initial value that is given by material is given for each one."""
    materials = problem.study.materials
    for key, value in (problem.study.model.initial or {}).items():
        if not isinstance(value, Mapping):
            continue
        for name in value:
            if name not in materials:
                raise InputError(f"model.initial.{key}: {unknown('material', name, materials)}")
        missing = [name for name in problem.solid_materials if name not in value]
        if missing:
            raise InputError(f"model.initial.{key}: has no value for {listed(missing)}")


def _check_initial_amount(problem: PdeProblem) -> None:
    """Check that an initial stored amount gives one value of the last field in each region."""
    symbol = next(iter(problem.stored))
    for region, material in problem.materials.items():
        if region in problem.sheets:
            continue
        shorthands = problem.named_laws(material)
        if symbol not in shorthands:
            raise InputError(f'model.initial.{symbol}: "{region}" has no {problem.stored[symbol]}')
        for law in (*problem.initial_values[region].values(), shorthands[symbol]):
            if any(node.name in AXES for node in walk_with_shorthands(law, shorthands)):
                raise InputError(
                    f"model.initial.{symbol}: the initial values and the isotherm must then be "
                    "the same throughout a material; "
                    f"for a profile, give {problem.physics.fields[-1]}"
                )
