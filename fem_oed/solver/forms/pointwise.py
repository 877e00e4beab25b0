"""Derive the kernel's pointwise functions from the weak form.

Any integrand can be written as f0 · test + f1 · grad(test). So all that the kernel needs of a
physics is a few *routines*. Each gives some outputs at a point, with their derivatives by each
input and by each parameter:

    stored      the stored amounts
    integrand   f0 of each field, then f1 of each field
    readings    what sensors read beside the variables
    initial     the initial value of each field
    face        each field's `BoundaryTerm`

The inputs are the variables' values, then their gradients, then their rates. A routine has a
*variant* for each material, or for each face. `stages/kernel/point.h` declares the C types.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.physics import Expr
from fem_oed.solver.forms.c_writer import Output, Routine, RoutineWriter, c_initialiser
from fem_oed.solver.forms.expressions import Slot
from fem_oed.solver.forms.scalar_graph import Graph, Node, symbols_of
from fem_oed.solver.forms.scalarise import Component, Scalariser, UntranslatableError
from fem_oed.solver.forms.terms import Linearised, MaterialTerms
from fem_oed.solver.forms.weak_form import WeakForm

FACES = ("left", "right")
"""The boundaries of a layered wall, in the kernel's order."""


@dataclass(frozen=True)
class PointwiseCode:
    """The text of two C headers.

    Attributes:
        sizes: Macros for the numbers of fields, parameters, nodes and so on.
        routines: The routines, with their sparsity patterns.
    """

    sizes: str
    routines: str


def pointwise_code(form: WeakForm, readings: Sequence[str]) -> PointwiseCode:
    """Generate the C code of a layered wall's weak form.

    Args:
        form: The weak form.
        readings: The names of the readings that the kernel is to compute.

    Raises:
        UntranslatableError: If the weak form uses something that the kernel has no code for.
    """
    scalars = _ScalarForm(form)
    writer = RoutineWriter(
        _routines(form, scalars, readings),
        inputs=scalars.inputs,
        zero=scalars.graph.zero,
        point_symbols=scalars.point_symbols,
        stage_symbols=scalars.stage_symbols,
    )
    sizes = {
        "FIELDS": len(form.fields),
        "STORED": len(form.problem.stored),
        "READINGS": len(readings),
        "PARAMETERS": len(form.tangents),
        "NODES": form.degree + 1,
        "CASE_VALUES": form.case.ufl_shape[0],
        "INVARIANTS": writer.invariant_count,
        "CARRIED": writer.carried_count,
        "IS_WET": int(form.scheme.damped_newton),
        "SATURATING": form.saturating,
    }
    return PointwiseCode(
        sizes="".join(f"#define {name} {size}\n" for name, size in sizes.items()),
        routines="\n".join([_dirichlet_table(form), *writer.lines()]),
    )


def _routines(
    form: WeakForm, scalars: "_ScalarForm", readings: Sequence[str]
) -> dict[str, Routine]:
    """Return each routine's outputs, by the routine's name."""
    no_flow = scalars.output(form.linearise(0))

    def readings_in(material: MaterialTerms) -> list[Output]:
        return [scalars.output(form.linearise(material.readings[name])) for name in readings]

    def conditions_at(face: str) -> list[Output]:
        if face not in form.boundaries:
            return [no_flow] * len(form.fields)
        return [scalars.output(condition.term) for condition in form.boundaries[face]]

    return {
        "stored": [scalars.outputs(material.stored) for material in form.materials],
        "integrand": [scalars.integrand(material) for material in form.materials],
        "readings": [readings_in(material) for material in form.materials],
        "initial": [scalars.outputs(material.initial) for material in form.materials],
        "face": [conditions_at(face) for face in FACES],
    }


def _dirichlet_table(form: WeakForm) -> str:
    """Return the C table of which fields have a fixed value at which face."""
    rows = []
    for face in FACES:
        if face in form.boundaries:
            rows.append([condition.is_fixed for condition in form.boundaries[face]])
        else:
            rows.append([False])  # C fills the rest of the row with zeros
    return f"static const bool IS_FIXED[FACES][FIELDS] = {c_initialiser(rows)};"


class _ScalarForm:
    """Translates the terms of a weak form into a graph over the kernel's symbols.

    Attributes:
        graph: The graph.
        inputs: The symbol of each input of a routine.
        point_symbols: The bit mask of the symbols that differ from point to point.
        stage_symbols: The bit mask of those that differ only from stage to stage.
    """

    def __init__(self, form: WeakForm) -> None:
        self.graph = Graph()
        self._field_count = len(form.fields)
        self._variable_count = len(form.variables)
        self._terminals: dict[tuple[Expr, Component], Node] = {}

        (x,) = self._declare("point->x", [(ufl.SpatialCoordinate(form.domain), (0,))])
        inputs = _values(form.values) + _gradients(form.values) + _values(form.rates)
        changes = _values(form.changes) + _gradients(form.changes) + _values(form.rate_changes)
        self.inputs = self._declare("point->input[{}]", inputs)
        # The changes and the tests never reach C, because only their coefficients are written.
        self._changes = self._declare("change {}", changes)
        self._tests = self._declare("test {}", _values(form.tests) + _gradients(form.tests))
        self._declare("case_values[{}]", _entries(form.case))
        numbers = self._declare("lanes_of(numbers[{}])", _entries(form.numbers))

        signals = numbers[len(Slot) : len(Slot) + len(form.problem.signals)]
        self.point_symbols = symbols_of([x, *self.inputs])
        self.stage_symbols = symbols_of([numbers[Slot.TIME], numbers[Slot.PIECE], *signals])
        self._scalarise = Scalariser(self.graph, self._terminals)

    def _declare(self, spelling: str, terminals: Sequence[tuple[Expr, Component]]) -> list[Node]:
        """Make a symbol for each terminal. Its position in the list fills the {} in `spelling`."""
        symbols = [self.graph.symbol(spelling.format(i)) for i in range(len(terminals))]
        self._terminals.update(zip(terminals, symbols, strict=True))
        return symbols

    def output(self, term: Linearised) -> Output:
        """Return a term with its derivatives by the inputs and by the parameters."""
        by_input = self.graph.coefficients(self._scalarise(term.change), self._changes)
        value = self._scalarise(term.value)
        by_parameter = [self._scalarise(partial) for partial in term.by_parameter]
        return Output(value, by_input, by_parameter)

    def outputs(self, terms: Sequence[Linearised]) -> list[Output]:
        """Return the `output` of each term."""
        return [self.output(term) for term in terms]

    def integrand(self, material: MaterialTerms) -> list[Output]:
        """Return f0 of each field, then f1 of each field."""
        term = material.integrand
        values = self._test_coefficients(term.value)
        changes = self._test_coefficients(term.change)
        partials = [self._test_coefficients(partial) for partial in term.by_parameter]
        sign_check = self._scalarise(expand_derivatives(material.sign_check))
        values[0] = self.graph.apply("+", values[0], sign_check)

        outputs = []
        for value, change, *by_parameter in zip(values, changes, *partials, strict=True):
            by_input = self.graph.coefficients(change, self._changes)
            outputs.append(Output(value, by_input, by_parameter))
        stored = self.outputs(material.stored)
        for field in range(self._field_count):
            self._require_diagonal(field, outputs, stored)
        return outputs

    def _test_coefficients(self, integrand: Expr) -> list[Node]:
        """Return the coefficient of each test function, then that of each one's gradient."""
        graph = self.graph
        node = self._scalarise(integrand)
        coefficients = graph.coefficients(node, self._tests)
        remainder = graph.substitute(node, dict.fromkeys(self._tests, graph.zero))
        if remainder is not graph.zero:
            raise UntranslatableError("a term without a test function")
        return coefficients

    def _require_diagonal(
        self, field: int, integrand: Sequence[Output], stored: Sequence[Output]
    ) -> None:
        """Check that a field appears in its own equation, since the kernel does not pivot."""
        zero = self.graph.zero
        variables = [field]
        for variable, amount in enumerate(stored, self._field_count):
            if amount.by_input[field] is not zero:
                variables.append(variable)

        derivatives: list[Node] = []
        for output in integrand[field :: self._field_count]:  # f0 and f1
            for variable in variables:
                # By the variable's value, gradient and rate.
                derivatives += output.by_input[variable :: self._variable_count]
        if all(derivative is zero for derivative in derivatives):
            raise UntranslatableError("an equation that does not contain its own field")


def _values(placeholders: Sequence[Expr]) -> list[tuple[Expr, Component]]:
    return [(placeholder, ()) for placeholder in placeholders]


def _gradients(placeholders: Sequence[Expr]) -> list[tuple[Expr, Component]]:
    return [(ufl.grad(placeholder), (0,)) for placeholder in placeholders]


def _entries(vector: Expr) -> list[tuple[Expr, Component]]:
    return [(vector, (i,)) for i in range(vector.ufl_shape[0])]
