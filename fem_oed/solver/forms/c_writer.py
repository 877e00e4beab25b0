"""Write the routines of `pointwise.py` as C.

Two optimisations are made here, because a C compiler cannot make them across calls:

- Loop-invariant code motion. A value that is the same at every point is an *invariant*. It is
  computed once for a case in `prepare_case`, or once for a stage in `prepare_stage`.
- Most laws use the stored amounts' laws. A costly operation that `stored` and `integrand` have in
  common is *carried* from the one to the other in the `Point`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_oed.solver.forms.scalar_graph import Node, evaluation_order, symbols_of

_COSTLY_OPERATIONS = ("power", "exp", "log", "tanh", "sqrt")
_PREPARE_ARGUMENTS = "const double *numbers, const Lanes *case_values, Lanes *invariant"


@dataclass(frozen=True)
class Output:
    """One output of a routine, with its derivative by each input and by each parameter."""

    value: Node
    by_input: Sequence[Node]
    by_parameter: Sequence[Node]


type Routine = Sequence[Sequence[Output]]
"""The outputs of each variant: in each material, or at each face."""

type _Places = dict[Node, str]
"""The C expression that holds the value of each of some nodes."""


def c_initialiser(table: Any) -> str:
    """Write a number, or nested sequences of numbers, as an initialiser in C."""
    if np.isscalar(table):
        return repr(float(table))  # type: ignore[arg-type]
    entries = ", ".join(c_initialiser(entry) for entry in table)
    return "{" + (entries or "0") + "}"


class RoutineWriter:
    """Writes the C functions of some routines, and those that compute their invariants.

    Args:
        routines: The routines by name. "stored" and "integrand" must be among them.
        inputs: The symbol of each input.
        zero: The graph's zero.
        point_symbols: The bit mask of the symbols that differ from point to point.
        stage_symbols: The bit mask of those that differ only from stage to stage.

    Attributes:
        invariant_count: The length of the C array `invariant`.
        carried_count: The length of the C array `Point.carried`.
    """

    def __init__(
        self,
        routines: Mapping[str, Routine],
        *,
        inputs: Sequence[Node],
        zero: Node,
        point_symbols: int,
        stage_symbols: int,
    ) -> None:
        self._routines = routines
        self._inputs = inputs
        self._zero = zero
        self._point_symbols = point_symbols
        self._stage_symbols = stage_symbols
        self._invariants = self._find_invariants()
        self._carried = [
            self._find_carried(stored, integrand)
            for stored, integrand in zip(routines["stored"], routines["integrand"], strict=True)
        ]
        self.invariant_count = len(self._invariants)
        self.carried_count = max(len(carried) for carried in self._carried)

    def lines(self) -> Iterator[str]:
        """Yield the lines of C."""
        of_case: _Places = {}
        of_stage: _Places = {}
        for node, place in self._invariants.items():
            if node.depends_on(self._stage_symbols):
                of_stage[node] = place
            else:
                of_case[node] = place
        yield from _prepare_function("prepare_case", of_case, known={})
        yield from _prepare_function("prepare_stage", of_stage, known=of_case)
        for name, routine in self._routines.items():
            yield from self._routine_function(name, routine)

    def _find_invariants(self) -> _Places:
        """Find the values that are passed from a rarer computation to a more frequent one."""
        results: list[Node] = []
        for routine in self._routines.values():
            for variant in routine:
                results += _nodes_of(variant)
        needed = list(results)
        for node in evaluation_order(results, depending_on=self._point_symbols):
            needed += node.args
        invariants = [
            node
            for node in needed
            if not node.depends_on(self._point_symbols) and node.op != "number"
        ]

        # What a stage's invariants need of a case is an invariant too.
        for node in evaluation_order(invariants, depending_on=self._stage_symbols):
            invariants += [arg for arg in node.args if not arg.depends_on(self._stage_symbols)]
        return {node: f"invariant[{i}]" for i, node in enumerate(dict.fromkeys(invariants))}

    def _find_carried(self, stored: Sequence[Output], integrand: Sequence[Output]) -> _Places:
        """Find the costly operations that one material's two routines have in common."""
        # The derivatives by the parameters are left out, because not every call computes them.
        always_computed: list[Node] = []
        for output in stored:
            always_computed += [output.value, *output.by_input]
        in_stored = evaluation_order(always_computed, known=self._invariants)
        in_integrand = set(evaluation_order(_nodes_of(integrand), known=self._invariants))
        shared = [
            node for node in in_stored if node.op in _COSTLY_OPERATIONS and node in in_integrand
        ]
        return {node: f"point->carried[{i}]" for i, node in enumerate(shared)}

    def _routine_function(self, name: str, routine: Routine) -> Iterator[str]:
        """Yield a routine's sparsity pattern, and its function with a branch for each variant."""
        by_input, by_parameter = self._sparsity(routine)
        used = symbols_of(node for variant in routine for node in _nodes_of(variant))
        reads = [symbol.depends_on(used) for symbol in self._inputs]
        pattern = c_initialiser([reads, by_input, by_parameter])
        yield f"static const Pattern {name.upper()}_PATTERN = {pattern};"

        yield f"static ROUTINE({name}_at) {{"
        for variant, outputs in enumerate(routine):
            for_state = {f"out->value[{i}]": output.value for i, output in enumerate(outputs)}
            for i, j in np.argwhere(by_input).tolist():
                for_state[f"out->by_input[{i}][{j}]"] = outputs[i].by_input[j]
            for_tangents = {}
            for i, j in np.argwhere(by_parameter).tolist():
                for_tangents[f"out->by_parameter[{i}][{j}]"] = outputs[i].by_parameter[j]

            known = dict(self._invariants)
            if name == "stored":
                for_state |= {place: node for node, place in self._carried[variant].items()}
            elif name == "integrand":
                known |= self._carried[variant]

            yield f"if (variant == {variant}) {{"
            yield from _assignments(for_state, known)
            yield "  if (!with_parameters) return;"
            yield from _assignments(for_tangents, known)
            yield "}"
        yield "}"

    def _sparsity(self, routine: Routine) -> tuple[np.ndarray, np.ndarray]:
        """Find the derivatives that are not zero in every variant. No others are written or read.

        Returns:
            Boolean arrays with the shapes (output, input) and (output, parameter).
        """
        by_input = []
        by_parameter = []
        for outputs in routine:
            by_input.append([self._is_nonzero(output.by_input) for output in outputs])
            by_parameter.append([self._is_nonzero(output.by_parameter) for output in outputs])
        return np.any(by_input, axis=0), np.any(by_parameter, axis=0)

    def _is_nonzero(self, nodes: Sequence[Node]) -> list[bool]:
        return [node is not self._zero for node in nodes]


def _nodes_of(outputs: Iterable[Output]) -> Iterator[Node]:
    for output in outputs:
        yield from (output.value, *output.by_input, *output.by_parameter)


def _prepare_function(name: str, invariants: _Places, *, known: _Places) -> Iterator[str]:
    """Yield a function that computes some invariants, given those that are `known`."""
    targets = {place: node for node, place in invariants.items()}
    yield f"static void {name}({_PREPARE_ARGUMENTS}) {{"
    yield from _assignments(targets, dict(known))
    yield "}"


def _assignments(targets: Mapping[str, Node], known: _Places) -> Iterator[str]:
    """Yield the statements that set some C expressions to the values of nodes.

    Nodes that are `known` are not computed again. Those that are computed here are added to it.
    """
    for node in evaluation_order(targets.values(), known=known):
        code = _c_expression(node, [known[arg] for arg in node.args])
        known[node] = f"v{node.index}"
        yield f"  const Lanes {known[node]} = {code};"
    for place, node in targets.items():
        yield f"  {place} = {known[node]};"


def _c_expression(node: Node, args: Sequence[str]) -> str:
    if node.op == "symbol":
        return node.text
    if node.op == "number":
        return f"lanes_of({node.text})"
    if node.op in ("+", "*"):
        return f" {node.op} ".join(args)
    return f"lanes_{node.op}({', '.join(args)})"
