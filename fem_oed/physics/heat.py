"""Heat conduction."""

from ufl import dot, grad

from fem_oed.physics.base import Expr, Fields, Material, Physics


class Heat(Physics):
    """Nonlinear conduction: c(T) dT/dt = div(k(T) grad T)."""

    fields = ("T",)

    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        storage = material.heat_capacity * rate.T * test.T
        conduction = material.conductivity * dot(grad(state.T), grad(test.T))
        return storage + conduction

    def readings(self, state: Fields, material: Material) -> dict[str, Expr]:
        return {"heat_flux": -material.conductivity * grad(state.T)}
