"""The forms that FFCx compiles for a linear problem.

A term is affine, so it has a bilinear form, which gives its matrix, and a linear one, which gives
its loads. One pair serves the term and its derivative by each parameter: constants select which.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.physics import Expr
from fem_oed.solver.forms import WeakForm, compile_integrals, nodal_rule, quadrature_rules
from fem_oed.solver.stages.reduced.separation import SeparatedForm

type _Integral = tuple[Expr, Any]
"""An integrand and its measure."""


@dataclass(frozen=True, eq=False)
class AffineForm:
    """Compiled forms for some terms. Either is None if it is zero.

    Attributes:
        matrix: Their derivative by the field and by its rate.
        loads: Their value for a given field.
        is_nonzero: Whether each term has a part in each block, by the term's integral type and
            number.
    """

    matrix: Any
    loads: Any
    is_nonzero: dict[tuple[str, int], list[bool]]


class LinearForms:
    """All the compiled forms of a linear problem.

    Attributes:
        block_weights: A UFL constant with a weight for the terms themselves, and one for their
            derivative by each parameter.
        rate_weights: A UFL constant with the weights of the derivatives by the field and by its
            rate, which select the stiffness or the mass matrix.
        residual: The weak form. On a Dirichlet boundary its term is the field minus its value.
        initial: A nodal form for the initial field.
        readings: A nodal form with a component for each reading, or None if there is none.
        signals: A form on single cells, for each signal's value and its tangents.
    """

    def __init__(self, form: WeakForm, separated: SeparatedForm) -> None:
        self._form = form
        self.block_weights = ufl.Constant(form.domain, shape=(form.blocks,))
        self.rate_weights = ufl.Constant(form.domain, shape=(2,))
        self.residual = self._residual(separated)
        self.initial = self._nodal([[value] for value in separated.initial_values])
        self.readings = self._nodal(separated.readings) if separated.readings[0] else None
        self.signals = self._signals(separated.signals)

    def _residual(self, separated: SeparatedForm) -> AffineForm:
        form = self._form
        in_cells, on_facets = quadrature_rules(form)
        (test,) = form.tests
        integrals = []
        for i, material in enumerate(form.materials):
            sign_check = expand_derivatives(material.sign_check)
            dx = ufl.dx(i, domain=form.domain, metadata=in_cells)
            integrals.append((separated.integrands[i] + sign_check * test, dx))
        for i, (name, (condition,)) in enumerate(form.boundaries.items()):
            sign = 1 if condition.is_fixed else -1
            ds = ufl.ds(i, domain=form.domain, metadata=on_facets)
            integrals.append((sign * separated.boundary_terms[name] * test, ds))
        return self._affine(integrals)

    def _nodal(self, by_material: Sequence[Sequence[Expr]]) -> AffineForm:
        """Compile forms that assemble to some expressions' values at each cell's nodes."""
        form = self._form
        element = form.element(len(by_material[0]), discontinuous=True)
        test = ufl.TestFunction(ufl.FunctionSpace(form.domain, element))
        volume = abs(ufl.JacobianDeterminant(form.domain))
        integrals = []
        for i, expressions in enumerate(by_material):
            integrand = sum(each / volume * test[k] for k, each in enumerate(expressions))
            integrals.append((integrand, ufl.dx(i, domain=form.domain, metadata=nodal_rule(form))))
        return self._affine(integrals)

    def _affine(self, integrals: Sequence[_Integral]) -> AffineForm:
        form = self._form
        space = ufl.FunctionSpace(form.domain, form.element())
        trial = ufl.TrialFunction(space)
        arguments = {
            form.tests[0]: ufl.TestFunction(space),
            form.changes[0]: self.rate_weights[0] * trial,
            form.rate_changes[0]: self.rate_weights[1] * trial,
        }
        matrix, loads, is_nonzero = [], [], {}
        for integrand, measure in integrals:
            term = form.linearise(integrand)
            by_block = [term.value, *term.by_parameter]
            changes_by_block = [term.change, *form.linearise(term.change).by_parameter]
            loads.append((ufl.replace(self._weighted(by_block), arguments), measure))
            matrix.append((ufl.replace(self._weighted(changes_by_block), arguments), measure))
            place = (measure.integral_type(), measure.subdomain_id())
            is_nonzero[place] = [not isinstance(each, ufl.classes.Zero) for each in by_block]
        return AffineForm(compile_integrals(matrix), compile_integrals(loads), is_nonzero)

    def _weighted(self, by_block: Sequence[Expr]) -> Expr:
        return ufl.as_ufl(sum(self.block_weights[i] * each for i, each in enumerate(by_block)))

    def _signals(self, signals: Sequence[Expr]) -> Any:
        """Compile a form whose components, on the reference cell, are ordered (signal, block)."""
        form = self._form
        if not signals:
            return None
        shape = (len(signals) * form.blocks,)
        element = basix.ufl.element("DG", form.problem.section.cell_type, 0, shape=shape)
        test = ufl.TestFunction(ufl.FunctionSpace(form.domain, element))
        one_point = {
            "quadrature_rule": "custom",
            "quadrature_points": element.basix_element.points.tolist(),
            "quadrature_weights": [1.0],
        }
        dx = ufl.dx(0, domain=form.domain, metadata=one_point)
        components = []
        for signal in map(form.linearise, signals):
            components += [signal.value, *signal.by_parameter]
        return compile_integrals([(each * test[i], dx) for i, each in enumerate(components)])
