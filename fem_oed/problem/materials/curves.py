"""A material's laws as curves along one field, for tables and figures."""

from collections.abc import Mapping

import numpy as np

from fem_oed.expressions import Expression
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.materials.evaluate import evaluate_scalar, initial_state, scope_at
from fem_oed.problem.materials.shorthands import walk_with_shorthands
from fem_oed.problem.pde import PdeProblem


def names_in(problem: PdeProblem, region: str, law: Expression) -> set[str]:
    """Return every name that a region's law depends on, directly or through its shorthands."""
    nodes = walk_with_shorthands(law, problem.named_laws(problem.materials[region]))
    return {node.name for node in nodes if node.name}


def field_along(problem: PdeProblem, region: str, law: Expression) -> str | None:
    """Return the field to draw a region's law against, or None if it depends on no field.

    That is the last field, the moisture, if the law depends on it or on anything derived.
    Otherwise it is the first field that the law uses.
    """
    *other_fields, moisture = problem.physics.fields
    names = names_in(problem, region, law)
    if names & (problem.state_names - set(other_fields)):
        return moisture
    return next((field for field in other_fields if field in names), None)


def law_values(
    problem: PdeProblem,
    region: str,
    law: Expression,
    case: np.ndarray,
    along: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Evaluate a law in the middle of its region, with all fields but one at their initial values.

    Args:
        problem: The problem.
        region: The region of the mesh.
        law: One of its material's laws, or a component of one that differs by axis.
        case: The parameters and the plan, with shape (name,).
        along: The name of one field, with its values, which have shape (point,).

    Returns:
        The law's values in SI units, with shape (point,).
    """
    [(field, field_values)] = along.items()
    section = problem.section
    middle = section.points[section.cells[section.regions[region]]].mean(axis=(0, 1))
    position = dict(zip(AXES, middle.tolist(), strict=False))
    start = position | initial_state(problem, region, case, position)
    values = []
    for value in field_values.tolist():
        scope = scope_at(problem, region, case, 0.0, start | {field: value})
        values.append(evaluate_scalar(law, scope))
    return np.array(values)
