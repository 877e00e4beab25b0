"""The coupled model of Berger, Dutykh and Mendes."""

from ufl import grad

from fem_oed.physics.base import Expr, Fields, Material, weighted_dot
from fem_oed.physics.moisture import Moist


class Luikov(Moist):
    """c dT/dt = div(k grad T + L delta grad Pv) and dw/dt = div(delta grad Pv).

    The second equation turns the latent term of the first into the source L dw/dt. The heat
    equation's natural boundary flux is then the sensible one, and vapour brings its latent heat
    wherever it crosses.
    """

    fields = ("T", "Pv")

    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        heat = (material.heat_capacity * rate.T - material.latent_heat * rate.w) * test.T
        heat += weighted_dot(material.conductivity, grad(state.T), grad(test.T))
        vapour = rate.w * test.Pv
        vapour += weighted_dot(material.vapour_permeability, grad(state.Pv), grad(test.Pv))
        return heat + vapour
