"""The compiled forms: the residual with its tangents, the Jacobian, and what the probes read.

State and tangents share one blocked space, whose components are ordered (field, block). Block 0 is
the state; block j is its derivative by the j-th parameter. UFL derives all of them from one residual.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import basix
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.physics import Expr
from fem_oed.solver.jit import compile_form
from fem_oed.solver.symbols import SHIFT, WEIGHT, Symbols, start_values


class Output(NamedTuple):
    """Something assembled for the probes: a reading's nodal values, its total, or a flow through a boundary."""

    kind: Literal["nodal", "total", "inflow"]
    name: str
    boundary: str = ""


class Forms:
    """The forms of one problem, for any mesh of its cell type and any values."""

    def __init__(self, symbols: Symbols, tangents: Sequence[str], outputs: Sequence[Output]) -> None:
        self.symbols, self.tangents, self.outputs = symbols, tuple(tangents), tuple(outputs)
        problem, fields = symbols.problem, symbols.physics.fields
        self.blocks = 1 + len(tangents)
        self.space = ufl.FunctionSpace(symbols.domain, symbols.element(len(fields) * self.blocks))
        self.state, self.rate = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self._change, self._rate_change = symbols.placeholders(), symbols.placeholders()

        # On intervals, quadrature at the nodes gives a diagonal mass matrix, and laws are never
        # evaluated between nodes, where a steep front would overshoot their range.
        lumped = problem.section.dim == 1
        order = 2 * symbols.degree - lumped
        rule = {"quadrature_degree": order, "quadrature_rule": "GLL" if lumped else "default"}
        self._dx = [ufl.dx(i, domain=symbols.domain, metadata=rule) for i in range(len(problem.materials))]
        self._ds = {
            name: ufl.ds(i, domain=symbols.domain, degree=order) for i, name in enumerate(problem.study.boundaries)
        }
        self.element = symbols.element(None).basix_element
        kind = basix.QuadratureType.gll if lumped else basix.QuadratureType.default
        points, weights = basix.make_quadrature(self.element.cell_type, order, kind)
        table = self.element.tabulate(0, points)[0, :, :, 0]
        self.inverse_mass = np.linalg.inv(table.T @ (weights[:, None] * table))
        """Turns a cell's entries of a "nodal" output into values at its nodes."""

        terms, alarms = [], []
        for laws, dx in zip(problem.materials.values(), self._dx, strict=True):
            residual, alarm = symbols.residual(laws)
            terms.append((residual, dx))
            alarms.append((alarm, dx))
        self.fixed: list[tuple[str, int]] = []
        """The boundaries, and the fields that they fix."""
        self._inflows = {}
        for name, keys in problem.study.boundaries.items():
            fixed, self._inflows[name] = symbols.surface(keys)
            for i, (field, value, test) in enumerate(zip(fields, symbols.fields, symbols.tests, strict=True)):
                terms.append((-self._inflows[name][field] * test, self._ds[name]))
                if field in fixed:
                    self.fixed.append((name, i))
                    terms.append((symbols.constants[WEIGHT] * (value - fixed[field]) * test, self._ds[name]))
        self.residual, self.jacobian = self._equations(terms, alarms)

        given = {key: symbols.translate(value) for key, value in start_values(problem).items()}
        start = [symbols.physics.fixed(field, symbols.state, given) for field in fields]
        self.start = self._cellwise([[self._nodal(value, dx) for dx in self._dx] for value in start])
        self.observe = self._cellwise([self._output(output) for output in outputs]) if outputs else None

    def _components(self, function: Any, block: int) -> list[Expr]:
        return [function[i * self.blocks + block] for i in range(len(self.symbols.fields))]

    def _derive(self, value: Expr) -> tuple[Expr, list[Expr]]:
        """An expression's linearisation in the fields, and the expression in each block."""
        symbols = self.symbols
        value = expand_derivatives(ufl.as_ufl(value))
        changes = self._change + self._rate_change
        linear = expand_derivatives(ufl.derivative(value, symbols.fields + symbols.rates, changes))
        partials = (expand_derivatives(ufl.diff(value, symbols.inputs[name])) for name in self.tangents)
        return linear, [value, *(linear + partial for partial in partials)]

    def _substitute(self, value: Expr, block: int, more: Mapping[Expr, Expr] = {}) -> Expr:
        placeholders = self.symbols.fields + self.symbols.rates + self._change + self._rate_change
        parts = (part for b in (0, block) for of in (self.state, self.rate) for part in self._components(of, b))
        return ufl.replace(value, {**dict(zip(placeholders, parts, strict=True)), **more})

    def _equations(self, terms: Sequence[tuple[Expr, Any]], extras: Sequence[tuple[Expr, Any]]) -> tuple[Any, Any]:
        """The residual of all blocks, and the Jacobian of the state alone: every block has that one."""
        symbols = self.symbols
        small = ufl.FunctionSpace(symbols.domain, symbols.element(len(symbols.fields)))
        trial = ufl.TrialFunction(small)
        arguments = dict(zip(symbols.tests + self._change, [*ufl.TestFunction(small), *trial], strict=True))
        arguments |= {rate: symbols.constants[SHIFT] * trial[i] for i, rate in enumerate(self._rate_change)}
        test = ufl.TestFunction(self.space)
        tests = [dict(zip(symbols.tests, self._components(test, b), strict=True)) for b in range(self.blocks)]
        residual = [(self._substitute(ufl.as_ufl(value), 0, tests[0]), measure) for value, measure in extras]
        jacobian = []
        for value, measure in terms:
            linear, blocks = self._derive(value)
            residual += [(self._substitute(part, b, tests[b]), measure) for b, part in enumerate(blocks)]
            jacobian.append((self._substitute(linear, 0, arguments), measure))
        return _compile(residual), _compile(jacobian)

    def _nodal(self, value: Expr, dx: Any) -> tuple[Expr, Any]:
        return value / abs(ufl.JacobianDeterminant(self.symbols.domain)), dx

    def _output(self, output: Output) -> list[tuple[Expr, Any]]:
        if output.kind == "inflow":
            return [(self._inflows[output.boundary][output.name], self._ds[output.boundary])]
        values = [self.symbols.readings(laws)[output.name] for laws in self.symbols.problem.materials.values()]
        terms = zip(values, self._dx, strict=True)
        return [self._nodal(*term) if output.kind == "nodal" else term for term in terms]

    def _cellwise(self, quantities: Sequence[Sequence[tuple[Expr, Any]]]) -> Any:
        """Moments against a discontinuous space with components (quantity, block)."""
        element = self.symbols.element(len(quantities) * self.blocks, discontinuous=True)
        test = ufl.TestFunction(ufl.FunctionSpace(self.symbols.domain, element))
        terms = [
            (self._substitute(part, block) * test[i * self.blocks + block], measure)
            for i, quantity in enumerate(quantities)
            for value, measure in quantity
            for block, part in enumerate(self._derive(value)[1])
        ]
        return _compile(terms)


def _compile(terms: Sequence[tuple[Expr, Any]]) -> Any:
    return compile_form(sum(value * measure for value, measure in terms if not isinstance(value, ufl.classes.Zero)))
