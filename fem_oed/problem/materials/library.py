"""Turn a material as users have it into laws: from a data sheet, a bundled name or a DELPHIN file.

A law that the study gives is used as it is. Any other comes from the material's base, which is
what its `from` names, or from an approximation in terms of the data sheet's figures.
"""

import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fem_oed.errors import at, listed, unknown
from fem_oed.expressions import Expression, parse_expression, substitute
from fem_oed.io import read_m6
from fem_oed.physics import Physics
from fem_oed.study import Law, Material, Study

type _Laws = dict[str, Expression]

FIGURES = {
    "density": "kg/m^3",
    "specific_heat": "J/kg/K",
    "mu": "1",
    "w80": "kg/m^3",
    "w_free": "kg/m^3",
    "absorption_coefficient": "kg/m^2/s^0.5",
}
"""The figures of a data sheet, with their SI units."""

FIGURES_BY_AXIS = ("mu", "absorption_coefficient")
"""The figures that may differ by axis. The laws that are made from them then do so too."""

AIR_PERMEABILITY = "(2e-7*T^0.81/101325)"
"""The vapour permeability of still air, in kg/m/s/Pa."""

# Künzel's approximations (Fraunhofer IBP, 1995).
# For each law, the first whose figures are all known is taken.
_APPROXIMATIONS = {
    "heat_capacity": ["density*specific_heat"],
    "vapour_permeability": [f"{AIR_PERMEABILITY}/mu"],
    "moisture_content": [
        "0.2*w80*w_free*RH/(0.8*(w_free - w80) - (0.8*w_free - w80)*RH)",
        "w80/0.8*RH",
    ],
    "liquid_diffusivity": ["3.8*(absorption_coefficient/w_free)^2*1000^(w/w_free - 1)"],
}
_LIQUID_LAWS = {"liquid_diffusivity", "liquid_conductivity"}  # two ways to state the same flow
_RH_FROM_PRESSURE = "Pv/(610.5*exp(17.269*(T - 273.15)/(T - 35.85)))"


@dataclass(frozen=True)
class _Base:
    """What a material's `from` names. It is empty for a material without one."""

    figures: _Laws = field(default_factory=dict)
    laws: _Laws = field(default_factory=dict)
    shorthands: _Laws = field(default_factory=dict)


@cache
def bundled_materials() -> dict[str, dict[str, Any]]:
    """Return each bundled material by name, as a table of its "source", figures and laws."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def material_with(laws: Mapping[str, Law], shorthands: _Laws | None = None) -> Material:
    """Return a material that has only these laws and shorthands."""
    return Material.model_validate({**laws, "where": shorthands or {}})


def figures_of(material: Material, physics: Physics) -> dict[str, Law]:
    """Return those of a material's entries that are figures, and not laws of this physics."""
    entries = material.laws.items()
    return {key: law for key, law in entries if key in FIGURES and key not in physics.properties}


def complete_material(study: Study, name: str, physics: Physics, warnings: list[str]) -> Material:
    """Return a material of the study, with each law that its figures and its base can give.

    Args:
        study: The study.
        name: The material's name in the study.
        physics: The physics, which tells which laws are wanted.
        warnings: A list to which a warning is added for what is given and has no effect.

    Returns:
        A material of laws and shorthands alone, without figures or a base.
    """
    material = study.materials[name]
    own_figures = figures_of(material, physics)
    if not own_figures and not material.base:
        return material
    own_laws = {key: law for key, law in material.laws.items() if key not in own_figures}
    with at(f"materials.{name}.from"):
        base = _read_base(study, material.base) if material.base else _Base()

    overridden = {rival for key in own_laws for rival in _alternatives(key)}
    derived = _derive_laws(base, own_figures)
    derived = {key: law for key, law in derived.items() if key not in overridden}
    needed = {key: law for key, law in derived.items() if key in physics.properties}

    idle_figures = sorted(own_figures.keys() - _names_in(derived.values()))
    if idle_figures:
        warnings.append(
            f"materials.{name}: {listed(idle_figures)} has no effect: "
            "its law is given, or needs another figure."
        )
    loses_liquid_flow = derived.keys() & _LIQUID_LAWS and not needed.keys() & _LIQUID_LAWS
    if loses_liquid_flow and "moisture_content" in needed:
        warnings.append(f"materials.{name}: this physics has no liquid flow, so that is left out.")

    replacements = {**base.figures, **own_figures, **_missing_fields(physics)}
    laws, shorthands = _substitute_all(name, needed, base.shorthands, replacements)
    return material_with(laws | own_laws, shorthands | dict(material.where))


def _read_base(study: Study, source: str) -> _Base:
    if source in bundled_materials():
        entries = dict(bundled_materials()[source])
        del entries["source"]
    elif Path(source).suffix:
        with at(source):
            entries = read_m6(study.locate(source))
    else:
        raise unknown("material", source, [*bundled_materials(), "FILE.m6"])
    shorthands = {key: parse_expression(law) for key, law in entries.pop("where", {}).items()}
    parsed = {key: parse_expression(law) for key, law in entries.items()}
    figures = {key: law for key, law in parsed.items() if key in FIGURES}
    laws = {key: law for key, law in parsed.items() if key not in FIGURES}
    return _Base(figures, laws, shorthands)


def _derive_laws(base: _Base, own_figures: Mapping[str, Law]) -> _Laws:
    """Return the base's laws, with approximations where it has none.

    An approximation also replaces the base's law if it uses a figure that the study gives and
    that would otherwise have no effect.
    """
    known_figures = base.figures.keys() | own_figures.keys()
    ignored_figures = own_figures.keys() - _names_in(base.laws.values())
    laws = dict(base.laws)
    for key in _APPROXIMATIONS:
        approximation = _approximation(key, known_figures)
        if approximation is None:
            continue
        existing = laws.keys() & _alternatives(key)
        if existing and not approximation.names & ignored_figures:
            continue
        for replaced in existing:
            del laws[replaced]
        laws[key] = approximation
    return laws


def _approximation(key: str, known_figures: Collection[str]) -> Expression | None:
    """Return the first approximation of a law that needs only known figures."""
    for text in _APPROXIMATIONS[key]:
        law = parse_expression(text)
        if all(figure in known_figures for figure in law.names & FIGURES.keys()):
            return law
    return None


def _alternatives(key: str) -> set[str]:
    """Return the keys that state the same property as this one, itself included."""
    return _LIQUID_LAWS if key in _LIQUID_LAWS else {key}


def _names_in(laws: Iterable[Expression]) -> set[str]:
    return {name for law in laws for name in law.names}


def _missing_fields(physics: Physics) -> _Laws:
    """Return what stands for the w and RH of the library's laws, where a physics lacks them."""
    stand_ins = {}
    if "moisture_content" not in physics.properties:
        stand_ins["w"] = parse_expression(0.0)
    if "Pv" in physics.fields:
        stand_ins["RH"] = parse_expression(_RH_FROM_PRESSURE)
    return stand_ins


def _substitute_all(
    material: str, laws: _Laws, shorthands: _Laws, replacements: Mapping[str, Law]
) -> tuple[dict[str, Law], _Laws]:
    """Replace names in a base's laws, and return those laws and the shorthands that they use.

    The shorthands get names with spaces, so that they cannot hide a name of the user's.
    """
    private_names = {key: f"{key} of {material}" for key in shorthands}
    renamed = {key: Expression("name", name=private) for key, private in private_names.items()}
    new_laws = {
        key: _replace_by_axis(law, {**replacements, **renamed}) for key, law in laws.items()
    }
    used = _names_in(laws.values())
    # No base's shorthand uses a figure that may differ by axis.
    new_shorthands = {
        private_names[key]: _replace_names(law, _without_lists(replacements))
        for key, law in shorthands.items()
        if key in used
    }
    return new_laws, new_shorthands


def _replace_by_axis(law: Expression, replacements: Mapping[str, Law]) -> Law:
    """Replace names in a law. If any stands for a list, return the law along each axis."""
    scalars = _without_lists(replacements)
    lists = {
        name: value
        for name, value in replacements.items()
        if name in law.names and isinstance(value, tuple)
    }
    if not lists:
        return _replace_names(law, scalars)
    # A list of the wrong length is refused later, once the mesh is known.
    axis_count = min(map(len, lists.values()))
    return tuple(
        _replace_names(law, scalars | {name: value[axis] for name, value in lists.items()})
        for axis in range(axis_count)
    )


def _without_lists(entries: Mapping[str, Law]) -> _Laws:
    return {key: entry for key, entry in entries.items() if isinstance(entry, Expression)}


def _replace_names(law: Expression, replacements: Mapping[str, Expression]) -> Expression:
    return substitute(law, lambda node: replacements.get(node.name))
