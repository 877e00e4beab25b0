"""Generate the kernel's pointwise C code from the weak form.

With quadrature at the nodes, any integrand is f0 . test + f1 . grad(test). So all that the kernel needs of a physics
is a few *routines*, which give some outputs at a point with their derivatives by each input and each parameter:

    stored      the stored amounts
    integrand   f0 of each field, then f1 of each field
    readings    what sensors read beside the variables
    initial     the fields at the start
    face        each field's `BoundaryTerm`

The inputs are the variables' values, then their gradients, then their rates. Whatever depends on neither those nor
x is computed once for a case, or once for a stage, and not at every node. `stages/kernel/point.h` declares the types.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_oed.solver.forms.expressions import Slot
from fem_oed.solver.forms.scalar_graph import Graph, Node, ancestry, symbols_of
from fem_oed.solver.forms.scalarise import Scalariser, UntranslatableError
from fem_oed.solver.forms.weak_form import Linearised, MaterialTerms, WeakForm

FACES = ("left", "right")
_COSTLY = ("power", "exp", "log", "tanh", "sqrt")  # worth passing from `stored` to `integrand`


@dataclass(frozen=True)
class PointwiseCode:
    """Two C headers."""

    sizes: str
    routines: str


@dataclass(frozen=True)
class _Output:
    """One output of a routine, with its derivatives."""

    value: Node
    by_input: Sequence[Node]
    by_parameter: Sequence[Node]


type _Routine = Sequence[Sequence[_Output]]
"""The outputs in each material, or at each face."""


def pointwise_code(form: WeakForm, readings: Sequence[str]) -> PointwiseCode:
    """The code for a layered wall. Raises UntranslatableError."""
    symbols = _Symbols(form)
    sealed = symbols.output(form.linearise(0))
    routines = {
        "stored": [
            [symbols.output(amount) for amount in material.stored] for material in form.materials
        ],
        "integrand": [symbols.integrand(material) for material in form.materials],
        "readings": [
            [symbols.output(form.linearise(material.readings[name])) for name in readings]
            for material in form.materials
        ],
        "initial": [
            [symbols.output(value) for value in material.initial] for material in form.materials
        ],
        "face": [
            [symbols.output(field.term) for field in form.boundaries.get(face, ())]
            or [sealed] * len(form.fields)
            for face in FACES
        ],
    }
    writer = _Writer(symbols, routines)
    fixed = [
        [field.is_fixed for field in form.boundaries.get(face, ())] or [False] for face in FACES
    ]
    sizes = {
        "FIELDS": len(form.fields),
        "STORED": len(form.problem.stored),
        "READINGS": len(readings),
        "PARAMETERS": len(form.tangents),
        "NODES": form.degree + 1,
        "CASE_VALUES": len(symbols.case),
        "INVARIANTS": len(writer.invariants),
        "CARRIED": max(map(len, writer.carried)),
        "IS_WET": int(form.problem.is_wet),
        "SATURATING": form.saturating,
    }
    return PointwiseCode(
        sizes="".join(f"#define {name} {size}\n" for name, size in sizes.items()),
        routines="\n".join(
            [f"static const bool IS_FIXED[FACES][FIELDS] = {braces(fixed)};", *writer.lines()]
        ),
    )


class _Symbols:
    """The graph's symbols, and the weak form's expressions in terms of them."""

    def __init__(self, form: WeakForm) -> None:
        self.graph = graph = Graph()
        self._fields, self._variables = len(form.fields), len(form.variables)
        inputs = _with_gradients(form.values) + [(rate, ()) for rate in form.rates]
        changes = _with_gradients(form.changes) + [(rate, ()) for rate in form.rate_changes]
        tests = _with_gradients(form.tests)
        x = graph.symbol("point->x")
        self.inputs = [graph.symbol(f"point->input[{i}]") for i in range(len(inputs))]
        self._changes = [graph.symbol(f"change {i}") for i in range(len(changes))]
        self._tests = [graph.symbol(f"test {i}") for i in range(len(tests))]
        self.case = [graph.symbol(f"case_values[{i}]") for i in range(form.case.ufl_shape[0])]
        numbers = [
            graph.symbol(f"lanes_of(numbers[{i}])") for i in range(form.numbers.ufl_shape[0])
        ]
        self.of_point = symbols_of([x, *self.inputs])
        signals = numbers[len(Slot) : len(Slot) + len(form.problem.signals)]
        self.of_stage = symbols_of([numbers[Slot.TIME], numbers[Slot.PIECE], *signals])
        terminals: dict[Any, Any] = {
            (ufl.SpatialCoordinate(form.domain), (0,)): x,
            **dict(
                zip(
                    inputs + changes + tests, self.inputs + self._changes + self._tests, strict=True
                )
            ),
            **{(form.case, (i,)): symbol for i, symbol in enumerate(self.case)},
            **{(form.numbers, (i,)): symbol for i, symbol in enumerate(numbers)},
        }
        self._scalar = Scalariser(graph, terminals)

    def output(self, term: Linearised) -> _Output:
        by_input = self.graph.coefficients(self._scalar(term.change), self._changes)
        return _Output(
            self._scalar(term.value),
            by_input,
            [self._scalar(partial) for partial in term.by_parameter],
        )

    def integrand(self, material: MaterialTerms) -> list[_Output]:
        """The factor of each test function, and of each one's gradient."""
        graph, term = self.graph, material.integrand
        values, changes, *partials = map(
            self._by_test, (term.value, term.change, *term.by_parameter)
        )
        values[0] = graph.apply(
            "+", values[0], self._scalar(expand_derivatives(material.sign_check))
        )
        outputs = [
            _Output(value, graph.coefficients(change, self._changes), by_parameter)
            for value, change, *by_parameter in zip(values, changes, *partials, strict=True)
        ]
        self._require_diagonal(outputs, [self.output(amount) for amount in material.stored])
        return outputs

    def _by_test(self, integrand: ufl.classes.Expr) -> list[Node]:
        graph, node = self.graph, self._scalar(integrand)
        factors = graph.coefficients(node, self._tests)
        untested = graph.substitute(node, dict.fromkeys(self._tests, graph.zero))
        if untested is not graph.zero:
            raise UntranslatableError("a term without a test function")
        return factors

    def _require_diagonal(self, outputs: Sequence[_Output], stored: Sequence[_Output]) -> None:
        """The kernel eliminates without pivoting, so each field must appear in its own equation."""
        zero = self.graph.zero
        for field in range(self._fields):
            through = [
                i
                for i, amount in enumerate(stored, self._fields)
                if amount.by_input[field] is not zero
            ]
            derivatives = (
                derivative
                for output in outputs[field :: self._fields]
                for variable in (field, *through)
                for derivative in output.by_input[variable :: self._variables]
            )
            if all(derivative is zero for derivative in derivatives):
                raise UntranslatableError("an equation that does not contain its own field")


def _with_gradients(
    placeholders: Sequence[ufl.classes.Expr],
) -> list[tuple[ufl.classes.Expr, tuple[int, ...]]]:
    return [
        *((value, ()) for value in placeholders),
        *((ufl.grad(value), (0,)) for value in placeholders),
    ]


def braces(table: Any) -> str:
    """Nested lists of numbers as an initialiser in C."""
    if np.isscalar(table):
        return repr(float(table))  # type: ignore[arg-type]
    return "{" + (", ".join(map(braces, table)) or "0") + "}"


def _nodes(outputs: Iterable[_Output]) -> Iterator[Node]:
    for output in outputs:
        yield from (output.value, *output.by_input, *output.by_parameter)


class _Writer:
    """Writes the routines in C."""

    def __init__(self, symbols: _Symbols, routines: Mapping[str, _Routine]) -> None:
        self._symbols, self._routines = symbols, routines
        outputs = [
            node for routine in routines.values() for variant in routine for node in _nodes(variant)
        ]
        pointwise = ancestry(outputs, within=symbols.of_point)
        used = dict.fromkeys([*outputs, *(arg for node in pointwise for arg in node.args)])
        invariants = [
            node for node in used if not node.symbols & symbols.of_point and node.op != "number"
        ]
        of_stage = ancestry(invariants, within=symbols.of_stage)
        invariants += [
            arg for node in of_stage for arg in node.args if not arg.symbols & symbols.of_stage
        ]
        self.invariants = {
            node: f"invariant[{i}]" for i, node in enumerate(dict.fromkeys(invariants))
        }
        self.carried = [
            self._shared(*pair)
            for pair in zip(routines["stored"], routines["integrand"], strict=True)
        ]

    def _shared(self, stored: Sequence[_Output], integrand: Sequence[_Output]) -> dict[Node, str]:
        """The costly operations that two routines have in common, since most laws use the stored amounts' laws."""
        first = (node for output in stored for node in (output.value, *output.by_input))
        second = set(ancestry(_nodes(integrand), known=self.invariants))
        shared = [
            node
            for node in ancestry(first, known=self.invariants)
            if node.op in _COSTLY and node in second
        ]
        return {node: f"point->carried[{i}]" for i, node in enumerate(shared)}

    def lines(self) -> Iterator[str]:
        of_stage = {
            node: place
            for node, place in self.invariants.items()
            if node.symbols & self._symbols.of_stage
        }
        of_case = {node: place for node, place in self.invariants.items() if node not in of_stage}
        for name, wanted, known in (("case", of_case, {}), ("stage", of_stage, of_case)):
            yield f"static void prepare_{name}(const double *numbers, const Lanes *case_values, Lanes *invariant) {{"
            yield from _assignments({place: node for node, place in wanted.items()}, dict(known))
            yield "}"
        for name, routine in self._routines.items():
            yield from self._routine(name, routine)

    def _routine(self, name: str, routine: _Routine) -> Iterator[str]:
        # What is zero in every variant is neither written nor read.
        zero = self._symbols.graph.zero
        by_input = np.any(
            [[[d is not zero for d in out.by_input] for out in variant] for variant in routine],
            axis=0,
        )
        by_parameter = np.any(
            [[[d is not zero for d in o.by_parameter] for o in each] for each in routine], axis=0
        )
        used = symbols_of(node for variant in routine for node in _nodes(variant))
        reads = [bool(used & symbol.symbols) for symbol in self._symbols.inputs]
        tables = ", ".join(map(braces, (reads, by_input, by_parameter)))
        yield f"static const Pattern {name.upper()}_PATTERN = {{{tables}}};"
        yield f"static ROUTINE({name}_at) {{"
        for variant, outputs in enumerate(routine):
            known, carried = (
                dict(self.invariants),
                self.carried[variant] if name in ("stored", "integrand") else {},
            )
            first = {f"out->value[{i}]": output.value for i, output in enumerate(outputs)}
            first |= {
                f"out->by_input[{i}][{j}]": outputs[i].by_input[j] for i, j in _entries(by_input)
            }
            second = {
                f"out->by_parameter[{i}][{j}]": outputs[i].by_parameter[j]
                for i, j in _entries(by_parameter)
            }
            if name == "stored":
                first |= {place: node for node, place in carried.items()}
            else:
                known |= carried
            yield f"if (variant == {variant}) {{"
            yield from _assignments(first, known)
            yield "  if (!with_parameters) return;"
            yield from _assignments(second, known)
            yield "}"
        yield "}"


def _entries(pattern: np.ndarray) -> list[list[int]]:
    return list(np.argwhere(pattern).tolist())


def _assignments(targets: Mapping[str, Node], known: dict[Node, str]) -> Iterator[str]:
    """Statements that set the targets. `known` has the spelling of what is computed already, and is added to."""
    for node in ancestry(targets.values(), known=known):
        args = [known[arg] for arg in node.args]
        if node.op == "symbol":
            code = node.text
        elif node.op == "number":
            code = f"lanes_of({node.text})"
        elif node.op in ("+", "*"):
            code = f" {node.op} ".join(args)
        else:
            code = f"lanes_{node.op}({', '.join(args)})"
        known[node] = f"v{node.index}"
        yield f"  const Lanes {known[node]} = {code};"
    yield from (f"  {place} = {known[node]};" for place, node in targets.items())
