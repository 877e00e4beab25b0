"""Model a sheet as very thin layers of made-up materials, which any physics and solver can take.

A sheet that both resists and stores or generates heat becomes three layers. The middle one has the
source and the capacity, and each of the others has half of each resistance.
"""

from collections.abc import Mapping

from fem_oed.errors import InputError, listed
from fem_oed.expressions import Expression, Quantity, formula, parse_expression
from fem_oed.physics import Physics
from fem_oed.problem.geometry.layered_wall import SHEET_THICKNESS
from fem_oed.problem.materials.library import AIR_PERMEABILITY, material_with
from fem_oed.study import Layer, Material, Sheet, Study

LAYER_UNITS = {
    "resistance": "m^2*K/W",
    "sd": "m",
    "heat_source": "W/m^2",
    "heat_capacity": "J/m^2/K",
    "thickness": "m",
}
"""The SI unit of each key of a layer or a sheet."""

# What stands for zero. Much smaller values would drown the neighbouring layers in round-off.
_NO_RESISTANCE = 1e-8
_NO_SD = 1e-6
_NO_HEAT_CAPACITY = 1e-7
_NO_MOISTURE_CAPACITY = 1e-6

_IN_THE_MIDDLE = ("heat_source", "heat_capacity")
_PROPERTY_NEEDED_BY = {"sd": "vapour_permeability", "heat_source": "heat_source"}


def sheets_as_layers(study: Study, physics: Physics) -> tuple[list[Layer], dict[str, Material]]:
    """Return the wall's layers with thin ones in place of its sheets, and their materials.

    Such a material's name is the sheet's key and the part of it, as in "model.layers[1] left".
    """
    layers = []
    materials = {}
    for i, entry in enumerate(study.model.layers or ()):
        if isinstance(entry, Layer):
            layers.append(entry)
            continue
        key = f"model.layers[{i}]"
        _require_possible(physics, key, entry)
        for part, per_area in _parts(entry).items():
            name = f"{key} {part}"
            materials[name] = material_with(_laws_per_volume(physics, per_area))
            layers.append(Layer(material=name, thickness=Quantity(SHEET_THICKNESS)))
    return layers, materials


def _require_possible(physics: Physics, key: str, sheet: Sheet) -> None:
    """Refuse a sheet if the physics needs a law that it cannot give, or lacks one that it gives."""
    available = _formulas(physics, has_source="heat_source" in sheet.laws)
    required = [name for name, kind in physics.properties.items() if kind.required]
    missing = [name for name in required if name not in available]
    if missing:
        raise InputError(
            f"{key}: a sheet cannot give this physics its {listed(missing)}; use a thin layer"
        )
    for given, needed in _PROPERTY_NEEDED_BY.items():
        if given in sheet.laws and needed not in physics.properties:
            raise InputError(f"{key}.{given}: this physics has no {needed}")


def _parts(sheet: Sheet) -> dict[str, Mapping[str, Expression]]:
    """Share out a sheet's values, which are per area, among one or three named layers."""
    middle = {key: law for key, law in sheet.laws.items() if key in _IN_THE_MIDDLE}
    resistances = {key: law for key, law in sheet.laws.items() if key not in _IN_THE_MIDDLE}
    if not (middle and resistances):
        return {"sheet": sheet.laws}
    halves = {key: formula("whole/2", whole=law) for key, law in resistances.items()}
    return {"left": halves, "middle": middle, "right": halves}


def _laws_per_volume(physics: Physics, per_area: Mapping[str, Expression]) -> dict[str, Expression]:
    """Return the laws of a thin layer that has the given values per area."""
    values = dict.fromkeys(LAYER_UNITS, parse_expression(0.0)) | dict(per_area)
    formulas = _formulas(physics, has_source="heat_source" in per_area)
    wanted = [key for key in formulas if key in physics.properties]
    return {key: formula(formulas[key], **values) for key in wanted}


def _formulas(physics: Physics, *, has_source: bool) -> dict[str, str]:
    """Return each law of a thin layer, as a formula in the keys of a sheet."""
    formulas = {
        "conductivity": f"{SHEET_THICKNESS}/(resistance + {_NO_RESISTANCE})",
        "heat_capacity": f"(heat_capacity + {_NO_HEAT_CAPACITY})/{SHEET_THICKNESS}",
        "vapour_permeability": f"{SHEET_THICKNESS}*{AIR_PERMEABILITY}/(sd + {_NO_SD})",
        "moisture_content": f"{_NO_MOISTURE_CAPACITY}*{physics.fields[-1]}",
    }
    if has_source:
        formulas["heat_source"] = f"heat_source/{SHEET_THICKNESS}"
    return formulas
