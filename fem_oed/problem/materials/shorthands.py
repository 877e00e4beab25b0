"""The names that stand for expressions within one material."""

from collections.abc import Iterator, Mapping

from fem_oed.expressions import Expression
from fem_oed.physics import Physics
from fem_oed.study import Material


def shorthands_of(material: Material, physics: Physics) -> dict[str, Expression]:
    """Return a material's `where` table, and the law of each stored amount under its symbol."""
    shorthands = dict(material.where)
    for component in material.components:
        symbol = physics.properties[component.key].stored_as
        if symbol:
            shorthands[symbol] = component.law
    return shorthands


def walk_with_shorthands(
    root: Expression, shorthands: Mapping[str, Expression]
) -> Iterator[Expression]:
    """Yield the nodes of an expression, and those of each shorthand that it uses, however deep."""
    pending = [root]
    unvisited = dict(shorthands)
    while pending:
        for node in pending.pop().walk():
            yield node
            if node.name in unvisited:
                pending.append(unvisited.pop(node.name))
