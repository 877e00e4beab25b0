"""Quadrature rules for DOLFINx's forms, and the compilation of a sum of integrals."""

from collections.abc import Sequence
from typing import Any

import ufl

from fem_oed.physics import Expr
from fem_oed.runtime import with_zeros_simplified
from fem_oed.solver.forms.cache import compile_form
from fem_oed.solver.forms.weak_form import WeakForm


def quadrature_rules(form: WeakForm) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return FFCx's quadrature options for cells and for facets.

    On intervals, and in a scheme with a lumped mass, quadrature is at the nodes as in the kernel.
    The mass matrix is then diagonal. Nor are laws evaluated between nodes, where a steep front
    would overshoot their range.
    """
    gauss = {"quadrature_degree": 2 * form.degree, "quadrature_rule": "default"}
    if form.problem.section.dim == 1:
        return {"quadrature_degree": 2 * form.degree - 1, "quadrature_rule": "GLL"}, gauss
    if form.scheme.lumped_mass:
        vertices = {"quadrature_degree": 1, "quadrature_rule": "vertex"}
        return vertices, vertices
    return gauss, gauss


def nodal_rule(form: WeakForm) -> dict[str, Any]:
    """Return FFCx's quadrature options for a point of weight one at each node."""
    nodes = form.element().basix_element.points.tolist()
    return {
        "quadrature_rule": "custom",
        "quadrature_points": nodes,
        "quadrature_weights": [1.0] * len(nodes),
    }


def compile_integrals(integrals: Sequence[tuple[Expr, Any]]) -> Any:
    """Compile a sum of integrands, each with its measure, or return None if all are zero."""
    forms = []
    for integrand, measure in integrals:
        simplified = with_zeros_simplified(integrand)
        if not isinstance(simplified, ufl.classes.Zero):
            forms.append(simplified * measure)
    return compile_form(sum(forms)) if forms else None
