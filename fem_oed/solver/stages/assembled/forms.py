"""The forms that FFCx compiles: the residual with its tangents, the Jacobian, and values at the nodes.

State and tangents share one blocked space, whose components are ordered (field, block). The stored amounts have a
discontinuous one, ordered (amount, block), since they jump between materials.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.physics import Expr
from fem_oed.runtime import with_zeros_simplified
from fem_oed.solver.forms import Linearised, MaterialTerms, Slot, WeakForm, compile_form
from fem_oed.solver.stages.probe_weights import Outputs

type _Integral = tuple[Expr, Any]
"""An integrand and its measure."""


class Forms:
    """The compiled forms of one problem, for any mesh of its cell type and any values."""

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self._form, self._fields = form, len(form.fields)
        self._stored = len(form.variables) - self._fields
        self.state, self.rate = self._coefficients(self._fields, discontinuous=False)
        self.amounts, self.amount_rates = self._coefficients(
            max(self._stored, 1), discontinuous=True
        )

        # On intervals, and with liquid water, quadrature is at the nodes as in the kernel. The mass matrix is then
        # diagonal, and laws are never evaluated between nodes, where a steep front would overshoot their range.
        degree = 2 * form.degree
        in_cells = on_facets = {"quadrature_degree": degree, "quadrature_rule": "default"}
        if form.problem.section.dim == 1:
            in_cells = {"quadrature_degree": degree - 1, "quadrature_rule": "GLL"}
        elif form.problem.is_wet:
            in_cells = on_facets = {"quadrature_degree": 1, "quadrature_rule": "vertex"}
        self._dx = [
            ufl.dx(i, domain=form.domain, metadata=in_cells) for i in range(len(form.materials))
        ]
        self._ds = {
            name: ufl.ds(i, domain=form.domain, metadata=on_facets)
            for i, name in enumerate(form.boundaries)
        }
        nodes = form.element().basix_element.points.tolist()
        nodal = {
            "quadrature_rule": "custom",
            "quadrature_points": nodes,
            "quadrature_weights": [1.0] * len(nodes),
        }
        self._at_nodes = [
            ufl.dx(i, domain=form.domain, metadata=nodal) for i in range(len(form.materials))
        ]

        self.residual = self._residual()
        self.jacobian = self._jacobian(range(self._fields), discontinuous=False)
        """By the fields, with the stored amounts held. Every block has this one."""
        self.jacobian_by_amounts = self._jacobian(
            range(self._fields, len(form.variables)), discontinuous=True
        )
        self.initial = self._nodal(
            [list(map(self._blocks, self._at_start(each))) for each in form.materials]
        )
        """The fields and then the stored amounts, which need not be continuous between materials."""
        self.stored = self._nodal(
            [[self._stored_parts(law) for law in each.stored] for each in form.materials]
        )
        """For each amount: its blocks, and then its slope by each field."""
        self.inflows = [flow for flow in outputs.flows if self._is_given(*flow)]
        self.readings = self._readings(outputs.readings)
        """The readings at the nodes, and then moments of the `inflows`, which add up to them."""

    def _space(self, components: int, *, discontinuous: bool) -> Any:
        return ufl.FunctionSpace(
            self._form.domain, self._form.element(components, discontinuous=discontinuous)
        )

    def _coefficients(self, count: int, *, discontinuous: bool) -> list[Any]:
        space = self._space(count * self._form.blocks, discontinuous=discontinuous)
        return [ufl.Coefficient(space), ufl.Coefficient(space)]

    def _components(self, function: Any, count: int, block: int) -> list[Expr]:
        return [function[i * self._form.blocks + block] for i in range(count)]

    def _variables(self, block: int) -> list[Expr]:
        """The variables' values, then their rates, in one block."""
        functions = (self.state, self.amounts, self.rate, self.amount_rates)
        counts = (self._fields, self._stored) * 2
        return [
            part
            for pair in zip(functions, counts, strict=True)
            for part in self._components(*pair, block)
        ]

    def _bound(self, expression: Expr, changes: Sequence[Expr], tests: Sequence[Expr] = ()) -> Expr:
        """An expression with the state, some changes of the values and rates, and tests for its placeholders."""
        form = self._form
        mapping = dict(zip(form.values + form.rates, self._variables(0), strict=True))
        mapping |= dict(zip(form.changes + form.rate_changes, changes, strict=False))
        return ufl.replace(expression, mapping | dict(zip(form.tests, tests, strict=False)))

    def _blocks(self, term: Linearised, test: Any = None) -> list[Expr]:
        """A term's value, and by the chain rule its tangents."""
        parts = [term.value, *(term.change + partial for partial in term.by_parameter)]
        return [
            self._bound(
                part,
                self._variables(block),
                () if test is None else self._components(test, self._fields, block),
            )
            for block, part in enumerate(parts)
        ]

    def _terms(self) -> list[tuple[Linearised, Any]]:
        """Of the whole weak form. A fixed value is a term so heavy that the rest of its row is lost in round-off."""
        form = self._form
        terms = [
            (material.integrand, dx) for material, dx in zip(form.materials, self._dx, strict=True)
        ]
        for name, by_field in form.boundaries.items():
            for boundary, test in zip(by_field, form.tests, strict=True):
                factor = test * (form.numbers[int(Slot.FIXED_WEIGHT)] if boundary.is_fixed else -1)
                term = boundary.term
                partials = [factor * partial for partial in term.by_parameter]
                terms.append(
                    (
                        Linearised(factor * term.value, factor * term.change, partials),
                        self._ds[name],
                    )
                )
        return terms

    def _residual(self) -> Any:
        test = ufl.TestFunction(self.state.ufl_function_space())
        integrals = [
            (part, measure) for term, measure in self._terms() for part in self._blocks(term, test)
        ]
        for material, dx in zip(self._form.materials, self._dx, strict=True):
            integrals.append(
                (self._bound(expand_derivatives(material.sign_check), ()) * test[0], dx)
            )
        return _compile(integrals)

    def _jacobian(self, variables: range, *, discontinuous: bool) -> Any:
        if not variables:
            return None
        test = ufl.TestFunction(self._space(self._fields, discontinuous=False))
        trial = ufl.TrialFunction(self._space(len(variables), discontinuous=discontinuous))
        changes = [ufl.zero()] * len(self._form.variables)
        changes[variables.start : variables.stop] = trial
        changes += [self._form.numbers[int(Slot.SHIFT)] * change for change in changes]
        return _compile(
            [
                (self._bound(term.change, changes, list(test)), measure)
                for term, measure in self._terms()
            ]
        )

    def _at_start(self, material: MaterialTerms) -> list[Linearised]:
        fields = {
            placeholder: each.value
            for placeholder, each in zip(self._form.values, material.initial, strict=False)
        }
        return [
            *material.initial,
            *(self._form.linearise(ufl.replace(law.value, fields)) for law in material.stored),
        ]

    def _stored_parts(self, law: Linearised) -> list[Expr]:
        unit_changes = np.eye(self._fields, 2 * len(self._form.variables), dtype=int).tolist()
        return [
            *self._blocks(law),
            *(self._bound(law.change, list(map(ufl.as_ufl, row))) for row in unit_changes),
        ]

    def _is_given(self, boundary: str, field: int) -> bool:
        return (
            boundary in self._form.boundaries
            and not self._form.boundaries[boundary][field].is_fixed
        )

    def _readings(self, names: Sequence[str]) -> Any:
        form = self._form
        readings = [
            [self._blocks(form.linearise(each.readings[name])) for name in names]
            for each in form.materials
        ]
        inflows = {}
        for i, (boundary, field) in enumerate(self.inflows, len(names)):
            for block, part in enumerate(self._blocks(form.boundaries[boundary][field].term)):
                inflows[i * form.blocks + block] = (part, self._ds[boundary])
        return self._nodal(readings, inflows)

    def _nodal(
        self, by_material: Sequence[Sequence[Sequence[Expr]]], more: Mapping[int, _Integral] = {}
    ) -> Any:
        """A form that assembles to the values of (material, quantity, part) at each cell's nodes, and `more`."""
        components = [
            [part for quantity in material for part in quantity] for material in by_material
        ]
        if not (count := len(components[0]) + len(more)):
            return None
        test = ufl.TestFunction(self._space(count, discontinuous=True))
        volume = abs(ufl.JacobianDeterminant(self._form.domain))
        integrals = [(integrand * test[i], measure) for i, (integrand, measure) in more.items()]
        for parts, measure in zip(components, self._at_nodes, strict=True):
            integrals += [(part / volume * test[i], measure) for i, part in enumerate(parts)]
        return _compile(integrals)


def _compile(integrals: Sequence[_Integral]) -> Any:
    """None where all the integrands are zero."""
    integrals = [(with_zeros_simplified(integrand), measure) for integrand, measure in integrals]
    forms = [
        integrand * measure
        for integrand, measure in integrals
        if not isinstance(integrand, ufl.classes.Zero)
    ]
    return compile_form(sum(forms)) if forms else None
