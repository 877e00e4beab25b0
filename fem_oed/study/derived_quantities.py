"""Functions of the parameters, and their gradients for the delta method."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import Expression, substitute
from fem_oed.study.study import Study

_NUDGE = 1e-6  # of a parameter's size


def check_quantity(value: Expression, known: Sequence[str], columns: Collection[str]) -> None:
    """Refuse an unknown name, and a data column outside `mean`."""
    for name in sorted(value.names - set(known)):
        raise unknown("name", name, known)
    outside = substitute(value, lambda node: Expression("number") if node.op == "mean" else None)
    for name in sorted(outside.names & set(columns)):
        raise InputError(f'"{name}" is a data column, which has many values; take its mean(...)')


def expression_of(study: Study, name: str) -> Expression:
    """A parameter as itself, or a quantity in terms of parameters, variables and data."""
    if name not in study.quantities:
        return Expression("name", name=name)
    value = study.quantities[name].value
    return substitute(
        value,
        lambda node: expression_of(study, node.name) if node.name in study.quantities else None,
    )


def gradient(
    study: Study, expression: Expression, values: Mapping[str, float], by: Sequence[str]
) -> np.ndarray:
    """By central differences, which for a formula of a few operations are good to nine figures."""
    slopes = np.zeros(len(by))
    for i, name in enumerate(by):
        if name in expression.names:
            step = _NUDGE * (abs(values[name]) or study.parameters[name].scale)
            up, down = (
                expression.evaluate({**values, name: values[name] + side}) for side in (step, -step)
            )
            slopes[i] = 1.0 if expression.name else (up - down) / (2 * step)
    return slopes
