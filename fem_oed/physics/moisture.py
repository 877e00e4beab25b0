"""What the moisture models share: the properties of water, and vapour at a surface."""

from collections.abc import Mapping

from ufl import exp, grad, ln, max_value

from fem_oed.physics.base import HEAT, Expr, Fields, Material, Physics, Property, Surface

WATER_DENSITY = 1000.0  # kg/m³
WATER_HEAT_CAPACITY = 4180.0  # J/kg/K
VAPOUR_GAS_CONSTANT = 461.9  # J/kg/K
_DRIEST = 1e-4  # RH
VAPOUR = Surface(fixed=("Pv", "RH"), flux="vapour_flux", transfer="beta")


def saturation_pressure(T: Expr) -> Expr:
    """Return the saturation pressure over water, in Pa, at T in K, by the Magnus formula."""
    return 610.5 * exp(17.269 * (T - 273.15) / (T - 35.85))


def suction(T: Expr, RH: Expr) -> Expr:
    """Return the suction in Pa, by Kelvin's law, for T in K and RH as a fraction."""
    return -WATER_DENSITY * VAPOUR_GAS_CONSTANT * T * ln(max_value(RH, _DRIEST))


class Moist(Physics):
    """Heat and one moisture potential, which is either Pv or RH."""

    properties = {
        **Physics.properties,
        "moisture_content": Property("kg/m^3", sign="non-negative", stored_as="w"),
        "vapour_permeability": Property("kg/m/s/Pa", by_axis=True),
    }
    units = {
        **Physics.units,
        "Pv": "Pa",
        "RH": "1",
        "w": "kg/m^3",
        "vapour_flux": "kg/m^2/s",
        "beta": "s/m",
    }
    totals = {"moisture_mass": "w"}
    latent_heat = 2.5e6

    def readings(self, state: Fields, material: Material) -> dict[str, Expr]:
        return {"heat_flux": -material.conductivity * grad(state.T)}

    def surface(self, field: str) -> Surface:
        return HEAT if field == "T" else VAPOUR if field in VAPOUR.fixed else super().surface(field)

    def fixed(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        if field in given:
            return given[field]
        saturation = saturation_pressure(given.get("T", state.T))
        return given["RH"] * saturation if field == "Pv" else given["Pv"] / saturation

    def drive(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        if field not in VAPOUR.fixed:
            return super().drive(field, state, given)
        if "Pv_air" in given:
            return given["Pv_air"] - state.Pv
        # Air whose temperature is not given is taken to be as warm as the surface.
        return given["RH_air"] * saturation_pressure(given.get("T_air", state.T)) - state.Pv
