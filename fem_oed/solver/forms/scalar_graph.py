"""A directed acyclic graph of scalar operations.

Each distinct operation appears once (hash consing), which eliminates common subexpressions. Sums
with zero and products with zero or one are simplified as they are made.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A value in a `Graph`. Nodes are compared by identity.

    Attributes:
        op: "number", "symbol", "+", "*", or the name of a function in `stages/kernel/lanes.h`
            without its prefix.
        args: The operands.
        text: The spelling in C of a number or a symbol.
        index: The node's place in the order of creation, in which operands come first.
        symbols: A bit mask of the symbols that the value depends on.
    """

    op: str
    args: tuple["Node", ...]
    text: str
    index: int
    symbols: int

    def depends_on(self, symbols: int) -> bool:
        """Tell whether the value depends on any of the symbols in a bit mask."""
        return bool(self.symbols & symbols)


class Graph:
    """Makes nodes, and returns the existing one if it is asked for the same node again."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, tuple[Node, ...], str], Node] = {}
        self._symbol_count = 0
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def number(self, value: float) -> Node:
        """Return the node of a constant."""
        return self._node("number", (), repr(float(value)))

    def symbol(self, text: str) -> Node:
        """Return the node of an input, which is spelt `text` in C."""
        return self._node("symbol", (), text)

    def apply(self, op: str, *args: Node) -> Node:
        """Return the node of an operation, or a simpler node that equals it."""
        if op == "/":
            # Division is slow. This way, all quotients by the same divisor share one.
            dividend, divisor = args
            return self.apply("*", dividend, self.apply("reciprocal", divisor))
        if op == "*" and self.zero in args:
            return self.zero
        if op in ("+", "*"):
            # Sorting the operands makes a + b and b + a the same node.
            first, second = sorted(args, key=lambda node: node.index)
            neutral = self.zero if op == "+" else self.one
            if neutral in args:
                return second if first is neutral else first
            args = (first, second)
        if op == "where" and args[1] is args[2]:
            return args[1]
        return self._node(op, args, "")

    def substitute(self, root: Node, replacements: Mapping[Node, Node]) -> Node:
        """Return the root with some symbols replaced by other nodes."""
        replaced = dict(replacements)
        for node in evaluation_order([root], depending_on=symbols_of(replacements)):
            if node not in replaced:
                args = [replaced.get(arg, arg) for arg in node.args]
                replaced[node] = self.apply(node.op, *args)
        return replaced.get(root, root)

    def coefficients(self, linear: Node, symbols: Collection[Node]) -> list[Node]:
        """Return the coefficient of each symbol in a node that is linear in them."""
        all_zero = dict.fromkeys(symbols, self.zero)
        coefficients = []
        for symbol in symbols:
            if linear.depends_on(symbol.symbols):
                coefficients.append(self.substitute(linear, all_zero | {symbol: self.one}))
            else:
                coefficients.append(self.zero)
        return coefficients

    def _node(self, op: str, args: tuple[Node, ...], text: str) -> Node:
        key = (op, args, text)
        if key not in self._nodes:
            symbols = symbols_of(args)
            if op == "symbol":
                symbols = 1 << self._symbol_count
                self._symbol_count += 1
            self._nodes[key] = Node(op, args, text, len(self._nodes), symbols)
        return self._nodes[key]


def symbols_of(nodes: Iterable[Node]) -> int:
    """Return the bit mask of all the symbols that the nodes depend on."""
    mask = 0
    for node in nodes:
        mask |= node.symbols
    return mask


def evaluation_order(
    roots: Iterable[Node], *, depending_on: int | None = None, known: Collection[Node] = ()
) -> list[Node]:
    """Return the roots and all that they are computed from, in topological order.

    Args:
        roots: The nodes that are wanted.
        depending_on: A bit mask. If it is given, nodes that depend on none of these symbols are
            left out.
        known: Nodes that are left out, with whatever only they need.
    """
    found = set()
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if node in found or node in known:
            continue
        if depending_on is None or node.symbols & depending_on:
            found.add(node)
            waiting += node.args
    return sorted(found, key=lambda node: node.index)
