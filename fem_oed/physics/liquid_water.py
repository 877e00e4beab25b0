"""What `Hygrothermal` does at saturation and beyond it: condensate, rain and run-off.

RH may pass one by a little. By Kelvin's law that is a pressure in the pore water, of 135 kPa
for each 0.001.
"""

from collections.abc import Mapping
from dataclasses import replace

from ufl import conditional, gt

from fem_oed.physics.base import Expr, Fields, Material
from fem_oed.physics.moisture import VAPOUR, WATER_HEAT_CAPACITY

WETTED = replace(VAPOUR, more=("rain", "T_rain", "water"))

_CONDENSATE_CAPACITY = 1e6  # kg/m³ for a unit of RH: pores that are full of water raise RH by 0.001
# In RH: up to this, a saturated material that conducts liquid passes it on instead.
_CAPILLARY_PRESSURE = 0.002
_RUN_OFF_CONDUCTANCE = 1e3  # kg/m²/s for a unit of RH: 4 mm/h runs off under a pressure of 150 Pa


def _positive_part(value: Expr) -> Expr:
    return conditional(gt(value, 0), value, 0)


def condensate(RH: Expr, material: Material) -> Expr:
    """Return the water that is stored beyond the end of the isotherm, in kg/m³."""
    conducts = material.liquid_diffusivity is not None or material.liquid_conductivity is not None
    return _CONDENSATE_CAPACITY * _positive_part(RH - (1 + _CAPILLARY_PRESSURE * conducts))


def run_off(state: Fields) -> Expr:
    """Return what runs off a face in the rain, in kg/m²/s. It keeps RH from passing saturation."""
    return _RUN_OFF_CONDUCTANCE * _positive_part(state.RH - 1)


def rain_inflow(field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
    """Return what the rain that does not run off adds to a field's flow in."""
    if "rain" not in given or field not in ("T", "RH"):
        return 0
    absorbed = given["rain"] - run_off(state)
    if field == "RH":
        return absorbed
    rain_temperature = given.get("T_rain", given.get("T_air", state.T))
    sensible_heat = WATER_HEAT_CAPACITY * _positive_part(absorbed) * (rain_temperature - state.T)
    return sensible_heat - unreleased_heat(state, given)


def unreleased_heat(state: Fields, given: Mapping[str, Expr]) -> Expr:
    """Return the latent heat that absorbed rain does not bring, in W/m².

    The weak form releases latent heat from all the water that comes in, as if it were vapour.
    """
    return given["latent_heat"] * (given["rain"] - run_off(state))
