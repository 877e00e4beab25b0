"""Materials as users have them, turned into laws: a data sheet's figures, a bundled name, or a DELPHIN file."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from fem_oed.errors import at, listed, unknown
from fem_oed.expressions import Expression, parse_expression, substitute
from fem_oed.io import read_m6
from fem_oed.physics import Physics
from fem_oed.study import Material, Study

FIGURES = {
    "density": "kg/m^3",
    "specific_heat": "J/kg/K",
    "mu": "1",
    "w80": "kg/m^3",
    "w_free": "kg/m^3",
    "absorption_coefficient": "kg/m^2/s^0.5",
}
AIR_PERMEABILITY = "(2e-7*T^0.81/101325)"  # kg/m/s/Pa

# Künzel's approximations (Fraunhofer IBP, 1995). For each law, the first whose figures are all known is taken.
_APPROXIMATIONS = {
    "heat_capacity": ["density*specific_heat"],
    "vapour_permeability": [f"{AIR_PERMEABILITY}/mu"],
    "moisture_content": [
        "0.2*w80*w_free*RH/(0.8*(w_free - w80) - (0.8*w_free - w80)*RH)",
        "w80/0.8*RH",
    ],
    "liquid_diffusivity": ["3.8*(absorption_coefficient/w_free)^2*1000^(w/w_free - 1)"],
}
_LIQUID_LAWS = ("liquid_diffusivity", "liquid_conductivity")
_HUMIDITY = "Pv/(610.5*exp(17.269*(T - 273.15)/(T - 35.85)))"

type _Laws = dict[str, Expression]


@cache
def bundled_materials() -> dict[str, dict[str, Any]]:
    """By name: the source, the figures and the laws."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def material_with(laws: Mapping[str, Expression], where: Mapping[str, Expression] = {}) -> Material:
    """A material of these laws alone."""
    return Material.model_validate({**laws, "where": dict(where)})


def figures_of(material: Material, physics: Physics) -> _Laws:
    """Those of its keys that are a data sheet's figures, and not laws of this physics."""
    return {
        key: law
        for key, law in material.laws.items()
        if key in FIGURES and key not in physics.properties
    }


def with_laws(study: Study, name: str, physics: Physics, warnings: list[str]) -> Material:
    """A material of the study, with every law spelt out that its figures and its `from` can give the physics."""
    material = study.materials[name]
    if not (own_figures := figures_of(material, physics)) and not material.base:
        return material
    given = {key: law for key, law in material.laws.items() if key not in own_figures}
    with at(f"materials.{name}.from"):
        base = _base(study, material.base) if material.base else {}
    figures = {key: base.pop(key) for key in FIGURES if key in base} | own_figures
    derived = {key: law for key, law in base.items() if key != "where"}
    unused = own_figures.keys() - {used for law in derived.values() for used in law.names}
    for key, patterns in _APPROXIMATIONS.items():
        laws = [
            law
            for law in map(parse_expression, patterns)
            if law.names & FIGURES.keys() <= figures.keys()
        ]
        rivals = _LIQUID_LAWS if key in _LIQUID_LAWS else (key,)
        if laws and (not derived.keys() & rivals or laws[0].names & unused):
            derived = {other: law for other, law in derived.items() if other not in rivals} | {
                key: laws[0]
            }
    replaced = {*given, *(_LIQUID_LAWS if given.keys() & _LIQUID_LAWS else ())}
    needed = {
        key: law
        for key, law in derived.items()
        if key in physics.properties and key not in replaced
    }
    of_use = {used for key, law in derived.items() if key not in replaced for used in law.names}
    if idle := sorted(own_figures.keys() - of_use):
        warnings.append(
            f"materials.{name}: {listed(idle)} has no effect: its law is given, or needs another figure."
        )
    if (
        derived.keys() & _LIQUID_LAWS
        and "moisture_content" in needed
        and not needed.keys() & _LIQUID_LAWS
    ):
        warnings += [f"materials.{name}: this physics has no liquid flow, so that is left out."] * (
            not replaced & {*_LIQUID_LAWS}
        )

    def spelt_out(node: Expression) -> Expression | None:
        if node.name == "w" and "moisture_content" not in physics.properties:
            return parse_expression(0.0)
        if node.name == "RH" and "Pv" in physics.fields:
            return parse_expression(_HUMIDITY)
        return figures.get(node.name)

    where = {
        f"{key} of {name}": substitute(law, spelt_out) for key, law in base.get("where", {}).items()
    }
    # The base's shorthands get names that no parameter can have.
    private = {key: Expression("name", name=f"{key} of {name}") for key in base.get("where", {})}
    found = {
        key: substitute(law, lambda n: private.get(n.name) or spelt_out(n))
        for key, law in needed.items()
    }
    used = {used for law in found.values() for used in law.names}
    return material_with(
        found | given,
        {key: law for key, law in where.items() if key in used} | dict(material.where),
    )


def _base(study: Study, source: str) -> dict[str, Any]:
    if source in bundled_materials():
        entries = {
            key: value for key, value in bundled_materials()[source].items() if key != "source"
        }
    elif Path(source).suffix:
        with at(source):
            entries = read_m6(study.locate(source))
    else:
        raise unknown("material", source, [*bundled_materials(), "FILE.m6"])
    where = {key: parse_expression(law) for key, law in entries.pop("where", {}).items()}
    return {key: parse_expression(law) for key, law in entries.items()} | {"where": where}
