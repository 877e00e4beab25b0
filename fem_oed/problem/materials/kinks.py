"""Find the laws that are not smooth in the state. A kink lowers the order of convergence."""

from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum

from fem_oed.expressions import Expression
from fem_oed.physics import Physics
from fem_oed.problem.materials.shorthands import shorthands_of, walk_with_shorthands
from fem_oed.study import Material

_KINKED_OPERATIONS = ("table", "min", "max", "abs")


class Kinks(IntEnum):
    """Which laws have a slope that jumps as the state changes. A higher value is rougher."""

    NONE = 0
    """All laws are smooth."""
    IN_COEFFICIENTS = 1
    """A coefficient has a kink. The sensitivities bend when the state passes it."""
    IN_STORAGE = 2
    """A stored amount has a kink. The sensitivities jump when the state passes it."""


def find_kinks(
    physics: Physics,
    materials: Iterable[Material],
    boundaries: Mapping[str, Mapping[str, Expression]],
    state_names: Collection[str],
) -> Kinks:
    """Return the roughest kind of kink in the laws of some materials and boundaries.

    Args:
        physics: The physics, which tells the stored amounts from the coefficients.
        materials: The materials in use.
        boundaries: Each boundary's expressions, by key.
        state_names: The names that depend on the state.
    """
    roughest = Kinks.NONE
    for boundary in boundaries.values():
        if any(_has_kink(law, {}, state_names) for law in boundary.values()):
            roughest = Kinks.IN_COEFFICIENTS
    for material in materials:
        shorthands = shorthands_of(material, physics)
        for component in material.components:
            if not _has_kink(component.law, shorthands, state_names):
                continue
            if physics.properties[component.key].stored_as:
                return Kinks.IN_STORAGE
            roughest = Kinks.IN_COEFFICIENTS
    return roughest


def _has_kink(
    law: Expression, shorthands: Mapping[str, Expression], state_names: Collection[str]
) -> bool:
    """Tell whether a law applies an operation with a kink to a function of the state."""
    for node in walk_with_shorthands(law, shorthands):
        if node.op not in _KINKED_OPERATIONS:
            continue
        argument = node.args[0] if node.op == "table" else node
        if any(part.name in state_names for part in walk_with_shorthands(argument, shorthands)):
            return True
    return False
