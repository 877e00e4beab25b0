"""Weak forms in UFL, and the interface through which the solver sees them."""

from fem_oed.physics.base import HEAT_SOURCE as HEAT_SOURCE
from fem_oed.physics.base import Expr, Fields, Material, Physics, Property, Surface
from fem_oed.physics.heat import Heat
from fem_oed.physics.hygrothermal import Hygrothermal
from fem_oed.physics.luikov import Luikov
from fem_oed.physics.moisture import WATER_DENSITY as WATER_DENSITY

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
]
