from ufl import dot, grad

from fem_oed.physics import Heat, Property


class Fin(Heat):
    """A thin sample that also loses heat through its sides, to a room at 20 degC."""

    properties = {**Heat.properties, "side_loss": Property("W/m^3/K", sign="non-negative")}

    def residual(self, state, rate, test, material):
        storage = material.heat_capacity * rate.T * test.T
        conduction = material.conductivity * dot(grad(state.T), grad(test.T))
        return storage + conduction + material.side_loss * (state.T - 293.15) * test.T
