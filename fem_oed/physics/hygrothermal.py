"""The heat and moisture model of EN 15026."""

from collections.abc import Mapping

from ufl import dot, grad

from fem_oed.physics import liquid_water, moisture
from fem_oed.physics.base import Expr, Fields, Material, Property, Surface


class Hygrothermal(moisture.Moist):
    """Vapour diffusion, liquid flow, latent heat, and the heat capacity of the water.

    (c + c_w w) dT/dt = div(k grad T) - L div(vapour) and dw/dt = -div(vapour + liquid). RH is the
    unknown because it is continuous across layers, where w jumps. As in `Luikov`, the water balance
    replaces div(vapour) in the heat equation, which leaves sensible heat as its boundary flux.
    """

    fields = ("T", "RH")
    properties = {
        **moisture.Moist.properties,
        "vapour_permeability": Property("kg/m/s/Pa", sign="non-negative", by_axis=True),
        "liquid_diffusivity": Property("m^2/s", sign="non-negative", required=False, by_axis=True),
        "liquid_conductivity": Property(
            "kg/m/s/Pa", sign="non-negative", required=False, by_axis=True
        ),
    }
    ranges = {"RH": (0.0, 1.0, "condensation")}

    def derived(self, state: Fields) -> dict[str, Expr]:
        return {"Pv": state.RH * moisture.saturation_pressure(state.T)}

    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        vapour, liquid = _flows(state, material)
        capacity = material.heat_capacity + moisture.WATER_HEAT_CAPACITY * state.w
        heat = (capacity * rate.T - material.latent_heat * rate.w) * test.T
        flux = material.conductivity * grad(state.T) + material.latent_heat * liquid
        heat += dot(flux, grad(test.T))
        water = rate.w * test.RH - dot(vapour + liquid, grad(test.RH))
        return heat + water

    def surface(self, field: str) -> Surface:
        return liquid_water.WETTED if field == "RH" else super().surface(field)

    def inflow(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        return super().inflow(field, state, given) + liquid_water.rain_inflow(field, state, given)

    def wet_residual(self, state: Fields, test: Fields, material: Material) -> Expr:
        """Return the term that is added to `residual` when the wall may saturate.

        Flows of water are then large enough to carry sensible heat. The arguments are those of
        `residual`.
        """
        vapour, liquid = _flows(state, material)
        return moisture.WATER_HEAT_CAPACITY * dot(vapour + liquid, grad(state.T)) * test.T

    def check(self, material: Mapping[str, object]) -> str | None:
        if "liquid_diffusivity" in material and "liquid_conductivity" in material:
            return 'give either "liquid_diffusivity" or "liquid_conductivity", not both'
        return None


def _flows(state: Fields, material: Material) -> tuple[Expr, Expr]:
    """Return the flux of vapour and that of liquid, in kg/m²/s."""
    vapour = -material.vapour_permeability * grad(state.Pv)
    if material.liquid_diffusivity is not None:
        return vapour, -material.liquid_diffusivity * grad(state.w)
    if material.liquid_conductivity is not None:
        return vapour, material.liquid_conductivity * grad(moisture.suction(state.T, state.RH))
    return vapour, 0 * vapour
