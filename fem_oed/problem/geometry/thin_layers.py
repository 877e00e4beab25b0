"""A sheet as very thin layers of made-up materials, so that any physics and either path can take it.

In the middle is a layer that holds the source and the capacity. On each side is one with half of each resistance.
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

# What stands for none. Much smaller ones would drown the neighbouring layers in round-off.
_NO_RESISTANCE, _NO_SD, _NO_CAPACITY = 1e-8, 1e-6, 1e-7
_ZERO = parse_expression(0.0)


def without_sheets(study: Study, physics: Physics) -> tuple[list[Layer], dict[str, Material]]:
    """The layers, and the materials that stand for the sheets among them."""
    layers, materials = [], {}
    for i, layer in enumerate(study.model.layers or ()):
        if isinstance(layer, Layer):
            layers.append(layer)
            continue
        name = f"model.layers[{i}]"
        for part, laws in _parts(layer).items():
            materials[f"{name} {part}"] = material_with(_within(physics, name, layer, laws))
            layers.append(Layer(material=f"{name} {part}", thickness=Quantity(SHEET_THICKNESS)))
    return layers, materials


def _parts(sheet: Sheet) -> dict[str, Mapping[str, Expression]]:
    middle = {
        key: law for key, law in sheet.laws.items() if key in ("heat_source", "heat_capacity")
    }
    resisting = {key: law for key, law in sheet.laws.items() if key not in middle}
    if not (middle and resisting):
        return {"sheet": sheet.laws}
    halves = {key: formula("whole/2", whole=law) for key, law in resisting.items()}
    return {"left": halves, "middle": middle, "right": halves}


def _within(
    physics: Physics, name: str, sheet: Sheet, given: Mapping[str, Expression]
) -> dict[str, Expression]:
    values, thickness = dict.fromkeys(LAYER_UNITS, _ZERO) | dict(given), SHEET_THICKNESS
    patterns = {
        "conductivity": f"{thickness}/(resistance + {_NO_RESISTANCE})",
        "heat_capacity": f"(heat_capacity + {_NO_CAPACITY})/{thickness}",
        "vapour_permeability": f"{thickness}*{AIR_PERMEABILITY}/(sd + {_NO_SD})",
        "moisture_content": f"1e-6*{physics.fields[-1]}",
        **({"heat_source": f"heat_source/{thickness}"} if "heat_source" in given else {}),
    }
    if missing := [
        key for key, kind in physics.properties.items() if kind.required and key not in patterns
    ]:
        raise InputError(
            f"{name}: a sheet cannot give this physics its {listed(missing)}; use a thin layer"
        )
    for key, needed in (("sd", "vapour_permeability"), ("heat_source", "heat_source")):
        if key in sheet.laws and needed not in physics.properties:
            raise InputError(f"{name}.{key}: this physics has no {needed}")
    return {
        key: formula(pattern, **values)
        for key, pattern in patterns.items()
        if key in physics.properties
    }
