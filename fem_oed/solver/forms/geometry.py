"""Cylinders, spheres and variable thicknesses, as a change of variables in the weak form.

A physics is written in the body's own coordinates. Here its gradients and its x are put in terms of
the mesh's coordinates, and its integrands get the weight of the volume or the area. This comes
before differentiation, so a thickness can be a parameter like any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from fem_oed.expressions import Expression
from fem_oed.physics import Expr
from fem_oed.problem import PdeProblem


@dataclass(frozen=True, eq=False)
class CoordinateMap:
    """The map from a region or a boundary of the mesh to the body.

    Attributes:
        area: The body's area per unit of the mesh's, such as 2πr in a cylinder.
        stretch: A layer's thickness over its thickness in the mesh.
        x: The body's coordinates as a function of the mesh's, or None if they are the same.
    """

    area: Expr = 1
    stretch: Expr = 1
    x: Expr = None

    @property
    def volume(self) -> Expr:
        """The body's volume per unit of the mesh's."""
        return self.area * self.stretch

    def pull_back(self, expression: Expr) -> Expr:
        """Rewrite an expression of the body's coordinates in terms of the mesh's."""
        if self.x is None:
            return expression
        return map_expr_dag(_ChangeOfVariables(self), expand_derivatives(ufl.as_ufl(expression)))


class _ChangeOfVariables(MultiFunction):
    """Replaces x and scales gradients. UFL calls the method that is named after a node's type."""

    def __init__(self, coordinate_map: CoordinateMap) -> None:
        super().__init__()
        self._map = coordinate_map

    expr = MultiFunction.reuse_if_untouched

    def spatial_coordinate(self, node: Expr) -> Expr:
        return self._map.x

    def grad(self, node: Expr, operand: Expr) -> Expr:
        return ufl.grad(operand) / self._map.stretch


def coordinate_maps(
    problem: PdeProblem, domain: Any, translate: Callable[[Expression], Expr]
) -> tuple[dict[str, CoordinateMap], dict[str, CoordinateMap]]:
    """Return the map of each region and that of each boundary, by name.

    Args:
        problem: The problem.
        domain: The UFL mesh.
        translate: Turns the expression for a layer's thickness into UFL.
    """
    mesh_x = ufl.SpatialCoordinate(domain)[0]
    wall = problem.wall
    if not wall or not wall.varies:
        everywhere = CoordinateMap(area=problem.area_at(mesh_x))
        regions = dict.fromkeys(problem.materials, everywhere)
        return regions, dict.fromkeys(problem.section.boundaries, everywhere)

    regions = {}
    depth = ufl.as_ufl(0.0)
    mesh_faces = wall.faces.tolist()
    mesh_thicknesses = np.diff(wall.faces).tolist()
    for layer, region in enumerate(wall.regions):
        given = wall.thicknesses[layer]
        thickness = translate(given) if isinstance(given, Expression) else mesh_thicknesses[layer]
        stretch = thickness / mesh_thicknesses[layer]
        x = depth + (mesh_x - mesh_faces[layer]) * stretch
        regions[region] = CoordinateMap(problem.area_at(x), stretch, ufl.as_vector([x]))
        depth = depth + thickness
    return regions, {"left": regions[wall.regions[0]], "right": regions[wall.regions[-1]]}
