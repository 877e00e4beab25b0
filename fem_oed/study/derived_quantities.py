"""The entries of `[quantities]`: functions of the parameters, and their gradients."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import Expression, substitute
from fem_oed.study.study import Study

# For a formula of a few operations, central differences with this step are good to nine figures.
_RELATIVE_STEP = 1e-6


def check_quantity(value: Expression, known: Sequence[str], columns: Collection[str]) -> None:
    """Refuse a quantity's formula if it does not give a single number.

    Args:
        value: The formula.
        known: All the names that it may use.
        columns: Those of them that are data columns.

    Raises:
        InputError: If it has an unknown name, or a data column outside `mean(...)`.
    """
    unknown_names = value.names - set(known)
    if unknown_names:
        raise unknown("name", min(unknown_names), known)
    without_means = substitute(value, _zero_if_mean)
    bare_columns = without_means.names & set(columns)
    if bare_columns:
        raise InputError(
            f'"{min(bare_columns)}" is a data column, which has many values; take its mean(...)'
        )


def _zero_if_mean(node: Expression) -> Expression | None:
    return Expression("number") if node.op == "mean" else None


def expression_of(study: Study, name: str) -> Expression:
    """Return the formula of a quantity or a parameter, in terms of parameters, variables and data.

    The formulas of any quantities that it uses are inserted. That of a parameter is its name.
    """
    if name not in study.quantities:
        return Expression("name", name=name)

    def expand(node: Expression) -> Expression | None:
        return expression_of(study, node.name) if node.name in study.quantities else None

    return substitute(study.quantities[name].value, expand)


def quantity_gradient(
    study: Study, expression: Expression, values: Mapping[str, float], by: Sequence[str]
) -> np.ndarray:
    """Differentiate a quantity by central differences, for the delta method.

    Args:
        study: The study, whose scale of a parameter sets the step where that parameter is zero.
        expression: The quantity's formula, from `expression_of`.
        values: The value of each of its names, in SI.
        by: The parameters by which to differentiate.

    Returns:
        The derivatives in SI, with shape (len(by),).
    """
    gradient = np.zeros(len(by))
    for i, name in enumerate(by):
        if name == expression.name:  # the quantity is this parameter itself
            gradient[i] = 1.0
        elif name in expression.names:
            step = _RELATIVE_STEP * (abs(values[name]) or study.parameters[name].scale)
            above = expression.evaluate({**values, name: values[name] + step})
            below = expression.evaluate({**values, name: values[name] - step})
            gradient[i] = (above - below) / (2 * step)
    return gradient
