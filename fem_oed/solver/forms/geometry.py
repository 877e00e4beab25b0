"""Cylinders, spheres and thicknesses that vary, as a change of variables in the weak form.

A physics is written in the body's own coordinates. Here its gradients and its x are put in terms of the mesh's, and its
integrands get the weight of the volume or the area. All that comes before differentiating, so a thickness has tangents.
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
class Placement:
    """How a region or a boundary of the mesh lies in the body."""

    area: Expr = 1
    """Of the body, for each unit of the mesh's."""
    stretch: Expr = 1
    """A layer's thickness over its thickness in the mesh."""
    x: Expr = None
    """The body's coordinates, if they are not the mesh's."""

    @property
    def volume(self) -> Expr:
        """Of the body, for each unit of the mesh's."""
        return self.area * self.stretch

    def __call__(self, expression: Expr) -> Expr:
        """An expression of the body's coordinates, in the mesh's."""
        if self.x is None:
            return expression
        return map_expr_dag(_ChangeOfVariables(self), expand_derivatives(ufl.as_ufl(expression)))


class _ChangeOfVariables(MultiFunction):
    def __init__(self, placement: Placement) -> None:
        super().__init__()
        self._placement = placement

    expr = MultiFunction.reuse_if_untouched

    def spatial_coordinate(self, node: Expr) -> Expr:
        return self._placement.x

    def grad(self, node: Expr, operand: Expr) -> Expr:
        return ufl.grad(operand) / self._placement.stretch


def placements(
    problem: PdeProblem, domain: Any, translate: Callable[[Expression], Expr]
) -> tuple[dict[str, Placement], dict[str, Placement]]:
    """Of the regions, and of the boundaries."""
    mesh_x, wall, area = ufl.SpatialCoordinate(domain), problem.wall, problem.area_at

    if not wall or not wall.varies:
        everywhere = Placement(area(mesh_x[0]))
        return dict.fromkeys(problem.materials, everywhere), dict.fromkeys(
            problem.section.boundaries, everywhere
        )
    regions, depth = {}, ufl.as_ufl(0.0)
    for region, given, left, size in zip(
        wall.regions,
        wall.thicknesses,
        wall.faces.tolist(),
        np.diff(wall.faces).tolist(),
        strict=False,
    ):
        thickness = translate(given) if isinstance(given, Expression) else size
        x = depth + (mesh_x[0] - left) * (thickness / size)
        regions[region], depth = (
            Placement(area(x), thickness / size, ufl.as_vector([x])),
            depth + thickness,
        )
    return regions, {"left": regions[wall.regions[0]], "right": regions[wall.regions[-1]]}
