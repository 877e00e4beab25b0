"""The forms that FFCx compiles: the residual with its tangents, the Jacobian, and nodal values.

The state and its tangents share one blocked space, whose components are ordered (field, block). The
stored amounts jump between materials, so they have a discontinuous space, ordered (amount, block).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.physics import Expr
from fem_oed.solver.forms import (
    Linearised,
    MaterialTerms,
    Slot,
    WeakForm,
    compile_integrals,
    nodal_rule,
    quadrature_rules,
)
from fem_oed.solver.stages.outputs import Flow, Outputs

type _Integral = tuple[Expr, Any]
"""An integrand and its measure."""


class Forms:
    """The compiled forms of one problem, for any mesh of its cell type and any values.

    A form is None if it is zero. A *nodal* form assembles to values at each cell's nodes.

    Args:
        form: The weak form.
        outputs: What the stages must be able to give.

    Attributes:
        state: The coefficient for the fields, in every block.
        rate: The coefficient for their time derivatives.
        amounts: The coefficient for the stored amounts, in every block.
        amount_rates: The coefficient for their time derivatives.
        residual: The residual, in every block.
        jacobian: The derivative of the state's residual by the fields, with the stored amounts
            held constant. It is the same for every block.
        jacobian_by_amounts: The derivative of the state's residual by the stored amounts.
        initial: A nodal form for the initial fields, then the initial amounts, in every block.
        stored: A nodal form that gives each amount's blocks, and then its slope by each field.
        inflows: Those of the outputs' flows that a Neumann or Robin condition gives.
        readings: A nodal form for the readings in every block. They are followed by each of the
            `inflows`, integrated against each basis function. Those integrals add up to the flow.
    """

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self._form = form
        self._field_count = len(form.fields)
        self._amount_count = len(form.variables) - len(form.fields)
        state_space = self._space(self._field_count * form.blocks, discontinuous=False)
        self.state = ufl.Coefficient(state_space)
        self.rate = ufl.Coefficient(state_space)
        amount_space = self._space(max(self._amount_count, 1) * form.blocks, discontinuous=True)
        self.amounts = ufl.Coefficient(amount_space)
        self.amount_rates = ufl.Coefficient(amount_space)

        in_cells, on_facets = quadrature_rules(form)
        self._dx = self._cell_measures(in_cells)
        self._ds = {
            name: ufl.ds(i, domain=form.domain, metadata=on_facets)
            for i, name in enumerate(form.boundaries)
        }
        self._at_nodes = self._cell_measures(nodal_rule(form))

        field_variables = range(self._field_count)
        amount_variables = range(self._field_count, len(form.variables))
        self.residual = self._residual()
        self.jacobian = self._jacobian(field_variables, discontinuous=False)
        self.jacobian_by_amounts = self._jacobian(amount_variables, discontinuous=True)
        self.initial = self._nodal([self._initial_parts(each) for each in form.materials])
        self.stored = self._nodal([self._stored_parts(each) for each in form.materials])
        self.inflows = [flow for flow in outputs.flows if self._is_prescribed(flow)]
        self.readings = self._readings(outputs.readings)

    def _space(self, components: int, *, discontinuous: bool) -> Any:
        element = self._form.element(components, discontinuous=discontinuous)
        return ufl.FunctionSpace(self._form.domain, element)

    def _cell_measures(self, rule: Mapping[str, Any]) -> list[Any]:
        """Return the measure of each material's cells."""
        form = self._form
        return [ufl.dx(i, domain=form.domain, metadata=rule) for i in range(len(form.materials))]

    # From the weak form's placeholders to the coefficients

    def _in_block(self, function: Any, count: int, block: int) -> list[Expr]:
        """Return the components of a blocked function that belong to one block."""
        return [function[i * self._form.blocks + block] for i in range(count)]

    def _values_and_rates(self, block: int) -> list[Expr]:
        """Return the variables' values, then their rates, in one block."""
        return [
            *self._in_block(self.state, self._field_count, block),
            *self._in_block(self.amounts, self._amount_count, block),
            *self._in_block(self.rate, self._field_count, block),
            *self._in_block(self.amount_rates, self._amount_count, block),
        ]

    def _substitute(
        self, expression: Expr, changes: Sequence[Expr] = (), tests: Sequence[Expr] = ()
    ) -> Expr:
        """Replace an expression's placeholders by the state, and by these changes and tests."""
        form = self._form
        mapping = dict(zip(form.values + form.rates, self._values_and_rates(0), strict=True))
        mapping.update(zip(form.changes + form.rate_changes, changes, strict=False))
        mapping.update(zip(form.tests, tests, strict=False))
        return ufl.replace(expression, mapping)

    def _blocks(self, term: Linearised, test: Any = None) -> list[Expr]:
        """Return a term's value, and then its tangents by the chain rule."""
        tangents = [term.change + partial for partial in term.by_parameter]
        blocks = []
        for block, expression in enumerate([term.value, *tangents]):
            tests = [] if test is None else self._in_block(test, self._field_count, block)
            blocks.append(self._substitute(expression, self._values_and_rates(block), tests))
        return blocks

    # The residual and the Jacobian

    def _terms(self) -> list[tuple[Linearised, Any]]:
        """Return each term of the weak form with its measure.

        A Dirichlet condition is a penalty, so heavy that the rest of its row is lost in round-off.
        """
        form = self._form
        terms = [(each.integrand, dx) for each, dx in zip(form.materials, self._dx, strict=True)]
        for name, conditions in form.boundaries.items():
            for condition, test in zip(conditions, form.tests, strict=True):
                weight = form.numbers[int(Slot.FIXED_WEIGHT)] if condition.is_fixed else -1
                terms.append((condition.term.times(test * weight), self._ds[name]))
        return terms

    def _residual(self) -> Any:
        test = ufl.TestFunction(self.state.ufl_function_space())
        integrals = []
        for term, measure in self._terms():
            integrals += [(integrand, measure) for integrand in self._blocks(term, test)]
        for material, dx in zip(self._form.materials, self._dx, strict=True):
            sign_check = self._substitute(expand_derivatives(material.sign_check))
            integrals.append((sign_check * test[0], dx))
        return compile_integrals(integrals)

    def _jacobian(self, variables: range, *, discontinuous: bool) -> Any:
        """Compile the derivative of the state's residual by some variables and by their rates."""
        if not variables:
            return None
        tests = list(ufl.TestFunction(self._space(self._field_count, discontinuous=False)))
        trial = ufl.TrialFunction(self._space(len(variables), discontinuous=discontinuous))
        value_changes = [ufl.zero()] * len(self._form.variables)
        value_changes[variables.start : variables.stop] = trial
        shift = self._form.numbers[int(Slot.SHIFT)]
        changes = value_changes + [shift * change for change in value_changes]
        integrals = [
            (self._substitute(term.change, changes, tests), measure)
            for term, measure in self._terms()
        ]
        return compile_integrals(integrals)

    # Nodal forms

    def _initial_parts(self, material: MaterialTerms) -> list[Expr]:
        form = self._form
        initial_fields = [field.value for field in material.initial]
        at_start = dict(zip(form.values, initial_fields, strict=False))
        amounts = [form.linearise(ufl.replace(law.value, at_start)) for law in material.stored]
        parts = []
        for variable in (*material.initial, *amounts):
            parts += self._blocks(variable)
        return parts

    def _stored_parts(self, material: MaterialTerms) -> list[Expr]:
        # Each row changes one field by one, and no other value and no rate.
        unit_changes = np.eye(self._field_count, 2 * len(self._form.variables), dtype=int)
        parts = []
        for law in material.stored:
            parts += self._blocks(law)
            for row in unit_changes.tolist():
                parts.append(self._substitute(law.change, [ufl.as_ufl(entry) for entry in row]))
        return parts

    def _is_prescribed(self, flow: Flow) -> bool:
        conditions = self._form.boundaries.get(flow.boundary)
        return conditions is not None and not conditions[flow.field].is_fixed

    def _readings(self, names: Sequence[str]) -> Any:
        form = self._form
        by_material = []
        for material in form.materials:
            parts = []
            for name in names:
                parts += self._blocks(form.linearise(material.readings[name]))
            by_material.append(parts)
        inflows = []
        for boundary, field in self.inflows:
            inflow = form.boundaries[boundary][field].term
            inflows += [(part, self._ds[boundary]) for part in self._blocks(inflow)]
        return self._nodal(by_material, inflows)

    def _nodal(
        self, by_material: Sequence[Sequence[Expr]], moments: Sequence[_Integral] = ()
    ) -> Any:
        """Compile a form that assembles to the values of some expressions at each cell's nodes.

        Its quadrature points are the nodes, where each basis function is one or zero.

        Args:
            by_material: The expressions in each material. Each gets one component.
            moments: Integrals for further components, to be taken against each basis function.
        """
        nodal_count = len(by_material[0])
        if nodal_count + len(moments) == 0:
            return None
        test = ufl.TestFunction(self._space(nodal_count + len(moments), discontinuous=True))
        volume = abs(ufl.JacobianDeterminant(self._form.domain))
        integrals = []
        for i, (integrand, measure) in enumerate(moments, nodal_count):
            integrals.append((integrand * test[i], measure))
        for parts, measure in zip(by_material, self._at_nodes, strict=True):
            integrals += [(part / volume * test[i], measure) for i, part in enumerate(parts)]
        return compile_integrals(integrals)
