"""Weak forms in UFL, and the interface through which the solver sees them.

A physics names its unknown fields and gives the integrand of its weak form. The solver supplies
the time steps, the boundary terms and the sensitivities. docs/own-physics.md shows how to add one.

Start with `heat.py`, which is a whole physics, and then `base.py`.

- `base.py`: `Physics`, and how it declares the keys of materials and boundaries.
- `heat.py`: heat conduction.
- `luikov.py`: heat and vapour.
- `hygrothermal.py`: heat, vapour and liquid water, as in EN 15026.
- `moisture.py`: what those two share.
- `liquid_water.py`: condensate, rain and run-off.
"""

from fem_oed.physics.base import HEAT_SOURCE as HEAT_SOURCE
from fem_oed.physics.base import Expr, Fields, Material, Physics, Property, Surface, weighted_dot
from fem_oed.physics.base import diagonal_matrix as diagonal_matrix
from fem_oed.physics.heat import Heat
from fem_oed.physics.hygrothermal import Hygrothermal
from fem_oed.physics.luikov import Luikov
from fem_oed.physics.moisture import WATER_DENSITY as WATER_DENSITY
from fem_oed.physics.moisture import suction as suction

__all__ = [
    "Expr",
    "Fields",
    "Heat",
    "Hygrothermal",
    "Luikov",
    "Material",
    "Physics",
    "Property",
    "Surface",
    "weighted_dot",
]
