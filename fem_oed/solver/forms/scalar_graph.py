"""A graph of scalar operations, in which each distinct operation appears once and multiples of zero vanish."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A "number", a "symbol", or an operation on `args`. Nodes are made by a `Graph`, and compared by identity."""

    op: str
    args: tuple["Node", ...]
    text: str
    """A number's or a symbol's spelling in C."""
    index: int
    """Rises in an order in which the nodes can be evaluated."""
    symbols: int
    """A bit for each symbol that the value depends on."""


class Graph:
    """Makes nodes."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, tuple[Node, ...], str], Node] = {}
        self._symbol_count = 0
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def number(self, value: float) -> Node:
        """A constant."""
        return self._node("number", (), repr(float(value)))

    def symbol(self, text: str) -> Node:
        """An input."""
        return self._node("symbol", (), text)

    def apply(self, op: str, *args: Node) -> Node:
        """An operation, or something simpler that equals it."""
        if (
            op == "/"
        ):  # quotients by the same divisor then share one division, the slowest of the basic operations
            return self.apply("*", args[0], self.apply("reciprocal", args[1]))
        if op == "*" and self.zero in args:
            return self.zero
        if op in ("+", "*"):
            neutral = self.zero if op == "+" else self.one
            first, second = sorted(args, key=lambda node: node.index)
            if neutral in args:
                return second if first is neutral else first
            args = (first, second)
        if op == "where" and args[1] is args[2]:
            return args[1]
        return self._node(op, args, "")

    def substitute(self, root: Node, replacements: Mapping[Node, Node]) -> Node:
        """The root with some symbols replaced."""
        replaced = dict(replacements)
        affected = symbols_of(replacements)
        for node in ancestry([root], within=affected):
            if node not in replaced:
                replaced[node] = self.apply(node.op, *(replaced.get(arg, arg) for arg in node.args))
        return replaced.get(root, root)

    def coefficients(self, linear: Node, symbols: Collection[Node]) -> list[Node]:
        """The factor of each symbol in a node that is linear in them."""
        others = dict.fromkeys(symbols, self.zero)
        return [
            self.substitute(linear, others | {symbol: self.one})
            if linear.symbols & symbol.symbols
            else self.zero
            for symbol in symbols
        ]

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
    """The bits of all the symbols that the nodes depend on."""
    bits = 0
    for node in nodes:
        bits |= node.symbols
    return bits


def ancestry(
    roots: Iterable[Node], *, within: int | None = None, known: Collection[Node] = ()
) -> list[Node]:
    """The roots and what they are computed from, in an order for evaluation.

    Left out are the nodes that are `known`, and those that depend on none of the symbols `within`.
    """
    found, waiting = set(), list(roots)
    while waiting:
        node = waiting.pop()
        if node not in found and node not in known and (within is None or node.symbols & within):
            found.add(node)
            waiting += node.args
    return sorted(found, key=lambda node: node.index)
