"""Heat conduction."""

from ufl import grad

from fem_oed.physics.base import Expr, Fields, Material, Physics, weighted_dot


class Heat(Physics):
    """Nonlinear conduction: c(T) dT/dt = div(k(T) grad T)."""

    fields = ("T",)

    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        storage = material.heat_capacity * rate.T * test.T
        conduction = weighted_dot(material.conductivity, grad(state.T), grad(test.T))
        return storage + conduction

    def readings(self, state: Fields, material: Material) -> dict[str, Expr]:
        return {"heat_flux": -material.conductivity * grad(state.T)}
