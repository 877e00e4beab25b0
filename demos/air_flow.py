"""Physics that fem-oed does not ship: heat and vapour carried by air that seeps through a wall.

mpirun -n 2 python demos/air_flow.py
"""

from mpi4py import MPI

from ufl import grad

import fem_oed
from fem_oed.physics import Expr, Fields, Hygrothermal, Material, Property


class AirFlow(Hygrothermal):
    """EN 15026, plus advection by air that moves along +x."""

    properties = {**Hygrothermal.properties, "air_velocity": Property("m/s", sign="any")}

    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        heat = 1200 * material.air_velocity * grad(state.T)[0]  # air holds 1200 J/m³/K
        vapour = material.air_velocity * grad(state.Pv / (461.9 * state.T))[0]
        return super().residual(state, rate, test, material) + heat * test.T + vapour * test.RH


study = fem_oed.Study(
    duration="4 d",
    parameters={"permeance": "2e-5 m/s/Pa", "delta": "8e-11 s"},
    variables={"pressure": ["1 Pa", "4 Pa", "16 Pa"]},
    model={
        "physics": AirFlow,
        "layers": [{"material": "wood_fibre", "thickness": "8 cm"}],
        "initial": {"T": "23 degC", "RH": "30 %"},
    },
    materials={
        "wood_fibre": {
            "heat_capacity": "161 kJ/m^3/K",
            "conductivity": "0.04 W/m/K",
            "moisture_content": "18*RH + 14*RH^4",
            "vapour_permeability": "delta",
            "air_velocity": "permeance*pressure",
        }
    },
    boundaries={"left": {"T": "23 degC", "RH": "75 %"}, "right": {"T": "23 degC", "RH": "30 %"}},
    sensors=[
        {
            "name": "probe",
            "field": "RH",
            "noise": "1 %",
            "every": "1 h",
            "along": {"from": 0.01, "to": 0.07, "count": 7},
        }
    ],
    designs=[{"name": "air and vapour", "estimate": ["permeance", "delta"], "choose": 2}],
)

if __name__ == "__main__":
    result = fem_oed.design(study)
    if MPI.COMM_WORLD.rank == 0:
        print(result)
