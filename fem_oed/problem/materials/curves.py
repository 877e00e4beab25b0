"""A material's laws along one field, for drawing."""

from collections.abc import Mapping

import numpy as np

from fem_oed.problem.materials.evaluate import initial_state, number, scope_at
from fem_oed.problem.problem import PdeProblem, expanded

_AXES = "xyz"


def names_in(problem: PdeProblem, region: str, key: str) -> set[str]:
    """All that a law depends on, through its shorthands too."""
    material = problem.materials[region]
    return {
        node.name
        for node in expanded(material.laws[key], problem.named_laws(material))
        if node.name
    }


def field_along(problem: PdeProblem, region: str, key: str) -> str | None:
    """The field to draw a law against: moisture if it matters, or else the first that does. None for a constant."""
    fields, names = problem.physics.fields, names_in(problem, region, key)
    if names & (problem.own_names - {*fields[:-1], *_AXES}):
        return fields[-1]
    return next((field for field in fields if field in names), None)


def law_values(
    problem: PdeProblem, region: str, key: str, case: np.ndarray, along: Mapping[str, np.ndarray]
) -> np.ndarray:
    """At some values of one field, in the middle of the region. The other fields are as at the start."""
    section, ((field, values),) = problem.section, along.items()
    middle = section.points[section.cells[section.regions[region]]].mean(axis=(0, 1))
    place = dict(zip(_AXES, middle.tolist(), strict=False))
    start, law = (
        place | initial_state(problem, region, case, place),
        problem.materials[region].laws[key],
    )
    return np.array(
        [
            number(law, scope_at(problem, region, case, 0.0, start | {field: at}))
            for at in values.tolist()
        ]
    )
